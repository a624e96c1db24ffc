"""Finding the recordings under `dataset.path`, and the files that belong to each."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from itertools import count, islice, takewhile
from pathlib import Path

from mibci.data.own.limits import MAX_FILES
from mibci.data.own.read.any_format import SUFFIXES, TEXT_SUFFIXES
from mibci.data.own.read.arrays import header_file
from mibci.data.own.read.bids import sidecar
from mibci.data.own.read.brainvision import parts_of
from mibci.data.own.read.variables import ARRAY_SUFFIXES
from mibci.data.trials import natural_order
from mibci.errors import UserError

_OTHER_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype", "__MACOSX")
_SIDECAR = re.compile(r"(.*_)?(events|channels|electrodes|scans|sessions|participants)\.tsv", re.IGNORECASE)
_LABEL_WORDS = re.compile(r"[ _.-]*(true)?[ _.-]*(class)?labels?[ _.-]*|[_.-](eeg|raw|epo|y)$", re.IGNORECASE)


def _walk(folder: Path) -> Iterator[Path]:
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(f for f in folders if f not in _OTHER_FOLDERS and not f.startswith("."))
        yield from (Path(parent, name) for name in names)


def _expand(given: str, setting: str) -> list[Path]:
    """The file itself, or the visible files under a folder or glob, in natural order."""
    path = Path(given).expanduser().absolute()
    if path.is_file():
        return [path]
    matches = [path] if path.is_dir() else map(Path, glob.iglob(str(path), recursive=True))  # noqa: PTH207
    inside = (file for match in matches for file in (_walk(match) if match.is_dir() else [match]))
    files = list(islice(inside, MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise UserError(f"{given} covers more than {MAX_FILES:,} files. Narrow {setting}.")
    if not files and not path.is_dir():
        raise UserError(f"Nothing is found at {path}. Check {setting}: it takes a file, a folder or a glob.")
    return [
        Path(name) for name in natural_order({str(f) for f in files if not f.name.startswith((".", "~$"))})
    ]


def _later_parts(path: Path) -> list[Path]:
    """The files that a FIF recording over 2 GB continues in."""
    if path.suffix != ".fif":
        return []
    if "_split-01_" in path.name:
        names = (path.name.replace("_split-01_", f"_split-{n:02}_") for n in count(2))
    elif path.stem.endswith(("raw", "epo", "eeg")):
        names = (f"{path.stem}-{n}.fif" for n in count(1))
    else:
        return []
    return list(takewhile(Path.is_file, map(path.with_name, names)))


def find_recordings(given: str) -> list[Path]:
    root = Path(given).expanduser()
    files = _expand(given, "dataset.path")
    if root.is_file():
        return files
    # Text files beside recordings are mostly notes, so .txt has to be asked for.
    suffixes = tuple(suffix for suffix in SUFFIXES if suffix != ".txt" or given.lower().endswith(".txt"))
    files = [f for f in files if f.name.lower().endswith(suffixes) and not _SIDECAR.fullmatch(f.name)]
    if (root / "dataset_description.json").is_file():
        files = [file for file in files if "_eeg." in file.name]
    parts = {part for file in files for part in (*_later_parts(file), header_file(file))}
    if not files:
        raise UserError(f"{given} has no recordings ({', '.join(suffixes)}). Check dataset.path.")
    return [file for file in files if file not in parts]


def companions(path: Path) -> list[Path]:
    """The other files that are read with a recording. If its samples lie in one, that comes first."""
    found = _later_parts(path) + [header for header in [header_file(path)] if header]
    found += [part for part, _ in parts_of(path).values()]
    if path.suffix.lower() == ".set" and path.with_suffix(".fdt").is_file():
        found.append(path.with_suffix(".fdt"))
    return found + [file for kind in ("events", "channels") if (file := sidecar(path, kind))]


def sample_file(path: Path) -> Path:
    """The file that holds a recording's samples."""
    others = companions(path) if path.suffix.lower() in (".vhdr", ".set") else []
    return others[0] if others and others[0].suffix != ".tsv" else path


def _stem(path: Path) -> str:
    return _LABEL_WORDS.sub("", Path(path.name.removesuffix(".gz")).stem).casefold()


def pair_labels(recordings: Sequence[Path], given: str | None) -> dict[Path, Path | None]:
    """Each recording's label file, matched by name. Label files among `recordings` are taken out."""
    if given is None:
        return dict.fromkeys(recordings)
    files = _expand(given, "dataset.labels")
    if not Path(given).expanduser().is_file():
        files = [file for file in files if file.name.lower().endswith(ARRAY_SUFFIXES + TEXT_SUFFIXES)]
    taken = set(files)
    recordings = [path for path in recordings if path not in taken]
    if not recordings:
        raise UserError("dataset.labels covers every file of dataset.path. Narrow it to the label files.")
    if len(recordings) == len(files) == 1:
        return {recordings[0]: files[0]}
    by_stem: dict[str, list[Path]] = {}
    for file in files:
        by_stem.setdefault(_stem(file), []).append(file)
    pairs: dict[Path, Path | None] = {}
    for path in recordings:
        beside = [file for file in by_stem.get("", []) if file.parent == path.parent]
        alone = beside and sum(other.parent == path.parent for other in recordings) == 1
        fitting = by_stem.get(_stem(path)) or (beside if alone else [])
        fitting = [file for file in fitting if file.parent == path.parent] or fitting
        if len(fitting) > 1 or (fitting and fitting[0] in pairs.values()):
            raise UserError(f"It is not clear which file holds the labels of {path}. Narrow dataset.labels.")
        pairs[path] = fitting[0] if fitting else None
    if not any(pairs.values()):
        raise UserError(
            f"No file of dataset.labels is named after a recording. The labels of {recordings[0].name} "
            f"belong in a file such as {recordings[0].stem}.txt or {recordings[0].stem}_labels.csv."
        )
    return pairs
