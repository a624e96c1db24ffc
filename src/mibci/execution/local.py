"""Trains units on this machine, sharing each GPU's memory so that their folds stay on the device."""

import math
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mibci.atomic import Locked, locked, remove, written_aside
from mibci.execution.jobs import Failure, Failures, forget_failure, note_failure, store_of
from mibci.execution.pool import Pool
from mibci.execution.preloading import modules_for
from mibci.execution.progress import Progress, Watcher
from mibci.hardware.devices import free_memory, hardware_for, worker_devices
from mibci.news import say
from mibci.preprocessing.geometry import trial_shape
from mibci.settings import HardwareSettings
from mibci.store.units import unit_lock
from mibci.training.building import is_classical
from mibci.training.task import OUT_OF_MEMORY, room_for_fold, streaming_notice
from mibci.units.parts import require_parts_unchanged
from mibci.units.unit import Unit


def fold_bytes(unit: Unit) -> int:
    if is_classical(unit.settings.model):
        return 0
    return 4 * len(unit.fold.train) * math.prod(trial_shape(unit.settings.preprocess, unit.cohort.info))


class Residency:
    """Fewer units train at once on a GPU if their folds then fit it, unless the user has set either."""

    def __init__(self, devices: Sequence[str], free: Mapping[str, int]) -> None:
        self.free = {device: free[device] for device in devices if device in free}
        self.workers = {device: devices.count(device) for device in devices}

    def crowd(self, unit: Unit, device: str) -> int:
        """How many such units the device trains at once."""
        hardware, workers = unit.settings.hardware, self.workers[device]
        if device not in self.free or hardware.workers or hardware.resident_gb is not None:
            return workers
        fitting = (
            n for n in range(workers, 0, -1) if fold_bytes(unit) <= room_for_fold(self.free[device] / n)
        )
        return next(fitting, workers)

    def room(self, unit: Unit, device: str) -> float:
        return room_for_fold(self.free[device] / self.crowd(unit, device))

    def tries(self, unit: Unit, device: str) -> list[Unit]:
        """The unit with its room, and then streamed, in case its fold leaves too little to compute in."""
        if device not in self.free or unit.settings.hardware.resident_gb is not None:
            return [unit]
        room = self.room(unit, device)
        return [_with_room(unit, size) for size in ((room, 0) if fold_bytes(unit) <= room else (0,))]

    def notices(self, units: Sequence[Unit]) -> list[str]:
        """Of each GPU's largest fold that streams, and of its largest that leaves workers idle."""
        lines = []
        chosen = sorted((u for u in units if u.settings.hardware.resident_gb is None), key=fold_bytes)
        for device, workers in self.workers.items():
            if device not in self.free:
                continue
            for unit in [u for u in chosen if fold_bytes(u) > self.room(u, device)][-1:]:
                lines.append(streaming_notice(fold_bytes(unit), self.room(unit, device), device))
            for unit in [u for u in chosen if self.crowd(u, device) < workers][-1:]:
                lines.append(
                    f"{device} trains {self.crowd(unit, device)} unit(s) at once, not {workers}, "
                    f"to hold their folds of {fold_bytes(unit) / 1e9:.3g} GB in its memory."
                )
        return lines


def _with_room(unit: Unit, room: float) -> Unit:
    hardware = replace(unit.settings.hardware, resident_gb=room / 1e9)
    return replace(unit, settings=replace(unit.settings, hardware=hardware))


