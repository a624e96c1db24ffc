"""What the classical decoders share: covariances in, features per band, then a classifier."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from mibci.errors import UserError
from mibci.models.classical.classifiers import Classifier, Weights
from mibci.models.estimator import Arrays, Estimator
from mibci.models.spec import InputSpec

Shrinkage = Annotated[float, Field(gt=0, le=1)]

_FLAT = 1e-10  # a channel's share of the largest variance
_REDUNDANT = 1e-6  # an eigenvalue's share of the largest; float32 covariances resolve little less
_SILENT = 1e-9  # keeps a trial without any signal positive definite
_MOST_VALUES = 2**22  # that are held in double precision at once


def covariances_of(x: np.ndarray) -> np.ndarray:
    """(trials, ..., channels, samples) to (trials, ..., channels, channels)."""
    found = []
    for part in np.array_split(x, 1 + min(len(x), x.size // _MOST_VALUES)):
        centred = part - part.mean(-1, keepdims=True, dtype=np.float64)
        found.append((centred @ centred.swapaxes(-1, -2) / (x.shape[-1] - 1)).astype(np.float32))
    return np.concatenate(found)


def whitener(covariances: np.ndarray) -> np.ndarray:
    """(rank, channels) filters that turn the mean covariance into the identity.

    Flat channels, and directions that hold nothing (as after an average reference), are left out.
    """
    mean = covariances.mean(0, dtype=np.float64)
    variances = np.diag(mean)
    live = variances > _FLAT * variances.max()
    if not live.any():
        raise UserError("Every channel is flat in the training trials. Check the data and preprocess.band.")
    scales = np.divide(1, np.sqrt(variances), out=np.zeros_like(variances), where=live)
    values, vectors = np.linalg.eigh(mean * np.outer(scales, scales))
    kept = values > _REDUNDANT * values.max()
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scales


def filled(aligned: np.ndarray) -> np.ndarray:
    """With each trial's mean power in its empty directions, which would else outweigh all in a logarithm."""
    values, vectors = np.linalg.eigh(aligned.astype(np.float64))
    empty = values < _REDUNDANT * values[..., -1:]
    power = values.sum(-1, keepdims=True) / (~empty).sum(-1, keepdims=True)
    return aligned + ((vectors * (empty * power)[..., None, :]) @ vectors.swapaxes(-1, -2)).astype(np.float32)


def regularise(covariances: np.ndarray, filters: np.ndarray, shrinkage: float) -> np.ndarray:
    """Whiten, then shrink: (1 - s) C + s tr(C) / rank I. The units of the channels make no difference."""
    white = filters @ covariances @ filters.T
    power = np.einsum("nii->n", white)[:, None, None] / len(filters)
    return (1 - shrinkage) * white + (shrinkage * power + _SILENT) * np.eye(len(filters))


class CovarianceDecoder(Estimator):
    """A subclass turns one band's regularised covariances into features."""

    def __init__(self, spec: InputSpec, classifier: Classifier, shrinkage: float) -> None:
        super().__init__(spec)
        spec.require_samples("A covariance", 2)
        self.classifier, self.shrinkage = classifier, shrinkage

    @abstractmethod
    def fit_band(self, covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """What `band_features` needs, from (trials, rank, rank) covariances."""

    @abstractmethod
    def band_features(self, learnt: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """(trials, features)."""

    def select(self, features: list[np.ndarray], labels: np.ndarray, seed: int) -> np.ndarray:
        """Which of the bands' features, laid side by side, the classifier gets."""
        return np.arange(sum(band.shape[1] for band in features))

    def summarise(self, x: np.ndarray) -> np.ndarray:
        """(trials, [bands,] channels, samples) to (trials, bands, channels, channels)."""
        covariances = covariances_of(x.reshape(len(x), self.spec.n_bands or 1, *x.shape[-2:]))
        return filled(covariances) if self.spec.has_holes else covariances

    def fit(
        self, summaries: np.ndarray, labels: np.ndarray, seed: int, sample_weight: Weights = None
    ) -> Arrays:
        classes = np.unique(labels)
        if not 2 <= len(classes) < len(labels):
            raise UserError(
                f"The training set has {len(labels)} trial(s) of {len(classes)} class(es). It needs two "
                "classes, and more trials than classes. Choose a protocol that trains on more trials."
            )
        fitted, features = {"classes": classes}, []
        for band in range(summaries.shape[1]):
            filters = fitted[f"whitener_{band}"] = whitener(summaries[:, band])
            covariances = regularise(summaries[:, band], filters, self.shrinkage)
            learnt = fitted[f"band_{band}"] = self.fit_band(covariances, labels)
            features.append(self.band_features(learnt, covariances))
        fitted["selected"] = self.select(features, labels, seed)
        model = self.classifier.fit(np.hstack(features)[:, fitted["selected"]], labels, seed, sample_weight)
        arrays = fitted | self.classifier.to_arrays(model)
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}

    def features(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        """(trials, features), as the classifier gets them."""
        features = []
        for band in range(summaries.shape[1]):
            covariances = regularise(summaries[:, band], fitted[f"whitener_{band}"], self.shrinkage)
            features.append(self.band_features(fitted[f"band_{band}"], covariances))
        return np.hstack(features)[:, fitted["selected"]]

    def predict_proba(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        probabilities = np.zeros((len(summaries), self.spec.n_classes))  # a class never seen stays at 0
        features = self.features(fitted, summaries)
        probabilities[:, fitted["classes"]] = self.classifier.predict_proba(fitted, features)
        return probabilities
