"""Trains units on this machine."""

import os
from collections.abc import Sequence
from functools import partial

from mibci.runs.devices import worker_devices
from mibci.runs.jobs import Busy, Failure, Failures, note_failure, run_unit
from mibci.runs.plan import Unit
from mibci.runs.pool import Pool
from mibci.runs.progress import Progress, say
from mibci.settings import HardwareSettings


def allotted_devices(hardware: HardwareSettings, units: Sequence[Unit]) -> list[str]:
    """For a Slurm task, which on some clusters sees every core of its node."""
    cpus = int(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or 1)
    return worker_devices(hardware, min(len(units), hardware.workers or max(1, cpus // hardware.threads)))


def make_pool(units: Sequence[Unit], devices: Sequence[str] | None = None) -> Pool:
    targets = {str(unit.settings.model["_target_"]).rpartition(".")[0] for unit in units}
    preload = ["mibci.runs.train_unit", *sorted(t for t in targets if t.startswith("mibci.models."))]
    if not all(target.startswith("mibci.models.classical.") for target in targets):
        preload.append("mibci.training.fit_network")
    return Pool(devices or worker_devices(units[0].settings.hardware, len(units)), preload)


def train_units(units: Sequence[Unit], pool: Pool) -> Failures:
    """Units that another run is training are put off, and waited for at the end."""
    failures: Failures = {}
    if not units:
        return failures
    devices = ", ".join(sorted(set(pool.devices)))
    say(f"Training {len(units)} unit(s) with {len(pool.devices)} worker(s) on {devices}.")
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

            items = [units[index] for index in indices]
            pool.map(
                partial(run_unit, wait=wait),
                items,
                on_result,
                lambda at, share: progress.update(indices[at], share),
            )
            return busy

        if busy := run(list(range(len(units))), wait=False):
            say(f"Waiting for {len(busy)} unit(s) that another run is training.")
            run(busy, wait=True)
    return failures
