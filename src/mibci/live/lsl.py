"""Lab Streaming Layer: finding streams, making them, and following one through its drop-outs."""

import socket
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from mibci.data.own.recording import placeholders
from mibci.errors import UserError

_LOOK_SECONDS = 1.0
_TYPES = {"EEG": ("eeg",), "marker": ("marker", "event", "trig", "stim")}
_OPEN_SECONDS = 10.0
_CHUNK = 4096
_POLL_SECONDS = 0.004
_SILENT_SECONDS = 5.0  # a pulled cable closes no connection


def library() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError as error:
        raise UserError("mibci online needs mne-lsl. Install it with: pip install 'mibci[online]'") from error
    except (OSError, RuntimeError) as error:
        raise UserError(f"mne-lsl cannot load liblsl: {error}") from error
    return lsl


def find_stream(kind: str, name: str | None, wait: float) -> Any:
    """The one stream with this name or source id or, without a name, of this `kind`: 'EEG' or 'marker'."""
    flag, deadline = "--stream" if kind == "EEG" else "--markers", time.monotonic() + wait
    while True:
        present = library().resolve_streams(_LOOK_SECONDS)
        typed = [stream for stream in present if stream.stype.lower().startswith(_TYPES[kind])]
        named = [stream for stream in present if name in (stream.name, stream.source_id)]
        found = typed if name is None else [stream for stream in named if stream in typed] or named
        if len(found) == 1:
            return found[0]
        if found:
            raise UserError(f"There are several {kind} streams: {_listed(found)}. Choose one with {flag}.")
        if time.monotonic() > deadline:
            wanted = f"{kind} stream" if name is None else f"stream named '{name}'"
            other = "" if kind == "EEG" else " To decode without markers, pass --step or --cues."
            raise UserError(
                f"No {wanted} appeared within {wait:g} s (--wait). Present: {_listed(present) or 'none'}. "
                f"Start it, or choose one with {flag}.{other}"
            )


def namesakes(stream: Any) -> list[Any]:
    """The streams now present with this one's name and type, on its machine; itself included."""
    identity = (stream.name, stream.stype, stream.hostname)
    return [s for s in library().resolve_streams(_LOOK_SECONDS) if (s.name, s.stype, s.hostname) == identity]


def _listed(streams: Sequence[Any]) -> str:
    return ", ".join(
        sorted(f"'{s.name}' (type {s.stype or 'none'}, id {s.source_id or 'none'})" for s in streams)
    )


def make_outlet(
    name: str,
    kind: str,
    channels: Sequence[str],
    sfreq: float = 0.0,
    dtype: str = "float32",
    unit: str | None = None,
    buffered: int = 360,
    unique: bool = False,
) -> Any:
    """Unless it is `unique`, a follower's inlet finds it again when mibci is restarted."""
    lsl = library()
    source_id = f"mibci-{uuid.uuid4().hex}" if unique else f"mibci-{name}"
    info = lsl.StreamInfo(name, kind, len(channels), sfreq, dtype, source_id)
    info.set_channel_names(list(channels))
    if unit:
        info.set_channel_units(unit)
    return lsl.StreamOutlet(info, max_buffered=buffered)


class Layout(NamedTuple):
    """What a stream says about itself."""

    name: str
    sfreq: float
    numeric: bool
    channels: tuple[str, ...]
    types: tuple[str, ...]  # '' where it does not say
    units: tuple[str, ...]


class Chunk(NamedTuple):
    values: Any  # (samples, channels) numbers, or lists of text
    times: np.ndarray


