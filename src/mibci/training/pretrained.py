"""A network that starts from others' weights: reading them, a new head, frozen layers and rates by layer."""

import pickle
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatchcase
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.fast_path import use_fast_paths
from mibci.models.network import Network
from mibci.settings import TrainSettings

State = dict[str, Tensor]
_WRAPPER = "net."  # under which mibci holds a module that knows nothing of it
_NESTED_UNDER = ("state_dict", "model_state_dict", "model")
_MOST_NAMED = 5


def read_weights(file: Path) -> State:
    """Of a safetensors, torch or Lightning file. No code in it is run."""
    try:
        if file.suffix == ".safetensors":
            return load_file(file)
        found = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:
        holds_objects = isinstance(error, pickle.UnpicklingError) and "GLOBAL" in str(error)
        why = "it holds Python objects, and reading those would run code" if holds_objects else None
        raise UserError(
            f"train.pretrained: {file} cannot be read: {why or 'it is damaged, or is no checkpoint'}. "
            "Give a file of weights alone, as from torch.save(module.state_dict(), FILE)."
        ) from error
    if isinstance(found, Mapping):
        found = next((found[key] for key in _NESTED_UNDER if isinstance(found.get(key), Mapping)), found)
        if state := {str(name): value for name, value in found.items() if isinstance(value, Tensor)}:
            return state
    raise UserError(f"train.pretrained: {file} holds no state_dict, the weights by name.")


def networks_of(learner: Any) -> list[Network]:
    """Its one network, or its voters."""
    return getattr(learner.network, "members", None) or [learner.network]


def load_weights(network: Network, state: State, wider: Network, other_classes: bool) -> None:
    """All of `state` and all of the network must meet, but for a head that is new.

    `wider` is the same network for one more class: the head is the layers in which the two differ.
    """
    own, with_more = network.state_dict(), wider.state_dict()
    state = _renamed(state, network)
    by_class = [name for name in own if name in with_more and own[name].shape != with_more[name].shape]
    layers = {_layer_of(name) for name in by_class if "weight" in name.split(".")} - {""}

    def in_head(name: str) -> bool:
        return name in by_class or _layer_of(name) in layers

    def fits_classes(name: str) -> bool:
        sizes = zip(own[name].shape, with_more[name].shape, state[name].shape, strict=False)
        return all(ours == theirs for ours, more, theirs in sizes if ours != more)

    if other_classes or not all(name in state and fits_classes(name) for name in by_class):
        state = {name: value for name, value in state.items() if not in_head(name)}
        state |= {name: value for name, value in own.items() if in_head(name)}
    # safetensors keeps one name of a tensor that several layers share.
    shared = {own[name].data_ptr(): state[name] for name in own if name in state and own[name].numel()}
    state = {
        name: shared[value.data_ptr()] for name, value in own.items() if value.data_ptr() in shared
    } | state
    faults = {
        "It lacks": [_shown(name) for name in own if name not in state],
        "The model has no": [_shown(name) for name in state if name not in own],
        "Shapes differ:": [
            f"{_shown(name)} is {list(state[name].shape)} there and {list(value.shape)} here"
            for name, value in own.items()
            if name in state and state[name].shape != value.shape
        ],
    }
    if said := [f"{fault} {_some(names)}." for fault, names in faults.items() if names]:
        raise UserError(
            f"train.pretrained does not fit this model on trials of shape {network.spec.shape}. "
            f"{' '.join(said)} Give the model the arguments, channels and trial length that it had then. "
            "A head that is left out of the file is made anew."
        )
    network.load_state_dict(state)


def _renamed(state: State, network: Network) -> State:
    """A checkpoint's names have the prefix of whatever held the module: a LightningModule, or a vote."""
    own = set(network.state_dict())
    former = getattr(getattr(network, "net", None), "mapping", None) or {}  # braindecode's older names
    prefixes = dict.fromkeys(["", *(f"{path}." for name in sorted(state) for path in _paths(name)[:3])])

    def under(prefix: str, ours: str) -> State:
        inner = {name.removeprefix(prefix): v for name, v in state.items() if name.startswith(prefix)}
        return {
            ours + (name if ours + name in own else former.get(name, name)): v for name, v in inner.items()
        }

    return max((under(p, ours) for p in prefixes for ours in ("", _WRAPPER)), key=lambda s: len(own & set(s)))


def _layer_of(name: str) -> str:
    return (
        name.partition(".parametrizations.")[0] if ".parametrizations." in name else name.rpartition(".")[0]
    )


def _paths(name: str) -> list[str]:
    """a, a.b and a.b.c for a.b.c."""
    return list(accumulate(name.split("."), "{}.{}".format))


def _shown(name: str) -> str:
    return name.removeprefix(_WRAPPER)


def _some(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _matching(pattern: str, names: Collection[str], setting: str) -> list[str]:
    """A pattern that names a module takes all within it."""
    found = [n for n in names if any(fnmatchcase(path, pattern) for path in _paths(n) + _paths(_shown(n)))]
    if not found:
        layers = list(dict.fromkeys(_shown(_layer_of(name) or name) for name in names))
        raise UserError(f"{setting}: '{pattern}' matches no layer. The model has {_some(layers, 40)}.")
    return found


def _frozen_names(network: Network, patterns: Iterable[str]) -> set[str]:
    names = list(network.state_dict())
    return {name for pattern in patterns for name in _matching(pattern, names, "train.freeze")}


@contextmanager
def frozen(network: Network, patterns: Sequence[str]) -> Iterator[None]:
    """Within it, nothing that the patterns match changes: no weight, and no batch norm's statistics."""
    if not patterns:
        yield
        return
    names, tensors = _frozen_names(network, patterns), network.state_dict(keep_vars=True)
    held = [tensors[name] for name in names]
    with ExitStack() as undo:
        for tensor in held:
            undo.callback(tensor.requires_grad_, tensor.requires_grad)
            tensor.requires_grad_(False)
        if not any(parameter.requires_grad for parameter in network.parameters()):
            raise UserError("train.freeze leaves nothing to train. Leave the last layer out of it.")
        for path, module in network.named_modules():
            if f"{path}.running_mean" in names:
                use_fast_paths(network, False)  # a fast form keeps the statistics itself
                vars(module)["train"] = partial(_as_it_is, module.eval())
                undo.callback(vars(module).pop, "train")
        if type(network).constrain is not Network.constrain:
            constrain, values = network.constrain, [tensor.detach().clone() for tensor in held]

            def constrain_the_rest() -> None:
                constrain()
                for tensor, value in zip(held, values, strict=True):
                    tensor.data.copy_(value)

            vars(network)["constrain"] = constrain_the_rest
            undo.callback(vars(network).pop, "constrain")
        yield


def _as_it_is(module: nn.Module, mode: bool = True) -> nn.Module:
    return module


def parameter_groups(network: Network, train: TrainSettings) -> list[dict[str, Any]]:
    """For an optimiser: those at its own rate, then each of train.lr_groups. The first match counts."""
    left: dict[str, nn.Parameter] = dict(network.named_parameters())
    names, groups = list(left), []
    for pattern, rate in train.lr_groups.items():
        taken = [left.pop(name) for name in _matching(pattern, names, "train.lr_groups") if name in left]
        if not any(parameter.requires_grad for parameter in taken):
            raise UserError(
                f"train.lr_groups: all that '{pattern}' matches is frozen or in an earlier group."
            )
        groups.append({"params": taken, "lr": rate})
    return [{"params": list(left.values())}] * bool(left) + groups
