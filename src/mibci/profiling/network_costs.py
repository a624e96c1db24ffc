"""The costs of a network that are counted rather than timed, and so are the same on every machine."""

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from mibci.models.fast_path import use_fast_paths
from mibci.settings import Settings
from mibci.training.augmentation import augment
from mibci.training.losses import batch_loss
from mibci.training.network_learner import NetworkLearner

_COPIES_OF_A_WEIGHT = 3  # beside itself: its gradient and Adam's two moments


def multiply_adds(learner: NetworkLearner) -> int:
    """In the convolutions, matrix products and attention of one example's forward pass, fast paths off.

    Normalisation, activations, pooling and Fourier transforms are not counted.
    """
    network, inputs = learner.network.eval(), learner.example_inputs(1)
    use_fast_paths(network, False)
    # Fused kernels hide their products from the counter. Gradients keep the transformer layers unfused.
    with (
        torch.enable_grad(),
        torch.backends.mkldnn.flags(enabled=False),
        sdpa_kernel(SDPBackend.MATH),
        FlopCounterMode(display=False) as counter,
    ):
        network(*inputs)
    return counter.get_total_flops() // 2


def training_bytes(learner: NetworkLearner, settings: Settings) -> int:
    """Weights, gradients, optimiser state and what a batch keeps for its backward pass, in float32.

    The data, the libraries and the kernels' working space come on top.
    """
    network, train = learner.network.train(), settings.train
    use_fast_paths(network, settings.hardware.fast_paths)
    held: dict[int, torch.UntypedStorage] = {}  # kept alive, so that no address is used twice

    def keep(tensor: torch.Tensor) -> torch.Tensor:
        if tensor.layout == torch.strided:
            held[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return tensor.detach()

    for tensor in (*network.parameters(), *network.buffers()):
        keep(tensor)
    size = max(2, train.batch_size)
    inputs, labels = augment(learner.example_inputs(size), torch.arange(size) % network.spec.n_classes, train)
    with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        batch_loss(network, inputs, labels, torch.nn.CrossEntropyLoss(), train.rdrop)
    trained = sum(p.nbytes for p in network.parameters() if p.requires_grad)
    return sum(storage.nbytes() for storage in held.values()) + _COPIES_OF_A_WEIGHT * trained
