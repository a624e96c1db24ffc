"""The standard decoders of flicker: correlation with sines, or with each class's mean response.

Tests hold them to MOABB's, which need MNE Epochs, know no class of rest, and cannot be stored as arrays.
"""

import re
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.special import log_softmax, softmax

from mibci.errors import UserError
from mibci.models.classical.classifiers import Weights
from mibci.models.classical.covariance import covariances_of, whitener
from mibci.models.estimator import Arrays, Estimator
from mibci.models.spec import InputSpec

_LEAST_NAMED_HZ = 4  # a class called 1, 2 or 3 is an event's code
_REDUNDANT = 1e-10  # an eigenvalue's share of the largest
_FOLDS = 5
_RIDGE = 1e-3  # keeps the probabilities short of certainty where no training trial is mistaken


class _Correlating(Estimator):
    """The flicker with the highest score wins, and rest does if none reaches a threshold.

    Probabilities are a softmax of the scores and that threshold. Its slope and the threshold are fitted.
    """

    def __init__(self, spec: InputSpec, rest: str) -> None:
        super().__init__(spec)
        self.names = spec.classes or tuple(map(str, range(spec.n_classes)))
        self.is_rest = np.array([name.casefold() == rest.casefold() for name in self.names])
        self.flickers = np.flatnonzero(~self.is_rest)

    def centred(self, x: np.ndarray) -> np.ndarray:
        """(trials, bands, channels, samples)."""
        x = x.reshape(len(x), self.spec.n_bands or 1, *x.shape[-2:])
        return x - x.mean(-1, keepdims=True, dtype=np.float64)

    def scores(self, correlations: np.ndarray) -> np.ndarray:
        """(trials, bands, flickers) to (trials, classes): signed squares, band n weighing n^-1.25 + 0.25."""
        weights = np.arange(1, correlations.shape[1] + 1) ** -1.25 + 0.25
        scores = np.zeros((len(correlations), self.spec.n_classes))
        scores[:, self.flickers] = np.average(correlations * np.abs(correlations), 1, weights)
        return scores

    def calibrated(self, scores: np.ndarray, labels: np.ndarray, weights: Weights) -> Arrays:
        from scipy.optimize import minimize

        spread = scores[:, self.flickers].std() or 1.0
        parts = np.stack(np.broadcast_arrays(scores / spread, self.is_rest), -1)  # (trials, classes, 2)
        own = np.arange(len(labels)), labels

        def loss(factors: np.ndarray) -> float:
            fit = np.average(log_softmax(parts @ factors, axis=1)[own], weights=weights)
            return _RIDGE * factors[0] ** 2 - fit

        # A slope above 0 leaves the flickers in the order of their scores.
        slope, rest = minimize(loss, [1.0, 0.0], bounds=[(0.01, None), (None, None)]).x
        return {"slope": np.array([slope / spread]), "offsets": rest * self.is_rest}

    def probabilities(self, fitted: Arrays, scores: np.ndarray) -> np.ndarray:
        return softmax(fitted["slope"] * scores + fitted["offsets"], axis=1)


