"""Finding the BIDS sidecars of a recording, and the types in its channels.tsv."""

import re
from dataclasses import replace
from pathlib import Path

from mibci.data.own.limits import MAX_LABEL_BYTES
from mibci.data.own.read.text import headed_columns, read_text
from mibci.data.own.recording import Recording, bad_channel_note
from mibci.errors import UserError


def entities(name: str) -> dict[str, str]:
    """{'sub': '01', 'ses': '2'} for 'sub-01_ses-2_eeg.edf'."""
    return dict(re.findall(r"(?:^|[_ ])([a-z]+)-([^\W_]+)", name, re.IGNORECASE))


def sidecar(path: Path, kind: str) -> Path | None:
    """The `kind`.tsv of a recording: the one beside it, or one that it inherits inside a BIDS folder."""
    beside = path.with_name(f"{path.name.split('.')[0].removesuffix('_eeg')}_{kind}.tsv")
    if found := next(filter(Path.is_file, (beside, beside.with_suffix(".TSV"))), None):
        return found
    folders = list(path.absolute().parents)[:4]
    roots = [i for i, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()]
    own = entities(path.name).items()
    for folder in folders[: roots[0] + 1] if roots else ():
        for candidate in sorted(folder.glob(f"*{kind}.tsv"), key=lambda other: -len(other.name)):
            if not candidate.name.startswith(".") and entities(candidate.name).items() <= own:
                return candidate
    return None


def with_channel_types(recording: Recording) -> Recording:
    if recording.epoched or not (path := sidecar(recording.path, "channels")):
        return recording
    columns, _ = headed_columns(read_text(path, MAX_LABEL_BYTES), re.compile("name"))
    if not columns:
        raise UserError(f"{path.name} has no 'name' column, which BIDS requires.")
    types, states = (
        dict(zip(columns["name"], columns.get(key, ()), strict=False)) for key in ("type", "status")
    )
    types = {name: kind.upper() or "EEG" for name, kind in types.items() if name in recording.channels}
    recording = replace(
        recording,
        auxiliary=recording.auxiliary | {name for name in types if types[name] not in ("EEG", "N/A")},
        ocular=recording.ocular | {name for name in types if "EOG" in types[name]},
    )
    bad = [name for name in recording.channels if states.get(name, "").lower() == "bad"]
    return recording.noting(bad_channel_note(bad)) if bad else recording
