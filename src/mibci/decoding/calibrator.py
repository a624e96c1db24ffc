"""A trained model fitted to a new person's labelled trials, and cross-validated on them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mibci.data.trials import TrialTable
from mibci.preprocessing.eog import EogRegression
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.per_trial import inputs_of
from mibci.protocols.groups import Groups
from mibci.settings import HardwareSettings
from mibci.store.trained import TrainedModel
from mibci.training.task import Task
from mibci.transfer.fine_tuning import fine_tune, recentred

FOLDS = 5
_INNER_FOLDS = 3
HARDWARE = HardwareSettings(device="cpu")


class Calibrated(NamedTuple):
    model: TrainedModel
    method: str  # 'finetuned', 'refitted' or 'kept'


@dataclass(frozen=True)
class Calibrator:
    """`rows` are labelled trials of the recording. No method reads the labels of any others."""

    model: TrainedModel
    raw: np.ndarray  # the whole recording's trials, in time order
    labels: np.ndarray  # -1 where unknown
    groups: np.ndarray  # trials that are not independent share a number
    epochs: int  # of fine-tuning; 0 for a classical decoder
    epochs_before: int

    @property
    def labelled(self) -> np.ndarray:
        return np.flatnonzero(self.labels >= 0)

    def cross_validated(self) -> np.ndarray:
        """Whether each labelled trial is decoded rightly after calibration on the other folds."""
        hits = np.zeros(len(self.labels), dtype=bool)
        for training, test in self._folds(self.labelled, FOLDS):
            hits[test] = self._hits(self.fit(training).model, test)
        return hits[self.labelled]

    def fit(self, rows: np.ndarray) -> Calibrated:
        if self.epochs:
            model, task = self._start(rows)
            fine_tune(model.learner, task, self._table(rows), self.epochs_before)
            return Calibrated(model, "finetuned")
        # A classical decoder cannot be trained on, and no longer has its trials: it is kept, or replaced.
        kept = self._start(rows)[0]
        anew = sum(
            self._hits(self._refitted(own), test).sum() for own, test in self._folds(rows, _INNER_FOLDS)
        )
        if anew > self._hits(kept, rows).sum():
            return Calibrated(self._refitted(rows), "refitted")
        return Calibrated(kept, "kept")

    def epochs_within(self, seconds: float) -> int:
        """As many of `epochs` as cross-validation and the last fit have the processor time for; 1 or more."""
        for _ in range(2):  # the first try also pays for imports
            started = time.process_time()
            replace(self, epochs=1).fit(self.labelled)
            # The folds' training trials add up to FOLDS - 1 times the recording.
            affordable = int(seconds / (FOLDS * max(time.process_time() - started, 1e-3)))
            if affordable >= self.epochs:
                break
        return max(1, min(affordable, self.epochs))

    def _refitted(self, rows: np.ndarray) -> TrainedModel:
        model, task = self._start(rows)
        model.learner.fit(task)
        return model

    def _start(self, rows: np.ndarray) -> tuple[TrainedModel, Task]:
        """A copy of the model, recentred on these trials, and the task of learning them."""
        model, table, eog = self.model, self._table(rows), None
        if model.steps.settings.regress_eog:
            eog = EogRegression.fit(self.raw, rows, table.subject, model.info).pooled
        steps, inputs = recentred(model.steps, self._inputs(eog).only(rows), table, eog)
        train = replace(model.train, max_epochs=self.epochs or 1, max_steps=None, finetune_epochs=self.epochs)
        task = Task(inputs, table.label, np.zeros(len(rows), dtype=bool), model.windows, train, HARDWARE, 0)
        return replace(model, steps=steps, learner=model.learner.copy()), task

    def _hits(self, model: TrainedModel, rows: np.ndarray) -> np.ndarray:
        """The trials are aligned as in a run through the whole recording."""
        inputs = model.steps.apply(self._inputs(model.steps.eog)).only(rows)
        return model.learner.predict(inputs, model.windows).mean(axis=1).argmax(-1) == self.labels[rows]

    def _folds(self, rows: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each fold is a stretch in time of every class, since neighbouring trials are alike."""
        groups = Groups.among(self._table(np.arange(len(self.labels))), rows)
        for stretches in zip(*(np.array_split(members, count) for members in groups.by_class()), strict=True):
            yield groups.divide(np.concatenate(stretches))

    def _table(self, rows: np.ndarray) -> TrialTable:
        return TrialTable.of_subject("1", self.labels[rows], group=self.groups[rows])

    def _inputs(self, eog: np.ndarray | None) -> Inputs:
        """The EOG's coefficients come before the filters, and differ from fold to fold."""
        if eog is None:
            return self._filtered
        return inputs_of(self.raw, self.model.steps.settings, self.model.info, eog)

    @cached_property
    def _filtered(self) -> Inputs:
        return inputs_of(self.raw, self.model.steps.settings, self.model.info, None)
