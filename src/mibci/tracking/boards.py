"""TensorBoard's event files: a folder per experiment, and in it one per unit."""

import json
import re
import shlex
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mibci.atomic import Locked, locked, remove, write_json
from mibci.plain_text import Row
from mibci.results.description import shown
from mibci.results.scores import in_reading_order
from mibci.settings import flatten
from mibci.store.soundness import FORMAT, Damaged, read_record
from mibci.tracking import content
from mibci.tracking.following import Activity, FollowedExperiment, Request

_MEAN = "mean"  # beside the units' folders: above them, HParams would list every unit's measures as columns
_WRITTEN = {"epochs": {"*": int}, "ended": [str], "outcome": str}


class Board:
    """An experiment's folder. Event files only grow, so `written.json` tells what they hold.

    One per unit, such as subject_3: Its curves by epoch, written while it trains.
    mean: The mean curves, once every unit is stored; the summary's numbers as `scores/*`, at the step that
        counts the stored units; the settings under HParams; and the tables under Text.
    """

    def __init__(self, experiment: FollowedExperiment, name: str | None) -> None:
        self.experiment, self.identity = experiment, content.identity(experiment.record)
        root, key = experiment.store.root / "tensorboard", experiment.record["key"][:8]
        name = re.sub(r"[^\w=,.+()\[\] -]", "_", name or self.identity["name"]).lstrip(".")
        named = root / f"{name.encode()[:200].decode(errors='ignore')} {key}"
        self.folder = next(root.glob(f"* {key}"), named)
        self.lock = root / ".locks" / key
        self.held: ExitStack | None = None
        self.writers: dict[str, Any] = {}
        self.has_news = False

    def _open(self) -> None:
        if self.held:
            return
        (held := ExitStack()).enter_context(locked(self.lock, wait=False))
        self.held, path = held, self.folder / "written.json"
        self.written: dict[str, Any] = {"format": FORMAT, "epochs": {}, "ended": [], "outcome": ""}
        try:
            self.written = read_record(path, shape=_WRITTEN) if path.exists() else self.written
        except Damaged as damage:
            print(f"Warning: {damage} Its event files are written anew.")
            for events in self.folder.glob("*/events.out.tfevents.*"):
                remove(events)

    def update(self, training: Collection[str]) -> None:
        experiment = self.experiment
        if not (keys := [key for key in experiment.keys if key in training or key in experiment.units]):
            return
        self._open()
        for key in (key for key in keys if key not in self.written["ended"]):
            label = experiment.labels[key]
            self._add_curve(label, experiment.epochs_after(key, self.written["epochs"].get(label, 0)))
            if key in experiment.units:
                self.written["ended"].append(key)
                if writer := self.writers.pop(label, None):
                    writer.close()

    def finish(self) -> None:
        experiment = self.experiment
        failures = experiment.failures()
        if not (experiment.units or failures or experiment.audit):
            return
        self._open()
        self.update(())
        if self.written["outcome"] != (outcome := experiment.outcome(failures)):
            if experiment.complete:  # no sooner, as a point cannot be taken back
                self._add_curve(_MEAN, experiment.mean_curve()[self.written["epochs"].get(_MEAN, 0) :])
            self._add_outcome(failures)
            self.written["outcome"] = outcome
            self._save()
        experiment.curves = {}

    def close(self) -> None:
        while self.writers:
            self.writers.popitem()[1].close()
        if self.held:
            self.held.close()
        self.held = None

    def _add_curve(self, label: str, points: Sequence[Row]) -> None:
        for point in points:
            epoch = self.written["epochs"][label] = point["epoch"]
            self._add(label, epoch, _scalars({name: point[name] for name in point if name != "epoch"}))
        if points:
            self._save()

    def _add_outcome(self, failures: Mapping[str, str]) -> None:
        """At the step that counts the stored units, so that a resumed experiment's comes later."""
        from tensorboard.plugins.hparams.summary_v2 import hparams_pb
        from tensorboard.plugins.text.summary_v2 import text_pb

        experiment, step = self.experiment, len(self.experiment.units)
        summary = experiment.summary(experiment.end_state(failures), failures)
        tables = content.tables(in_reading_order(experiment.units.values()))
        tables["units"] = content.unit_rows(experiment.record["units"], experiment.units, failures)
        if experiment.audit:
            summary |= content.audit_summary(experiment.audit)
            tables |= content.audit_tables(experiment.audit)
        numbers = {name: value for name, value in summary.items() if not isinstance(value, str)}
        self._add(_MEAN, step, _scalars({f"scores/{name}": value for name, value in numbers.items()}))
        settings = flatten(self.identity["config"]) | {"tags": self.identity["tags"]}
        plain = {k: v if isinstance(v, int | float | str) else shown(v) for k, v in settings.items()}
        self._add(_MEAN, step, hparams_pb(plain, trial_id=self.folder.name))
        for name, values in (("settings", plain), ("summary", summary)):
            tables[name] = [{"name": key, "value": value} for key, value in values.items()]
        for name, rows in tables.items():
            if columns := list(dict.fromkeys(column for row in rows for column in row)):
                cells: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
                self._add(_MEAN, step, text_pb(name, [list(map(_cell, line)) for line in cells]))

    def _add(self, label: str, step: int, summary: Any) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        if label not in self.writers:
            self.writers[label] = EventFileWriter(str(self.folder / label))
        self.writers[label].add_event(Event(wall_time=time.time(), step=step, summary=summary))
        self.has_news = True

    def _save(self) -> None:
        for writer in self.writers.values():
            writer.flush()
        write_json(self.folder / "written.json", self.written)


