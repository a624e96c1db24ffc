"""Subject, session, run and class from a file's name, and the order in time of such names.

Numbers: Sessions keep them, plus 1 if they start at 0.
Dates: Such as `2026-01-28`, `28.01.26`, `01282026`, `28Jan2026` or `Jan28`. All the names together settle
    whether day or month is first. They are refused if both fit and the order differs, or if they lack years
    and lie over six months apart.
Words of order: `pre`, `train`, `T` and the like come first; then `first`, `morning` or weekdays; then `post`,
    `test` or `E`.
Anything else: Alphabetical, with `2` before `10`.
"""

import os
import re
from calendar import day_name, month_name
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mibci.data.own.read.companions import entities
from mibci.data.trials import natural_order
from mibci.errors import UserError, unknown_choice

_EARLY = ("baseline", "before", "pre", "calibration", "calib", "offline", "t", "train", "training")
_LATE = ("after", "post", "e", "eval", "evaluation", "test", "online", "followup")
_STAGES = (
    *_EARLY,
    *("first", "second", "third", "fourth", "fifth", "morning", "noon", "afternoon", "evening", "valid"),
    *(day[:length].lower() for day in day_name for length in (3, None)),
    *_LATE,
)
_STAGE = re.compile(rf"(?<![a-z])({'|'.join(_STAGES)})(?![a-z])", re.IGNORECASE)
_MONTHS = {name[:length].lower(): n for n, name in enumerate(month_name[1:], 1) for length in (3, 4, None)}
_WORD = rf"(?<![a-z])(?:{'|'.join(_MONTHS)})(?![a-z])"
_EDGE = r"(?!(?<=\d)\d)"  # anywhere but inside a number
_DIGIT = r"(?<!\d)[1-9](?!\d)"
_DATE_PARTS = {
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
_FIELDS = {"subject": "sub", "session": "ses", "run": "run", "label": None, "group": None}  # with BIDS' keys
_LABEL = r"[^\W\d_](?:[^/\d]*[^\W\d_])?\d*?|-?\d+(?!\d)[^\W\d_]*"  # 'left_hand', 'T1', '2' or '13Hz'
_DATE_LIKE = 1000  # a session number from here on is a date or a code, not a count
_WORDS = {  # by which a name is known as that of
    "group": r"patients?|controls|healthy|hc|groups?|cohort|site|centre|center|hospital",
    "occasion": r"days?|ses|sess|session|run|block|visit|week|month|part|rec|recording|trial|[dsv]|"
    + "|".join(_STAGES),
    "class": r"(left|right|both|non)?(hands?|arms?|legs?|fists?|foot|feet|target)|left|right|tongue|up|down"
    r"|rest|idle|relax|open|closed|imagery|imagined|execution|mi|class|label|task|condition|cond|hz|yes|no",
}
PERSON = re.compile(  # what comes before a person's number, and after it
    r"((?<![a-z])(?:s|p|vp|id|sub|subj|subject|pat|patient|participant|person|user|volunteer)[ _-]?"
    r"|^(?![dert]\d)[a-z]{0,2}(?=0))\d{1,3}(?!\d)([ _.-]?)",
    re.IGNORECASE,
)


def _date(name: str, spellings: str) -> tuple[int, int, int] | None:
    text = "0" * (name.isdecimal() and len(name) in (5, 7)) + name  # as a number, it lost its first zero
    patterns = (_EDGE + one.translate(str.maketrans(_DATE_PARTS)) + _EDGE for one in spellings.split())
    if not (found := [match for pattern in patterns if (match := re.search(pattern, text, re.IGNORECASE))]):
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
        ranked = {n: _STAGE.sub(lambda word: chr(0x100 + _STAGES.index(word[0].lower())), n) for n in ordered}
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


class Place(NamedTuple):
    path: Path
    subject: str
    session: int
    run: int
    session_name: str  # as the file name has it; '' if it has none
    label: str = ""  # the class of all its trials, if the name gives one
    owner: str = ""  # the subject as the file names it inside, if that is what tells its people apart


def speaks_of(name: str, *kinds: str) -> bool:
    """Whether a name has a word for one of these kinds: 'group', 'occasion' (or a date) or 'class'."""
    words, spaced = "|".join(_WORDS[kind] for kind in kinds), re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    dated = "occasion" in kinds and date_readings([name])
    return bool(dated or re.search(rf"(?<![a-z])({words})(?![a-z])", spaced, re.IGNORECASE))


@cache
def _compile(pattern: str) -> re.Pattern[str]:
    parts, seen = [], set()
    star = "[^/]*?" if "{label" in pattern else "[^/]*"  # or it would take the first words of a label
    for index, piece in enumerate(re.split(r"\{([^{}]*)\}", pattern)):
        if index % 2 == 0:
            parts.append(re.sub(r"(\\\*)+", star, re.escape(piece)).replace(r"\?", "[^/]"))
            continue
        field, _, width = piece.partition(":")
        if field not in _FIELDS or (width and not re.fullmatch("[1-9][0-9]?", width)):
            raise unknown_choice("field in dataset.pattern", piece, [*_FIELDS, "or with a width, subject:2"])
        # A number is taken whole. After a '*' nothing else has a clear beginning.
        whole = r"(?<!\d)\d+(?!\d)"
        free = whole if parts[-1].endswith(star) else whole + r"|(?!\d)[^/]+?|\d[^/]*?(?!\d)"
        body = f"[^/]{{{width}}}" if width else _LABEL if field == "label" else free
        parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{body})")
        seen.add(field)
    if not seen:
        fields = "{subject}, {session}, {run} or {label}"
        raise UserError(f"dataset.pattern needs {fields}, as in 'S{{subject}}_day{{session}}'.")
    return re.compile("(?:^|/)" + "".join(parts) + r"(\.[a-z]\w*(\.gz)?)?$", re.I)


