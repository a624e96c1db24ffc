"""preprocess.steps: users' functions and scikit-learn transformers on (trials, channels, samples).

Each is applied to one trial at a time. Whatever it computes, no test trial can then reach another, and a
live answer equals the run's.
"""

import inspect
import random
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mibci.checking import blamed, build_part
from mibci.errors import UserError
from mibci.models.spec import InputSpec
from mibci.settings import Part

_ALONE = "A step is given one trial at a time: to learn from many, make it a transformer with `fit`."


@dataclass(frozen=True)
class Lesson:
    """What the steps may learn from, beside the training trials' signals and labels."""

    spec: InputSpec  # of what they are given
    seed: int = 0
    validation: np.ndarray | None = None  # a mask of the trials that they are not fitted on
    voting: bool = False  # then every trial validates some voter


@dataclass(frozen=True)
class Step:
    setting: str
    target: str
    thing: Any = field(repr=False)
    shape: tuple[int, ...] | None = None  # of a trial that comes out

    @classmethod
    def built(cls, part: Part, number: int, spec: InputSpec) -> Self:
        setting = f"preprocess.steps.{number}"
        thing = build_part(part, setting, sfreq=spec.sfreq, channels=list(spec.channels))
        step = cls(setting, str(part["_target_"]), thing)
        if not (hasattr(thing, "transform") or callable(thing)):
            raise step.refusal("is neither a function of the trials nor a transformer with `transform`.")
        return step

    def refusal(self, what: str) -> UserError:
        return UserError(f"{self.setting} ({self.target}) {what}")

    def fit(self, x: np.ndarray, labels: np.ndarray, seed: int) -> None:
        np.random.seed(seed)  # where scikit-learn draws, without a random_state
        random.seed(seed)
        with blamed({"_target_": self.target}, self.setting):
            asked = inspect.signature(self.thing.fit).parameters.values()
            takes_labels = sum(p.kind <= p.VAR_POSITIONAL for p in asked) > 1
            self.thing.fit(x.astype(np.float64), *[labels.copy()] * takes_labels)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        first = self._of_one(x[0], self.shape)
        made = np.empty((len(x), *first.shape), np.float32)
        made[0] = first
        for number in range(1, len(x)):
            made[number] = self._of_one(x[number], first.shape)
        return made

    def _of_one(self, trial: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
        with blamed({"_target_": self.target}, self.setting), np.errstate(all="ignore"):
            made = getattr(self.thing, "transform", self.thing)(trial[None].astype(np.float64))
            gave = f"shape {tuple(made.shape)}" if hasattr(made, "shape") else f"a {type(made).__name__}"
            if len(getattr(made, "shape", ())) != 3 or len(made) != 1 or 0 in made.shape:
                raise self.refusal(
                    f"must return (trials, channels, samples), and gave {gave} for {(1, *trial.shape)}."
                )
            if shape and tuple(made.shape[1:]) != shape:
                raise self.refusal(
                    f"gave {gave} for one trial and {(1, *shape)} for another. They must agree."
                )
            if np.iscomplexobj(made):
                raise self.refusal("gave complex numbers. Return their magnitude or their real part.")
            made = np.asarray(made[0], np.float32)
        if not np.isfinite(made).all():
            raise self.refusal(f"gave NaN or infinite values. {_ALONE}")
        return made


@dataclass(frozen=True)
class OwnSteps:
    """Fitted. Under a filter bank, each band has its own."""

    by_band: list[list[Step]]

    @classmethod
    def fit(
        cls, parts: list[Part], x: np.ndarray, labels: np.ndarray, lesson: Lesson
    ) -> tuple[Self, np.ndarray]:
        """The steps, and the training trials after them."""
        banked = lesson.spec.n_bands is not None
        fitted = [_fit_in_turn(parts, band, labels, lesson) for band in (x.swapaxes(0, 1) if banked else [x])]
        steps = cls([chain for chain, _ in fitted])
        last, spec = steps.by_band[0][-1], lesson.spec
        if len({made.shape for _, made in fitted}) > 1:
            raise last.refusal("gives the bands of preprocess.bands different shapes. Fix its output's size.")
        if spec.has_graph and steps.shape[0] != spec.n_channels:
            raise UserError(
                f"preprocess.steps make {steps.shape[0]} channels of {spec.n_channels}, but the graph of "
                "preprocess.graph_edges joins electrodes. Keep the channels, or use a model without one."
            )
        if steps.shape[1] % (spec.n_features or 1):
            raise last.refusal(
                f"must keep the {spec.n_features} bands of preprocess.power_bands side by side."
            )
        return steps, np.stack([made for _, made in fitted], axis=1) if banked else fitted[0][1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The channels and samples that come out."""
        return self.by_band[0][-1].shape or ()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        bands = []
        for chain, band in zip(self.by_band, x.swapaxes(0, 1) if x.ndim == 4 else [x], strict=True):
            for step in chain:
                band = step(band)
            bands.append(band)
        return np.stack(bands, axis=1) if x.ndim == 4 else bands[0]


def with_channels(spec: InputSpec, count: int) -> InputSpec:
    """Another number of channels are no longer the electrodes."""
    if count == spec.n_channels:
        return spec
    return replace(spec, channels=tuple(f"#{number + 1}" for number in range(count)), positions=None)


def _fit_in_turn(
    parts: list[Part], x: np.ndarray, labels: np.ndarray, lesson: Lesson
) -> tuple[list[Step], np.ndarray]:
    chain, spec = [], lesson.spec
    taught = np.ones(len(x), bool) if lesson.validation is None else ~lesson.validation
    for number, part in enumerate(parts):
        np.random.seed(lesson.seed)
        spec = with_channels(spec, x.shape[1])
        step = Step.built(part, number, spec)
        if hasattr(step.thing, "fit"):
            step.fit(x[taught], labels[taught], lesson.seed)
        made = step(x)
        if not _alike(step(x[:1]), made[:1]):
            raise step.refusal(
                "gives one trial different answers: it is random, or remembers other trials. Learn only in "
                "`fit`, and put what is random in train.augmentation."
            )
        if (made == made[0]).all() and not (x == x[0]).all():
            raise step.refusal(f"makes all trials the same. {_ALONE}")
        if lesson.voting and hasattr(step.thing, "fit"):
            blind = Step.built(part, number, spec)
            blind.fit(x, np.random.default_rng(0).permutation(labels), lesson.seed)
            if not _alike(blind(x[:1]), made[:1]):
                raise step.refusal(
                    "learns from labels, and under train.vote every trial validates some voter, which the "
                    "step would have seen. Set train.vote=1."
                )
        chain.append(replace(step, shape=made.shape[1:]))
        x = made
    return chain, x


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-5 * np.abs(other).max())
