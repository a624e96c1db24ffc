"""Worker processes that report progress, and whose death or faulty GPU costs one job at most."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, Self

from mibci.execution.forkserver import starting_workers
from mibci.execution.jobs import Failure
from mibci.training.task import OUT_OF_MEMORY

Job = Callable[..., Any]  # called as job(item, device, progress)
_DIED = "The worker process died"
Crowd = Callable[[int, str], int]  # how many items like this one a device can hold at once


class Seating(NamedTuple):
    """How many items take turns in each worker, and their common limit on threads."""

    seats: int = 1
    threads: int = 1


_ALONE = Seating()


def _has_died(result: Any) -> bool:
    return isinstance(result, Failure) and result.reason.startswith(_DIED)


def _may_be_the_gpu(result: Any, device: str) -> bool:
    """Any failure but those whose cause is known to lie elsewhere, which come without a traceback."""
    if device == "cpu" or not isinstance(result, Failure):
        return False
    return bool(result.details) or result.reason.startswith((OUT_OF_MEMORY, _DIED))


def _serve(connection: Connection, device: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    sending, group = threading.Lock(), None

    def tell(slot: int, kind: str, value: Any) -> None:
        with sending:
            connection.send((slot, kind, value))

    def answer(slot: int, done: Future) -> None:
        error = done.exception()
        if not isinstance(error, Exception | None):  # it would have ended a worker of its own too
            os._exit(1)
        tell(slot, "result", done.result() if error is None else Failure.of(error))

    with suppress(EOFError, ConnectionError):
        while True:
            slot, job, item, seating = connection.recv()
            work = partial(job, item, device, partial(tell, slot, "progress"))
            if seating.seats > 1:
                from mibci.training.group import Group

                group = group or Group(seating.seats, device, seating.threads).__enter__()
                group.start(work).add_done_callback(partial(answer, slot))
                continue
            try:
                result = work()
            except Exception as error:
                result = Failure.of(error)
            tell(slot, "result", result)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@dataclass
class _Worker:
    process: Any
    connection: Connection


class Pool:
    """One worker per entry of `devices`, started when first needed. A lone one works in this process.

    With `spare`, an item that would be alone in a last round gets an extra worker, in the round before.
    """

    def __init__(self, devices: Sequence[str], preload: Sequence[str] = (), spare: bool = False) -> None:
        self.devices, self.preload, self.spare = devices, preload, spare
        self.workers: dict[int, _Worker] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for number in list(self.workers):
            self._stop(number)

    def map(
        self,
        job: Job,
        items: Sequence[Any],
        on_result: Callable[[int, Any], None],
        on_progress: Callable[[int, float], None] = lambda index, share: None,
        on_requeue: Callable[[int, str, Failure], None] = lambda index, device, failure: None,
        crowd: Crowd | None = None,
        seating: Seating = _ALONE,
    ) -> None:
        """Run the job on each item. An exception or a crash comes back as a Failure.

        An item that fails on one GPU is first tried on the others. One that fails in a group, perhaps by a
        neighbour's fault, is tried again alone.
        """
        if len(self.devices) == 1 and seating.seats == 1:
            for index, item in enumerate(items):
                on_progress(index, 0.0)
                try:
                    result = job(item, self.devices[0], partial(on_progress, index))
                except Exception as error:
                    result = Failure.of(error)
                on_result(index, result)
            return
        dealer = Dealer(self.devices, len(items), self.spare, crowd, seating.seats)
        self._replace_idle(dealer)
        while dealer.waiting or dealer.running:
            for slot, index in dealer.deal():
                with suppress(ConnectionError):  # its death shows when it is listened to
                    message = (slot, job, items[index], seating if dealer.seats > 1 else _ALONE)
                    self._worker(dealer.worker_of(slot)).connection.send(message)
                on_progress(index, 0.0)
            for slot, result in self._next_results(dealer, on_progress):
                index, device = dealer.running.pop(slot), dealer.devices[slot]
                if _may_be_the_gpu(result, device) or (dealer.seats > 1 and _has_died(result)):
                    dealer.doubted.add(dealer.worker_of(slot))
                    if dealer.requeue(slot, index):
                        on_requeue(index, device, result)
                        continue
                on_result(index, result)
            self._replace_idle(dealer)
            if dealer.suspects and not (dealer.waiting or dealer.running):
                suspects, dealer = dealer.suspects, Dealer(self.devices, 0, False, crowd)
                dealer.waiting += suspects

    def _next_results(
        self, dealer: "Dealer", on_progress: Callable[[int, float], None]
    ) -> list[tuple[int, Any]]:
        """Slots and their results: one, or all those of a worker that has died."""
        numbers = {
            self.workers[number].connection: number for number in map(dealer.worker_of, dealer.running)
        }
        while True:
            for connection in wait(list(numbers)):
                number = numbers[connection]  # type: ignore[index]
                try:
                    slot, kind, value = self.workers[number].connection.recv()
                except (EOFError, ConnectionError):
                    self.workers[number].process.join(5)
                    code = self._stop(number)
                    hint = " If memory ran out, lower hardware.workers." if code == -9 else ""
                    failure = Failure(f"{_DIED} with exit code {code}.{hint}")
                    return [(slot, failure) for slot in dealer.running if dealer.worker_of(slot) == number]
                if kind == "result":
                    return [(slot, value)]
                on_progress(dealer.running[slot], value)

    def _replace_idle(self, dealer: "Dealer") -> None:
        """After some CUDA errors, a process can never use the GPU again."""
        busy = set(map(dealer.worker_of, dealer.running))
        for number in self.workers.keys() - busy:
            if number in dealer.doubted or not self.workers[number].process.is_alive():
                self._stop(number)
        dealer.doubted &= busy

    def _worker(self, number: int) -> _Worker:
        if number not in self.workers:
            with starting_workers(self.preload) as context:
                ours, theirs = context.Pipe()
                process = context.Process(
                    target=_serve, args=(theirs, self.devices[number % len(self.devices)])
                )
                process.start()
            theirs.close()
            self.workers[number] = _Worker(process, ours)
        return self.workers[number]

    def _stop(self, number: int) -> int:
        worker = self.workers.pop(number)
        worker.process.kill()
        worker.process.join()
        worker.connection.close()
        return worker.process.exitcode


class Dealer:
    """Which worker takes which item next.

    A worker that fails at once is always free, and would fail every item in turn. So it is retired, and its
    item goes to another GPU. An item that fails on every GPU is itself at fault, and those workers return.

    A worker has a slot for each of its `seats`. With several, a failure proves nothing against its item.
    """

    def __init__(
        self, devices: Sequence[str], n_items: int, spare: bool, crowd: Crowd | None, seats: int = 1
    ) -> None:
        self.regular, self.crowd, self.seats = seats * len(devices), crowd, seats
        has_spare = spare and seats == 1 and n_items % len(devices) == 1
        self.devices = seats * list(devices) + [devices[0]] * has_spare
        self.doubted: set[int] = set()  # workers that get no more items, until they are replaced
        self.suspects: list[int] = []  # items that failed in a group
        self.waiting = deque(range(n_items))
        self.running: dict[int, int] = {}  # by slot
        self.failed_in: dict[int, list[int]] = {}  # slots, by item

    def worker_of(self, slot: int) -> int:
        return slot % (len(self.devices) // self.seats)

    def deal(self) -> list[tuple[int, int]]:
        """The slots and items to start now."""
        started = []
        for slot in range(len(self.devices)):
            is_taken = slot in self.running or self.worker_of(slot) in self.doubted
            if is_taken or (slot >= self.regular and len(self.waiting) != 1):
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
        if self.seats > 1:
            self.suspects.append(item)
            return True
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
