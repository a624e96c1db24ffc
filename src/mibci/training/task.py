"""What fitting is given, with its room on a GPU, and what it gives back. No test trial has a place here.

The planner asks too, so this imports nothing heavy.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mibci.metrics import Metric
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import HardwareSettings, TrainSettings

Predict = Callable[[Inputs], np.ndarray]  # to (trials, windows, classes) probabilities
Observer = Callable[[Predict], dict[str, float]]
OUT_OF_MEMORY = "The GPU ran out of memory."
_WORKING_BYTES = 2e9  # a worker's CUDA context, weights and activations


class TrainingError(RuntimeError):
    """A unit cannot go on, for a reason that the message gives in full."""


def class_weights(labels: np.ndarray, n_classes: int) -> np.ndarray:
    """Inverse class frequencies, scaled so that balanced classes weigh 1."""
    counts = np.bincount(labels, minlength=n_classes)
    return (len(labels) / (n_classes * np.maximum(counts, 1))).astype(np.float32)


@dataclass
class Replays:
    """What came of hardware.graphs, over all the trainings of a unit."""

    tried: bool = False
    count: int = 0  # batches, of training and of validation
    eager_because: str | None = None

    def facts(self) -> dict[str, Any]:
        return {"graphs": {"replays": self.count, "eager_because": self.eager_because}} if self.tried else {}


@dataclass(frozen=True)
class Task:
    inputs: Inputs
    labels: np.ndarray
    validation: np.ndarray  # a mask over the trials
    windows: Windows
    train: TrainSettings
    hardware: HardwareSettings
    seed: int
    device: str = "cpu"
    checkpoint: Path | None = None
    # Told the share of the work that is done, after each epoch.
    progress: Callable[[float], None] = lambda share: None
    # Handed the model after each epoch. What it returns goes into the curve and decides nothing.
    observer: Observer | None = None
    # For a vote: each trial's validation fold, or -1 if it always trains. It replaces `validation`.
    folds: np.ndarray | None = None
    # Shown the curve so far, after each epoch.
    show_curve: Callable[[list[dict[str, Any]]], None] = lambda curve: None
    # For train.transfer=balanced: a mask of the test subject's trials.
    own: np.ndarray | None = None
    # Epochs that the network has had on other trials. Then it is not initialised again.
    epochs_before: int = 0
    trainer: dict[str, Any] = field(default_factory=dict)  # arguments of Lightning's Trainer
    seconds: float = 60.0  # of one selection, for a transfer rate
    replays: Replays = field(default_factory=Replays)  # fitting adds to it

    def validation_score(self, metric: Metric, labels: np.ndarray, answers: np.ndarray) -> dict[str, float]:
        """By its name. Empty if it is undefined."""
        value = metric.of(labels, answers, self.seconds)
        return {} if value is None else {metric.name: value}


@dataclass(frozen=True)
class History:
    curve: list[dict[str, Any]] = field(default_factory=list)
    selected_epoch: int | None = None  # counted through both stages
    validation: dict[str, float] | None = None  # accuracy, loss and train.monitor, while it was held out
    resumed_at: list[int] = field(default_factory=list)  # epochs done at each restart from a checkpoint
    voters: list[dict[str, Any]] = field(default_factory=list)  # of a vote: what each one's training gave


def room_for_fold(share: float) -> float:
    """Of a worker's `share` bytes, all but what it computes in, which is at most half."""
    return max(share / 2, share - _WORKING_BYTES)


def streaming_notice(n_bytes: float, room: float, device: str) -> str:
    return (
        f"A fold of {n_bytes / 1e9:.3g} GB exceeds the {room / 1e9:.3g} GB that it may take on {device}, "
        "so its batches stream from the host. That is slower, and gives the same result."
    )
