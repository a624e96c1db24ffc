"""A value as a paper prints it."""

import re
from dataclasses import dataclass

from mibci.errors import UserError

_NUMBER = r"-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e-?\d+)?"
_VALUE = re.compile(rf"({_NUMBER}) ?([KM]?)(?: ?± ?({_NUMBER}))?(\**)")
_PREFIXES = {"": 1, "K": 1e3, "M": 1e6}


@dataclass(frozen=True)
class Published:
    text: str  # shown as it is, so that no digit is gained or lost
    value: float
    sd: float | None
    stars: str


def parse_published(text: str) -> Published | None:
    """'71.10 ± 15.19**', '4,028', '121.3 K' or '3.64e-5'. A dash is no value."""
    if (text := text.strip()) == "-":
        return None
    if not (match := _VALUE.fullmatch(text)):
        raise UserError(f"'{text}' is not a published value. Write it as 71.1, 71.1 ± 15.2**, 4,028 or -.")
    mean, prefix, sd, stars = match.groups()

    def number(digits: str) -> float:
        return float(digits.replace(",", "")) * _PREFIXES[prefix]

    return Published(text, number(mean), number(sd) if sd else None, stars)
