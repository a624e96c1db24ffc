"""The launcher of `mibci-run -m`. It checks every job, then pools their units or hands them to `chosen`."""

from collections.abc import Sequence

from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class UnitLauncher(Launcher):
    def __init__(self, chosen: DictConfig | None = None) -> None:
        self.chosen = chosen

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        # Every Hydra program imports this module, so mibci is imported only when it is used.
        from mibci.sweeps.sweep import Sweep

        self.sweep = Sweep(hydra_context, config, self.chosen)

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        return self.sweep.launch(job_overrides)


class StudyLauncher(Launcher):
    """Hands a study's batch, whole, to the search that it is part of."""

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.hand_over = task_function

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        return self.hand_over(job_overrides)