class Connection:
    """One connection to a stream, with its time stamps on this machine's clock.

    As in mne-lsl, a lost stream raises RuntimeError, and one that does not answer TimeoutError.
    """

    def __init__(self, stream: Any, own: bool, buffered: int) -> None:
        self.stream = stream
        # LSL's own recovery would hide that the channels may have changed.
        self._inlet = library().StreamInlet(stream, max_buffered=buffered, recover=False)
        self._inlet.open_stream(_OPEN_SECONDS)
        info = self._inlet.get_sinfo(_OPEN_SECONDS)
        self.layout = _layout(info)
        offset = 0.0 if own else self._inlet.time_correction(_OPEN_SECONDS)
        # On one machine the clocks are the same, and the estimate would only add its error.
        self._same_clock = own or (info.hostname == socket.gethostname() and abs(offset) < 0.1)
        self._offset = 0.0 if self._same_clock else offset
        self._from_unix: float | None = None

    def pull(self) -> Chunk | None:
        values, stamps = self._inlet.pull_chunk(0.0, _CHUNK)
        # Both are views of buffers that the next pull overwrites.
        return Chunk(values.copy(), stamps + self._clock_offset(stamps[-1])) if len(stamps) else None

    def has_samples(self) -> bool:
        return self._inlet.samples_available > 0

    def close(self) -> None:
        if self._inlet is not None:
            # mne-lsl closes an open inlet before it destroys it, which liblsl logs as a broken connection.
            self._inlet._stream_is_open = False
        self._inlet = None

    def _clock_offset(self, stamp: float) -> float:
        if self._from_unix is None:  # some programs stamp with the time of day
            unix = abs(stamp - time.time()) < 86_400
            self._from_unix = library().local_clock() - time.time() if unix else 0.0
        if not (self._same_clock or self._from_unix):
            with suppress(TimeoutError):
                change = self._inlet.time_correction(0.0) - self._offset
                # A step would look like a gap.
                most = 0.05 / self.layout.sfreq if self.layout.sfreq else np.inf
                self._offset += float(np.clip(change, -most, most))
        return self._from_unix or self._offset


def _layout(info: Any) -> Layout:
    def listed(values: list[str | None] | None) -> tuple[str, ...]:
        whole = values if values and len(values) == info.n_channels else [None] * info.n_channels
        return tuple((value or "").strip() for value in whole)

    names = zip(listed(info.get_channel_names()), placeholders(info.n_channels), strict=True)
    channels = tuple(name or number for name, number in names)
    types, units = listed(info.get_channel_types()), listed(info.get_channel_units())
    return Layout(info.name, info.sfreq, not isinstance(info.dtype, str), channels, types, units)


class Lost(NamedTuple):
    name: str


class Listener:
    """Follows a stream in a thread. Its news is a Layout, Chunks, and after each Lost a Layout again.

    `own` is a stream of this process, which never drops out and shares its clock.
    """

    def __init__(self, stream: Any, own: bool = False, buffered: int = 360) -> None:
        self._own, self._buffered = own, buffered
        self._queue: SimpleQueue[Layout | Chunk | Lost | Exception] = SimpleQueue()
        self._stopping = threading.Event()
        # Two devices may have one name. The other must not be taken for this one's return.
        self._others = set() if own else {s.source_id for s in namesakes(stream)} - {stream.source_id}
        try:
            self._connection = Connection(stream, own, buffered)
        except (TimeoutError, RuntimeError) as error:
            raise UserError(f"Stream '{stream.name}' does not answer: {error} Check the firewall.") from error
        self.layout, self._lost = self._connection.layout, False
        self._queue.put(self.layout)
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def news(self) -> Iterator[Layout | Chunk | Lost]:
        for _ in range(self._queue.qsize()):
            if isinstance(item := self._queue.get(), Exception):
                raise item
            yield item

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._connection.close()

    def _follow(self) -> None:
        try:
            while not self._stopping.is_set():
                broken = False
                try:
                    self._pull_until_silent()
                except RuntimeError:
                    broken = True
                if not self._lost and not self._stopping.is_set():
                    self._lost = True
                    self._queue.put(Lost(self.layout.name))
                self._reconnect(broken)
        except Exception as error:
            self._queue.put(error)

    def _pull_until_silent(self) -> None:
        heard, watched = time.monotonic(), self.layout.sfreq > 0 and not self._own
        while not self._stopping.is_set():
            if chunk := self._connection.pull():
                if self._lost:
                    self._lost = False
                    self._queue.put(self._connection.layout)
                self._queue.put(chunk)
                heard = time.monotonic()
            elif watched and time.monotonic() - heard > _SILENT_SECONDS:
                return
            else:
                time.sleep(_POLL_SECONDS)

    def _reconnect(self, broken: bool) -> None:
        """A connection that is only silent stays open until another is, so that a pause loses nothing."""
        old = self._connection

        def resumed() -> bool:
            return not broken and old.has_samples()

        while not (self._stopping.is_set() or resumed()):
            # A restarted program may give its stream a new source id.
            found = [s for s in namesakes(old.stream) if s.source_id not in self._others]
            found = [s for s in found if s.source_id == old.stream.source_id] or found
            if len(found) == 1:
                with suppress(TimeoutError, RuntimeError):
                    new = Connection(found[0], self._own, self._buffered)
                    self._connection, spare = (old, new) if resumed() else (new, old)
                    spare.close()
                    return
