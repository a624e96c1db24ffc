"""What a user's part remembers between epochs, as plain values that load without running code."""

import inspect
import logging
import random
from collections import Counter, OrderedDict, deque
from collections.abc import Iterator
from enum import Enum
from functools import partial
from pathlib import PurePath
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor, nn

_SIMPLE = (type(None), bool, int, float, complex, str, bytes)
_CONTAINERS = (list, tuple, set, dict, OrderedDict, Counter)
GENERATORS = (np.random.RandomState, np.random.Generator, random.Random, torch.Generator)
# Building the part again gives these, or they are saved elsewhere. Generators are seeded in each epoch.
_NOT_STATE = (
    *(type, partial, Enum, PurePath, range, slice, logging.Logger, torch.device, torch.dtype, nn.Parameter),
    *(torch.optim.Optimizer, lightning.Trainer, torch.utils.hooks.RemovableHandle, *GENERATORS),
)
_OF_ANY_MODULE = set(vars(nn.Module())) - {"training", "_modules"}


class Unstorable(Exception):
    """A part holds something that a checkpoint cannot."""


def is_plain(value: Any) -> bool:
    if type(value) in _CONTAINERS:
        return all(map(is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufc"
    return type(value) in (*_SIMPLE, Tensor)


def _is_state(value: Any) -> bool:
    return not (isinstance(value, _NOT_STATE) or inspect.isroutine(value) or inspect.ismodule(value))


def _members(thing: Any) -> dict[Any, Any] | None:
    """Its items or attributes. None if it does not show them."""
    if isinstance(thing, dict):
        return dict(thing)
    if isinstance(thing, list | tuple):
        return dict(enumerate(thing))
    if isinstance(thing, nn.Module):
        return {key: value for key, value in vars(thing).items() if key not in _OF_ANY_MODULE}
    return getattr(thing, "__dict__", None)


def part_state(thing: Any, above: tuple[int, ...] = ()) -> dict[str, Any]:
    """By its `state_dict` if that is plain, and otherwise by its attributes. A module gives both."""
    if is_plain(thing):
        return {"value": thing}
    if isinstance(thing, deque) and is_plain(list(thing)):
        return {"queue": list(thing)}
    state: dict[str, Any] = {}
    if hasattr(thing, "state_dict") and (own := thing.state_dict()) and is_plain(own):
        state["own"] = own
        if not isinstance(thing, nn.Module):
            return state
    if (members := _members(thing)) is None or not is_plain(list(members)):
        raise Unstorable(f"A part of the training holds a {type(thing).__name__}")
    above += (id(thing),)
    kept = {key: value for key, value in members.items() if _is_state(value) and id(value) not in above}
    return state | {"members": {key: part_state(value, above) for key, value in kept.items()}}


def restore_part(thing: Any, state: dict[str, Any]) -> Any:
    """In place, unless it is a plain value. Returns what it now is."""
    if "value" in state:
        return state["value"]
    if "queue" in state:
        return deque(state["queue"], getattr(thing, "maxlen", None))
    if thing is None:
        raise Unstorable("A part of the training made an object as it went, and has no state_dict for it")
    if "own" in state:
        thing.load_state_dict(state["own"])
    members = _members(thing) or {}
    for key, inner in state.get("members", {}).items():
        value = restore_part(members.get(key), inner)
        if isinstance(thing, tuple) or (key in members and value is members[key]):
            continue
        if isinstance(thing, list):
            thing[key : key + 1] = [value]
        else:
            (thing if isinstance(thing, dict) else vars(thing))[key] = value
    return thing


def generators_in(thing: Any, above: tuple[int, ...] = ()) -> Iterator[Any]:
    """Random generators that it holds, at any depth."""
    if isinstance(thing, GENERATORS):
        yield thing
    elif _is_state(thing) and id(thing) not in above:
        for member in (_members(thing) or {}).values():
            yield from generators_in(member, (*above, id(thing)))


def holdings(root: Any) -> dict[str, Any]:
    """Each value that it holds at any depth, weights too, by the way to it."""
    found, seen, pending = {}, set(), [("", root)]
    while pending:
        path, thing = pending.pop()
        members: dict[Any, Any] | None = None
        if isinstance(thing, (set, deque)):
            members = dict(enumerate(thing))
        elif isinstance(thing, (nn.Module, dict, list, tuple)) or not _is_whole(thing):
            members = _members(thing)
        if members is None:
            found[path[1:]] = thing
        elif id(thing) not in seen:
            seen.add(id(thing))
            if isinstance(thing, nn.Module):
                members |= members.pop("_modules") | thing._parameters | thing._buffers
                members["hooks"] = str([*thing._forward_pre_hooks, *thing._forward_hooks])
            pending += [(f"{path}.{key}", member) for key, member in members.items()]
    return found


def _is_whole(thing: Any) -> bool:
    return type(thing) in _SIMPLE or isinstance(thing, Tensor) or not _is_state(thing)


def reseed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif isinstance(generator, torch.Generator):
        generator.manual_seed(seed)
    else:
        generator.seed(seed)
