"""How far each unit is. Reads JSON and logs and asks `squeue`; it unpickles nothing."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from mibci.hardware.slurm_queue import NoAnswer, Place, places
from mibci.locks import is_locked
from mibci.store.slurm_arrays import Task, latest_tasks
from mibci.store.units import Store, unit_lock

STATES = ("done", "running", "queued", "failed", "missing")


@dataclass(frozen=True)
class Status:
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
