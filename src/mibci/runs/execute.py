"""Check, prepare and train whatever the store lacks."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.runs.devices import no_gpu, why_no_driver, worker_devices
from mibci.runs.features import features_of
from mibci.runs.jobs import Busy, Failure, prepare_feature, run_unit, try_model
from mibci.runs.plan import Experiment, Unit, cache_of, check_without_data, plan_experiment
from mibci.runs.pool import Pool
from mibci.runs.progress import Progress, say
from mibci.runs.store import Store
from mibci.settings import Settings

Failures = dict[str, Failure]  # by unit key


def store_of(settings: Settings) -> Store:
    return Store(Path(settings.output_dir))


def plan_all(jobs: Sequence[Settings]) -> list[Experiment]:
    """Plan every job, the cheap checks of all before the data of any."""
    for settings in jobs:
        check_without_data(settings)
        if settings.hardware.device == "cuda" and not settings.hardware.slurm and (reason := why_no_driver()):
            raise no_gpu(reason)
    return [plan_experiment(settings, say) for settings in jobs]


def missing_units(experiments: Sequence[Experiment]) -> list[Unit]:
    """Each once, however many experiments share it."""
    units = {(u.settings.output_dir, u.key): u for experiment in experiments for u in experiment.units}
    return [unit for unit in units.values() if not store_of(unit.settings).has(unit.key)]


def run_experiments(experiments: Sequence[Experiment], *, skip_invalid: bool = False) -> Failures:
    """Train the missing units, each on its experiment's hardware, and return those that failed.

    A model that cannot be built stops everything before any training, or with `skip_invalid` fails its units.
    """
    units = missing_units(experiments)
    failures: Failures = {}
    if units:
        with make_pool(units) as pool:
            failures = check_models(units, pool, skip_invalid)
            units = [unit for unit in units if unit.key not in failures]
            prepare_features(units, pool)
            _note(experiments)
            groups = _by_hardware(units)
            if len(groups) == 1:
                return failures | train_units(units, pool)
        for group in groups:
            with make_pool(group) as pool:
                failures |= train_units(group, pool)
    _note(experiments)
    return failures


def make_pool(units: Sequence[Unit]) -> Pool:
    targets = {str(unit.settings.model["_target_"]).rpartition(".")[0] for unit in units}
    preload = ["mibci.runs.train_unit", *sorted(t for t in targets if t.startswith("mibci.models."))]
    if not all(target.startswith("mibci.models.classical.") for target in targets):
        preload.append("mibci.training.fit_network")
    return Pool(worker_devices(units[0].settings.hardware, len(units)), preload)


def check_models(units: Sequence[Unit], pool: Pool, skip_invalid: bool) -> Failures:
    """Build each distinct model once, at its data's shape."""
    alike: dict[str, list[Unit]] = {}
    for unit in units:
        described = (unit.description["model"], unit.description["preprocess"], unit.description["dataset"])
        alike.setdefault(key_of(*described), []).append(unit)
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
            store_of(unit.settings).note_failure(unit.key, failure.reason, failure.details)
    return failures


def prepare_features(units: Sequence[Unit], pool: Pool) -> None:
    """Fill the cache with the filtered signals and graphs that the units need, if the disk has room."""
    needs = {(id(unit.cohort), id(unit.settings)): unit for unit in units}.values()
    wanted = (f for u in needs for f in features_of(u.cohort, u.settings.preprocess, cache_of(u.settings)))
    missing = [f for f in {(f.cache, f.key): f for f in wanted}.values() if not f.is_cached()]
    for cache in {feature.cache for feature in missing}:
        cache.require_room(sum(feature.n_bytes for feature in missing if feature.cache == cache))

    def stop_on_failure(index: int, failure: Failure | None) -> None:
        if failure:
            raise UserError(f"Preprocessing failed. {failure.details or failure.reason}")

    pool.map(prepare_feature, missing, stop_on_failure)


def train_units(units: Sequence[Unit], pool: Pool) -> Failures:
    """Units that another run is training are put off, and waited for at the end."""
    failures: Failures = {}
    if not units:
        return failures
    devices = ", ".join(sorted(set(pool.devices)))
    say(f"Training {len(units)} unit(s) with {len(pool.devices)} worker(s) on {devices}.")
    with Progress([unit.title for unit in units]) as progress:

        def run(indices: list[int], wait: bool) -> list[int]:
            busy = []

            def on_result(position: int, result: Failure | Busy | None) -> None:
                index = indices[position]
                if isinstance(result, Busy):
                    busy.append(index)
                    return progress.put_off(index)
                if result:
                    failures[units[index].key] = result
                    with suppress(OSError):  # a worker that died could not write this itself
                        store_of(units[index].settings).note_failure(
                            units[index].key, result.reason, result.details
                        )
                progress.finish(index, result.reason if result else None)

            items = [units[index] for index in indices]
            pool.map(
                partial(run_unit, wait=wait),
                items,
                on_result,
                lambda at, share: progress.update(indices[at], share),
            )
            return busy

        if busy := run(list(range(len(units))), wait=False):
            say(f"Waiting for {len(busy)} unit(s) that another run is training.")
            run(busy, wait=True)
    return failures


def _by_hardware(units: Sequence[Unit]) -> list[list[Unit]]:
    groups: dict[str, list[Unit]] = {}
    for unit in units:
        hardware = unit.settings.hardware
        placement = (
            hardware.device,
            hardware.workers,
            hardware.workers_per_gpu,
            hardware.threads,
            hardware.slurm,
        )
        groups.setdefault(repr(placement), []).append(unit)
    return list(groups.values())


def _note(experiments: Sequence[Experiment]) -> None:
    for experiment in experiments:
        content = {
            "settings": experiment.description,
            "subjects": list(experiment.cohort.entries),
            "seeds": experiment.settings.seeds,
            "simulated": experiment.cohort.simulated,
            "units": [
                {"key": u.key, "subjects": u.test_subjects, "fold": u.fold.number, "seed": u.seed}
                for u in experiment.units
            ],
        }
        store_of(experiment.settings).note_experiment(experiment.key, content)
