"""Inputs and checks that the tests of all models share."""

import copy

import torch

from mibci.data.channels import standard_positions
from mibci.models.fast_path import use_fast_paths
from mibci.models.spec import InputSpec

MONTAGES = {
    3: "C3 Cz C4",
    22: "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz",
    64: "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 "
    "AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 "
    "PO3 POz PO4 PO8 O1 Oz O2 Iz",
}


def make_spec(n_channels=22, n_samples=1000, n_classes=4, sfreq=250.0, **more):
    names = MONTAGES.get(n_channels, MONTAGES[64]).split()[:n_channels]
    more.setdefault("positions", standard_positions(names))
    return InputSpec(tuple(names), n_samples, sfreq, n_classes, **more)


def make_inputs(spec, batch=4, seed=0):
    """The arguments of `forward`."""
    generator = torch.Generator().manual_seed(seed)
    x = torch.randn(batch, *spec.shape, generator=generator)
    if not spec.has_graph:
        return (x,)
    upper = (torch.rand(batch, spec.n_channels, spec.n_channels, generator=generator) < 0.4).triu(1)
    return x, upper | upper.mT


def assert_fast_equals_plain(module, inputs, tolerance=1e-3):
    """Outputs, gradients and buffers agree in training and evaluation, relative to each one's size."""
    results = []
    for fast in (True, False):
        twin = copy.deepcopy(module).train()
        use_fast_paths(twin, fast)
        for layer in twin.modules():
            if isinstance(layer, torch.nn.Dropout):  # a mask follows the order of memory
                layer.register_forward_pre_hook(lambda _, given: given[0].contiguous())
        torch.manual_seed(0)
        output = twin(*inputs)
        weights = torch.randn(output.shape, generator=torch.Generator().manual_seed(1))
        (output * weights).sum().backward()
        gradients = {name: p.grad for name, p in twin.named_parameters() if p.requires_grad}
        values = {"output": output, **dict(twin.named_buffers()), "evaluation": twin.eval()(*inputs)}
        results.append((values, gradients))
    (values, gradients), (plain_values, plain_gradients) = results
    # A bias before a batch norm has a true gradient of zero, and shows rounding noise only.
    noise = 1e-2 * max((float(g.abs().max()) for g in plain_gradients.values()), default=0.0)
    for found, expected, floor in ((values, plain_values, 1e-3), (gradients, plain_gradients, noise)):
        assert found.keys() == expected.keys()
        for name, plain in expected.items():
            plain = plain.detach().double()
            error = float((found[name].detach().double() - plain).abs().max())
            assert error <= tolerance * max(float(plain.abs().max()), floor), f"{name} differs by {error}"
