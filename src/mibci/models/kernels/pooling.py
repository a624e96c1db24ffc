"""Batch norm, an activation, each window's mean or variance, and dropout, as one step.

Maps are (batch, maps, samples), and best stored with the maps last, as `filters` leaves them. A norm may have
fewer maps, each for a run of neighbours. Left-over samples count in the norm, but in no window.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.kernels.elementwise import ACTIVATIONS, Activation, dropout_mask, fused_rate
from mibci.models.kernels.filters import Norm, count_batch, maps_last
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import MOST_LANES

_LOOPS = Loops("pooling")


class _Steps(NamedTuple):
    norm: Norm | None
    activation: Activation
    window: int
    rate: float
    variances: bool
    learns: bool
    limits: tuple[float, float] | None = None  # of the variances, if only their logarithms are wanted


def window_means(
    x: Tensor,
    window: int,
    norm: Norm | None = None,
    activation: Activation = "none",
    dropout: nn.Module | None = None,
) -> Tensor:
    rate = fused_rate(dropout, x)
    means = _pooled(x, None, _Steps(norm, activation, window, rate, False, torch.is_grad_enabled()))
    return means if rate or dropout is None else dropout(means.contiguous() if dropout.training else means)


def window_moments(
    x: Tensor,
    window: int,
    norm: Norm | None = None,
    activation: Activation = "none",
    offset: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """Means and biased variances. `offset` is the bias of the layer before, which costs nothing here."""
    return _pooled(x, offset, _Steps(norm, activation, window, 0.0, True, torch.is_grad_enabled()))


def log_variances(
    x: Tensor, window: int, limits: tuple[float, float], norm: Norm, activation: Activation, offset: Tensor
) -> Tensor:
    """The logarithms of `window_moments`' variances, clamped to the limits."""
    return _pooled(x, offset, _Steps(norm, activation, window, 0.0, True, torch.is_grad_enabled(), limits))[1]


def _pooled(x: Tensor, offset: Tensor | None, steps: _Steps) -> Any:
    if x.shape[2] < steps.window:
        raise RuntimeError(f"A window of {steps.window} samples does not fit {x.shape[2]}.")
    if (norm := steps.norm) is None:
        return _Pool.apply(x, offset, None, None, steps)
    if x.shape[1] % norm.num_features:
        raise RuntimeError(f"A norm of {norm.num_features} maps does not fit {x.shape[1]}.")
    if norm.training and x.numel() == norm.num_features:
        raise ValueError("Batch norm needs more than one value per map in training.")
    return _Pool.apply(x, norm.bias, norm.weight, offset, steps)


class _Pool(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, bias: Any, weight: Any, offset: Any, steps: _Steps) -> Any:
        x, norm, window = x.mT.contiguous(), steps.norm, steps.window
        batch, samples, maps = x.shape
        affine, ctx.training = x.new_empty(4, maps), norm is not None and norm.training
        if norm is None:
            affine.zero_()[1:3] = 1
            if bias is not None:
                affine[3] = bias
        else:
            momentum, sums = (count_batch(norm), _sums(x)) if norm.training else (0.0, None)
            running = norm.running_mean, norm.running_var
            _LOOPS.norm_affine(x, weight, bias, offset, *running, momentum, norm.eps, sums, affine)
        means = maps_last(x, batch, maps, samples // window)
        variances = torch.empty_like(means) if steps.variances else None
        ctx.how = (ACTIVATIONS.index(steps.activation), window, *dropout_mask(means.numel(), steps.rate))
        learns = steps.learns and bias is not None
        slopes = x.new_empty(batch, samples // window, 2 + 2 * steps.variances, maps) if learns else None
        _LOOPS.pool(x, affine, *ctx.how, means.mT, _stored(variances), slopes)
        log_slopes = None
        if steps.limits and variances is not None:
            log_slopes = torch.empty_like(variances)
            _LOOPS.take_logs(variances.mT, *steps.limits, log_slopes.mT)
        ctx.maps = 0 if bias is None else bias.shape[0]
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(x, affine, slopes, None if variances is None else means, log_slopes)
        return means if variances is None else (means, variances)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_means: Tensor | None, of_variances: Tensor | None = None) -> Any:
        x, affine, slopes, means, log_slopes = ctx.saved_tensors
        if log_slopes is not None:
            of_variances = log_slopes * of_variances
        batch, samples, maps = x.shape
        of_x, of_norm = maps_last(x, batch, maps, samples), x.new_empty(3, ctx.maps)
        given = slopes, _stored(means), _stored(of_means), _stored(of_variances)
        _LOOPS.pool_gradients(x, affine, *ctx.how, ctx.training, *given, _sums(x), of_x.mT, of_norm)
        return (
            of_x,
            *(
                of if needed else None
                for of, needed in zip(of_norm.unbind(), ctx.needs_input_grad[1:4], strict=True)
            ),
            None,
        )


def _sums(x: Tensor) -> Tensor:
    """Two for each trial and column. Vectors that overlapped would wait for each other."""
    return x.new_zeros(x.shape[0], 2, x.shape[2] + -x.shape[2] % MOST_LANES)


def _stored(x: Tensor | None) -> Tensor | None:
    return None if x is None else x.mT.contiguous()
