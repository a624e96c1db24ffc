"""Stable keys for settings and arrays."""

import hashlib
import json
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, np.ndarray):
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


def outside_code(target: str) -> str | None:
    """A digest of the file that holds a user's own class, so that editing it is noticed. Imports nothing."""
    parts = target.split(".")[:-1]
    if not parts or parts[0] == "mibci":
        return None
    search, origin = None, None
    for part in parts:
        spec = PathFinder.find_spec(part, search)
        if spec is None:
            return _installed_code(".".join(parts))
        search, origin = list(spec.submodule_search_locations or []), spec.origin
    return file_digest(Path(origin)) if origin else None


def _installed_code(module: str) -> str | None:
    """For packages that only an import hook finds, as some editable installs are."""
    from importlib.util import find_spec

    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return None
    return file_digest(Path(spec.origin)) if spec and spec.origin and spec.has_location else None
