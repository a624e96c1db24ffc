"""What started a run: the command or script, and the user's code as it was then. Both are kept as text."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mibci.atomic import write_json
from mibci.hashing import key_of
from mibci.store.redaction import without_secrets
from mibci.store.soundness import FORMAT, sound_records
from mibci.store.units import Store

_SHAPE = {"time": str, "command": [str], "experiments": [str], "code": {"*": str}}


def note_call(
    store: Store, experiments: Sequence[str], command: Sequence[str], code: Callable[[], dict[str, str]]
) -> None:
    """Only the first call that asks for these experiments is kept."""
    if not (path := store.root / "calls" / f"{key_of(sorted(experiments))}.json").exists():
        _write(path, experiments, command, code())


def note_table(store: Store, name: str, command: Sequence[str], code: dict[str, str]) -> None:
    """The last call is kept, as the table's files are its own. It names no experiment."""
    _write(store.root / "calls" / f"{key_of('table', name)}.json", [], command, code)


def _write(path: Path, experiments: Sequence[str], command: Sequence[str], code: dict[str, str]) -> None:
    record = {
        "format": FORMAT,
        "time": datetime.now(UTC).isoformat(),
        "command": list(map(without_secrets, command)),
        "experiments": experiments,
        "code": {name: without_secrets(text, python=name.endswith(".py")) for name, text in code.items()},
    }
    with suppress(OSError):  # a finished store may be read-only
        write_json(path, record)


def stored_calls(store: Store) -> list[dict[str, Any]]:
    """The oldest first."""
    paths = store.root.glob("calls/[!.]*.json")
    records = sound_records(sorted(paths), _SHAPE, "Delete it, and its command writes it anew.")
    return sorted(records.values(), key=lambda record: record["time"])
