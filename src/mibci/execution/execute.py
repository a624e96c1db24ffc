"""Check, prepare and train whatever the store lacks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial

from mibci.execution.forecast import nominal_work
from mibci.execution.jobs import Failures, store_of
from mibci.execution.local import import_ahead, make_pool, train_units
from mibci.execution.pool import Pool
from mibci.execution.preparation import check_models, note_experiments, prepare_features
from mibci.execution.progress import watching
from mibci.execution.slurm.follow import follow, status_command
from mibci.execution.slurm.request import check_request, slurm_of
from mibci.hardware.devices import no_gpu, usable_cores
from mibci.hardware.gpus import why_no_driver
from mibci.news import say
from mibci.settings import Settings
from mibci.tracking.process import check_login_before_fetching, mirrored
from mibci.units.plan import plan_experiment
from mibci.units.refusals import check_without_data
from mibci.units.unit import Experiment, Unit

__all__ = [
    "Failures",
    "Watcher",
    "check_hardware",
    "missing_units",
    "plan_all",
    "run_experiments",
    "run_with",
    "store_of",
]

_LOGIN_NODE_WORKERS = 4  # others use that machine too


@dataclass(frozen=True)
class Watcher:
    """What a caller knows of the units' cost, and wants to hear of their end."""

    seconds: Mapping[str, float] = field(default_factory=dict)  # by unit key, from a timing
    on_finish: Callable[[Unit, str | None], None] = lambda unit, failure: None

    def over(self, units: Sequence[Unit]) -> AbstractContextManager[None]:
        work = [
            replace(nominal_work(unit), seconds=self.seconds[unit.key], timed=True)
            if unit.key in self.seconds
            else nominal_work(unit)
            for unit in units
        ]
        return watching(work, lambda index, failure: self.on_finish(units[index], failure))


def check_hardware(settings: Settings) -> None:
    if settings.hardware.slurm:
        check_request(settings)
    elif settings.hardware.device == "cuda" and (reason := why_no_driver()):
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
    experiments: Sequence[Experiment], *, skip_invalid: bool = False, watcher: Watcher | None = None
) -> Failures:
    """Train the missing units, each on its experiment's hardware, and return those that failed.

    A model that cannot be built stops everything before any training, or with `skip_invalid` fails its units.
    With hardware.slurm.wait=false, units are left in the queue: neither stored nor failed.
    """
    return run_with(None, experiments, skip_invalid=skip_invalid, watcher=watcher)


def run_with(
    launch: Callable[[list[Unit]], Failures] | None,
    experiments: Sequence[Experiment],
    *,
    skip_invalid: bool,
    watcher: Watcher | None = None,
) -> Failures:
    """As `run_experiments`, but `launch`, if given, trains the units once they are checked and prepared."""
    units = missing_units(experiments)
    failures: Failures = {}
    watcher = watcher or Watcher()
    train = launch or partial(_train_in_groups, watcher=watcher)
    with ExitStack() as mirror, ExitStack() as workers:
        if units:
            elsewhere = launch is not None or any(unit.settings.hardware.slurm for unit in units)
            count = min(units[0].settings.hardware.workers or len(units), usable_cores(), _LOGIN_NODE_WORKERS)
            pool = workers.enter_context(make_pool(units, ["cpu"] * count if elsewhere else None))
            failures = check_models(units, pool, skip_invalid)
            units = [unit for unit in units if unit.key not in failures]
        note_experiments(experiments)
        mirror.enter_context(mirrored(experiments))
        if not units:
            return failures
        prepare_features(units, pool)
        if not elsewhere and len(_groups(units)) == 1:
            train = partial(_train_here, pool=pool, watcher=watcher)
        else:
            workers.close()
        return failures | train(units)


def _train_here(units: list[Unit], pool: Pool, watcher: Watcher) -> Failures:
    with watcher.over(units):
        return train_units(units, pool)


def _train_in_groups(units: list[Unit], watcher: Watcher) -> Failures:
    """The cluster gets its share first, to work on while this machine does the rest."""
    failures: Failures = {}
    on_cluster = _groups([unit for unit in units if unit.settings.hardware.slurm])
    for group in on_cluster:
        from mibci.execution.slurm.submit import submit

        submit(group)
    for group in _groups([unit for unit in units if not unit.settings.hardware.slurm]):
        with make_pool(group) as pool:
            failures |= _train_here(group, pool, watcher)
    for group in on_cluster:
        if slurm_of(group[0].settings.hardware).wait:
            with watcher.over(group):
                failures |= follow(group)
        else:
            say(f"See {status_command(group)}. Once the units are done, the same command prints the table.")
    return failures


def _groups(units: Sequence[Unit]) -> list[list[Unit]]:
    """Units that can share workers."""
    groups: dict[str, list[Unit]] = {}
    for unit in units:
        hardware = unit.settings.hardware
        workers = (hardware.device, hardware.workers, hardware.workers_per_gpu, hardware.threads)
        groups.setdefault(repr((workers, hardware.slurm, unit.settings.output_dir)), []).append(unit)
    return list(groups.values())
