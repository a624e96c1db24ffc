"""A filled table on the page: flags, a line each for measured, published and difference, and notes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from mibci.metrics import is_metric, named
from mibci.papers.filling import UNPAIRED, Entry, FilledTable
from mibci.papers.outcome import Outcome, Position
from mibci.papers.schema import PaperTable
from mibci.papers.verdicts import Claim, claims_of, verdict_tables
from mibci.results.marks import LEAKY_NOTE, OPTIMISM_NOTE, REJECTED_NOTE, REPLAY_NOTE, SIMULATED_NOTE
from mibci.results.scores import grouped
from mibci.results.statistics import TESTS, format_p
from mibci.results.table import Cell, Column, Table, to_text

_TERMINAL_WIDTH = 140
_SHORT_COMMIT = 10
_INCOMPLETE, _DEPARTS = "‡", "†"
_OUTDATED = "The settings{} are those of the version that trained them. This version would use others."
_Places = list[Position]


@dataclass(frozen=True)
class _Slot:
    """One printed column."""

    column: str
    score: str
    subject: str | None = None
    shows: str = "score"  # or 'p', or 'best_test_epoch'


def lay_out(filled: FilledTable) -> list[Table]:
    """One table, or one for each group of columns if a third line of headings would be needed."""
    slots = {column: list(_slots(filled, column)) for column in filled.selection.columns}
    if all(len(own) == 1 for own in slots.values()) and all(slots):
        every = [own[0] for own in slots.values()]
        names = (column_name(filled, slot.column).rpartition(" / ") for slot in every)
        panels = [("", every, [Column(name, group) for group, _, name in names])]
        corner = filled.table.heading(every[0].score)
    else:
        panels, corner = [], ""
        for group, columns in groupby(slots, lambda column: column.rpartition(" / ")[0]):
            every = [slot for column in columns for slot in slots[column]]
            labels = (column_name(filled, slot.column).rpartition(" / ")[2] for slot in every)
            panels.append(
                (group, every, [Column(_heading(filled, s), n) for s, n in zip(every, labels, strict=True)])
            )
    tables = [
        _panel(filled, title_of(filled) + f" - {group}" * bool(group), corner, every, columns)
        for group, every, columns in panels
    ]
    return [*tables[:-1], replace(tables[-1], notes=_notes(filled))]


def appendices(filled: FilledTable, claims: Sequence[Claim]) -> list[Table]:
    return [*_by_subject(filled), *verdict_tables(filled, claims), *_origins(filled)]


def table_text(filled: FilledTable) -> str:
    """Columns that would wrap go on below. The appendices follow."""

    def fits(table: Table) -> bool:
        return max(map(len, to_text(replace(table, title="", notes=())).splitlines())) <= _TERMINAL_WIDTH

    tables = []
    for table in lay_out(filled):
        parts = table.parts(fits)
        for part in parts:
            title, notes = table.title * (part is parts[0]), table.notes if part is parts[-1] else ()
            tables.append(replace(part, title=title, notes=notes))
    return "\n\n".join(map(to_text, [*tables, *appendices(filled, claims_of(filled))]))


def _slots(filled: FilledTable, column: str) -> Iterator[_Slot]:
    tracked = {e.score for e in filled.entries.values() if e.best_test_epoch is not None}
    for score in filled.table.scores:
        if score == "subjects":
            yield from (_Slot(column, filled.table.rates[0], subject) for subject in filled.subjects(column))
        elif score == "p":
            yield _Slot(column, filled.table.rates[0], shows="p")
        else:
            yield _Slot(column, score)
            if score in tracked:
                yield _Slot(column, score, shows="best_test_epoch")


def _heading(filled: FilledTable, slot: _Slot) -> str:
    if slot.subject is not None:
        return "S" * slot.subject.isdecimal() + slot.subject
    headings = {"score": filled.table.heading(slot.score), "best_test_epoch": "best test epoch (!)"}
    return headings.get(slot.shows, slot.shows)


def _panel(filled: FilledTable, title: str, corner: str, slots: list[_Slot], columns: list[Column]) -> Table:
    lines: list[list[Cell]] = []
    rules = []
    for row in filled.selection.rows:
        entries = [(slot, filled.entries[row, slot.column, slot.score, slot.subject]) for slot in slots]
        others = {"published": [_published(filled, *pair) for pair in entries]}
        if filled.table.why_not_run(row) is not None:
            own = {"published, not run": others.pop("published")}
        elif all(filled.outcomes[row, slot.column].not_yet_run for slot in slots):
            own = {"not yet run": [Cell()] * len(slots)}
        else:
            own = {"measured": [_measured(filled, *pair) for pair in entries]}
            others["difference"] = [_difference(filled, *pair) for pair in entries]
        own |= {kind: cells for kind, cells in others.items() if any(c.text not in ("", "-") for c in cells)}
        rules.append(len(lines))
        for at, (kind, cells) in enumerate(own.items()):
            lines.append([Cell(row * (at == 0)), Cell(kind, muted=kind.startswith("published")), *cells])
    names = [Column(corner, left=True), Column("", left=True)]
    return Table(title, [*names, *columns], lines, rules=rules[1:] if len(lines) > len(rules) else ())


def _number(filled: FilledTable, score: str, value: float, sign: str = "") -> str:
    return f"{value:{sign}z,.{filled.table.digits(score)}f}"


def _measured(filled: FilledTable, slot: _Slot, entry: Entry) -> Cell:
    if slot.shows == "p":
        return Cell(format_p(entry.p))
    if slot.shows == "best_test_epoch":
        best = entry.best_test_epoch
        return Cell("-" if best is None else _number(filled, slot.score, best), muted=True)
    some_depart = not all(outcome.changes for outcome in filled.outcomes.values())
    marks = _DEPARTS * bool(filled.outcomes[entry.row, entry.column].changes and some_depart)
    marks += _INCOMPLETE * (entry.status == "incomplete")
    if entry.measured is None:
        return Cell(marks if _INCOMPLETE in marks else "-")
    text = _number(filled, slot.score, entry.measured)
    if entry.measured_sd is not None:
        text += f" ± {_number(filled, slot.score, entry.measured_sd)}"
    return Cell(f"{marks} {text}".strip(), bold=_is_best(filled, entry), stars=entry.stars or 0)


def _is_best(filled: FilledTable, entry: Entry) -> bool:
    """Among two or more complete cells: the highest score, or the lowest cost."""
    rivals = (filled.entries[row, entry.column, entry.score, entry.subject] for row in filled.selection.rows)
    values = [e.measured for e in rivals if e.measured is not None and e.status == "complete"]
    if len(values) < 2 or entry.measured is None or entry.status != "complete":
        return False
    direction = filled.table.direction(entry.score)
    best = max(values) if direction > 0 else min(values)
    return bool(direction) and _number(filled, entry.score, best) == _number(
        filled, entry.score, entry.measured
    )


def _published(filled: FilledTable, slot: _Slot, entry: Entry) -> Cell:
    if slot.shows == "best_test_epoch":
        return Cell()
    value = filled.table.values.get(
        (entry.row, entry.column, "p" if slot.shows == "p" else slot.score, slot.subject)
    )
    return Cell(value.text.rstrip("*"), stars=len(value.stars), muted=True) if value else Cell("-")


def _difference(filled: FilledTable, slot: _Slot, entry: Entry) -> Cell:
    if entry.difference is None or entry.published is None or slot.shows == "p":
        return Cell()
    if slot.shows == "score":
        return Cell(_number(filled, slot.score, entry.difference, "+"))
    if entry.best_test_epoch is None:
        return Cell()
    return Cell(_number(filled, slot.score, entry.best_test_epoch - entry.published, "+"), muted=True)


def _by_subject(filled: FilledTable) -> list[Table]:
    """Of a replay, since online experiments are reported person by person."""
    scores, lines = filled.table.rates, []
    for (row, column), outcome in filled.outcomes.items() if filled.table.replay else ():
        for subject in outcome.subjects if outcome.units else ():
            values = ((score, filled.entries[row, column, score, subject].measured) for score in scores)
            shown = ("-" if value is None else _number(filled, score, value) for score, value in values)
            lines.append([Cell(text) for text in (row, column, subject, *shown)])
    columns = [Column(name, left=True) for name in ("row", "column", "subject")]
    columns += [Column(filled.table.heading(score)) for score in scores]
    return [Table("Each subject's replay [NOT ONLINE]", columns, lines).without_empty()] if lines else []


def _replay_notes(table: PaperTable) -> Iterator[str]:
    yield f"{REPLAY_NOTE} There is no verdict."
    if isinstance(table.replay, dict):
        rule = ", ".join(f"{name} {value:g}" for name, value in table.replay.items())
        yield f"A sliding window, as in mibci predict --step, with {rule}."
    if any(score.endswith("_inference") for score in table.scores):
        yield "Inference is timed from the cut window to its answer, on one thread of a CPU."


def _origins(filled: FilledTable) -> list[Table]:
    lines = []
    for row in filled.selection.rows:
        alike: dict[tuple[str, ...], list[str]] = {}
        for column in filled.selection.columns:
            if (outcome := filled.outcomes.get((row, column))) and outcome.units:
                alike.setdefault(_origin(outcome), []).append(column)
        for origin, columns in alike.items():
            where = "; ".join(columns) * (len(columns) < len(filled.selection.columns))
            lines.append([Cell(text) for text in (row, where, *origin)])
    headings = ("row", "only in", "seeds", "track_test", "changed", "mibci", "commit")
    shown = [Column(heading, left=True) for heading in headings]
    return [Table("What each row was made with", shown, lines).without_empty()] if lines else []


def _origin(outcome: Outcome) -> tuple[str, ...]:
    commits = (commit[:_SHORT_COMMIT] + "-dirty" * commit.endswith("-dirty") for commit in outcome.commits)
    return (
        ", ".join(map(str, outcome.seeds)),
        "yes" if outcome.track_test else "no",
        "yes" * bool(outcome.changes),
        ", ".join(outcome.versions),
        ", ".join(commits),
    )


def column_name(filled: FilledTable, column: str) -> str:
    """With what was run in place of the paper's data or protocol."""
    cells = [outcome for (_, at), outcome in filled.outcomes.items() if at == column]
    stand_ins = (f"stand-in {c.dataset}" for c in cells if c.stand_in and "dataset" not in c.replaced)
    instead = dict.fromkeys([*stand_ins, *(f"{k}={v}" for cell in cells for k, v in cell.replaced.items())])
    return f"{column} [{', '.join(instead)}]".strip() if instead else column


