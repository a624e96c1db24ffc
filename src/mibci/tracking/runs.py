"""Brings one W&B run up to date with the store."""

import re
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from mibci.atomic import locked
from mibci.hashing import key_of
from mibci.plain_text import Row
from mibci.results.scores import in_reading_order
from mibci.store.audits import FIGURE, Findings
from mibci.store.soundness import Damaged
from mibci.store.units import Store
from mibci.tracking import content
from mibci.tracking.client import Backoff, Client, confusion_chart, curve_chart, image, table
from mibci.tracking.following import Activity, FollowedExperiment
from mibci.tracking.ledger import Ledger

_MOST_LIVE_UNITS = 50  # each has its own charts, and an experiment may have hundreds
_TABLE_PAUSE_SECONDS = 600  # W&B keeps every version of a table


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
        self.run = self.client.start(self.store, self.ledger, not self.tried_online, **self.described())

    def described(self) -> dict[str, Any]:
        """The identity, with what the user and an agent have said of the run."""
        labels, described = self.ledger.labels, dict(self.identity)
        described["name"] = labels.get("name") or described["name"]
        described["tags"] = [*dict.fromkeys([*described.get("tags", []), *labels.get("tags", [])])]
        described["group"] = self.ledger.group or described.get("group")
        if agent := self.ledger.agent:
            # The server reads the sweep's parameters from the config, and `model` may be one of them.
            described["config"] = agent["parameters"] | {"mibci": described["config"]}
        return described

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


class ExperimentRun(MirroredRun, FollowedExperiment):
    def __init__(
        self, route: Route, record: dict[str, Any], audit: Findings | None, on_unit: Callable[[], None]
    ) -> None:
        MirroredRun.__init__(self, route, key_of(record["key"]), content.identity(record))
        FollowedExperiment.__init__(self, route.store, record, audit, on_unit)

    def open(self) -> None:
        super().open()
        self._define_curves("mean/*", "epoch")
        # A resumed run brings its summary, which tells what arrived even if the ledger never learnt it.
        before, arrived = self.sent(self.run.offline), self.run.summary
        self.epochs_sent = max(before.get("epochs", 0), int(arrived.get("epoch", 0)))
        live = {
            key: max(before.get("live", {}).get(key, 0), int(arrived.get(f"live/{label}/epoch", 0)))
            for key, label in self.labels.items()
        }
        self.live = {key: epochs for key, epochs in live.items() if epochs}  # points sent, by unit
        self.defined: set[str] = set()  # the units whose axis this opening of the run knows
        self.unended = set(self.live)  # those of which the store may have more
        self.summarised, self.tabled, self.tables_due = -1, 0, 0.0
        # Without an outcome, so that a run which is never finished has news for the next mirror.
        self.note(self._progress(), self.run.offline)

    def _define_curves(self, curves: str, axis: str) -> None:
        self.run.define_metric(axis, hidden=True)
        self.run.define_metric(curves, step_metric=axis, summary="none")

    def update(self, activity: Activity) -> None:
        """Send what has happened, and leave the run open."""
        if self.run is None:
            self.open()
        self._follow(activity.curves)
        if self.summarised != len(self.units):
            self._summarise("running", {})
        if not self.run.offline and self.tabled != len(self.units) and time.monotonic() >= self.tables_due:
            self._send_tables({}, {})

    def finish(self, failures: Mapping[str, str]) -> None:
        """Anything short of a complete experiment is marked as failed."""
        self.look(self.keys)
        failures = {key: reason for key, reason in failures.items() if key not in self.units}
        outcome = self.outcome(failures)
        if self.ledger.labels:
            outcome = key_of(outcome, self.ledger.labels)
        if self.run is None and not self.open_for(lambda before: before.get("outcome") != outcome):
            return
        self._follow(())
        if self.complete:  # no sooner, as a point cannot be taken back
            for row in self.mean_curve()[self.epochs_sent :]:
                self.epochs_sent = row.pop("epoch")
                self.run.log({"epoch": self.epochs_sent} | {f"mean/{name}": row[name] for name in row})
        curves = content.curve_rows(self.record["units"], self.stored_curves())
        self._send_tables(failures, {"curves": curves})
        self._summarise(self.end_state(failures), failures)
        if self.audit:
            self._send_audit(self.audit)
        self.curves = {}
        self.close(self._progress() | {"outcome": outcome}, int(not self.complete))

    def _follow(self, training: Collection[str]) -> None:
        """Each unit has its own curves on its own axis, so that no line joins two of them."""
        for key, label in self.labels.items():
            if key in training and key not in self.units and len(self.live) < _MOST_LIVE_UNITS:
                self.live.setdefault(key, 0)
                self.unended.add(key)
            if key not in self.unended:
                continue
            for point in self.epochs_after(key, self.live[key]):
                if key not in self.defined:
                    self.defined.add(key)
                    self._define_curves(f"live/{label}/*", f"live/{label}/epoch")
                self.run.log({f"live/{label}/{name}": value for name, value in point.items()})
                self.live[key] += 1
            if key in self.units:
                self.unended.remove(key)

    def _progress(self) -> dict[str, Any]:
        return {"epochs": self.epochs_sent, "live": dict(self.live)}

    def _send_tables(self, failures: Mapping[str, str], more: dict[str, list[Row]]) -> None:
        units = in_reading_order(self.units.values())
        tables = content.tables(units) | {
            "units": content.unit_rows(self.record["units"], self.units, failures)
        }
        shown = {name: table(rows) for name, rows in (tables | more).items() if rows}
        if counts := content.confusion(units):
            shown["confusion"] = confusion_chart(counts)
        if points := content.chart_rows(self.mean_curve()):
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
        summary = self.summary(state, failures)
        of_sweep = [name for name in summary if name.startswith("validation_") and self.ledger.agent]
        if (scores := {name: summary.pop(name) for name in of_sweep}) and self.complete:
            self.run.log(scores)  # a mean of some units could win the sweep
            summary |= scores
        self.run.summary.update(summary)
        self.summarised = len(self.units)
