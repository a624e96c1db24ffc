"""Any model as a scikit-learn estimator. docs/classifier.md describes it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from mibci.config.from_python import other_hydra_aside, settings_for
from mibci.data.signal import SignalInfo
from mibci.decoding.calls import Calls
from mibci.decoding.classifier_fitting import caller_undisturbed, fit_model, signal_info
from mibci.decoding.classifier_input import (
    Layout,
    labels_of,
    later_trials,
    numbered_labels,
    training_trials,
)
from mibci.errors import UserError
from mibci.models.estimator import Arrays
from mibci.preprocessing.fitted import FittedSteps
from mibci.preprocessing.geometry import input_spec
from mibci.settings import Settings
from mibci.store.trained import TrainedModel
from mibci.training.building import make_learner
from mibci.units.idle import acting, not_applying

# It is never read. The default data set, a demonstration, would cut every recipe's epochs short.
_NEUTRAL_DATASET = "dataset=bciciv2b"
_INSTEAD = {
    "dataset": "Its trials are X: choose and cut them before, or set preprocess.crop.",
    "protocol": "Split the trials with scikit-learn or MOABB.",
    "seeds": "Give seed=N.",
    **dict.fromkeys(
        ("logger", "hydra", "data_dir", "cache_dir", "output_dir"),
        "It reads and stores nothing: leave that out, or use mibci.run.",
    ),
}


class Classifier(ClassifierMixin, BaseEstimator):
    """A model with its own preprocessing and training recipe.

    `X` is (trials, channels, samples) in microvolts, or MNE Epochs. `y` has a label of any type per trial.

    Args:
        model: What `mibci.run` takes: a name, a torch module's class or a scikit-learn pipeline.
        sfreq: The rate of an array, in Hz. Epochs carry theirs.
        channels: The names of an array's rows. Of Epochs, those to use; by default the good EEG channels.
        overrides: Such as ["train.max_epochs=20"], under `model`, `recipe`, `preprocess`, `train` and
            `hardware`.
        seed: Of the weights, the batches and all else that is random.
    """

    classes_: np.ndarray
    _fitted: "_Fitted"

    def __init__(
        self,
        model: object = "dssicnn",
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        overrides: Sequence[str] = (),
        seed: int = 0,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.channels = channels
        self.overrides = overrides
        self.seed = seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train from the start. Give the trials in time order: validation takes the last of each class."""
        for name in ("classes_", "_fitted"):
            if hasattr(self, name):
                delattr(self, name)
        if not (isinstance(self.seed, Integral) and 0 <= self.seed < 2**32):
            raise UserError(f"seed must be a whole number from 0 to 2**32 - 1, not {self.seed!r}.")
        settings = _settings(self.model, self.overrides)
        with caller_undisturbed(settings):
            raw, layout = training_trials(X, self.sfreq, self.channels, settings.preprocess.regress_eog)
            classes, labels = numbered_labels(y, len(raw))
            try:
                info = signal_info(layout, classes, settings.preprocess)
                model = fit_model(settings, info, raw, labels, int(self.seed))
            except UserError as error:
                raise UserError(str(error).replace("(dataset.tmin, dataset.tmax)", "of X")) from error
        self.classes_, self._fitted = classes, _Fitted(settings, int(self.seed), layout, model)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """(trials, classes), in the order of `classes_`.

        Under preprocess.alignment `past` or `all`, and under train.adaptation, X is a recording in time
        order, or a part of one as for a `Decoder`.
        """
        check_is_fitted(self)
        settings, calls = self._fitted.settings, self._fitted.calls
        with caller_undisturbed(settings), threadpool_limits(settings.hardware.threads):
            probabilities = calls.take(later_trials(X, self._fitted.layout)).probabilities.copy()
        if not np.isfinite(probabilities).all():
            raise UserError("The model gives no finite probabilities. Check X, or lower train.lr.")
        return probabilities

    def predict(self, X: Any) -> np.ndarray:
        """Each trial's likeliest class."""
        likeliest = self.predict_proba(X).argmax(-1)
        return self.classes_[likeliest]

    def new_session(self) -> None:
        """Forget the trials of earlier short calls, as for another day or person."""
        check_is_fitted(self)
        self._fitted.calls.forget()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Accuracy. scikit-learn's own would refuse labels such as the frequency 9.25."""
        answers = self.predict(X)
        labels = labels_of(y, len(answers))
        if not set(labels.tolist()) & set(self.classes_.tolist()):
            raise UserError(f"y has none of the classes {self.classes_.tolist()}. Label it as for fit.")
        return float(np.average(answers == labels, weights=sample_weight))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


@dataclass(frozen=True)
class _Fitted:
    settings: Settings
    seed: int
    layout: Layout
    model: TrainedModel

    @cached_property
    def calls(self) -> Calls:
        return Calls(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        """As weights, since torch refuses to pickle a module with a parametrised weight."""
        learnt = (self.model.info, self.model.steps, self.model.learner.weights())
        return _rebuilt, (self.settings, self.seed, self.layout, *learnt)


def _rebuilt(
    settings: Settings, seed: int, layout: Layout, info: SignalInfo, steps: FittedSteps, weights: Arrays
) -> _Fitted:
    with caller_undisturbed(settings):
        learner = make_learner(settings.model, input_spec(steps.settings, info), seed, settings.train.voters)
        learner.load(weights)
    return _Fitted(settings, seed, layout, TrainedModel(info, steps, learner, settings.train))


def _settings(model: object, overrides: Sequence[str]) -> Settings:
    if np.ndim(overrides) != 1 or not all(isinstance(word, str) for word in overrides):
        raise UserError(f"overrides must be a list such as ['train.max_epochs=20'], not {overrides!r}.")
    for word in overrides:
        key = word.partition("=")[0].strip().lstrip("+~")
        section = key.replace("/", ".").partition(".")[0]
        if instead := "Give the model as the first argument." if key == "model" else _INSTEAD.get(section):
            raise UserError(f"{word} cannot apply to a Classifier. {instead}")
    with other_hydra_aside():
        settings = settings_for(model, [_NEUTRAL_DATASET, *map(str, overrides)])
    if settings.train.track_test:
        raise UserError(
            "train.track_test cannot apply to a Classifier, whose fit has no test trials. Unset it."
        )
    if settings.hardware.slurm:
        raise UserError(
            "A Classifier trains in this process, not on Slurm. Use hardware=cpu or hardware=cuda."
        )
    for sentence in not_applying(settings):
        warnings.warn(sentence, stacklevel=3)
    return acting(settings)
