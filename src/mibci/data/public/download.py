"""Fills the paths of missing files: from copies on disk, the data set's own host or its mirror, NEMAR.

Planning asks this module where files lie, so `transfer`, which imports requests, is imported late.
"""

import os
import shutil
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from functools import cached_property
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

from mibci.atomic import locked, written_aside
from mibci.data.damage import damaged
from mibci.errors import UserError

MIRROR_URL = "https://data.nemar.org/"
OFFLINE = "MIBCI_OFFLINE is set"
_HOST, _MIRROR = "its own host", "the NEMAR mirror"
_ORIGINALS = "sourcedata"  # the rest of a deposit is converted to BIDS, with other events and sessions
_DEPTH = 3  # a deposit keeps up to this many of the last parts of a file's address, as MOABB reads it
_LISTED = 40


def offline() -> bool:
    return os.environ.get("MIBCI_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def cannot_download(missing: Mapping[Path, str], reason: object) -> UserError:
    """The error that lists each path to fill and the address of its file."""
    lines = [f"  {path}\n    from {url}" for path, url in list(missing.items())[:_LISTED]]
    if len(missing) > _LISTED:
        lines.append(f"  ...and {len(missing) - _LISTED} more of the same pattern")
    return UserError(
        f"Data files are missing and cannot be downloaded: {reason}.\n"
        + "\n".join(lines)
        + "\nPut them at these paths, set data_dir to the folder that has them, or choose fewer "
        "dataset.subjects. `mibci data` fetches them on a machine with a network, and goes on from what has "
        "arrived."
    )


class Downloader:
    """Keeps to the source that gave the last file, so that one which is down is not waited for each time."""

    def __init__(self, deposit: str | None, data_dir: Path) -> None:
        """`deposit` is the data set's name on the mirror, if it has one."""
        self._deposit, self._copies = deposit or "", data_dir / "NEMAR"
        provider = os.environ.get("MOABB_DOWNLOAD_PROVIDER", "").lower() if deposit else "upstream"
        self._sources = {"upstream": [_HOST], "nemar": [_MIRROR, _HOST]}.get(provider, [_HOST, _MIRROR])
        self._unreachable: dict[str, str | None] = {}

    def on_disk(self, path: Path, url: str) -> Path | None:
        """The copy of this file that MOABB's `download()` has left, if any."""
        if not self._deposit:
            return None
        copies = (self._copies / self._deposit / _ORIGINALS / tail for tail in _tails(path, url))
        return next(filter(Path.is_file, copies), None)

    def fill(self, wanted: Mapping[Path, str], *, mirror_only: bool = False) -> None:
        """Each path that is absent, from its address."""
        missing = {path: url for path, url in wanted.items() if not path.is_file()}
        total = len(missing)
        for number, (path, url) in enumerate(list(missing.items()), 1):
            try:
                self.get(url, path, count=f" ({number} of {total})", mirror_only=mirror_only)
            except OSError as error:
                raise cannot_download(missing, error) from error
            del missing[path]

    def get(
        self,
        url: str,
        path: Path,
        *,
        via: Path | None = None,
        headers: Mapping[str, str] | None = None,
        count: str = "",
        mirror_only: bool = False,
    ) -> None:
        """The file that belongs at `path`, which is written to `via` instead if that is given."""
        target = via or path
        if copy := self.on_disk(path, url):
            return link_or_copy(os.link, copy, target)
        if offline():
            raise ConnectionError(OFFLINE)
        from mibci.data.public.transfer import Transfer

        title = f"Downloading {path.name}{count}"
        reasons: list[str] = []
        for source in [source for source in self._sources if source == _MIRROR or not mirror_only]:
            try:
                if source == _MIRROR:
                    address, digest = self._on_mirror(path, url)
                    transfer = Transfer(address, target, title, digest, {})
                else:
                    self.require_reachable(url)
                    transfer = Transfer(url, target, title, None, headers or {})
                if reasons:
                    print(f"Turning to {source}, since {reasons[0]}.", file=sys.stderr)
                with locked(target.parent / ".download.lock", wait=True):
                    transfer.run()
            except ConnectionError as error:
                reasons.append(f"on {_MIRROR}, {error}" if source == _MIRROR else str(error))
            else:
                return self._sources.sort(key=lambda other: other != source)
        raise ConnectionError("; ".join(reasons) or "no mirror is in use")

    def require_reachable(self, url: str) -> None:
        """Once for each host: without a network the error is quick, and a later outage is waited for."""
        from mibci.data.public.transfer import why_unreachable

        if offline():
            raise ConnectionError(OFFLINE)
        if (host := urlsplit(url).netloc) not in self._unreachable:
            self._unreachable[host] = why_unreachable(url)
        if reason := self._unreachable[host]:
            raise ConnectionError(reason)

    def _on_mirror(self, path: Path, url: str) -> tuple[str, tuple[str, str] | None]:
        """The file's address there, and its digest."""
        if isinstance(self._listing, str):
            raise ConnectionError(self._listing)
        for tail in _tails(path, url):
            # A deposit may add folders in front. A bare name is too little to know a file by in those.
            nested = [name for name in self._listing if "/" in tail and name.endswith(f"/{tail}")]
            if len(names := [tail] if tail in self._listing else nested) == 1:
                file = self._listing[names[0]]
                digests = [(name, value) for name in ("sha256", "md5") if (value := getattr(file, name))]
                # `url` may be signed, and expire during a long download.
                return file.bytes_url or file.url, digests[0] if digests else None
        raise ConnectionError(f"{self._deposit} has no {path.name}")

    @cached_property
    def _listing(self) -> dict[str, Any] | str:
        """The deposit's original files by their paths, or why they are not known."""
        self.require_reachable(MIRROR_URL)
        from nemar import NEMARClient

        try:
            with redirect_stdout(sys.stderr), NEMARClient(data_url=MIRROR_URL) as client:
                index = client.fetch_index(self._deposit)
                files = client.fetch_manifest(index, index.resolve_version()).files
        except Exception as error:  # the client lets through errors of httpx and ssl besides its own
            return str(error).rstrip(".")
        prefix = f"{_ORIGINALS}/"
        return {file.path.removeprefix(prefix): file for file in files if file.path.startswith(prefix)}


def _tails(path: Path, url: str) -> list[str]:
    """The paths that a deposit may have the file under, the most telling first."""
    wholes = (path.parts, PurePosixPath(urlsplit(url).path).parts)
    tails = [parts[-depth:] for depth in range(_DEPTH, 0, -1) for parts in wholes if depth < len(parts)]
    return list(dict.fromkeys("/".join(tail) for tail in tails))


def link_or_copy(link: Callable[[Path, Path], None], original: Path, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        link(original.resolve(), path)
    except OSError:
        with written_aside(path) as aside:
            shutil.copyfile(original, aside)


def unpack(archive: Path) -> None:
    """Extract a zip file beside itself. Each new folder appears whole or not at all."""
    import zlib
    from zipfile import BadZipFile, ZipFile

    folder = archive.parent
    try:
        with (
            locked(folder / ".download.lock", wait=True),
            TemporaryDirectory(prefix=".unpack", dir=folder) as aside,
        ):
            with ZipFile(archive) as content:
                content.extractall(aside)
            _move_absent(Path(aside), folder)
    except (BadZipFile, EOFError, zlib.error) as error:
        raise damaged([archive], f"the archive is truncated or corrupt ({error})") from error
    except OSError as error:
        raise UserError(f"Cannot unpack {archive}: {error}.") from error


def _move_absent(source: Path, target: Path) -> None:
    for entry in list(source.iterdir()):
        if not (target / entry.name).exists():
            entry.rename(target / entry.name)
        elif entry.is_dir():
            _move_absent(entry, target / entry.name)