def title_of(filled: FilledTable) -> str:
    outcomes, reseeded = filled.outcomes.values(), _reseeded(filled)
    fewer = all(len(o.seeds) < len(filled.selection.seeds(*place)) for place, o in reseeded.items())
    raised = {
        "REPLAY, NOT ONLINE": bool(filled.table.replay),
        "SIMULATED DATA": any(outcome.marks.simulated for outcome in outcomes),
        "LEAKY SPLIT": any(outcome.marks.leaky for outcome in outcomes),
        "TEST TRIALS REJECTED": any(outcome.marks.reject_test for outcome in outcomes),
        "STAND-IN DATA": any(outcome.stand_in for outcome in outcomes),
        "NOT THE PAPER'S SETTINGS": any(outcome.changes for outcome in outcomes),
        "FEWER SEEDS" if fewer else "OTHER SEEDS": bool(reseeded),
        "ALIGNED ON TEST TRIALS": any(outcome.marks.aligned for outcome in outcomes),
        "ADAPTED ON TEST TRIALS": any(outcome.marks.adapted for outcome in outcomes),
        "INCOMPLETE": not all(outcome.complete for outcome in outcomes),
    }
    flags = "".join(f" [{flag}]" for flag, holds in raised.items() if holds)
    return f"{filled.selection.name}: {filled.table.title}{flags}"


