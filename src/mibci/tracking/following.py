"""Reads experiments from the store while they are trained, for any dashboard."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.plain_text import Row
from mibci.store.audits import Findings
from mibci.store.soundness import EXPERIMENT, Damaged, read_record
from mibci.store.status import LIVE_CURVE, read_live_curve
from mibci.store.units import Store, StoredUnit
from mibci.tracking import content
from mibci.tracking.naming import unit_labels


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


class Request:
    """What a mirror's process is asked for: see `MirrorProcess`."""

    def __init__(self, request: dict[str, Any], still_alive: Callable[[], None]) -> None:
        self.request, self.still_alive = request, still_alive
        self.store, self.since = Store(Path(request["store"])), request["since"]
        self.left_out = False

    def read(self, path: Path) -> tuple[dict[str, Any], Findings | None] | None:
        """An experiment's record and audit. None if there is nothing to show."""
        audit = content.audit_of(self.store, path.stem)
        if path.parent.name == "searches":
            record = content.searched_experiment(self.store, path)
        elif path.exists():
            record = read_record(path, shape=EXPERIMENT)
        elif audit:
            record = content.untrained_experiment(audit)
        else:  # all that there is of it is a damaged audit, which has been named
            record, self.left_out = None, True
        return ({"sweep": self.request.get("sweep")} | record, audit) if record else None

    def logger_of(self, path: Path) -> dict[str, Any]:
        """With the name and tags of this experiment alone."""
        return self.request["logger"] | self.request.get("labels", {}).get(path.stem, {})

    @contextmanager
    def leaving_out(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            remedy = " The command that wrote it writes it anew." * isinstance(error, Damaged)
            print(f"Warning: {error} It is not mirrored.{remedy}")
            self.left_out = True


class FollowedExperiment:
    def __init__(
        self, store: Store, record: dict[str, Any], audit: Findings | None, on_unit: Callable[[], None]
    ) -> None:
        self.store, self.record, self.audit, self.on_unit = store, record, audit, on_unit
        self.labels = unit_labels(record["units"])
        self.keys = list(self.labels)
        self.units: dict[str, StoredUnit] = {}
        self.curves: dict[str, content.Curve] = {}  # of the stored units, until the experiment has ended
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

    def has_ended(self, activity: Activity) -> bool:
        return all(key in self.units or key in activity.failed for key in self.keys)

    def failures(self) -> dict[str, str]:
        found = {key: self.store.failure(key) for key in self.keys}
        return {key: failure["reason"] for key, failure in found.items() if failure}

    def end_state(self, failures: Mapping[str, str]) -> str:
        if not self.keys:
            return "audited"
        return "finished" if self.complete else "failed" if failures else "incomplete"

    def outcome(self, failures: Mapping[str, str]) -> str:
        """A hash that changes when an ended experiment has news. Ledgers of every release hold it."""
        audited = [vars(self.audit)] if self.audit else []
        return key_of(self.end_state(failures), sorted(self.units), failures, *audited)

    def summary(self, state: str, failures: Mapping[str, str]) -> Row:
        return content.summary(list(self.units.values())) | {
            "state": state,
            "units_stored": len(self.units),
            "units_planned": len(self.keys),
            "units_failed": len(failures),
            "failure": "\n".join(dict.fromkeys(failures.values()))[:2000],
        }

    def epochs_after(self, key: str, shown: int) -> list[Row]:
        """Of one unit, in training or stored, numbered on through all its stages and voters."""
        if key not in self.units:
            rows = read_live_curve(self.store.work_folder(key), shown)
        elif shown and "voters" in self.units[key].record:
            rows = []  # a vote stores its voters' mean, which does not continue their own curves
        else:
            rows = self._stored_curve(key)[shown:]
        return [content.point(row, epoch, self.record) for epoch, row in enumerate(rows, start=shown + 1)]

    def _stored_curve(self, key: str) -> list[Row]:
        try:
            return [content.shown_point(row, self.record) for row in self.units[key].curve()]
        except Damaged as damage:
            if key not in self.without_curve:
                self.without_curve.add(key)
                print(f"Warning: {damage} The unit's scores are mirrored, and curves without it.")
            return []

    def stored_curves(self) -> dict[str, content.Curve]:
        for key in self.units.keys() - self.curves.keys():
            self.on_unit()
            self.curves[key] = content.as_curve(self._stored_curve(key))
        return {key: self.curves[key] for key in self.keys if key in self.curves}

    def mean_curve(self) -> list[Row]:
        return content.mean_curve(list(self.stored_curves().values()))
