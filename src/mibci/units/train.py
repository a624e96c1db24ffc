"""One unit from cached trials to its folder: the only place where fitting and test trials meet."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load

from mibci.data.trials import TrialTable
from mibci.metrics import selection_seconds
from mibci.preprocessing.cleaning import UNCORRECTED, Correction
from mibci.preprocessing.fitted import FittedSteps, Inputs, recordings
from mibci.preprocessing.geometry import Windows, input_spec, needed_info
from mibci.preprocessing.own_steps import Lesson
from mibci.protocols.cross_dataset import CrossDataset
from mibci.settings import Settings, reset
from mibci.store.status import LiveCurveWriter
from mibci.store.trained import TrainedModel, pickled_steps, pretrained, read_steps
from mibci.store.units import PREPROCESSING, STEPS, WEIGHTS, Store, StoredUnit
from mibci.threads import limited_threads
from mibci.training.building import is_estimator
from mibci.training.learner import Learner, seed_plain_generators
from mibci.training.task import History, Observer, Predict, Replays, Task, TrainingError
from mibci.transfer.adaptation import adapted_answers, require_adaptable
from mibci.transfer.fine_tuning import fine_tune, joined, recentred
from mibci.units.cleaning import cleaning_of
from mibci.units.features import load_features
from mibci.units.ingredients import cache_of, make_protocol
from mibci.units.record import write_unit
from mibci.units.starting import new_learner
from mibci.units.unit import Unit

_PRETRAINING_SHARE = 0.9  # of the progress of a unit that also fine-tunes


def train_unit(
    unit: Unit, folder: Path, checkpoint: Path, device: str, progress: Callable[[float], None]
) -> None:
    started, settings, info = time.monotonic(), unit.settings, unit.cohort.info
    if is_estimator(settings.model):
        unit = unit.pooled()
    with warnings.catch_warnings(action="ignore"), ExitStack() as limits:

        def learner_after(steps: FittedSteps) -> Learner:
            learner = _new_learner(unit, steps)
            # Again, so that the limit reaches the libraries that the model has loaded.
            limits.enter_context(limited_threads(settings.hardware.threads))
            return learner

        limits.enter_context(limited_threads(settings.hardware.threads))
        # Inputs. Of the test side, fitting gets only an observer, whose answers decide nothing.
        training, test, correction = _sides(unit)
        fitting = _Fitting(unit, training, correction, device, checkpoint, progress, test.observer)

        # Fitting.
        if unadapted := _unadapted(unit):
            steps = read_steps(unadapted.folder, settings.preprocess)
            history = _restored(unadapted, learner := learner_after(steps))
        elif unit.pretraining:
            steps, learner, history = fitting.in_turn(learner_after)
        else:
            steps, task = fitting.at_once()
            history = (learner := learner_after(steps)).fit(task)
        model = TrainedModel(needed_info(settings.preprocess, info), steps, learner, settings.train)

        # Answers.
        answers = test.answers(model)
    if not np.isfinite(answers).all():
        rates = "train.lr" + " or train.adaptation_lr" * (settings.train.adaptation == "entropy")
        raise TrainingError(f"The trained model gives probabilities that are not finite. Lower {rates}.")

    # Writing.
    run = {"device": device.partition(":")[0], "seconds": round(time.monotonic() - started, 3)}
    run |= fitting.replays.facts()
    if unadapted:
        run = _with_training_of(unadapted, run)
    write_unit(folder, unit, model, history, answers, run)


def _new_learner(unit: Unit, steps: FittedSteps) -> Learner:
    settings, info = unit.settings, unit.cohort.info
    if steps.own:  # only now is the shape known. On a copy, as it draws random numbers
        new_learner(settings, steps.spec(info), info.classes).try_out()
    learner = new_learner(settings, steps.spec(info), info.classes, unit.seed)
    require_adaptable(learner, settings.train)
    return learner


def _sides(unit: Unit) -> tuple[Inputs, "_TestSide", Correction]:
    """Both cleaned but before any other fitted step, and the test subject's correction."""
    settings, cohort, fold, cleaning = unit.settings, unit.cohort, unit.fold, cleaning_of(unit)
    features = load_features(cohort, settings.preprocess, cache_of(settings), cleaning, unit.test_subjects)
    test = _TestSide(Inputs(*features, fold.test), cohort.table[fold.test], settings)
    return Inputs(*features, fold.train), test, cleaning.of(unit.test_subjects)


