"""Builds objects from settings, checking each value against the annotation that it meets."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from mibci.errors import UserError, unknown_choice
from mibci.user_modules import imported

T = TypeVar("T")
_LABELS = ("name", "_target_")


def find_class(target: object, section: str) -> type:
    """The class that a `_target_` names."""
    module, _, name = str(target).rpartition(".")
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # from the class's libraries
            found = getattr(imported(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(
            f"{section}._target_ '{target}' cannot be imported: {error}. "
            "Put its module in the current folder or on PYTHONPATH."
        ) from error
    if not isinstance(found, type):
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
            checked[key] = _check(cls, key, value, prefix + key)
        elif key not in _LABELS and takes_any:
            checked[key] = value
        elif key not in _LABELS:
            raise unknown_choice("setting", prefix + str(key), (prefix + name for name in parameters))
    for name, p in parameters.items():
        if name not in checked and p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            raise UserError(f"{prefix}{name} must be set.")
    return cls(*given, **checked)


@cache
def _hints(cls: Any) -> dict[str, Any]:
    return get_type_hints(cls if is_dataclass(cls) else cls.__init__, include_extras=True)


@cache
def _adapter(cls: type, key: str) -> TypeAdapter[Any]:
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
    try:
        return _adapter(cls, key).validate_python(value)
    except ValidationError as error:
        problem = error.errors()[0]
        wants_list = problem["type"] in ("list_type", "tuple_type", "is_instance_of") and not problem["loc"]
        remedy = f" Write it in brackets: {path}=[{value}]." if wants_list and value is not None else ""
        reason = (
            problem["msg"].replace("Input should", "it should").replace("Field required", "too few values")
        )
        raise UserError(f"{path}={value} is not valid: {reason}.{remedy}") from None