class CCA(_Correlating):
    """The largest canonical correlation of a trial with each flicker's sines and cosines."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        n_harmonics: Annotated[int, Field(ge=1, le=20)] = 3,
        frequencies: list[PositiveFloat] | None = None,
        rest: str = "rest",
    ) -> None:
        super().__init__(spec, rest)
        spec.require_samples("CCA", spec.n_channels + 2 * n_harmonics + 2)  # or every correlation is 1
        names = [self.names[flicker] for flicker in self.flickers]
        rates = frequencies or list(map(_named_rate, names))
        if len(set(rates)) != len(rates) or len(rates) != len(names):
            raise UserError(
                f"CCA needs a rate of its own for each of {', '.join(names)}, and got {rates}. Give "
                "model.frequencies in that order. A class without flicker goes in model.rest."
            )
        if max(rates) >= spec.sfreq / 2:
            raise UserError(
                f"A flicker of {max(rates):g} Hz cannot be seen at {spec.sfreq:g} Hz. Check "
                "model.frequencies, or raise preprocess.sfreq."
            )
        self.references = [_sines(rate, n_harmonics, spec) for rate in rates]

    def summarise(self, x: np.ndarray) -> np.ndarray:
        """To (trials, bands, flickers) correlations."""
        x = self.centred(x)
        values, vectors = np.linalg.eigh(x @ x.swapaxes(-1, -2))
        scales = np.where(values > _REDUNDANT * values[..., -1:], values, np.inf) ** -0.5
        white = (vectors * scales[..., None, :]).swapaxes(-1, -2)
        return np.stack([np.linalg.norm(white @ (x @ own), 2, (-2, -1)) for own in self.references], -1)

    def fit(
        self, summaries: np.ndarray, labels: np.ndarray, seed: int, sample_weight: Weights = None
    ) -> Arrays:
        return self.calibrated(self.scores(summaries), labels, sample_weight)

    def predict_proba(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        return self.probabilities(fitted, self.scores(summaries))


def _named_rate(name: str) -> float:
    found = re.fullmatch(r"(\d+(\.\d+)?) ?(hz)?", name.lower())
    if not found or float(found[1]) < _LEAST_NAMED_HZ:
        raise UserError(
            f"CCA is for SSVEP, and the class '{name}' names no flicker rate, as 13 or 8.5Hz would. Give the "
            "rates as model.frequencies=[13,17], and a class without flicker as model.rest=NAME."
        )
    return float(found[1])


def _sines(rate: float, n_harmonics: int, spec: InputSpec) -> np.ndarray:
    """(samples, 2 harmonics), orthonormal. Harmonics that would alias are left out."""
    rates = rate * np.arange(1, n_harmonics + 1)
    phases = 2 * np.pi * np.outer(np.arange(spec.n_samples) / spec.sfreq, rates[rates < spec.sfreq / 2])
    waves = np.hstack([np.sin(phases), np.cos(phases)])
    return np.linalg.qr(waves - waves.mean(0))[0]


class TRCA(_Correlating):
    """Task-related component analysis. Every trial of a class must start at one phase of its flicker.

    A class's filter maximises the share of the variance that its trials' mean has. With `ensemble`, each
    template is seen through all the classes' filters.
    """

    def __init__(self, spec: InputSpec, *, ensemble: bool = True, rest: str = "rest") -> None:
        super().__init__(spec, rest)
        spec.require_samples("TRCA", 2)
        self.ensemble = ensemble

    def summarise(self, x: np.ndarray) -> np.ndarray:
        return self.centred(x).astype(np.float32)

    def fit(
        self, summaries: np.ndarray, labels: np.ndarray, seed: int, sample_weight: Weights = None
    ) -> Arrays:
        counts = np.bincount(labels, minlength=self.spec.n_classes)[self.flickers]
        if counts.min() < 2:
            rarest = self.names[self.flickers[counts.argmin()]]
            raise UserError(
                f"TRCA needs two training trials of each flicker, and '{rarest}' "
                f"has {counts.min()}. Choose a protocol that trains on more trials."
            )
        # A trial correlates with a template that holds it, so the threshold is fitted on held-out trials.
        covariances, scores = covariances_of(summaries), np.zeros((len(labels), self.spec.n_classes))
        folds = np.argsort(np.argsort(labels, kind="stable")) % _FOLDS
        for fold in np.unique(folds):
            others = self._templates(summaries, covariances, np.where(folds == fold, -1, labels))
            scores[folds == fold] = self.scores(self.correlations(others, summaries[folds == fold]))
        return self._templates(summaries, covariances, labels) | self.calibrated(
            scores, labels, sample_weight
        )

    def _templates(self, trials: np.ndarray, covariances: np.ndarray, labels: np.ndarray) -> Arrays:
        """Filters are (bands, flickers, channels), and templates (bands, flickers, channels, samples)."""
        templates = np.stack([trials[labels == flicker].mean(0) for flicker in self.flickers], 1)
        filters = np.zeros(templates.shape[:3], np.float32)
        for band, at in np.ndindex(*templates.shape[:2]):
            white = whitener(covariances[labels == self.flickers[at], band])
            response = white @ templates[band, at]
            filters[band, at] = np.linalg.eigh(response @ response.T)[1][:, -1] @ white
        return {"filters": filters, "templates": templates}

    def correlations(self, fitted: Arrays, trials: np.ndarray) -> np.ndarray:
        """(trials, bands, flickers)."""
        filters, templates = fitted["filters"], fitted["templates"]
        seen = filters @ trials  # (trials, bands, filters, samples)
        if not self.ensemble:
            return (_unit(seen) * _unit((filters[:, :, None] @ templates)[:, :, 0])).sum(-1)
        wanted = _unit((filters[:, None] @ templates).reshape(*templates.shape[:2], -1))
        return (wanted @ _unit(seen.reshape(*seen.shape[:2], -1)).transpose(1, 2, 0)).transpose(2, 0, 1)

    def predict_proba(self, fitted: Arrays, summaries: np.ndarray) -> np.ndarray:
        return self.probabilities(fitted, self.scores(self.correlations(fitted, summaries)))


def _unit(x: np.ndarray) -> np.ndarray:
    """A flat signal stays 0."""
    return x / np.linalg.norm(x, axis=-1, keepdims=True).clip(1e-30)
