"""Arrays that are computed once and then memory-mapped by every process."""

import json
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mibci.atomic import locked, remove, set_aside, written_aside
from mibci.errors import UserError
from mibci.hashing import file_digest, key_of, remembered_digest

Content = tuple[dict[str, np.ndarray], dict[str, Any]]  # arrays, and JSON about them
_DAMAGED = "damaged"
_KINDS = ("trials", "derived", _DAMAGED)
_SPARE_BYTES = 50e6
_ABANDONED_SECONDS = 3600


@dataclass(frozen=True)
class Entry:
    """Reading gigabytes on every start is too slow, so an array is hashed when it is first asked for."""

    folder: Path
    about: dict[str, Any]
    compute: Callable[[], Content] | None = field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.folder, self.about)  # a worker may not see the recordings

    def array(self, name: str) -> np.ndarray:
        self._mend(f"{name}.npy")
        return np.load(self.folder / f"{name}.npy", mmap_mode="r")

    def mend(self) -> None:
        """Hash every array. Do so before the entry goes to a worker, which cannot make it anew."""
        self._mend(None)

    def _mend(self, file: str | None) -> None:
        if _sound_about(self.folder, file, hashed=True) is not None:
            return
        cache = Cache(self.folder.parents[1])
        if self.compute is None:
            with suppress(OSError):
                set_aside(self.folder, cache.root / _DAMAGED)
        else:
            made = cache.make(self.folder, self.compute, hashed=True)
            if made.about.get("fingerprint") == self.about.get("fingerprint"):  # else keys are planned amiss
                return
        raise UserError(
            f"The cache entry {self.folder} was damaged or removed while it was in use. "
            "Run the same command again, which makes it anew."
        )


def _sound_about(folder: Path, only: str | None = None, *, hashed: bool) -> dict[str, Any] | None:
    """None if the entry is absent or damaged. Unless `hashed`, a file of unchanged size and time passes."""
    try:
        record = json.loads((folder / "entry.json").read_text(encoding="utf-8"))
        if record["digest"] != key_of(record["about"]):
            return None
        for name, (size, modified, digest) in record["files"].items():
            status = (folder / name).stat()
            doubted = only in (None, name) and (hashed or status.st_mtime_ns != modified)
            if status.st_size != size or (doubted and remembered_digest(folder / name) != digest):
                return None
        return record["about"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _write(folder: Path, arrays: dict[str, np.ndarray], about: dict[str, Any]) -> dict[str, Any]:
    """Aside under a name of its own, since a lock may not keep rivals out. Returns `about` as it is read."""
    for left in folder.parent.glob(f"{folder.name}*.partial"):
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                remove(left)
    with written_aside(folder, folder.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")) as aside:
        aside.mkdir()
        files = {}
        for name, array in arrays.items():
            path = aside / f"{name}.npy"
            np.save(path, array, allow_pickle=False)
            files[path.name] = (path.stat().st_size, path.stat().st_mtime_ns, file_digest(path))
        record = json.dumps({"files": files, "about": about, "digest": key_of(about)})
        (aside / "entry.json").write_text(record, encoding="utf-8")
    return json.loads(record)["about"]


@dataclass(frozen=True)
class Cache:
    root: Path

    def find(self, kind: str, key: str, compute: Callable[[], Content] | None = None) -> Entry | None:
        """The entry, unless it is absent or plainly damaged. `compute` mends damage that shows later."""
        about = _sound_about(folder := self.root / kind / key, hashed=False)
        return None if about is None else Entry(folder, about, compute)

    def get(self, kind: str, key: str, compute: Callable[[], Content]) -> Entry:
        return self.find(kind, key, compute) or self.make(self.root / kind / key, compute, hashed=False)

    def make(self, folder: Path, compute: Callable[[], Content], *, hashed: bool) -> Entry:
        """The entry, computed by this process unless another has it done or in hand."""
        self._make_folder(folder.parent)
        with locked(folder.with_suffix(".lock"), wait=True):
            if (made := _sound_about(folder, hashed=hashed)) is not None:
                return Entry(folder, made, compute)
            arrays, about = compute()
            self.require_room(sum(array.nbytes for array in arrays.values()))
            if folder.exists() and _sound_about(folder, hashed=hashed) is None:
                kept = set_aside(folder, self.root / _DAMAGED)
                print(
                    f"The cache entry {folder} was damaged. It is made anew, and set aside as {kept}.",
                    file=sys.stderr,
                )
            try:
                return Entry(folder, _write(folder, arrays, about), compute)
            except OSError:  # as when a rival that no lock kept out was first
                if (made := _sound_about(folder, hashed=hashed)) is None:
                    raise
                return Entry(folder, made, compute)

    def require_room(self, n_bytes: float) -> None:
        self._make_folder(self.root)
        free = shutil.disk_usage(self.root).free
        if n_bytes and n_bytes + _SPARE_BYTES > free:
            raise UserError(
                f"The cache needs {(n_bytes + _SPARE_BYTES) / 1e9:.2f} GB more, but {self.root} has "
                f"{free / 1e9:.2f} GB free. Set cache_dir to a larger disk, choose fewer subjects, "
                "or run `mibci data --clear-cache`."
            )

    def size(self) -> int:
        return sum(p.stat().st_size for kind in _KINDS for p in (self.root / kind).glob("*/*") if p.is_file())

    def clear(self) -> None:
        """Remove the entries, and nothing else that the folder may hold."""
        for kind in _KINDS:
            for path in (self.root / kind).glob("[0-9a-f]" * 20 + "*"):
                remove(path)

    def _make_folder(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"Cannot write the cache in {self.root}: {error.strerror}. Set cache_dir."
            ) from error


class Stack:
    """Several subjects' memory-mapped arrays, indexed as one without being joined."""

    def __init__(self, parts: Sequence[np.ndarray]) -> None:
        self.parts = [np.asarray(part) for part in parts]
        self.starts = np.cumsum([0, *(len(part) for part in parts)])
        self.shape = (int(self.starts[-1]), *parts[0].shape[1:])
        self.dtype = parts[0].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        """A copy of these rows."""
        if len(self.parts) == 1:
            return self.parts[0][rows]
        owners = np.searchsorted(self.starts, rows, side="right") - 1
        gathered = np.empty((len(rows), *self.shape[1:]), self.dtype)
        # Row by row, each is copied once. Indexing a part with an array would copy it twice.
        for row, owner, place in zip(gathered, owners, rows - self.starts[owners], strict=True):
            row[...] = self.parts[owner][place]
        return gathered
