"""Locks that end with their process, on file systems that may have none."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile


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
