"""Check, prepare and train whatever the store lacks. All before the training needs no GPU."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

from mibci.errors import UserError
from mibci.execution.jobs import Failure, Failures, note_failure, prepare_feature, store_of, try_model
from mibci.execution.local import make_pool, train_units
from mibci.execution.pool import Pool
from mibci.execution.preloading import import_ahead
from mibci.execution.progress import Watcher
from mibci.execution.slurm.request import check_request, slurm_of
from mibci.hardware.devices import group_size, no_gpu, usable_cores, why_no_driver
from mibci.hashing import key_of
from mibci.news import say
from mibci.settings import Settings
from mibci.store.calls import note_call
from mibci.store.searches import TRIAL
from mibci.tracking.process import check_login_before_fetching, mirrored
from mibci.units.features import Feature, features_of
from mibci.units.ingredients import cache_of
from mibci.units.own_code import code_of, command
from mibci.units.plan import plan_experiment
from mibci.units.refusals import check_without_data
from mibci.units.unit import Experiment, TrialExperiment, Unit, recipe_of

_LOGIN_NODE_WORKERS = 4  # others use that machine too


def check_hardware(settings: Settings) -> None:
    if settings.hardware.slurm:
        check_request(settings)
    elif settings.hardware.needs_gpu and (reason := why_no_driver()):
        raise no_gpu(reason)


def plan_all(jobs: Sequence[Settings]) -> list[Experiment]:
    """Plan every job, the cheap checks of all before the data of any."""
    for settings in jobs:
        check_without_data(settings)
        check_hardware(settings)
    import_ahead(jobs)
    check_login_before_fetching(jobs)
    say_once = cache(say)
    return [plan_experiment(settings, say_once) for settings in jobs]


def missing_units(experiments: Sequence[Experiment]) -> list[Unit]:
    """Each once, however many experiments share it."""
    units = {(u.settings.output_dir, u.key): u for experiment in experiments for u in experiment.units}
    return [unit for unit in units.values() if not store_of(unit.settings).has(unit.key)]


def run_experiments(
    experiments: Sequence[Experiment],
    *,
    skip_invalid: bool = False,
    watcher: Watcher | None = None,
    launch: Callable[[list[Unit]], Failures] | None = None,
    sweep: str | None = None,
) -> Failures:
    """Train the missing units, each on its experiment's hardware, and return those that failed.

    A model that cannot be built stops everything before any training, or with `skip_invalid` fails its units.
    With hardware.slurm.wait=false, units are left in the queue: neither stored nor failed.
    `launch`, if given, does the training, once the units are checked and prepared.
    `sweep` names the sweep that they are part of, by which dashboards group them.
    """
    units = missing_units(experiments)
    failures: Failures = {}
    with ExitStack() as mirror, ExitStack() as workers:
        if units:
            elsewhere = launch is not None or any(unit.settings.hardware.slurm for unit in units)
            count = min(units[0].settings.hardware.workers or len(units), usable_cores(), _LOGIN_NODE_WORKERS)
            pool = workers.enter_context(make_pool(units, ["cpu"] * count if elsewhere else None))
            failures = check_models(units, pool, skip_invalid)
            units = [unit for unit in units if unit.key not in failures]
        note_experiments(experiments, sweep)
        mirror.enter_context(mirrored(experiments, sweep))
        if not units:
            return failures
        prepare_features(units, pool)
        if not elsewhere and len(_groups(units)) == 1:
            return failures | train_units(units, pool, watcher)
        workers.close()
        return failures | (launch(units) if launch else _train_in_groups(units, watcher))


def _train_in_groups(units: list[Unit], watcher: Watcher | None) -> Failures:
    """The cluster gets its share first, to work on while this machine does the rest."""
    from mibci.execution.slurm.tasks import follow, status_command, submit

    failures: Failures = {}
    on_cluster = _groups([unit for unit in units if unit.settings.hardware.slurm])
    for group in on_cluster:
        submit(group)
    for group in _groups([unit for unit in units if not unit.settings.hardware.slurm]):
        with make_pool(group) as pool:
            failures |= train_units(group, pool, watcher)
    for group in on_cluster:
        if slurm_of(group[0].settings.hardware).wait:
            failures |= follow(group, watcher)
        else:
            say(f"See {status_command(group)}. Once the units are done, the same command prints the table.")
    return failures


def _groups(units: Sequence[Unit]) -> list[list[Unit]]:
    """Units that can share workers."""
    groups: dict[str, list[Unit]] = {}
    for unit in units:
        hardware = unit.settings.hardware
        workers = (hardware.device, hardware.workers, hardware.workers_per_gpu, hardware.threads)
        seats = group_size(unit.settings, hardware.device)
        groups.setdefault(repr((workers, seats, hardware.slurm, unit.settings.output_dir)), []).append(unit)
    return list(groups.values())


def check_models(units: Sequence[Unit], pool: Pool, skip_invalid: bool) -> Failures:
    """Build each distinct model once, at its data's shape."""
    alike: dict[str, list[Unit]] = {}
    for unit in units:
        described = (unit.description["model"], unit.description["preprocess"], unit.description["dataset"])
        info = unit.cohort.info  # across data sets, the source has a say in it
        shape = (sorted(info.channels), info.classes, info.sfreq, info.n_samples)
        train = unit.settings.train
        checked = (train.adaptation, train.pretrained, train.freeze, train.lr_groups)
        alike.setdefault(key_of(*described, shape, checked), []).append(unit)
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
    for place in {feature.cache for feature in missing}:
        place.require_room(sum(feature.n_bytes for feature in missing if feature.cache == place))
    return missing


def prepare_features(units: Sequence[Unit], pool: Pool) -> None:
    """Fill the cache with the filtered signals and graphs that the units need, if the disk has room."""
    for entry in {e.folder: e for unit in units for e in unit.cohort.entries.values()}.values():
        entry.mend()

    def stop_on_failure(index: int, failure: Failure | None) -> None:
        if failure:
            raise UserError(f"Preprocessing failed. {failure.details or failure.reason}")

    pool.map(prepare_feature, missing_features(units), stop_on_failure)


def note_experiments(experiments: Sequence[Experiment], sweep: str | None = None) -> None:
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
        if sweep:
            content["sweep"] = sweep
        if experiment.settings.dataset.get("subjects"):
            content["some_subjects"] = True
        store_of(experiment.settings).note_experiment(experiment.key, content)
    for store in {store_of(experiment.settings) for experiment in experiments}:
        own = {e.key: e.settings for e in experiments if store_of(e.settings) == store}
        note_call(store, list(own), command(), partial(code_of, own.values()))


def rehearse(experiments: Sequence[Experiment]) -> None:
    """For a dry run, refuse what a run would before training. Nothing is stored.

    Only models with units to train are built, each once, and in this process.
    """
    units = missing_units(experiments)
    for folder in dict.fromkeys(unit.settings.output_dir for unit in units):
        require_writable(Path(folder))
    check_models(units, Pool(["cpu"]), skip_invalid=False)
    missing_features(units)


def require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise UserError(f"{nearest} is not a folder that you can write in. Choose another output_dir.")
