"""Common spatial patterns, in one band or in a filter bank."""

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from sklearn.feature_selection import mutual_info_classif

from mibci.models.classical.classifiers import Classifier, Forest, RadialSVM, ShrinkageLDA
from mibci.models.classical.covariance import CovarianceDecoder, Shrinkage
from mibci.models.spec import InputSpec


def _variances(filters: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    return ((filters @ covariances) * filters).sum(-1)


def _all_filters(covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(rank, rank), the most telling filter first."""
    from pyriemann.spatialfilters import CSP  # slow, as it loads torch; predicting does without

    rank = covariances.shape[-1]
    return CSP(nfilter=rank).fit(covariances, labels).filters_ if rank > 1 else np.ones((1, 1))


def _against_the_rest(labels: np.ndarray) -> list[np.ndarray]:
    """A mask per class. Two classes make one problem."""
    classes = np.unique(labels)
    return [labels == label for label in (classes[1:] if len(classes) == 2 else classes)]


class _SpatialFilters(CovarianceDecoder):
    def band_features(self, learnt: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        return np.log(_variances(learnt, covariances))


class CSPLDA(_SpatialFilters):
    """Log-variances of the best CSP filters, then LDA. Over two classes, CSP is a joint diagonalisation."""

    def __init__(self, spec: InputSpec, *, n_filters: PositiveInt = 6, shrinkage: Shrinkage = 0.01) -> None:
        super().__init__(spec, ShrinkageLDA(), shrinkage)
        self.n_filters = n_filters

    def fit_band(self, covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return _all_filters(covariances, labels)[: self.n_filters]


class _FBCSP(_SpatialFilters):
    """For each class against the rest: `n_pairs` CSP pairs per band, of which the `n_selected` features
    that share most information with the class are kept, each with its partner.

    With `normalise`, a variance is a share of the sum over its band's pairs: equation 3 of Ang et al. (2012),
    doi:10.3389/fnins.2012.00039.
    """

    def __init__(
        self,
        spec: InputSpec,
        classifier: Classifier,
        n_pairs: int,
        n_selected: int,
        shrinkage: float,
        normalise: bool,
    ) -> None:
        super().__init__(spec, classifier, shrinkage)
        spec.require_bands("FBCSP")
        self.n_pairs, self.n_selected, self.normalise = n_pairs, n_selected, normalise

    def _pairs_at(self, rank: int) -> int:
        return max(1, min(rank // 2, self.n_pairs))

    def fit_band(self, covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """(problems x pairs x 2, rank): partners are neighbours."""
        ends = np.arange(self._pairs_at(covariances.shape[-1]))
        chosen = []
        for mask in _against_the_rest(labels):
            filters = _all_filters(covariances, mask)
            inside, outside = (_variances(filters, covariances[part].mean(0)) for part in (mask, ~mask))
            order = np.argsort(inside / outside)
            chosen.append(filters[np.column_stack([order[ends], order[-1 - ends]]).ravel()])
        return np.vstack(chosen)

    def band_features(self, learnt: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        rank = covariances.shape[-1]
        if not self.normalise or rank == 1:  # a lone channel's share would be constant
            return super().band_features(learnt, covariances)
        variances = _variances(learnt, covariances).reshape(len(covariances), -1, 2 * self._pairs_at(rank))
        return np.log(variances / variances.sum(-1, keepdims=True)).reshape(len(covariances), -1)

    def select(self, features: list[np.ndarray], labels: np.ndarray, seed: int) -> np.ndarray:
        masks, joined = _against_the_rest(labels), np.hstack(features)
        problems = np.concatenate([np.arange(len(masks)).repeat(f.shape[1] // len(masks)) for f in features])
        best = []
        for problem, mask in enumerate(masks):
            columns = np.flatnonzero(problems == problem)
            information = mutual_info_classif(joined[:, columns], mask, random_state=seed)
            best.append(columns[np.argsort(-information, kind="stable")[: self.n_selected]])
        chosen = np.concatenate(best)
        return np.union1d(chosen, chosen ^ 1)


class FBCSPSVM(_FBCSP):
    """Filter-bank CSP with RBF support vector machines."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        n_pairs: PositiveInt = 2,
        n_selected: PositiveInt = 4,
        shrinkage: Shrinkage = 0.01,
        c: PositiveFloat = 1.0,
        normalise: bool = True,
    ) -> None:
        super().__init__(spec, RadialSVM(c), n_pairs, n_selected, shrinkage, normalise)


class FBCSPForest(_FBCSP):
    """Filter-bank CSP with a random forest."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        n_pairs: PositiveInt = 2,
        n_selected: PositiveInt = 4,
        shrinkage: Shrinkage = 0.01,
        n_trees: PositiveInt = 200,
        normalise: bool = True,
    ) -> None:
        super().__init__(spec, Forest(n_trees), n_pairs, n_selected, shrinkage, normalise)