def _reseeded(filled: FilledTable) -> dict[Position, Outcome]:
    return {place: o for place, o in filled.outcomes.items() if o.departures != o.changes}


def _notes(filled: FilledTable) -> list[str]:
    made = (note for part in (_warnings, _reading, _testing, _constant_answers) for note in part(filled))
    return list(dict.fromkeys([*made, *filled.table.notes]))


def _said(filled: FilledTable, say: Callable[[Outcome], Iterable[str]]) -> dict[str, str]:
    """Each distinct text that the cells give, and where, as ' (in ...)' or nothing if it is everywhere."""
    everywhere = list(filled.outcomes)
    said = ((text, place) for place, outcome in filled.outcomes.items() for text in say(outcome) if text)
    places = {own[0][0]: [place for _, place in own] for own in grouped(said, lambda pair: pair[0])}
    return {t: f" (in {_named(at, everywhere)})" * (len(at) != len(everywhere)) for t, at in places.items()}


def _named(places: _Places, everywhere: _Places) -> str:
    """Some cells, as whole rows or whole columns where they are such."""
    for at in (0, 1):
        names = list(dict.fromkeys(place[at] for place in places))
        if sum(place[at] in names for place in everywhere) == len(places):
            return "; ".join(names)
    whole = {row for row, _ in places} - {row for row, column in everywhere if (row, column) not in places}
    return "; ".join(dict.fromkeys(row if row in whole else f"{row}: {column}" for row, column in places))


