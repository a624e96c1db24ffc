"""One file over HTTP, from a host that may be busy, break off or change the file.

A ConnectionError says that this host does not give the file, though another may. `nemar.download_one` would
not do: it joins the parts of two versions, ignores Retry-After, and takes a web page or a cut file as whole.
"""

import hashlib
import json
import os
import re
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from time import sleep
from typing import Any, TypeVar
from urllib.parse import urlsplit
from zipfile import is_zipfile

import requests
from requests import exceptions
from requests.adapters import HTTPAdapter
from requests.utils import get_environ_proxies, prepend_scheme_if_needed, select_proxy
from rich import progress
from rich.console import Console
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from mibci.atomic import write_json
from mibci.data.damage import check_complete
from mibci.errors import UserError

CONNECT_SECONDS = 6.0
TIMEOUTS = (CONNECT_SECONDS, 60.0)  # the second is for silence
WAITS = (1, 2, 4, 8, 16, 32)  # seconds between tries
LONGEST_WAIT = 300  # that a host may ask for
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504, *range(520, 525)}  # the last are Cloudflare's
_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+|\*)")
_ZIP = b"PK\x03\x04"

_plain_send = HTTPAdapter.send  # as it is now: library.py replaces it for MOABB's own requests
T = TypeVar("T")


class Passing(ConnectionError):
    """A failure that may pass, after `wait` seconds if the host says so."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait


def why_unreachable(url: str) -> str | None:
    """Try the host, or the proxy in front of it, for a few seconds. None means that it answers."""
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


def with_retries(attempt: Callable[[], T], url: str, progress: Callable[[], int] = lambda: 0) -> T:
    """Call `attempt` until it succeeds. The waits start over whenever `progress` is higher than ever."""
    failures, furthest = 0, progress()
    while True:
        try:
            return attempt()
        except exceptions.RequestException as error:
            failure = _explained(error, url)
        except Passing as error:
            failure = error
        if not isinstance(failure, Passing):
            raise failure
        if (reached := progress()) > furthest:
            failures, furthest = 0, reached
        if failure.wait > LONGEST_WAIT:
            raise ConnectionError(f"{failure}, and asks to wait {failure.wait / 60:.0f} minutes")
        if failures == len(WAITS):
            raise ConnectionError(f"{failure}, in the last of {failures + 1} tries")
        wait = max(WAITS[failures], failure.wait)
        print(f"{failure}. Trying again in {wait:.0f} s.", file=sys.stderr)
        sleep(wait)
        failures += 1


def _status_of(response: Any) -> str:
    return f"{urlsplit(response.url).hostname} answered {response.status_code} {response.reason}".rstrip()


def send(adapter: HTTPAdapter, request: Any, **options: Any) -> requests.Response:
    """As `HTTPAdapter.send`, but the answer of a busy host is raised."""
    response = _plain_send(adapter, request, **options)
    if response.status_code not in _PASSING_STATUSES:
        return response
    wait = 0.0
    with suppress(InvalidHeader):
        wait = Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    response.close()
    raise Passing(_status_of(response), wait)


def _explained(error: Any, url: str) -> ConnectionError:
    """In place of requests' message, which nests several exceptions."""
    host = urlsplit(getattr(error.request, "url", None) or url).hostname
    root = error
    while deeper := root.__cause__ or root.__context__:
        root = deeper
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return ConnectionError(
            f"the certificate of {host} is not trusted ({getattr(root, 'verify_message', root)}). If your "
            "network inspects TLS, name its certificate file in REQUESTS_CA_BUNDLE and SSL_CERT_FILE"
        )
    if isinstance(error, exceptions.ChunkedEncodingError | exceptions.ContentDecodingError):
        return Passing(f"{host} broke off the transfer")
    if isinstance(error, exceptions.ConnectionError | exceptions.Timeout):
        return Passing(f"{host} did not keep the connection ({getattr(root, 'strerror', None) or root})")
    return ConnectionError(f"{host} gave no file ({error})")


class _Adapter(HTTPAdapter):
    send = send  # type: ignore[assignment]


@cache
def _session() -> requests.Session:
    session = requests.Session()
    session.headers["User-Agent"] = "mibci"
    for scheme in ("http://", "https://"):
        session.mount(scheme, _Adapter())
    return session


