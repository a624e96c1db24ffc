"""A network behind the Learner interface. Lightning is imported only to fit."""

import pickle
import random
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self

import numpy as np
import torch
from torch.nn.modules.batchnorm import _BatchNorm

from mibci.errors import UserError
from mibci.models.estimator import Arrays
from mibci.models.fast_path import timed_choices, use_fast_paths, without_kernels
from mibci.models.network import Network
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.settings import TrainSettings
from mibci.training.examples import logits_of, probabilities
from mibci.training.learner import Learner, seed_plain_generators
from mibci.training.task import History, Task

_COPIES_OF_A_WEIGHT = 3  # beside itself: its gradient and Adam's two moments


class NetworkLearner(Learner):
    def __init__(self, network: Network) -> None:
        self.network = network.eval()

    @classmethod
    def seeded(cls, make: Callable[[], Network], seed: int) -> Self:
        torch.manual_seed(seed)
        seed_plain_generators(seed)
        use_fast_paths(network := make(), True)
        return cls(network)

    def fit(self, task: Task) -> History:
        from mibci.training.loop import Trainer, training_of
        from mibci.training.stepwise import fit_stepwise, is_stepwise

        with training_of(self.network, task) as training:
            if is_stepwise(training):
                fit_stepwise(training, self.copy().network if task.observer else None)
            else:
                Trainer(torch.device(task.device)).fit(training)
        return training.history()

    def predict(self, inputs: Inputs, windows: Windows) -> np.ndarray:
        return probabilities(self.network, inputs, windows)

    def weights(self) -> Arrays:
        return {name: tensor.detach().cpu().numpy() for name, tensor in self.network.state_dict().items()}

    def load(self, weights: Arrays) -> None:
        self.network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})

    def copy(self) -> Self:
        """deepcopy refuses a tensor that a module has computed and kept, as weight norm does."""
        kept = (value for module in self.network.modules() for value in vars(module).values())
        computed = [value for value in kept if isinstance(value, torch.Tensor) and not value.is_leaf]
        return deepcopy(self, {id(value): value.detach().clone() for value in computed})

    def facts(self) -> dict[str, Any]:
        count = sum(p.numel() for p in self.network.parameters() if p.requires_grad)
        return {"parameters": count, "timed_choices": timed_choices(self.network)}

    def example_inputs(self, batch: int) -> list[torch.Tensor]:
        """Noise in the shape of a batch, as the arguments of `forward`."""
        spec = self.network.spec
        graph = ~torch.eye(spec.n_channels, dtype=torch.bool).repeat(batch, 1, 1)
        return [torch.randn(batch, *spec.shape), *([graph] if spec.has_graph else [])]

    def training_bytes(self, train: TrainSettings, fast_paths: bool, device: str = "cpu") -> int:
        """Weights, gradients, optimiser state and what a batch keeps for its backward pass, in float32.

        The data, the libraries and the kernels' working space come on top. `meta` stands for a GPU.
        """
        from mibci.training.augmentation import Augmentation
        from mibci.training.step import batch_loss

        network = self.network.to(device).train()
        use_fast_paths(network, fast_paths)
        held: dict[int, torch.UntypedStorage] = {}  # kept alive, so that no address is used twice

        def keep(tensor: torch.Tensor) -> torch.Tensor:
            if tensor.layout == torch.strided:
                storage = tensor.untyped_storage()
                held[id(storage) if tensor.is_meta else storage.data_ptr()] = storage
            return tensor.detach()

        for tensor in (*network.parameters(), *network.buffers()):
            keep(tensor)
        _, of_two = Augmentation(train, network.spec)(self.example_inputs(2), torch.arange(2))
        size = max(2, train.batch_size) * len(of_two) // 2
        with torch.device(device):
            inputs, labels = self.example_inputs(size), torch.arange(size) % network.spec.n_classes
        with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
            batch_loss(network, inputs, labels, torch.nn.CrossEntropyLoss(), train.rdrop)
        trained = sum(p.nbytes for p in network.parameters() if p.requires_grad)
        return sum(storage.nbytes() for storage in held.values()) + _COPIES_OF_A_WEIGHT * trained

    def parts_lacking(self) -> set[str]:
        """Any chance in a training pass counts as dropout, which a network may also bring in later."""

        def generators() -> Any:
            return torch.get_rng_state().tolist(), pickle.dumps(np.random.get_state()), random.getstate()

        copy, inputs = self.copy().network.train(), self.example_inputs(2)
        before = generators()
        with torch.no_grad():
            copy(*inputs)
        steady = generators() == before and not self._may_bring_in_chance()
        return {part for part, lacks in (("dropout", steady), ("batch norm", not batch_norms(copy))) if lacks}

    def _may_bring_in_chance(self) -> bool:
        kind, hooks = type(self.network), ("loss", "paired_loss", "end_epoch")
        own = (getattr(kind, hook) for hook in hooks if getattr(kind, hook) is not getattr(Network, hook))
        return any(not hook.__module__.startswith("mibci.") for hook in own)

    def try_out(self) -> None:
        spec, name = self.network.spec, type(self.network).__name__
        try:
            with without_kernels():  # a run on a GPU or a cluster need not compile them here
                shape = tuple(logits_of(self.network, [self.example_inputs(2)]).shape)
        except (RuntimeError, TypeError) as error:
            graph = " and a graph (preprocess.graph_edges)" if spec.has_graph else ""
            raise UserError(f"{name} cannot take examples of shape {spec.shape}{graph}: {error}") from error
        if shape != (2, spec.n_classes):
            raise UserError(
                f"{name} must return (batch, {spec.n_classes}) logits, but gave {shape} for a batch of 2."
            )


def batch_norms(network: torch.nn.Module) -> list[_BatchNorm]:
    return [m for m in network.modules() if isinstance(m, _BatchNorm) and m.running_mean is not None]
