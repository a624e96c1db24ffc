"""The switch between a layer's plain formula and its faster equal, and what all fast forms need."""

import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import is_in_torch_dispatch_mode

_WITHOUT_KERNELS = ContextVar("without_kernels", default=False)


class FastPath(nn.Module):
    """A layer with two equal forms, chosen by `fast`. Both use the same parameters and buffers.

    A fast form may do its inner layers' work without calling them, so it notes how each was built.
    """

    fast: bool = True
    stands_in: bool = False  # it takes the place of its torch class in a network that is already built

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if isinstance(value, nn.Module):
            self.note_layer(name, value)

    def add_module(self, name: str, module: nn.Module | None) -> None:
        super().add_module(name, module)
        self.note_layer(name, module)

    def note_layer(self, name: str, layer: nn.Module | None) -> None:
        vars(self).setdefault("_as_built", {}).setdefault(name, _make_up(layer))

    def is_as_built(self) -> bool:
        noted = vars(self).get("_as_built", {})
        return all(_make_up(self._modules.get(name)) == built for name, built in noted.items())


def _make_up(layer: nn.Module | None) -> str:
    def line(name: str, part: nn.Module) -> str:
        kind = type(part).__bases__[-1] if vars(type(part)).get("stands_in") else type(part)
        hooks = len(part._forward_hooks) + len(part._forward_pre_hooks)
        return f"{name} {kind.__module__}.{kind.__qualname__}({part.extra_repr()}) {hooks}"

    return "" if layer is None else "\n".join(line(*named) for named in layer.named_modules())


def use_fast_paths(network: nn.Module, enabled: bool) -> None:
    """Round a layer that a user has replaced or hooked, the plain form stays."""
    for module in network.modules():
        if isinstance(module, FastPath):
            module.fast = enabled and module.is_as_built()


def is_watched(*modules: nn.Module) -> bool:
    """Whether a hook waits for the output of one of these, so that no fast form may skip it."""
    return any(module._forward_hooks for module in modules)


def may_time(x: Tensor) -> bool:
    """Only CUDA picks a method by timing, and not if PyTorch is held to deterministic algorithms."""
    return x.is_cuda and not (torch.are_deterministic_algorithms_enabled() or torch.compiler.is_compiling())


def quickest(forms: Mapping[str, Callable[[Tensor], Tensor]], x: Tensor) -> str:
    """The name of the form with the shortest forward and backward pass, in three tries of each."""
    times = []
    for name in 3 * list(forms):
        start = time.perf_counter()
        forms[name](x).sum().backward()
        if x.is_cuda:
            torch.cuda.synchronize(x.device)
        times.append((time.perf_counter() - start, name))
    return min(times)[1]


def timed_choices(network: nn.Module) -> dict[str, str]:
    """What each layer that picks its method by timing has picked. Such a layer has a `choice`."""
    return {
        name: choice
        for name, module in network.named_modules()
        if (choice := getattr(module, "choice", None))
    }


def on_plain_cpu(x: Tensor) -> bool:
    return x.is_cpu and x.dtype in (torch.float32, torch.float64) and not torch.compiler.is_compiling()


def on_exact_cpu(x: Tensor) -> bool:
    """As `on_plain_cpu`, and no product would be rounded to half precision."""
    return on_plain_cpu(x) and not torch.is_autocast_enabled("cpu")


def suits_kernels(x: Tensor) -> bool:
    """Whether `x` is float32 in the CPU's memory, and nothing records the operations on it."""
    return (
        on_exact_cpu(x)
        and x.dtype is torch.float32
        and type(x) in (Tensor, nn.Parameter)
        and x.numel() > 0
        and not (_WITHOUT_KERNELS.get() or is_in_torch_dispatch_mode() or torch.jit.is_tracing())
    )


@contextmanager
def without_kernels() -> Iterator[None]:
    """For work so small that loading the compiled kernels would cost more than they save."""
    before = _WITHOUT_KERNELS.set(True)
    try:
        yield
    finally:
        _WITHOUT_KERNELS.reset(before)


def precise(x: Tensor) -> Tensor:
    """In float32 at least."""
    return x.to(torch.promote_types(x.dtype, torch.float32))


def full_precision(like: Tensor) -> AbstractContextManager[object]:
    """Switch autocast off on the device of `like`, for FFTs and statistics. The meta device has none."""
    device = like.device.type
    return nullcontext() if device == "meta" else torch.autocast(device, enabled=False)


def constant(make: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """`make(like, *sizes)` is remembered per dtype if `like` is on the CPU. Never change its result.

    In a small network, making tensors that depend on sizes alone would be much of a step's time.
    """

    @lru_cache(maxsize=64)
    def remembered(dtype: torch.dtype, *sizes: Hashable) -> Tensor:
        with torch.inference_mode(False):
            return make(torch.empty(0, dtype=dtype, device="cpu"), *sizes)

    @wraps(make)
    def get(like: Tensor, *sizes: Hashable) -> Tensor:
        is_real = like.is_cpu and type(like) in (Tensor, nn.Parameter) and not torch.compiler.is_compiling()
        return remembered(like.dtype, *sizes) if is_real else make(like, *sizes)

    return get
