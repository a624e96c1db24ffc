"""What only the files' content tells of a whole data set: who is in each file, and their common unit."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mibci.data.cache import Cache, Content
from mibci.data.own.read.any_format import may_name_owners
from mibci.data.own.read.units import Size, shared_units, size_of
from mibci.data.own.recording import Recording
from mibci.errors import UserError
from mibci.hashing import key_of

_SAMPLED_BYTES = 200e6  # of the files that decide the unit, so that one subject of many still loads quickly
_FEWEST, _MOST = 3, 32


class Survey(NamedTuple):
    owners: dict[Path, list[str]]
    units: dict[str, list[str]]  # as `shared_units` gives them


def spread_over(paths: Sequence[Path]) -> list[Path]:
    """The files that decide the unit. Every other file is held against them when it is loaded."""
    typical = np.median([path.stat().st_size for path in paths if path.exists()] or 0)
    count = int(np.clip(_SAMPLED_BYTES / (typical + 1), _FEWEST, _MOST))
    return [paths[index] for index in np.unique(np.linspace(0, len(paths) - 1, count).astype(int))]


def survey(
    unnamed: Mapping[Path, Path | None],
    for_unit: Sequence[Path],
    read: Callable[[Path], Recording],
    cache: Cache | None,
    basis: Any,
) -> Survey:
    """`unnamed` are the files whose names give no subject, with their label files.

    `basis` is all that the reading depends on.
    """

    def look() -> Content:
        for_owners = {path for path, labels in unnamed.items() if labels or may_name_owners(path)}
        owners, sizes = {}, []
        for path in sorted({*for_owners, *for_unit}):
            try:
                recording = read(path)
            except UserError:
                if path in for_owners:
                    raise
                continue  # it stops only the runs of its own subject
            owners[path] = list(dict.fromkeys(s.subject for s in recording.stretches if s.subject))
            sizes += [size_of(recording)] * (path in for_unit)
        return {}, {"owners": [owners.get(path, []) for path in unnamed], "sizes": sizes}

    if cache and (unnamed or for_unit):
        about = cache.get("derived", key_of("survey", list(unnamed), for_unit, basis), look).about
    else:
        about = look()[1]
    owners = dict(zip(unnamed, about["owners"], strict=True))
    return Survey(owners, shared_units([Size(*size) for size in about["sizes"]]))
