"""Any scikit-learn classifier as an Estimator."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.pipeline import Pipeline as Steps
from sklearn.utils.validation import has_fit_parameter

from mibci.errors import UserError
from mibci.models.estimator import Arrays, Estimator
from mibci.models.spec import InputSpec


class Pipeline(Estimator):
    """What it learns is not arrays, but stays in `pipeline`. Each fit starts from an unfitted copy."""

    def __init__(self, spec: InputSpec, pipeline: Any, parameters: Mapping[str, Any]) -> None:
        super().__init__(spec)
        self.pipeline, self.parameters = pipeline, parameters
        self._unfitted = pipeline

    def fit(
        self, summaries: np.ndarray, labels: np.ndarray, seed: int, sample_weight: np.ndarray | None = None
    ) -> Arrays:
        pipeline = _configured(self._unfitted, self.parameters)
        weighting = {} if sample_weight is None else _weigh(pipeline, sample_weight, len(np.unique(labels)))
        unseeded = [
            key
            for key, value in pipeline.get_params().items()
            if key.rpartition("__")[2] == "random_state" and value is None
        ]
        pipeline.set_params(**dict.fromkeys(unseeded, seed))
        np.random.seed(seed)  # for steps and splitters that draw from NumPy's own generator
        with _explained(summaries):
            pipeline.fit(summaries.astype(np.float64), labels, **weighting)
        self.pipeline = pipeline
        if not hasattr(pipeline, "predict_proba"):
            self.output = "scores" if hasattr(pipeline, "decision_function") else "classes"
        return {}

    def predict_proba(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        n_classes = self.spec.n_classes
        answers = np.zeros((len(summaries), n_classes))
        with _explained(summaries):
            seen = np.asarray(getattr(self.pipeline, "classes_", range(n_classes)), int)
            answers[:, seen] = self._probabilities(summaries.astype(np.float64), seen)
        return answers

    def _probabilities(self, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        if hasattr(self.pipeline, "predict_proba"):
            return self.pipeline.predict_proba(x)
        predicted = np.asarray(self.pipeline.predict(x)).reshape(-1, 1) == seen
        if not predicted.any(axis=1).all():
            raise UserError("The pipeline predicts values that are not classes. End it in a classifier.")
        if hasattr(self.pipeline, "decision_function"):
            scores = np.asarray(self.pipeline.decision_function(x))
            scores = np.stack([np.zeros_like(scores), scores], axis=1) if scores.ndim == 1 else scores
            if scores.shape == predicted.shape:
                # Its own answer stands where the scores disagree with it, as one-against-one's can.
                agrees = predicted[np.arange(len(x)), scores.argmax(axis=1)]
                return np.where(agrees[:, None], softmax(scores, axis=1), predicted)
        return predicted


def why_unweighted(pipeline: Any, parameters: Mapping[str, Any]) -> str | None:
    """Why it cannot follow `train.class_weighted`, if it cannot."""
    last = _last_step(_configured(pipeline, parameters))[1]
    balancing = _balancing_parameters(last)
    if own := [key for key, value in balancing.items() if value is not None]:
        return f"as its classifier has its own {own[0]}"
    if balancing or has_fit_parameter(last, "sample_weight"):
        return None
    return f"as {type(last).__name__} takes no sample_weight, class_weight or priors"


def _configured(pipeline: Any, parameters: Mapping[str, Any]) -> Any:
    return clone(deepcopy(pipeline).set_params(**parameters))


def _last_step(pipeline: Any, prefix: str = "") -> tuple[str, Any]:
    """With what its parameters' names start with."""
    if not isinstance(pipeline, Steps):
        return prefix, pipeline
    name, step = pipeline.steps[-1]
    return _last_step(step, f"{prefix}{name}__")


def _balancing_parameters(classifier: Any) -> dict[str, Any]:
    every = classifier.get_params().items()
    return {key: value for key, value in every if key.rpartition("__")[2] in ("class_weight", "priors")}


def _weigh(pipeline: Any, weights: np.ndarray, n_classes: int) -> dict[str, Any]:
    """Have its classifier weigh the classes alike, and return the arguments that `fit` needs for that."""
    if why_unweighted(pipeline, {}):
        return {}
    prefix, last = _last_step(pipeline)
    if has_fit_parameter(last, "sample_weight"):
        return {f"{prefix}sample_weight": weights}
    equal = np.full(n_classes, 1 / n_classes)
    last.set_params(
        **{key: equal if key.endswith("priors") else "balanced" for key in _balancing_parameters(last)}
    )
    return {}


@contextmanager
def _explained(x: np.ndarray) -> Iterator[None]:
    mne = sys.modules.get("mne")
    try:
        with mne.use_log_level("ERROR") if mne else nullcontext():  # its CSP prints a page for each fit
            yield
    except UserError:
        raise
    except ValueError as error:
        said = " ".join(str(error).split())[:300].rstrip(".")
        raise UserError(
            f"The pipeline fails on trials of shape {x.shape}: {said}. Check its parameters, and that its "
            "first step takes (trials, channels, samples), as pyriemann's Covariances and MNE's CSP do."
        ) from error
