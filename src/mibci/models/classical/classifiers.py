"""Classifiers that scikit-learn fits, and that predict from plain arrays so that nothing is pickled."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit, softmax
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from mibci.models.estimator import Arrays

Weights = np.ndarray | None  # of each trial


class Classifier(ABC):
    @abstractmethod
    def fit(self, features: np.ndarray, labels: np.ndarray, seed: int, weights: Weights = None) -> Any:
        """The fitted scikit-learn model."""

    @abstractmethod
    def to_arrays(self, model: Any) -> Arrays:
        """All that `predict_proba` needs of it."""

    @abstractmethod
    def predict_proba(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        """(trials, classes seen in training), equal to the model's own."""


def _two_classes(second: np.ndarray) -> np.ndarray:
    return np.hstack([1 - second, second])


class Linear(Classifier):
    def to_arrays(self, model: Any) -> Arrays:
        return {"weights": model.coef_, "intercepts": model.intercept_}

    def predict_proba(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        scores = features @ arrays["weights"].T + arrays["intercepts"]
        return _two_classes(expit(scores)) if scores.shape[1] == 1 else softmax(scores, axis=1)


@dataclass
class Logistic(Linear):
    c: float

    def fit(self, features: np.ndarray, labels: np.ndarray, seed: int, weights: Weights = None) -> Any:
        return LogisticRegression(C=self.c, max_iter=1000).fit(features, labels, weights)


class ShrinkageLDA(Linear):
    def fit(self, features: np.ndarray, labels: np.ndarray, seed: int, weights: Weights = None) -> Any:
        # The priors also weigh each class's scatter.
        priors = None if weights is None else np.bincount(labels, weights)[np.unique(labels)] / weights.sum()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Only one sample available")  # such a class adds no scatter
            return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors).fit(
                features, labels
            )


@dataclass
class RadialSVM(Classifier):
    """One RBF machine per class against the rest, on standardised features, with Platt's sigmoid."""

    c: float

    def fit(self, features: np.ndarray, labels: np.ndarray, seed: int, weights: Weights = None) -> Any:
        scaler, machine = StandardScaler(), SVC(C=self.c, gamma=1 / features.shape[1])
        folds = min(5, int(np.unique(labels, return_counts=True)[1].min()))
        everything = np.arange(len(labels))
        splits = folds if folds > 1 else [(everything, everything)]  # a lone trial cannot be held out
        calibrated = CalibratedClassifierCV(
            OneVsRestClassifier(machine), method="sigmoid", cv=splits, ensemble=False
        )
        with config_context(enable_metadata_routing=True):  # the only way through OneVsRestClassifier
            scaler.set_fit_request(sample_weight=False)
            machine.set_fit_request(sample_weight=True)
            calibrated.set_fit_request(sample_weight=True)
            return make_pipeline(scaler, calibrated).fit(features, labels, sample_weight=weights)

    def to_arrays(self, model: Any) -> Arrays:
        scaler, (calibrated,) = model[0], model[1].calibrated_classifiers_
        machines = calibrated.estimator.estimators_
        return {
            "mean": scaler.mean_,
            "scale": scaler.scale_,
            "gamma": np.array([machines[0].gamma]),
            "support": np.vstack([machine.support_vectors_ for machine in machines]),
            "starts": np.cumsum([0] + [len(machine.support_) for machine in machines[:-1]]),
            "duals": np.concatenate([machine.dual_coef_[0] for machine in machines]),
            "intercepts": np.concatenate([machine.intercept_ for machine in machines]),
            "platt": np.array([(sigmoid.a_, sigmoid.b_) for sigmoid in calibrated.calibrators]),
        }

    def predict_proba(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        distances = cdist((features - arrays["mean"]) / arrays["scale"], arrays["support"], "sqeuclidean")
        votes = np.exp(-arrays["gamma"] * distances) * arrays["duals"]
        margins = np.add.reduceat(votes, arrays["starts"], axis=1) + arrays["intercepts"]
        slopes, offsets = arrays["platt"].T
        scores = -(slopes * margins + offsets)
        return _two_classes(expit(scores)) if scores.shape[1] == 1 else softmax(log_expit(scores), axis=1)


@dataclass
class Forest(Classifier):
    """The nodes of all trees are stored in one list. A leaf's children are itself."""

    n_trees: int

    def fit(self, features: np.ndarray, labels: np.ndarray, seed: int, weights: Weights = None) -> Any:
        return RandomForestClassifier(self.n_trees, random_state=seed).fit(features, labels, weights)

    def to_arrays(self, model: Any) -> Arrays:
        trees = [estimator.tree_ for estimator in model.estimators_]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.vstack([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
        nodes = np.arange(len(children))[:, None]
        return {
            "roots": roots,
            "children": np.where(children < 0, nodes, children + np.repeat(roots, sizes)[:, None]),
            "split_feature": np.concatenate([tree.feature for tree in trees]).clip(0),
            "threshold": np.concatenate([tree.threshold for tree in trees]),
            "shares": np.vstack([tree.value[:, 0] for tree in trees]),
            "depth": np.array([max(tree.max_depth for tree in trees)]),
        }

    def predict_proba(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        features = features.astype(np.float32)  # as scikit-learn's trees see them
        nodes = np.tile(arrays["roots"], (len(features), 1))
        for _ in range(arrays["depth"][0]):
            values = np.take_along_axis(features, arrays["split_feature"][nodes], axis=1)
            nodes = arrays["children"][nodes, (values > arrays["threshold"][nodes]).astype(int)]
        return arrays["shares"][nodes].mean(1)
