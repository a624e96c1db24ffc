"""The contracts of networks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

from torch import Tensor, nn

from mibci.models.spec import InputSpec
from mibci.models.view import View

# Each call goes once through the training examples, unaugmented, as the arguments of `forward`.
TrainingInputs = Callable[[], Iterator[Sequence[Tensor]]]
Criterion = Callable[[Tensor, Tensor], Tensor]
# The loop sets it while a network learns from training trials.
LOGGED: ContextVar[dict[str, list[Any]] | None] = ContextVar("logged", default=None)


def _log(name: str, value: Tensor | float, **_: Any) -> None:
    if (logged := LOGGED.get()) is not None:
        logged.setdefault(name, []).append(
            value.detach().float().mean() if isinstance(value, Tensor) else value
        )


class _Log:
    """Unlike a method, it gives way to a layer that is named `log`."""

    def __get__(self, network: Any, owner: type) -> Any:
        return _log if network is None else network._modules.get("log", _log)


class Network(nn.Module):
    """The base of a neural network.

    It is built as `cls(spec, **settings)`, with the keys under `model` as annotated keyword arguments.

    `forward(x)`, or `forward(x, graph)` if `spec.has_graph`, returns (batch, classes) logits.
    All that it learns must be in `state_dict`. The other methods are optional.
    `self.log(name, value)` puts the mean of an epoch's values in the curve.

    A logged name gets `_` for `/`, and `logged_` before it if mibci uses it too. What `loss` adds to the
    criterion is logged as `auxiliary_loss`. A resumed unit also gets back its modules' plain attributes,
    which weights are frozen, and the generators of NumPy and Python. Each setting from YAML is checked
    against its annotation. Raise `UserError` for input that the network cannot take.
    """

    log = _Log()

    def __init__(self, spec: InputSpec) -> None:
        super().__init__()
        self.spec = spec

    def initialise(self, training: TrainingInputs) -> None:
        """Set starting values that depend on the training data. Called once, before the first epoch."""

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """The logits and the loss of a training batch. Override it to add auxiliary terms.

        After mixup, `labels` are (batch, classes) shares. `classes_of` gives class numbers from either.
        """
        logits = self(*inputs)
        return logits, criterion(logits, labels)

    def paired_loss(
        self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion
    ) -> tuple[Tensor, Tensor, Tensor]:
        """For R-Drop: the logits of two passes with different dropout, and their mean loss."""
        first, first_loss = self.loss(inputs, labels, criterion)
        second, second_loss = self.loss(inputs, labels, criterion)
        return first, second, (first_loss + second_loss) / 2

    def constrain(self) -> None:
        """Project the weights, as for max-norm. Called without gradients, first and after each step."""

    def end_epoch(self, epochs_done: int, training: TrainingInputs) -> None:
        """Called without gradients, in evaluation mode, after each epoch and before validation."""

    def stages(self) -> dict[str, nn.Module]:
        """The main modules by display name, in order. Each returns one batch-first tensor."""
        return {}

    def classifier_layer(self) -> nn.Module:
        """The module whose input is the final feature vector."""
        return [module for module in self.modules() if isinstance(module, nn.Linear | nn.Conv2d)][-1]

    def views(self, *inputs: Tensor) -> list[View]:
        """What the paper draws, for this batch. Called without gradients, in evaluation mode."""
        return []


Batch = tuple[list[Tensor], Tensor]  # the arguments of `forward`, and the labels


class TwoDomainNetwork(Network, ABC):
    """Its loss compares the test subject's trials with the other subjects'."""

    @abstractmethod
    def joint_loss(self, theirs: Batch, own: Batch, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """Under train.transfer=balanced: the logits of the subject's batch, and the loss of both."""


def classes_of(labels: Tensor) -> Tensor:
    """Of a mixed trial, the class with the largest share."""
    return labels if labels.ndim == 1 else labels.argmax(-1)


def limit_norm_(weight: Tensor, limit: float) -> None:
    """Shrink, in place, each output unit's weights whose L2 norm exceeds `limit`."""
    weight.data.renorm_(p=2, dim=0, maxnorm=limit)
