"""Finds recordings that were cut short. MNE reads such EDF and FIF files with a mere warning."""

import struct
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

from mibci.errors import UserError


def _edf_length(file: BinaryIO, size: int) -> int:
    header = file.read(256)
    header_bytes, records, signals = int(header[184:192]), int(header[236:244]), int(header[252:256])
    file.seek(256 + 216 * signals)
    samples = sum(int(file.read(8)) for _ in range(signals))
    return header_bytes + 2 * samples * max(records, 0)


def _mat_length(file: BinaryIO, size: int) -> int:
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(file.read(128)[124:])
    if order is None:  # not version 5, so the reader has to judge
        return 128
    end = 128
    while end + 8 <= size:
        file.seek(end)
        end += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    return end


def _fif_length(file: BinaryIO, size: int) -> int:
    start = 0
    while start + 16 <= size:
        file.seek(start)
        _, _, length, following = struct.unpack(">iiIi", file.read(16))
        if following < 0 or 0 < following <= start:
            return start + 16 + length
        start = following or start + 16 + length
    return start + 16


_DECLARED_LENGTH: dict[str, Callable[[BinaryIO, int], int]] = {
    ".edf": _edf_length,
    ".mat": _mat_length,
    ".fif": _fif_length,
}


def damaged(paths: Iterable[Path], reason: object) -> UserError:
    """The error for a file that cannot be used. With several paths, the fault is in one of them."""
    names = " or ".join(map(str, paths))
    return UserError(f"Cannot use {names}: {str(reason).rstrip('.')}. Delete it and get a fresh copy.")


def check_complete(path: Path) -> None:
    """Refuse a file that is empty, unreadable or shorter than its own headers say."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            measure = _DECLARED_LENGTH.get(path.suffix.lower())
            declared = measure(file, size) if measure and size else size
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise damaged([path], "its header is truncated or corrupt") from error
    if size == 0:
        raise damaged([path], "it is empty")
    if size < declared:
        raise damaged([path], f"it is truncated, with {size:,} of at least {declared:,} bytes")


def unreadable(paths: list[Path]) -> list[Path]:
    """Those of the files that SciPy or MNE cannot read on their own."""
    import mne
    from scipy.io import loadmat

    found = []
    for path in paths:
        try:
            if path.suffix == ".mat":
                loadmat(path)
            elif path.suffix in (".edf", ".fif"):
                mne.io.read_raw(path, preload=True)
        except Exception:  # parsers fail on corrupt bytes in every possible way
            found.append(path)
    return found
