"""The loss of a training batch."""

from collections.abc import Sequence

from torch import Tensor

from mibci.models.network import Criterion, Network


def symmetric_divergence(first: Tensor, second: Tensor) -> Tensor:
    """The batch mean of (KL(p | q) + KL(q | p)) / 2, from logits."""
    log_p, log_q = first.float().log_softmax(-1), second.float().log_softmax(-1)
    return ((log_p.exp() - log_q.exp()) * (log_p - log_q)).sum(-1).mean() / 2


def batch_loss(
    network: Network, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion, rdrop: float
) -> tuple[Tensor, Tensor]:
    """Logits and loss, with R-Drop's term if its weight is not zero."""
    if not rdrop:
        return network.loss(inputs, labels, criterion)
    first, second, loss = network.paired_loss(inputs, labels, criterion)
    return first, loss + rdrop * symmetric_divergence(first, second)
