"""Brings one W&B run up to date with the store."""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from mibci.atomic import locked
from mibci.hashing import key_of
from mibci.plain_text import Row
from mibci.results.scores import in_reading_order
from mibci.store.audits import FIGURE, Findings
from mibci.store.soundness import Damaged
from mibci.store.status import LIVE_CURVE, read_live_curve
from mibci.store.units import Store, StoredUnit
from mibci.tracking import content
from mibci.tracking.client import Backoff, Client, confusion_chart, curve_chart, image, table
from mibci.tracking.ledger import Ledger

_LOST_SECONDS = 600  # a unit that is this far behind another's last sign of life has been stopped
_TABLE_PAUSE_SECONDS = 600  # W&B keeps every version of a table


@dataclass(frozen=True)
class Activity:
    """What the units of a store are doing, as far as their files show it. This holds for other nodes' too."""

    present: set[str]  # the keys that have a folder in units/
    curves: dict[str, float]  # when each unit in training last wrote its curve
    failed: set[str]

    @classmethod
    def of(cls, store: Store, since: float) -> Self:
        """Files older than `since` are what an earlier command left."""
        curves, failed = {}, set()
        for key in _names(store.root / "work"):
            if _changed(store.work_folder(key) / "failure.json") >= since:
                failed.add(key)
            elif (changed := _changed(store.work_folder(key) / LIVE_CURVE)) >= since:
                curves[key] = changed
        return cls(set(_names(store.root / "units")), curves, failed)


def _names(folder: Path) -> list[str]:
    with suppress(FileNotFoundError):
        return [path.name for path in folder.iterdir()]
    return []


def _changed(path: Path) -> float:
    with suppress(OSError):
        return path.stat().st_mtime
    return 0.0


@dataclass
class Follower:
    """The live curve of an experiment: one unit in training after another, end to end on one axis."""

    step: int = 0  # points sent, of all units
    shown: dict[str, int] = field(default_factory=dict)  # epochs sent, by unit key
    followed: str | None = None

    def advance(
        self, store: Store, keys: list[str], training: Mapping[str, float], final: Callable[[str], list[Row]]
    ) -> list[Row]:
        """The new points. `training` tells when each unfinished unit last wrote; `final`, a stored curve."""
        points = []
        if (key := self.followed) and key not in training:
            points += self._points(key, keys, final(key)[self.shown.get(key, 0) :])
        latest = max(training.values(), default=0.0)
        alive = [key for key in keys if key in training and latest - training[key] < _LOST_SECONDS]
        if self.followed not in alive:
            self.followed = max(alive, key=training.__getitem__, default=None)
        if key := self.followed:
            points += self._points(key, keys, read_live_curve(store.work_folder(key), self.shown.get(key, 0)))
        return points

    def _points(self, key: str, keys: list[str], rows: list[Row]) -> list[Row]:
        points = [
            {"live/step": step, "live/unit": keys.index(key) + 1}
            | {
                f"live/{name}": row[name]
                for name in ("epoch", "stage", *content.measures(row))
                if name in row
            }
            for step, row in enumerate(rows, start=self.step + 1)
        ]
        self.step += len(rows)
        self.shown[key] = self.shown.get(key, 0) + len(rows)
        return points


@dataclass(frozen=True)
class Route:
    """From where to where."""

    store: Store
    client: Client
    logger: dict[str, Any]


