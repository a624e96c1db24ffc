"""Worker processes that report progress, and whose death or faulty GPU costs one job at most."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, Self

from mibci.execution.forkserver import starting_workers
from mibci.execution.jobs import Failure
from mibci.training.task import OUT_OF_MEMORY

Job = Callable[..., Any]  # called as job(item, device, progress)
_DIED = "The worker process died"
Crowd = Callable[[int, str], int]  # how many items like this one a device can hold at once


def _may_be_the_gpu(result: Any, device: str) -> bool:
    """Any failure but those whose cause is known to lie elsewhere, which come without a traceback."""
    if device == "cpu" or not isinstance(result, Failure):
        return False
    return bool(result.details) or result.reason.startswith((OUT_OF_MEMORY, _DIED))


def _serve(connection: Connection, device: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        while True:
            job, item = connection.recv()
            try:
                result = job(item, device, lambda share: connection.send(("progress", share)))
            except Exception as error:
                result = Failure.of(error)
            connection.send(("result", result))
    except (EOFError, ConnectionError):
        return


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@dataclass
class _Worker:
    process: Any
    connection: Connection


class Pool:
    """One worker per entry of `devices`, started when first needed. A single one works in this process.

    With `spare`, an item that would be alone in a last round gets an extra worker, in the round before.
    """

    def __init__(self, devices: Sequence[str], preload: Sequence[str] = (), spare: bool = False) -> None:
        self.devices, self.preload, self.spare = devices, preload, spare
        self.workers: dict[int, _Worker] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for slot in list(self.workers):
            self._stop(slot)

    def map(
        self,
        job: Job,
        items: Sequence[Any],
        on_result: Callable[[int, Any], None],
        on_progress: Callable[[int, float], None] = lambda index, share: None,
        on_requeue: Callable[[int, str, Failure], None] = lambda index, device, failure: None,
        crowd: Crowd | None = None,
    ) -> None:
        """Run the job on each item. An exception or a crash comes back as a Failure.

        An item that fails on one GPU is first tried on the others.
        """
        if len(self.devices) == 1:
            for index, item in enumerate(items):
                on_progress(index, 0.0)
                try:
                    result = job(item, self.devices[0], partial(on_progress, index))
                except Exception as error:
                    result = Failure.of(error)
                on_result(index, result)
            return
        dealer = Dealer(self.devices, len(items), self.spare, crowd)
        while dealer.waiting or dealer.running:
            for slot, index in dealer.deal():
                self._worker(slot).connection.send((job, items[index]))
                on_progress(index, 0.0)
            slots = {self.workers[slot].connection: slot for slot in dealer.running}
            for connection in wait(list(slots)):
                slot = slots[connection]  # type: ignore[index]
                kind, value = self._receive(slot)
                if kind == "progress":
                    on_progress(dealer.running[slot], value)
                    continue
                index = dealer.running.pop(slot)
                if _may_be_the_gpu(value, dealer.devices[slot]):
                    if slot in self.workers:
                        self._stop(slot)  # after some CUDA errors, a process can never use the GPU again
                    if dealer.requeue(slot, index):
                        on_requeue(index, dealer.devices[slot], value)
                        continue
                on_result(index, value)

    def _worker(self, slot: int) -> _Worker:
        if slot in self.workers and not self.workers[slot].process.is_alive():
            self._stop(slot)
        if slot not in self.workers:
            with starting_workers(self.preload) as context:
                ours, theirs = context.Pipe()
                process = context.Process(
                    target=_serve, args=(theirs, self.devices[slot % len(self.devices)])
                )
                process.start()
            theirs.close()
            self.workers[slot] = _Worker(process, ours)
        return self.workers[slot]

    def _receive(self, slot: int) -> tuple[str, Any]:
        try:
            return self.workers[slot].connection.recv()
        except (EOFError, ConnectionError):
            self.workers[slot].process.join(5)
            code = self._stop(slot)
            hint = " If memory ran out, lower hardware.workers." if code == -9 else ""
            return "result", Failure(f"{_DIED} with exit code {code}.{hint}")

    def _stop(self, slot: int) -> int:
        worker = self.workers.pop(slot)
        worker.process.kill()
        worker.process.join()
        worker.connection.close()
        return worker.process.exitcode


class Dealer:
    """Which worker takes which item next.

    A worker that fails at once is always free, and would fail every item in turn. So it is retired, and its
    item goes to another GPU. An item that fails on every GPU is itself at fault, and those workers return.
    """

    def __init__(self, devices: Sequence[str], n_items: int, spare: bool, crowd: Crowd | None) -> None:
        self.regular, self.crowd = len(devices), crowd
        self.devices = [*devices, devices[0]] if spare and n_items % len(devices) == 1 else list(devices)
        self.waiting = deque(range(n_items))
        self.running: dict[int, int] = {}  # by slot
        self.failed_in: dict[int, list[int]] = {}  # slots, by item

    def deal(self) -> list[tuple[int, int]]:
        """The slots and items to start now."""
        started = []
        for slot in range(len(self.devices)):
            if slot in self.running or (slot >= self.regular and len(self.waiting) != 1):
                continue
            item = next((item for item in self.waiting if slot in self._slots_for(item)), None)
            # No later item slips past one that lacks room, or a large one might wait to the end.
            if item is not None and self._has_room(self.devices[slot], item):
                self.waiting.remove(item)
                self.running[slot] = item
                started.append((slot, item))
        return started

    def requeue(self, slot: int, item: int) -> bool:
        """After a failure that may be the GPU's. False once the item has had all its tries."""
        self.failed_in.setdefault(item, []).append(slot)
        if len(self.failed_in[item]) > 1 and not self._untried(item):
            del self.failed_in[item]
            return False
        self.waiting.appendleft(item)
        return True

    def _untried(self, item: int) -> list[int]:
        tried = {self.devices[slot] for slot in self.failed_in.get(item, ())}
        return [slot for slot, device in enumerate(self.devices) if device not in tried]

    def _slots_for(self, item: int) -> list[int]:
        """With a single GPU, the second try is on the same. A retired worker is the last resort."""
        slots = self._untried(item) or list(range(len(self.devices)))
        retired = {slot for failed in self.failed_in.values() for slot in failed}
        return [slot for slot in slots if slot not in retired] or slots[:1]

    def _has_room(self, device: str, item: int) -> bool:
        if self.crowd is None:
            return True
        there = [other for slot, other in self.running.items() if self.devices[slot] == device]
        return sum(Fraction(1, self.crowd(each, device)) for each in (*there, item)) <= 1
