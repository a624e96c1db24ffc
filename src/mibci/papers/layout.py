"""A filled table on the page, with a line each for measured, published and difference; and its appendices."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from mibci.papers import remarks
from mibci.papers.filling import Entry, FilledTable
from mibci.papers.outcome import Outcome
from mibci.papers.schema import COSTS
from mibci.papers.verdicts import MARGIN, NO_VERDICT, NOT_REPRODUCED, Claim, claims_of
from mibci.results.statistics import format_p
from mibci.results.table import Cell, Column, Table, to_text

_TERMINAL_WIDTH = 140
_RULES = {
    "value": (
        f"A value is not reproduced if it is over {MARGIN:g} points below the published one, and reproduced "
        f"if the 95% interval of the difference over subjects lies above -{MARGIN:g}. r is the correlation "
        "with the published subjects' scores."
    ),
    "one-sample": (
        "° The paper does not give every subject's score, so the interval is not paired. It holds the whole "
        "spread between subjects, and is seldom narrow enough for a reproduction."
    ),
    "lead": (
        "A row beats another if it is ahead and the table's paired test is significant, uncorrected. "
        "That is not reproduced if it is not ahead. A published lead is in brackets; its size is not judged."
    ),
    "order": (
        f"An order is reproduced if every pair keeps it, with no interval below -{MARGIN:g}. First place is "
        f"lost by any swap, and the whole order by one that exceeds {MARGIN:g} points or is significant."
    ),
}
_SHORT_COMMIT = 10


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
        names = (remarks.column_name(filled, slot.column).rpartition(" / ") for slot in every)
        panels = [("", every, [Column(name, group) for group, _, name in names])]
        corner = remarks.heading(filled, every[0].score)
    else:
        panels, corner = [], ""
        for group, columns in groupby(slots, lambda column: column.rpartition(" / ")[0]):
            every = [slot for column in columns for slot in slots[column]]
            labels = (remarks.column_name(filled, slot.column).rpartition(" / ")[2] for slot in every)
            panels.append(
                (group, every, [Column(_heading(filled, s), n) for s, n in zip(every, labels, strict=True)])
            )
    tables = [
        _panel(filled, remarks.title(filled) + f" - {group}" * bool(group), corner, every, columns)
        for group, every, columns in panels
    ]
    return [*tables[:-1], replace(tables[-1], notes=remarks.notes(filled))]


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
    headings = {"score": remarks.heading(filled, slot.score), "best_test_epoch": "best test epoch (!)"}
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
    marks = remarks.DEPARTS * bool(filled.outcomes[entry.row, entry.column].changes and some_depart)
    marks += remarks.INCOMPLETE * (entry.status == "incomplete")
    if entry.measured is None:
        return Cell(marks if remarks.INCOMPLETE in marks else "-")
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
    best = min(values) if entry.score in COSTS else max(values)
    return _number(filled, entry.score, best) == _number(filled, entry.score, entry.measured)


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


def appendices(filled: FilledTable, claims: Sequence[Claim]) -> list[Table]:
    """The verdicts on the table's claims, and what each row was made with."""
    return [*_verdicts(filled, claims), *filter(None, [_origins(filled)])]


def _table(title: str, columns: Sequence[Column], lines: list[list[Cell]]) -> Table:
    """Without the columns that are empty."""
    return Table(title, columns, lines).only(
        [at for at in range(len(columns)) if any(x[at].text for x in lines)]
    )


def _verdicts(filled: FilledTable, claims: Sequence[Claim]) -> list[Table]:
    """One table for each column and score."""
    barred = Counter(claim.reason for claim in claims if claim.verdict == NO_VERDICT)
    if not (judged := [claim for claim in claims if claim.verdict != NO_VERDICT]):
        lines = [[Cell(reason), Cell(str(count))] for reason, count in barred.items()]
        columns = [Column("no verdict", left=True), Column("claims")]
        return [_table("Verdicts", columns, lines)] if claims else []
    columns = [Column("claim", left=True), *map(Column, ("measured", "difference [95%]", "r", "p"))]
    columns += [Column(name, left=True) for name in ("verdict", "why")]
    tables = []
    for (column, score), own in groupby(judged, lambda claim: (claim.column, claim.score)):
        title = f"Verdicts on {remarks.heading(filled, score)}" + f" in {column}" * bool(column)
        tables.append(_table(title, columns, [_verdict_line(filled, claim) for claim in own]))
    notes = [f"No verdict on {n} claim(s): {reason}." for reason, n in barred.items()]
    return [*tables[:-1], replace(tables[-1], notes=[*notes, *_rules(judged)])]


def _rules(claims: Sequence[Claim]) -> Iterator[str]:
    kinds = {claim.kind for claim in claims}
    used = {
        "value": "value" in kinds,
        "one-sample": any(claim.paired is False for claim in claims),
        "lead": bool(kinds & {"difference", "ablation"}),
        "order": bool(kinds & {"first", "ranking"}),
    }
    return (_RULES[name] for name in used if used[name])


def _verdict_line(filled: FilledTable, claim: Claim) -> list[Cell]:
    digits, gap = filled.table.digits(claim.score), ""
    if claim.difference is not None:
        ends = (f"{end:+z.{digits}f}" for end in (claim.interval_low, claim.interval_high))
        gap = f"{claim.difference:+z.{digits}f} [{', '.join(ends)}]" + "°" * (not claim.paired)
    lead = f" ({claim.published:+.{digits}f})" if claim.kind == "difference" and claim.published else ""
    return [
        Cell(claim.claim + lead),
        Cell(f"{claim.measured:.{digits}f}" if claim.kind == "value" else ""),
        Cell(gap),
        Cell("" if claim.correlation is None else f"{claim.correlation:.2f}"),
        Cell("" if claim.p is None else format_p(claim.p)),
        Cell(claim.verdict, bold=claim.verdict == NOT_REPRODUCED),
        Cell(claim.reason),
    ]


def _origins(filled: FilledTable) -> Table | None:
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
    return _table("What each row was made with", shown, lines) if lines else None


def _origin(outcome: Outcome) -> tuple[str, ...]:
    commits = (commit[:_SHORT_COMMIT] + "-dirty" * commit.endswith("-dirty") for commit in outcome.commits)
    return (
        ", ".join(map(str, outcome.seeds)),
        "yes" if outcome.track_test else "no",
        "yes" * bool(outcome.changes),
        ", ".join(outcome.versions),
        ", ".join(commits),
    )
