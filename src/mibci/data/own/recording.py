"""What every reader is told, and what it returns."""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mibci.data.own.markers import Marker, marker_text, run_starts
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
    r"(?:(?P<subject>sub|subj|subject|patient|participant|person|volunteer)|(?P<session>ses|sess|session))s?"
    r"[ _.-]*(ids?|no|nr|num|number|name|code|idx|index)?",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Hints:
    """As the keys of `dataset=files` with the same names."""

    stream: str | None = None
    marker_column: str | int | None = None
    trial_column: str | int | None = None
    variables: Mapping[str, str] | None = None
    cue_file: Path | None = None  # dataset.labels, if it gives the cues' times
    sfreq: float | None = None  # for an array's times, if it has no rate
    # These two only help to tell the axes of an array apart.
    channels: Sequence[str] | None = None
    n_trials: int | None = None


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


def owner_columns(frame: Any) -> dict[str, np.ndarray]:
    """The subjects and sessions in the metadata of MNE's Epochs, as `stretches_of` takes them."""
    roles = {owner_role(str(name)): name for name in (() if frame is None else frame.columns[::-1])}
    return {role: frame[name].to_numpy(object, na_value="") for role, name in roles.items() if role}


def filled_down(cells: np.ndarray) -> np.ndarray:
    """A subject or session may be written only where it begins, as in a merged cell, or be left out once."""
    rows = np.where(cells != "", np.arange(len(cells)), -1)
    above = cells[np.maximum.accumulate(rows.clip(0))]
    below = cells[np.minimum.accumulate(rows[::-1] % len(cells))[::-1]]
    return np.where((above == below) | (np.mean(rows < 0) >= 0.5), above, cells)


def stretches_of(owners: Mapping[str, np.ndarray], path: Path) -> list[Stretch]:
    """From 'subject' and 'session', if they are there, each with a value for every sample or every trial."""
    starts = sorted({int(start) for values in owners.values() for start in run_starts(values)})
    stretches = [Stretch(at, **{role: marker_text(v[at]) for role, v in owners.items()}) for at in starts]
    for role in owners:
        for stretch in stretches:
            if not getattr(stretch, role):
                raise UserError(f"{path.name} names no {role} in entry {stretch.start + 1}. Fill that in.")
    return stretches


def is_placeholder(name: str) -> bool:
    """Whether a name, such as 'Channel 3', only numbers its channel."""
    return _PLACEHOLDER.fullmatch(name.strip()) is not None


def placeholders(count: int) -> tuple[str, ...]:
    return tuple(f"Channel {number}" for number in range(1, count + 1))


def not_eeg(names: Sequence[str]) -> frozenset[str]:
    """The names that speak of another kind of sensor."""
    return frozenset(name for name in names if _NOT_EEG.search(name))


def bad_channel_note(names: Sequence[str]) -> str:
    return f"marked as bad, but kept unless dataset.channels leaves them out: {', '.join(names)}"


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The content of one file, continuous or epoched."""

    path: Path
    signals: np.ndarray  # float32 (channels, samples), or (trials, channels, samples) if epoched
    unit: str | None = None  # of `signals`; None if the file does not say
    sfreq: float | None = None  # None if the file does not say
    channels: tuple[str, ...]  # 'Channel 1', ... where the file has no names
    markers: Sequence[Marker] = ()  # in time order; if epoched, one per trial, with text '' if unlabelled
    auxiliary: frozenset[str] = frozenset()  # channels that are not EEG
    recognised: Mapping[str, str] = field(default_factory=dict)  # what they are, unless the file says so
    electrodes: Mapping[str, str] = field(default_factory=dict)  # for a device's names, such as 'RAW_TP9'
    ocular: frozenset[str] = frozenset()  # channels that the file types as EOG
    n_eog: int = 0  # the last channels, once they are selected with dataset.eog
    positions: np.ndarray | None = None  # (channels, 3) metres in MNE's head frame, NaN where unknown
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
    notes: tuple[str, ...] = ()

    @property
    def epoched(self) -> bool:
        return self.signals.ndim == 3

    @property
    def named(self) -> bool:
        return not all(is_placeholder(name) for name in self.channels)

    @property
    def eeg(self) -> np.ndarray:
        return self.signals[..., : len(self.channels) - self.n_eog, :]

    def stretch_at(self, sample: int) -> Stretch:
        index = bisect_right(self.stretches, sample, key=lambda stretch: stretch.start)
        return self.stretches[max(0, index - 1)] if self.stretches else Stretch(0)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def pick(self, rows: Sequence[int]) -> Self:
        if list(rows) == list(range(len(self.channels))):
            return self
        return replace(
            self,
            signals=self.signals[..., rows, :],
            channels=tuple(self.channels[row] for row in rows),
            positions=None if self.positions is None else self.positions[list(rows)],
        )
