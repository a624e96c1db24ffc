"""A GPU waits for launches, so there a fast form may add some only to save arithmetic or memory traffic."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import FlopCounterMode

from mibci.models.fast_path import FastPath
from mibci.profiling.workload import MONTAGES
from tests.models.shipped import learner_of, recording

INFO = recording(MONTAGES["bciciv2a"], 4, 250)
pytestmark = pytest.mark.filterwarnings("ignore")


class Kernels(TorchDispatchMode):
    launches = traffic = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        if not (operation.is_view or any(word in str(operation) for word in ("empty", "_unsafe_view"))):
            self.launches += 1
            self.traffic += sum(x.nbytes for x in tree_leaves((args, result)) if isinstance(x, torch.Tensor))
        return result


def cost(learner):
    """Of a forward and backward pass on the meta device, where layers take a GPU's form."""
    network = learner.network.to("meta").train()
    with torch.device("meta"):
        inputs, labels = learner.example_inputs(32), torch.arange(32) % 2
    network.zero_grad()
    with FlopCounterMode(display=False) as arithmetic, Kernels() as kernels:
        network.loss(inputs, labels, torch.nn.functional.cross_entropy)[1].backward()
    return kernels.launches, kernels.traffic, arithmetic.get_total_flops()


@pytest.mark.parametrize("name", ["dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet", "eegnet", "eeg_tcnet"])
def test_no_fast_form_only_adds_launches(name):
    learner = learner_of(name, INFO)
    layers = [layer for layer in learner.network.modules() if isinstance(layer, FastPath)]
    fast, wasteful = cost(learner), []
    for kind in dict.fromkeys(map(type, layers)):
        for layer in layers:
            layer.fast = type(layer) is not kind
        launches, *work = (ours - plain for ours, plain in zip(fast, cost(learner), strict=True))
        wasteful += [kind.__name__] * (launches > 0 and min(work) >= 0)
    assert layers and not wasteful
