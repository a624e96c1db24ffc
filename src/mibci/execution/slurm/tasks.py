"""Hands units to Slurm through submitit, waits for them, and trains them on a compute node."""

import io
import os
import shlex
import signal
import socket
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mibci.atomic import locked, remove
from mibci.errors import UserError
from mibci.execution.jobs import Failure, Failures, forget_failure, note_failure, store_of
from mibci.execution.local import allotted_devices, make_pool, train_units
from mibci.execution.progress import Progress, Watcher
from mibci.execution.slurm.request import (
    Device,
    settings_before_environment,
    slurm_of,
    submitit_parameters,
    task_device,
    task_workers,
)
from mibci.hardware.devices import group_size
from mibci.hardware.slurm_queue import NoAnswer, array_limit, ask
from mibci.news import say
from mibci.store.status import LAST_WORDS, Status, job_name, new_array_folder, note_array, survey
from mibci.units.plan import NUMERICAL_REVISION
from mibci.units.unit import Unit

_LONGEST_PAUSE = 30.0  # between questions to the controller, which the whole cluster shares
_FILE_LAG_SECONDS = 90.0  # NFS can hide a node's new file from the login node for a minute
_ORDINARY_WAITS = {"", "None", "Resources", "Priority", "Dependency", "BeginTime", "JobArrayTaskLimit"}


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
        tasks, after = _batches(fresh, slurm.units_per_task or _at_once(fresh[0])), None
        for array in _batches(tasks, array_limit()):
            job = _submit_array(array, new_array_folder(store), after)
            # Slurm limits each array by itself, so under a limit they run one after another.
            after = job if slurm.max_parallel else None
            say(
                f"Submitted {sum(map(len, array))} unit(s) as {len(array)} task(s) of Slurm job {job}, "
                f"{'with GPUs' if task_device(hardware) == 'cuda' else 'without GPUs'}."
            )


def _at_once(unit: Unit) -> int:
    """How many such units a task trains together."""
    hardware = unit.settings.hardware
    return task_workers(hardware) * group_size(unit.settings, task_device(hardware))


def _submit_array(tasks: list[list[Unit]], folder: Path, after: str | None) -> str:
    from submitit import SlurmExecutor
    from submitit.core.utils import FailedJobError, FailedSubmissionError

    hardware = tasks[0][0].settings.hardware
    keys = [[unit.key for unit in task] for task in tasks]
    executor = SlurmExecutor(folder, max_num_timeout=slurm_of(hardware).max_timeouts)
    parameters = submitit_parameters(hardware, job_name(folder), len(tasks), after)
    executor.update_parameters(**parameters)
    note_array(folder, keys)  # first, so that no interruption leaves tasks that the store does not know of
    for unit in (unit for task in tasks for unit in task):
        forget_failure(unit)
    work = [Work(task, task_device(hardware), list(sys.path), NUMERICAL_REVISION) for task in tasks]
    try:
        # submitit would print a refusal too.
        with settings_before_environment(parameters), redirect_stderr(io.StringIO()):
            jobs = executor.submit_array(work)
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


def status_command(units: Sequence[Unit]) -> str:
    return f"`mibci status {shlex.quote(units[0].settings.output_dir)}`"


def follow(units: Sequence[Unit], watcher: Watcher | None) -> Failures:
    """Return when each unit, all of one store, is stored or its task has left the queue."""
    say(f"Waiting for Slurm. The tasks go on if you press Ctrl-C or log out: see {status_command(units)}.")
    failures: Failures = {}
    at_once = _at_once(units[0])
    waiting, missed_since, told = dict(enumerate(units)), dict[int, float](), set[str]()
    with Progress(units, watcher) as progress:
        while waiting:
            found = survey(store_of(units[0].settings), [unit.key for unit in waiting.values()])
            now, begun = time.monotonic(), Counter[str | None]()
            for index, unit in list(waiting.items()):
                status = found.units[unit.key]
                if found.no_answer and status.state != "done":
                    news = f"{found.no_answer} Trying again."
                elif status.state == "running":
                    begun[status.job] += 1  # all of a running task's units have this state, and take turns
                    if not status.job or begun[status.job] <= at_once:
                        progress.update(index, 0.0)
                    continue
                elif status.job:
                    progress.put_off(index)
                    unusual = status.state == "queued" and status.reason not in _ORDINARY_WAITS
                    news = f"Slurm holds tasks back: {status.reason}." * unusual
                elif (
                    status.state == "missing"
                    and now - missed_since.setdefault(index, now) < _FILE_LAG_SECONDS
                ):
                    continue
                else:
                    del waiting[index]
                    if status.state != "done":
                        failures[unit.key] = _failure(status)
                    progress.finish(index, failures[unit.key].reason if unit.key in failures else None)
                    continue
                if news and news not in told:
                    told.add(news)
                    say(news)
            if waiting:
                time.sleep(min(_LONGEST_PAUSE, max(1.0, (now - progress.started) / 20)))
    return failures


def _failure(status: Status) -> Failure:
    reason = status.reason or "The process that had this unit ended without storing it."
    return Failure(f"{reason} Log: {status.log}" if status.log else reason)


@dataclass(frozen=True)
class Work:
    """One task's units. Running it again skips the stored ones and resumes the rest."""

    units: Sequence[Unit]
    device: Device
    import_path: list[str]  # the submitter's, on which a user's own model is found
    revision: int  # of the numerical code that the units' keys name

    def __call__(self) -> None:
        _leave_on_signals()
        sys.path += [folder for folder in self.import_path if folder not in sys.path]
        try:
            self._check()
            devices = allotted_devices(
                replace(self.units[0].settings.hardware, device=self.device), self.units
            )
        except UserError as error:
            say(str(error))
            for unit in self.units:
                note_failure(unit, Failure(str(error)))
        else:
            with make_pool(self.units, devices) as pool:
                for failure in train_units(self.units, pool).values():
                    say(failure.details or failure.reason)
        say(LAST_WORDS)

    def checkpoint(self) -> Any:
        """Tells submitit to requeue the task when its time runs out."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)

    def _check(self) -> None:
        for folder in {entry.folder for unit in self.units for entry in unit.cohort.entries.values()}:
            if not folder.is_dir():
                raise UserError(
                    f"Node {socket.gethostname()} cannot see the cached trials in {folder}. "
                    "Set cache_dir to a folder that all nodes share."
                )
        if self.revision != NUMERICAL_REVISION:
            raise UserError("This node has another version of mibci than the submitter had. Submit again.")


def _leave_on_signals() -> None:
    """Exit from the handler: an exception raised there would pass for a failure of the unit in hand."""
    from submitit import JobEnvironment

    job, warning = JobEnvironment().job_id, signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]
    requeue_unless_spent: Any = signal.getsignal(warning)

    def on_time_running_out(number: int, frame: Any) -> None:
        try:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # requeueing sends it
            requeue_unless_spent(number, frame)
        finally:
            os._exit(1)

    def on_termination(number: int, frame: Any) -> None:
        # A cancelled or requeued task is no longer RUNNING. A pre-empted one in its grace time is.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with suppress(NoAnswer):
            if ask("squeue", "--noheader", "--format=%T", f"--jobs={job}").strip() == "RUNNING":
                ask("scontrol", "requeue", job)
        os._exit(1)

    signal.signal(warning, on_time_running_out)
    signal.signal(signal.SIGTERM, on_termination)
