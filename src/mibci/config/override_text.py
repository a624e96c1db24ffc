"""Any text in an override: quoting, the letters that Hydra's grammar lacks, and ways to write seeds."""

import json
import os
import re
from contextlib import suppress
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from mibci.config.limits import LONGEST
from mibci.errors import UserError

_STAND_IN = re.compile(r"_U([0-9a-f]{6})_")


def quoted(text: str | os.PathLike[str]) -> str:
    """Any text as one value of an override."""
    escaped = re.sub(r"(\\*)('|\Z)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), os.fspath(text))
    return "'" + escaped.replace("${", "\\${") + "'"


def _in_ascii(text: str) -> str:
    return "".join(letter if letter.isascii() else f"_U{ord(letter):06x}_" for letter in text)


def restored(value: Any) -> Any:
    """With the letters that `in_any_script` gave stand-ins for."""
    if isinstance(value, dict):
        return {restored(key): restored(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(restored, value))
    return _STAND_IN.sub(lambda match: chr(int(match[1], 16)), value) if isinstance(value, str) else value


def parsed_value(text: str) -> Any:
    """One value in Hydra's grammar, with letters of any script."""
    parsed = OverridesParser.create().parse_override(f"key={_in_ascii(text)}")
    if parsed.is_sweep_override():
        raise HydraException(f"{text} is more than one value")
    return restored(parsed.value())


def _written(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ",".join(f"{_in_ascii(str(key))}:{_written(inner)}" for key, inner in value.items())
        return f"{{{pairs}}}"
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    return quoted(value) if isinstance(value, str) else json.dumps(value)


def in_any_script(override: str) -> str:
    """The override in a form that Hydra can parse, whose grammar has only ASCII letters outside quotes.

    A mapping's keys cannot be quoted, so their letters get stand-ins until the settings are `restored`.
    """
    key, _, text = override.partition("=")
    if text.isascii() or key.startswith("-") or not key.isascii():
        return override
    with suppress(HydraException):
        OverridesParser.create().parse_override(override)
        return override
    try:
        value = parsed_value(text)
    except HydraException:
        with suppress(HydraException):  # a sweep
            return f"{key}={','.join(map(_written, parsed_value(f'[{text}]')))}"
        return override
    return f"{key}={_written(value)}"


def for_hydra(override: str) -> str:
    """`in_any_script`, and with seeds as a list: they repeat one experiment, and make no sweep."""
    key, _, text = override.partition("=")
    if key.lstrip("+") != "seeds" or "[" in text:
        return in_any_script(override)
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        return override
    values = parsed.sweep_iterator() if parsed.is_discrete_sweep() else [parsed.value()]
    if len(seeds := list(islice(values, LONGEST["seeds"] + 1))) > LONGEST["seeds"]:
        raise UserError(f"{override[:60]} is past the limit of {LONGEST['seeds']:,} seeds. Give fewer.")
    return f"{key}={_written(seeds)}" if all(isinstance(seed, int) for seed in seeds) else override
