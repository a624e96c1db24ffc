"""Builds objects from settings, checking each value against the annotation that it meets."""

import inspect
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import is_dataclass
from functools import cache, partial
from typing import Any, TypeVar, get_args, get_type_hints

from mibci.errors import UserError, unknown_choice
from mibci.user_modules import imported, is_library

T = TypeVar("T")
_LABELS = ("name", "_target_")
CODE = "_code_"  # the digest of an object given from Python
PIN = "_pin_"  # that of a planned part's code and files
_OF_HYDRA = ("_target_", "_args_", "_partial_", "_convert_", "_recursive_", CODE, PIN)


def find(target: object, section: str) -> Any:
    """What a `_target_` names."""
    module, _, name = str(target).rpartition(".")
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # from the class's libraries
            return getattr(imported(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(
            f"{section}._target_ '{target}' cannot be imported: {error}. "
            "Put its module in the current folder or on PYTHONPATH."
        ) from error


def find_class(target: object, section: str) -> type:
    if not isinstance(found := find(target, section), type):
        raise UserError(f"{section}._target_ '{target}' is not a class.")
    return found


def build(cls: type[T], values: Mapping[str, Any], section: str, *given: Any) -> T:
    """`cls(*given, **values)`. A key that `cls` lacks, or a value of the wrong type, is a UserError."""
    parameters = dict(list(inspect.signature(cls).parameters.items())[len(given) :])
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    prefix = f"{section}." if section else ""
    checked = {}
    for key, value in values.items():
        if key in parameters:
            default = parameters[key].default
            is_default = (
                type(value) in (int, float, str) and type(value) is type(default) and value == default
            )
            checked[key] = (
                value if is_default and is_dataclass(cls) else _check(cls, key, value, prefix + key)
            )
        elif key not in _LABELS and takes_any:
            checked[key] = value
        elif key not in _LABELS:
            raise unknown_choice("setting", prefix + str(key), (prefix + name for name in parameters))
    for name, p in parameters.items():
        if name not in checked and p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            raise UserError(f"{prefix}{name} must be set.")
    return cls(*given, **checked)


def build_part(part: Mapping[str, Any], setting: str, /, *given: Any, **offered: Any) -> Any:
    """A new one on each call. It gets `given` first, and those of `offered` that its signature names.

    A class is called. So is a function, unless it needs more arguments: then it is itself the part.
    """
    with blamed(part, setting):
        maker = maker_of(part, setting)
        arguments = {k: _built(v, f"{setting}.{k}") for k, v in part.items() if k not in _OF_HYDRA}
        given += tuple(_built(list(part.get("_args_", ())), setting))
        if not _is_maker(maker):
            if arguments:
                raise UserError(f"{setting} is an instance, and takes no settings. Give its class instead.")
            return maker if CODE in part else deepcopy(maker)
        try:
            signature = inspect.signature(maker)
        except ValueError:  # compiled
            return (maker if given or isinstance(maker, type) else partial(partial, maker))(
                *given, **arguments
            )
        named = list(signature.parameters.values())[len(given) :]
        names = [p.name for p in named if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        if (unknown := [k for k in arguments if k not in names]) and all(
            p.kind != p.VAR_KEYWORD for p in named
        ):
            raise unknown_choice(
                "setting", f"{setting}.{unknown[0]}", (f"{setting}.{name}" for name in names)
            )
        taken = getattr(maker, "keywords", {})
        arguments = {k: v for k, v in offered.items() if k in names and k not in taken} | arguments
        waits = any(p.default is p.empty and p.name in names and p.name not in arguments for p in named)
        is_class = isinstance(getattr(maker, "func", maker), type)
        if not given and (part.get("_partial_") or (waits and not is_class)):
            return partial(maker, **arguments)
        return maker(*given, **arguments)


def maker_of(part: Mapping[str, Any], setting: str) -> Any:
    """Its class, function or instance: for a planned unit, as it was when the key was made."""
    target = part["_target_"]
    if hasattr(target, "found"):
        return target.found(part)
    if CODE not in part:
        return find(target, setting)
    if not hasattr(part[CODE], "thing"):
        raise UserError(f"{setting} was a Python object, {target}. Give that to mibci.run again.")
    return part[CODE].thing()


def is_offered(part: Mapping[str, Any], setting: str, name: str) -> bool:
    """Whether `build_part` would pass on an offered argument. True too if the part cannot be found."""
    try:
        maker = maker_of(part, setting)
        named = _is_maker(maker) and name in inspect.signature(maker).parameters
    except Exception:  # planning says why
        return True
    return named and name not in part and name not in getattr(maker, "keywords", {})


def _is_maker(thing: Any) -> bool:
    return inspect.isroutine(thing) or isinstance(thing, type | partial)


def _built(value: Any, setting: str) -> Any:
    """An argument may hold parts in turn."""
    if isinstance(value, Mapping):
        if "_target_" in value:
            return build_part(value, setting)
        return {key: _built(inner, f"{setting}.{key}") for key, inner in value.items()}
    if isinstance(value, list):
        return [_built(inner, f"{setting}.{index}") for index, inner in enumerate(value)]
    return value


@contextmanager
def blamed(part: Mapping[str, Any], setting: str) -> Iterator[None]:
    """What fails within is an error that names the part, its setting and the user's line."""
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:
        if type(error).__name__ == "OutOfMemoryError":  # the device's, which has remedies of its own
            raise
        frames = list(traceback.walk_tb(error.__traceback__))[::-1]
        own = ((frame, line) for frame, line in frames if not is_library(frame.f_globals.get("__name__", "")))
        place = next((f" ({frame.f_code.co_filename}, line {line})" for frame, line in own), "")
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}{place}"
        raise UserError(f"{setting} ({part.get('_target_')}) failed. {cause}.") from error


@cache
def _hints(cls: Any) -> dict[str, Any]:
    return get_type_hints(cls if is_dataclass(cls) else cls.__init__, include_extras=True)


@cache
def _adapter(cls: type, key: str) -> Any:
    from pydantic import ConfigDict, TypeAdapter  # slow to import, and commands that only read need none

    config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    return TypeAdapter(_hints(cls).get(key, Any), config=config)


def _check(cls: Any, key: str, value: Any, path: str) -> Any:
    hint = _hints(cls).get(key, Any)
    options = get_args(hint)
    if value is None and type(None) in options:
        return None
    if type(value) is hint and hint is not float:
        return value
    section = next((option for option in (hint, *options) if is_dataclass(option)), None)
    if isinstance(section, type):
        if not isinstance(value, Mapping):
            raise UserError(f"{path} is a group of settings, not a value. Set {path}.KEY=VALUE.")
        return build(section, value, path)
    if isinstance(value, int) and not isinstance(value, bool) and hint in (str, str | None):
        return str(value)  # Hydra reads output_dir=2026 as a number
    from pydantic import ValidationError

    try:
        return _adapter(cls, key).validate_python(value)
    except ValidationError as error:
        problem = error.errors()[0]
        wants_list = problem["type"] in ("list_type", "tuple_type", "is_instance_of") and not problem["loc"]
        remedy = f" Write it in brackets: {path}=[{value}]." if wants_list and value is not None else ""
        reason = (
            problem["msg"].replace("Input should", "it should").replace("Field required", "too few values")
        )
        if dict[str, Any] in options and isinstance(value, str):
            reason = reason.replace("a valid dictionary", "a part")
            remedy = " For a part, name a class or function with its module, as in my_parts.Mine."
        raise UserError(f"{path}={value} is not valid: {reason}.{remedy}") from None
