"""Trains units on this machine."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from mibci.data.cohort import chosen_subjects, is_prepared
from mibci.execution.forkserver import starting_workers
from mibci.execution.jobs import Busy, Failure, Failures, forget_failure, note_failure, run_unit
from mibci.execution.pool import Pool
from mibci.execution.progress import Progress
from mibci.execution.residency import Placed, Residency
from mibci.hardware.devices import free_memory, hardware_for, usable_cores, worker_devices
from mibci.news import say
from mibci.settings import HardwareSettings, Settings
from mibci.training.building import is_classical
from mibci.training.gpu_memory import OUT_OF_MEMORY
from mibci.units.ingredients import cache_of, make_source
from mibci.units.unit import Unit


def allotted_devices(hardware: HardwareSettings, units: Sequence[Unit]) -> list[str]:
    """For a Slurm task, which on some clusters sees every core of its node."""
    cpus = int(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or 1)
    return worker_devices(hardware, min(len(units), hardware.workers or max(1, cpus // hardware.threads)))


def make_pool(units: Sequence[Unit], devices: Sequence[str] | None = None) -> Pool:
    hardware = hardware_for([unit.settings for unit in units])
    chosen = devices or worker_devices(hardware, len(units))
    spare = not devices and hardware.workers is None and set(chosen) == {"cpu"}
    return Pool(chosen, _modules_for([unit.settings for unit in units]), spare)


def import_ahead(jobs: Sequence[Settings]) -> None:
    """If trials have to be cut, which takes one core, let another import the workers' libraries meanwhile."""
    first = jobs[0]
    if (first.hardware.workers or usable_cores()) == 1:
        return
    source = make_source(first)
    if sum(not is_prepared(source, subject, cache_of(first)) for subject in chosen_subjects(source)) > 1:
        with starting_workers(_modules_for(jobs)):
            pass


def _modules_for(jobs: Sequence[Settings]) -> list[str]:
    targets = {str(settings.model["_target_"]).rpartition(".")[0] for settings in jobs}
    modules = ["mibci.units.train", *sorted(t for t in targets if t.startswith("mibci.models."))]
    if not all(is_classical(settings.model) for settings in jobs):
        modules.append("mibci.training.fit_network")
    if any(target.startswith("mibci.models.library.") for target in targets):
        modules.append("braindecode.models")
    return modules


def run_placed(
    placed: Placed, device: str, progress: Callable[[float], None], wait: bool
) -> Failure | Busy | None:
    """If the fold leaves too little memory to compute in, the unit goes on with the fold streamed."""
    unit, rooms = placed
    if device not in rooms:
        return run_unit(unit, device, progress, wait)
    result = run_unit(_with_room(unit, rooms[device]), device, progress, wait)
    if rooms[device] and isinstance(result, Failure) and result.reason.startswith(OUT_OF_MEMORY):
        say(f"{device} ran out of memory, so the batches of {unit.title} now stream from the host.")
        return run_unit(_with_room(unit, 0), device, progress, wait)
    return result


def _with_room(unit: Unit, room: float) -> Unit:
    hardware = replace(unit.settings.hardware, resident_gb=room / 1e9)
    return replace(unit, settings=replace(unit.settings, hardware=hardware))


def train_units(units: Sequence[Unit], pool: Pool) -> Failures:
    """Units that another run is training are put off, and waited for at the end."""
    failures: Failures = {}
    if not units:
        return failures
    devices = ", ".join(sorted(set(pool.devices)))
    say(f"Training {len(units)} unit(s) with {len(pool.devices)} worker(s) on {devices}.")
    residency = Residency(pool.devices, free_memory())
    for notice in residency.notices(units):
        say(notice)
    with Progress([unit.title for unit in units]) as progress:

        def run(indices: list[int], wait: bool) -> list[int]:
            busy = []

            def on_result(position: int, result: Failure | Busy | None) -> None:
                index = indices[position]
                if isinstance(result, Busy):
                    busy.append(index)
                    return progress.put_off(index)
                if result:
                    failures[units[index].key] = result
                    note_failure(units[index], result)  # a worker that died could not do this itself
                progress.finish(index, result.reason if result else None)

            def on_requeue(position: int, device: str, failure: Failure) -> None:
                unit = units[indices[position]]
                forget_failure(unit)
                progress.put_off(indices[position])
                say(f"A worker on {device} is retired, and {unit.title} waits for another. {failure.reason}")

            pool.map(
                partial(run_placed, wait=wait),
                [residency.place(units[index]) for index in indices],
                on_result,
                lambda at, share: progress.update(indices[at], share),
                on_requeue,
                (lambda at, device: residency.crowd(units[indices[at]], device)) if residency.free else None,
            )
            return busy

        if busy := run(list(range(len(units))), wait=False):
            say(f"Waiting for {len(busy)} unit(s) that another run is training.")
            run(busy, wait=True)
    return failures
