"""The order in time of names: by the dates in them, by words such as 'pre' and 'post', then by numbers."""

import re
from calendar import day_name, month_name
from collections.abc import Collection
from functools import cache
from itertools import pairwise

from mibci.data.trials import natural_order
from mibci.errors import UserError

_EARLY = ("baseline", "before", "pre", "calibration", "calib", "offline", "t", "train", "training")
_LATE = ("after", "post", "e", "eval", "evaluation", "test", "online", "followup")
STAGES = (
    *_EARLY,
    *("first", "second", "third", "fourth", "fifth", "morning", "noon", "afternoon", "evening", "valid"),
    *(day[:length].lower() for day in day_name for length in (3, None)),
    *_LATE,
)
_STAGE = re.compile(rf"(?<![a-z])({'|'.join(STAGES)})(?![a-z])", re.IGNORECASE)
_MONTHS = {name[:length].lower(): n for n, name in enumerate(month_name[1:], 1) for length in (3, 4, None)}
_WORD = rf"(?<![a-z])(?:{'|'.join(_MONTHS)})(?![a-z])"
_EDGE = r"(?!(?<=\d)\d)"  # anywhere but inside a number
_DIGIT = r"(?<!\d)[1-9](?!\d)"
_PARTS = {
    "Y": r"(?P<year>(19|20)\d\d)",
    "y": r"(?P<year>1[5-9]|[23]\d)",  # within a longer name, smaller numbers are more often counts
    "x": r"(?P<year>\d\d)",
    "m": rf"(?P<month>0[1-9]|1[0-2]|{_DIGIT}|{_WORD})",
    "b": rf"(?P<month>{_WORD})",
    "d": rf"(?P<day>0[1-9]|[12]\d|3[01]|{_DIGIT})(st|nd|rd|th)?",
    "-": r"(?P<mark>[-_./ ]?)",
    "=": "(?P=mark)",
    "*": r"\D*(\d\d?\D+)?",
    "t": r"(\d{4}|\d{6})?",  # the time of day
    "5": "^(?=.{5}$)",
}
# Each row has rival readings, and each reading its spellings. The first row that fits every name counts.
# Days beside a month's name need no reading: they are numbers, which order what the dates leave open.
_ROWS = (
    ("Y-m=dt d-m=Y b-d=Y", "Y-m=dt m-d=Y d-b=Y"),
    ("^d-m=x$", "^m-d=x$", "^x-m=d$"),
    ("d-m=y", "m-d=y", "y-m=d"),
    ("b*Y Y*b ^m-Y$",),
    ("b",),
    ("5d-m$", "5m-d$"),
)
_LONGEST_STUDY = 5  # years; a reading that spans more loses to one that does not
Reading = dict[str, tuple[int, int, int]]  # each name's year, month and day; 0 for what it lacks


@cache
def _compiled(spelling: str) -> re.Pattern[str]:
    return re.compile(_EDGE + "".join(_PARTS.get(part, part) for part in spelling) + _EDGE, re.IGNORECASE)


def _date(name: str, spellings: str) -> tuple[int, int, int] | None:
    text = "0" * (name.isdecimal() and len(name) in (5, 7)) + name  # as a number, it lost its first zero
    if not (found := [match for one in spellings.split() if (match := _compiled(one).search(text))]):
        return None
    parts = min(found, key=re.Match.start).groupdict()
    month = _MONTHS.get(parts["month"].lower()) or int(parts["month"])
    return int(parts.get("year", 0)), month, int(parts.get("day", 0))


def date_readings(names: Collection[str]) -> list[Reading]:
    """Every way to read all the names as dates."""
    for row in _ROWS:
        fitting = [spellings for spellings in row if names and all(_date(name, spellings) for name in names)]
        readings = [{name: date for name in names if (date := _date(name, own))} for own in fitting]
        likely = [r for r in readings if max(r.values())[0] - min(r.values())[0] <= _LONGEST_STUDY]
        if readings:
            return likely or readings
    return []


def _by_words(names: Collection[str]) -> list[str]:
    ordered = natural_order(names)
    if all(map(_STAGE.search, names)):
        ranked = {n: _STAGE.sub(lambda word: chr(0x100 + STAGES.index(word[0].lower())), n) for n in ordered}
        places = {text: place for place, text in enumerate(natural_order(ranked.values()))}
        return sorted(ordered, key=lambda name: places[ranked[name]])
    ends = {word: i - len(_EARLY) for i, word in enumerate(_EARLY)} | {w: i for i, w in enumerate(_LATE, 1)}
    return sorted(ordered, key=lambda name: ends.get(name.lower().rstrip("0123456789"), 0))


def in_time_order(names: Collection[str], readings: list[Reading] | None = None) -> list[str]:
    """`readings` may be those of more names, which can show whether the day or the month comes first."""
    ordered, readings = _by_words(names), readings or date_readings(names)
    dated = [name for name in ordered if not readings and any(_date(name, own) for own in _ROWS[0])]
    if 1 < len(dated) < len(ordered):  # the others keep their places
        in_turn = iter(in_time_order(dated))
        return [next(in_turn) if name in dated else name for name in ordered]
    first, *rivals = [sorted(ordered, key=reading.__getitem__) for reading in readings] or [ordered]
    unclear = list(pairwise(dated))  # one has the day first, and another the month
    unclear += [(a, b) for rival in rivals for a, b in zip(first, rival, strict=True) if a != b]
    for dates in readings[:1]:  # without years, December may come before January
        unclear += [(a, b) for a, b in pairwise(first) if not dates[a][0] and dates[b][1] - dates[a][1] > 6]
    for one, other in unclear:
        raise UserError(
            f"The dates in the names '{one}' and '{other}' can be read in either order, so it is not clear "
            "which was recorded first. Write them with the year first, as in 2026-01-28."
        )
    return first