def _scalars(values: Mapping[str, float]) -> Any:
    from tensorboard.compat.proto.summary_pb2 import Summary

    return Summary(value=[Summary.Value(tag=name, simple_value=value) for name, value in values.items()])


def _cell(value: Any) -> str:
    """TensorBoard reads a cell as Markdown, in which a code span keeps text as it is."""
    if not isinstance(value, str):
        return "" if value is None else json.dumps(round(value, 6) if isinstance(value, float) else value)
    fence = "`" * (value.count("`") + 1)
    return value and f"{fence} {' '.join(value.splitlines())} {fence}"


class Boards(Request):
    def __init__(self, request: dict[str, Any], still_alive: Callable[[], None]) -> None:
        super().__init__(request, still_alive)
        self.boards: list[Board] = []
        self.followed: list[Board] = []
        for path in map(Path, request["experiments"]):
            with self.leaving_out():
                if found := self.read(path):
                    experiment = FollowedExperiment(self.store, *found, still_alive)
                    self.boards.append(Board(experiment, self.logger_of(path)["name"]))
                    self.followed += self.boards[-1:] * (str(path) in request["followed"])
        self.command = f"`tensorboard --logdir {shlex.quote(str(self.store.root / 'tensorboard'))}`"
        if self.followed:
            print(f"TensorBoard: watch the training with {self.command}")

    def follow(self) -> None:
        activity = Activity.of(self.store, self.since)
        for board in list(self.followed):
            with self._attempting(board):
                board.experiment.look(activity.present.intersection(board.experiment.keys))
                board.update(activity.curves)
                if board.experiment.has_ended(activity):
                    self.followed.remove(board)
                    board.finish()
                    board.close()

    def finish(self) -> bool:
        for board in list(self.boards):
            with self._attempting(board):
                board.experiment.look(board.experiment.keys)
                board.finish()
                board.close()
        if count := sum(board.has_news for board in self.boards):
            print(f"TensorBoard: wrote {count} experiment(s). See {self.command}")
        elif not self.left_out:
            print("TensorBoard: nothing new to write.")
        return not self.left_out

    @contextmanager
    def _attempting(self, board: Board) -> Iterator[None]:
        """One experiment's trouble costs only its own files."""
        self.still_alive()
        try:
            yield
            return
        except Locked:
            print(f"TensorBoard: another process is writing '{board.folder.name}'.")
        except (OSError, Damaged) as error:
            print(f"Warning: '{board.folder.name}' was not written for TensorBoard: {error}")
            self.left_out = True
        self.boards.remove(board)
        self.followed = [other for other in self.followed if other is not board]
