"""Fitting a model that has learnt from others to one new subject."""

from dataclasses import replace

import numpy as np

from mibci.data.trials import TrialTable
from mibci.preprocessing.cleaning import UNCORRECTED, Correction
from mibci.preprocessing.fitted import RECORDING_TRIALS, FittedSteps, Inputs
from mibci.protocols.validation import own_validation_mask
from mibci.settings import TrainSettings
from mibci.training.learner import Learner
from mibci.training.task import History, Task

_RATE_SHARE = 0.3  # of train.lr, where train.finetune_lr is not set
_KEPT = ("mean", "scale", RECORDING_TRIALS)


def recentred(
    steps: FittedSteps, own: Inputs, table: TrialTable, correction: Correction = UNCORRECTED
) -> tuple[FittedSteps, Inputs]:
    """The steps fitted again on a subject's trials, and those trials after them.

    Standardisation and preprocess.steps stay as they were, since the model has learnt what they give.
    """
    fresh, inputs = FittedSteps.fit(steps.settings, own, table, correction, steps.own)
    kept = {name: array for name, array in steps.arrays.items() if name in _KEPT}
    steps = replace(steps, arrays=fresh.arrays | kept)
    return steps, replace(inputs, steps=steps)


def can_fine_tune(train: TrainSettings, labels: np.ndarray, n_classes: int) -> bool:
    """Without some class, a network would only learn never to answer it."""
    return train.finetune_epochs > 0 and len(np.unique(labels)) == n_classes


def own_validation(train: TrainSettings, table: TrialTable) -> np.ndarray:
    """The recipe's selection holds if there are trials enough for it. Voters all train on every trial."""
    if train.selection == "last" or train.voters > 1:
        return np.zeros(len(table), dtype=bool)
    return own_validation_mask(table, train.validation_fraction)


def fine_tuning_recipe(train: TrainSettings, validates: bool) -> TrainSettings:
    lr = train.finetune_lr or _RATE_SHARE * train.lr
    epochs = min(train.finetune_epochs, train.max_epochs)
    return replace(
        train,
        max_epochs=epochs,
        warmup_epochs=train.warmup_epochs * epochs // train.max_epochs,
        lr=lr,
        lr_groups={pattern: rate * lr / train.lr for pattern, rate in train.lr_groups.items()},
        schedule="cosine" if isinstance(train.schedule, str) else train.schedule,
        selection=train.selection if validates else "last",
        patience=train.patience if validates else None,
    )


def fine_tune(learner: Learner, task: Task, table: TrialTable, epochs_before: int) -> History:
    """Train a network on, in place. `task` has the subject's recentred trials and the whole recipe."""
    validation = own_validation(task.train, table)
    recipe = fine_tuning_recipe(task.train, bool(validation.any()))
    always = np.full(len(table), -1)
    return learner.fit(
        replace(task, train=recipe, validation=validation, folds=always, epochs_before=epochs_before)
    )


def joined(pretraining: History, tuning: History) -> History:
    """One history, in which fine-tuning's stages are 3 and 4."""
    before = len(pretraining.curve)
    later = [row | {"epoch": before + row["epoch"], "stage": 2 + row["stage"]} for row in tuning.curve]
    return History(
        curve=pretraining.curve + later,
        selected_epoch=tuning.selected_epoch and before + tuning.selected_epoch,
        validation=tuning.validation or pretraining.validation,
        resumed_at=pretraining.resumed_at + [before + at for at in tuning.resumed_at],
        voters=pretraining.voters,
    )
