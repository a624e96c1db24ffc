"""Convolutions along time, and the moments of what they read.

Signals are (batch, maps, samples). Results are stored with the maps last, which is how the next kernel wants
them.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import MOST_LANES, ROWS

Padding = tuple[int, int]
Norm = nn.BatchNorm1d | nn.BatchNorm2d
Moments = tuple[Tensor, Tensor, int]  # a mean and a covariance in float64, and the number of values

_LOOPS = Loops("filters")


def maps_last(like: Tensor, batch: int, maps: int, samples: int) -> Tensor:
    """An empty (batch, maps, samples)."""
    return like.new_empty_strided((batch, maps, samples), (samples * maps, 1, maps))


def is_maps_last(x: Tensor) -> bool:
    return x.stride(1) == 1 and x.shape[1] > 1


def _steps(samples: int, taps: int, padding: Padding, stride: int) -> int:
    if samples + sum(padding) < taps:
        raise RuntimeError(f"A kernel of {taps} taps does not fit {samples + sum(padding)} padded samples.")
    return (samples + sum(padding) - taps) // stride + 1


def convolution(
    x: Tensor, weight: Tensor, bias: Tensor | None = None, padding: Padding = (0, 0), stride: int = 1
) -> Tensor:
    """`conv1d`, in as many groups as the (maps, inputs, taps) weight implies."""
    if x.shape[1] % weight.shape[1] or len(weight) % (x.shape[1] // weight.shape[1]):
        raise RuntimeError(f"A weight of shape {tuple(weight.shape)} does not fit {x.shape[1]} inputs.")
    return _Convolution.apply(x, weight, bias, padding, stride)


def _padded(x: Tensor, padding: Padding) -> Tensor:
    if not any(padding):
        return x
    return pad(x.mT, (0, 0, *padding)).mT if is_maps_last(x) else pad(x, padding)


def _windows(x: Tensor, inputs: int, taps: int, steps: int, stride: int) -> Tensor:
    """(batch, groups, few, steps, many): the inner loop is over the inputs, or the taps if they are more."""
    by_trial, by_input, by_sample = x.stride()
    (few, by_few), (many, by_many) = [(inputs, by_input), (taps, by_sample)][:: 1 if inputs < taps else -1]
    shape = (len(x), x.shape[1] // inputs, few, steps, many)
    return x.as_strided(shape, (by_trial, inputs * by_input, by_few, stride * by_sample, by_many))


def _order(inputs: int, taps: int) -> tuple[int, ...]:
    """From (groups, maps, inputs, taps) to (groups, few, many, maps)."""
    return (0, 2, 3, 1) if inputs < taps else (0, 3, 2, 1)


def _convolved(x: Tensor, weight: Tensor, bias: Tensor | None, stride: int) -> Tensor:
    """With a (groups, maps, inputs, taps) weight."""
    groups, maps, inputs, taps = weight.shape
    batch, steps = len(x), _steps(x.shape[2], taps, (0, 0), stride)
    y = maps_last(x, batch, groups * maps, steps)
    matrices = weight.permute(_order(inputs, taps)).contiguous().expand(batch, -1, -1, -1, -1)
    start = None if bias is None else bias.contiguous().view(groups, 1, maps)
    _LOOPS.contract(
        _windows(x, inputs, taps, steps, stride), matrices, start, y.view(batch, groups, maps, steps).mT
    )
    return y


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor | None, padding: Padding, stride: int
    ) -> Tensor:
        x, weight = _padded(x, padding), weight.unflatten(0, (x.shape[1] // weight.shape[1], -1))
        ctx.padding, ctx.stride = padding, stride
        ctx.save_for_backward(x, weight)
        return _convolved(x, weight, bias, stride)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        (x, weight), stride, (before, after) = ctx.saved_tensors, ctx.stride, ctx.padding
        groups, maps, inputs, taps = weight.shape
        stored, (batch, _, steps) = gradient.mT.contiguous(), gradient.shape
        of_x = of_weight = None
        if ctx.needs_input_grad[0]:
            spaced = stored
            if taps > 1 or stride > 1:
                spaced = stored.new_zeros(batch, x.shape[2] + taps - 1, groups * maps)
                spaced[:, taps - 1 :: stride][:, :steps] = stored
            spaced = spaced[:, before : spaced.shape[1] - after]
            of_x = _convolved(spaced.mT, weight.transpose(1, 2).flip(-1), None, 1)
        if ctx.needs_input_grad[1]:
            windows = _windows(x, inputs, taps, steps, stride).permute(1, 2, 0, 4, 3)
            by_group = stored.view(batch, steps, groups, 1, maps).permute(2, 3, 0, 1, 4)
            sums = x.new_empty(groups, windows.shape[1], windows.shape[3], maps)
            _LOOPS.contract(windows, by_group.expand(-1, windows.shape[1], -1, -1, -1), None, sums)
            of_weight = (
                (sums.movedim(3, 1) if inputs < taps else sums.transpose(1, 3)).flatten(0, 1).contiguous()
            )
        return of_x, of_weight, stored.sum((0, 1)) if ctx.needs_input_grad[2] else None, None, None


def depthwise(
    x: Tensor,
    taps: Tensor,
    padding: Padding,
    stride: int = 1,
    *,
    mixing: Tensor | None = None,
    shift: Tensor | None = None,
    bias: Tensor | None = None,
) -> Tensor:
    """Each map filtered with its row of (maps, length) `taps`, plus a bias.

    With a (maps, inputs) `mixing`, the maps are first made from x, as by `convolution`, and `shift` is their
    bias. They then never leave the cache.
    """
    if mixing is not None and (x.requires_grad and torch.is_grad_enabled()):
        x, mixing, shift = convolution(x, mixing[..., None], shift), None, None
    inputs = len(taps) if mixing is None else mixing.shape[1]
    if x.shape[1] % inputs or len(taps) % (x.shape[1] // inputs) or (mixing is None and x.shape[1] != inputs):
        raise RuntimeError(f"Filters of {inputs} inputs do not fit {x.shape[1]}.")
    return _Depthwise.apply(x, mixing, shift, taps, bias, padding, stride)


class _Depthwise(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, mixing: Any, shift: Any, taps: Tensor, bias: Any, padding: Padding, stride: int
    ) -> Tensor:
        (batch, inputs, samples), (maps, length) = x.shape, taps.shape
        groups = 1 if mixing is None else inputs // mixing.shape[1]
        x = x.mT.contiguous()[:, None] if mixing is None else x.unflatten(1, (groups, -1)).mT
        ctx.shapes = [None if weight is None else weight.shape for weight in (mixing, shift, taps, bias)]
        weights = [
            None if weight is None else weight.reshape(groups, maps // groups, -1).mT.contiguous()
            for weight in (mixing, shift, taps, bias)
        ]
        y = maps_last(x, batch, maps, _steps(samples, length, padding, stride))
        ctx.room, ctx.how = samples + sum(padding) + length + 2 * ROWS * stride, (padding[0], stride)
        _LOOPS.depthwise(
            x, *weights, *ctx.how, x.new_zeros(ctx.room, MOST_LANES), y.mT.unflatten(2, (groups, -1))
        )
        ctx.save_for_backward(x, *weights)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        x, *weights = ctx.saved_tensors
        batch, groups, samples, inputs = x.shape
        sums = [None if weight is None else torch.zeros_like(weight) for weight in weights]
        of_x = (
            maps_last(x, batch, inputs, samples) if ctx.needs_input_grad[0] and weights[0] is None else None
        )
        _LOOPS.depthwise_gradients(
            x,
            *weights[:3],
            *ctx.how,
            gradient.mT.contiguous().unflatten(2, (groups, -1)),
            *x.new_zeros(2, ctx.room, MOST_LANES).unbind(),
            None if of_x is None else of_x.mT,
            *sums,
        )
        of_weights = (
            None if of is None else of.mT.contiguous().view(shape)
            for of, shape in zip(sums, ctx.shapes, strict=True)
        )
        return of_x, *of_weights, None, None


def lag_moments(x: Tensor, length: int, padding: Padding) -> Moments:
    """Of the windows that a filter sees in (..., samples)."""
    steps = _steps(x.shape[-1], length, padding, 1)
    padded = pad(x.flatten(0, -2), (padding[0], padding[1] + 3 * MOST_LANES)).contiguous()
    mean, covariance = (
        x.new_zeros(length, dtype=torch.float64),
        x.new_zeros(length, length, dtype=torch.float64),
    )
    _LOOPS.lag_moments(
        padded,
        steps,
        x.new_zeros(length + 2 * MOST_LANES, MOST_LANES),
        x.new_zeros(2, length, length),
        mean,
        covariance,
    )
    return mean, covariance, len(padded) * steps


def signal_moments(x: Tensor) -> Moments:
    """Of the signals of (batch, signals, samples)."""
    mean = x.new_zeros(x.shape[1], dtype=torch.float64)
    covariance = mean.new_zeros(len(mean), len(mean))
    _LOOPS.signal_moments(
        x.contiguous(), x.new_empty(x.shape[1:]), x.new_empty(ROWS, MOST_LANES), mean, covariance
    )
    return mean, covariance, x.shape[0] * x.shape[2]


def count_batch(norm: Norm) -> float:
    """Note one more training batch, and return its share in the running statistics."""
    assert norm.num_batches_tracked is not None
    batches = norm.num_batches_tracked.add_(1)
    return 1 / int(batches) if norm.momentum is None else norm.momentum


def fold_norm(filters: Tensor, norm: Norm, moments: Moments, copies: int = 1) -> tuple[Tensor, Tensor]:
    """Filters and biases, each repeated, that give the training norm of (maps, inputs) filters' output."""
    if filters.shape != (norm.num_features, len(moments[0])):
        raise RuntimeError(f"Filters of shape {tuple(filters.shape)} do not fit {len(moments[0])} inputs.")
    return _FoldNorm.apply(filters, norm.weight, norm.bias, norm, moments, copies)


class _FoldNorm(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, filters: Tensor, weight: Tensor, bias: Tensor, norm: Norm, moments: Moments, copies: int
    ) -> Any:
        (maps, length), filters = filters.shape, filters.contiguous()
        kept = moments[0].new_empty(maps, length + 2)
        folded, shifts = filters.new_empty(copies * maps, length), filters.new_empty(copies * maps)
        running = norm.running_mean, norm.running_var, count_batch(norm)
        _LOOPS.fold_norm(filters, *moments, weight, bias, *running, norm.eps, kept, folded, shifts)
        ctx.save_for_backward(filters, moments[0], weight, kept)
        return folded, shifts

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_folded: Tensor, of_shifts: Tensor) -> Any:
        filters, *others = ctx.saved_tensors
        of_filters, of_norm = torch.empty_like(filters), filters.new_empty(2, filters.shape[0])
        _LOOPS.fold_norm_gradients(
            filters, *others, of_folded.contiguous(), of_shifts.contiguous(), of_filters, of_norm
        )
        return of_filters, *of_norm.unbind(), None, None, None