def _entities(name: str) -> dict[str, str]:
    """BIDS ends a value at a hyphen, but people write 'ses-28-01-2026'."""
    named = {key.lower(): value for key, value in entities(name).items()}
    dated = r"(?i)(?:^|[_ ])(ses|run)-([^\W_]+(?:[-.][^\W_]+[-.]|_\d+_(?=\d{4})|(?<=\d{4})_\d+_|-)\d+)"
    for key, value in re.findall(dated, name):
        named |= {key.lower(): value} if date_readings([value]) else {}
    return {field: named[key] for field, key in _FIELDS.items() if key in named}


class _Named(NamedTuple):
    """What the names say of a file, or of one subject's part of it; '' where they say nothing."""

    path: Path
    above: tuple[str, ...]  # the folders above the subject's name, and any group in the file's
    unmarked: str  # the path, with '{}' for what the pattern's fields take
    subject: str = ""
    session: str = ""
    run: str = ""
    label: str = ""
    group: str = ""
    owner: str = ""


def _named(path: Path, pattern: str | None) -> _Named:
    found: dict[str, str] = {}
    above, whole = path.parts[:-1], path.as_posix()
    for depth in range(max(0, len(path.parts) - 4), len(path.parts)):  # the nearest name wins
        own = _entities(path.parts[depth])
        above = path.parts[:depth] if "subject" in own.keys() - found else above
        found |= own
    if pattern is not None:
        search = _compile(pattern).search
        if not (match := search(whole.removesuffix(".gz").removesuffix(path.suffix)) or search(whole)):
            raise UserError(f"{path} does not fit dataset.pattern. Mend the pattern, or narrow dataset.path.")
        found |= match.groupdict()
        if "subject" in match.groupdict():
            above = path.parts[: whole.count("/", 0, match.start("subject"))]
        for start, stop in sorted(map(match.span, match.groupdict()), reverse=True):
            whole = f"{whole[:start]}{{}}{whole[stop:]}"
    above += tuple(word for word in re.findall(r"[^\W\d_]+", path.stem) if speaks_of(word, "group"))
    above = tuple(name for name in above if name not in (found.get("session"), found.get("run")))
    fields = {field: str(int(text)) if text.isdecimal() else text for field, text in found.items()}
    return _Named(path, above, whole, **fields)


def names_subjects(path: Path, pattern: str | None) -> bool:
    return bool(_named(path, pattern).subject)


def session_numbers(names: Mapping[str, set[str]]) -> dict[str, dict[str, int]]:
    """By subject, each session's number. Subjects share the numbers, unless the names are dates."""
    dates = date_readings(shared := {name for own in names.values() for name in own if name})
    dated = dates or any(re.search(r"\d{4}", name) for name in shared)

    def numbers(own: set[str]) -> dict[str, int]:
        if all(name.isdecimal() and int(name) < _DATE_LIKE for name in own):
            return {name: int(name) + ("0" in own) for name in own}
        return {name: number for number, name in enumerate(in_time_order(own, dates), 1)}

    return {subject: {"": 1} | numbers(own - {""} if dated else shared) for subject, own in names.items()}


def session_note(places: Sequence[Place]) -> list[str]:
    numbers = {place.session_name: place.session for place in places if place.session_name}
    if all(name == str(number) for name, number in numbers.items()):
        return []
    return [f"Sessions are numbered: {', '.join(f'{name} is {n}' for name, n in numbers.items())}."]


