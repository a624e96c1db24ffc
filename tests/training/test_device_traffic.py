"""A training step on resident data neither copies from the host nor waits for the device.

The meta device stands in for a GPU: it takes the same branches, and holds no values that could be read.
"""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from mibci.checking import build
from mibci.settings import HardwareSettings, TrainSettings
from mibci.training.examples import Examples, logits_of
from mibci.training.loop import Training
from mibci.training.task import Task
from tests.models.shipped import CONFIGS, NETWORKS, background, learner_of, preprocessed, recording

INFO = recording("Fz C3 Cz C4 Pz", 3, 100)
DEVICE = torch.device("meta")
# Their results go to the host, or have a size that depends on values.
WAITING = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
pytestmark = pytest.mark.filterwarnings("ignore")


class Traffic(TorchDispatchMode):
    """Lists the operations that would move data between host and device, or wait."""

    def __init__(self):
        super().__init__()
        self.copies, self.waits, self.launches = [], [], 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        operands = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        by_number = operation is torch.ops.aten.index.Tensor and all(
            x.dtype != torch.bool for x in operands[1:]
        )
        if WAITING & set(operation.tags) and not by_number and any(x.is_meta for x in operands):
            self.waits.append(str(operation))
        result = operation(*args, **kwargs or {})
        tensors = operands + [x for x in tree_leaves(result) if isinstance(x, torch.Tensor)]
        # A host tensor of no dimensions goes along as a kernel's argument, unless it is being copied.
        on_host = [x for x in tensors if x.is_cpu and (x.ndim or "copy" in str(operation))]
        if any(x.is_meta for x in tensors):
            self.launches += 1
            self.copies += [str(operation)] * bool(on_host)
        return result


def traffic_of(name, resident_bytes=np.inf, hook=None, **train):
    """Of an epoch's second step, from picking the batch to the constraints, and of a batch of validation."""
    inputs, _, windows = preprocessed(name, INFO, background(INFO, 6, np.random.default_rng(0)), 6)
    settings = build(TrainSettings, CONFIGS[name].get("train", {}) | train | {"batch_size": 3}, "train")
    hardware = HardwareSettings(
        fast_paths=False
    )  # here it only chooses Adam's form, and meta has no fused one
    task = Task(inputs, np.arange(6) % 2, np.zeros(6, bool), windows, settings, hardware, 0)
    network = learner_of(name, INFO).network.to(DEVICE).train()
    if hook:
        network.register_forward_pre_hook(hook)
    training = Training(network, Examples(inputs, windows, DEVICE, resident_bytes), task)
    training.on_train_epoch_start()
    batches = training.batches()
    training.step.learn(next(batches))
    (pick,) = training.examples.picks(np.arange(2))
    with Traffic() as traffic:
        training.step.learn(next(batches))
        logits_of(network, [training.examples.take(pick)])
    return traffic


@pytest.mark.parametrize("name", NETWORKS)
def test_a_step_has_no_copy_and_no_wait(name):
    traffic = traffic_of(name)
    assert traffic.launches > 50 and (traffic.copies, traffic.waits) == ([], [])


@pytest.mark.parametrize("augmentation", ["cutmix", "recombine", "recombine_only"])
def test_nor_has_one_with_every_option(augmentation):
    options = {"copies": 2, "rdrop": 1.0, "class_weighted": True, "label_smoothing": 0.1}
    traffic = traffic_of("dssicnn", augmentation=augmentation, **options)
    assert (traffic.copies, traffic.waits) == ([], [])


def test_streaming_copies_the_signals_and_graphs_alone():
    assert len(traffic_of("dssicnn", resident_bytes=0).copies) == 2 * 2


def test_indices_from_the_host_are_counted():
    assert len(traffic_of("eegnet", hook=lambda _, inputs: inputs[0][np.arange(len(inputs[0]))]).copies) == 2


def test_a_wait_is_counted():
    with Traffic() as traffic, pytest.raises(RuntimeError):
        torch.ones(1, device=DEVICE).item()
    assert len(traffic.waits) == 1
