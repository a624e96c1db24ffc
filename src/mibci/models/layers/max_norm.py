"""The max-norm constraint."""

from torch import Tensor


def limit_norm_(weight: Tensor, limit: float) -> None:
    """Shrink, in place, each output unit's weights whose L2 norm exceeds `limit`."""
    weight.data.renorm_(p=2, dim=0, maxnorm=limit)