def _warnings(filled: FilledTable) -> Iterator[str]:
    outcomes = filled.outcomes.values()
    if filled.table.replay:
        yield from _replay_notes(filled.table)
    if any(outcome.marks.simulated for outcome in outcomes):
        yield SIMULATED_NOTE
    for text, where in _said(filled, lambda outcome: [LEAKY_NOTE] * outcome.marks.leaky).items():
        yield text.replace(":", f"{where}:", 1)
    if departures := _said(filled, lambda outcome: outcome.changes):
        mark = "" if all(outcome.changes for outcome in outcomes) else f"{_DEPARTS} "
        yield f"{mark}Departs from the paper's settings: {', '.join(t + w for t, w in departures.items())}."
    if reseeded := _reseeded(filled):
        asked = sorted({len(filled.selection.seeds(*place)) for place in reseeded})
        had = _said(filled, lambda o: [f"seeds={list(o.seeds)}"] * (o.departures != o.changes))
        used = ", ".join(text.replace(" ", "") + where for text, where in had.items())
        yield f"The table asks for {' or '.join(map(str, asked))} seed(s), and was run with {used}."
    for text, where in _said(filled, lambda outcome: [_OUTDATED] * outcome.outdated).items():
        yield text.format(where)
    compared = (e for e in filled.entries.values() if e.difference is not None and e.subject is None)
    if filled.table.rates and any("dataset.subjects=" in (entry.departures or "") for entry in compared):
        yield "The published means are of the paper's subjects, so their differences compare unlike groups."
    for text, where in _said(filled, lambda outcome: [_incomparable(outcome)]).items():
        yield text.format(where)
    for text, where in _said(filled, lambda outcome: [outcome.marks.aligned]).items():
        yield f"Alignment{where} is {text}."
    for text, where in _said(filled, lambda outcome: [outcome.marks.adapted]).items():
        yield f"Adaptation{where}: {text}."
    for text, where in _said(filled, lambda outcome: [REJECTED_NOTE] * outcome.marks.reject_test).items():
        yield f"Rejection{where}: {text}"
    yield from _what_is_missing(filled)
    if about_data := list(dict.fromkeys(note for outcome in outcomes for note in outcome.data_notes)):
        more = f" ({len(about_data) - 3} more are in the CSV.)" * (len(about_data) > 3)
        yield f"Data: {' '.join(about_data[:3])}{more}"


