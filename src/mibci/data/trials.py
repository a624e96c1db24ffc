"""The one data type: cut trials with their labels and their place in the recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from re import split
from typing import Any, Literal, Self

import numpy as np

from mibci.data.signal import Widened

# What the order of a subject's rows means. given: time, as far as is known. timed: time, by a recording's
# own clock. unordered: nothing, and the classes were mixed when recorded. scripted: a fixed sequence, whose
# blocks the data set's own protocols may part.
Order = Literal["given", "timed", "unordered", "scripted"]


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort so that '2' comes before '10'."""
    return sorted(
        names, key=lambda name: [int(p) if i % 2 else p for i, p in enumerate(split(r"(\d+)", name))]
    )


@dataclass(frozen=True)
class TrialTable:
    """One entry per trial. A subject's rows are adjacent and in time order."""

    subject: np.ndarray  # The subject's name, as text.
    session: np.ndarray  # From 1, in time order.
    run: np.ndarray  # From 1 within the session.
    trial: np.ndarray  # From 1 within the session, in time order.
    label: np.ndarray  # An index into the class names.
    # Trials of a session that share signal, such as segments of one clip, share a group.
    # No split parts a group. Elsewhere it equals `trial`. A number below 0 holds across the sessions.
    group: np.ndarray

    @classmethod
    def of_subject(cls, subject: str, label: Any, session: Any = 1, run: Any = 1, group: Any = None) -> Self:
        """Number one subject's trials, given in time order. A scalar holds for every trial."""
        label = np.asarray(label, dtype=np.int64)

        def column(values: Any) -> np.ndarray:
            return np.broadcast_to(values, label.shape).astype(np.int64)

        session = column(session)
        trial = np.zeros_like(label)
        for number in np.unique(session):
            trial[session == number] = np.arange(1, np.sum(session == number) + 1)
        groups = trial if group is None else column(group)
        return cls(np.full(label.shape, subject), session, column(run), trial, label, groups)

    @classmethod
    def join(cls, tables: Sequence["TrialTable"]) -> Self:
        return cls(*(np.concatenate([getattr(table, f.name) for table in tables]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    def columns(self) -> dict[str, np.ndarray]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    def groups(self) -> np.ndarray:
        """Number the groups from 0, in the order of their first rows."""
        subject = np.unique(self.subject, return_inverse=True)[1]
        names = np.stack([subject, np.where(self.group < 0, -1, self.session), self.group], axis=1)
        _, first, inverse = np.unique(names, axis=0, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[inverse.ravel()]

    @property
    def subjects(self) -> list[str]:
        return natural_order(np.unique(self.subject).tolist())


@dataclass(frozen=True)
class Trials:
    """One subject's trials, cut from the recording and not filtered."""

    signals: np.ndarray  # (trials, channels, samples), in float32 microvolts.
    table: TrialTable  # Each trial's place and label.
    sfreq: float  # In Hz.
    channels: tuple[str, ...]  # Their names.
    classes: tuple[str, ...]  # Their names, in the order of the labels.
    tmin: float = 0.0  # Seconds from the cue to the first sample.
    positions: np.ndarray | None = None  # (EEG channels, 3) metres in MNE's head frame, if known.
    recorded_sfreq: float | None = None  # The amplifier's rate, if the trials were resampled.
    notes: tuple[str, ...] = field(default=())  # What the user must be told, such as missing trials.
    widened: Widened | None = None  # The same trials with the source's `filter_margins`, if it has any.
    eog: tuple[str, ...] = ()  # The last of `channels`, where the source's `eog` asks for them.
    order: Order = "given"  # Of the rows: "given" or "timed" for time, "unordered", or "scripted".
    files: np.ndarray | None = None  # Text, for messages: where each trial is from.
    bad: tuple[str, ...] = ()  # Channels that the subject's files mark so, for `preprocess.interpolate`.

    def __post_init__(self) -> None:
        expected = (len(self.table), len(self.channels))
        if self.signals.ndim != 3 or self.signals.shape[:2] != expected:
            raise ValueError(
                f"Signals of shape {self.signals.shape} do not hold {expected} trials and channels."
            )
        n_eeg = len(self.channels) - len(self.eog)
        if self.eog and (n_eeg < 1 or tuple(self.channels[n_eeg:]) != tuple(self.eog)):
            raise ValueError(f"The channels {self.channels} are not EEG followed by the EOG {self.eog}.")

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            signals=self.signals[rows],
            table=self.table[rows],
            widened=self.widened and self.widened[rows],
            files=None if self.files is None else self.files[rows],
        )