@dataclass(frozen=True)
class _Fitting:
    """On a fold's training trials: all at once, or the other subjects' first and then the subject's."""

    unit: Unit
    inputs: Inputs
    correction: Correction
    device: str
    checkpoint: Path
    progress: Callable[[float], None]
    observer_after: Callable[[FittedSteps], Observer | None]
    replays: Replays = field(default_factory=Replays)

    def at_once(self) -> tuple[FittedSteps, Task]:
        steps, inputs = self._steps(self.unit)
        steps, _ = self._for_subject(steps)
        own = self.unit.fold.is_own if self.unit.transfer == "balanced" else None
        return steps, replace(self._task(self.unit, inputs), observer=self.observer_after(steps), own=own)

    def in_turn(
        self, learner_after: Callable[[FittedSteps], Learner]
    ) -> tuple[FittedSteps, Learner, History]:
        unit, settings = self.unit, self.unit.settings
        assert unit.pretraining is not None
        others = unit.cohort.table[unit.fold.others].subjects
        about = {"settings": unit.description, "seed": unit.seed, "subjects": others}
        start = pretrained(Store(Path(settings.output_dir)), unit.pretraining, about, self._pretrain)
        steps = read_steps(start.folder, settings.preprocess)
        learner = learner_after(steps)
        learner.load(start.weights)
        seed_plain_generators(unit.seed)  # they have been drawn from, if this unit did the pretraining
        steps, own = self._for_subject(steps.corrected_by(self.correction))
        if own is None or unit.transfer != "finetune":
            return steps, learner, start.history
        table, task = unit.cohort.table[own.rows], self._task(unit, own)
        tuning = replace(
            task,
            observer=self.observer_after(steps),
            progress=lambda share: task.progress(_PRETRAINING_SHARE + (1 - _PRETRAINING_SHARE) * share),
            show_curve=lambda curve: task.show_curve(joined(start.history, History(curve)).curve),
        )
        return (
            steps,
            learner,
            joined(start.history, fine_tune(learner, tuning, table, len(start.history.curve))),
        )

    def _pretrain(self, checkpoint: Path) -> tuple[TrainedModel, History]:
        alone = self.unit.without_own()
        steps, inputs = self._steps(alone)
        learner, task = _new_learner(alone, steps), replace(self._task(alone, inputs), checkpoint=checkpoint)
        if not (task.train.pretrained or isinstance(make_protocol(alone.settings), CrossDataset)):
            task = replace(task, train=reset(task.train, "freeze"))  # it is meant for the fine-tuning
        with limited_threads(alone.settings.hardware.threads):
            history = learner.fit(
                replace(task, progress=lambda share: self.progress(_PRETRAINING_SHARE * share))
            )
        shared = steps.corrected_by(UNCORRECTED)  # the test subject's is no part of what units share
        return TrainedModel(needed_info(steps.settings, alone.cohort.info), shared, learner), history

    def _steps(self, unit: Unit) -> tuple[FittedSteps, Inputs]:
        rows = unit.fold.train
        inputs = replace(self.inputs, rows=rows)
        preprocess, voting = unit.settings.preprocess, unit.settings.train.voters > 1
        spec = input_spec(preprocess, unit.cohort.info)
        lesson = Lesson(spec, unit.seed, None if voting else unit.validation(), voting)
        steps, inputs = FittedSteps.fit(preprocess, inputs, unit.cohort.table[rows], self.correction, lesson)
        if steps.own:
            pickled_steps(steps.own)  # refuses now what could not be stored after training
        return steps, inputs

    def _for_subject(self, steps: FittedSteps) -> tuple[FittedSteps, Inputs | None]:
        """The steps centred on the test subject's own training trials, and those trials, if there are any."""
        own = self.unit.fold.own
        if own is None or not len(own):
            return steps, None
        return recentred(steps, replace(self.inputs, rows=own), self.unit.cohort.table[own], self.correction)

    def _task(self, unit: Unit, inputs: Inputs) -> Task:
        settings, info = unit.settings, unit.cohort.info
        return Task(
            inputs,
            unit.cohort.table.label[inputs.rows],
            unit.validation(),
            Windows.of(settings.preprocess, inputs.shape[-1]),
            settings.train,
            settings.hardware,
            unit.seed,
            self.device,
            self.checkpoint,
            self.progress,
            folds=unit.validation_folds(),
            trainer=settings.trainer,
            seconds=selection_seconds(*settings.preprocess.crop or (info.tmin, info.tmax)),
            show_curve=LiveCurveWriter(self.checkpoint.parent),
            replays=self.replays,
        )


