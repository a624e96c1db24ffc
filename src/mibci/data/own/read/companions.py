"""Finding the files that belong to a recording: sidecars, headers, further parts and cues."""

import glob
import os
import re
from functools import lru_cache
from itertools import count, takewhile
from pathlib import Path

from mibci.data.own.limits import first_bytes
from mibci.data.own.read.side_files import MNE_EVENTS, holds_only_cues

_MAT_SIGNAL_WORD = re.compile(r"(?<![a-z])(s|sig|signals?|data|eeg|cnt)(?![a-z])", re.IGNORECASE)
_HEADER_WORDS = ("HDR", "hdr", "header", "Header", "mrk")
_CUE_WORD = re.compile(
    r"(true|class)*[ _.-]*labels?|(?<![a-z])(events?|evt|eve|markers?|triggers?|annot|annotations?|cues?"
    r"|stim|stimuli|onsets|log|times)(?![a-z])"
)
_SIGNAL_WORD = re.compile(r"(?<![a-z])(eeg|raw|epo|data|signals?|samples|y$)(?![a-z])")
_CLOCK_TIME = re.compile(rb"\b1\d{9}|\d\d:\d\d:\d\d")
_PART = re.compile(r"\.(fdt|eeg|dat|amrk|head|21e|log|dap|rs3|cef|cdt\.dpa|cdt\.cef)", re.IGNORECASE)
# By the names of MNE's overrides: the header's key, and the endings.
_BRAINVISION_PARTS = {"data_fname": ("DataFile", ".eeg", ".dat"), "marker_fname": ("MarkerFile", ".vmrk")}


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


def header_file(path: Path) -> Path | None:
    """'k3_HDR.mat' for 'k3_s.mat' or 'k3.mat': BioSig's header, like BBCI's 'mrk', is often saved apart."""
    if path.suffix.lower() != ".mat":
        return None
    stem = path.stem
    around = [(stem[: m.start()], stem[m.end() :]) for m in _MAT_SIGNAL_WORD.finditer(stem)]
    around += [(stem + mark, "") for mark in "_-."]
    others = (path.with_stem(before + word + after) for before, after in around for word in _HEADER_WORDS)
    return next((other for other in others if other.is_file()), None)


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem.casefold()


def bare_name(path: Path) -> str:
    """What a recording's name shares with its labels' and cues': 's1' for 'S1_eeg' and 'S1_markers'."""
    return " ".join(re.findall(r"[^\W_]+", _SIGNAL_WORD.sub(" ", _CUE_WORD.sub(" ", _stem(path)))))


@lru_cache(8)
def _listing(folder: Path, changed: int) -> tuple[dict[str, list[Path]], list[str]]:
    """The files that are named like cues, by their bare names; and the endings of the others."""
    named: dict[str, list[Path]] = {}
    endings = []
    for path in sorted(folder.glob("[!.]*")):
        if _CUE_WORD.search(_stem(path)) or MNE_EVENTS.search(path.name):
            named.setdefault(bare_name(path), []).append(path)
        else:
            endings.append(path.suffix)
    return named, endings


def cue_files(path: Path) -> list[Path]:
    """BIDS's events; or those named after the recording; or those named after none, if they must be its."""
    if events := sidecar(path, "events"):
        return [events]
    named, endings = _listing(path.parent, path.parent.stat().st_mtime_ns)
    general = [f for f in named.get("", []) if _CLOCK_TIME.search(first_bytes(f, 2000))]
    general = named.get("", []) if endings.count(path.suffix) == 1 else general
    for candidates in (named.get(bare_name(path), []), general):
        if found := [file for file in candidates if file != path and holds_only_cues(file)]:
            return found
    return []


def parts_of(header: Path) -> dict[str, tuple[Path, bool]]:
    """The data file and the marker file, each with whether it stands in for one that the header names."""
    if header.suffix.lower() != ".vhdr":
        return {}
    parts, text = {}, first_bytes(header, 10_000)
    for role, (key, *suffixes) in _BRAINVISION_PARTS.items():
        match = re.search(rb"^" + key.encode() + rb" *=([^\r\n]+)", text, re.MULTILINE)
        named = header.parent / os.fsdecode(match[1].strip()) if match else None
        own = [header.with_suffix(suffix) for suffix in suffixes]
        found = next((path for path in (named, *own) if path and path.is_file()), None)
        parts[role] = (found or own[0], bool(named and found and found != named))
    return parts


def later_parts(path: Path) -> list[Path]:
    """The files that a FIF recording over 2 GB continues in."""
    if path.suffix != ".fif" or not ("_split-01_" in path.name or path.stem.endswith(("raw", "epo", "eeg"))):
        return []
    split = (path.name.replace("_split-01_", f"_split-{n:02}_") for n in count(2))
    names = split if "_split-01_" in path.name else (f"{path.stem}-{n}.fif" for n in count(1))
    return list(takewhile(Path.is_file, map(path.with_name, names)))


def companions(path: Path) -> list[Path]:
    """The other files that are read with a recording."""
    found = later_parts(path) + [header for header in [header_file(path)] if header]
    found += [part for part, _ in parts_of(path).values()]
    if path.is_dir():
        found += sorted(path.rglob("*"))
    elif path.suffix.lower() in (".set", ".ahdr", ".cdt", ".lay", ".eeg", ".dat", ".data"):
        named = sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
        found += [file for file in named if file != path and _PART.fullmatch(file.name[len(path.stem) :])]
    return found + cue_files(path) + [file for file in [sidecar(path, "channels")] if file]
