"""Several units in one process, so that a GPU runs the kernels of one while those of another are launched.

Each has a thread, a CUDA stream and random generators of its own. Only the one whose turn it is runs, and
it gives up the turn only to wait, for the device or for a lock. So none can tell that it has neighbours.
"""

import logging
import os
import random
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from mibci.atomic import WAITING
from mibci.threads import limited_threads

T = TypeVar("T")


class Group:
    """Runs up to `seats` jobs at once, on one device and with one limit on threads."""

    def __init__(self, seats: int, device: str, threads: int) -> None:
        self.seats, self.device, self.threads = seats, torch.device(device), threads
        self._line: deque[threading.Event] = deque()  # the first has the turn
        self._line_lock = threading.Lock()
        self._streams: list[torch.cuda.Stream] = []
        self._stream_of: dict[int, torch.cuda.Stream] = {}  # by thread

    def __enter__(self) -> Self:
        """Each unit sets these too, but the first to end would put them back for all."""
        os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", "32")  # or only 8 streams can overlap
        self._undo = undo = ExitStack()
        undo.enter_context(limited_threads(self.threads))
        undo.enter_context(warnings.catch_warnings(action="ignore"))
        undo.enter_context(quiet_lightning())
        self._executor = undo.enter_context(ThreadPoolExecutor(self.seats))
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()

    def start(self, job: Callable[[], T]) -> Future[T]:
        return self._executor.submit(self._seated, job)

    def _seated(self, job: Callable[[], T]) -> T:
        self._take_turn()
        try:
            WAITING.set(self._aside)
            if self.device.type == "cuda":
                self._use_own_stream()
                renew_generator(self.device)
            return job()
        finally:
            self._give_turn()

    def _use_own_stream(self) -> None:
        """torch deals 32 streams round and round, so only those taken together are sure to differ."""
        torch.cuda.set_device(self.device)
        self._streams = self._streams or [torch.cuda.Stream(self.device) for _ in range(self.seats)]
        if (thread := threading.get_ident()) not in self._stream_of:
            self._stream_of[thread] = self._streams[len(self._stream_of)]
        torch.cuda.set_stream(self._stream_of[thread])

    def _take_turn(self) -> None:
        """In the order of asking, which a plain lock does not keep."""
        mine = threading.Event()
        with self._line_lock:
            self._line.append(mine)
            self._line[0].set()
        mine.wait()

    def _give_turn(self) -> None:
        with self._line_lock:
            self._line.popleft()
            if self._line:
                self._line[0].set()

    @contextmanager
    def _aside(self) -> Iterator[None]:
        with ExitStack() as on_return:
            on_return.callback(random.setstate, random.getstate())
            on_return.callback(np.random.set_state, np.random.get_state())
            on_return.callback(torch.set_rng_state, torch.get_rng_state())
            if self.device.type == "cuda":  # by reference, as the unit's graphs draw from this very state
                generator = cuda_generator(self.device)
                on_return.callback(generator.graphsafe_set_state, generator.graphsafe_get_state())
            on_return.callback(self._take_turn)
            self._give_turn()
            yield


def cuda_generator(device: torch.device) -> torch.Generator:
    """CUDA must have started."""
    return torch.cuda.default_generators[
        torch.cuda.current_device() if device.index is None else device.index
    ]


def renew_generator(device: torch.device) -> None:
    """The GPU's generator goes on from a copy of its state, which no other unit and no graph holds."""
    generator = cuda_generator(device)
    generator.graphsafe_set_state(generator.clone_state())


@contextmanager
def quiet_lightning() -> Iterator[None]:
    log = logging.getLogger("lightning.pytorch")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def in_group() -> bool:
    return WAITING.get() is not nullcontext


@contextmanager
def during_own_turns(switches: Callable[[], AbstractContextManager[Any]]) -> Iterator[None]:
    """Holds process-wide `switches`, and in a group lets go of them whenever others have the turn."""
    outer = WAITING.get()

    @contextmanager
    def aside() -> Iterator[None]:
        held.close()
        try:
            with outer():
                yield
        finally:
            held.enter_context(switches())

    with ExitStack() as undo, ExitStack() as held:
        if in_group():
            undo.callback(WAITING.reset, WAITING.set(aside))
        held.enter_context(switches())
        yield


def wait_for(device: torch.device) -> None:
    """Until it has done what this unit has asked of it. In a group, the others go on meanwhile."""
    done = None
    if device.type == "cuda":
        done = torch.cuda.Event(blocking=in_group())  # else each waiting unit would keep a core busy
        done.record(torch.cuda.current_stream(device))
    with WAITING.get()():
        if done is not None:
            done.synchronize()


def fetched(*tensors: Tensor) -> list[Any]:
    """Their values as numbers or lists, with one wait for all."""
    copies = [tensor.to("cpu", non_blocking=True) for tensor in tensors]
    wait_for(tensors[0].device)
    return [copy.tolist() for copy in copies]
