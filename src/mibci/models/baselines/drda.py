"""DRDA, after the layers and the launch script of zhengqq/DRDA_EEG."""

from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn import functional

from mibci.models.fast_path import FastPath
from mibci.models.network import Batch, Criterion, TwoDomainNetwork
from mibci.models.spec import InputSpec

_KERNEL, _POOL, _STRIDE, _LEAK = 25, 75, 15, 0.05


class DRDA(TwoDomainNetwork):
    """A shallow network whose features a discriminator should not tell apart between subjects."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 30,
        features: PositiveInt = 64,
        adversarial_weight: NonNegativeFloat = 10.0,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("DRDA")
        spec.require_samples("DRDA", _KERNEL + _POOL - 1)
        steps = (spec.n_samples - _KERNEL + 1 - _POOL) // _STRIDE + 1
        self.adversarial_weight = adversarial_weight
        self.filters = _Filters(spec.n_channels, filters)
        self.norm = nn.BatchNorm1d(filters)
        self.summary = nn.Sequential(
            *(nn.ReLU(), nn.AvgPool1d(_POOL, _STRIDE), nn.Flatten()),
            *(nn.Linear(filters * steps, features), nn.ReLU()),
        )
        self.classifier = nn.Linear(features, spec.n_classes)
        self.discriminator = nn.Sequential(
            *(nn.Linear(features, 64), nn.LeakyReLU(_LEAK), nn.Linear(64, 32), nn.LeakyReLU(_LEAK)),
            *(nn.Linear(32, 16), nn.LeakyReLU(_LEAK), nn.Linear(16, 1)),
        )
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.summary(self.norm(self.filters(x))))

    def joint_loss(self, theirs: Batch, own: Batch, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """Each side's loss reaches only its own weights, so one optimiser does the work of two."""
        # By their own batch's statistics, so that the running ones are the test subject's alone.
        maps = functional.batch_norm(
            self.filters(theirs[0][0]), None, None, self.norm.weight, self.norm.bias, True
        )
        source, target = self.summary(maps), self.summary(self.norm(self.filters(own[0][0])))  # (B, features)
        logits = self.classifier(target)
        classified = criterion(self.classifier(source), theirs[1]) + criterion(logits, own[1])
        of_source, of_target = self.discriminator(source.detach()), self.discriminator(target.detach())
        told_apart = _miss(of_source, 0) + _miss(of_target, 1)
        frozen = {name: weight.detach() for name, weight in self.discriminator.named_parameters()}
        disguised = _miss(functional_call(self.discriminator, frozen, source), 1)
        return logits, classified + told_apart + self.adversarial_weight * disguised

    def stages(self) -> dict[str, nn.Module]:
        return {"Temporal and spatial filters": self.filters, "Features": self.summary}

    def classifier_layer(self) -> nn.Module:
        return self.classifier


def _miss(scores: Tensor, wanted: float) -> Tensor:
    """The least-squares adversarial loss. 1 stands for the test subject."""
    return (scores.float() - wanted).square().mean() / 2


class _Filters(FastPath):
    """(batch, channels, samples) to (batch, maps, samples - 24). The two linear steps fold into one."""

    def __init__(self, channels: int, maps: int) -> None:
        super().__init__()
        self.temporal = nn.Conv2d(1, maps, (1, _KERNEL))
        self.spatial = nn.Conv2d(maps, maps, (channels, 1), bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if not self.fast:
            return self.spatial(self.temporal(x[:, None])).flatten(2)
        spatial = self.spatial.weight[..., 0]  # (outputs, maps, channels)
        bias = spatial.sum(-1) @ self.temporal.get_parameter("bias")
        return functional.conv1d(x, spatial.mT @ self.temporal.weight.flatten(1), bias)
