"""The live curve of an experiment: one unit in training after another, end to end on one axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mibci.plain_text import Row
from mibci.store.live_curve import read_live_curve
from mibci.store.units import Store
from mibci.tracking.curves import measures

_LOST_SECONDS = 600  # a unit that is this far behind another's last sign of life has been stopped


@dataclass
class Follower:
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
            | {f"live/{name}": row[name] for name in ("epoch", "stage", *measures(row)) if name in row}
            for step, row in enumerate(rows, start=self.step + 1)
        ]
        self.step += len(rows)
        self.shown[key] = self.shown.get(key, 0) + len(rows)
        return points