class Transfer:
    """The bytes gather in a hidden file, from which any later try or command goes on.

    `digest` is hashlib's name of an algorithm, and the file's hash by it.
    """

    def __init__(
        self, url: str, path: Path, title: str, digest: tuple[str, str] | None, headers: Mapping[str, str]
    ) -> None:
        self._url, self._path, self._title, self._digest = url, path, title, digest
        self._host, self._headers = urlsplit(url).hostname, {**headers, "Accept-Encoding": "identity"}
        self._part = path.with_name(f".partial.{path.name}")
        self._note = path.with_name(f".partial.{path.name}.json")  # the size and version that the part is of

    def run(self) -> None:
        """Raises a ConnectionError if the host fails, and another OSError if the disk does."""
        with_retries(self._attempt, self._url, self._held)

    def _held(self) -> int:
        try:
            return self._part.stat().st_size
        except FileNotFoundError:
            return 0

    def _discard(self) -> None:
        self._part.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)

    def _earlier(self) -> tuple[int, int | None, str | None]:
        """The byte to go on from, and the size and version of the file that the part came from."""
        with suppress(OSError, ValueError, TypeError):
            size, version = json.loads(self._note.read_bytes())
            if size or version:
                # Even of a whole part one byte is asked for, to learn whether the file is still the same.
                return max(min(self._held(), (size or sys.maxsize) - 1), 0), size, version
        return 0, None, None

    def _attempt(self) -> None:
        if self._path.is_file():  # another job has fetched it meanwhile
            return
        start, known_size, known_version = self._earlier()
        headers = self._headers | ({"Range": f"bytes={start}-"} if start else {})
        with _session().get(self._url, stream=True, timeout=TIMEOUTS, headers=headers) as response:
            first, size, version = _described(response)
            if start and response.status_code in (206, 416):
                # Compared here, as not every host heeds If-Range. A digest vouches for another host's bytes.
                same = version == known_version or self._digest
                if not (same and first == start and known_size in (None, size)):
                    self._discard()
                    raise Passing(f"{self._host} cannot continue the earlier part of {self._path.name}")
            elif response.status_code == 200:
                start = 0
            else:
                raise ConnectionError(_status_of(response))
            self._write(response, start, size, version)
        self._finish(size, resumed=start > 0)

    def _write(self, response: requests.Response, start: int, size: int | None, version: str | None) -> None:
        chunks = response.iter_content(1 << 16)
        opening = next(chunks, b"")
        # Some hosts call every file HTML, so the type alone does not tell.
        html = response.headers.get("Content-Type", "").startswith("text/html")
        if not start and html and opening.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            raise ConnectionError(f"{self._host} gave a web page instead of the file")
        if not opening:
            raise Passing(f"{self._host} sent nothing")
        if not start:
            self._discard()
        write_json(self._note, [size, version])  # so only the source that wrote last can go on unchecked
        # Not appended: where there are no locks, two jobs then write the same bytes to the same places.
        with self._part.open("r+b" if start else "wb") as file, _bar(self._title, start, size) as (bar, task):
            file.seek(start)
            bar.advance(task, file.write(opening))
            for chunk in chunks:
                bar.advance(task, file.write(chunk))
            file.flush()
            os.fsync(file.fileno())

    def _finish(self, size: int | None, resumed: bool) -> None:
        if self._path.is_file():
            return
        if not self._is_whole(size):
            raise Passing(f"{self._host} broke off the transfer")
        if self._digest:
            algorithm, expected = self._digest
            with self._part.open("rb") as file:
                found = hashlib.file_digest(file, algorithm).hexdigest()
            if found != expected.lower():
                self._discard()
                failure = Passing if resumed else ConnectionError  # the earlier part may be to blame
                raise failure(f"the {self._path.name} from {self._host} fails its checksum")
        self._part.replace(self._path)
        self._note.unlink(missing_ok=True)

    def _is_whole(self, size: int | None) -> bool:
        if size is not None:
            return self._held() == size
        try:
            check_complete(self._part)  # by the recording's own headers, as the host states no size
        except UserError:
            return False
        with self._part.open("rb") as file:
            return file.read(len(_ZIP)) != _ZIP or is_zipfile(file)  # an archive's directory is at its end


def _described(response: requests.Response) -> tuple[int | None, int | None, str | None]:
    """The first byte that is sent, and the whole file's size and version, as far as they are stated."""
    headers = response.headers
    if headers.get("Content-Encoding", "identity") != "identity":  # then they describe other bytes than ours
        return None, None, None
    span = _RANGE.fullmatch(headers.get("Content-Range", ""))
    size = span[2] if span else headers.get("Content-Length", "")
    version = headers.get("ETag") or headers.get("Last-Modified")
    return int(span[1]) if span else None, int(size) if size.isdecimal() else None, version


@contextmanager
def _bar(title: str, start: int, size: int | None) -> Iterator[tuple[progress.Progress, progress.TaskID]]:
    console = Console(stderr=True)
    if not console.is_terminal:
        print(title + f", going on from {start / 1e6:.1f} MB" * bool(start), file=sys.stderr)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        disable=not console.is_terminal,
    ) as bar:
        yield bar, bar.add_task(title, total=size, completed=start)
