"""The baselines that follow convolutions with attention."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from mibci.models.kernels.attention import dropped_attention
from mibci.models.kernels.tokens import residual_feed_forward
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.sequences import join_heads
from mibci.models.layers.stems import spatial_first
from mibci.models.library.adapter import Kernels, LibraryNetwork, require_multiple
from mibci.models.library.shortcuts import Chain, Fused
from mibci.models.network import Criterion
from mibci.models.spec import InputSpec


class EEGConformer(LibraryNetwork):
    """Shallow ConvNet's filters as tokens of a transformer."""

    library_name = "EEGConformer"
    stage_paths: ClassVar = {
        "Convolutions": "patch_embedding",
        "Transformer": "transformer",
        "Hidden layers": "fc",
    }

    def __init__(
        self,
        spec: InputSpec,
        *,
        width: PositiveInt = 40,
        kernel: PositiveInt = 25,
        pool: PositiveInt = 75,
        pool_stride: PositiveInt = 15,
        layers: PositiveInt = 6,
        heads: PositiveInt = 10,
        dropout: DropoutRate = 0.5,
    ) -> None:
        require_multiple("model.width", width, heads, "model.heads")
        spec.require_samples(
            f"EEG Conformer with model.kernel={kernel}, model.pool={pool}", kernel + pool - 1
        )
        super().__init__(
            spec,
            n_filters_time=width,
            filter_time_length=kernel,
            pool_time_length=pool,
            pool_time_stride=pool_stride,
            num_layers=layers,
            num_heads=heads,
            drop_prob=dropout,
            att_drop_prob=dropout,
        )
        self.net.patch_embedding.shallownet = Chain(self.net.patch_embedding.shallownet)
        for block in self.net.transformer:
            block[0].fn[1], block[1] = Attention(block[0].fn[1]), FeedForward(block[1])


class Attention(Fused):
    """braindecode's self-attention."""

    def shortcut(self, x: Tensor) -> Tensor:
        block = self.block
        queries, keys, values = (
            layer(x).unflatten(-1, (block.num_heads, -1)).transpose(1, 2)
            for layer in (block.queries, block.keys, block.values)
        )
        rate, scale = block.att_drop * self.training, block.head_dim**-0.5
        return block.projection(join_heads(dropped_attention(queries, keys, values, rate, scale)))


class FeedForward(Fused):
    """braindecode's residual round a layer norm, a feed-forward block and dropout."""

    def shortcut(self, x: Tensor) -> Tensor:
        return residual_feed_forward(x, *self.block.fn)


class ATCNet(LibraryNetwork):
    """EEGNet's stem, then attention, a temporal network and a classifier on each of a few sliding windows."""

    library_name = "ATCNet"

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 16,
        kernel: PositiveInt = 64,
        windows: PositiveInt = 5,
        heads: PositiveInt = 2,
        tcn_layers: PositiveInt = 2,
        dropout: DropoutRate = 0.3,
        max_norm: PositiveFloat | None = 0.6,
        convolution_decay: NonNegativeFloat = 0.009,
        classifier_decay: NonNegativeFloat = 0.5,
    ) -> None:
        super().__init__(
            spec,
            conv_block_n_filters=filters,
            conv_block_kernel_length_1=kernel,
            n_windows=windows,
            num_heads=heads,
            tcn_depth=tcn_layers,
            conv_block_dropout=dropout,
            tcn_drop_prob=dropout,
            conv_max_norm_const=max_norm,
        )
        self.decays = (convolution_decay, classifier_decay)
        self.net.conv_block = Chain(self.net.conv_block, axis=0)
        self.features = nn.Identity()  # braindecode has no module that sees all windows

    def forward(self, x: Tensor) -> Tensor:
        net = self.net
        steps = net.conv_block(x.mT[:, None]).squeeze(3)  # (batch, maps, steps)
        branches = enumerate(zip(net.attention_blocks, net.temporal_conv_nets, strict=True))
        ends = [tcn(attend(steps[..., start : start + net.Tw]))[..., -1] for start, (attend, tcn) in branches]
        features = self.features(torch.cat(ends, 1))  # (batch, windows x maps)
        votes = zip(net.final_layer, features.chunk(len(ends), 1), strict=True)
        return torch.stack([classify(end) for classify, end in votes]).mean(0)

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """Adds the penalty whose gradient is the paper's weight decay, which differs between layers."""
        logits, loss = super().loss(inputs, labels, criterion)
        for group in self.net.source_optimizer_param_groups(*self.decays):
            if group["weight_decay"]:
                weights = torch.cat([weight.flatten() for weight in group["params"]])
                loss = loss + group["weight_decay"] / 2 * weights.square().sum()
        return logits, loss

    def stages(self) -> dict[str, nn.Module]:
        return {"Convolutions": self.net.conv_block, "Attention and temporal networks": self.features}

    def classifier_layer(self) -> nn.Module:
        return self.features


