"""Reading a store's files only if they are whole. A check raises `Damaged`, and imports nothing heavy."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from mibci.atomic import FailedChecksum, read_json
from mibci.errors import UserError
from mibci.news import say
from mibci.store import migrate

FORMAT = 1
_FAILS = "it fails its checksum"
_NESTED = (dict, list)


@dataclass(frozen=True)
class Kind:
    """Of record. In a shape, a list gives the shape of each item, and "*" that of each value of a mapping."""

    shape: dict[str, Any]  # what every release has stored, and readers rely on
    upgrade: Callable[[dict[str, Any]], None]


def _present(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), object)


_NAMED = {"name": str}
_SETTINGS = {
    "model": {"name": str, "_target_": str},
    "dataset": _NAMED,
    "protocol": _NAMED,
    "preprocess": {
        "alignment": str,
        **_present("crop sfreq band filter order causal graph_edges bands bank_filter bank_causal"),
        **_present("power_bands power_window power_step alignment_scope standardise window stride"),
    },
    "train": {
        "selection": str,
        **_present("max_epochs validation_fraction validation_split monitor patience second_stage_epochs"),
    },
}
_UNIT = {
    **dict.fromkeys(("key", "method", "split"), str),
    **dict.fromkeys(("fold", "seed", "n_train", "epochs"), int),
    "settings": _SETTINGS,
    "signal": {"channels": [str], "classes": [str], "sfreq": float | int, "n_samples": int}
    | _present("tmin positions recorded_sfreq"),
    "data": {"simulated": bool, "fingerprints": dict, "drawn_from": list | None}
    | _present("train_subjects train_sessions test_sessions notes origin"),
    "train_counts": [int],
    "validation": dict | None,
    "subjects": {"*": {"confusion": [[int]]}},
    "run": _present("device seconds resumed_at finished versions"),
}
_EXPERIMENT = {
    "key": str,
    "settings": _SETTINGS,
    "subjects": [str],
    "seeds": [int],
    "simulated": bool,
    "units": [{"key": str, "subjects": [str], "fold": int, "seed": int}],
}
UNIT, EXPERIMENT = Kind(_UNIT, migrate.unit), Kind(_EXPERIMENT, migrate.experiment)
DECODER = Kind({"simulated": bool, "settings": {"model": dict, "dataset": dict}}, migrate.decoder)


class Damaged(UserError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path} is damaged ({cause}).")
        self.path, self.cause = path, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.cause)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever a parser raises on this file becomes `Damaged`."""
    with _parsing(path):
        if not path.stat().st_size:
            raise Damaged(path, "it is empty")
        yield


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except FailedChecksum:
        raise Damaged(path, _FAILS) from None
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        raise Damaged(path, "it is missing" if missing else error.strerror or str(error)) from error
    except MemoryError:
        raise
    except Exception as error:
        raise Damaged(path, f"it is cut short or garbled: {error}") from error


def read_record(path: Path, newest: int = FORMAT, shape: Any = dict) -> dict[str, Any]:
    """A JSON file, in today's form if `shape` is a `Kind`. One of a later format is refused, not damaged."""
    with reading(path):
        record = read_json(path)
    _require(record, {"format": int}, path)
    if record["format"] > newest:
        raise UserError(
            f"{path} has format {record['format']}, and this mibci reads up to {newest}. Upgrade mibci."
        )
    _require(record, shape.shape if isinstance(shape, Kind) else shape, path)
    if isinstance(shape, Kind):
        with _parsing(path):
            shape.upgrade(record)
    return record


def sound_records(paths: Iterable[Path], shape: Any, outcome: str) -> dict[Path, dict[str, Any]]:
    """The records that can be read. Each other is named on stderr, with the `outcome` of its loss."""
    records = {}
    for path in paths:
        try:
            records[path] = read_record(path, shape=shape)
        except Damaged as damage:
            say(f"{damage} {outcome}")
    return records


def _require(value: Any, shape: Any, path: Path, place: str = "") -> None:
    if not isinstance(value, type(shape) if isinstance(shape, dict | list) else shape):
        raise Damaged(path, f"{place or 'its content'} is of the wrong kind")
    if isinstance(shape, list):
        for item in value:
            _require(item, shape[0], path, place)
    elif isinstance(shape, dict):
        shapes: dict[Any, Any] = dict.fromkeys(value, shape["*"]) if "*" in shape else shape
        for name, inner in shapes.items():
            if name in value and not isinstance(inner, _NESTED) and isinstance(value[name], inner):
                continue  # most are such, and a large store has a million
            within = f"{place}.{name}" if place else name
            if name not in value:
                raise Damaged(path, f"it lacks {within}")
            _require(value[name], inner, path, within)


def check_arrays(path: Path, names: tuple[str, ...] = ()) -> None:
    """An NPZ file is a ZIP archive, whose members carry checksums."""
    with reading(path), zipfile.ZipFile(path) as archive:
        if broken := archive.testzip():
            raise Damaged(path, f"{broken} fails its checksum")
        if absent := [name for name in names if f"{name}.npy" not in archive.namelist()]:
            raise Damaged(path, f"it lacks {absent[0]}")


def check_curve(path: Path, epochs: int) -> None:
    """Without parsing its numbers, of which a store can hold millions."""
    with reading(path):
        header, ended, rows = path.read_bytes().partition(b"\n")
    numeric = not rows.translate(None, b"0123456789.,+-einaf\r\n")
    if not (header.startswith(b"epoch") and ended and numeric and rows.count(b"\n") == epochs):
        raise Damaged(path, f"it does not hold {epochs} whole epochs")


def check_weights(path: Path) -> None:
    """From its header alone: a safetensors file is the header's length, the header, and the arrays."""
    with reading(path), path.open("rb") as file:
        length, size = int.from_bytes(file.read(8), "little"), path.stat().st_size
        if size != (wanted := 8 + length + _array_bytes(file.read(min(length, size)))):
            raise Damaged(path, f"it has {size:,} of {wanted:,} bytes")


@lru_cache(maxsize=64)  # the units of a run have one header
def _array_bytes(header: bytes) -> int:
    entries = (entry for name, entry in json.loads(header).items() if name != "__metadata__")
    return max((entry["data_offsets"][1] for entry in entries), default=0)


def check_sum(path: Path, record: Mapping[str, Any]) -> bool:
    """False if the record has no checksum of this file."""
    if path.name not in record["checksums"]:
        return False
    with reading(path):
        if _checksum(path) != record["checksums"][path.name]:
            raise Damaged(path, _FAILS)
    return True


def check_sums(paths: Iterable[Path], record: Mapping[str, Any]) -> None:
    """Of those files that are there."""
    for path in filter(Path.exists, paths):
        check_sum(path, record)


def checksums(folder: Path) -> dict[str, int]:
    """Of all that the folder holds, for the record that is written last."""
    return {path.name: _checksum(path) for path in sorted(folder.iterdir())}


def _checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            # Version control changes the line ends of text.
            total = zlib.crc32(block.replace(b"\r", b"") if path.suffix == ".csv" else block, total)
    return total
