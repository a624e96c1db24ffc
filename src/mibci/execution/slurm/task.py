"""What runs on a compute node."""

import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from submitit.helpers import DelayedSubmission

from mibci.errors import UserError
from mibci.execution.jobs import Failure, note_failure
from mibci.execution.local import allotted_devices, make_pool, train_units
from mibci.execution.slurm.request import Device
from mibci.hardware.slurm_queue import NoAnswer, ask
from mibci.news import say
from mibci.store.status import LAST_WORDS
from mibci.units.plan import NUMERICAL_REVISION
from mibci.units.unit import Unit


@dataclass(frozen=True)
class Work:
    """One task's units. Running it again skips the stored ones and resumes the rest."""

    units: Sequence[Unit]
    device: Device
    import_path: list[str]  # the submitter's, on which a user's own model is found
    revision: int  # of the numerical code that the units' keys name

    @classmethod
    def of(cls, units: Sequence[Unit], device: Device) -> Self:
        return cls(units, device, list(sys.path), NUMERICAL_REVISION)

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

    def checkpoint(self) -> DelayedSubmission:
        """Tells submitit to requeue the task when its time runs out."""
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
