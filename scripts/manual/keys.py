"""Tables of keys, each with its default, what it takes and its description."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from mibci.checking import find_class
from mibci.config.compose import LARGEST, LONGEST
from mibci.config.parts import takes_parts
from mibci.folders import CONF
from mibci.settings import OneGpu, Part
from scripts.manual.comments import Config, config, field_comment, required
from scripts.manual.markup import code, table

LABELS = ("name", "kind", "_target_", "defaults")  # they say which choice a file is, and are no settings
_PLAIN = {int: "integer", float: "number", bool: "`true`, `false`", str: "text", Path: "text"}


def choices(group: str) -> list[Config]:
    return [config(path) for path in sorted((CONF / group).glob("*.yaml"))]


def section_of(file: Config, group: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Its values and comments for the group, whether or not the file reaches beyond that."""
    prefix = f"{group}." * (group in file.values)
    comments = {
        key.removeprefix(prefix): text for key, text in file.comments.items() if key.startswith(prefix)
    }
    return file.values.get(group, file.values), comments


def target_of(values: Mapping[str, Any]) -> type:
    return find_class(values["_target_"], "")


def key_table(rows: Iterable[list[str]]) -> str:
    return table(["Key", "Default", "Takes", "Meaning"], rows)


def key_rows(
    prefix: str, cls: type, values: Mapping[str, Any], comments: Mapping[str, str] | None = None
) -> Iterator[list[str]]:
    """A key's description is its comment in YAML, or else that of the field of `cls` that takes it."""
    hints = get_type_hints(cls, include_extras=True)
    for name, value in values.items():
        key = prefix + name
        text = required((comments or {}).get(name) or field_comment(cls, name), f"The key {key}")
        yield [f"`{key}`", default(value), takes(hints[name], key), text]


def default(value: Any) -> str:
    if value is MISSING:
        return "Required"
    if value in ("", {"": ""}):
        return "None"
    if isinstance(value, dict) and set(value.values()) == {None}:
        return ", ".join(map(code, value)) + ": all `null`"
    return code(value).replace(",", ", " if len(code(value)) > 24 else ",")  # a long list may wrap


def takes(hint: Any, key: str) -> str:
    """The values that pass the annotation and the key's limit, in words."""
    words = _words(hint, key, LARGEST.get(key, math.inf))
    return words + f" ({LONGEST[key]:,} at most)" if key in LONGEST else words


def _words(hint: Any, key: str, largest: float, bounds: Iterable[Any] = ()) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint == OneGpu:
        return "`cuda:N`"
    if hint == Part and takes_parts(key):
        return "[part](docs/methods.md)"
    if origin is Annotated:
        return _words(arguments[0], key, largest, arguments[1:])
    if origin in (Union, UnionType):
        lone = [one for one in arguments if one is not NoneType]
        listed = (_words(one, key, largest) for one in lone if not _lists(one, lone))
        return "; ".join([*dict.fromkeys(listed), *["a list of these"] * any(_lists(a, lone) for a in lone)])
    if origin is Literal:
        return ", ".join(map(code, arguments))
    if origin is tuple:
        return "pair of numbers" + _range((), largest)
    if origin is list:
        items = re.sub(
            r"integer|pair|^number|(?<=; )number|\bpart\b", r"\g<0>s", _words(arguments[0], key, largest)
        )
        return f"list of {items.replace('; ', ' or ')}"
    if origin is dict:
        return "mapping" + " to parts" * (arguments[1] == Part)
    return _PLAIN[hint] + (_range(bounds, largest) if hint in (int, float) else "")


def _lists(hint: Any, others: Iterable[Any]) -> bool:
    """Whether it is a list of what may also stand alone."""
    hint = get_args(hint)[0] if get_origin(hint) is Annotated else hint
    if get_origin(hint) is not list:
        return False
    (item,) = get_args(hint)
    return item in others or (
        get_origin(item) in (Union, UnionType) and all(a in others for a in get_args(item))
    )


def _range(bounds: Iterable[Any], largest: float) -> str:
    signs = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    found = {sign: getattr(one, name) for one in bounds for name, sign in signs.items() if hasattr(one, name)}
    if largest < math.inf:
        found["≤"] = largest
    limits = (f"{sign}\N{NO-BREAK SPACE}{number:,}" for sign, number in found.items())
    return " " * bool(found) + ", ".join(limits).replace(f"{2**32:,}", "2³²")
