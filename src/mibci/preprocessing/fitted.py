"""The steps that are fitted on training trials. Ours apply batch by batch, so they copy no fold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mibci.data.cache import Stack
from mibci.data.signal import SignalInfo
from mibci.data.trials import TrialTable
from mibci.models.spec import InputSpec
from mibci.preprocessing.cleaning import UNCORRECTED, Correction
from mibci.preprocessing.geometry import Windows, input_spec, require_room_for_window, trial_shape
from mibci.preprocessing.own_steps import Lesson, OwnSteps, with_channels
from mibci.settings import PreprocessSettings

Rows = np.ndarray | Stack
RECORDING_TRIALS = "recording_trials"
_CHUNK_SAMPLES = 4_000_000
_RANK_TOLERANCE = 1e-9  # of the largest eigenvalue
_FLOOR = 1e-4  # of a deviation
_FORGETTING = 1e-3


@dataclass(frozen=True)
class Inputs:
    """Some trials as a model will see them. There are no labels here."""

    signals: Rows
    graphs: Rows | None
    rows: np.ndarray
    steps: "FittedSteps | None" = None
    whiteners: np.ndarray | None = None
    whitener_of_row: np.ndarray | None = None
    made: np.ndarray | None = None  # by preprocess.steps, of each of `rows` after alignment

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one trial."""
        return (self.signals if self.made is None else self.made).shape[1:]

    @property
    def n_bytes(self) -> int:
        return 4 * len(self) * int(np.prod(self.shape))

    def take(self, trials: np.ndarray) -> list[np.ndarray]:
        """The arguments of a network's `forward`, for whole trials."""
        rows = self.rows[trials]
        x = self.signals[rows] if self.made is None else self.made[trials]
        if self.made is None and self.whiteners is not None and self.whitener_of_row is not None:
            x = self.whiteners[self.whitener_of_row[trials]] @ x
        if self.steps is not None:
            x = self.steps.standardise(x)
        return [x] if self.graphs is None else [x, self.graphs[rows]]

    def only(self, trials: np.ndarray) -> Self:
        index = None if self.whitener_of_row is None else self.whitener_of_row[trials]
        made = None if self.made is None else self.made[trials]
        return replace(self, rows=self.rows[trials], whitener_of_row=index, made=made)

    def chunks(self) -> Iterator[list[np.ndarray]]:
        size = max(1, _CHUNK_SAMPLES // int(np.prod(self.shape)))
        for start in range(0, len(self), size):
            yield self.take(np.arange(start, min(start + size, len(self))))


class RunningReference:
    """The mean covariance of the trials so far, the current one included.

    It may `start` from a reference that counts as `weight` trials. A `frozen` one stands for training's.
    """

    def __init__(self, start: np.ndarray | None = None, weight: int = 0, *, frozen: bool = False) -> None:
        self.total: np.ndarray | float = 0.0 if start is None else weight * start
        self.count = 0 if start is None else weight
        self.frozen = frozen

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.total) / self.count

    def add(self, x: np.ndarray) -> np.ndarray:
        """Take in trials in time order, and return the reference as it stood at each."""
        totals = self.total + np.cumsum(covariances(x), axis=0)
        counts = self.count + np.arange(1, len(x) + 1)
        self.total, self.count = totals[-1], self.count + len(x)
        return totals / counts.reshape(-1, *[1] * (totals.ndim - 1))


