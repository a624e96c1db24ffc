"""Logistic regression in the tangent space of the covariances."""

import numpy as np
import pyriemann.tangentspace
from pydantic import PositiveFloat

from mibci.models.classical.classifiers import Logistic
from mibci.models.classical.covariance import CovarianceDecoder, Shrinkage
from mibci.models.spec import InputSpec


class TangentSpace(CovarianceDecoder):
    """Features are the upper triangle of log(M^-1/2 C M^-1/2), M being the Riemannian training mean.

    With a filter bank, each band has its own mean, and the bands' features are joined.
    """

    def __init__(self, spec: InputSpec, *, shrinkage: Shrinkage = 0.01, c: PositiveFloat = 1.0) -> None:
        super().__init__(spec, Logistic(c), shrinkage)

    def fit_band(self, covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return pyriemann.tangentspace.TangentSpace().fit(covariances).reference_

    def band_features(self, learnt: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        space = pyriemann.tangentspace.TangentSpace()
        space.reference_ = learnt
        return space.transform(covariances)
