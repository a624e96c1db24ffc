"""Adaptation without labels, on networks in memory."""

from copy import deepcopy

import numpy as np
import pytest
import torch
from torch import nn

from mibci import Network, UserError
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import TrainSettings
from mibci.training.network_learner import NetworkLearner
from mibci.training.vote import Vote
from mibci.transfer.adaptation import RecordingSoFar, adapted_answers, require_adaptable
from mibci.transfer.adapting_network import AdaptingNetwork, follow, information_loss
from tests.models.shipped import NETWORKS, background_batch, learner_of, recording, started
from tests.models.specs import make_spec

WHOLE = Windows(16, 16, 1)
METHODS = ["batch_norm", "entropy"]
pytestmark = pytest.mark.filterwarnings("ignore")


class Level(Network):
    """Answers 1 where the first channel's mean is above what it takes for zero."""

    def __init__(self, norm=True, gain=1.0):
        super().__init__(make_spec(3))
        self.norm, self.dropout = nn.BatchNorm1d(3) if norm else nn.Identity(), nn.Dropout(0.5)
        self.linear = nn.Linear(3, 2)
        self.linear.weight.data = gain * torch.tensor([[-1.0, 0, 0], [1, 0, 0]])
        nn.init.zeros_(self.linear.bias)

    def forward(self, x):
        return self.linear(self.dropout(self.norm(x)).mean(-1))


def levels(count, offset=0.0):
    labels = np.arange(count) % 2
    x = np.random.default_rng(0).normal(0, 0.3, (count, 3, 16))
    x[:, 0] += offset + 2 * labels[:, None] - 1
    return x.astype(np.float32), labels


def answers(network, x, method, recording=None, windows=WHOLE, **settings):
    train = TrainSettings(adaptation=method, **{"adaptation_trials": 8, "adaptation_lr": 0.03} | settings)
    inputs = Inputs(x, None, np.arange(len(x)))
    return adapted_answers(NetworkLearner(network), train, inputs, windows, recording).mean(1)


@pytest.mark.parametrize(
    ("network", "method"),
    [
        (Level(), "batch_norm"),
        (Level(norm=False), "entropy"),
        (Vote([Level(gain=gain) for gain in (0.5, 1, 2)]), "batch_norm"),
        (Vote([Level(norm=False, gain=gain) for gain in (0.5, 1, 2)]), "entropy"),
    ],
)
def test_a_shift_that_ruins_the_network_is_learnt_away(network, method):
    x, labels = levels(80, offset=1.5)
    weights = deepcopy(network.state_dict())
    plain, adapted = (answers(network, x, m).argmax(-1)[60:] == labels[60:] for m in ("none", method))
    assert plain.mean() == 0.5 and adapted.mean() == 1
    torch.testing.assert_close(network.state_dict(), weights, rtol=0, atol=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("windows", [WHOLE, Windows(8, 4, 3)])
def test_a_later_trial_cannot_change_an_earlier_answer(method, windows):
    x = levels(20)[0]
    whole = answers(Level(), x, method, windows=windows)
    np.testing.assert_allclose(whole[0], answers(Level(), x, "none", windows=windows)[0], atol=1e-6)
    for cut in (1, 8, 13):
        other = np.concatenate([x[:cut], x[cut:] + 2])
        np.testing.assert_array_equal(answers(Level(), other, method, windows=windows)[:cut], whole[:cut])
        np.testing.assert_array_equal(answers(Level(), x[:cut], method, windows=windows), whole[:cut])


def test_each_recording_starts_afresh():
    x, which = levels(30, offset=1)[0], np.arange(30) % 3 // 2
    together = answers(Level(), x, "entropy", which)
    for number in (0, 1):
        np.testing.assert_array_equal(
            together[which == number], answers(Level(), x[which == number], "entropy")
        )


def test_the_statistics_are_those_of_the_mixture():
    old, new = torch.randn(300, 2).double(), 1 + 2 * torch.randn(100, 2).double()
    norm, both = nn.BatchNorm1d(2).double(), torch.cat([old, new])
    norm.running_var, norm.running_mean = torch.var_mean(old, 0, correction=0)
    follow(norm, torch.var_mean(new, 0, correction=0)[::-1], 1 / 4)
    torch.testing.assert_close((norm.running_var, norm.running_mean), torch.var_mean(both, 0, correction=0))


@pytest.mark.parametrize("artefact", [1e4, np.nan])
def test_one_artefact_does_not_spoil_the_trials_after_it(artefact):
    x, labels = levels(40)
    x[11] *= artefact
    assert (answers(Level(), x, "batch_norm", adaptation_trials=64).argmax(-1) == labels)[12:].all()


def test_the_loss_wants_sure_answers_of_every_class():
    sure = 50 * torch.eye(2)
    assert information_loss(sure) == pytest.approx(-np.log(2), abs=1e-6)
    assert information_loss(sure[[0, 0]]) == pytest.approx(0, abs=1e-6)
    assert information_loss(torch.zeros(2, 2)) == pytest.approx(0, abs=1e-6)


def test_it_learns_whatever_mode_its_caller_is_in():
    x, network = levels(12)[0], Level()
    with torch.inference_mode():
        within = answers(network, x, "entropy")
    np.testing.assert_array_equal(within, answers(network, x, "entropy"))


def test_a_network_that_keeps_a_computed_tensor_adapts():
    (x, labels), network = levels(80, offset=1.5), Level()
    nn.utils.weight_norm(network.linear)
    assert (answers(network, x, "entropy").argmax(-1) == labels)[60:].all()


def test_what_cannot_adapt_is_refused():
    bare, so_far = NetworkLearner(Level(norm=False)), RecordingSoFar()
    with pytest.raises(UserError, match=r"has none\. Use train.adaptation=entropy"):
        require_adaptable(bare, TrainSettings(adaptation="batch_norm"))
    so_far.network_from(bare, TrainSettings(adaptation="entropy"))
    with pytest.raises(UserError, match="another decoder's"):
        so_far.network_from(NetworkLearner(Level()), TrainSettings(adaptation="entropy"))


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_adapts_each_of_its_batch_norms_and_takes_a_step(name):
    info = recording("C3 Cz C4", 4, 250)
    batch = background_batch(name, info, 2)
    network = started(learner_of(name, info).network, batch).eval()
    adapting = AdaptingNetwork(NetworkLearner(network), TrainSettings(adaptation="entropy"))
    seen = adapting.answer([part.numpy() for part in batch])
    assert {id(norm) for norm, _ in seen.moments} == set(map(id, adapting.norms))
    adapting.recent.append(seen.inputs)
    adapting._step(adapting.optimizer)
    with torch.no_grad():  # the original, which the step must not have reached
        np.testing.assert_allclose(seen.probabilities, network(*batch).softmax(-1), atol=1e-4)
    pairs = list(zip(adapting.network.parameters(), network.parameters(), strict=True))
    assert all(new.isfinite().all() for new, _ in pairs)
    assert np.mean([not torch.equal(new, old) for new, old in pairs]) > 0.5
