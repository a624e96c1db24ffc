"""A table's CSV back into its cells, also after a spreadsheet has saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from statistics import fmean

from mibci.data.own.read.text import (
    column_key,
    decimal_mark,
    decode,
    find_separator,
    is_missing,
    parse_number,
)
from mibci.data.trials import natural_order
from mibci.errors import UserError
from mibci.metrics import named
from mibci.papers.filling import COLUMNS, NOTE_BREAK
from mibci.papers.outcome import Outcome, Position, Score
from mibci.papers.schema import COSTS, is_percentage, is_rate
from mibci.results.marks import ADAPTATIONS, Marks

MAX_BYTES = 50_000_000
TOLERANCE = 1e-5  # in a table's unit. A spreadsheet keeps about ten digits
_PLACE = ("table", "row", "column", "score", "subject")
_NOT_IN_OLD_FILES = ("adaptation", "sd_over_seeds", "replay", "reject_test")
_NEEDED = (
    *_PLACE,
    *("measured", "measured_sd", "sd_over", "best_test_epoch", "status", "units", "planned_units", "model"),
    *("dataset", "protocol", "simulated", "stand_in", "alignment", "departures"),
    *(name for name in COLUMNS[COLUMNS.index("proportion") :] if name not in _NOT_IN_OLD_FILES),
)
_OF_THE_SCORE = ("measured", "proportion")
_ALWAYS_DEFINED = ("accuracy", "window_accuracy", "balanced_accuracy", "f1")
_KEY = re.compile(r"k[0-9a-f]{20}")
_NEXT_OVERRIDE = re.compile(r" (?=[+~]*[\w.]+=)")
_TRUTH = dict.fromkeys(("true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), True)
_TRUTH |= dict.fromkeys(("false", "0", "no", "falsch", "faux", "falso", "onwaar"), False)
_RESTORE = "Use the file as mibci wrote it."


@dataclass(frozen=True)
class SavedCell:
    table: str
    position: Position  # as `plain_label` gives them
    outcome: Outcome
    spread: str


def plain_label(text: str) -> str:
    """What is left of a label whichever way it was saved."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).lstrip("'")


@dataclass(frozen=True)
class _Line:
    where: str
    cells: dict[str, str]
    decimal: str

    def __getitem__(self, name: str) -> str:
        return self.cells.get(name, "")

    def error(self, name: str, wanted: str) -> UserError:
        return UserError(f"{self.where}: {name} is '{self[name][:60]}', not {wanted}. {_RESTORE}")

    def number(self, name: str) -> float | None:
        if is_missing(self[name]):
            return None
        value = parse_number(self[name], self.decimal)
        signed = name in _OF_THE_SCORE and (self["score"] == "kappa" or named(self["score"]).is_users)
        if value is None or not isfinite(value) or (value < 0 and not signed):
            raise self.error(name, "a number" + " of 0 or more" * (not signed))
        return value

    def count(self, name: str) -> int:
        if (value := self.number(name)) is None or not value.is_integer():
            raise self.error(name, "a whole number")
        return int(value)

    def truth(self, name: str) -> bool:
        if self[name].casefold() not in _TRUTH:
            raise self.error(name, "True or False")
        return _TRUTH[self[name].casefold()]

    def key(self, name: str) -> str:
        if not _KEY.fullmatch(self[name].lower()):
            raise self.error(name, "a key of k and 20 hexadecimal digits")
        return self[name].lower()

    @property
    def subject(self) -> str:
        return re.sub(r"^(\d+)[.,]0+$", r"\1", self["subject"])  # as pandas writes a column with gaps


