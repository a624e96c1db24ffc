"""The matrix product, through oneDNN where PyTorch's own is slow.

On an AMD processor MKL leaves AVX-512 unused, and oneDNN, which ships inside PyTorch and shares its threads,
is twice as fast. The rule reads the processor's name and the shapes, never a clock, so a seed repeats.
"""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from mibci.models.fast_path import FastPath, on_exact_cpu

_Module = TypeVar("_Module", bound=nn.Module)

_LEAST_PRODUCTS = 2**23  # multiply-adds, below which the call costs more than it saves
_LEAST_SIDE = 16
_REPAYS_TRANSPOSING = 96  # products with each value, from which copying it into the other order pays


@cache
def prefers_onednn() -> bool:
    processor = platform.processor()  # names the maker on Windows
    with suppress(OSError):
        processor += Path("/proc/cpuinfo").read_text()
    return (
        "AuthenticAMD" in processor
        and torch.backends.cpu.get_cpu_capability() == "AVX512"
        and torch.backends.mkl.is_available()
        and hasattr(torch.ops.mkldnn, "_linear_pointwise")
    )


def _suits(a: Tensor, b: Tensor) -> bool:
    if not (on_exact_cpu(a) and a.dtype == b.dtype == torch.float32) or torch.jit.is_tracing():
        return False
    rows, (inner, columns) = a.shape[:-1].numel() // max(b.shape[:-2].numel(), 1), b.shape[-2:]
    large = rows * inner * columns >= _LEAST_PRODUCTS and min(rows, inner, columns) >= _LEAST_SIDE
    alike = a.shape[-1] == inner and (b.dim() == 2 or a.shape[:-2] == b.shape[:-2])
    return large and alike and bool(torch.backends.mkldnn.enabled) and prefers_onednn()


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b`, for (..., rows, inner) and either one matrix or one for each of `a`'s."""
    if not _suits(a, b):
        return a @ b
    if b.dim() == 2:
        return _Product.apply(a.flatten(0, -2), b, None).unflatten(0, a.shape[:-1])
    return _Product.apply(a.flatten(0, -3), b.flatten(0, -3), None).unflatten(0, a.shape[:-2])


def _multiply(a: Tensor, b: Tensor, bias: Tensor | None = None) -> Tensor:
    """oneDNN needs `a` row by row, and `b` in either order without gaps."""
    if bias is None and a.stride(1) != 1:
        turned = b.stride(0) == 1 or b.shape[1] < len(a)
        if b.stride(0) != 1 and max(len(a), b.shape[1]) < _REPAYS_TRANSPOSING:
            return a @ b
        if turned:
            return _multiply(b.T.contiguous(), a.T).T
    weight = b.T if b.is_contiguous() else b.T.contiguous()
    # The operator that torch.compile emits. The public ways to oneDNN copy every operand, and lose the gain.
    return torch.ops.mkldnn._linear_pointwise(a.contiguous(), weight, bias, "none", [], "")


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, bias: Tensor | None) -> Tensor:
        ctx.save_for_backward(a, b)
        if a.dim() == 2:
            return _multiply(a, b, bias).detach()  # a view could not be changed in place
        result = a.new_empty(*a.shape[:2], b.shape[2])
        for left, right, out in zip(a, b, result, strict=True):
            out.copy_(_multiply(left, right))
        return result

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        (a, b), needs = ctx.saved_tensors, ctx.needs_input_grad
        return (
            product(gradient, b.mT) if needs[0] else None,
            product(a.mT, gradient) if needs[1] else None,
            gradient.sum(0) if needs[2] else None,
        )


class ProductLinear(FastPath, nn.Linear):
    stands_in = True

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and _suits(x, self.weight.T)):
            return super().forward(x)
        return _Product.apply(x.flatten(0, -2), self.weight.T, self.bias).unflatten(0, x.shape[:-1])


def with_fast_products(network: _Module) -> _Module:
    """Change the class of each wide linear layer, so that its hooks and every reference to it stay."""
    for module in network.modules():
        if type(module) is nn.Linear and min(module.weight.shape) >= _LEAST_SIDE and prefers_onednn():
            module.__class__ = ProductLinear
    return network
