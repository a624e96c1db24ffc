"""One face for networks and classical decoders: fit, predict, and weights as arrays."""

import random
from abc import ABC, abstractmethod
from contextlib import suppress
from copy import deepcopy
from typing import Any, Self

import numpy as np

from mibci.errors import UserError
from mibci.metrics import monitored
from mibci.models.estimator import Arrays, Estimator, takes_weights
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import TrainSettings
from mibci.training.pinned import Given
from mibci.training.task import History, Task, class_weights


def seed_plain_generators(seed: int) -> None:
    """For users' models that draw from NumPy's or Python's."""
    np.random.seed(seed)
    random.seed(seed)


class Learner(ABC):
    given: Given | None = None  # its code, if it was given as an object

    @abstractmethod
    def fit(self, task: Task) -> History: ...

    @abstractmethod
    def predict(self, inputs: Inputs, windows: Windows) -> np.ndarray:
        """(trials, windows, classes) probabilities."""

    @abstractmethod
    def weights(self) -> Arrays: ...

    @abstractmethod
    def load(self, weights: Arrays) -> None: ...

    def copy(self) -> Self:
        return deepcopy(self)

    def facts(self) -> dict[str, Any]:
        """What is worth recording about the fitted model."""
        return {}

    def parts_lacking(self) -> set[str]:
        """Of 'dropout' and 'batch norm', on which some settings act."""
        return set()

    def training_bytes(self, train: TrainSettings, fast_paths: bool, device: str = "cpu") -> int:
        """What a step holds. Only a network has steps, and this spoils it for training."""
        return 0

    def try_out(self) -> None:  # noqa: B027 (only networks can be tried before they are fitted)
        """Raise now what a first batch would raise."""


class EstimatorLearner(Learner):
    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.fitted: Arrays = {}
        self.weighted = False

    def fit(self, task: Task) -> History:
        summaries = self._summaries(task.inputs, task.windows)
        labels, held_out = (
            np.repeat(values, task.windows.count) for values in (task.labels, task.validation)
        )
        self.fitted = self._fitted_on(summaries[~held_out], labels[~held_out], task)
        if not held_out.any():
            return History()
        answers, truth = self.estimator.predict_proba(self.fitted, summaries[held_out]), labels[held_out]
        validation = {
            "accuracy": float(np.mean(answers.argmax(-1) == truth)),
            "loss": float(-np.log(answers[np.arange(len(truth)), truth].clip(1e-12)).mean()),
        }
        metric = monitored(task.train.monitor, self.estimator.spec.n_classes)
        validation |= task.validation_score(metric, truth, answers.astype(np.float32))
        if task.train.selection == "two_stage":
            self.fitted = self._fitted_on(summaries, labels, task)
        return History(validation=validation)

    def predict(self, inputs: Inputs, windows: Windows) -> np.ndarray:
        answers = self.estimator.predict_proba(self.fitted, self._summaries(inputs, windows))
        return answers.astype(np.float32).reshape(len(inputs), windows.count, -1)

    def weights(self) -> Arrays:
        return self.fitted

    def load(self, weights: Arrays) -> None:
        self.fitted = weights

    def facts(self) -> dict[str, Any]:
        return {"output": self.estimator.output} | ({"class_weighted": True} if self.weighted else {})

    def _fitted_on(self, summaries: np.ndarray, labels: np.ndarray, task: Task) -> Arrays:
        self.weighted = task.train.class_weighted and takes_weights(self.estimator)
        if not self.weighted:
            return self.estimator.fit(summaries, labels, task.seed)
        weights = class_weights(labels, self.estimator.spec.n_classes)[labels].astype(np.float64)
        fit: Any = self.estimator.fit
        return fit(summaries, labels, task.seed, sample_weight=weights)

    def _summaries(self, inputs: Inputs, windows: Windows) -> np.ndarray:
        return np.concatenate([self.estimator.summarise(windows.cut(x)) for x, *_ in inputs.chunks()])


class PipelineLearner(EstimatorLearner):
    """A scikit-learn classifier's weights are the bytes of its pickle, so loading them runs code."""

    estimator: Any

    def weights(self) -> Arrays:
        from mibci.training.by_value import dumps

        with suppress(UserError):  # one that cannot be pickled keeps its scores
            return {"pickle": np.frombuffer(dumps(self.estimator.pipeline), np.uint8)}
        return {}

    def load(self, weights: Arrays) -> None:
        from mibci.training.by_value import loads

        if "pickle" not in weights:
            raise UserError("the fitted pipeline could not be pickled")
        self.estimator.pipeline = loads(weights["pickle"].tobytes())
