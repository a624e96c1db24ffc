"""What is done for a whole sweep before any of it is trained or submitted. It needs no GPU."""

from collections.abc import Sequence
from typing import Any

from mibci.errors import UserError
from mibci.execution.jobs import Failure, Failures, note_failure, prepare_feature, store_of, try_model
from mibci.execution.pool import Pool
from mibci.hashing import key_of
from mibci.store.searches import TRIAL
from mibci.units.features import Feature, features_of
from mibci.units.ingredients import cache_of
from mibci.units.unit import Experiment, TrialExperiment, Unit, recipe_of


def check_models(units: Sequence[Unit], pool: Pool, skip_invalid: bool) -> Failures:
    """Build each distinct model once, at its data's shape."""
    alike: dict[str, list[Unit]] = {}
    for unit in units:
        described = (unit.description["model"], unit.description["preprocess"], unit.description["dataset"])
        info = unit.cohort.info  # across data sets, the source has a say in it
        shape = (sorted(info.channels), info.classes, info.sfreq, info.n_samples)
        alike.setdefault(key_of(*described, shape, unit.settings.train.adaptation), []).append(unit)
        unit.validation()
    groups, results = list(alike.values()), dict[int, Any]()
    pool.map(try_model, [group[0] for group in groups], results.__setitem__)
    invalid = [(groups[index], result) for index, result in sorted(results.items()) if result]
    if invalid and not skip_invalid:
        reasons = (f"model={g[0].settings.model['name']}: {f.details or f.reason}" for g, f in invalid)
        raise UserError("\n".join(dict.fromkeys(reasons)))
    failures = {}
    for group, failure in invalid:
        for unit in group:
            failures[unit.key] = failure
            note_failure(unit, failure)
    return failures


def missing_features(units: Sequence[Unit]) -> list[Feature]:
    """Those that the cache lacks, if its disk has room for them."""
    needs = {(id(unit.cohort), id(unit.settings)): unit for unit in units}.values()
    wanted = (f for u in needs for f in features_of(u.cohort, u.settings.preprocess, cache_of(u.settings)))
    missing = [f for f in {(f.cache, f.key): f for f in wanted}.values() if not f.is_cached()]
    for cache in {feature.cache for feature in missing}:
        cache.require_room(sum(feature.n_bytes for feature in missing if feature.cache == cache))
    return missing


def prepare_features(units: Sequence[Unit], pool: Pool) -> None:
    """Fill the cache with the filtered signals and graphs that the units need, if the disk has room."""
    for entry in {e.folder: e for unit in units for e in unit.cohort.entries.values()}.values():
        entry.mend()

    def stop_on_failure(index: int, failure: Failure | None) -> None:
        if failure:
            raise UserError(f"Preprocessing failed. {failure.details or failure.reason}")

    pool.map(prepare_feature, missing_features(units), stop_on_failure)


def note_experiments(experiments: Sequence[Experiment]) -> None:
    for experiment in experiments:
        content: dict[str, Any] = {
            "settings": experiment.description,
            "recipe": recipe_of(experiment),
            "subjects": list(experiment.cohort.entries),
            "seeds": experiment.settings.seeds,
            "simulated": experiment.cohort.simulated,
            "units": [
                {"key": u.key, "subjects": u.test_subjects, "fold": u.fold.number, "seed": u.seed}
                for u in experiment.units
            ],
        }
        if isinstance(experiment, TrialExperiment):
            content[TRIAL] = True
        store_of(experiment.settings).note_experiment(experiment.key, content)
