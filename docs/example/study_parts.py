"""Two ideas to test on DSSICNN. experiment/study.yaml ablates them."""

from torch import nn

from mibci.models.dssicnn import DSSICNN


class TrialAttention(nn.Module):
    """Pools (batch, maps, windows) over time, with weights that depend on the trial."""

    def __init__(self, maps):
        super().__init__()
        self.scores = nn.Conv1d(maps, maps, 1, groups=maps)

    def forward(self, x):
        return (x * self.scores(x).softmax(-1)).sum(-1)


class Attentive(DSSICNN):
    def __init__(self, spec, attention: bool = True, **settings):
        super().__init__(spec, **settings)
        if attention:
            self.asdta = TrialAttention(self.classifier.in_features)


def focal(logits, labels, gamma=2.0):
    """Cross-entropy in which trials that are already right count for less."""
    loss = nn.functional.cross_entropy(logits, labels, reduction="none")
    return ((1 - (-loss).exp()) ** gamma * loss).mean()
