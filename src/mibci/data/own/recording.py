"""What every reader is told, and what it returns."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mibci.data.own.markers import Marker, marker_text, merge_markers, run_starts, trigger_markers
from mibci.errors import UserError, unknown_choice

SETTINGS = ("stream", "marker_column", "trial_column", "variables")
TRIGGER_NAME = re.compile(r"(sti|stim|status|trig|trigger|marker|event)s?[ _]*\d*", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"(EEG|EXG)?[ _.#-]*(CH|CHAN|CHANNEL|COL|COLUMN|VAR)?[ _.#-]*\d+", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"(?<![a-z])([hvlr]?eog|ecg|ekg|emg|gsr|eda|ppg|resp|temp|acc|accel\w*|gyro\w*|aux|misc|other|analog"
    r"|digital|battery|counter|validation|impedance|quality|packet|time|timestamps?)[hvlrxyz]?(?![a-z])"
    r"|^exg[1-8]$",  # BioSemi's external electrodes
    re.IGNORECASE,
)
_OWNER = re.compile(
    r"(?:(?P<subject>sub|subj|subject|patient|participant|person|volunteer|user|proband|vp|sujet|sujeto)"
    r"|(?P<session>ses|sess|session))s?[ _.-]*(ids?|no|nr|num|number|name|code|idx|index)?",
    re.IGNORECASE,
)
_KEPT_BAD = "marked as bad, but kept unless dataset.channels leaves them out"
_SPLICE = re.compile(r"((bad|edge)[ _])?boundary|new segment.*")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """As the keys of `dataset=files` with the same names."""

    stream: str | None = None
    marker_column: str | int | None = None
    trial_column: str | int | None = None
    variables: Mapping[str, str] | None = None
    cue_file: Path | None = None  # dataset.labels, if it gives the cues' times
    sfreq: float | None = None  # used only if the file has no rate
    channels: Sequence[str] | None = None
    eog: bool = False
    n_trials: int | None = None  # by a label file, which helps to tell the axes of an array apart


NO_HINTS = Hints()


def find_column(setting: str, wanted: str | int, names: Sequence[str], path: Path) -> int:
    """The index of a column or channel that is given by its name, in any case, or by its number from 1."""
    text, folded = str(wanted).strip(), [name.strip().casefold() for name in names]
    if text in names:
        return names.index(text)
    if text.casefold() in folded:
        return folded.index(text.casefold())
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    choices = [*dict.fromkeys(filter(None, names)), f"a number from 1 to {len(names)}"]
    raise unknown_choice(f"dataset.{setting} for {path.name}", wanted, choices)


class Stretch(NamedTuple):
    """Whose signal a file holds from `start` to the next stretch; '' where it does not say."""

    start: int  # a sample, or the index of a trial if the file is epoched
    subject: str = ""
    session: str = ""


def owner_role(name: str) -> str | None:
    """'subject' for a column or variable such as 'Patient ID', 'session' likewise, or None."""
    match = _OWNER.fullmatch(name.strip())
    return match and ("subject" if match["subject"] else "session")


def filled_down(cells: np.ndarray) -> np.ndarray:
    """A subject or session may be written only where it begins, as in a merged cell, or be left out once."""
    rows = np.where(cells != "", np.arange(len(cells)), -1)
    above = cells[np.maximum.accumulate(rows.clip(0))]
    below = cells[np.minimum.accumulate(rows[::-1] % len(cells))[::-1]]
    return np.where((above == below) | (np.mean(rows < 0) >= 0.5), above, cells)


def stretches_of(columns: Mapping[str, np.ndarray], path: Path) -> list[Stretch]:
    """From the columns that name subjects or sessions, with a value for every sample or every trial."""
    owners = {role: columns[name] for name in reversed(list(columns)) if (role := owner_role(name))}
    starts = sorted({int(start) for values in owners.values() for start in run_starts(values)})
    stretches = [Stretch(at, **{role: marker_text(v[at]) for role, v in owners.items()}) for at in starts]
    for start, role in ((own.start, role) for own in stretches for role in owners if not getattr(own, role)):
        raise UserError(f"{path.name} names no {role} in entry {start + 1}. Fill that in.")
    return stretches


def is_placeholder(name: str) -> bool:
    """Whether a name, such as 'Channel 3', only numbers its channel."""
    return _PLACEHOLDER.fullmatch(name.strip()) is not None


def placeholders(count: int) -> tuple[str, ...]:
    return tuple(f"Channel {number}" for number in range(1, count + 1))


def not_eeg(names: Sequence[str]) -> frozenset[str]:
    """The names that speak of another kind of sensor."""
    return frozenset(name for name in names if _NOT_EEG.search(name))


@dataclass(frozen=True, kw_only=True)
class FileSignals:
    path: Path
    signals: np.ndarray  # float32 (channels, samples), or (trials, channels, samples)
    channels: tuple[str, ...]  # 'Channel 1', ... where the file has no names
    positions: np.ndarray | None = None  # (channels, 3) metres in MNE's head frame, NaN where unknown
    n_eog: int = 0  # the last channels, once they are selected; they have no say in which trials are kept
    notes: tuple[str, ...] = ()
    bad: tuple[str, ...] = ()  # channels that the file marks so

    @property
    def eeg(self) -> np.ndarray:
        return self.signals[..., : len(self.channels) - self.n_eog, :]

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True, kw_only=True)
class Recording(FileSignals):
    """The content of one file, continuous or epoched."""

    unit: str | None = None  # of `signals`; None if the file does not say
    sfreq: float | None = None  # None if the file does not say
    markers: Sequence[Marker] = ()  # in time order; if epoched, one per trial, with text '' if unlabelled
    auxiliary: frozenset[str] = frozenset()  # channels that are not EEG
    recognised: Mapping[str, str] = field(default_factory=dict)  # what they are, unless the file says so
    electrodes: Mapping[str, str] = field(default_factory=dict)  # for a device's names, such as 'RAW_TP9'
    ocular: frozenset[str] = frozenset()  # channels that the file types as EOG
    tmin: float | None = None  # seconds from the cue to an epoch's first sample, if the file says
    gaps: Sequence[tuple[int, int]] = ()  # (start, stop) of missing signal; start == stop at a splice
    bad_spans: Sequence[tuple[int, int]] = ()  # (start, stop) of signal that the file marks as bad
    blocks: bool = False  # the markers are the starts of blocks in a column with a label per row
    cued: bool = False  # every marker is the cue of a trial, with text '' if unlabelled
    unmarked: str = "it has no markers, stim channel or label column"  # if so: why, and the remedy
    stretches: Sequence[Stretch] = ()  # if the file itself names subjects, sessions, or sets such as 'train'
    stamps: np.ndarray | None = None  # seconds on the file's own clock, of each sample or epoch, or the first
    first_sample: int = 0  # the number by which MNE's event files know it
    all_events: Sequence[Marker] = ()  # of each epoch, as 'cue/key', if their markers are all alike
    clock_rate: float | None = None  # samples per second by time stamps too uneven to give `sfreq`

    @property
    def epoched(self) -> bool:
        return self.signals.ndim == 3

    @property
    def named(self) -> bool:
        return not all(is_placeholder(name) for name in self.channels)

    def stretch_at(self, sample: int) -> Stretch:
        index = bisect_right(self.stretches, sample, key=lambda stretch: stretch.start)
        return self.stretches[max(0, index - 1)] if self.stretches else Stretch(0)

    def annotated(self, annotations: Iterable[tuple[Marker, int]]) -> Self:
        """With these, and their lengths in samples, in place of its markers. Some mark gaps or bad spans."""
        markers, gaps, bad_spans = [], [*self.gaps], [*self.bad_spans]
        for marker, length in sorted(annotations, key=lambda pair: pair[0].sample):
            start, name = marker.sample, marker.text.lower()
            if name == "bad_acq_skip":
                gaps.append((start, start + length))
            elif _SPLICE.fullmatch(name):  # EEGLAB gives it the length of the signal that was cut out
                gaps.append((start, start))
            elif re.match(r"bad(?![a-z])", name):
                bad_spans.append((start, start + length))
            elif name:
                markers.append(marker)
        return replace(self, markers=markers, gaps=gaps, bad_spans=bad_spans, blocks=False, cued=False)

    def triggered(self, codes: np.ndarray) -> Self:
        """With the markers of a trigger channel too. An epoch has only one: the first from its cue on."""
        if not self.epoched:
            return replace(self, markers=merge_markers(self.markers, trigger_markers(codes)))
        found = map(trigger_markers, codes[:, max(0, round(-(self.tmin or 0) * (self.sfreq or 0))) :])
        return replace(self, markers=[Marker(i, own[0].text if own else "") for i, own in enumerate(found)])

    def noting_bad(self, names: Sequence[str]) -> Self:
        note = f"{_KEPT_BAD}: {', '.join(names)}"
        return replace(self, bad=(*self.bad, *names)).noting(note) if names else self

    def to_be_interpolated(self) -> Self:
        """What its bad channels hold will not be used, so NaN in them must cost no trial."""
        signals, bad = self.signals, np.isin(self.channels, self.bad)
        if not np.isfinite(signals[..., bad, :]).all():
            signals = np.where(bad[:, None] & ~np.isfinite(signals), 0, signals)
        return replace(self, signals=signals, notes=tuple(n for n in self.notes if _KEPT_BAD not in n))

    def pick(self, rows: Sequence[int]) -> Self:
        if list(rows) == list(range(len(self.channels))):
            return self
        channels = tuple(self.channels[row] for row in rows)
        positions = None if self.positions is None else self.positions[list(rows)]
        return replace(self, signals=self.signals[..., rows, :], channels=channels, positions=positions)
