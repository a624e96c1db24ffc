import pytest
import torch

from mibci.errors import UserError
from mibci.models.fast_path import use_fast_paths
from mibci.models.recommended import Moments
from tests.models.checks import perturbed, seeded  # noqa: F401
from tests.models.specs import assert_fast_equals_plain, make_inputs, make_spec


def make(n_samples=400, **settings):
    return perturbed(Moments(make_spec(3, n_samples, 2, 100.0, n_bands=3), **{"maps": 5} | settings))


@pytest.mark.parametrize("n_samples", [80, 159, 333, 400])
def test_the_fast_form_equals_the_plain_one(n_samples):
    network = make(n_samples)
    assert_fast_equals_plain(network, make_inputs(network.spec))


def test_no_weight_serves_two_members():
    network = make(dropout=0.0, members=2, gainless_members=2)
    logits, parameters = network.member_logits(*make_inputs(network.spec)), list(network.parameters())
    reached = [torch.autograd.grad(logits[0, m, 0], parameters, retain_graph=True) for m in range(4)]
    for gradients in zip(*reached, strict=True):
        assert (torch.stack(gradients) != 0).sum(0).max() == 1


def test_no_member_sees_a_bands_gain_and_only_the_last_sees_no_channels():
    network = make().eval()
    (x,) = make_inputs(network.spec)
    gains, logits = torch.tensor([0.5, 1, 3]), network.member_logits(x)
    torch.testing.assert_close(network.member_logits(x * gains[:, None, None]), logits, atol=1e-4, rtol=0)
    moved = (network.member_logits(x * gains[:, None]) - logits).abs().amax((0, 2))
    assert (moved > 1e-3).tolist() == [True, True, True, False]


def test_the_features_are_a_windows_mean_its_log_variance_and_that_about_the_trials():
    layer, x = make(members=1, maps=1).filters, torch.randn(1, 3, 3, 400)
    x /= x.square().mean((2, 3), keepdim=True).sqrt()
    windows = layer.filters(x.view(1, 1, 9, 400)).view(20, 10)
    logs = (windows.var(1, correction=0) + 0.01).log()
    torch.testing.assert_close(layer(x)[0], torch.stack([windows.mean(1), logs, logs - logs.mean()], 1))


@pytest.mark.parametrize("fast", [True, False])
def test_a_flat_channel_or_trial_leaves_the_gradients_finite(fast):
    use_fast_paths(network := make(), fast)
    (x,) = make_inputs(network.spec)
    x[0], x[:, :, 1] = 0, 0
    network(x).sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in network.parameters())


def test_each_channel_has_its_own_gain_in_all_bands():
    gains = make(shift=0.0, gain=0.2).jittered(torch.ones(500, 3, 3, 400)).log()
    assert (gains == gains[:, :1, :, :1]).all()
    assert float((gains[:, 0, 0] - gains[:, 0, 1]).std()) == pytest.approx(0.2 * 2**0.5, abs=0.03)


def test_a_short_trial_is_refused():
    with pytest.raises(UserError, match="at least 80 samples"):
        make(79)
