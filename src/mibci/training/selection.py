"""When to stop and which epoch to keep: decided from validation scores alone."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from mibci.metrics import Metric
from mibci.settings import TrainSettings


@dataclass
class Course:
    """The state of a training between two epochs."""

    stage: int = 1  # 2 is FBCNet's second stage, on training and validation trials together
    epoch: int = 0  # epochs done in this stage
    finished: bool = False
    best: dict[str, float] | None = None  # the epoch and the scores of the best validation so far
    stale: int = 0  # epochs since the monitored score last improved
    target_loss: float = 0.0  # the second stage ends when validation loss falls below this
    curve: list[dict[str, Any]] = field(default_factory=list)

    def note_validation(self, scores: dict[str, float], settings: TrainSettings, metric: Metric) -> bool:
        """Whether this epoch is the best so far. Equal scores go to the lower loss, as do undefined ones."""

        def merit(scores: dict[str, float]) -> tuple[float, ...]:
            if settings.monitor == "loss" or metric.name not in scores:
                return False, -scores["loss"]
            return True, metric.sign * scores[metric.name], -scores["loss"]

        now, before = merit(scores), merit(self.best) if self.best else ()
        self.stale = 0 if now[:2] > before[:2] else self.stale + 1
        if now > before:
            self.best = {"epoch": self.epoch, **scores}
        return now > before

    def stops_early(self, settings: TrainSettings, validation_loss: float | None) -> bool:
        if self.stage == 2:
            return validation_loss is not None and validation_loss < self.target_loss
        return settings.patience is not None and self.stale >= settings.patience

    def stage_limit(self, settings: TrainSettings) -> int:
        return second_stage_limit(settings) if self.stage == 2 else settings.max_epochs

    def most_epochs_left(self, settings: TrainSettings) -> int:
        second = second_stage_limit(settings) if (self.stage, settings.selection) == (1, "two_stage") else 0
        return max(0, self.stage_limit(settings) - self.epoch) + second


def second_stage_limit(settings: TrainSettings) -> int:
    return min(settings.second_stage_epochs, settings.max_epochs)


def within_max_steps(settings: TrainSettings, n_examples: int) -> TrainSettings:
    """The settings with `max_epochs` lowered to what `max_steps` allows, so that a schedule runs out too."""
    if settings.max_steps is None:
        return settings
    epochs = min(
        settings.max_epochs, max(1, settings.max_steps // math.ceil(n_examples / settings.batch_size))
    )
    return replace(
        settings, max_epochs=epochs, warmup_epochs=settings.warmup_epochs * epochs // settings.max_epochs
    )
