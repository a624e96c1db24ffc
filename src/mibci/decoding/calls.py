"""What a decoder makes of calls that hold less than a recording. docs/decoders.md gives the rules.

Alignment and adaptation on test trials take the trials so far for a fair sample of all classes. A run gives
them whole recordings, which are. Two trials, or those of one class, are not, and would be aligned away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mibci.preprocessing.fitted import RECORDING_TRIALS, Inputs, covariances, spread_about
from mibci.store.trained import TrainedModel
from mibci.transfer.adaptation import RecordingSoFar

_FEW = 16  # trials. Fewer make a worse reference than training's, which therefore counts as this many
_WHOLE_SHARE, _SURELY_WHOLE = 0.75, 100  # of a recording's usual length; and trials
_FURTHEST_CLASS = 1.25  # from the training reference, in units of the trials' own spread


@dataclass(frozen=True)
class Call:
    model: TrainedModel
    inputs: Inputs
    so_far: RecordingSoFar | None

    @cached_property
    def probabilities(self) -> np.ndarray:
        return self.model.predict_proba(self.inputs, self.so_far)


class Calls:
    """`tested` are the lengths of the recordings that the model's unit was tested on."""

    def __init__(self, model: TrainedModel, tested: Sequence[int] = ()) -> None:
        self.model, self.tested = model, tested
        self.follows = model.steps.settings.alignment in ("past", "all") or model.train.adaptation != "none"
        # Models of earlier releases lack it, and owe a first call the answers that they always gave.
        self._usual_length = model.steps.arrays.get(RECORDING_TRIALS)
        self.forget()

    def forget(self) -> None:
        self._session = self.start()
        self._last: tuple[np.ndarray, Call] | None = None

    def start(self, labels: Sequence[str] = ()) -> RecordingSoFar:
        """For trials that will come one by one, with their classes if those are known ahead."""
        if is_one_class(labels):
            return RecordingSoFar(frozen=True)
        if self._usual_length is None or len(labels) >= _FEW or self._is_whole(len(labels)):
            return RecordingSoFar()
        return RecordingSoFar(self.model.steps.arrays.get("reference"), _FEW)

    def take(self, raw: np.ndarray, so_far: RecordingSoFar | None = None) -> Call:
        """With `so_far`, the caller says what came before, and nothing is inferred."""
        unseen = self.model.unseen(raw)
        if so_far or not self.follows:
            return self._call(unseen, so_far)
        if len(raw) < _FEW and not self._is_whole(len(raw)):
            # As when `predict` follows `predict_proba`: the trials count once.
            if not (self._last and np.array_equal(self._last[0], raw)):
                self._last = raw.copy(), self._call(unseen, self._session)
            return self._last[1]
        self.forget()
        in_doubt = self._usual_length is not None and not self._is_whole(len(raw))
        return (in_doubt and self._of_one_class(unseen)) or self._call(unseen, None)

    def leans(self, raw: np.ndarray) -> bool:
        """Whether the trials seem to be of one class."""
        return self._of_one_class(self.model.unseen(raw)) is not None

    def _of_one_class(self, unseen: Inputs) -> Call | None:
        call = self._call(unseen, RecordingSoFar(frozen=True))
        return call if _lean_to_one_class(call.probabilities) and self._is_near_training(unseen) else None

    def _call(self, unseen: Inputs, so_far: RecordingSoFar | None) -> Call:
        return Call(self.model, self.model.steps.apply(unseen, running=so_far), so_far)

    def _is_whole(self, count: int) -> bool:
        if self._usual_length is None or count < _FEW // 2:
            return False
        usual = max([float(self._usual_length), *self.tested])
        return count in self.tested or count >= min(_WHOLE_SHARE * usual, _SURELY_WHOLE)

    def _is_near_training(self, unseen: Inputs) -> bool:
        """Another head or cap also makes the answers lean, and needs the alignment most."""
        if (reference := self.model.steps.arrays.get("reference")) is None:
            return True
        each = np.concatenate([covariances(x) for x, *_ in unseen.chunks()])
        mean = each.mean(axis=0)
        return spread_about(reference, mean) <= _FURTHEST_CLASS * spread_about(mean, each)


def is_one_class(labels: Sequence[str]) -> bool:
    return len(labels) > 1 and len(set(labels)) == 1 and bool(labels[0])


def _lean_to_one_class(probabilities: np.ndarray) -> bool:
    """Whether the commonest answer's count is two standard errors above an even share."""
    count, n_classes = probabilities.shape
    even = count / n_classes
    return bool(np.bincount(probabilities.argmax(-1)).max() > even + 2 * np.sqrt(even * (1 - 1 / n_classes)))
