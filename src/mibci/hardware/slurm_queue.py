"""Questions to Slurm. None needs its accounting database, which many clusters lack."""

import os
import re
import subprocess
from collections.abc import Collection
from dataclasses import dataclass

from mibci.errors import UserError

_ENDED = {
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY"),
    *("NODE_FAIL", "BOOT_FAIL", "PREEMPTED", "DEADLINE", "REVOKED"),
}
_PATIENCE_SECONDS = 120


class NoAnswer(UserError):
    """A Slurm command is absent or failed."""


@dataclass(frozen=True)
class Place:
    """A task as `squeue` shows it. Slurm forgets a task some minutes after its end."""

    state: str
    reason: str  # why it waits

    @property
    def ended(self) -> bool:
        return self.state in _ENDED

    @property
    def running(self) -> bool:
        return self.state in ("RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT")


def ask(*command: str) -> str:
    # A user's defaults for squeue could hide tasks.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(
            command, env=environment, capture_output=True, errors="replace", timeout=_PATIENCE_SECONDS
        )
    except FileNotFoundError:
        raise NoAnswer(f"This machine has no `{command[0]}`.") from None
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"`{command[0]}` did not answer in {_PATIENCE_SECONDS} s.") from None
    if answer.returncode:
        raise NoAnswer(f"`{command[0]}` failed: {last_line(answer.stderr).rstrip('.')}.")
    return answer.stdout


def last_line(text: str) -> str:
    return (text.strip().splitlines() or ["no message"])[-1].strip()[:300]


def places(names: Collection[str]) -> dict[tuple[str, int], Place]:
    """By job name and array index. Names, unlike numbers, cannot belong to another cluster's jobs."""
    if not names:
        return {}
    listing = ask(
        *("squeue", "--noheader", "--all", "--array", "--states=all", "--format=%j|%K|%T|%r"),
        f"--name={','.join(sorted(names))}",
    )
    rows = [line.strip().split("|", 3) for line in listing.splitlines() if line.count("|") >= 3]
    return {
        (name, int(index) if index.isdecimal() else 0): Place(state, reason)
        for name, index, state, reason in rows
    }


def array_limit() -> int:
    """The most tasks that one array may have."""
    limits = re.findall(
        r"(?:^MaxArraySize\s*=\s*|\bmax_array_tasks=)(\d+)", ask("scontrol", "show", "config"), re.M
    )
    return max(1, min(map(int, limits), default=1001))  # 0 turns arrays off; 1001 is Slurm's default
