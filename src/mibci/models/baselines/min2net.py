"""MIN2Net, after the layers of IoBT-VISTEC/MIN2Net."""

from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.layers.convolution import same_padding
from mibci.models.network import Criterion, Network, classes_of, limit_norm_
from mibci.models.spec import InputSpec

MAPS = 10


class MIN2Net(Network):
    """An autoencoder whose latent vector is also classified and shaped by a triplet loss."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        latent: PositiveInt | None = None,
        reconstruction_weight: NonNegativeFloat = 0.5,
        triplet_weight: NonNegativeFloat = 0.5,
        margin: PositiveFloat = 1.0,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("MIN2Net")
        spec.require_samples("MIN2Net", 8)
        self.reconstruction_weight, self.triplet_weight = reconstruction_weight, triplet_weight
        self.margin = margin
        channels = spec.n_channels
        latent = latent or (channels if spec.n_classes == 2 else 64)
        pool = max(spec.n_samples // 100, 1)
        steps = spec.n_samples // pool // 4
        self.encoder = nn.Sequential(
            *(same_padding(64), nn.Conv1d(channels, channels, 64), nn.ELU(), nn.BatchNorm1d(channels)),
            nn.AvgPool1d(pool),
            *(same_padding(32), nn.Conv1d(channels, MAPS, 32), nn.ELU(), nn.BatchNorm1d(MAPS)),
            *(nn.AvgPool1d(4), nn.Flatten(), nn.Linear(MAPS * steps, latent)),
        )
        self.decoder = nn.Sequential(
            *(nn.Linear(latent, MAPS * steps), nn.ELU(), nn.Unflatten(1, (MAPS, steps))),
            *(_upsampling(MAPS, 64, 4), _upsampling(channels, max(32, pool), pool)),
        )
        self.classifier = nn.Linear(latent, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.encoder(x))

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        (x,) = inputs
        latent = self.encoder(x)
        logits, rebuilt = self.classifier(latent), self.decoder(latent)
        reconstruction = functional.mse_loss(rebuilt.float(), x[..., : rebuilt.shape[-1]].float())
        triplet = semi_hard_triplet_loss(latent.float(), classes_of(labels), self.margin)
        extra = self.reconstruction_weight * reconstruction + self.triplet_weight * triplet
        return logits, criterion(logits, labels) + extra

    def constrain(self) -> None:
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.ConvTranspose1d | nn.Linear):
                limit_norm_(layer.weight, 0.5 if isinstance(layer, nn.Linear) else 2.0)

    def stages(self) -> dict[str, nn.Module]:
        return {"Encoder": self.encoder}


def semi_hard_triplet_loss(points: Tensor, labels: Tensor, margin: float) -> Tensor:
    """The mean of max(0, d(anchor, positive) - d(anchor, negative) + margin) over pairs of one class.

    The negative is the nearest that is farther than the positive, or else the farthest of all.
    """
    distances = torch.linalg.vector_norm(points[:, None] - points, dim=-1)
    same = labels[:, None] == labels
    beyond = ~same[:, None] & (distances[:, None] > distances[..., None])  # (anchor, positive, negative)
    nearest = distances[:, None].where(beyond, torch.inf).min(-1).values
    farthest = distances.masked_fill(same, 0).max(-1, keepdim=True).values
    losses = (distances - nearest.where(beyond.any(-1), farthest) + margin).relu()
    pairs = same & ~torch.eye(len(labels), dtype=torch.bool, device=labels.device) & ~same.all()
    return (losses * pairs).sum() / pairs.sum().clamp_min(1)


def _upsampling(maps: int, kernel: int, stride: int) -> nn.Module:
    """Makes its input exactly `stride` times as long."""
    surplus = kernel - stride
    trim = nn.ZeroPad1d((-(surplus // 2), surplus // 2 - surplus))
    return nn.Sequential(nn.ConvTranspose1d(MAPS, maps, kernel, stride), trim, nn.ELU())