class MirroredRun:
    """A run that is opened only if it has news. The ledger has its outcome once it has been finished."""

    def __init__(self, route: Route, key: str, identity: dict[str, Any]) -> None:
        self.store, self.client, self.logger = route.store, route.client, route.logger
        self.key, self.identity = key, identity
        self.ledger = Ledger.open(self.store, key, self.logger)
        self.run: Any = None
        self.held = ExitStack()
        self.backoff = Backoff()  # after a failure of its own
        self.tried_online = False  # when it was last opened
        self.is_behind = False  # it has ended, and the server lacks it against the user's wish
        self.place: str | None = None  # where it was last finished: its URL, or "" if offline

    @property
    def offline(self) -> bool:
        return self.run.offline if self.run else self.client.offline or not self.backoff.due

    def sent(self, offline: bool) -> dict[str, Any]:
        return self.ledger.sent.get(self.ledger.address(offline), {})

    def open_for(self, news: Callable[[dict[str, Any]], bool]) -> bool:
        """Asked before connecting too, so that a rerun with nothing new needs no network."""
        if not news(self.sent(self.client.wants_offline)):
            return False
        self.client.connect()
        self.is_behind = not self.client.wants_offline
        if not news(self.sent(self.offline)):
            return False
        self.open()
        return True

    def open(self) -> None:
        self.held.enter_context(locked(self.ledger.path.with_suffix(".lock"), wait=False))
        self.ledger = Ledger.open(self.store, self.key, self.logger)  # another mirror may have added to it
        self.tried_online = not self.offline
        self.run = self.client.start(self.store, self.ledger, not self.tried_online, **self.identity)

    def note(self, sent: dict[str, Any], offline: bool) -> None:
        self.ledger.sent[self.ledger.address(offline)] = sent
        self.ledger.save()

    def close(self, sent: dict[str, Any], exit_code: int) -> None:
        with self.held:
            run, self.run = self.run, None
            offline, url = run.offline, "" if run.offline else run.url
            self.client.finish(run, exit_code)
            self.note(sent, offline)
        self.place, self.is_behind = url, offline and not self.client.wants_offline
        if not offline:
            self.client.note_success()

    def abandon(self) -> None:
        with self.held, suppress(Exception):
            run, self.run = self.run, None
            if run:
                self.client.finish(run, 1)


class TablesRun(MirroredRun):
    def __init__(self, route: Route, record: dict[str, Any]) -> None:
        super().__init__(route, key_of(record["name"]), {"name": record["name"], "job_type": "tables"})
        self.tables = record["tables"]

    def finish(self) -> None:
        sent = {"tables": key_of(self.tables)}
        if not self.open_for(lambda before: before != sent):
            return
        keys = [re.sub(r"[^A-Za-z0-9]+", "_", title).strip("_")[:60] or "table" for title in self.tables]
        for number, (key, rows) in enumerate(zip(keys, self.tables.values(), strict=True), start=1):
            self.run.log({f"{key}_{number}" if keys.count(key) > 1 else key: table(rows)})
        self.close(sent, 0)


