"""Attention without dropout for heads of a few features, where PyTorch's fused CPU kernel is slow."""

import torch
from torch import Tensor

_CACHED_VALUES = 128_000


def narrow_attention(queries: Tensor, keys: Tensor, values: Tensor, scale: float) -> Tensor:
    """softmax(scale Q K') V, with every operand as (..., head width, tokens), a few heads at a time."""
    size = max(1, _CACHED_VALUES // (queries.shape[-1] * keys.shape[-1]))
    chunks = (x.flatten(0, -3).split(size) for x in (queries * scale, keys, values))
    attended = [v @ (q.mT @ k).softmax(-1).mT for q, k, v in zip(*chunks, strict=True)]
    return torch.cat(attended).unflatten(0, queries.shape[:-2])
