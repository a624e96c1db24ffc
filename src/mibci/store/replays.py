"""What a table's replay of a unit measured. It is kept, so that the table outlives the recordings."""

from pathlib import Path
from typing import Any

from mibci.atomic import write_json
from mibci.hashing import key_of
from mibci.store.soundness import FORMAT, sound_records
from mibci.store.units import StoredUnit

Measures = dict[str, dict[str, float | None]]  # by subject and name
_REVISION = 1  # of the measures' definitions
_SHAPE = {"subjects": dict, "notes": [str]}


def _path(unit: StoredUnit, how: Any) -> Path:
    return unit.folder.parents[1] / "replays" / f"{key_of(_REVISION, unit.key, how)}.json"


def stored_replay(unit: StoredUnit, how: Any) -> dict[str, Any] | None:
    """`how` is the table's `replay`, as JSON."""
    path = _path(unit, how)
    return sound_records([path] * path.exists(), _SHAPE, "The replay counts as missing.").get(path)


def store_replay(unit: StoredUnit, how: Any, subjects: Measures, notes: list[str]) -> None:
    record = {"format": FORMAT, "unit": unit.key, "replay": how, "subjects": subjects, "notes": notes}
    write_json(_path(unit, how), record)
