"""Downloads that show progress, leave no half file and give up quickly without a network."""

import os
import socket
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from mibci.atomic import written_aside
from mibci.data.damage import damaged
from mibci.errors import UserError
from mibci.locks import locked

CONNECT_SECONDS = 6.0
_SILENCE_SECONDS = 60.0
_LISTED = 40


def offline() -> bool:
    return os.environ.get("MIBCI_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def cannot_download(missing: Mapping[Path, str], reason: object, hint: str = "") -> UserError:
    """The error that lists each path to fill and the address of its file."""
    lines = [f"  {path}\n    from {url}" for path, url in list(missing.items())[:_LISTED]]
    if len(missing) > _LISTED:
        lines.append(f"  ...and {len(missing) - _LISTED} more of the same pattern")
    return UserError(
        f"Data files are missing and cannot be downloaded: {reason}.\n"
        + "\n".join(lines)
        + "\nPut them at these paths, set data_dir to the folder that has them, or choose fewer "
        f"dataset.subjects. `mibci data` fetches them on a machine with a network. {hint}".rstrip()
    )


def why_unreachable(url: str) -> str | None:
    """Try the host, or the proxy in front of it, for a few seconds. None means that it answers."""
    if offline():
        return "MIBCI_OFFLINE is set"
    from requests.utils import get_environ_proxies, prepend_scheme_if_needed, select_proxy

    proxy = select_proxy(url, get_environ_proxies(url))
    target = urlsplit(prepend_scheme_if_needed(proxy, "http") if proxy else url)
    port = target.port or {"http": 80, "ftp": 21}.get(target.scheme, 443)
    outcome: list[str | None] = [f"{target.hostname} does not answer"]

    def connect() -> None:
        try:
            socket.create_connection((target.hostname, port), CONNECT_SECONDS).close()
            outcome.append(None)
        except OSError as error:
            outcome.append(f"{target.hostname} cannot be reached ({error.strerror or error})")

    # A socket's timeout covers neither the name look-up nor the sum over a host's addresses.
    attempt = threading.Thread(target=connect, daemon=True)
    attempt.start()
    attempt.join(CONNECT_SECONDS)
    return outcome[-1]


def download(wanted: Mapping[Path, str], hint: str = "") -> None:
    """Fill each path that is absent from its address. `hint` is said first, and again on failure."""
    missing = {path: url for path, url in wanted.items() if not path.is_file()}
    if not missing:
        return
    if reason := why_unreachable(next(iter(missing.values()))):
        raise cannot_download(missing, reason, hint)
    if hint:
        print(hint, file=sys.stderr)
    total = len(missing)
    for number, (path, url) in enumerate(list(missing.items()), 1):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with locked(path.parent / ".download.lock", wait=True):
                if not path.is_file():  # another job may have fetched it meanwhile
                    _receive(url, path, f"Downloading {path.name} ({number} of {total})")
        except OSError as error:  # the errors of requests are among these
            raise cannot_download(missing, error, hint) from error
        del missing[path]


def _receive(url: str, path: Path, title: str) -> None:
    import requests
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        print(title, file=sys.stderr)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        disable=not console.is_terminal,
    )
    headers = {"User-Agent": "mibci", "Accept-Encoding": "identity"}
    with (
        written_aside(path, path.with_name(f".{path.name}.partial")) as aside,
        requests.get(
            url, stream=True, timeout=(CONNECT_SECONDS, _SILENCE_SECONDS), headers=headers
        ) as response,
    ):
        response.raise_for_status()
        if response.headers.get("Content-Type", "").startswith("text/html"):
            raise OSError(f"{url} gave a web page instead of the file")
        size = int(response.headers.get("Content-Length", 0))
        with bar, aside.open("wb") as file:
            task = bar.add_task(title, total=size or None)
            for chunk in response.iter_content(1 << 16):
                bar.advance(task, file.write(chunk))
        if aside.stat().st_size < max(size, 1):
            raise OSError(f"{url} ended early")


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
