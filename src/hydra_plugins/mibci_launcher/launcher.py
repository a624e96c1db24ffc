"""The default launcher of `mibci-run -m`. It pools the units of all jobs, after checking every job."""

from collections.abc import Sequence

from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class UnitLauncher(Launcher):
    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.context, self.config = hydra_context, config

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        # Every Hydra program imports this module, so mibci is imported only when it is used.
        from mibci.cli.session import is_search, run_jobs
        from mibci.runs.compose import to_settings

        configs = [
            self.context.config_loader.load_sweep_config(self.config, list(job)) for job in job_overrides
        ]
        values = run_jobs([to_settings(config) for config in configs], is_search(self.config.hydra.sweeper))
        return [
            JobReturn(overrides=list(job), cfg=config, status=JobStatus.COMPLETED, _return_value=value)
            for job, config, value in zip(job_overrides, configs, values, strict=True)
        ]
