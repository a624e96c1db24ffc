"""The files that a user's settings or code name, and their content."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mibci.code_digest import Reading
from mibci.errors import UserError
from mibci.hashing import file_digest, key_of
from mibci.user_modules import is_known

MOST_FILES, MOST_BYTES = 10_000, 20 * 10**9  # in a folder that a setting names
# Code also names files that it writes, such as logs. Of those in code, only weights and arrays count.
_WEIGHTS = (".pt", ".pth", ".pth.tar", ".ckpt", ".safetensors", ".bin", ".onnx", ".h5")
_SUFFIXES = (*_WEIGHTS, ".npy", ".npz", ".mat", ".pkl", ".pickle", ".joblib")
_digests: dict[tuple[int, ...], str] = {}


def content_of(path: Path) -> str | None:
    """A file is read once, until anything writes to it. None if it cannot be read."""
    try:
        found = path.stat()
        state = (found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
        if state not in _digests:
            _digests[state] = file_digest(path)
    except OSError:
        return None
    return _digests[state]


def named_files(reading: Reading, apart: Collection[Path]) -> tuple[str | None, dict[Path, str | None]]:
    """A digest that does not depend on where they are, or None if there are none; and each file's content.

    Within a named folder, those that are kept `apart` do not count.
    """
    found = [
        (text, path, file)
        for text, path in _named_paths(reading)
        for file in (_files_in(path, apart) if path.is_dir() else [path])
    ]
    files = {file: content_of(file) for _, _, file in found}
    named = {(text, file.relative_to(path).as_posix(), str(files[file])) for text, path, file in found}
    return key_of(sorted(named)) if named else None, files


def outside_files(cls: type, settings: Mapping[str, Any]) -> list[Path]:
    """The single files that a user's class or its settings name. None for one of ours."""
    if is_known(cls.__module__):
        return []
    reading = Reading()
    reading.of((cls, {key: value for key, value in settings.items() if key != "name"}))
    return [path.absolute() for _, path in _named_paths(reading) if path.is_file()]


def _named_paths(reading: Reading) -> Iterator[tuple[str, Path]]:
    """A name is sought in the working directory, where it stays relative, and beside the code."""
    bases, in_code = [Path(), *sorted(reading.folders)], sorted(reading.texts_in_code)
    yield from (
        (text, path) for text in sorted(reading.texts_outside_code) for path in _existing(text, bases)
    )
    if learnt := [text for text in in_code if text.lower().endswith(_SUFFIXES)]:
        texts = sorted({*in_code, *reading.texts_outside_code})  # as in Path(folder) / "weights.pt"
        bases += [path for text in texts for path in _existing(text, bases) if path.is_dir()]
        yield from ((text, path) for text in learnt for path in _existing(text, bases) if path.is_file())


def _existing(text: str, bases: Iterable[Path]) -> list[Path]:
    """'/' and '.' are taken for punctuation."""
    found = []
    for base in bases if any(map(str.isalnum, text)) else ():
        with suppress(OSError, RuntimeError):  # too long for a path, or in no user's home
            if (path := base / Path(text).expanduser()).is_file() or path.is_dir():
                found.append(path)
    return list(dict.fromkeys(found))


def _files_in(folder: Path, apart: Collection[Path]) -> list[Path]:
    files: list[Path] = []
    size = 0
    for file in _walk(folder, {path.resolve() for path in apart}):
        files.append(file)
        size += file.stat().st_size
        if len(files) > MOST_FILES or size > MOST_BYTES:
            raise UserError(
                f"A setting of the model names the folder {folder.absolute()}, whose content must enter the "
                f"key, but it has over {MOST_FILES:,} files or {MOST_BYTES // 10**9} GB. Name the file or "
                "the smaller folder that the model reads. If the setting is no path, rename the folder."
            )
    return files


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Through links too, but into no folder twice."""
    for root, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(root).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        paths = (Path(root, name) for name in names if not name.startswith("."))
        yield from filter(os.path.isfile, paths)
