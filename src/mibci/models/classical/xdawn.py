"""The standard decoder of event-related potentials."""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from mibci.models.classical.classifiers import Weights
from mibci.models.classical.covariance import Shrinkage, covariances_of, whitener
from mibci.models.classical.tangent_space import TangentSpace
from mibci.models.estimator import Arrays, Estimator
from mibci.models.spec import InputSpec


class XdawnTangentSpace(Estimator):
    """pyRiemann's XdawnCovariances, then the tangent space and logistic regression.

    Each class's mean response is set above a trial's filtered signal, so their covariance holds the waveform.
    """

    def __init__(
        self,
        spec: InputSpec,
        *,
        n_filters: PositiveInt = 4,
        shrinkage: Shrinkage = 0.01,
        c: PositiveFloat = 1.0,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("xDAWN")
        self.n_filters, self.tangent_space = n_filters, TangentSpace(spec, shrinkage=shrinkage, c=c)

    def fit(
        self, summaries: np.ndarray, labels: np.ndarray, seed: int, sample_weight: Weights = None
    ) -> Arrays:
        from pyriemann.spatialfilters import Xdawn  # slow, as it loads torch; predicting does without

        between = np.atleast_2d(np.cov(summaries.mean(-1), rowvar=False, bias=True))
        white = whitener((covariances_of(summaries).mean(0) + between)[None])  # of all trials end to end
        classes = np.unique(labels)
        responses = white @ np.stack([summaries[labels == k].mean(0, dtype=np.float64) for k in classes])
        xdawn = Xdawn(self.n_filters, baseline_cov=np.eye(len(white))).fit(responses, classes)
        fitted = {"filters": xdawn.filters_ @ white, "responses": xdawn.evokeds_}
        return fitted | self.tangent_space.fit(_covariances(fitted, summaries), labels, seed, sample_weight)

    def predict_proba(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        return self.tangent_space.predict_proba(fitted, _covariances(fitted, summaries))


def _covariances(fitted: Arrays, trials: np.ndarray) -> np.ndarray:
    """(trials, 1, 2 filters, 2 filters)."""
    filtered = fitted["filters"].astype(np.float32) @ trials
    responses = np.broadcast_to(fitted["responses"].astype(np.float32), filtered.shape)
    return covariances_of(np.concatenate([responses, filtered], axis=1))[:, None]
