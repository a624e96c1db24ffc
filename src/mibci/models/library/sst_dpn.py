"""SST-DPN, with the prototype losses that braindecode leaves to the training loop."""

from collections.abc import Sequence
from math import gcd
from typing import Annotated, ClassVar

import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.layers.norm import training_norm
from mibci.models.layers.spectral import convolve
from mibci.models.layers.vectorised import block_means, vectorised_elu
from mibci.models.library.adapter import LibraryNetwork, require_multiple
from mibci.models.library.shortcuts import CpuShortcut, Shortcut
from mibci.models.network import Criterion, classes_of, limit_norm_
from mibci.models.spec import InputSpec

_CONTEXT = 250  # samples per window of the attention's variance


class SSTDPN(LibraryNetwork):
    """Attention over filtered electrodes, variance at several scales, and two prototypes per class.

    Unless set, `pools` is 50, 100 and 200 samples, shrunk in proportion for trials under 250.
    """

    library_name = "SSTDPN"
    stage_paths: ClassVar = {
        "Temporal filters": "encoder.temporal_conv",
        "Attention and fusion": "encoder.chan_conv",
        "Variance pooling": "encoder.mvp",
    }

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 9,
        fused_filters: PositiveInt = 48,
        kernel: PositiveInt = 75,
        pools: Annotated[Sequence[Annotated[int, Field(ge=2)]], Field(min_length=1)] | None = None,
        compactness_weight: NonNegativeFloat = 0.001,
        expansion_weight: NonNegativeFloat = 0.00001,
    ) -> None:
        context = min(spec.n_samples, _CONTEXT)
        pools = pools or [max(2, pool * context // _CONTEXT) for pool in (50, 100, 200)]
        require_multiple("model.fused_filters", fused_filters, len(pools), "the number of model.pools")
        spec.require_samples(f"SST-DPN with model.pools={list(pools)}", max(pools))
        super().__init__(
            spec,
            n_spectral_filters_temporal=filters,
            n_fused_filters=fused_filters,
            temporal_conv_kernel_size=kernel,
            mvp_kernel_sizes=list(pools),
            spt_attn_global_context_kernel=context,
        )
        self.compactness_weight, self.expansion_weight = compactness_weight, expansion_weight
        encoder = self.net.encoder
        encoder.temporal_conv = SharedFilters(encoder.temporal_conv)
        encoder.spt_attn.global_ctx = MeanWindowVariance(encoder.spt_attn.global_ctx)
        encoder.chan_conv = Fusion(encoder.chan_conv)
        for scale in encoder.mvp.var_layers:
            scale[0] = WindowVariance(scale[0])
        self.features = nn.Identity()  # braindecode's last module takes the logits

    def _score(self, x: Tensor) -> tuple[Tensor, Tensor]:
        features = self.features(self.net.encoder(x))
        return features, functional.linear(features, self.net.proto_sep)

    def forward(self, x: Tensor) -> Tensor:
        return self._score(x)[1]

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """Adds the Huber distance to the class's compact prototype, and rewards those prototypes' norm."""
        features, logits = self._score(*inputs)
        prototypes = self.net.proto_cpt
        total = functional.huber_loss(
            features.float(), prototypes[classes_of(labels)].float(), reduction="sum"
        )
        distance = total / len(labels)
        extra = self.compactness_weight * distance - self.expansion_weight * prototypes.norm(dim=1).mean()
        return logits, criterion(logits, labels) + extra

    def constrain(self) -> None:
        limit_norm_(self.net.proto_sep, self.net.proto_sep_maxnorm)

    def classifier_layer(self) -> nn.Module:
        return self.features


class SharedFilters(Shortcut):
    """SST-DPN's temporal filters, applied to each electrode: to (batch, filters x channels, samples)."""

    def shortcut(self, x: Tensor) -> Tensor:
        weight, overhang = self.block.weight, self.block.kernel_size - 1
        y = convolve(x[:, None], weight, self.block.bias, (overhang // 2, -(-overhang // 2)))
        return y.flatten(1, 2)


class WindowVariance(CpuShortcut):
    """(batch, maps, samples) to each window's variance. Windows that overlap are averages of whole blocks."""

    def shortcut(self, x: Tensor) -> Tensor:
        length, stride = self.block.kernel_size, self.block.stride
        run = gcd(length, stride)
        means, squares = (
            block_means(values, run).unfold(-1, length // run, stride // run).mean(-1)
            for values in (x, x * x)
        )
        return squares - means.square()


class MeanWindowVariance(WindowVariance):
    def shortcut(self, x: Tensor) -> Tensor:
        return super().shortcut(x).mean(-1, keepdim=True)


class Fusion(CpuShortcut):
    """A pointwise convolution, batch norm and ELU."""

    def shortcut(self, x: Tensor) -> Tensor:
        convolution, norm, _ = self.block
        weight = convolution.weight.squeeze(2).expand(len(x), -1, -1)
        x = torch.baddbmm(convolution.bias[:, None], weight, x)
        return vectorised_elu(training_norm(x, norm) if norm.training else norm(x))
