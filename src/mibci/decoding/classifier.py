"""Any model as a scikit-learn estimator, fitted in the caller's process."""

import random
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from mibci.checking import find_class
from mibci.config.from_python import other_hydra_aside, settings_for
from mibci.config.objects import Overrides, override_words
from mibci.data.channels import standard_name, standard_positions
from mibci.data.signal import SignalInfo
from mibci.data.trials import TrialTable
from mibci.decoding.calls import Calls
from mibci.decoding.given_trials import (
    Layout,
    labels_of,
    later_trials,
    marked_bad,
    numbered_labels,
    training_trials,
)
from mibci.errors import UserError
from mibci.hardware.devices import hardware_for, worker_devices
from mibci.models.estimator import Arrays
from mibci.news import say
from mibci.preprocessing.cleaning import named_bad
from mibci.preprocessing.fitted import FittedSteps
from mibci.preprocessing.geometry import crop_slice, input_spec, margins_of
from mibci.preprocessing.own_steps import Lesson
from mibci.preprocessing.per_trial import calm_rows, fit_correction, fit_steps
from mibci.protocols.validation import validation_in
from mibci.settings import PreprocessSettings, Settings
from mibci.store.trained import TrainedModel, pickled_steps
from mibci.threads import limited_threads
from mibci.training.building import make_learner
from mibci.training.by_value import loads
from mibci.training.task import Task
from mibci.transfer.adaptation import require_adaptable
from mibci.units.idle import acting, not_applying
from mibci.units.starting import new_learner, with_start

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

    model: What `mibci.run` takes: a name, a torch module's class or a scikit-learn pipeline.
    sfreq: The rate of an array, in Hz. Epochs carry theirs.
    channels: The names of an array's rows, which must be 10-05 names for a model that uses positions. Of
        Epochs, those to use; by default the EEG channels that are not marked bad.
    overrides: Such as `["train.max_epochs=20"]` or `{"train.loss": MyLoss}`, under `model`, `recipe`,
        `preprocess`, `train`, `trainer` and `hardware`. Slurm and `train.track_test` are refused.
    seed: Of the weights, the batches and all else that is random. With the same seed, one session's trials
        give the answers of a `mibci-run` unit.

    `fit` starts afresh and writes no file. It restores the global generators, warning filters and thread
    counts, so fit several at once in processes, not threads. On Linux, training a network lets the process
    keep up to 1 GB of freed memory. A pickle holds the weights, and is for the same version of mibci.

    NaN and flat trials are refused, and so is a typical deviation below 0.1 or from 1000 µV.
    """

    classes_: np.ndarray  # The labels that `fit` saw, in the order of the probabilities.
    _fitted: "_Fitted"

    def __init__(
        self,
        model: object = "dssicnn",
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        overrides: Overrides = (),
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
            wanted = settings.preprocess.reads_eog, bool(settings.preprocess.interpolate)
            raw, layout = training_trials(X, self.sfreq, self.channels, *wanted)
            classes, labels = numbered_labels(y, len(raw))
            try:
                info = _signal_info(layout, classes, settings.preprocess)
                model = _fit_model(settings, info, raw, labels, int(self.seed), layout.bad)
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
        with caller_undisturbed(settings), limited_threads(settings.hardware.threads):
            raw = calls.model.mended(later_trials(X, self._fitted.layout), marked_bad(X))
            probabilities = calls.take(raw).probabilities.copy()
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
        steps = self.model.steps
        own = steps.own and pickled_steps(steps.own)
        learnt = (self.model.info, replace(steps, own=None), self.model.learner.weights(), own)
        return _rebuilt, (self.settings, self.seed, self.layout, *learnt)


def _rebuilt(
    settings: Settings,
    seed: int,
    layout: Layout,
    info: SignalInfo,
    steps: FittedSteps,
    weights: Arrays,
    own: bytes | None = None,
) -> _Fitted:
    steps = replace(steps, own=loads(own) if own else None)
    with caller_undisturbed(settings):
        learner = make_learner(settings.model, steps.spec(info), seed, settings.train.voters)
        learner.load(weights)
    return _Fitted(settings, seed, layout, TrainedModel(info, steps, learner, settings.train))


def _settings(model: object, overrides: Overrides) -> Settings:
    for word in (words := override_words(overrides)):
        key = word.partition("=")[0].strip().lstrip("+~")
        section = key.replace("/", ".").partition(".")[0]
        if instead := "Give the model as the first argument." if key == "model" else _INSTEAD.get(section):
            raise UserError(f"{word} cannot apply to a Classifier. {instead}")
    with other_hydra_aside():
        settings = settings_for(model, [_NEUTRAL_DATASET, *words])
    if settings.train.track_test:
        raise UserError(
            "train.track_test cannot apply to a Classifier, whose fit has no test trials. Unset it."
        )
    if settings.preprocess.reject_test:
        raise UserError("preprocess.reject_test cannot apply to a Classifier, which answers every trial.")
    if any(subject for subject, _ in named_bad(settings.preprocess)):
        raise UserError("A Classifier knows no subjects. Name channels alone: preprocess.interpolate=[T7].")
    if settings.hardware.slurm:
        raise UserError(
            "A Classifier trains in this process, not on Slurm. Use hardware=cpu or hardware=cuda."
        )
    for sentence in not_applying(settings):
        warnings.warn(sentence, stacklevel=3)
    return with_start(acting(settings))


def _signal_info(layout: Layout, classes: np.ndarray, preprocess: PreprocessSettings) -> SignalInfo:
    """Of the window without margins, which therefore come out of the given trials."""
    names = tuple(map(standard_name, layout.channels))
    names = names if len(set(names)) == len(names) else layout.channels
    n_eeg = len(names) - len(layout.eog)
    positions = standard_positions(names[:n_eeg])
    whole = SignalInfo(
        channels=names,
        classes=tuple(map(str, classes)),
        sfreq=layout.sfreq,
        tmin=layout.tmin or 0.0,
        n_samples=layout.n_samples,
        positions=None if positions is None else tuple(map(tuple, positions.tolist())),
        recorded_sfreq=None,
        eog=names[n_eeg:],
    )
    kept, wide = crop_slice(preprocess, whole), whole.widened(margins_of(preprocess))
    before, both = round((whole.tmin - wide.tmin) * whole.sfreq), wide.n_samples - whole.n_samples
    inner = replace(whole, tmin=whole.tmin + before / whole.sfreq, n_samples=whole.n_samples - both)
    if kept.start < before or kept.stop > before + inner.n_samples:
        crop = f"Set preprocess.crop within [{inner.tmin:g},{inner.tmax:g}], or lower" * (inner.n_samples > 1)
        raise UserError(
            f"preprocess.margin={preprocess.margin:g} has no room in trials that run from {whole.tmin:g} to "
            f"{whole.tmax:g} s. {crop or 'Lower'} the margin."
        )
    return inner


def _fit_model(
    settings: Settings, info: SignalInfo, raw: np.ndarray, labels: np.ndarray, seed: int, bad: Sequence[str]
) -> TrainedModel:
    """The trials are taken as one recording, in time order."""
    preprocess, train = settings.preprocess, settings.train
    spec, table = input_spec(preprocess, info), TrialTable.of_subject("1", labels)
    with limited_threads(settings.hardware.threads):
        correction = fit_correction(raw, preprocess, info, bad)
        if len(calm := calm_rows(raw, labels, preprocess, info, correction)) < len(raw):
            say(f"preprocess.reject leaves {len(calm)} of {len(raw)} training trials.")
            raw, table = raw[calm], table[calm]
    validation, folds = np.zeros(len(table), dtype=bool), None
    if train.selection != "last":
        validation, folds = validation_in(raw[:, : len(info.eeg)], info.sfreq, table, train)
    device = worker_devices(hardware_for([settings]), 1)[0]
    lesson = Lesson(spec, seed, None if train.voters > 1 else validation, train.voters > 1)
    with limited_threads(settings.hardware.threads):
        steps, inputs = fit_steps(raw, preprocess, info, table, lesson, correction)
    make_learner(settings.model, steps.spec(info), seed).try_out()  # on a copy, as it draws random numbers
    learner = new_learner(settings, steps.spec(info), info.classes, seed)
    require_adaptable(learner, train)
    # Again, so that the limit reaches the libraries that the model has loaded.
    with limited_threads(settings.hardware.threads):
        task = Task(
            inputs, table.label, validation, steps.windows(info), train, settings.hardware, seed, device
        )
        learner.fit(replace(task, folds=folds, trainer=settings.trainer))
    return TrainedModel(info, steps, learner, train)


@contextmanager
def caller_undisturbed(settings: Settings) -> Iterator[None]:
    """Training seeds the global generators and sets thread counts, which in a worker harms nobody."""
    with ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings(action="ignore"))
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        find_class(settings.model.get("_target_"), "model")  # imports torch, if the model needs it
        if torch := sys.modules.get("torch"):
            in_use = torch.cuda.is_initialized() or settings.hardware.device != "cpu"
            restore.enter_context(torch.random.fork_rng(range(torch.cuda.device_count() if in_use else 0)))
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            restore.callback(setattr, torch.backends.cudnn, "benchmark", torch.backends.cudnn.benchmark)
        yield
