"""Calls into MOABB, kept from MNE's configuration and the terminal, and on the network only as we allow."""

import logging
import os
import shutil
import socket
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from mibci.atomic import locked
from mibci.data.public.download import OFFLINE, Downloader, cannot_download, offline
from mibci.data.trials import natural_order
from mibci.errors import UserError
from mibci.hashing import key_of

# A pooch downloader with other options, such as a login, is left to do its own work.
_UNDERSTOOD = {"headers", "verify", "timeout"}


def _no_download(url: str, path: Path, *_: Any, **__: Any) -> None:
    raise cannot_download({path: url}, "MOABB looks for them at another path")


@contextmanager
def confined(data_dir: Path, download: Callable[..., None] = _no_download) -> Iterator[None]:
    """Make MOABB look in `data_dir` alone. It takes no path and has no offline switch.

    It fetches files through pooch, whose `stream_download` gives way to `download`.
    """
    environment = dict(os.environ)
    try:
        for key in environment:
            if key.startswith(("MNE_DATASETS_", "MNE_STIM_CHANNEL")):
                del os.environ[key]
        os.environ.update(
            MNE_DATA=str(data_dir.absolute()),
            MNE_DONTWRITE_HOME="true",  # hides the configuration file, which MNE locks even to read it
            MOABB_DOWNLOAD_PROVIDER="upstream",  # else a mirror is asked about files that are on disk
        )
        with warnings.catch_warnings(action="ignore"):
            import mne
            import pooch.core

            with (
                _replaced(pooch.core, "stream_download", download),
                mne.use_log_level("ERROR"),
                _errors_only(logging.getLogger("moabb")),
                _errors_only(pooch.get_logger()),
            ):
                yield
    finally:
        os.environ.clear()
        os.environ.update(environment)


@contextmanager
def downloading(source: str, data_dir: Path, downloader: Downloader) -> Iterator[None]:
    """As `confined`, but the loader of `source` may use the network, with retries, mirror and TLS checks."""
    import pooch
    from pooch.core import stream_download
    from requests.adapters import HTTPAdapter

    from mibci.data.public import transfer

    def download(url: str, path: Path, known_hash: str | None, theirs: Any, **options: Any) -> None:
        # Not beside `path`, since some loaders take whatever lies in a folder for data.
        gathering = data_dir / ".downloads" / f"{key_of(url)}{path.suffix}"

        def ours(url: str, into: str, _: Any) -> None:
            with locked(gathering.with_name(".moving.lock"), wait=True):
                downloader.get(url, path, via=gathering, headers=theirs.kwargs.get("headers"))
                shutil.move(gathering, into)

        try:
            plain = type(theirs) is pooch.HTTPDownloader and theirs.kwargs.keys() <= _UNDERSTOOD
            if not plain:
                downloader.require_reachable(url)
            stream_download(url, path, known_hash, ours if plain else theirs, **options)
        except OSError as error:
            raise cannot_download({path: url}, error) from error

    def needs_network(address: str, reason: object) -> UserError:
        return UserError(
            f"MOABB's loader of {source} needs {address}, but {reason}. "
            "Run `mibci data` on a machine with a network and the same data_dir and cache_dir."
        )

    def send(adapter: HTTPAdapter, request: Any, **options: Any) -> Any:
        """Some loaders ask a catalogue first, and not through pooch."""
        if options.get("verify") is False:
            options["verify"] = os.getenv("REQUESTS_CA_BUNDLE") or os.getenv("CURL_CA_BUNDLE") or True
        options["timeout"] = options.get("timeout") or transfer.TIMEOUTS
        try:
            downloader.require_reachable(request.url)
            return transfer.with_retries(lambda: transfer.send(adapter, request, **options), request.url)
        except ConnectionError as error:
            raise needs_network(request.url, error) from error

    def no_look_up(host: str, *_: Any, **__: Any) -> None:
        raise needs_network(host, OFFLINE)

    with (
        confined(data_dir, download),
        _replaced(HTTPAdapter, "send", send),
        _replaced(socket, "getaddrinfo", no_look_up) if offline() else nullcontext(),
    ):
        yield


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def _errors_only(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def read_sessions(dataset: Any, subject: Any) -> dict[str, list[Any]]:
    """The runs of each session as MNE Raw objects, in the order of MOABB's keys and with no step applied."""
    from moabb.datasets import download
    from sklearn.pipeline import Pipeline

    # MOABB hashes a file that is there, only for pooch to hash it again and compare the two.
    with _replaced(download, "file_hash", lambda path: None):
        sessions = dataset.get_data(subjects=[subject], process_pipeline=Pipeline([]))[subject]
    return {
        key: [sessions[key][run] for run in natural_order(sessions[key])] for key in natural_order(sessions)
    }
