"""The floating-point operations that training really does, and how many the device can do in a second."""

import math
import os
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from benchmarks.instructions import DONE, counting_code, multiply_add_rate
from benchmarks.timing import finished, side_by_side
from mibci.config.compose import compose_settings
from mibci.models import fast_path
from mibci.models.kernels import loading
from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.product import product
from mibci.preprocessing.geometry import Windows, input_spec, trial_shape
from mibci.profiling.workload import workload_of
from mibci.settings import HardwareSettings
from mibci.training.augmentation import Augmentation
from mibci.training.building import make_learner
from mibci.training.runtime import training_runtime
from mibci.training.step import batch_loss

_PRODUCTS = ("baddbmm_", "addmm_", "mv")  # those that PyTorch's counter leaves out


class Operations(TorchDispatchMode):
    """Two for a multiply-add, 2.5 n log2 n for a real FFT, and one per value for other arithmetic."""

    count = 0.0

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operation(*args, **kwargs or {})
        name, tensors = operation.overloadpacket.__name__, [x for x in args if isinstance(x, Tensor)]
        if name in (*_PRODUCTS, "mm", "bmm"):
            self.count += 2 * result.numel() * tensors[-2].shape[-1]
        elif name == "_linear_pointwise":
            self.count += 2 * result.numel() * tensors[0].shape[-1]
        elif formula := flop_registry.get(operation.overloadpacket):
            self.count += formula(*args, **kwargs or {}, out_val=result)
        elif name.startswith("_fft"):
            signals = result if name == "_fft_c2r" else tensors[0]
            self.count += 2.5 * _values(signals) * math.log2(signals.shape[-1])
        elif {torch.Tag.pointwise, torch.Tag.reduction} & set(operation.tags) and name != "clone":
            self.count += max(map(_values, [*tensors, result] if isinstance(result, Tensor) else tensors))
        elif "norm" in name or "softmax" in name or "pool" in name:
            self.count += _values(tensors[0])
        return result


def _values(x: Tensor) -> int:
    return x.numel() * (1 + x.is_complex())


def epoch_operations(overrides: list[str], device: str) -> tuple[float, set[str]]:
    """Of one batch's forward and backward pass, scaled to the examples of the first fold; and its kernels.

    It leaves this process with kernels that count their work.
    """
    os.environ["NUMBA_OPT"] = "0"  # as in the compiler's own process
    settings = compose_settings(overrides)
    workload, train = workload_of(settings), settings.train
    learner = make_learner(settings.model, input_spec(settings.preprocess, workload.info))
    network = learner.network.to(device).train()
    use_bit_dropout(network)
    inputs = [x.to(device) for x in learner.example_inputs(train.batch_size)]
    batch = Augmentation(train, network.spec)(inputs, torch.arange(train.batch_size, device=device) % 2)
    modules, find, DONE.value = set(), loading.Loops.__getattribute__, 0

    def noting(loops: loading.Loops, name: str) -> Any:
        modules.add(find(loops, "_module"))
        return find(loops, name)

    with (
        patch.object(loading, "machine_code", counting_code),
        patch.object(loading.Loops, "__getattribute__", noting),
        patch.object(fast_path, "is_in_torch_dispatch_mode", bool),  # or the kernels would stand aside
        training_runtime(HardwareSettings(), torch.device(device)),
        Operations() as operations,
    ):
        batch_loss(network, *batch, torch.nn.CrossEntropyLoss(), train.rdrop)[1].backward()
    windows = Windows.of(settings.preprocess, trial_shape(settings.preprocess, workload.info)[-1])
    trials = workload.n_train * (1 if train.selection == "last" else 1 - train.validation_fraction)
    return (operations.count + DONE.value) * trials * windows.count / train.batch_size, modules


def limits(device: str) -> dict[str, float]:
    """Operations per second, on one core or on the GPU."""
    size = 1024 if device == "cpu" else 8192
    matrix = torch.randn(size, size, device=device)
    ways = {"Large matrices, by `torch.mm`": torch.mm, "Large matrices, by mibci's product": product}
    actions = [finished(lambda way=way: way(matrix, matrix), device) for way in ways.values()]
    with training_runtime(HardwareSettings(), torch.device(device)):
        times = side_by_side(actions, rounds=9, warm_ups=2)
    rates = {name: 2 * size**3 / seconds for name, seconds in zip(ways, times, strict=True)}
    return rates | ({"The core's limit: multiply-adds alone": multiply_add_rate()} if device == "cpu" else {})