def _what_is_missing(filled: FilledTable) -> Iterator[str]:
    outcomes, selection, table = filled.outcomes.values(), filled.selection, filled.table
    if waiting := [place for place, outcome in filled.outcomes.items() if outcome.not_yet_run]:
        yield f"Not yet run: {_named(waiting, list(filled.outcomes))}."
    absent_rows = {row for row, _ in waiting} - {r for r, c in filled.outcomes if (r, c) not in waiting}
    if any(not outcome.complete and row not in absent_rows for (row, _), outcome in filled.outcomes.items()):
        stored, planned = sum(o.units for o in outcomes), sum(o.planned for o in outcomes)
        count = f" {stored} of the cells' {planned} units are stored, and a score is of those alone."
        yield f"{_INCOMPLETE} Incomplete.{count * (stored < planned)}"
    for text, where in _said(filled, lambda outcome: outcome.problem.splitlines()[:1]).items():
        yield f"Failed{where}: {text}"
    left_out = [row for row in table.rows if row not in selection.rows]
    if left_out := left_out + [column for column in table.columns if column not in selection.columns]:
        yield (
            f"Only part of the table is here: {len(selection.rows)} of {len(table.rows)} rows, "
            f"{len(selection.columns)} of {len(table.columns)} columns. Missing: {'; '.join(left_out)}."
        )


def _incomparable(cell: Outcome) -> str:
    if cell.stand_in and not cell.replaced:
        return "A stand-in{} replaces the paper's data, so there is no difference. dataset=files uses yours."
    return "" if cell.comparable else "The data or protocol{} are not the paper's, so no difference is shown."


def _reading(filled: FilledTable) -> Iterator[str]:
    table = filled.table
    if table.values:
        source = f' in "{table.paper}"' if table.paper else ""
        yield f"Published values are the authors' own{source}. A difference is measured minus published."
    if table.rates:
        yield {
            "subjects": "± is the SD over subjects, each averaged over its folds and seeds.",
            "seeds": "± is the SD over seeds of the mean over subjects.",
            "folds": "± is the SD over folds, each scored on all its test trials together.",
        }[table.spread]
    for metric in map(named, filter(is_metric, table.rates)):
        if metric.sign < 0:
            yield f"For {metric.label}, {metric.direction}."
        if metric.pause is not None:
            yield "ITR is Wolpaw's, from balanced accuracy. Selections last from cue to window's end."
    for text, where in _said(filled, lambda outcome: outcome.cost_notes).items():
        yield text + where
    if any(entry.best_test_epoch is not None for entry in filled.entries.values()):
        yield OPTIMISM_NOTE
    for rows in grouped(filter(table.why_not_run, filled.selection.rows), table.why_not_run):
        yield f"Not run, as {table.why_not_run(rows[0])}: {', '.join(rows)}."


def _testing(filled: FilledTable) -> Iterator[str]:
    table, tests = filled.table, filled.tests.values()
    yield from (note for test in tests for note in test.notes if note == UNPAIRED)
    if not table.stars and "p" not in table.scores:
        return
    if table.reference not in filled.selection.rows:
        yield f"Nothing was tested, as the reference row, {table.reference}, was not chosen."
    elif not any(o.units for (row, _), o in filled.outcomes.items() if row == table.reference):
        yield f"Nothing was tested, as the reference row, {table.reference}, has no scores yet."
    legend = "".join(f" {'*' * n} p < {threshold:g}." for n, threshold in enumerate(table.stars, 1))
    yield (
        f"Two-sided {TESTS[table.test]} test against {table.reference}, paired by subject and uncorrected; "
        f"the CSV has Holm's p.{legend}"
    )
    yield from (note for test in tests if test.p is None for note in test.notes)
    for threshold in table.stars:
        if count := sum(test.least_p >= threshold for test in tests):
            yield f"In {count} of {len(tests)} tests, too few subjects differ to reach p < {threshold:g}."


def _constant_answers(filled: FilledTable) -> Iterator[str]:
    """Said where unequal classes make a decoder that ignores its input look good."""
    for column in filled.selection.columns:
        fullest = max((o for (_, at), o in filled.outcomes.items() if at == column), key=lambda o: o.units)
        if found := [
            f"{score.constant_answer:.2f} ({filled.table.heading(name)})"
            for name, score in fullest.scores.items()
            if score.constant_answer is not None
        ]:
            where = f" in {column}" * bool(column)
            yield f"Always answering the commonest training class{where} scores {' and '.join(found)}."
