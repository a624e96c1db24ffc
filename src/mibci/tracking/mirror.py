"""The mirror's process: which runs are open, and what follows when one of them fails.

It follows the store until its standard input closes, and then finishes every run. The first line of input is
the request. Standard output takes messages for the user, standard error the rest.
With the argument `login`, it only prints what is wrong with the login, if anything.
"""

import faulthandler
import json
import os
import shlex
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mibci.atomic import Locked
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.store import soundness
from mibci.store.audits import Findings
from mibci.store.status import survey
from mibci.tracking import BEHIND, SERVICES
from mibci.tracking.boards import Boards
from mibci.tracking.client import Backoff, Client, RunIsHeld, brief, offline_warning, run_remedy
from mibci.tracking.following import Activity, Request
from mibci.tracking.ledger import agents_of, mirror_folder
from mibci.tracking.runs import ExperimentRun, MirroredRun, Route, TablesRun

_MOST_OPEN_RUNS = 16  # each has its threads and its requests, and a sweep may have hundreds
_FINISHING_SECONDS = 30.0  # in one round, so that a backlog does not hold up the live curves
_TABLES = {"name": str, "tables": {"*": [dict]}}
_PAUSE_SECONDS = 2.0
_STUCK_SECONDS = 300.0


class Mirror(Request):
    def __init__(self, request: dict[str, Any], still_alive: Callable[[], None]) -> None:
        super().__init__(request, still_alive)
        self.client = Client(request["logger"]["offline"])
        self.told: set[str] = set()  # the troubles that the user knows of
        self.announced = False
        self.dropped: set[MirroredRun] = set()
        self.experiments: list[ExperimentRun] = []
        self.tables: list[TablesRun] = []
        self.followed: dict[ExperimentRun, int | None] = {}  # with the units that each had at first
        self.ended: set[ExperimentRun] = set()
        for path in map(Path, request["experiments"]):
            with self.leaving_out():
                if found := self.read(path):
                    self._add(path, *found)
        route = Route(self.store, self.client, request["logger"] | {"name": None})
        for path in map(Path, request["tables"]):
            with self.leaving_out():
                self.tables.append(TablesRun(route, soundness.read_record(path, shape=_TABLES)))

    def _add(self, path: Path, record: dict[str, Any], audit: Findings | None) -> None:
        logger, followed = self.logger_of(path), str(path) in self.request["followed"]
        ours = followed or "agent" in logger
        for agent in [logger.get("agent")] if ours else agents_of(self.store, key_of(record["key"])):
            route = Route(self.store, self.client, logger | {"agent": agent})
            self.experiments.append(ExperimentRun(route, record, audit, self.still_alive))
            if followed:
                self.followed[self.experiments[-1]] = None

    def follow(self) -> None:
        """One round: open and update the runs of experiments in training, and finish those that ended."""
        activity, ending, training = Activity.of(self.store, self.since), [], []
        for experiment in self.followed:
            present = activity.present.intersection(experiment.keys)
            self._attempt(experiment, partial(experiment.look, present))
            if self.followed[experiment] is None:
                self.followed[experiment] = len(experiment.units)
            if experiment.has_ended(activity):
                ending.append(experiment)
            else:
                self.ended.discard(experiment)
                training.append(experiment)
        deadline = time.monotonic() + _FINISHING_SECONDS
        for experiment in sorted(ending, key=lambda experiment: experiment.run is None):
            if time.monotonic() < deadline and (experiment not in self.ended or self._is_owed(experiment)):
                self.ended.add(experiment)
                self._attempt(experiment, partial(self._end, experiment))
        for experiment in training:
            self._attempt(experiment, partial(self._update, experiment, activity))

    def _end(self, experiment: ExperimentRun) -> None:
        experiment.finish(experiment.failures())

    def _update(self, experiment: ExperimentRun, activity: Activity) -> None:
        """The first run opens at once, which tries the project. The others open as their turn comes."""
        if experiment.run is None:
            started = len(experiment.units) != self.followed[experiment]
            started |= any(key in activity.curves for key in experiment.keys)
            if (self.announced and not started) or self.client.open_runs >= _MOST_OPEN_RUNS:
                return
            self.client.connect()
            if experiment.offline and not self.client.wants_offline:
                return  # nobody can watch it, and the store keeps all until the next try
        experiment.update(activity)
        if not (self.announced or experiment.offline):
            print(f"W&B: watch the training at {experiment.run.url}")
        self.announced = True

    def _is_owed(self, mirrored: MirroredRun) -> bool:
        """Whether it went offline against the user's wish, and can be sent now."""
        if not (mirrored.is_behind and mirrored.backoff.due):
            return False
        self.still_alive()
        self.client.connect()
        return not self.client.offline

    def finish(self) -> bool:
        """Whether everything went where the user wants it."""
        keys = dict.fromkeys(key for experiment in self.experiments for key in experiment.keys)
        found = survey(self.store, keys).units
        for key in (key for key in keys if found[key].state != "done"):
            if self.store.unit_folder(key).exists() and (damage := self.store.damage(key)):
                print(f"Warning: {damage} For W&B the unit is missing, until its command is run again.")
        steps: dict[MirroredRun, Callable[[], None]] = {}
        busy = 0
        for experiment in self.experiments:
            states = {found[key].state for key in experiment.keys}
            if experiment.run is None and states & {"queued", "running"}:
                busy += 1
            elif experiment.run or experiment.audit or states != {"missing"}:
                failures = {key: found[key].reason for key in experiment.keys if found[key].state == "failed"}
                steps[experiment] = partial(experiment.finish, failures)
        steps |= {tables: tables.finish for tables in self.tables}
        self.client.backoff.hasten()
        for mirrored in sorted(steps, key=lambda mirrored: mirrored.run is None):
            mirrored.backoff = Backoff()  # whatever failed earlier has a last try
            self._attempt(mirrored, steps[mirrored])
        for mirrored in filter(self._is_owed, steps):
            self._attempt(mirrored, steps[mirrored])
        self.client.stop()
        return self._report(busy)

    def _attempt(self, mirrored: MirroredRun, step: Callable[[], None]) -> None:
        """What fails online is done again offline, for this run alone and until its next try."""
        if mirrored in self.dropped:
            return
        self.still_alive()
        name = mirrored.identity["name"]
        try:
            step()
        except RunIsHeld:
            mirrored.abandon()  # until a round in which no run is open
        except Locked:
            print(f"W&B: another process is mirroring '{name}'.")
            self.dropped.add(mirrored)
        except Exception as error:
            traceback.print_exc()
            self.still_alive()
            mirrored.abandon()
            if mirrored.tried_online and not isinstance(error, UserError):
                self._note_failure(mirrored, error)
                self._attempt(mirrored, step)
            else:
                print(f"Warning: '{name}' was not mirrored to W&B: {brief(error)}.")
                self.dropped.add(mirrored)
                self.left_out = True
        if self.client.trouble:
            self._tell_once(self.client.trouble.partition(" (")[0], offline_warning(self.client.trouble))

    def _note_failure(self, mirrored: MirroredRun, error: Exception) -> None:
        mirrored.tried_online = False
        mirrored.backoff.fail()
        self.client.note_failure(error)
        if not self.client.trouble:
            cause, name = brief(error), mirrored.identity["name"]
            warning = f"Warning: '{name}' could not be sent to W&B ({cause}). {run_remedy(error)}."
            self._tell_once(cause.replace(mirrored.ledger.run_id, ""), warning)

    def _tell_once(self, trouble: str, warning: str) -> None:
        if trouble not in self.told:
            self.told.add(trouble)
            print(warning)

    def _report(self, busy: int) -> bool:
        command = f"`mibci sync {shlex.quote(str(self.store.root))}`"
        places = [run.place for run in (*self.experiments, *self.tables) if run.place is not None]
        if online := [place for place in places if place]:
            where = online[0] if len(online) == 1 else online[0].rpartition("/runs/")[0]
            print(f"W&B: updated {len(online)} run(s): {where}")
        if offline := places.count(""):
            print(
                f"W&B: wrote {offline} offline run(s) to {mirror_folder(self.store)}. {command} uploads them."
            )
        if busy:
            print(
                f"W&B: {busy} experiment(s) are still queued or running. Run {command} when they have ended."
            )
        failed = self.left_out or any(run.is_behind for run in (*self.experiments, *self.tables))
        if not (places or busy or failed):
            print("W&B: nothing new to mirror.")
        return not failed