def allotted_devices(hardware: HardwareSettings, units: Sequence[Unit]) -> list[str]:
    """For a Slurm task, which on some clusters sees every core of its node."""
    cpus = int(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or 1)
    return worker_devices(hardware, min(len(units), hardware.workers or max(1, cpus // hardware.threads)))


def make_pool(units: Sequence[Unit], devices: Sequence[str] | None = None) -> Pool:
    hardware = hardware_for([unit.settings for unit in units])
    chosen = devices or worker_devices(hardware, len(units))
    spare = not devices and hardware.workers is None and set(chosen) == {"cpu"}
    return Pool(chosen, modules_for([unit.settings for unit in units]), spare)


@dataclass(frozen=True)
class Busy:
    """Another process is training this unit."""


def train_units(units: Sequence[Unit], pool: Pool, watcher: Watcher | None = None) -> Failures:
    """Units that another run is training are put off, and waited for at the end."""
    if not units:
        return {}
    devices = ", ".join(sorted(set(pool.devices)))
    say(f"Training {len(units)} unit(s) with {len(pool.devices)} worker(s) on {devices}.")
    residency = Residency(pool.devices, free_memory())
    for notice in residency.notices(units):
        say(notice)
    failures: Failures = {}
    dealt, busy = list(range(len(units))), list[int]()  # the pool counts by places in `dealt`

    def on_result(at: int, result: Failure | Busy | None) -> None:
        index = dealt[at]
        if isinstance(result, Busy):
            busy.append(index)
            return progress.put_off(index)
        if result:
            failures[units[index].key] = result
            note_failure(units[index], result)  # a worker that died could not do this itself
        progress.finish(index, result.reason if result else None)

    def on_requeue(at: int, device: str, failure: Failure) -> None:
        unit = units[dealt[at]]
        forget_failure(unit)
        progress.put_off(dealt[at])
        say(f"A worker on {device} is retired, and {unit.title} waits for another. {failure.reason}")

    with Progress(units, watcher) as progress:
        for wait in (False, True):
            pool.map(
                partial(run_unit, wait=wait, residency=residency),
                [units[index] for index in dealt],
                on_result,
                lambda at, share: progress.update(dealt[at], share),
                on_requeue,
                (lambda at, device: residency.crowd(units[dealt[at]], device)) if residency.free else None,
            )
            if wait or not busy:
                break
            say(f"Waiting for {len(busy)} unit(s) that another run is training.")
            dealt[:] = busy
    return failures


def run_unit(
    unit: Unit,
    device: str,
    progress: Callable[[float], None],
    wait: bool = False,
    residency: Residency | None = None,
) -> Failure | Busy | None:
    """A worker's job: train and store the unit, unless it is stored."""
    from mibci.units.train import train_unit

    store, failure = store_of(unit.settings), None
    for placed in residency.tries(unit, device) if residency else [unit]:
        if failure:
            say(f"{device} ran out of memory, so the batches of {unit.title} now stream from the host.")
        try:
            with _claimed(unit, wait) as folder:
                if folder:
                    require_parts_unchanged(unit.settings)
                    train_unit(placed, folder, store.work_folder(unit.key) / "checkpoint", device, progress)
                    require_parts_unchanged(unit.settings)  # they may have read files as it trained
            return None
        except Locked:
            return Busy()
        except Exception as error:
            if not store.damage(unit.key):  # stored by a rival that no lock kept out
                return None
            failure = Failure.of(error)
            note_failure(unit, failure)
            if not failure.reason.startswith(OUT_OF_MEMORY):
                break
    return failure


@contextmanager
def _claimed(unit: Unit, wait: bool) -> Iterator[Path | None]:
    """Where to write the unit, or None if it is stored. Its lock dies with its process, however that ends."""
    store = store_of(unit.settings)
    work, target = store.work_folder(unit.key), store.unit_folder(unit.key)
    with locked(unit_lock(work), wait=wait):
        if store.damage(unit.key):
            if target.exists() or target.is_symlink():
                store.set_aside(target)
            store.clear_work(unit.key)
            forget_failure(unit)
            # A name of its own, as some file systems' locks do not reach other nodes.
            with written_aside(target, work / f"{uuid.uuid4().hex}.partial") as folder:
                yield folder
        else:
            yield None
        remove(work)
        with suppress(OSError):  # safe now: whoever takes a new lock finds the unit stored
            unit_lock(work).unlink()