class ExperimentRun(MirroredRun):
    def __init__(
        self, route: Route, record: dict[str, Any], audit: Findings | None, on_unit: Callable[[], None]
    ) -> None:
        super().__init__(route, key_of(record["key"]), content.identity(record))
        self.record, self.audit, self.on_unit = record, audit, on_unit
        self.keys: list[str] = [unit["key"] for unit in record["units"]]
        self.units: dict[str, StoredUnit] = {}
        self.curves: dict[str, content.Curve] = {}  # of the stored units, while the run is open
        self.without_curve: set[str] = set()

    @property
    def complete(self) -> bool:
        return len(self.units) == len(self.keys)

    def look(self, keys: Iterable[str]) -> None:
        """Read those of these units that are newly stored."""
        for key in keys:
            if key not in self.units and self.store.has(key):
                self.on_unit()
                self.units[key] = content.as_shown(self.store.unit(key), self.record)

    def open(self) -> None:
        super().open()
        for axis, curves in (("epoch", "mean/*"), ("live/step", "live/*")):
            self.run.define_metric(axis, hidden=True)
            self.run.define_metric(curves, step_metric=axis, summary="none")
        # A resumed run brings its summary, which tells what arrived even if the ledger never learnt it.
        before, arrived = self.sent(self.run.offline), self.run.summary
        self.epochs_sent = max(before.get("epochs", 0), int(arrived.get("epoch", 0)))
        step = max(before.get("step", 0), int(arrived.get("live/step", 0)))
        self.follower = Follower(step, dict(before.get("shown", {})))
        self.summarised, self.tabled, self.tables_due = -1, 0, 0.0
        # Without an outcome, so that a run which is never finished has news for the next mirror.
        self.note(self._progress(), self.run.offline)

    def update(self, activity: Activity) -> None:
        """Send what has happened, and leave the run open."""
        if self.run is None:
            self.open()
        self._follow(
            {k: activity.curves[k] for k in self.keys if k in activity.curves and k not in self.units}
        )
        if self.summarised != len(self.units):
            self._summarise("running", {})
        if not self.run.offline and self.tabled != len(self.units) and time.monotonic() >= self.tables_due:
            self._send_tables({}, {})

    def finish(self, failures: Mapping[str, str]) -> None:
        """Anything short of a complete experiment is marked as failed."""
        self.look(self.keys)
        failures = {key: reason for key, reason in failures.items() if key not in self.units}
        state = "finished" if self.complete else "failed" if failures else "incomplete"
        state = state if self.keys else "audited"
        outcome = key_of(state, sorted(self.units), failures, *([vars(self.audit)] if self.audit else []))
        if self.run is None and not self.open_for(lambda before: before.get("outcome") != outcome):
            return
        self._follow({})
        if self.complete:  # no sooner, as a point cannot be taken back
            for row in self._mean_curve()[self.epochs_sent :]:
                self.epochs_sent = row.pop("epoch")
                self.run.log({"epoch": self.epochs_sent} | {f"mean/{name}": row[name] for name in row})
        curves = content.curve_rows(self.record["units"], self._curves())
        self._send_tables(failures, {"curves": curves})
        self._summarise(state, failures)
        if self.audit:
            self._send_audit(self.audit)
        self.curves = {}
        self.close(self._progress() | {"outcome": outcome}, int(not self.complete))

    def _follow(self, training: Mapping[str, float]) -> None:
        for point in self.follower.advance(self.store, self.keys, training, self._final_live_curve):
            self.run.log(content.shown_point(point, self.record))

    def _final_live_curve(self, key: str) -> list[Row]:
        """A vote stores its voters' mean, which does not continue their own curves."""
        return self._stored_curve(key) if key in self.units and "voters" not in self.units[key].record else []

    def _progress(self) -> dict[str, Any]:
        shown = {key: epochs for key, epochs in self.follower.shown.items() if key not in self.units}
        return {"epochs": self.epochs_sent, "step": self.follower.step, "shown": shown}

    def _stored_curve(self, key: str) -> list[Row]:
        try:
            return [content.shown_point(row, self.record) for row in self.units[key].curve()]
        except Damaged as damage:
            if key not in self.without_curve:
                self.without_curve.add(key)
                print(f"Warning: {damage} W&B gets the unit's scores, and curves without it.")
            return []

    def _curves(self) -> dict[str, content.Curve]:
        for key in self.units.keys() - self.curves.keys():
            self.on_unit()
            self.curves[key] = content.as_curve(self._stored_curve(key))
        return {key: self.curves[key] for key in self.keys if key in self.curves}

    def _mean_curve(self) -> list[Row]:
        return content.mean_curve(list(self._curves().values()))

    def _send_tables(self, failures: Mapping[str, str], more: dict[str, list[Row]]) -> None:
        units = in_reading_order(self.units.values())
        tables = content.tables(units) | {
            "units": content.unit_rows(self.record["units"], self.units, failures)
        }
        shown = {name: table(rows) for name, rows in (tables | more).items() if rows}
        if counts := content.confusion(units):
            shown["confusion"] = confusion_chart(counts)
        if points := content.chart_rows(self._mean_curve()):
            averaged = len(units) - len(self.without_curve)
            shown["mean_so_far"] = curve_chart(points, f"Mean of {averaged} of {len(self.keys)} units")
        if shown:
            self.run.log(shown)
        self.tabled, self.tables_due = len(units), time.monotonic() + _TABLE_PAUSE_SECONDS

    def _send_audit(self, audit: Findings) -> None:
        shown = {name: table(rows) for name, rows in content.audit_tables(audit).items() if rows}
        try:
            shown["audit_figure"] = image(audit.folder(self.store) / FIGURE)
        except Damaged as damage:
            print(f"Warning: {damage} W&B gets the audit without it.")
        self.run.log(shown)
        self.run.summary.update(content.audit_summary(audit))

    def _summarise(self, state: str, failures: Mapping[str, str]) -> None:
        counts = {"state": state, "units_stored": len(self.units), "units_planned": len(self.keys)}
        counts |= {
            "units_failed": len(failures),
            "failure": "\n".join(dict.fromkeys(failures.values()))[:2000],
        }
        self.run.summary.update(content.summary(list(self.units.values())) | counts)
        self.summarised = len(self.units)
