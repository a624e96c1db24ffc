"""Overrides from Python: texts, or a mapping whose values may be parts given as objects."""

import inspect
import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from mibci.checking import CODE
from mibci.code_digest import Reading
from mibci.config.compose import written
from mibci.config.parts import HOLDERS, is_open, takes_parts, with_each_part
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.settings import Part, Settings
from mibci.training.pinned import Given
from mibci.user_modules import is_library

Overrides = Sequence[str] | Mapping[str, object]


class _Word(str):
    """An override that names objects by their digests, since Hydra holds only plain values."""

    objects: list[Given]


def override_words(overrides: object) -> list[str]:
    if isinstance(overrides, Mapping):
        return [word for key, value in overrides.items() for word in _words(str(key), value)]
    is_list = isinstance(overrides, Sequence | np.ndarray) and not isinstance(overrides, str)
    words = list(overrides) if is_list else None  # type: ignore[call-overload]
    if words is not None and all(isinstance(word, str) for word in words):
        return words
    raise UserError(
        "overrides takes a list of KEY=VALUE texts, such as ['train.max_epochs=20'], or a mapping, such as "
        f"{{'train.loss': MyLoss}}, not {overrides!r:.80}."
    )


def with_objects(settings: Settings, words: Sequence[str]) -> Settings:
    """`settings` were composed from `words`."""
    objects = {given: given for word in words for given in getattr(word, "objects", ())}
    return with_each_part(
        settings, lambda part, _: part | {CODE: objects[part[CODE]]} if part.get(CODE) in objects else part
    )


def is_plain(value: Any) -> bool:
    """Whether JSON gives it back unchanged."""
    return value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def _words(key: str, value: object) -> list[str]:
    objects: list[Given] = []
    setting = key.lstrip("+")
    word = _Word(f"{key}={written(_as_settings(value, setting, objects))}")
    word.objects = objects
    # Hydra would merge an object with the arguments of the part that it replaces.
    return [f"++{setting}=null", word] if objects and is_open(setting) else [word]


def _as_settings(value: Any, setting: str, objects: list[Given]) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, PathLike):
        return value.__fspath__()
    if isinstance(value, list | tuple | range):
        return [_as_settings(one, f"{setting}.{index}", objects) for index, one in enumerate(value)]
    if isinstance(value, Mapping):
        return {key: _as_settings(one, f"{setting}.{key}", objects) for key, one in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    if not takes_parts(setting) or setting == "train.callbacks":
        raise UserError(
            f"{setting} cannot take {value!r:.60}. An object can be the value of {', '.join(HOLDERS)}.NAME. "
            "Give its own arguments with functools.partial."
        )
    part = _part(value, setting)
    objects += [part[CODE]] if CODE in part else []
    return part


def _part(thing: Any, setting: str) -> Part:
    """A partial's plain arguments become settings, so that a report shows them."""
    arguments = {}
    if type(thing) is partial and not thing.args:
        arguments = {key: value for key, value in thing.keywords.items() if _is_setting(value)}
        others = {key: value for key, value in thing.keywords.items() if key not in arguments}
        thing = partial(thing.func, **others) if others else thing.func
    inner = thing.func if isinstance(thing, partial) else thing
    is_instance = not (isinstance(inner, type) or inspect.isroutine(inner))
    if is_instance and setting in ("train.optimizer", "train.schedule"):
        name = type(inner).__name__
        raise UserError(
            f"{setting} is an instance of {name}, but each fold needs its own, for its own network. Give "
            f"the class, or functools.partial({name}, KEY=VALUE)."
        )
    if public := _public_name(thing):  # the same part, and key, as from a config file
        return {"_target_": public, **arguments}
    reading = Reading()
    code = Given(key_of(reading.of(thing)), thing)
    if is_instance or reading.holds("Tensor"):  # what one fold changes in it must not reach the next
        try:
            code = Given(code, pickled=code.pickled())
        except UserError as error:
            raise UserError(
                f"{setting} cannot be copied for each unit ({error.__cause__}). Give its class, and create "
                "that in the constructor."
            ) from error
    return {"_target_": _call_of(inner) if is_instance else _name_of(inner), **arguments, CODE: code}


def _is_setting(value: Any) -> bool:
    return all(map(_is_setting, value)) if type(value) in (list, tuple) else is_plain(value)


def _public_name(thing: Any) -> str | None:
    """The shortest by which a library exports it."""
    module, name = str(getattr(thing, "__module__", "")), getattr(thing, "__name__", "")
    packages = [".".join(module.split(".")[:count]) for count in range(1, module.count(".") + 2)]
    exporting = (p for p in packages if p in sys.modules and vars(sys.modules[p]).get(name) is thing)
    return next((f"{package}.{name}" for package in exporting if is_library(package)), None)


def _name_of(thing: Any) -> str:
    module = str(getattr(thing, "__module__", None))
    return _public_name(thing) or f"{module}.{thing.__name__}".removeprefix("__main__.")


def _call_of(instance: Any) -> str:
    """With the constructor's plain arguments, as far as it keeps them under their names. For reading only."""
    parameters = inspect.signature(type(instance).__init__).parameters
    kept = {key: getattr(instance, key) for key in parameters if hasattr(instance, key)}
    own = [f"{k}={v}" for k, v in kept.items() if is_plain(v) and not _is_default(v, parameters[k].default)]
    return f"{type(instance).__name__}({','.join(own)})"


def _is_default(value: Any, default: Any) -> bool:
    return is_plain(default) and value == default
