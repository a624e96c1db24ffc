"""Playing a recording as two real LSL streams: its EEG, and its cues."""

import math
import threading
import time
import warnings
from collections.abc import Sequence

import numpy as np

from mibci.data.own.cues import CUE, Cue
from mibci.data.own.cutting import rate_of
from mibci.data.own.recording import Recording
from mibci.errors import UserError
from mibci.live.lsl import library, make_outlet

_TICK_SECONDS = 0.02
_SPLICE_SECONDS = 2.0  # stands for a pause of unknown length
_CHUNK = 4096


class Player:
    """Time stamps keep the recording's pace at any `speed`. A cue is sent as its class, or as 'cue'."""

    def __init__(self, recording: Recording, cues: Sequence[Cue], name: str, speed: float = 1.0) -> None:
        if recording.epoched:
            raise UserError(
                f"{recording.path.name} holds cut trials, and --replay needs a continuous recording. "
                "Use `mibci predict`."
            )
        rate, total = rate_of(recording), recording.signals.shape[1]
        present = np.ones(total, bool)
        for start, stop in recording.gaps:
            present[max(0, start) : max(0, stop)] = False
        splices = np.sort([start for start, stop in recording.gaps if start == stop])

        def seconds(samples: np.ndarray) -> np.ndarray:
            return samples / rate + _SPLICE_SECONDS * np.searchsorted(splices, samples, side="right")

        self._signals, self._samples, self._speed = recording.signals, np.flatnonzero(present), speed
        self._times, self._cue_times = seconds(self._samples), seconds(np.array([cue.sample for cue in cues]))
        self.labels = [cue.label for cue in cues]
        self.n_samples, self.n_cues = len(self._samples), len(cues)
        # The buffers hold it all, so that a listener who lags behind a fast replay loses nothing.
        self.buffered = max(360, math.ceil(total / rate) + 1, len(cues))
        self.eeg = make_outlet(
            name, "EEG", recording.channels, rate, unit="microvolts", buffered=self.buffered, unique=True
        )
        self.markers = make_outlet(
            f"{name}-markers", "Markers", ["cue"], dtype="string", buffered=self.buffered, unique=True
        )
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._play, daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self.eeg = self.markers = None

    def _play(self) -> None:
        warnings.filterwarnings("ignore", "A single sample is pushed")
        origin, began = library().local_clock(), time.monotonic()
        sent = cued = 0
        while sent < self.n_samples and not self._stopping.wait(_TICK_SECONDS):
            now = (time.monotonic() - began) * self._speed
            due = int(np.searchsorted(self._times, now))
            while cued < self.n_cues and (self._cue_times[cued] <= now or due == self.n_samples):
                self.markers.push_sample([self.labels[cued] or CUE], float(origin + self._cue_times[cued]))
                cued += 1
            while sent < due:
                part = slice(sent, min(due, sent + _CHUNK))
                values = np.ascontiguousarray(self._signals[:, self._samples[part]].T, np.float32)
                self.eeg.push_chunk(values, origin + self._times[part])
                sent = part.stop
