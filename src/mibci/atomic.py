"""Files that processes share: writes that are whole or absent, JSON that shows any change, and locks."""

import json
import os
import re
import shutil
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

_CHECKSUM = "checksum"
# Entered for a wait. A unit of a group gives up its turn in it, as a neighbour may hold what it waits for.
WAITING: ContextVar[Callable[[], AbstractContextManager[Any]]] = ContextVar("waiting", default=nullcontext)


class FailedChecksum(ValueError):
    """The content is not what was written."""


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def written_aside(target: Path, aside: Path | None = None) -> Iterator[Path]:
    """Yield a free path to make a file or a folder at, and rename that to `target` on success.

    A writer who holds a lock passes a fixed `aside`, so that what a killed writer left there is cleared.
    """
    aside = aside or target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    remove(aside)
    try:
        yield aside
        for path in aside.iterdir() if aside.is_dir() else [aside]:
            _flush(path)
        aside.replace(target)
    finally:
        remove(aside)


def set_aside(path: Path, folder: Path) -> Path:
    """Move a file or folder into `folder`, under a name that replaces nothing there."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = folder / f"{path.name}.{uuid.uuid4().hex[:8]}"
    shutil.move(path, kept)
    return kept


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """A mapping gets a checksum of its content, which other spacing or line ends leave valid."""
    plain = json.loads(json.dumps(content, allow_nan=False, default=str))
    if isinstance(plain, dict):
        plain.pop(_CHECKSUM, None)
        plain[_CHECKSUM] = _checksum(plain)
    with written_aside(path) as aside:
        aside.write_text(json.dumps(plain, indent=1) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    """What `write_json` was given. A file without a checksum is taken as it is."""
    content = json.loads(path.read_bytes())
    if isinstance(content, dict):
        # Also known by its value, or a garbled name would make the file pass for one that has none.
        stated = {name: value for name, value in content.items() if name == _CHECKSUM or _is_checksum(value)}
        content.pop(_CHECKSUM, None)
        if stated and stated.get(_CHECKSUM) != _checksum(content):
            raise FailedChecksum(path)
    return content


def _checksum(content: dict[str, Any]) -> str:
    return f"crc32:{zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}"


def _is_checksum(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch("crc32:[0-9a-f]{8}", value) is not None


class Locked(Exception):
    """Another process holds the lock."""


@cache
def can_lock(folder: Path) -> bool:
    """False on Lustre mounted without `flock`, on NFS without its lock daemon, and on Cray's DVS."""
    if sys.platform == "win32":
        return True
    import fcntl

    with TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # nobody else has this file, and each file system refuses with a number of its own
            return False
    return True


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[None]:
    """Without locks, go on: a marker file would outlive a killed task and block its successor."""
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    if not can_lock(path.parent):
        yield
        return
    try:
        with WAITING.get()() if wait else nullcontext():
            held = FileLock(path, timeout=-1 if wait else 0).acquire()
    except Timeout:
        raise Locked from None
    with held:
        yield


def is_locked(path: Path) -> bool:
    """Only looks, so it needs no right to write."""
    try:
        if sys.platform == "win32":
            if path.exists():
                with locked(path, wait=False):
                    pass
        else:
            import fcntl

            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (Locked, BlockingIOError):
        return True
    except OSError:
        pass
    return False
