"""A filled table on the page: each row takes a line each for measured, published and difference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from mibci.papers import remarks
from mibci.papers.filling import Entry, FilledTable
from mibci.papers.schema import COSTS
from mibci.results import rendering
from mibci.results.rendering import Cell, Column
from mibci.results.statistics import format_p

_DIGITS = {"parameters": 0, "weights_kb": 0}
_TERMINAL_WIDTH = 140


@dataclass(frozen=True)
class _Slot:
    """One printed column."""

    column: str
    score: str
    subject: str | None = None
    shows: str = "score"  # or 'p', or 'best_test_epoch'


def title_of(filled: FilledTable) -> str:
    return f"{filled.selection.name}: {filled.table.title}" + "".join(
        f" [{f}]" for f in remarks.flags(filled)
    )


def lay_out(filled: FilledTable) -> list[rendering.Table]:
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
        _panel(filled, title_of(filled) + f" - {group}" * bool(group), corner, every, columns)
        for group, every, columns in panels
    ]
    return [*tables[:-1], replace(tables[-1], notes=remarks.notes(filled))]


def terminal_text(tables: Sequence[rendering.Table]) -> str:
    return "\n\n".join(rendering.to_text(part) for table in tables for part in _narrow_parts(table))


def _narrow_parts(table: rendering.Table) -> list[rendering.Table]:
    """Columns that would wrap go on below, by whole groups where those fit."""

    def part(chosen: list[int]) -> rendering.Table:
        rows = [[row[at] for at in (0, 1, *chosen)] for row in table.rows]
        return rendering.Table("", [table.columns[at] for at in (0, 1, *chosen)], rows, rules=table.rules)

    def fits(chosen: list[int]) -> bool:
        return max(map(len, rendering.to_text(part(chosen)).splitlines())) <= _TERMINAL_WIDTH

    sets: list[list[int]] = [[]]
    for _, run in groupby(range(2, len(table.columns)), lambda at: table.columns[at].group):
        group = list(run)
        for block in [group] if fits(group) else [[at] for at in group]:
            if sets[-1] and not fits(sets[-1] + block):
                sets.append([])
            sets[-1] += block
    parts = [part(chosen) for chosen in sets]
    parts[0] = replace(parts[0], title=table.title)
    parts[-1] = replace(parts[-1], notes=table.notes)
    return parts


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
    return {"p": "p", "best_test_epoch": "best test epoch (!)"}.get(slot.shows) or remarks.heading(
        filled, slot.score
    )


def _panel(
    filled: FilledTable, title: str, corner: str, slots: list[_Slot], columns: list[Column]
) -> rendering.Table:
    lines: list[list[Cell]] = []
    rules = []
    for row in filled.selection.rows:
        entries = [(slot, filled.entries[row, slot.column, slot.score, slot.subject]) for slot in slots]
        published = [_published(filled, *pair) for pair in entries]
        if filled.table.why_not_run(row) is not None:
            own = {"published, not run": published}
        elif all(filled.outcomes[row, slot.column].not_yet_run for slot in slots):
            own = {"not yet run": [Cell()] * len(slots)}
            own |= {"published": published} if any(c.text not in ("", "-") for c in published) else {}
        else:
            others = {"published": published, "difference": [_difference(filled, *pair) for pair in entries]}
            own = {"measured": [_measured(filled, *pair) for pair in entries]}
            own |= {
                kind: cells for kind, cells in others.items() if any(c.text not in ("", "-") for c in cells)
            }
        rules.append(len(lines))
        for at, (kind, cells) in enumerate(own.items()):
            lines.append([Cell(row * (at == 0)), Cell(kind, muted=kind.startswith("published")), *cells])
    names = [Column(corner, left=True), Column("", left=True)]
    return rendering.Table(
        title, [*names, *columns], lines, rules=rules[1:] if len(lines) > len(rules) else ()
    )


def _number(filled: FilledTable, score: str, value: float, sign: str = "") -> str:
    digits = 4 if score in filled.table.fractions else _DIGITS.get(score, 2)
    return f"{value:{sign}z,.{digits}f}"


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
