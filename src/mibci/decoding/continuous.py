"""The measures of continuous decoding, from a sliding window's answers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from mibci.errors import UserError
from mibci.metrics import accuracy, balanced_accuracy, bits_per_minute, macro_f1
from mibci.plain_text import Row

CURVE_COLUMNS = ("time", "trials", "accuracy")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """How a recording is replayed, and when an answer counts. The fields are flags of `mibci predict`."""

    step: float
    threshold: float = 0.8
    dwell: float = 0.0
    task: float | None = None
    rest: str | None = None

    def __post_init__(self) -> None:
        seconds = "a positive number of seconds"
        wanted: dict[str, tuple[Callable[[float], bool], str]] = {
            "step": (lambda value: value > 0, seconds),
            "threshold": (lambda value: 0 <= value <= 1, "a probability from 0 to 1"),
            "dwell": (lambda value: value >= 0, f"0 or {seconds}"),
        } | ({} if self.task is None else {"task": (lambda value: value > 0, seconds)})
        for name, (fits, kind) in wanted.items():
            if not (isinstance(value := getattr(self, name), Real) and fits(float(value)) and value <= 1e6):
                raise UserError(f"--{name} must be {kind}, not {value!r}.")


class Task(NamedTuple):
    """From a cue to the end of what it asked for, in samples."""

    number: int  # of the cue in its recording, from 1
    start: int
    stop: int
    label: str  # '' if unknown


class Decision(NamedTuple):
    task: Task
    stretch: int  # of unbroken signal
    command: str  # '' if there was none
    seconds: float  # from the cue to the command, or else to the trial's last answer


@dataclass(frozen=True, kw_only=True)
class Track:
    """One recording's answers. Positions and lengths are in its samples.

    Task: From a cue for `--task` seconds, or to the next cue. With a label per row, it is the label's block.
        A cue of the decoder's class for rest begins none.
    Active: An answer whose likeliest class is not rest and reaches the threshold, as that class did in every
        window of the last `--dwell` seconds.
    Command: An active answer whose window does not overlap that of the last command. Cues play no part.
    Decision: The first active answer among a trial's, which are those whose window has its middle in the
        task. The dwell is counted among them alone.
    Scored: A trial that has an answer, and one of the decoder's classes.
    At rest: A window that has no sample of any task. It counts as one step of rest.
    Step: `--step`, rounded to samples. The steps start again after a gap.
    """

    classes: Sequence[str]
    rule: Rule
    rate: float
    stride: int
    length: int  # of a window
    wait: int  # from a window's start to its answer
    starts: np.ndarray  # of the decoded windows, rising
    probabilities: np.ndarray
    tasks: Sequence[Task] | None  # apart and in order. None if nothing tells task from rest
    resumptions: Sequence[int] = ()  # where the signal goes on after a gap

    @cached_property
    def predicted(self) -> np.ndarray:
        return np.array(self.classes)[self.probabilities.argmax(-1)]

    @cached_property
    def active(self) -> np.ndarray:
        """The answers that are sure of a class other than rest, as were all within the dwell before them."""
        sure = self.probabilities.max(-1) >= np.float32(self.rule.threshold)
        sure &= self.predicted != (self.rule.rest or "")
        goes_on = (
            sure[:-1] & (self.predicted[1:] == self.predicted[:-1]) & (np.diff(self.starts) == self.stride)
        )
        index = np.arange(len(sure))
        held = index - np.maximum.accumulate(np.where(np.r_[False, goes_on][: len(sure)], 0, index))
        return sure & (held >= self._dwell)

    @property
    def _dwell(self) -> int:
        """In steps."""
        return math.ceil(self.rule.dwell * self.rate / self.stride - 1e-9)

    @cached_property
    def commands(self) -> np.ndarray:
        """The active answers that a device acts on: no two whose windows overlap. Cues play no part."""
        acts, free_from = np.zeros(len(self.starts), bool), 0
        for index in np.flatnonzero(self.active):
            if self.starts[index] >= free_from:
                acts[index], free_from = True, self.starts[index] + self.length
        return acts

    @cached_property
    def at_rest(self) -> np.ndarray:
        """The windows that have no sample of any task."""
        resting = np.full(len(self.starts), self.tasks is not None)
        for task in self.tasks or ():
            resting[slice(*np.searchsorted(self.starts, [task.start - self.length + 1, task.stop]))] = False
        return resting

    def of(self, task: Task) -> slice:
        """The windows whose middle sample lies in the task."""
        return slice(*np.searchsorted(self.starts, np.array([task.start, task.stop]) - self.length // 2))

    @cached_property
    def decisions(self) -> list[Decision]:
        """Of the trials that are scored: those of the decoder's classes that have any answer."""
        found = []
        for task in self.tasks or ():
            if task.label in self.classes and len(active := self.active[own := self.of(task)].copy()):
                active[: self._dwell] = False  # what was held before the trial is no evidence of it
                last = own.start + active.argmax() if active.any() else own.stop - 1
                stretch = int(np.searchsorted(self.resumptions, self.starts[last], side="right"))
                seconds = float(self.starts[last] + self.wait - task.start) / self.rate
                found.append(Decision(task, stretch, str(self.predicted[last]) * bool(active.any()), seconds))
        return found

    def standing(self, seconds: np.ndarray) -> Iterator[np.ndarray]:
        """For each scored trial, at these times from its cue: answered at all, and answered rightly."""
        stamps, after = self.starts + self.wait, np.rint(seconds * self.rate).astype(int)
        for task, *_ in self.decisions:
            latest = np.searchsorted(stamps, task.start + after, side="right") - 1
            fresh = (latest >= 0) & (task.start + after - stamps[latest] < self.stride)
            yield np.stack([fresh, fresh & (self.predicted[latest] == task.label)])

    def seconds_between(self, decisions: Sequence[Decision], *, cues: bool) -> Iterator[float]:
        """From each to the next, unless a gap parts them."""
        for first, second in pairwise(decisions):
            if first.stretch == second.stretch:
                apart = (second.task.start - first.task.start) / self.rate
                yield apart if cues else apart + second.seconds - first.seconds


