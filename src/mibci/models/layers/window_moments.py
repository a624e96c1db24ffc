"""The moments of a signal's sliding windows, from which those of any filtered signal follow."""

import torch
from torch import Tensor
from torch.nn import functional


def window_moments(x: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """For (batch, rows, samples), each trial's mean of w and of w w^T, in float64.

    w runs over the zero-padded windows of odd `length` that are centred on each sample of each row.
    The output of a filter k has mean k . E[w] and mean square k^T E[w w^T] k.
    """
    _, rows, samples = x.shape
    blocks = -(-samples // length)
    padded = functional.pad(x.double(), (length // 2, (blocks + 2) * length - samples - length // 2))
    totals = functional.pad(padded.sum(1).cumsum(-1), (1, 0))
    first = totals[:, samples : samples + length] - totals[:, :length]

    taps = torch.arange(length, device=x.device)
    ahead = (taps[:, None] + taps).expand(x.shape[0], -1, -1)

    def lagged(now: Tensor, onward: Tensor) -> Tensor:
        """[i, d] is the sum over rows of now[i] onward[i + d]."""
        return (now.mT @ onward).gather(2, ahead)

    # Products with the first tap, block by block.
    starts = functional.pad(padded[..., :samples], (0, blocks * length - samples))
    in_blocks = padded.unflatten(-1, (-1, length))
    onward = torch.cat([in_blocks[:, :, :blocks], in_blocks[:, :, 1 : blocks + 1]], dim=-1)
    top = lagged(starts.view(-1, rows * blocks, length), onward.flatten(1, 2)).sum(1, keepdim=True)
    # Moving both taps on by one gains a product at the end and loses one at the start.
    head, tail = padded[..., : 2 * length], padded[..., samples : samples + 2 * length]
    change = lagged(tail[..., :length], tail) - lagged(head[..., :length], head)
    by_lag = torch.cat([top, change[:, :-1]], dim=1).cumsum(1)
    place = torch.minimum(taps[:, None], taps) * length + (taps[:, None] - taps).abs()
    second = by_lag.flatten(1).index_select(1, place.flatten()).unflatten(1, (length, length))
    return first / (rows * samples), second / (rows * samples)