@dataclass(frozen=True)
class FittedSteps:
    settings: PreprocessSettings
    # A Correction's; 'reference' for alignment; 'mean' and 'scale' for standardisation;
    # and the median length of the training recordings
    arrays: dict[str, np.ndarray]
    own: OwnSteps | None = None

    @property
    def correction(self) -> Correction:
        """That of unseen trials. It comes with the steps on one trial, so `apply` does not use it."""
        return Correction.among(self.arrays)

    def corrected_by(self, correction: Correction) -> Self:
        others = {name: array for name, array in self.arrays.items() if name not in vars(correction)}
        return replace(self, arrays=others | correction.arrays)

    @classmethod
    def fit(
        cls,
        settings: PreprocessSettings,
        training: Inputs,
        table: TrialTable,
        correction: Correction = UNCORRECTED,
        own: Lesson | OwnSteps | None = None,
    ) -> tuple[Self, Inputs]:
        """The steps, and the training trials after them. Each recording is aligned by its own reference.

        preprocess.steps need `own`: how to fit them, or those that are fitted already.
        """
        arrays = correction.arrays
        recording = recordings(settings, table)
        arrays[RECORDING_TRIALS] = np.array(np.median(np.bincount(recording)))
        if settings.alignment != "none":
            references = _mean_covariances(training, recording)
            arrays["reference"] = np.average(references, axis=0, weights=np.bincount(recording))
            whiteners = whitening(references, settings.alignment_shrinkage)
            training = replace(training, whiteners=whiteners, whitener_of_row=recording)
        if not settings.steps:
            own = None
        elif isinstance(own, Lesson):
            aligned = np.concatenate([x for x, *_ in training.chunks()])
            own, made = OwnSteps.fit(settings.steps, aligned, table.label, own)
            require_room_for_window(settings, made.shape[-1])
            training = replace(training, made=made)
        else:
            assert own is not None
            training = _through(own, training)
        if settings.standardise == "channel":
            arrays["mean"], arrays["scale"] = _moments(training)
        steps = cls(settings, arrays, own)
        return steps, replace(training, steps=steps)

    def spec(self, info: SignalInfo) -> InputSpec:
        """What the model is built for."""
        spec = input_spec(self.settings, info)
        if self.own is None:
            return spec
        return replace(with_channels(spec, self.own.shape[0]), n_samples=self.windows(info).length)

    def windows(self, info: SignalInfo) -> Windows:
        return Windows.of(
            self.settings, (self.own.shape if self.own else trial_shape(self.settings, info))[-1]
        )

    def apply(
        self, unseen: Inputs, recording: np.ndarray | None = None, running: RunningReference | None = None
    ) -> Inputs:
        """Unseen trials, in time order, with the steps applied.

        `recording` numbers the trials that share a reference; by default all do. With `running`,
        alignment goes on from an earlier call on the same recording.
        """
        aligned = self._aligned(unseen, recording, running)
        return replace(_through(self.own, aligned) if self.own else aligned, steps=self)

    def _aligned(
        self, unseen: Inputs, recording: np.ndarray | None, running: RunningReference | None
    ) -> Inputs:
        mode, shrinkage = self.settings.alignment, self.settings.alignment_shrinkage
        if mode == "none":
            return unseen
        if running and running.frozen:
            mode = "train"
        index = np.zeros(len(unseen), dtype=int) if recording is None or mode == "train" else recording
        if mode == "train":
            whiteners = whitening(self.arrays["reference"][None], shrinkage)
        elif mode == "all" and running:
            for x, *_ in unseen.chunks():
                running.add(x)
            whiteners = whitening(running.mean[None], shrinkage)
        elif mode == "all":
            whiteners = whitening(_mean_covariances(unseen, index), shrinkage)
        else:
            whiteners = np.empty((len(unseen), *self.arrays["reference"].shape), np.float32)
            for number in np.unique(index):
                trials, so_far = np.flatnonzero(index == number), running or RunningReference()
                parts = [whitening(so_far.add(x), shrinkage) for x, *_ in unseen.only(trials).chunks()]
                whiteners[trials] = np.concatenate(parts)
            index = np.arange(len(unseen))
        return replace(unseen, whiteners=whiteners, whitener_of_row=index)

    def standardise(self, x: np.ndarray) -> np.ndarray:
        match self.settings.standardise:
            case "channel":
                return (x - self.arrays["mean"]) / self.arrays["scale"]
            case "trial":
                return (x - x.mean(-1, keepdims=True)) / np.maximum(x.std(-1, keepdims=True), _FLOOR)
            case "exponential":
                return standardise_exponentially(x)
        return x


