"""The batches of jobs that a sweeper hands over."""

from collections.abc import Sequence

from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig

from mibci.config.compose import to_settings
from mibci.execution.execute import plan_all, run_experiments
from mibci.execution.session import session
from mibci.settings import Settings
from mibci.sweeps.study import Overrides
from mibci.units.unit import Experiment


class Sweep:
    def __init__(self, context: HydraContext, config: DictConfig, launcher: DictConfig | None) -> None:
        """`launcher` is the one that the user chose, if it is not ours."""
        self.context, self.config = context, config
        self.other = None
        if launcher is not None:
            from mibci.sweeps.other_launchers import OtherLauncher

            self.other = OtherLauncher(launcher, context, config)

    def launch(self, jobs: Sequence[Overrides]) -> list[JobReturn]:
        """A grid's."""
        self.run(self.plan([to_settings(self.compose(job)) for job in jobs]), jobs, skip_invalid=False)
        return [JobReturn(overrides=job, status=JobStatus.COMPLETED) for job in jobs]

    def compose(self, job: Overrides) -> DictConfig:
        return self.context.config_loader.load_sweep_config(self.config, list(job))

    def plan(self, jobs: Sequence[Settings]) -> list[Experiment]:
        session.forbid_downloads(jobs)
        return self.other.plan(jobs) if self.other else plan_all(jobs)

    def run(self, experiments: Sequence[Experiment], jobs: Sequence[Overrides], skip_invalid: bool) -> None:
        if session.dry:
            pass
        elif self.other:
            session.failures |= self.other.run(experiments, jobs, skip_invalid)
        else:
            session.failures |= run_experiments(experiments, skip_invalid=skip_invalid)
        session.experiments += experiments
