"""Cuts continuous runs into trials, and accounts for every trial that is left out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mibci.data.channels import find_channels, is_eog, standard_name, standard_positions
from mibci.data.choices import window_samples
from mibci.data.signal import Reach, Widened, resample, resampled_length
from mibci.data.source import Source
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

JOINTS = ["BAD boundary", "EDGE boundary"]  # annotations where MNE has joined recordings
_FILLER = 8  # samples of zero on every channel, which loaders put between trials that they join


@dataclass(frozen=True)
class Run:
    raw: Any  # an MNE Raw
    session: int
    number: int
    cues: list[tuple[int, str]]  # sample and class, in time order
    rejected: frozenset[int] = frozenset()  # the cue samples of trials to leave out as artefacts


def read_markers(raw: Any, codes: dict[str, Any]) -> list[tuple[int, str]]:
    """The sample and class of each trial's marker, in time order. A class may have several codes."""
    import mne

    if "stim" in raw.get_channel_types():
        names = {code: name for name, some in codes.items() for code in np.atleast_1d(some).tolist()}
        # MOABB's own search misses a marker on the first sample.
        events = mne.find_events(raw, shortest_event=0, initial_event=True)
        return [
            (sample - raw.first_samp, names[code]) for sample, _, code in events.tolist() if code in names
        ]
    return read_annotations(raw, list(codes))


def read_annotations(raw: Any, names: list[str]) -> list[tuple[int, str]]:
    """The sample and text of each annotation that is among `names`."""
    notes = raw.annotations
    return [
        (round((onset - raw.first_time) * raw.info["sfreq"]), str(text))
        for onset, text in zip(notes.onset.tolist(), notes.description, strict=True)
        if text in names
    ]


