"""One unit from cached trials to its folder: the only place where fitting and test trials meet."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mibci.data.trials import TrialTable
from mibci.preprocessing.eog import EogRegression
from mibci.preprocessing.fitted import FittedSteps, Inputs, recordings
from mibci.preprocessing.geometry import input_spec, needed_info
from mibci.store.trained import TrainedModel
from mibci.training.building import make_learner
from mibci.training.learner import EstimatorLearner
from mibci.training.task import Predict, TrainingError
from mibci.transfer.adaptation import adapted_answers, require_adaptable
from mibci.units.features import load_features
from mibci.units.fold_fit import FoldFit
from mibci.units.ingredients import cache_of
from mibci.units.record import write_unit
from mibci.units.unadapted import UnadaptedUnit
from mibci.units.unit import Unit


def train_unit(
    unit: Unit, folder: Path, checkpoint: Path, device: str, progress: Callable[[float], None]
) -> None:
    started = time.monotonic()
    settings, cohort, fold = unit.settings, unit.cohort, unit.fold
    spec = input_spec(settings.preprocess, cohort.info)
    learner = make_learner(settings.model, spec, unit.seed, settings.train.voters)
    require_adaptable(learner, settings.train)
    unadapted = UnadaptedUnit.of(unit)
    if isinstance(learner, EstimatorLearner):
        unit = unit.pooled()
    # After the model is built, so that the limit reaches the libraries that it loads.
    with threadpool_limits(settings.hardware.threads), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        training, test = cohort.table[fold.train], cohort.table[fold.test]
        regression = eog = None
        if settings.preprocess.regress_eog:
            regression = EogRegression.fit(cohort.signals(), fold.train, training.subject, cohort.info)
            eog = regression.of(test.subjects)
        signals, graphs = load_features(
            cohort, settings.preprocess, cache_of(settings), regression, test.subjects
        )

        def unseen_after(steps: FittedSteps) -> Inputs:
            return steps.apply(Inputs(signals, graphs, fold.test), recordings(settings.preprocess, test))

        def observer_after(steps: FittedSteps) -> Callable[[Predict], dict[str, float]] | None:
            if not (len(test) and settings.train.track_test):
                return None
            return partial(_test_scores, unseen_after(steps), test, settings.preprocess.window is not None)

        inputs = Inputs(signals, graphs, fold.train)
        fitting = FoldFit(unit, inputs, eog, device, checkpoint, progress, observer_after)
        steps, history = unadapted.restore(learner, unit) if unadapted else fitting.fit(learner)
        model = TrainedModel(needed_info(settings.preprocess, cohort.info), steps, learner, settings.train)
        answers = np.zeros((0, model.windows.count, len(cohort.info.classes)), np.float32)
        if len(test):
            recording = recordings(settings.preprocess, test)
            answers = adapted_answers(learner, settings.train, unseen_after(steps), model.windows, recording)
    if not np.isfinite(answers).all():
        rates = "train.lr" + " or train.adaptation_lr" * (settings.train.adaptation == "entropy")
        raise TrainingError(f"The trained model gives probabilities that are not finite. Lower {rates}.")
    run = {"device": device.partition(":")[0], "seconds": round(time.monotonic() - started, 3)}
    write_unit(folder, unit, model, history, answers, unadapted.with_training(run) if unadapted else run)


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