def _unadapted(unit: Unit) -> StoredUnit | None:
    """Adaptation comes after fitting, so the unit without it can lend its model, if that is stored whole."""
    store = Store(Path(unit.settings.output_dir))
    if unit.unadapted is None or store.damage(unit.unadapted):
        return None
    stored = store.unit(unit.unadapted)
    needed = [WEIGHTS, PREPROCESSING] + [STEPS] * bool(unit.settings.preprocess.steps)
    return stored if all((stored.folder / name).exists() for name in needed) else None


def _restored(stored: StoredUnit, learner: Learner) -> History:
    """What fitting would have given."""
    learner.load(load((stored.folder / WEIGHTS).read_bytes()))
    return History(
        curve=[row | {name: int(row[name]) for name in ("epoch", "stage")} for row in stored.curve()],
        selected_epoch=stored.record["selected_epoch"],
        validation=stored.record["validation"],
        resumed_at=stored.record["run"]["resumed_at"],
        voters=stored.record.get("voters", []),
    )


def _with_training_of(stored: StoredUnit, run: dict[str, Any]) -> dict[str, Any]:
    """The facts of a run, with the place and the time of the training that it was spared."""
    trained = stored.record["run"]
    seconds = round(run["seconds"] + trained["seconds"], 3)
    return {"device": trained["device"], "seconds": seconds, "weights_from": stored.key}


@dataclass(frozen=True)
class _TestSide:
    inputs: Inputs  # before any fitted step
    table: TrialTable
    settings: Settings

    def answers(self, model: TrainedModel) -> np.ndarray:
        """(trials, windows, classes)."""
        if not len(self.table):
            return np.zeros((0, model.windows.count, len(model.info.classes)), np.float32)
        recording = recordings(self.settings.preprocess, self.table)
        unseen = model.steps.apply(self.inputs, recording)
        return adapted_answers(model.learner, model.train, unseen, model.windows, recording)

    def observer(self, steps: FittedSteps) -> Observer | None:
        if not (len(self.table) and self.settings.train.track_test):
            return None
        unseen = steps.apply(self.inputs, recordings(self.settings.preprocess, self.table))
        return partial(_test_scores, unseen, self.table, self.settings.preprocess.window is not None)


def _test_scores(unseen: Inputs, test: TrialTable, windowed: bool, predict: Predict) -> dict[str, float]:
    """The optimism diagnostic: accuracy over the test side, and per subject after a slash."""
    answers = predict(unseen)
    hits = {"test_accuracy": answers.mean(axis=1).argmax(-1) == test.label}
    if windowed:
        hits["test_window_accuracy"] = answers.argmax(-1) == test.label[:, None]
    scores = {name: float(values.mean()) for name, values in hits.items()}
    for subject in test.subjects:
        scores |= {f"{name}/{subject}": float(v[test.subject == subject].mean()) for name, v in hits.items()}
    return scores
