"""Adaptation without labels: a step after fitting, which answers each trial and then learns from it."""

from typing import TYPE_CHECKING

import numpy as np

from mibci.errors import UserError
from mibci.preprocessing.fitted import Inputs, RunningReference
from mibci.preprocessing.geometry import Windows
from mibci.settings import TrainSettings
from mibci.training.learner import EstimatorLearner, Learner

if TYPE_CHECKING:
    from mibci.transfer.adapting_network import AdaptingNetwork, Seen


class RecordingSoFar(RunningReference):
    """What a recording's trials so far have left behind: the reference, and the adapted network.

    The newest trial is learnt from only when the next comes, or at `catch_up`. So a live answer need not wait
    for that, and a shallow copy, made after `catch_up`, can answer one trial and leave no trace of it.
    """

    def __init__(self, start: np.ndarray | None = None, weight: int = 0, *, frozen: bool = False) -> None:
        super().__init__(start, weight, frozen=frozen)
        self.origin: Learner | None = None
        self.network: AdaptingNetwork | None = None
        self.newest: Seen | None = None

    def network_from(self, learner: Learner, train: TrainSettings) -> "AdaptingNetwork":
        if self.network is None:
            self.origin, self.network = learner, _adapting(learner, train)
        if self.origin is not learner:
            raise UserError("This reference holds another decoder's adapted network. Use new_reference().")
        return self.network

    def catch_up(self) -> None:
        if self.network and self.newest:
            self.network.learn(self.newest)
        self.newest = None


def adapted_answers(
    learner: Learner,
    train: TrainSettings,
    inputs: Inputs,
    windows: Windows,
    recording: np.ndarray | None = None,
    so_far: RecordingSoFar | None = None,
) -> np.ndarray:
    """(trials, windows, classes) for trials in time order. The learner stays as it is.

    Adaptation starts afresh in each `recording`; by default all trials are of one. `so_far` carries it on
    from an earlier call.
    """
    if train.adaptation == "none" or (so_far and so_far.frozen):
        return learner.predict(inputs, windows)
    recording = np.zeros(len(inputs), dtype=int) if recording is None else recording
    answers = {}
    for number in np.unique(recording):
        state = so_far or RecordingSoFar()
        network = state.network_from(learner, train)
        for trial in np.flatnonzero(recording == number).tolist():
            state.catch_up()
            x, *graphs = inputs.take(np.array([trial]))
            seen = network.answer([windows.cut(x), *(graph.repeat(windows.count, 0) for graph in graphs)])
            answers[trial] = seen.probabilities
            state.newest = seen if np.isfinite(seen.probabilities).all() else None
    return np.stack([answers[trial] for trial in range(len(inputs))])


def require_adaptable(learner: Learner, train: TrainSettings) -> None:
    if train.adaptation == "none":
        return
    if isinstance(learner, EstimatorLearner):
        raise UserError(
            f"train.adaptation={train.adaptation} needs a neural network, and this is a classical decoder. "
            "Set it to none: preprocess.alignment=past adapts any decoder."
        )
    if train.adaptation == "batch_norm" and not _adapting(learner, train).norms:
        raise UserError(
            "train.adaptation=batch_norm needs a batch norm with running statistics, and this network has "
            "none. Use train.adaptation=entropy, or preprocess.alignment=past."
        )


def _adapting(learner: Learner, train: TrainSettings) -> "AdaptingNetwork":
    from mibci.training.network_learner import NetworkLearner
    from mibci.transfer.adapting_network import AdaptingNetwork

    assert isinstance(learner, NetworkLearner)
    return AdaptingNetwork(learner, train)
