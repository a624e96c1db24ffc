"""Logistic regression in the tangent space of the covariances."""

from collections.abc import Callable

import numpy as np
from pydantic import PositiveFloat

from mibci.models.classical.classifiers import Logistic
from mibci.models.classical.covariance import CovarianceDecoder, Shrinkage
from mibci.models.spec import InputSpec


def _of_eigenvalues(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


class TangentSpace(CovarianceDecoder):
    """Features are the upper triangle of log(M^-1/2 C M^-1/2), M being the Riemannian training mean.

    With a filter bank, each band has its own mean, and the bands' features are joined.
    """

    def __init__(self, spec: InputSpec, *, shrinkage: Shrinkage = 0.01, c: PositiveFloat = 1.0) -> None:
        super().__init__(spec, Logistic(c), shrinkage)

    def fit_band(self, covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """M^-1/2."""
        from pyriemann import tangentspace  # slow, as it loads torch; predicting does without

        return _of_eigenvalues(tangentspace.TangentSpace().fit(covariances).reference_, lambda v: v**-0.5)

    def band_features(self, learnt: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        rows, columns = np.triu_indices(len(learnt))
        logarithms = _of_eigenvalues(learnt @ covariances @ learnt, np.log)
        return logarithms[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
