"""A copy of a network that goes on learning from the unlabelled trials of one recording.

The entropy step is that of Li et al., "T-TIME: Test-Time Information Maximization Ensemble for Plug-and-Play
BCIs", doi:10.1109/TBME.2023.3303289. The comment on train.adaptation says how it departs from theirs.
"""

from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.modules.batchnorm import _BatchNorm

from mibci.models.fast_path import use_fast_paths
from mibci.settings import TrainSettings
from mibci.training.network_learner import NetworkLearner, batch_norms
from mibci.training.runtime import full_float32
from mibci.training.vote import Vote

_RECENT_TRIALS, _TEMPERATURE = 8, 2.0
_MOST_SPREAD = 16.0  # times a map's variance. A trial that lies further out, as with an artefact, counts less

Moments = tuple[Tensor, Tensor]  # each map's mean and variance


@dataclass(frozen=True)
class Seen:
    """A trial that has been answered."""

    inputs: list[Tensor]  # the arguments of `forward`, with a row per window
    moments: list[tuple[_BatchNorm, Moments]]  # of what reached each batch norm
    probabilities: np.ndarray  # (windows, classes)


class AdaptingNetwork:
    """It stays in evaluation mode, so that nothing is random and an answer depends on no batch."""

    def __init__(self, learner: NetworkLearner, train: TrainSettings) -> None:
        with torch.inference_mode(False):  # a caller's, under which the copy could not learn
            self.network = learner.copy().network.cpu().eval()
        use_fast_paths(self.network, False)  # a fast form folds its batch norm away, unseen by a hook
        self.norms, self.share = batch_norms(self.network), 1 / train.adaptation_trials
        self.recent: deque[list[Tensor]] = deque(maxlen=_RECENT_TRIALS)
        self.optimizer = None
        if train.adaptation == "entropy":
            self.optimizer = torch.optim.Adam(self.network.parameters(), train.adaptation_lr)

    @full_float32()
    def answer(self, arrays: list[np.ndarray]) -> Seen:
        """For the windows of one trial. It changes nothing."""
        moments = []

        def note(norm: _BatchNorm, arguments: tuple[Tensor, ...]) -> None:
            variance, mean = torch.var_mean(arguments[0].transpose(0, 1).flatten(1), 1, correction=0)
            moments.append((norm, (mean, variance)))

        with ExitStack() as hooks, torch.inference_mode(False), torch.no_grad():
            for norm in self.norms:
                hooks.enter_context(norm.register_forward_pre_hook(note))
            inputs = [torch.tensor(array) for array in arrays]
            return Seen(inputs, moments, self.network(*inputs).float().softmax(-1).numpy())

    @full_float32()
    def learn(self, seen: Seen) -> None:
        with torch.inference_mode(False):
            for norm in self.norms:
                if calls := [moments for called, moments in seen.moments if called is norm]:
                    follow(norm, _pooled(calls), self.share)
            if self.optimizer:
                self.recent.append(seen.inputs)
                if len(self.recent) == _RECENT_TRIALS:
                    self._step(self.optimizer)

    def _step(self, optimizer: torch.optim.Optimizer) -> None:
        """A tally has no gradient, so each voter learns from its own answers."""
        batch = [torch.cat(parts) for parts in zip(*self.recent, strict=True)]
        members = self.network.members if isinstance(self.network, Vote) else [self.network]
        for member in members:
            with torch.enable_grad():
                information_loss(member(*batch).float()).backward()
        optimizer.step()
        optimizer.zero_grad()
        with torch.no_grad():
            for member in members:
                member.constrain()


def follow(norm: _BatchNorm, moments: Moments, share: float) -> None:
    """Make the statistics those of a mixture: `share` of the trial, and the rest of what they were."""
    assert norm.running_mean is not None and norm.running_var is not None
    mean, variance = moments
    offset = (mean - norm.running_mean).square()
    weight = share * (_MOST_SPREAD * (norm.running_var + norm.eps) / (variance + offset)).clamp(max=1)
    norm.running_var.lerp_(variance + (1 - weight) * offset, weight)
    norm.running_mean.lerp_(mean, weight)


def information_loss(logits: Tensor) -> Tensor:
    """The mean entropy of the answers, less the entropy of their mean: sure of each, but not of one class."""
    each = (logits / _TEMPERATURE).log_softmax(-1)
    mean = each.logsumexp(0) - np.log(len(each))
    return (mean.exp() * mean).sum() - (each.exp() * each).sum(-1).mean()


def _pooled(calls: list[Moments]) -> Moments:
    """A network may pass several parts of a trial through one layer."""
    means, variances = map(torch.stack, zip(*calls, strict=True))
    return means.mean(0), variances.mean(0) + means.var(0, correction=0)
