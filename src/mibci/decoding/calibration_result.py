"""What a calibration gave, and what must be said about it."""

from dataclasses import dataclass

import numpy as np

from mibci.decoding.decoder import Decoder, marks
from mibci.plain_text import aligned

_ENOUGH_PER_CLASS = 20


@dataclass(frozen=True)
class Calibration:
    """Made by `calibrate`. Accuracies run from 0 to 1."""

    decoder: Decoder  # the calibrated one
    trials: int  # those with a label
    independent: int  # overlapping trials, or a block of one class, count as one
    before: float
    after: float  # cross-validated
    method: str  # 'finetuned', 'refitted' or 'kept'
    epochs: int  # of fine-tuning
    lr: float | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        done = {
            "finetuned": f"fine-tuned for {self.epochs} epoch(s) at a rate of {self.lr or 0:g}",
            "refitted": "fitted anew on them alone",
            "kept": "the weights are kept, as fitting anew did no better",
        }[self.method]
        rows = [("", "Accuracy (%)", "95% interval")]
        for name, accuracy in (("Before", self.before), ("After, cross-validated", self.after)):
            low, high = _interval(round(accuracy * self.independent), self.independent)
            rows.append((name, f"{100 * accuracy:.1f}", f"{100 * low:.0f} to {100 * high:.0f}"))
        lines = [f"Calibrated on {self.trials} trials: {done}.", "", aligned(rows), ""]
        lines += marks(self.decoder)
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + [f"WARNING: {warning}" for warning in self.warnings])


def doubts(counts: np.ndarray, hits_before: int, hits_after: int) -> tuple[str, ...]:
    """`counts` is the independent trials of each class, and the hits are among those."""
    from scipy.stats import binomtest

    total, found = int(counts.sum()), []
    if counts.min() < _ENOUGH_PER_CLASS:
        found.append(
            f"The recording is too short for these scores to be relied on: its rarest class has "
            f"{counts.min()} trials. Record {_ENOUGH_PER_CLASS} or more of each."
        )
    chance = counts.max() / total  # of always answering the commonest class
    if (p := binomtest(hits_after, total, chance, alternative="greater").pvalue) > 0.05:
        found.append(
            f"The calibrated decoder is no better than chance, which is {100 * chance:.1f}% (p = {p:.2f}). "
            "Check the electrodes, the cues and their classes, or record more trials."
        )
    if hits_after < hits_before:
        found.append(
            f"The original decoded {hits_before - hits_after} more of the {total} trials rightly, and may be "
            "the better one to use."
        )
    return tuple(found)


def _interval(hits: int, trials: int) -> tuple[float, float]:
    from scipy.stats import binomtest

    return tuple(binomtest(hits, trials).proportion_ci(method="wilson"))
