"""One of Hydra's sweepers, turned inside out: it is asked for each batch, so that several keep in step."""

import random
from collections.abc import Sequence
from queue import SimpleQueue
from threading import Thread

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict, read_write

Overrides = Sequence[str]
_LAUNCHER = "hydra_plugins.mibci_launcher.launcher.StudyLauncher"


class _Closed(BaseException):
    """Unwinds a sweeper, past its handlers for a failed trial."""


class Study:
    """A sweeper calls its launcher and waits, hence the thread. That runs only while the caller waits."""

    def __init__(self, context: HydraContext, config: DictConfig, arguments: Overrides) -> None:
        with read_write(config.hydra), open_dict(config.hydra):
            del config.hydra["launcher"]
            config.hydra.launcher = {"_target_": _LAUNCHER}
        self._sweeper = Plugins.instance().instantiate_sweeper(
            config=config, hydra_context=context, task_function=self._launch
        )
        self._asked: SimpleQueue[Sequence[Overrides] | BaseException] = SimpleQueue()
        self._told: SimpleQueue[Sequence[JobReturn] | None] = SimpleQueue()
        self._thread = Thread(target=self._sweep, args=[list(arguments)], daemon=True)
        # Optuna's grid sampler takes no seed, and draws from Python's own generator.
        self._random = random.Random(0).getstate()

    def next_batch(self, returns: Sequence[JobReturn] = ()) -> Sequence[Overrides]:
        """Given the outcome of the last batch, if there was one. Empty once the study has ended."""
        outside = random.getstate()
        random.setstate(self._random)
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._told.put(returns)
        batch = self._asked.get()
        self._random = random.getstate()
        random.setstate(outside)
        if isinstance(batch, BaseException):
            raise batch
        return batch

    def close(self) -> None:
        self._told.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def _launch(self, jobs: Sequence[Overrides]) -> Sequence[JobReturn]:
        if not jobs:
            return []
        self._asked.put(jobs)
        if (returns := self._told.get()) is None:
            raise _Closed
        return returns

    def _sweep(self, arguments: list[str]) -> None:
        try:
            self._sweeper.sweep(arguments)
        except BaseException as error:
            # Optuna's grid sampler says so when its last trial has failed. The study is complete.
            if not (isinstance(error, RuntimeError) and "`Study.stop`" in str(error)):
                return self._asked.put(error)
        self._asked.put([])
