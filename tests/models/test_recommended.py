import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

from mibci.errors import UserError
from mibci.models.recommended.ensemble import SeparableFilters
from mibci.models.recommended.network import Recommended
from tests.models.specs import assert_fast_equals_plain, make_inputs, make_spec


def make(n_samples=400, n_channels=3, **settings):
    torch.manual_seed(0)
    return Recommended(make_spec(n_channels, n_samples, 2, 100.0, n_bands=3), **settings)


@pytest.mark.parametrize("stride", [1, 2, 3])
@pytest.mark.parametrize("samples", [7, 40, 123])
def test_a_filter_mixes_its_groups_inputs_and_then_convolves(samples, stride):
    torch.manual_seed(0)
    layer, x = SeparableFilters(2, 3, 4, 5, stride), torch.randn(2, 2, 3, samples)
    with torch.no_grad():
        mixed = layer.spatial[1, 2] @ x[1, 1]
        expected = np.correlate(mixed.numpy(), layer.temporal[6].detach().numpy(), "same")[::stride]
        np.testing.assert_allclose(layer(x)[1, 6], expected, atol=1e-5)
    assert_fast_equals_plain(layer, [x])


@pytest.mark.parametrize("n_samples", [100, 333, 400])
def test_the_fast_form_equals_the_plain_one(n_samples):
    network = make(n_samples)
    assert_fast_equals_plain(network, make_inputs(network.spec))


def test_no_weight_serves_two_members():
    network = make(dropout=0.0)
    logits = network.member_logits(*make_inputs(network.spec))
    parameters = list(network.parameters())
    reached = [
        torch.autograd.grad(logits[0, member, 0], parameters, retain_graph=True) for member in range(6)
    ]
    for gradients in zip(*reached, strict=True):
        assert (torch.stack(gradients) != 0).sum(0).max() == 1


def test_each_member_has_its_own_loss_and_the_answer_is_their_mean():
    network = make(shift=0.0, gain=0.0).eval()
    for parameter in network.classifier.parameters():
        torch.nn.init.normal_(parameter)
    (x,), labels = make_inputs(network.spec), torch.tensor([0, 1, 1, 0])
    members = network.member_logits(x).unbind(1)
    logits, loss = network.loss([x], labels, cross_entropy)
    torch.testing.assert_close(loss, sum(cross_entropy(member, labels) for member in members) / 6)
    torch.testing.assert_close(logits, sum(members) / 6)
    torch.testing.assert_close(network(x), logits)


def test_jitter_is_a_small_shift_and_one_gain_per_trial():
    network, x = make(shift=0.02), torch.zeros(500, 3, 3, 400)
    x[..., 200] = 1
    batches = [network.jittered(x[:2]) for _ in range(60)]
    assert {int(batch[0, 0, 0].argmax()) for batch in batches} == set(range(198, 203))
    gains = network.jittered(x).sum(-1).flatten(1)
    assert (gains == gains[:, :1]).all() and float(gains.log().std()) == pytest.approx(0.15, abs=0.02)


def test_a_trial_under_a_second_is_refused():
    with pytest.raises(UserError, match="at least 100 samples"):
        make(99)
