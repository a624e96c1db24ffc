"""The sweeper of a search. It runs `chosen` once for each group of folds that may share a choice."""

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class NestingSweeper(Sweeper):
    def __init__(self, chosen: DictConfig) -> None:
        """`chosen` is read from the whole config."""

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.context, self.whole = hydra_context, config

    def sweep(self, arguments: list[str]) -> None:
        # Every Hydra program imports this module, so mibci is imported only when it is used.
        from mibci.sweeps.search import Search

        Search(self.context, self.whole, arguments).run()
