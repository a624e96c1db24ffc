"""One call of `mibci-run`: its jobs, under any launcher, and what it prints at the end."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mibci.analysis.summary import experiment_summary, sweep_summary
from mibci.errors import UserError
from mibci.runs.compose import to_settings
from mibci.runs.execute import Failures, plan_all, run_experiments, store_of
from mibci.runs.plan import Experiment
from mibci.runs.progress import say
from mibci.runs.store import StoredUnit
from mibci.settings import Settings

REAL_DATA = "For real EEG (downloaded on first use):  mibci-run model=dssicnn dataset=bciciv2a protocol=loso"


@dataclass
class Session:
    experiments: list[Experiment] = field(default_factory=list)
    failures: Failures = field(default_factory=dict)


# Hydra calls the jobs and returns nothing to `main`, so they leave their outcome here.
_session = Session()


def run_jobs(jobs: Sequence[Settings], optimising: bool = False) -> list[float | None]:
    """Run the jobs' units together. Each job's value is its validation accuracy, never a test score."""
    if optimising and any(settings.train.selection == "last" for settings in jobs):
        raise UserError(
            "A search optimises the validation score, and train.selection=last has none. Set train.selection=validation."
        )
    experiments = plan_all(jobs)
    _session.failures |= run_experiments(experiments)
    _session.experiments += experiments
    return [_validation_accuracy(experiment) for experiment in experiments]


def run_job(config: DictConfig) -> float | None:
    """A single run, or one job of a sweep under another launcher than ours."""
    hydra = HydraConfig.get()
    return run_jobs([to_settings(config)], hydra.mode == RunMode.MULTIRUN and is_search(hydra.sweeper))[0]


def is_search(sweeper: DictConfig) -> bool:
    return not str(sweeper["_target_"]).endswith("BasicSweeper")


def finish() -> int:
    """Print the results, and return the exit status."""
    experiments, failures = list({e.key: e for e in _session.experiments}.values()), _session.failures
    _session.experiments, _session.failures = [], {}
    if not experiments:
        return 0
    if len(experiments) > 1:
        described = [
            e.description | {"subjects": list(e.cohort.entries), "seeds": e.settings.seeds}
            for e in experiments
        ]
        print(
            sweep_summary(
                [(d, _stored(e), len(e.units)) for d, e in zip(described, experiments, strict=True)]
            )
        )
    elif units := _stored(experiments[0]):
        print(experiment_summary(units, len(experiments[0].units)))
    for folder in dict.fromkeys(experiment.settings.output_dir for experiment in experiments):
        print(f"\nStored in {folder}. See `mibci results` and `mibci report` of that folder.", flush=True)
    if all(experiment.cohort.simulated for experiment in experiments):
        print(REAL_DATA, flush=True)
    failed = {
        unit.key: unit for experiment in experiments for unit in experiment.units if unit.key in failures
    }
    if failed:
        say(f"\n{len(failed)} unit(s) failed. The same command tries them again.")
    for key, unit in failed.items():
        where = f" Traceback: {store_of(unit.settings).work_folder(key) / 'failure.json'}"
        say(f"  {unit.title}: {failures[key].reason}{where if failures[key].details else ''}")
    return int(bool(failed))


def _stored(experiment: Experiment) -> list[StoredUnit]:
    store = store_of(experiment.settings)
    return [store.unit(unit.key) for unit in experiment.units if store.has(unit.key)]


def _validation_accuracy(experiment: Experiment) -> float | None:
    if experiment.settings.train.selection == "last":
        return None
    units = _stored(experiment)
    complete = len(units) == len(experiment.units)
    return fmean(unit.record["validation"]["accuracy"] for unit in units) if complete else None
