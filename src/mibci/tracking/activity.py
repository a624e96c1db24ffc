"""What the units of a store are doing, as far as their files show it. This holds for other nodes' too."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mibci.store.live_curve import LIVE_CURVE
from mibci.store.units import Store


@dataclass(frozen=True)
class Activity:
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