def accuracy_curve(tracks: Sequence[Track], step: float | None = None) -> list[Row]:
    """At each step from the cue, until the window has left a task of the median length.

    `accuracy.csv` has, at each step from the cue, the share of scored trials whose newest answer names their
    class, whatever its probability. An answer stands for one step. The figure adds Wilson's 95% interval.
    """
    lengths = [(task.stop - task.start + own.wait) / own.rate for own in tracks for task, *_ in own.decisions]
    if not lengths:
        return []
    step = step or tracks[0].rule.step
    seconds = step * np.arange(int(median(lengths) / step + 1e-9) + 1)
    counts = np.zeros((2, len(seconds)), int)
    for own in (own for track in tracks for own in track.standing(seconds)):
        counts += own
    points = zip(seconds.round(6).tolist(), *counts.tolist(), strict=True)
    return [dict(zip(CURVE_COLUMNS, (at, n, hits / n), strict=True)) for at, n, hits in points if n]


def scores_of(tracks: Sequence[Track]) -> dict[str, float | None]:
    """Of a session's recordings together. None where there is nothing to measure.

    windows, commands, trials: The numbers of decoded windows, commands and scored trials.
    decided: The share of scored trials with a decision.
    decision_accuracy, decision_balanced_accuracy, decision_f1: Of the decided trials. F1 is the macro
        average.
    decision_seconds: The median time from the cue to the decision.
    interval_seconds: The mean time between successive decisions that no gap parts.
    false_activations, rest_minutes, false_per_minute: The commands at rest, the time at rest, and their
        ratio.
    bits_per_minute: Bits × decisions / (scored trials × the median time between their cues). The bits are
        Wolpaw's, log₂N + P log₂P + (1 − P) log₂((1 − P) / (N − 1)), or 0 if P ≤ 1/N. N counts the classes but
        rest. P is their mean recall among the decided trials, with 0 for a class that has none.
    bits_per_busy_minute: The same without pauses, over the time from each cue to its decision, or else to its
        last answer.
    """
    options = [name for name in tracks[0].classes if name != tracks[0].rule.rest]
    trials = [decision for track in tracks for decision in track.decisions]
    decided = [trial for trial in trials if trial.command]
    confusion = [[0] * len(options) for _ in options]
    for trial in decided:
        confusion[options.index(trial.task.label)][options.index(trial.command)] += 1
    # A class that is never decided counts as never right, or a constant answer could earn bits.
    recall = balanced_accuracy(confusion) * fmean(map(any, confusion)) if decided else 0.0

    def transfer_rate(seconds: float) -> float | None:
        if not (seconds and len({trial.task.label for trial in trials}) == len(options) > 1):
            return None
        return bits_per_minute(recall, len(options), seconds / max(1, len(decided)))

    paces = [s for own in tracks for s in own.seconds_between(own.decisions, cues=True)]
    intervals = [
        s for own in tracks for s in own.seconds_between([d for d in own.decisions if d.command], cues=False)
    ]
    rest = sum(int(track.at_rest.sum()) * track.stride / track.rate for track in tracks) / 60
    false = sum(int((track.commands & track.at_rest).sum()) for track in tracks)
    return {
        "windows": sum(len(track.starts) for track in tracks),
        "commands": sum(int(track.commands.sum()) for track in tracks),
        "trials": len(trials),
        "decided": len(decided) / len(trials) if trials else None,
        "decision_accuracy": accuracy(confusion) if decided else None,
        "decision_balanced_accuracy": balanced_accuracy(confusion) if decided else None,
        "decision_f1": macro_f1(confusion) if decided else None,
        "decision_seconds": median(trial.seconds for trial in decided) if decided else None,
        "interval_seconds": fmean(intervals) if intervals else None,
        "rest_minutes": rest,
        "false_activations": false if rest else None,
        "false_per_minute": false / rest if rest else None,
        "bits_per_minute": transfer_rate(len(trials) * median(paces or [0])),
        "bits_per_busy_minute": transfer_rate(sum(trial.seconds for trial in trials)),
    }
