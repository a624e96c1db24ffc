"""The switch between a layer's plain formula and its faster equal."""

from torch import nn


class FastPath(nn.Module):
    """A layer with two equal forms, chosen by `fast`. Both use the same parameters and buffers."""

    fast: bool = True


def use_fast_paths(network: nn.Module, enabled: bool) -> None:
    for module in network.modules():
        if isinstance(module, FastPath):
            module.fast = enabled


def timed_choices(network: nn.Module) -> dict[str, str]:
    """What each layer that picks its method by timing has picked. Such a layer has a `choice`."""
    return {
        name: choice
        for name, module in network.named_modules()
        if (choice := getattr(module, "choice", None))
    }
