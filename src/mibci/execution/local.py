"""Trains units on this machine, sharing each GPU's memory so that their folds stay on the device."""

import math
import os
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from mibci.atomic import Locked, locked, remove, written_aside
from mibci.execution.jobs import Failure, Failures, forget_failure, measure_step, note_failure, store_of
from mibci.execution.pool import Pool, Seating
from mibci.execution.preloading import modules_for
from mibci.execution.progress import Progress, Watcher
from mibci.hardware.devices import free_memory, group_size, hardware_for, worker_devices
from mibci.news import say
from mibci.preprocessing.geometry import trial_shape
from mibci.settings import HardwareSettings
from mibci.store.units import unit_lock
from mibci.training.building import is_classical
from mibci.training.task import OUT_OF_MEMORY, room_for_fold, streaming_notice
from mibci.units.parts import require_parts_unchanged
from mibci.units.unit import Unit

# Allowances for what no shape tells: a worker's CUDA context, and the libraries' workspaces for a stream.
_CONTEXT_BYTES, _WORKSPACE_BYTES = 0.6e9, 0.15e9
_STEPS_HELD = 2  # times what a step keeps for its backward pass, to allow for that pass's own tensors


def fold_bytes(unit: Unit) -> int:
    if is_classical(unit.settings.model):
        return 0
    return 4 * len(unit.fold.train) * math.prod(trial_shape(unit.settings.preprocess, unit.cohort.info))


def _kind(unit: Unit) -> Hashable:
    """Equal for units whose steps take the same memory."""
    return unit.method, len(unit.cohort.info.channels), unit.cohort.info.n_samples


def _step_sizes(units: Sequence[Unit], pool: Pool) -> dict[Hashable, int]:
    kinds = list({_kind(unit): unit for unit in units if not is_classical(unit.settings.model)}.values())
    sizes: dict[int, Any] = {}
    pool.map(measure_step, kinds, sizes.__setitem__)
    return {_kind(kinds[at]): size for at, size in sizes.items() if isinstance(size, int)}


class Residency:
    """Fewer units train at once on a GPU if their steps and folds then fit it, unless the user has a say."""

    def __init__(self, devices: Sequence[str], free: Mapping[str, int], seats: int = 1) -> None:
        self.free = {device: free[device] for device in devices if device in free}
        self.workers, self.seats = {device: devices.count(device) for device in devices}, seats
        self.steps: dict[Hashable, int] = {}  # bytes, by kind

    def most(self, device: str) -> int:
        return self.seats * self.workers[device]

    def crowd(self, unit: Unit, device: str) -> int:
        """How many such units the device trains at once. If no number holds their folds, those stream."""
        hardware = unit.settings.hardware
        alone = self.seats == 1 and (hardware.workers or hardware.resident_gb is not None)
        if device not in self.free or alone or (self.seats > 1 and hardware.units_per_worker):
            return self.most(device)
        fold = fold_bytes(unit)
        held = fold if hardware.resident_gb is None or fold <= 1e9 * hardware.resident_gb else 0
        counts = range(self.most(device), 0, -1)
        return next((n for size in (held, 0) for n in counts if size <= self._room(unit, device, n)), 1)

    def room(self, unit: Unit, device: str) -> float:
        return max(0.0, self._room(unit, device, self.crowd(unit, device)))

    def _room(self, unit: Unit, device: str, crowd: int) -> float:
        """For its fold. Negative if even its step does not fit."""
        share, contexts = self.free[device] / crowd, min(1, self.workers[device] / crowd)
        steps = (
            _STEPS_HELD + unit.settings.hardware.graphs
        )  # a graph keeps its memory beside the eager step's
        needed = contexts * _CONTEXT_BYTES + _WORKSPACE_BYTES + steps * self.steps.get(_kind(unit), 0)
        return min(share - needed, room_for_fold(share) if self.seats == 1 else share)

    def tries(self, unit: Unit, device: str) -> list[Unit]:
        """The unit with its room, and then streamed, in case its fold leaves too little to compute in."""
        if device not in self.free or unit.settings.hardware.resident_gb is not None:
            return [unit]
        room = self.room(unit, device)
        return [_with_room(unit, size) for size in ((room, 0) if fold_bytes(unit) <= room else (0,))]

    def notices(self, units: Sequence[Unit]) -> list[str]:
        """Of each GPU's largest fold that streams, and of its largest that leaves places empty."""
        lines = []
        chosen = sorted((u for u in units if u.settings.hardware.resident_gb is None), key=fold_bytes)
        for device in self.free:
            most = self.most(device)
            for unit in [u for u in chosen if fold_bytes(u) > self.room(u, device)][-1:]:
                lines.append(streaming_notice(fold_bytes(unit), self.room(unit, device), device))
            for unit in [u for u in chosen if self.crowd(u, device) < most][-1:]:
                lines.append(
                    f"{device} trains {self.crowd(unit, device)} unit(s) at once, not {most}, "
                    f"to hold their steps and their folds of {fold_bytes(unit) / 1e9:.3g} GB in its memory."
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
    seats = min(group_size(unit.settings, pool.devices[0]) for unit in units)
    seats = min(seats, math.ceil(len(units) / len(pool.devices)))
    each = f", up to {seats} in each" * (seats > 1)
    say(f"Training {len(units)} unit(s) with {len(pool.devices)} worker(s) on {devices}{each}.")
    residency = Residency(pool.devices, free_memory(), seats)
    if residency.free:
        residency.steps = _step_sizes(units, pool)
    crowd = cache(lambda index, device: residency.crowd(units[index], device))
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
        if seats > 1:
            say(f"{unit.title} failed on {device}, and will have a worker to itself. {failure.reason}")
        else:
            say(f"A worker on {device} is retired, and {unit.title} waits for another. {failure.reason}")

    with Progress(units, watcher) as progress:
        for wait in (False, True):
            pool.map(
                partial(run_unit, wait=wait, residency=residency),
                [units[index] for index in dealt],
                on_result,
                lambda at, share: progress.update(dealt[at], share),
                on_requeue,
                (lambda at, device: crowd(dealt[at], device)) if residency.free else None,
                Seating(seats, units[0].settings.hardware.threads),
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
