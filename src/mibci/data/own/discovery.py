"""Finding the recordings under `dataset.path`, and the files that belong to each."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

from mibci.data.own.limits import FOLDER_SUFFIXES, MAX_FILES, first_bytes, is_single
from mibci.data.own.read.companions import bare_name, cue_files, header_file, later_parts
from mibci.data.own.read.side_files import TEXT_SUFFIXES, holds_only_cues
from mibci.data.own.read.variables import ARRAY_SUFFIXES
from mibci.data.trials import natural_order
from mibci.errors import UserError

_USUAL = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")
_OTHER_MAKERS = (".cnt", ".nedf", ".ahdr", ".cdt", ".lay", ".ns3", ".nxe", *FOLDER_SUFFIXES)
_SUFFIXES = (*_USUAL, *_OTHER_MAKERS, ".xdf", ".npz", ".npy", ".mat", ".csv", ".tsv")
_ON_REQUEST = (".txt", ".h5", ".hdf5", ".eeg", ".dat", ".data")  # mostly notes, or parts of a recording
_OTHER_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype", "__MACOSX")
_SIDECAR = re.compile(r"(.*_)?(events|channels|electrodes|scans|sessions|participants)\.tsv", re.IGNORECASE)
# What mibci writes is known by its layout, since the user names its folders.
_ENTRY = re.compile(r"(units|pretrained|audit|work|damaged|trials|derived)/[0-9a-f]{20}(\..+)?")
_MARKS = {"unit.json": "predictions.npz", "decoder.json": "preprocessing.npz", "tables.tex": "tests.csv"}
_RESULTS_HEADER = re.compile(
    rb"\W*((model|probe|variant),(.*,)?(simulated|input)\b|table,(row|column),|trial,onset,label,predicted,"
    rb"|.*,simulated,aligned_on_test,)"
)


def _is_output(folder: Path) -> bool:
    """Whether it is an entry of a store or a cache, or else a unit, a decoder or a report anywhere."""
    marked = ((folder / one).is_file() and (folder / other).is_file() for one, other in _MARKS.items())
    return _ENTRY.fullmatch(f"{folder.parent.name}/{folder.name}") is not None or any(marked)


def _walk(folder: Path) -> Iterator[Path]:
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        names += [name for name in folders if name.lower().endswith(FOLDER_SUFFIXES)]
        wanted = (name for name in {*folders} - {*names, *_OTHER_FOLDERS} if not name.startswith("."))
        folders[:] = sorted(name for name in wanted if not _is_output(Path(parent, name)))
        yield from (Path(parent, name) for name in names)


def _expand(given: str, setting: str) -> list[Path]:
    """The file itself, or in natural order those under a folder or glob, unless hidden or mibci's own."""
    path, is_output = Path(given).expanduser().absolute(), cache(_is_output)
    if is_single(path):
        return [path]
    matches = [path] if path.is_dir() else map(Path, glob.iglob(str(path), recursive=True))  # noqa: PTH207
    wanted = (
        m for m in matches if not any(is_output(f) for f in (m, *m.parents) if not path.is_relative_to(f))
    )
    inside = (file for m in wanted for file in (_walk(m) if m.is_dir() and not is_single(m) else [m]))
    files = list(islice(inside, MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise UserError(f"{given} covers more than {MAX_FILES:,} files. Narrow {setting}.")
    if not files and not path.is_dir():
        raise UserError(f"Nothing is found at {path}. Check {setting}: it takes a file, a folder or a glob.")
    files = [f for f in files if f.suffix != ".csv" or not _RESULTS_HEADER.match(first_bytes(f, 2000))]
    return list(map(Path, natural_order({str(f) for f in files if not f.name.startswith((".", "~$"))})))


def find_recordings(given: str) -> list[Path]:
    root = Path(given).expanduser()
    files = _expand(given, "dataset.path")
    if is_single(root):
        return files
    suffixes = (*_SUFFIXES, *filter(given.lower().endswith, _ON_REQUEST))
    files = [f for f in files if f.name.lower().endswith(suffixes) and not _SIDECAR.fullmatch(f.name)]
    if (root / "dataset_description.json").is_file():
        files = [file for file in files if "_eeg." in file.name]
    parts = {part for file in files for part in (*later_parts(file), header_file(file), *cue_files(file))}
    converted = {file.with_suffix("") for file in files if file.suffix.lower() in _USUAL}
    parts |= {f for f in files if f.suffix.lower() in _OTHER_MAKERS and f.with_suffix("") in converted}
    if not (files := [file for file in files if file not in parts]):
        raise UserError(
            f"{given} has no recordings ({', '.join(suffixes)}). Check dataset.path; for other endings it "
            "takes a glob, such as '*.txt'."
        )
    return files


def pair_labels(recordings: Sequence[Path], given: str | None) -> dict[Path, Path | None]:
    """Each recording's label file, matched by name. Label files among `recordings` are taken out."""
    if given is None:
        return dict.fromkeys(recordings)
    files = _expand(given, "dataset.labels")
    if not Path(given).expanduser().is_file():
        files = [f for f in files if f.suffix.lower() in ARRAY_SUFFIXES + TEXT_SUFFIXES or holds_only_cues(f)]
    taken = set(files)
    if not (recordings := [path for path in recordings if path not in taken]):
        raise UserError("dataset.labels covers every file of dataset.path. Narrow it to the label files.")
    if len(recordings) == len(files) == 1:
        return {recordings[0]: files[0]}
    by_name: dict[str, list[Path]] = {}
    for file in files:
        by_name.setdefault(bare_name(file), []).append(file)
    pairs: dict[Path, Path | None] = {}
    for path in recordings:
        beside = [file for file in by_name.get("", []) if file.parent == path.parent]
        alone = beside and sum(other.parent == path.parent for other in recordings) == 1
        name = bare_name(path)
        named = [file for file in by_name.get(name, []) if name or path.stem in file.stem]
        fitting = named or (beside if alone else [])
        fitting = [file for file in fitting if file.parent == path.parent] or fitting
        fitting = [file for file in fitting if path.stem in file.stem] or fitting
        if len(fitting) > 1 or (fitting and fitting[0] in pairs.values()):
            raise UserError(f"It is not clear which file holds the labels of {path}. Narrow dataset.labels.")
        pairs[path] = fitting[0] if fitting else None
    if not any(pairs.values()):
        raise UserError(
            f"No file of dataset.labels is named after a recording. The labels of {recordings[0].name} "
            f"belong in a file such as {recordings[0].stem}.txt or {recordings[0].stem}_labels.csv."
        )
    return pairs