def _refuse_namesakes(files: Sequence[_Named]) -> None:
    """Groups and sites often count their people from 1, so one subject's name in two folders may be two."""
    first = {file.above: file for file in reversed(files)}
    rivals: dict[tuple[str, str, str], _Named] = {}
    pairs = [(files[0], other, True) for other in first.values()]
    pairs += [(rivals.setdefault((f.session, f.run, f.label), f), f, False) for f in files]
    for one, other, told_apart in pairs:
        folders = set(one.above) ^ set(other.above)
        harmless = (name.isdecimal() or speaks_of(name, "occasion", "class") for name in folders)
        if speaks_of("/".join(folders), "group") or not (told_apart or all(harmless)):
            raise UserError(
                f"Subject {one.subject} is in both {Path(*one.above)} and {Path(*other.above)}. If those are "
                "different people, rename them or mark that part in dataset.pattern, as in '{group}/*'. "
                "If not, mark it as {session}, {run} or {label}."
            )


def _in_recorded_order(files: Sequence[_Named], dates: list[Reading]) -> list[_Named]:
    """One session's. Files that are numbered right through, whatever their class, go by that number."""
    by_name = {file.path.name.replace(file.label, "", 1): file for file in files if file.label}
    if len(by_name) < len(files):
        root = os.path.commonpath([file.path.parent for file in files])
        by_name = {str(file.path.relative_to(root)): file for file in files}
    runs = in_time_order({file.run for file in files}, dates if files[0].run else None)
    if len(runs) < len(files):
        files = [by_name[name] for name in in_time_order(by_name)]
    return sorted(files, key=lambda file: runs.index(file.run))


def _subjects(files: Sequence[_Named], owners: Mapping[Path, Sequence[str]]) -> dict[str, list[_Named]]:
    if len({owner for own in owners.values() for owner in own}) > 1:
        parts = ((file, owner) for file in files for owner in owners.get(file.path) or [""])
        files = [file._replace(subject=owner or file.subject, owner=owner) for file, owner in parts]
    subjects: dict[str, list[_Named]] = {}
    for file in files:
        subjects.setdefault("-".join(filter(None, (file.group, file.subject))) or "1", []).append(file)
    for field, alike in [("subject", files), *(("session", own) for own in subjects.values())]:
        lacking = [file.path for file in alike if not getattr(file, field)]
        if 0 < len(lacking) < len(alike):
            raise UserError(
                f"The name of {lacking[0]} gives no {field}, while other files have one. Rename it, narrow "
                "dataset.path or set dataset.pattern."
            )
    for own in subjects.values() if files[0].subject else ():
        _refuse_namesakes(own)
    return subjects


def place_files(
    paths: Sequence[Path], pattern: str | None, owners: Mapping[Path, Sequence[str]] | None = None
) -> list[Place]:
    """Every file's place, in time order; one for each of its `owners`, the subjects that it names inside.

    Files of which nothing is said are runs of subject 1, session 1.
    """
    subjects = _subjects([_named(path, pattern) for path in paths], owners or {})
    numbered = session_numbers({subject: {file.session for file in own} for subject, own in subjects.items()})
    dates = date_readings({file.run for own in subjects.values() for file in own})
    places = []
    for subject in natural_order(subjects):
        numbers = numbered[subject]
        for name in sorted({file.session for file in subjects[subject]}, key=numbers.__getitem__):
            files = _in_recorded_order([file for file in subjects[subject] if file.session == name], dates)
            runs = list(dict.fromkeys(file.run for file in files))
            for number, file in enumerate(files, 1):
                run = runs.index(file.run) + 1 if file.label else number
                places.append(Place(file.path, subject, numbers[name], run, name, file.label, file.owner))
    return places


def refuse_unmarked_people(n_trials: Mapping[Path, int], pattern: str | None) -> None:
    """Files whose names give no subject count as one person's, unless folders or names may be people's."""
    root, people = Path(os.path.commonpath([path.parent for path in n_trials])), Counter[str]()
    all_in_folders = all(path.parent != root for path in n_trials)  # as in 'ann/' and 'bo/'
    for path, count in n_trials.items():
        *folders, name = Path(_named(path, pattern).unmarked).parts[len(root.parts) :]
        unknown = [f for f in folders if not ("{}" in f or speaks_of(f, "occasion", "class"))]
        names = [f for f in folders if PERSON.search(f) or (all_in_folders and f in unknown)]
        people["/".join(names + [own[0].rstrip(" _.-") for own in PERSON.finditer(name) if own[1]])] += count
    if 1 < len(people) < people.total() / 3:  # with fewer trials each, they only number the trials
        raise UserError(
            f"Names such as {' and '.join([name for name in people if name][:2])} may be people's, and a "
            """split would mix them. Mark that part, as in 'dataset.pattern="{subject}/*"' for a folder or """
            """'dataset.pattern="S{subject}_*"' for a file. For one person, write {session} or {run} there."""
        )