def _through(own: OwnSteps, aligned: Inputs) -> Inputs:
    return replace(aligned, made=np.concatenate([own(x) for x, *_ in aligned.chunks()]))


def recordings(settings: PreprocessSettings, table: TrialTable) -> np.ndarray:
    """Number, from 0, the sets of trials that share an alignment reference."""
    subject = np.unique(table.subject, return_inverse=True)[1]
    if settings.alignment_scope == "subject":
        return subject
    return np.unique(subject * (table.session.max() + 1) + table.session, return_inverse=True)[1]


def _mean_covariances(inputs: Inputs, recording: np.ndarray) -> np.ndarray:
    parts = [inputs.only(np.flatnonzero(recording == number)) for number in range(recording.max() + 1)]
    return np.stack(
        [sum(covariances(x).sum(axis=0) for x, *_ in part.chunks()) / len(part) for part in parts]
    )


def _moments(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation of each band and channel, over trials and samples."""
    mean = sum(x.mean(axis=-1, dtype=np.float64).sum(axis=0) for x, *_ in inputs.chunks()) / len(inputs)
    mean = np.asarray(mean)[..., None]
    variance = sum(((x - mean) ** 2).mean(axis=-1).sum(axis=0) for x, *_ in inputs.chunks()) / len(inputs)
    scale = np.sqrt(variance)[..., None]
    return mean.astype(np.float32), np.where(scale > 0, scale, 1).astype(np.float32)


def covariances(x: np.ndarray) -> np.ndarray:
    """(..., channels, samples) to (..., channels, channels), with each channel's mean removed."""
    centred = x - x.mean(axis=-1, keepdims=True, dtype=np.float64)
    return centred @ centred.swapaxes(-1, -2) / (x.shape[-1] - 1)


def whitening(reference: np.ndarray, shrinkage: float = 0.0) -> np.ndarray:
    """((1 - s) R + s tr(R) / channels I)^(-1/2): Euclidean alignment, with R a mean covariance.

    He and Wu, "Transfer Learning for Brain-Computer Interfaces: A Euclidean Space Data Alignment Approach".
    A direction with no variance even then, as from a flat channel, is dropped rather than blown up.
    """
    values, vectors = np.linalg.eigh(reference)
    values = (1 - shrinkage) * values + shrinkage * values.mean(-1, keepdims=True)
    alive = values > _RANK_TOLERANCE * values[..., -1:]
    gains = np.where(alive, 1 / np.sqrt(np.where(alive, values, 1)), 0)
    return ((vectors * gains[..., None, :]) @ vectors.swapaxes(-1, -2)).astype(np.float32)


def spread_about(reference: np.ndarray, others: np.ndarray) -> float:
    """How far covariances lie from a reference: the mean interquartile range of their log eigenvalues.

    The largest and the smallest are left out, since a class alone moves about that many.
    """
    whitener = whitening(reference)
    inner = np.linalg.eigvalsh(whitener @ others @ whitener)[..., 1:-1]
    if not inner.size:
        return 0.0
    low, high = np.percentile(np.log(np.maximum(inner, _RANK_TOLERANCE)), [25, 75], axis=-1)
    return float(np.mean(high - low))


def standardise_exponentially(x: np.ndarray) -> np.ndarray:
    """By a running mean and variance, as braindecode's `exponential_moving_standardize`, but batched."""
    from scipy.signal import lfilter

    def running_mean(values: np.ndarray) -> np.ndarray:
        decay = [1.0, _FORGETTING - 1.0]
        return lfilter([1.0], decay, values) / lfilter([1.0], decay, np.ones(values.shape[-1]))

    centred = x - running_mean(x)
    return (centred / np.maximum(np.sqrt(running_mean(centred**2)), _FLOOR)).astype(np.float32)
