"""Stable keys for settings and arrays."""

import hashlib
import json
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

_SMALL_BYTES = 1e6


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    # Without NumPy loaded there are no arrays, and `--help` need not load it.
    if (np := sys.modules.get("numpy")) and isinstance(value, np.ndarray):
        if value.dtype.kind == "U":
            return value.tolist()
        return [value.dtype.str, value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    if isinstance(value, float) and value.is_integer():
        return int(value)  # tmax=4 and tmax=4.0 are one setting
    return str(value) if isinstance(value, Path) else value


def key_of(*parts: Any) -> str:
    """20 hexadecimal digits for any nesting of JSON values and arrays."""
    return hashlib.sha256(json.dumps(_canonical(parts), sort_keys=True).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_state(path: Path) -> tuple[int, ...]:
    """Changes with the content. Size and time alone would not: a copy or a rename can keep both."""
    if not path.exists():
        return ()
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def remembered_digest(path: Path) -> str:
    """A process hashes a large file once, unless it is written to."""
    if path.stat().st_size < _SMALL_BYTES:
        return file_digest(path)
    return _digest_as_of(path, file_state(path))


@lru_cache(maxsize=100_000)
def _digest_as_of(path: Path, state: tuple[int, ...]) -> str:
    return file_digest(path)