def read_cells(path: Path) -> list[SavedCell]:
    """Those with a result or a failure. Published values and tests are not read: they are made afresh."""
    groups: dict[tuple[str, ...], dict[tuple[str, str], _Line]] = {}
    for line in _lines(path):
        if line["status"].casefold() == "published, not run":
            continue
        if not (is_rate(line["score"]) or line["score"] in COSTS):
            raise line.error("score", "one of a table's scores")
        own = groups.setdefault(tuple(plain_label(line[name]) for name in _PLACE[:3]), {})
        if own.setdefault((line["score"], line.subject), line).cells != line.cells:
            raise UserError(
                f"{line.where} has the row, column, score and subject of an earlier line, with other "
                "content. Keep the two results in two files."
            )
    cells = [_cell(table, (row, column), lines) for (table, row, column), lines in groups.items()]
    return [cell for cell in cells if not cell.outcome.not_yet_run]


def _lines(path: Path) -> Iterator[_Line]:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise UserError(f"{path} is over {MAX_BYTES / 1e6:.0f} MB, the limit for a table's CSV.")
    physical = io.StringIO(decode(data, str(path))[0], newline=None).readlines()
    start, separator, names = _heading(path, physical)
    reader = csv.reader(physical[start:], delimiter=separator, skipinitialspace=True)
    try:
        records = [(start + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise UserError(f"{path}, line {start + reader.line_num}: {error}. {_RESTORE}") from None
    found = {}
    for number, cells in records:
        by_name = {n: re.sub(r"^'(?=[-=+@])", "", cell) for n, cell in zip(names, cells, strict=False)}
        if any(cells[len(names) :]):
            raise UserError(f"{path}, line {number} has more cells than there are headings. {_RESTORE}")
        remark = sum(bool(cell.strip("-=_*")) for cell in cells) <= 1  # or an empty line, or a rule
        if not remark and column_key(by_name.get("score", "")) != "score":  # joined files repeat the headings
            found[number] = by_name
    if not found:
        raise UserError(f"{path} has headings and nothing else. {_RESTORE}")
    decimal = decimal_mark([cells.get(n, "") for cells in found.values()] for n in ("measured", "proportion"))
    return (_Line(f"{path}, line {number}", cells, decimal) for number, cells in found.items())


def _heading(path: Path, physical: list[str]) -> tuple[int, str, list[str]]:
    """The number of its line, the separator and the names. A title may stand above it."""
    separator = (
        find_separator([line for line in physical[:20] if "measured" in line.lower()][-1:], "\t;|,") or ","
    )
    for number, text in enumerate(physical[:20], 1):
        names = [column_key(name).replace(" ", "_") for name in text[:10_000].split(separator)]
        if not set(_PLACE) <= set(names):
            continue
        if twice := [name for name in _NEEDED if names.count(name) > 1]:
            raise UserError(f"{path} has two columns called {twice[0]}. {_RESTORE}")
        if absent := [name for name in _NEEDED if name not in names]:
            raise UserError(
                f"{path} lacks the column(s) {', '.join(absent)}. If an earlier release wrote it, merge "
                "its store instead, or write it again with --stored."
            )
        return number, separator, names
    raise UserError(
        f"{path} is not a table's CSV: it has no line of headings with {', '.join(_PLACE)}. "
        "Give the file tables/PAPER/TABLE.csv that `mibci reproduce` wrote, saved as CSV."
    )


def _cell(table: str, position: Position, lines: dict[tuple[str, str], _Line]) -> SavedCell:
    wholes = {score: line for (score, subject), line in lines.items() if not subject}
    if stray := [line for (score, _), line in lines.items() if score not in wholes]:
        raise UserError(f"{stray[-1].where}: the line for this subject's whole cell is missing. {_RESTORE}")
    first = next(iter(wholes.values()))
    for line in wholes.values():
        for name in ("settings_key", "seeds", "units", "departures", "simulated"):
            if line[name] != first[name]:
                raise line.error(name, f"'{first[name]}' as for the cell's {first['score']}")
    units = first.count("units")
    if not re.fullmatch(r"\d+( \d+)*|\d+[.,]0+", first["seeds"]):
        raise first.error("seeds", "whole numbers with spaces between them")
    if (adaptation := first["adaptation"].lower() or "none") not in ("none", *ADAPTATIONS):
        raise first.error("adaptation", f"none, {' or '.join(ADAPTATIONS)}")
    # Old files lack these.
    leaky, thinned = (bool(first[name]) and first.truth(name) for name in ("leaky", "reject_test"))
    costs = {score: line.number("measured") for score, line in wholes.items() if score in COSTS}
    rates = {score: line for score, line in wholes.items() if is_rate(score)}
    outcome = Outcome(
        model=first["model"],
        dataset=first["dataset"],
        protocol=first["protocol"],
        marks=Marks(first.truth("simulated"), leaky, first["alignment"].lower(), adaptation, thinned),
        stand_in=first.truth("stand_in"),
        departures=tuple(filter(None, _NEXT_OVERRIDE.split(first["departures"]))),
        seeds=tuple(int(seed) for seed in re.split("[.,]", first["seeds"])[0].split()),
        track_test=first.truth("track_test"),
        settings_key=first["settings_key"] if first["failure"] and not units else first.key("settings_key"),
        subjects=natural_order({subject for _, subject in lines if subject}),
        units=units,
        planned=first.count("planned_units"),
        scores={score: _score(line, lines) for score, line in rates.items() if units},
        trials={s: line.key("trials") for (_, s), line in lines.items() if s and _was_tested(line)},
        versions=tuple(first["version"].split()),
        commits=tuple(first["commit"].split()),
        data_notes=tuple(filter(None, first["data_notes"].split(NOTE_BREAK))),
        costs={score: value for score, value in costs.items() if value is not None},
        cost_notes=tuple(filter(None, first["cost_notes"].split(NOTE_BREAK))),
        problem=first["failure"],
    )
    return SavedCell(table, position, outcome, next((line["sd_over"] for line in rates.values()), ""))


def _was_tested(line: _Line) -> bool:
    return not is_missing(line["trials"]) or line.number("proportion") is not None


def _score(whole: _Line, lines: dict[tuple[str, str], _Line]) -> Score:
    """The subjects' lines and the whole cell's must bear each other out."""
    tested = {
        s: line for (score, s), line in lines.items() if s and score == whole["score"] and _was_tested(line)
    }
    if len(tested) != whole.count("subjects"):
        raise UserError(
            f"{whole.where}: the cell has {whole['subjects']} subjects, but the file has lines for "
            f"{len(tested)}. {_RESTORE}"
        )
    proportions, shown, best = {}, [], {}
    for subject in natural_order(tested):
        line = tested[subject]
        proportion, measured = line.number("proportion"), line.number("measured")
        if proportion is None and measured is None:
            continue
        if proportion is None or (proportion > 1 and is_percentage(whole["score"])):
            raise line.error("proportion", "from 0 to 1")
        if measured is None or all(abs(measured - scale * proportion) > TOLERANCE for scale in (1, 100)):
            raise line.error("measured", f"its proportion, {line['proportion']}: one was rounded or edited")
        proportions[subject] = proportion
        shown.append(measured)
        if (value := line.number("best_test_epoch")) is not None:
            best[subject] = value
    mean = whole.number("measured")
    balanced = whole["sd_over"] == "seeds" and whole.count("units") == whole.count("planned_units")
    is_their_mean = whole["sd_over"] == "subjects" or (balanced and whole["score"] in _ALWAYS_DEFINED)
    if shown and (mean is None or (is_their_mean and abs(mean - fmean(shown)) > TOLERANCE)):
        raise whole.error(
            "measured", f"its subjects' mean, {fmean(shown):.6f}: values were rounded or edited"
        )
    others = (whole.number(name) for name in ("measured_sd", "best_test_epoch", "constant_answer"))
    sd, best_mean, constant = others
    over_seeds = sd if whole["sd_over"] == "seeds" else whole.number("sd_over_seeds")
    return Score(mean, sd, best_mean, constant, proportions, best, over_seeds)
