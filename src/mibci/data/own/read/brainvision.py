"""The files that a BrainVision header names, which renaming the three of them leaves out of date."""

import os
import re
from pathlib import Path

# By the names of MNE's overrides: the header's key, and the endings.
_PARTS = {"data_fname": ("DataFile", ".eeg", ".dat"), "marker_fname": ("MarkerFile", ".vmrk")}


def parts_of(header: Path) -> dict[str, tuple[Path, bool]]:
    """The data file and the marker file, each with whether it stands in for one that the header names."""
    if header.suffix.lower() != ".vhdr" or not header.is_file():
        return {}
    with header.open("rb") as stream:
        text = stream.read(10_000)
    parts = {}
    for role, (key, *suffixes) in _PARTS.items():
        match = re.search(rb"^" + key.encode() + rb" *=([^\r\n]+)", text, re.MULTILINE)
        named = header.parent / os.fsdecode(match[1].strip()) if match else None
        own = [header.with_suffix(suffix) for suffix in suffixes]
        found = next((path for path in (named, *own) if path and path.is_file()), None)
        parts[role] = (found or own[0], bool(named and found and found != named))
    return parts


def renamed_parts(header: Path) -> dict[str, Path]:
    return {role: path.absolute() for role, (path, stands_in) in parts_of(header).items() if stands_in}
