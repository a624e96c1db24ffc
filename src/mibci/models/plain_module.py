"""Any torch module as a Network."""

import re
import traceback
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.constructor import check_arguments, data_arguments, name_of, with_layer_classes
from mibci.models.network import Network
from mibci.models.spec import InputSpec


class PlainModule(Network):
    """Holds the module as `net`. It is tried on noise at once, which also gives lazy layers their sizes."""

    remedy = "Check its sizes against n_chans and n_times."

    def __init__(self, spec: InputSpec, maker: Any, arguments: Mapping[str, Any]) -> None:
        super().__init__(spec)
        name = name_of(maker)
        if spec.has_graph:
            raise UserError(
                f"{name} is given no graph. Set preprocess.graph_edges=null, or subclass mibci.Network."
            )
        check_arguments(maker, arguments)
        arguments = self.told_of_data(maker) | with_layer_classes(maker, arguments)
        noise = torch.randn(2, *spec.shape, generator=torch.Generator().manual_seed(0))
        try:
            self.net = maker(**arguments)
            if not isinstance(self.net, nn.Module):
                raise UserError(f"{name} must make a torch.nn.Module, and made a {type(self.net).__name__}.")
            with torch.no_grad():
                output = self.eval().scores(noise)
        except (UserError, MemoryError, FileNotFoundError):
            raise
        except Exception as error:
            raise UserError(
                f"{name} fails on examples of shape {spec.shape} at {spec.sfreq:g} Hz. {_cause(error)}. "
                f"{self.remedy}"
            ) from error
        _require_logits(name, output, spec.n_classes)
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise UserError(f"{name} has no weights to train. Hold its layers in attributes or a ModuleList.")
        # A final softmax would otherwise be applied twice, which flattens the gradients and the answers.
        sums = output.flatten(1).sum(1).float()
        self.ends_in_softmax = bool((output >= 0).all()) and torch.allclose(sums, torch.ones(2))
        self.train()

    def told_of_data(self, maker: Any) -> dict[str, Any]:
        return data_arguments(maker, self.spec)

    def scores(self, x: Tensor) -> Any:
        return self.net(x)

    def forward(self, x: Tensor) -> Tensor:
        scores = self.scores(x).reshape(-1, self.spec.n_classes)
        return scores.float().clamp_min(1e-30).log() if self.ends_in_softmax else scores

    def classifier_layer(self) -> nn.Module:
        if isinstance(final := getattr(self.net, "final_layer", None), nn.Module):
            return final
        layers = [m for m in self.net.modules() if isinstance(m, nn.Linear | nn.Conv1d | nn.Conv2d)]
        return layers[-1] if layers else self.net


def _require_logits(name: str, output: Any, n_classes: int) -> None:
    if not isinstance(output, Tensor):
        gave = f"a {type(output).__name__}"
    elif output.shape[:2] != (2, n_classes) or output.numel() != 2 * n_classes:
        gave = str(tuple(output.shape))
    else:
        return
    raise UserError(
        f"{name} must return one tensor of (batch, {n_classes}) logits, but gave {gave} for a batch of 2. "
        "End it in a layer of n_outputs units."
    )


def _cause(error: Exception) -> str:
    """With the place in the user's own code, since no traceback is shown."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [f for f in frames if f.filename != __file__ and not re.search("-packages|^<decorator", f.filename)]
    where = f" in {own[-1].name}, line {own[-1].lineno}" if own else ""
    return f"{type(error).__name__}{where}: {' '.join(str(error).split())[:300].rstrip('.')}"
