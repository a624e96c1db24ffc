"""MBK-CNN, after the layers of a script that is probably its authors'."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.layers.dropout import DropoutRate
from mibci.models.library.adapter import Kernels
from mibci.models.library.convolutional import ShallowConvNet
from mibci.models.network import Criterion, Network, limit_norm_
from mibci.models.spec import InputSpec

_POOL = 75


class MBKCNN(Network):
    """A Shallow ConvNet per band, with longer kernels for slower bands. Their logits are summed."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        kernels: Kernels = (100, 50, 25, 25),
        dropout: DropoutRate = 0.5,
        branch_weight: Annotated[float, Field(ge=0, lt=1)] = 0.1,
    ) -> None:
        super().__init__(spec)
        if spec.require_bands("MBK-CNN") != len(kernels):
            raise UserError(
                f"MBK-CNN needs one length in model.kernels for each of preprocess.bands, and has "
                f"{len(kernels)} for {spec.n_bands}. Give the two lists the same length."
            )
        spec.require_samples(f"MBK-CNN with model.kernels={list(kernels)}", max(kernels) + _POOL - 1)
        one_band = replace(spec, n_bands=None)
        self.branches = nn.ModuleList(
            ShallowConvNet(one_band, kernel=kernel, pool=_POOL, dropout=dropout) for kernel in kernels
        )
        self.combiner = BandSum(len(kernels))
        self.branch_weight = branch_weight

    def forward(self, x: Tensor) -> Tensor:
        return self.combiner(self.band_logits(x))

    def band_logits(self, x: Tensor) -> Tensor:
        """(batch, bands, channels, samples) to (batch, classes, bands)."""
        return torch.stack(
            [branch(band) for branch, band in zip(self.branches, x.unbind(1), strict=True)], -1
        )

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """Each branch is also trained to classify alone."""
        by_band = self.band_logits(inputs[0])
        logits = self.combiner(by_band)
        alone = sum(criterion(band, labels) for band in by_band.unbind(-1))
        return logits, (1 - self.branch_weight) * criterion(logits, labels) + self.branch_weight * alone

    def constrain(self) -> None:
        for name, weight in self.branches.named_parameters():
            if weight.ndim > 1:
                limit_norm_(weight, 0.5 if ".final_layer." in name else 2.0)
        self.combiner.weight.data /= self.combiner.weight.data.abs().sum().clamp_min(1)

    def stages(self) -> dict[str, nn.Module]:
        return {
            f"Log power of band {number}": branch.get_submodule("net.drop")
            for number, branch in enumerate(self.branches, 1)
        }

    def classifier_layer(self) -> nn.Module:
        return self.combiner


class BandSum(nn.Module):
    """The weighted sum over the last axis. It starts as the mean."""

    def __init__(self, bands: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.full((bands,), 1 / bands))

    def forward(self, by_band: Tensor) -> Tensor:
        return (by_band * self.weight).sum(-1)
