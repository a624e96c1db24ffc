"""How far each unit is: its state, its Slurm task and its curve so far. Nothing here is unpickled."""

import json
import math
import os
import re
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mibci.atomic import is_locked, write_json
from mibci.hardware.slurm_queue import NoAnswer, Place, last_line, places
from mibci.store.soundness import FORMAT, sound_records
from mibci.store.units import Store, unit_lock

STATES = ("done", "running", "queued", "failed", "missing")
LIVE_CURVE = "curve.jsonl"  # in a work folder; it is for watchers, and is no record
_PAUSE_SECONDS = 2.0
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


@dataclass(frozen=True)
class Status:
    """Of one unit.

    done: It is stored.
    running: A process is training it, or its task is running.
    queued: Its task waits. Slurm's reason is shown.
    failed: It raised an error, or its task was cancelled or killed. The reason and the log's path are shown.
    missing: A local run was interrupted, or has not reached it yet.
    """

    state: str
    reason: str = ""  # why it failed, or what it waits for
    log: Path | None = None
    job: str | None = None  # its Slurm task, while that is in the queue


@dataclass(frozen=True)
class Survey:
    units: dict[str, Status]
    no_answer: str = ""  # why Slurm could not be asked; its unfinished units then count as missing


def survey(store: Store, keys: Collection[str]) -> Survey:
    unfinished = [key for key in keys if not store.has(key)]
    tasks = latest_tasks(store, unfinished) if unfinished else {}
    # The queue is read before the files, or a task that ends in between would seem to have lost its units.
    try:
        queue, no_answer = places({task.address[0] for task in tasks.values()}), ""
    except NoAnswer as error:
        queue, no_answer, tasks = {}, str(error), {}
    units = dict.fromkeys(keys, Status("done"))
    for key in unfinished:
        task = tasks.get(key)
        units[key] = _status(store, key, task, queue.get(task.address) if task else None)
    return Survey(units, no_answer)


def _status(store: Store, key: str, task: Task | None, place: Place | None) -> Status:
    training = is_locked(unit_lock(store.work_folder(key)))
    failure, log = store.failure(key), task.log if task else None
    if store.has(key):
        return Status("done")
    job = (task.job or "?") if task and place and not place.ended else None
    if training:
        return Status("running", job=job)
    if job and place and not place.running:
        return Status("queued", place.reason, job=job)
    if failure:
        return Status("failed", failure["reason"], log or store.work_folder(key) / "failure.json", job)
    if job:
        return Status("running", job=job)
    if task and (reason := task.why_lost(place)):
        return Status("failed", reason, log)
    return Status("missing")


class LiveCurveWriter:
    """Takes the whole curve after each epoch, and appends what is new, at most once in a pause."""

    def __init__(self, work_folder: Path) -> None:
        self.path = work_folder / LIVE_CURVE
        self.written, self.written_at = 0, -math.inf

    def __call__(self, curve: Sequence[Mapping[str, Any]]) -> None:
        if time.monotonic() - self.written_at < _PAUSE_SECONDS:
            return
        # A resumed unit starts the file again, and so does a write that follows a failed one.
        start, self.written = self.written, 0
        with suppress(OSError):
            with self.path.open("a" if start else "w", encoding="utf-8") as file:
                for row in curve[start:]:
                    numbers = {n: v for n, v in row.items() if "/" not in n and isinstance(v, int | float)}
                    file.write(json.dumps(numbers) + "\n")
            self.written = len(curve)
        self.written_at = time.monotonic()


def read_live_curve(work_folder: Path, start: int = 0) -> list[dict[str, float]]:
    """The epochs after the first `start`, up to any line that is still being written."""
    rows = []
    with suppress(OSError, ValueError, AttributeError, TypeError):
        for line in (work_folder / LIVE_CURVE).read_bytes().splitlines()[start:]:
            rows.append({name: float(value) for name, value in json.loads(line).items()})
    return rows