class Cutter:
    """Collects one subject's trials, run by run in time order.

    `rate` is the one at which the data set is recorded, and `microvolts` are those in one unit of a Raw.
    """

    def __init__(
        self,
        source: Source,
        subject: str,
        classes: tuple[str, ...],
        window: tuple[float, float],
        rate: float | None,
        microvolts: float,
    ) -> None:
        self.source, self.subject, self.classes, self.window = source, subject, classes, window
        self.microvolts = microvolts
        # What is None is taken from the first run.
        self.channels, self.rate, self.sfreq = source.channels, rate, source.sfreq
        self._eog: list[str] | None = None
        self._widened: list[Widened] = []
        self._signals: list[np.ndarray] = []
        self._rows: list[tuple[int, int, int, bool]] = []
        self._lost: Counter[str] = Counter()
        self._rates: set[float] = set()

    def add(self, run: Run) -> None:
        rate = float(run.raw.info["sfreq"])
        self.rate = self.rate or rate
        self.sfreq = self.sfreq or self.rate
        self._rates.add(rate)
        picks = self._picks(run.raw)
        offset, length = window_samples(self.window, rate)
        # Taken from the usual rate, so that a subject recorded at another gets the same length.
        final = resampled_length(window_samples(self.window, self.rate)[1], self.rate, self.sfreq)
        if min(length, final) < 2:
            raise UserError("The window holds fewer than two samples. Widen dataset.tmin and dataset.tmax.")
        trials, starts, previous_end = [], [], 0
        for cue, name in run.cues:
            start = cue + offset
            if name not in self.classes:
                continue
            if cue in run.rejected:
                self._lost["flagged as artefacts"] += 1
            elif start < 0 or start + length > run.raw.n_times:
                self._lost["whose window passes an end of the recording"] += 1
            elif not np.isfinite(trial := self._read(run.raw, picks, start, start + length)).all():
                self._lost["with values that are not finite"] += 1
            else:
                trials.append((trial * self.microvolts).astype(np.float32))
                self._rows.append((run.session, run.number, self.classes.index(name), start < previous_end))
                starts.append(start)
                previous_end = start + length
        if trials:
            self._signals.append(resample(np.stack(trials), rate, self.sfreq, final))
        if trials and any(self.source.filter_margins):
            reach = Reach.of(self.source.filter_margins, length, rate, final, self.sfreq)
            self._widened.append(Widened.cut(reach, self._stretches(run.raw, picks, starts, reach)))

    def _stretches(
        self, raw: Any, picks: list[int], starts: list[int], reach: Reach
    ) -> Iterator[tuple[np.ndarray, int, int]]:
        """Each trial's signal as far as a splice or filler, with the arguments of `Widened.cut`."""
        joints = [(at, at) for at, _ in read_annotations(raw, JOINTS)]
        for start in starts:
            origin, end = reach.bounds(start, 0, raw.n_times, joints)
            stretch = self._read(raw, picks, origin, end) * self.microvolts
            silent = ~stretch[: len(self.channels or ())].any(axis=0)
            edges = np.flatnonzero(np.diff(silent, prepend=False, append=False)) + origin
            filler = [
                (first, last) for first, last in edges.reshape(-1, 2).tolist() if last - first >= _FILLER
            ]
            # Filler that begins inside the window goes on into the margin.
            stop = start + reach.length
            filler = [(first, min(last, start)) for first, last in filler if first < start] + [
                (max(first, stop), last) for first, last in filler if last > stop
            ]
            low, high = reach.bounds(start, origin, end, filler)
            yield stretch[:, low - origin : high - origin], low, start

    def _read(self, raw: Any, picks: list[int], start: int, stop: int) -> np.ndarray:
        """An EOG channel with a gap is emptied, so that asking for EOG costs no trial."""
        signal = raw.get_data(picks, start, stop)
        eog = signal[len(self.channels or ()) :]
        eog[~np.isfinite(eog).all(axis=1)] = 0
        return signal

    def _picks(self, raw: Any) -> list[int]:
        """The EEG channels, and then any EOG."""
        kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        present = [name for name, kind in kinds.items() if kind in ("eeg", "eog", "emg")]
        wanted = self.channels or [name for name in present if kinds[name] == "eeg"]
        if self._eog is None:
            self._eog = [name for name in present if self.source.eog and is_eog(name, kinds[name])]
        whose = f"subject {self.subject} of {self.source.name}"
        eog = [
            present[index] for index in find_channels(self._eog, present, f"dataset.eog: a run of {whose}")
        ]
        found = find_channels(wanted, present, f"dataset.channels: {whose}")
        self.channels = [present[index] for index in found if present[index] not in eog]
        if not self.channels:
            among = " among dataset.channels" * bool(wanted)
            raise UserError(f"Subject {self.subject} of {self.source.name} has no EEG channel{among}.")
        return [raw.ch_names.index(name) for name in (*self.channels, *eog)]

    def finish(self, notes: Sequence[str] = ()) -> Trials:
        remarks = [f"left out {count} trial(s) {why}" for why, count in self._lost.items()]
        if not (self._rows and self.rate and self.sfreq and self.channels):
            why = "; ".join(remarks) or "check dataset.classes and dataset.sessions"
            raise UserError(f"Subject {self.subject} of {self.source.name} has no trial to use: {why}.")
        session, run, label, overlaps = map(np.array, zip(*self._rows, strict=True))
        number = TrialTable.of_subject(self.subject, label, session).trial
        # A trial that overlaps the one before it joins that trial's group.
        first_of_group = np.maximum.accumulate(np.where(overlaps, 0, np.arange(len(label))))
        if overlaps.any():
            remarks.append(
                f"{overlaps.sum()} trial(s) overlap the one before, and stay with it in every split"
            )
        remarks += [f"no trial of {name}" for index, name in enumerate(self.classes) if index not in label]
        remarks += [f"recorded at {rate:g} Hz, not {self.rate:g} Hz" for rate in self._rates - {self.rate}]
        channels = tuple(standard_name(name) for name in self.channels)
        eog = tuple(name.strip() for name in self._eog or ())
        recorded = min(self._rates)
        return Trials(
            signals=np.concatenate(self._signals),
            table=TrialTable.of_subject(self.subject, label, session, run, number[first_of_group]),
            sfreq=self.sfreq,
            channels=(*channels, *eog),
            classes=self.classes,
            tmin=window_samples(self.window, self.rate)[0] / self.rate,
            positions=standard_positions(channels),
            recorded_sfreq=None if recorded == self.sfreq else recorded,
            notes=(*notes, *(f"Subject {self.subject}: {remark}." for remark in remarks)),
            widened=Widened.join(self._widened) if self._widened else None,
            eog=eog,
        )
