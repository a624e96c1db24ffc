"""The constructor of a torch module that knows nothing of mibci: braindecode's names for the data's sizes."""

import inspect
import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from mibci.errors import UserError, unknown_choice
from mibci.models.spec import InputSpec

SIZES = ("n_chans", "n_outputs", "n_times")
FROM_DATA = (*SIZES, "sfreq", "chs_info", "input_window_seconds")
_TRAINING_HOOK = re.compile(
    r"training_step|configure_(optimizers|gradient_clipping|callbacks|model)|backward|optimizer_\w+|"
    r"lr_scheduler_step|on_(train|fit|before|after)_\w+"
)
_EEG_CHANNEL, _HEAD_FRAME = 2, 4  # MNE's codes


def unwrapped(maker: Any) -> Any:
    return maker.func if isinstance(maker, partial) else maker


def name_of(maker: Any) -> str:
    return unwrapped(maker).__name__.strip("<>")


def braindecode_ancestors(maker: Any) -> set[str]:
    classes = getattr(unwrapped(maker), "__mro__", ())
    return {cls.__name__ for cls in classes if cls.__module__.startswith("braindecode.models.")}


def parameters_of(maker: Any) -> tuple[dict[str, inspect.Parameter], bool]:
    """The named parameters, and whether it takes any other keyword too."""
    every = inspect.signature(maker).parameters.values()
    named = {p.name: p for p in every if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    return named, any(p.kind is p.VAR_KEYWORD for p in every)


def check_arguments(maker: Any, arguments: Collection[str], supplied: Collection[str] = FROM_DATA) -> None:
    """Refuse arguments that it does not take or that mibci supplies, and a constructor that needs others."""
    name, (parameters, takes_any) = name_of(maker), parameters_of(maker)
    settable = [f"model.{key}" for key in parameters if key not in supplied]
    for key in (*getattr(maker, "keywords", ()), *arguments):
        if key in supplied:
            raise UserError(f"{name}'s {key} comes from the data. Leave it out.")
        if key not in parameters and not takes_any:
            if not settable:
                raise UserError(f"Unknown setting 'model.{key}'. {name} has no settings.")
            raise unknown_choice("setting", f"model.{key}", settable)
    known = {*supplied, *arguments}
    if missing := [key for key, p in parameters.items() if p.default is p.empty and key not in known]:
        given = "n_chans, n_outputs, n_times and sfreq" if supplied == FROM_DATA else ", ".join(supplied)
        raise UserError(
            f"{name}'s constructor needs {', '.join(missing)}, and mibci gives it only {given}. Use those "
            f"names, or give the rest a default or a value, as in +model.{missing[0]}=VALUE."
        )


def data_arguments(maker: Any, spec: InputSpec) -> dict[str, Any]:
    """What its constructor asks to know of the data."""
    parameters, takes_any = parameters_of(maker)
    wanted = set(parameters)
    if takes_any:
        wanted |= {*SIZES, *(("sfreq", "chs_info") if braindecode_ancestors(maker) else ())}
    needed = {key for key, p in parameters.items() if p.default is p.empty}
    known: dict[str, Any] = {
        "n_chans": spec.n_channels,
        "n_outputs": spec.n_classes,
        "n_times": spec.n_samples,
        "sfreq": spec.sfreq,
    }
    if "input_window_seconds" in needed or "n_times" not in wanted:
        known["input_window_seconds"] = spec.n_samples / spec.sfreq
    if "chs_info" in needed or spec.positions is not None:
        known["chs_info"] = [
            {
                "ch_name": name,
                "kind": _EEG_CHANNEL,
                "coord_frame": _HEAD_FRAME,
                "loc": np.concatenate([position, np.zeros(9)]),
            }
            for name, position in zip(spec.channels, spec.require_positions(name_of(maker)), strict=True)
        ]
    return {key: value for key, value in known.items() if key in wanted}


def with_layer_classes(maker: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Where the default is a class of torch.nn, as for an activation, text names another."""
    from torch import nn

    parameters, resolved = parameters_of(maker)[0], dict(arguments)
    layers = {name: cls for name, cls in vars(nn).items() if isinstance(cls, type)}
    for key, value in arguments.items():
        default = parameters[key].default if key in parameters else None
        if isinstance(value, str) and isinstance(default, type) and issubclass(default, nn.Module):
            if (name := value.rpartition(".")[2]) not in layers:
                raise UserError(f"model.{key}={value} is not a class of torch.nn. Name one, such as ReLU.")
            resolved[key] = layers[name]
    return resolved


def trains_itself(cls: Any) -> bool:
    """Whether it is a LightningModule that says how it is trained. One that does not is a torch module."""
    classes = getattr(cls, "__mro__", ())
    lightnings = [c for c in classes if c.__module__.partition(".")[0] in ("lightning", "pytorch_lightning")]
    hooks = {name for c in lightnings for name in vars(c) if _TRAINING_HOOK.fullmatch(name)}
    return any(hooks & set(vars(c)) for c in classes if c not in lightnings)
