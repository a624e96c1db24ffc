"""Fitting on a fold's training trials: all at once, or the other subjects' first and then the subject's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.geometry import Windows, input_spec, needed_info
from mibci.store.status import LiveCurveWriter
from mibci.store.trained import TrainedModel, pretrained
from mibci.store.units import Store
from mibci.training.building import make_learner
from mibci.training.learner import Learner, seed_plain_generators
from mibci.training.task import History, Predict, Task
from mibci.transfer.fine_tuning import fine_tune, joined, recentred
from mibci.units.unit import Unit

Observer = Callable[[Predict], dict[str, float]]
_PRETRAINING_SHARE = 0.9  # of the progress of a unit that does both


@dataclass(frozen=True)
class FoldFit:
    unit: Unit
    inputs: Inputs  # the fold's training rows, before any fitted step
    eog: np.ndarray | None  # the coefficients for the test subject
    device: str
    checkpoint: Path
    progress: Callable[[float], None]
    observer_after: Callable[[FittedSteps], Observer | None]

    def fit(self, learner: Learner) -> tuple[FittedSteps, History]:
        return self._in_turn(learner) if self.unit.pretraining else self._at_once(learner)

    def _at_once(self, learner: Learner) -> tuple[FittedSteps, History]:
        unit = self.unit
        steps, inputs = self._steps(unit)
        steps, _ = self._for_subject(steps)
        task = replace(self._task(unit, inputs), observer=self.observer_after(steps))
        return steps, learner.fit(
            replace(task, own=unit.fold.is_own) if unit.transfer == "balanced" else task
        )

    def _in_turn(self, learner: Learner) -> tuple[FittedSteps, History]:
        unit, settings = self.unit, self.unit.settings
        assert unit.pretraining is not None
        others = unit.cohort.table[unit.fold.others].subjects
        about = {"settings": unit.description, "seed": unit.seed, "subjects": others}
        start = pretrained(Store(Path(settings.output_dir)), unit.pretraining, about, self._pretrain)
        learner.load(start.weights)
        seed_plain_generators(unit.seed)  # they have been drawn from, if this unit did the pretraining
        arrays = start.arrays | ({} if self.eog is None else {"eog": self.eog})
        steps, own = self._for_subject(FittedSteps(settings.preprocess, arrays))
        if own is None or unit.transfer != "finetune":
            return steps, start.history
        table, task = unit.cohort.table[own.rows], self._task(unit, own)
        tuning = replace(
            task,
            observer=self.observer_after(steps),
            progress=lambda share: task.progress(_PRETRAINING_SHARE + (1 - _PRETRAINING_SHARE) * share),
            show_curve=lambda curve: task.show_curve(joined(start.history, History(curve)).curve),
        )
        return steps, joined(start.history, fine_tune(learner, tuning, table, len(start.history.curve)))

    def _pretrain(self, checkpoint: Path) -> tuple[TrainedModel, History]:
        settings, info, alone = self.unit.settings, self.unit.cohort.info, self.unit.without_own()
        steps, inputs = self._steps(alone)
        spec = input_spec(settings.preprocess, info)
        learner = make_learner(settings.model, spec, alone.seed, settings.train.voters)
        task = replace(self._task(alone, inputs), checkpoint=checkpoint)
        history = learner.fit(replace(task, progress=lambda share: self.progress(_PRETRAINING_SHARE * share)))
        # The EOG's coefficients are the test subject's, and so no part of what units share.
        shared = replace(steps, arrays={name: array for name, array in steps.arrays.items() if name != "eog"})
        return TrainedModel(needed_info(settings.preprocess, info), shared, learner), history

    def _steps(self, unit: Unit) -> tuple[FittedSteps, Inputs]:
        rows = unit.fold.train
        inputs = replace(self.inputs, rows=rows)
        return FittedSteps.fit(unit.settings.preprocess, inputs, unit.cohort.table[rows], self.eog)

    def _for_subject(self, steps: FittedSteps) -> tuple[FittedSteps, Inputs | None]:
        """The steps centred on the test subject's own training trials, and those trials, if there are any."""
        own = self.unit.fold.own
        if own is None or not len(own):
            return steps, None
        return recentred(steps, replace(self.inputs, rows=own), self.unit.cohort.table[own], self.eog)

    def _task(self, unit: Unit, inputs: Inputs) -> Task:
        settings = unit.settings
        return Task(
            inputs,
            unit.cohort.table.label[inputs.rows],
            unit.validation(),
            Windows.of(settings.preprocess, inputs.signals.shape[-1]),
            settings.train,
            settings.hardware,
            unit.seed,
            self.device,
            self.checkpoint,
            self.progress,
            folds=unit.validation_folds(),
            show_curve=LiveCurveWriter(self.checkpoint.parent),
        )
