import copy
import itertools

import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from mibci.models import product as module
from mibci.models.fast_path import use_fast_paths
from mibci.models.mffdanet import MFFDANet
from mibci.models.product import ProductLinear, prefers_onednn, product, with_fast_products
from mibci.training.building import make_learner
from tests.models.checks import seeded  # noqa: F401
from tests.models.specs import make_spec

needs_onednn = pytest.mark.skipif(
    not hasattr(torch.ops.mkldnn, "_linear_pointwise"), reason="this build of torch has no oneDNN"
)


class Calls(TorchDispatchMode):
    """Counts the products that go to oneDNN."""

    count = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.count += "_linear_pointwise" in str(operation)
        return operation(*args, **kwargs or {})


@pytest.fixture
def on_amd(monkeypatch):
    monkeypatch.setattr(module, "prefers_onednn", lambda: True)


def laid_out(shape, order):
    if order == "columns":
        return torch.randn(*shape[:-2], shape[-1], shape[-2]).mT
    return torch.randn(shape) if order == "rows" else torch.randn(*shape[:-1], shape[-1] + 3)[..., 3:]


@needs_onednn
@pytest.mark.parametrize(
    "shapes", [((3, 800, 40), (40, 100)), ((30, 700), (700, 420)), ((2, 1, 210, 209), (2, 1, 209, 211))]
)
def test_product_and_two_derivatives_equal_matmul_in_any_layout(on_amd, shapes):
    for orders in itertools.product(["rows", "columns", "gaps"], repeat=2):
        operands = [laid_out(*pair).requires_grad_() for pair in zip(shapes, orders, strict=True)]
        results, counts = [], []
        for multiply in (product, torch.matmul):
            with Calls() as calls:
                y = multiply(*operands).tanh_()
            first = torch.autograd.grad(y.sum(), operands, create_graph=True)
            results.append([y, *first, *torch.autograd.grad(first[0].square().sum(), operands)])
            counts.append(calls.count)
        assert counts[0] > counts[1] == 0
        for found, expected in zip(*results, strict=True):
            assert (found - expected).abs().max() < 2e-4 * expected.abs().max()


@needs_onednn
def test_small_inexact_and_switched_off_products_stay_with_torch(on_amd):
    a = torch.randn(210, 210)
    with Calls() as calls:
        product(a[:20], a), product(a.double(), a.double()), product(a.to("meta"), a.to("meta"))
        with torch.autocast("cpu"):
            product(a, a)
        with torch.backends.mkldnn.flags(enabled=False):
            product(a, a)
    assert calls.count == 0


@needs_onednn
@pytest.mark.parametrize("lacking", ["AMD", "AVX-512", "MKL", "operator", None])
def test_other_machines_and_builds_use_torch(monkeypatch, lacking):
    with monkeypatch.context() as machine:
        maker = "GenuineIntel" if lacking == "AMD" else "AuthenticAMD"
        machine.setattr(module.Path, "read_text", lambda _: f"vendor_id : {maker}")
        machine.setattr(module.platform, "processor", lambda: "")
        capability = "AVX2" if lacking == "AVX-512" else "AVX512"
        machine.setattr(torch.backends.cpu, "get_cpu_capability", lambda: capability)
        machine.setattr(torch.backends.mkl, "is_available", lambda: lacking != "MKL")
        if lacking == "operator":
            machine.setattr(torch.ops, "mkldnn", object())
        answer = prefers_onednn.__wrapped__()
    monkeypatch.setattr(module, "prefers_onednn", lambda: answer)
    a = torch.randn(210, 210)
    with Calls() as calls:
        torch.testing.assert_close(product(a, a), a @ a, atol=1e-3, rtol=0)
    assert calls.count == (lacking is None)


@needs_onednn
def test_a_linear_layer_keeps_its_answers(on_amd):
    plain, x = nn.Linear(160, 100), torch.randn(2, 900, 160, requires_grad=True)
    fast, results = with_fast_products(copy.deepcopy(plain)), []
    with Calls() as calls:
        for layer in (fast, plain):
            y = layer(x).relu_()
            results.append([y, *torch.autograd.grad(y.square().mean(), [x, *layer.parameters()])])
        use_fast_paths(fast, False)
        assert torch.equal(fast(x), plain(x))
    assert calls.count == 3
    torch.testing.assert_close(*results)


class Own(MFFDANet):
    pass


@pytest.mark.parametrize(
    ("target", "changed"), [("mibci.models.mffdanet.MFFDANet", True), (f"{__name__}.Own", False)]
)
def test_only_shipped_networks_are_changed(on_amd, target, changed):
    network = make_learner({"name": "net", "_target_": target}, make_spec(3, 160)).network
    assert any(type(layer) is ProductLinear for layer in network.modules()) == changed
