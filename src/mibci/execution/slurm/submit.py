"""Hands units to Slurm, through submitit."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from submitit import SlurmExecutor
from submitit.core.utils import FailedJobError, FailedSubmissionError

from mibci.atomic import locked, remove
from mibci.errors import UserError
from mibci.execution.jobs import forget_failure, store_of
from mibci.execution.slurm.request import (
    settings_before_environment,
    slurm_of,
    submitit_parameters,
    task_device,
    task_workers,
)
from mibci.execution.slurm.task import Work
from mibci.hardware.slurm_queue import array_limit
from mibci.news import say
from mibci.store.status import job_name, new_array_folder, note_array, survey
from mibci.units.unit import Unit


def submit(units: Sequence[Unit]) -> None:
    """Queue those of the units that are neither stored nor in hand. All share their hardware and store."""
    store, hardware = store_of(units[0].settings), units[0].settings.hardware
    slurm = slurm_of(hardware)
    with locked(store.root / "slurm" / "submit.lock", wait=True):
        found = survey(store, [unit.key for unit in units])
        if found.no_answer:
            raise UserError(f"Nothing was submitted, as the queue cannot be read. {found.no_answer}")
        in_hand = {key for key, status in found.units.items() if status.job or status.state == "running"}
        if in_hand:
            say(f"{len(in_hand)} unit(s) are queued or running already.")
        fresh = [unit for unit in units if unit.key not in in_hand and found.units[unit.key].state != "done"]
        if not fresh:
            return
        tasks, after = _batches(fresh, slurm.units_per_task or task_workers(hardware)), None
        for array in _batches(tasks, array_limit()):
            job = _submit_array(array, new_array_folder(store), after)
            # Slurm limits each array by itself, so under a limit they run one after another.
            after = job if slurm.max_parallel else None
            say(
                f"Submitted {sum(map(len, array))} unit(s) as {len(array)} task(s) of Slurm job {job}, "
                f"{'with GPUs' if task_device(hardware) == 'cuda' else 'without GPUs'}."
            )


def _submit_array(tasks: list[list[Unit]], folder: Path, after: str | None) -> str:
    hardware = tasks[0][0].settings.hardware
    keys = [[unit.key for unit in task] for task in tasks]
    executor = SlurmExecutor(folder, max_num_timeout=slurm_of(hardware).max_timeouts)
    parameters = submitit_parameters(hardware, job_name(folder), len(tasks), after)
    executor.update_parameters(**parameters)
    note_array(folder, keys)  # first, so that no interruption leaves tasks that the store does not know of
    for unit in (unit for task in tasks for unit in task):
        forget_failure(unit)
    try:
        # submitit would print a refusal too.
        with settings_before_environment(parameters), redirect_stderr(io.StringIO()):
            jobs = executor.submit_array([Work.of(task, task_device(hardware)) for task in tasks])
    except (FailedJobError, FailedSubmissionError) as error:
        remove(folder)
        said = " ".join(
            dict.fromkeys(line.removeprefix("sbatch: error: ") for line in str(error).splitlines())
        )
        raise UserError(
            f"sbatch refused {len(tasks)} task(s): {said[:400].rstrip('.')}. Check hardware.slurm "
            "(partition, account, gpus, memory_gb, minutes); against a limit on jobs, raise units_per_task."
        ) from error
    note_array(folder, keys, [job.job_id for job in jobs])
    return jobs[0].job_id.partition("_")[0]


def _batches(items: list, size: int) -> list[list]:
    return [items[start : start + size] for start in range(0, len(items), size)]
