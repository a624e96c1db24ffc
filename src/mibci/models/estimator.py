"""The contract of every decoder that is fitted in one go rather than by epochs."""

import inspect
from abc import ABC, abstractmethod

import numpy as np

from mibci.metrics import Output
from mibci.models.spec import InputSpec

Arrays = dict[str, np.ndarray]


class Estimator(ABC):
    """The base of a decoder that is fitted in one go.

    It is built as `cls(spec, **settings)`. What it learns is plain arrays, so storing needs no pickle.
    """

    # "probabilities"; "scores" if `predict_proba` only ranks the classes; "classes" if it only names one.
    output: Output = "probabilities"

    def __init__(self, spec: InputSpec) -> None:
        self.spec = spec

    def summarise(self, x: np.ndarray) -> np.ndarray:
        """Shrink each trial of a batch on its own, say to a covariance, so that no fold is held whole."""
        return x

    @abstractmethod
    def fit(self, summaries: np.ndarray, labels: np.ndarray, seed: int) -> Arrays:
        """Return all that `predict_proba` needs, as numeric arrays.

        To follow `train.class_weighted`, also take `sample_weight=None`: a weight for each summary.
        """

    @abstractmethod
    def predict_proba(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        """(trials, classes) probabilities."""


def takes_weights(estimator: Estimator | type[Estimator]) -> bool:
    return "sample_weight" in inspect.signature(estimator.fit).parameters
