"""A decoder's answers as CSV rows, and their scores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mibci.metrics import accuracy, macro_f1
from mibci.plain_text import aligned


class Answer(NamedTuple):
    trial: int  # the cue's or the window's number, from 1
    onset: float | None  # seconds from the first sample to the cue, or to a sliding window's start
    label: str  # '' if unknown
    probabilities: np.ndarray
    inference_seconds: float = 0.0

    def predicted(self, classes: Sequence[str]) -> str:
        return classes[int(self.probabilities.argmax())]

    def row(self, classes: Sequence[str]) -> dict[str, Any]:
        onset = None if self.onset is None else round(float(self.onset), 4)
        shares = [float(f"{share:.7g}") for share in self.probabilities]
        values = [int(self.trial), onset, self.label, self.predicted(classes), *shares]
        return dict(zip(columns(classes), values, strict=True))


def columns(classes: Sequence[str]) -> list[str]:
    return ["trial", "onset", "label", "predicted", *(f"p_{name}" for name in classes)]


def score_rows(answers: Sequence[Answer], classes: Sequence[str]) -> list[tuple[str, str]]:
    """Accuracy and macro F1 over the answers whose true class is known; nothing if there are none."""
    confusion = [[0] * len(classes) for _ in classes]
    for answer in answers:
        if answer.label in classes:
            confusion[classes.index(answer.label)][int(answer.probabilities.argmax())] += 1
    if not (scored := sum(map(sum, confusion))):
        return []
    return [
        ("Trials scored", str(scored)),
        ("Accuracy (%)", f"{100 * accuracy(confusion):.2f}"),
        ("F1, macro (%)", f"{100 * macro_f1(confusion):.2f}"),
    ]


def closing_table(
    answers: Sequence[Answer], classes: Sequence[str], sent_at: Sequence[float], skipped: int
) -> str:
    """The measures of the online tables of DPMS-Net (Table XIII) and DSSICNN (Table 8)."""
    rows = [("Commands", str(len(answers))), ("Not decoded", str(skipped)), *score_rows(answers, classes)]
    if times := [1000 * answer.inference_seconds for answer in answers]:
        measures = {"minimum": min(times), "mean": sum(times) / len(times), "maximum": max(times)}
        rows += [(f"Inference time, {name} (ms)", f"{value:.2f}") for name, value in measures.items()]
    if len(sent_at) > 1:
        rows.append(("Mean interval between commands (s)", f"{np.diff(sent_at).mean():.3f}"))
    return aligned(rows)