class CTNet(LibraryNetwork):
    """EEGNet's filters as tokens of a transformer."""

    library_name = "CTNet"
    stage_paths: ClassVar = {"Convolutions": "cnn", "Transformer": "trans"}

    def __init__(
        self,
        spec: InputSpec,
        *,
        width: PositiveInt = 40,
        kernel: PositiveInt = 64,
        layers: PositiveInt = 6,
        heads: PositiveInt = 4,
        dropout: DropoutRate = 0.3,
    ) -> None:
        require_multiple("model.width", width, heads, "model.heads")
        require_multiple("model.width", width, 2, "the spatial filters per temporal filter")
        super().__init__(
            spec,
            embed_dim=width,
            kernel_size=kernel,
            num_layers=layers,
            num_heads=heads,
            cnn_drop_prob=dropout,
        )
        self.net.cnn.eegnet_module = Chain(self.net.cnn.eegnet_module)


class MSVTNet(LibraryNetwork):
    """An EEGNet per kernel length, each with a classifier of its own, feeding one transformer."""

    library_name = "MSVTNet"
    stage_paths: ClassVar = {"Convolutions": "transformer.pos_embedding", "Transformer": "transformer"}

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 9,
        kernels: Kernels = (15, 31, 63, 125),
        layers: PositiveInt = 2,
        heads: PositiveInt = 8,
        dropout: DropoutRate = 0.3,
        branch_weight: Annotated[float, Field(ge=0, lt=1)] = 0.4,
    ) -> None:
        width = 2 * filters * len(kernels)
        require_multiple("2 x model.filters x the number of model.kernels", width, heads, "model.heads")
        super().__init__(
            spec,
            n_filters_list=(filters,) * len(kernels),
            conv1_kernels_size=tuple(kernels),
            num_layers=layers,
            num_heads=heads,
            drop_prob=dropout,
            return_features=True,
        )
        self.branch_weight = branch_weight
        for branch in self.net.mstsconv:
            branch[0] = Chain(branch[0])

    def forward(self, x: Tensor) -> Tensor:
        return self.net(x)[0]

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """(1 - w) x the main loss + w x the sum of the branches' losses."""
        logits, branches = self.net(*inputs)
        auxiliary = torch.stack([criterion(branch, labels) for branch in branches]).sum()
        return logits, (1 - self.branch_weight) * criterion(logits, labels) + self.branch_weight * auxiliary


class TCFormer(LibraryNetwork):
    """EEGNet's stem at several kernel lengths, a grouped-query transformer and a temporal network."""

    library_name = "TCFormer"
    stage_paths: ClassVar = {"Convolutions": "conv_block", "Transformer": "reduce", "Temporal network": "tcn"}

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 32,
        kernels: Kernels = (20, 32, 64),
        depth: PositiveInt = 1,
        layers: PositiveInt = 3,
        tcn_layers: PositiveInt = 2,
        tcn_kernel: Annotated[int, Field(ge=2)] = 4,
        dropout: DropoutRate = 0.4,
    ) -> None:
        super().__init__(
            spec,
            n_filters_time=filters,
            temp_kernel_lengths=tuple(kernels),
            depth_multiplier=depth,
            n_transformer_layers=layers,
            tcn_depth=tcn_layers,
            tcn_kernel_length=tcn_kernel,
            drop_prob_conv=dropout,
            drop_prob_trans=dropout,
        )
        self.net.conv_block = MultiKernelBlock(self.net.conv_block)


class MultiKernelBlock(Chain):
    """TCFormer's front end, whose temporal filters come in several lengths."""

    def __init__(self, block: Any) -> None:
        order = ["channel_dw_conv.1", "channel_dw_conv.2", "pool1", "drop1"]
        order += ["channel_reduction.0", "channel_reduction.1"] if block.use_channel_reduction else []
        super().__init__(block, order=[*order, "temporal_conv_2"])

    def shortcut(self, x: Tensor) -> Tensor:
        block = self.block
        branches = [
            (conv.weight.flatten(1), zeros.padding[:2], norm) for zeros, conv, norm in block.temporal_convs
        ]
        x = spatial_first(x, branches, block.channel_dw_conv[0].weight.flatten(1))
        x = super().shortcut(x[:, :, None])
        if block.use_group_attn:
            x = x + block.group_attn(x)
        return block.drop2(block.pool2(x)).squeeze(2)
