"""Files that hold only the times of a recording's cues: finding them beside it, and reading them."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from mibci.data.own.markers import Marker, marker_text, sort_annotations
from mibci.data.own.read.bids import sidecar
from mibci.data.own.read.cue_table import is_cue_table, with_cue_table
from mibci.data.own.recording import Recording
from mibci.errors import UserError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_EDF_FAMILY = (".edf", ".bdf")
_MNE_EVENTS = re.compile(r"[-_.]eve(\.fif|\.fif\.gz|\.txt|\.lst)?$", re.IGNORECASE)
_CUE_WORD = re.compile(
    r"(true|class)*[ _.-]*labels?|(?<![a-z])(events?|evt|eve|markers?|triggers?|annot|annotations?|cues?"
    r"|stim|stimuli|onsets|log|times)(?![a-z])"
)
_SIGNAL_WORD = re.compile(r"(?<![a-z])(eeg|raw|epo|data|signals?|samples|y$)(?![a-z])")
_CLOCK_TIME = re.compile(rb"\b1\d{9}|\d\d:\d\d:\d\d")


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem.casefold()


def bare_name(path: Path) -> str:
    """What a recording's name shares with its labels' and cues': 's1' for 'S1_eeg' and 'S1_markers'."""
    return " ".join(re.findall(r"[^\W_]+", _SIGNAL_WORD.sub(" ", _CUE_WORD.sub(" ", _stem(path)))))


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def holds_only_cues(path: Path) -> bool:
    name = path.name.lower()
    if not path.is_file():
        return False
    if _MNE_EVENTS.search(name) or name.endswith(("evt.bdf", "annot.fif")):  # Neuracle's has an empty signal
        return True
    if name.endswith(_EDF_FAMILY):
        return re.match(rb"1 +[EB]DF Annotations", _head(path, 272)[252:]) is not None
    return name.endswith(TEXT_SUFFIXES) and is_cue_table(path)


@lru_cache(8)
def _listing(folder: Path, changed: int) -> tuple[dict[str, list[Path]], list[str]]:
    """The files that are named like cues, by their bare names; and the endings of the others."""
    named: dict[str, list[Path]] = {}
    endings = []
    for path in sorted(folder.glob("[!.]*")):
        if _CUE_WORD.search(_stem(path)) or _MNE_EVENTS.search(path.name):
            named.setdefault(bare_name(path), []).append(path)
        else:
            endings.append(path.suffix)
    return named, endings


def cue_files(path: Path) -> list[Path]:
    """BIDS's events; or those named after the recording; or those named after none, if they must be its."""
    if events := sidecar(path, "events"):
        return [events]
    named, endings = _listing(path.parent, path.parent.stat().st_mtime_ns)
    name = bare_name(path)
    general = [f for f in named.get("", []) if f.is_file() and _CLOCK_TIME.search(_head(f, 2000))]
    for candidates in (
        named.get(name, []),
        named.get("", []) if endings.count(path.suffix) == 1 else general,
    ):
        if found := [file for file in candidates if file != path and holds_only_cues(file)]:
            return found
    return []


def _seconds_later(path: Path, recording: Recording) -> float:
    """How much later an EDF of annotations starts than the recording, if that is within it."""
    clock = re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)", _head(path, 184)[176:])
    if not clock or recording.stamps is None or recording.path.suffix.lower() not in _EDF_FAMILY:
        return 0.0
    later = int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3]) - int(recording.stamps[0]) % 86400
    return later if abs(later) * (recording.sfreq or 0) < recording.signals.shape[-1] else 0.0


def with_cue_file(recording: Recording, path: Path, column: str | int | None) -> Recording:
    """With that file's cues in place of its own markers. `column` is that of the classes in a table."""
    name, rate = path.name.lower(), recording.sfreq
    if name.endswith(TEXT_SUFFIXES) and not _MNE_EVENTS.search(name):
        return with_cue_table(recording, path, column)
    if recording.epoched or rate is None:
        return recording
    import mne

    with mne.use_log_level("error"):
        if _MNE_EVENTS.search(name):
            events = [(sample, code, 0) for sample, _, code in mne.read_events(path).tolist() if code]
        else:
            later = _seconds_later(path, recording) if name.endswith(_EDF_FAMILY) else 0
            listed = mne.read_annotations(path)
            events = [((a["onset"] + later) * rate, a["description"], a["duration"] * rate) for a in listed]
    first = 0 if name.endswith(_EDF_FAMILY) else recording.first_sample
    markers, gaps, bad_spans = sort_annotations(
        (Marker(round(sample) - first, marker_text(text)), round(length)) for sample, text, length in events
    )
    if not any(0 <= marker.sample < recording.signals.shape[-1] for marker in markers):
        raise UserError(
            f"{path.name} has no cue within {recording.path.name}. Check that they belong together."
        )
    gaps, bad_spans = [*recording.gaps, *gaps], [*recording.bad_spans, *bad_spans]
    recording = replace(recording, markers=markers, gaps=gaps, bad_spans=bad_spans, blocks=False, cued=False)
    return recording.noting(f"the markers are taken from {path.name}")
