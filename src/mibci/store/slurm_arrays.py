"""The store's record of which Slurm task has which units, and of how a task ended."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from mibci.atomic import write_json
from mibci.hardware.slurm_queue import Place, last_line
from mibci.store.units import FORMAT, Store, sound_records

LAST_WORDS = "The task has gone through all its units."
_MANIFEST = "tasks.json"
_SHAPE = {"tasks": [{"job": str | None, "units": [str]}]}
_FIRST_WORDS = "Starting with JobEnvironment"  # submitit's, at each attempt
_TAIL_BYTES = 20_000
_TIME = "The task ran out of time. Raise hardware.slurm.minutes or hardware.slurm.max_timeouts."
_MEMORY = "Raise hardware.slurm.memory_gb."
# Each is looked for in Slurm's name for the task's state and in its log.
_CAUSES = {
    r"OUT_OF_MEMORY|oom[-_]kill|Out Of Memory|[Ee]xceeded .*memory limit": f"Memory ran out. {_MEMORY}",
    r"\bTIMEOUT\b|DEADLINE|DUE TO TIME LIMIT|timed-out too many times": _TIME,
    r"NODE_FAIL|BOOT_FAIL|DUE TO NODE FAILURE": "The task's node failed.",
    r"PREEMPTED|DUE TO PREEMPTION": "The task was pre-empted and could not be requeued.",
    r"CANCELLED": "The task was cancelled.",
    r"task \d+: Killed": f"The task was killed, perhaps for its use of memory. {_MEMORY}",
}


@dataclass(frozen=True)
class Task:
    """One task of the array whose script, logs and manifest lie in `folder`."""

    folder: Path
    index: int
    job: str | None  # as in 1234_5

    @property
    def address(self) -> tuple[str, int]:
        return job_name(self.folder), self.index

    @property
    def log(self) -> Path | None:
        path = self.folder / f"{self.job}_0_log.out"
        return path if path.is_file() else None

    def why_lost(self, place: Place | None) -> str | None:
        """Why the task, which has left the queue, ended early. None if it did not, or was never submitted."""
        log, state = self._last_attempt(), place.state if place else ""
        if state == "COMPLETED" or LAST_WORDS in log or not (self.job or place):
            return None
        if cause := next(
            (text for signs, text in _CAUSES.items() if re.search(signs, f"{state}\n{log}")), None
        ):
            return cause
        if not log.strip():
            return "The task left no log. It was cancelled in the queue, or its node cannot see output_dir."
        said = "\n".join(line for line in log.splitlines() if "Exited with exit code" not in line)
        return f"The task ended early. Its log ends: {last_line(said)}"

    def _last_attempt(self) -> str:
        if not (path := self.log):
            return ""
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            return file.read().decode(errors="replace").rpartition(_FIRST_WORDS)[2]


def job_name(folder: Path) -> str:
    return f"mibci-{folder.name}"


def new_array_folder(store: Store) -> Path:
    """Numbered, to sort by age whatever the clocks say, and with a random part for the job's name."""
    numbers = [int(path.name[:5]) for path in store.root.glob(f"slurm/{'[0-9]' * 5}-*")]
    return store.root / "slurm" / f"{max(numbers, default=0) + 1:05}-{os.urandom(3).hex()}"


def note_array(folder: Path, keys: list[list[str]], jobs: list[str] | None = None) -> None:
    tasks = [{"job": jobs[index] if jobs else None, "units": units} for index, units in enumerate(keys)]
    write_json(folder / _MANIFEST, {"format": FORMAT, "tasks": tasks})


def latest_tasks(store: Store, keys: Collection[str]) -> dict[str, Task]:
    """By unit, for those that were ever submitted."""
    found, wanted = dict[str, Task](), set(keys)
    paths = sorted(store.root.glob(f"slurm/*/{_MANIFEST}"))
    for path, record in sound_records(paths, _SHAPE, "The tasks of that array are not followed.").items():
        for index, task in enumerate(record["tasks"]):
            found |= dict.fromkeys(wanted.intersection(task["units"]), Task(path.parent, index, task["job"]))
    return found
