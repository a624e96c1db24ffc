"""Waits for submitted units."""

import shlex
import time
from collections.abc import Sequence

from mibci.execution.jobs import Failure, Failures, store_of
from mibci.execution.progress import Progress
from mibci.news import say
from mibci.store.status import Status, survey
from mibci.units.unit import Unit

_LONGEST_PAUSE = 30.0  # between questions to the controller, which the whole cluster shares
_FILE_LAG_SECONDS = 90.0  # NFS can hide a node's new file from the login node for a minute
_ORDINARY_WAITS = {"", "None", "Resources", "Priority", "Dependency", "BeginTime", "JobArrayTaskLimit"}


def status_command(units: Sequence[Unit]) -> str:
    return f"`mibci status {shlex.quote(units[0].settings.output_dir)}`"


def follow(units: Sequence[Unit]) -> Failures:
    """Return when each unit, all of one store, is stored or its task has left the queue."""
    say(f"Waiting for Slurm. The tasks go on if you press Ctrl-C or log out: see {status_command(units)}.")
    failures: Failures = {}
    waiting, missed_since, told = dict(enumerate(units)), dict[int, float](), set[str]()
    with Progress([unit.title for unit in units]) as progress:
        while waiting:
            found = survey(store_of(units[0].settings), [unit.key for unit in waiting.values()])
            now = time.monotonic()
            for index, unit in list(waiting.items()):
                status = found.units[unit.key]
                if found.no_answer and status.state != "done":
                    news = f"{found.no_answer} Trying again."
                elif status.state == "running":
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
