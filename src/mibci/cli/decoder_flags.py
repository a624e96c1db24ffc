"""The flags that `export`, `predict`, `calibrate` and `online` share."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from mibci.decoding.reading_options import ReadingOptions


def add_trust_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--trust-code", action="store_true", help="import the module of a model from outside mibci"
    )


def add_reading_flags(parser: ArgumentParser, stream_help: str) -> None:
    group = parser.add_argument_group("where the recording does not say, or differs from training")
    group.add_argument("--events", type=events, help="classes and their markers, as left:769,right:770")
    group.add_argument("--labels", type=Path, metavar="FILE", help="the classes of a file's cues, in order")
    group.add_argument("--sfreq", type=positive, metavar="HZ", help="the rate of a file that states none")
    group.add_argument(
        "--channels", type=names, metavar="A,B", help="names for unnamed channels, with _ to leave one out"
    )
    group.add_argument("--unit", type=_unit, help="V, mV, uV, nV, or microvolts per count")
    group.add_argument("--stream", metavar="NAME", help=stream_help)
    group.add_argument("--marker-column", metavar="NAME", help="the column or channel of a file's markers")
    group.add_argument("--trial-column", metavar="NAME", help="the column that numbers a table's trials")
    group.add_argument("--variables", type=_variables, help="of a MAT or NPZ file, as signals:X,labels:y")
    group.add_argument("--cue-at", type=_seconds, metavar="SECONDS", help="the cue's place in a cut trial")


def reading_options(given: Namespace) -> ReadingOptions:
    return ReadingOptions(**{field.name: getattr(given, field.name) for field in fields(ReadingOptions)})


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def count(text: str) -> int:
    if not 0 < int(text) <= 100_000:
        raise ArgumentTypeError(f"{text} is not from 1 to 100000")
    return int(text)


def names(text: str) -> list[str]:
    listed = [name.strip() for name in text.strip().strip("[]").split(",")]
    if not all(listed):
        raise ArgumentTypeError(f"'{text}' is not a list of names, such as a,b")
    return listed


def events(text: str, example: str = "left:769,right:770") -> dict[Any, Any]:
    """In the grammar of dataset.events. The braces may be left out, since a shell would expand them."""
    from hydra.errors import HydraException

    from mibci.config.compose import parsed_value

    inner = text.strip().removeprefix("{").removesuffix("}")
    try:
        parsed = parsed_value(f"{{{inner}}}")
    except HydraException:
        parsed = None
    if not parsed or not isinstance(parsed, dict):
        raise ArgumentTypeError(f"'{text}' is not of the form {example}")
    return parsed


def _variables(text: str) -> dict[str, str]:
    return {str(role): str(name) for role, name in events(text, "signals:X,labels:y").items()}


def _seconds(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ArgumentTypeError(f"{text} is not a number of seconds")
    return float(text)


def _unit(text: str) -> str | float:
    try:
        return positive(text)
    except ValueError:
        from mibci.data.own.read.units import unit_named

        if unit := unit_named(text):
            return unit
        raise ArgumentTypeError(f"'{text}' is not V, mV, uV, nV or a number") from None