def _still_alive() -> None:
    """Whatever the client waits for, this process ends if it is not called again in time."""
    patience = _STUCK_SECONDS
    for limit in ("WANDB_INIT_TIMEOUT", "WANDB_FINISH_TIMEOUT"):
        with suppress(ValueError):
            patience += float(os.environ.get(limit, 0))
    faulthandler.dump_traceback_later(patience, exit=True)


def check_login() -> int:
    _still_alive()
    (client := Client(offline=False)).connect()
    client.stop()
    print(client.trouble)
    return 0


def main() -> int:
    request, closed = json.loads(sys.stdin.readline()), threading.Event()
    kind = request["logger"]["kind"]

    def watch_input() -> None:
        os.read(0, 1)  # not through sys.stdin, whose lock would stall the interpreter's exit
        closed.set()

    threading.Thread(target=watch_input, daemon=True).start()
    _still_alive()
    try:
        mirror = (Mirror if kind == "wandb" else Boards)(request, _still_alive)
        while not closed.is_set():
            mirror.follow()
            _still_alive()
            closed.wait(_PAUSE_SECONDS)
        return 0 if mirror.finish() else BEHIND
    except UserError as error:
        print(f"Warning: {SERVICES[kind]} was not brought up to date. {error}")
        return BEHIND


if __name__ == "__main__":
    sys.exit(check_login() if sys.argv[1:] == ["login"] else main())
