"""What a table must say on its face: flags in its title, and the notes below it."""

from collections.abc import Callable, Iterable, Iterator
from statistics import fmean

from mibci.analysis.description import ALIGNMENTS
from mibci.analysis.statistics import TESTS
from mibci.analysis.summary import OPTIMISM_NOTE, SIMULATED_NOTE
from mibci.analysis.tables.cells import Cell
from mibci.analysis.tables.filling import FilledTable, Outcome
from mibci.analysis.tables.scoring import constant_scorer, spread_values

INCOMPLETE, DEPARTS = "‡", "†"
HEADINGS = {
    "accuracy": "accuracy",
    "window_accuracy": "window accuracy",
    "f1": "macro F1",
    "positive_f1": "positive-class F1",
    "parameters": "parameters",
    "mflops": "multiply-adds (M)",
    "weights_kb": "weights (KB)",
    "epoch_seconds": "epoch (s)",
}
_Places = list[tuple[str, str]]


def heading(filled: FilledTable, score: str) -> str:
    return HEADINGS[score] + " %" * (filled.scale(score) == 100)


def column_name(filled: FilledTable, column: str) -> str:
    """With what was run in place of the paper's data or protocol."""
    cells = [cell for (_, at), cell in filled.selection.cells.items() if at == column]
    stand_ins = (
        f"stand-in {c.settings.dataset['name']}" for c in cells if c.stand_in and "dataset" not in c.replaced
    )
    instead = dict.fromkeys([*stand_ins, *(f"{k}={v}" for cell in cells for k, v in cell.replaced.items())])
    return f"{column} [{', '.join(instead)}]".strip() if instead else column


def flags(filled: FilledTable) -> list[str]:
    cells, outcomes = filled.selection.cells.values(), filled.outcomes.values()
    raised = {
        "SIMULATED DATA": any(outcome.simulated for outcome in outcomes),
        "STAND-IN DATA": any(cell.stand_in for cell in cells),
        "NOT THE PAPER'S SETTINGS": any(cell.departures for cell in cells),
        "ALIGNED ON TEST TRIALS": any(_alignment(cell) for cell in cells),
        "INCOMPLETE": not all(outcome.complete for outcome in outcomes),
    }
    return [flag for flag, holds in raised.items() if holds]


def notes(filled: FilledTable) -> list[str]:
    parts = (
        _warnings(filled),
        _reading(filled),
        _testing(filled),
        _constant_answers(filled),
        filled.table.notes,
    )
    return list(dict.fromkeys(note for part in parts for note in part))


def _alignment(cell: Cell) -> str:
    mode = cell.settings.preprocess.alignment
    return ALIGNMENTS[mode] if mode in ("past", "all") else ""


def _grouped(filled: FilledTable, say: Callable[[Cell, Outcome], Iterable[str]]) -> dict[str, str]:
    """Each distinct text that the cells give, and where, as ' (in ...)' or nothing if it is everywhere."""
    groups: dict[str, _Places] = {}
    for place, outcome in filled.outcomes.items():
        for text in filter(None, say(filled.selection.cells[place], outcome)):
            groups.setdefault(text, []).append(place)
    return {text: _where(places, list(filled.outcomes)) for text, places in groups.items()}


def _where(places: _Places, everywhere: _Places) -> str:
    if len(places) == len(everywhere):
        return ""
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*places, strict=True))
    for at, names in enumerate((rows, columns)):
        if sum(place[at] in names for place in everywhere) == len(places):
            return f" (in {'; '.join(names)})"
    return f" (in {'; '.join(f'{row}: {column}' for row, column in places)})"


def _warnings(filled: FilledTable) -> Iterator[str]:
    outcomes, selection = filled.outcomes.values(), filled.selection
    if "SIMULATED DATA" in flags(filled):
        yield SIMULATED_NOTE
    if departures := _grouped(filled, lambda cell, _: cell.departures):
        mark = "" if all(cell.departures for cell in selection.cells.values()) else f"{DEPARTS} "
        yield f"{mark}Departs from the paper's settings: {', '.join(t + w for t, w in departures.items())}."
    compared = (e for e in filled.entries.values() if e.difference is not None and e.subject is None)
    if filled.table.rates and any("dataset.subjects=" in (entry.departures or "") for entry in compared):
        yield "The published means are of the paper's subjects, so their differences compare unlike groups."
    for text, where in _grouped(filled, lambda cell, _: [_incomparable(cell)]).items():
        yield text.format(where)
    for text, where in _grouped(filled, lambda cell, _: [_alignment(cell)]).items():
        yield f"Alignment{where} is {text}."
    if not all(outcome.complete for outcome in outcomes):
        stored, planned = sum(len(o.units) for o in outcomes), sum(o.planned for o in outcomes)
        count = f" {stored} of the cells' {planned} units are stored, and a score is of those alone."
        yield f"{INCOMPLETE} Incomplete.{count * (stored < planned)}"
    for text, where in _grouped(filled, lambda _, outcome: outcome.problem.splitlines()[:1]).items():
        yield f"Failed{where}: {text}"
    if len(selection.rows) < len(filled.table.rows) or len(selection.columns) < len(filled.table.columns):
        yield (
            f"Only part of the table was chosen: {len(selection.rows)} of {len(filled.table.rows)} rows, "
            f"{len(selection.columns)} of {len(filled.table.columns)} columns."
        )
    about_data = list(dict.fromkeys(n for o in outcomes for u in o.units for n in u.record["data"]["notes"]))
    if about_data:
        more = f" ({len(about_data) - 3} more are in the units' records.)" * (len(about_data) > 3)
        yield f"Data: {' '.join(about_data[:3])}{more}"


def _incomparable(cell: Cell) -> str:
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
    for text, where in _grouped(filled, lambda _, outcome: outcome.cost_notes).items():
        yield text + where
    if any(entry.best_test_epoch is not None for entry in filled.entries.values()):
        yield OPTIMISM_NOTE
    reasons: dict[str, list[str]] = {}
    for row in filled.selection.rows:
        if reason := table.why_not_run(row):
            reasons.setdefault(reason, []).append(row)
    for reason, rows in reasons.items():
        yield f"Not run, as {reason}: {', '.join(rows)}."


def _testing(filled: FilledTable) -> Iterator[str]:
    table, tests = filled.table, filled.tests.values()
    if not table.stars and "p" not in table.scores:
        return
    if table.reference not in filled.selection.rows:
        yield f"Nothing was tested, as the reference row, {table.reference}, was not chosen."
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
        units = max((o.units for (_, at), o in filled.outcomes.items() if at == column), key=len)
        scores = {
            score: fmean(values)
            for score in ("accuracy", *filled.table.rates)
            if (values := spread_values(units, constant_scorer(score), filled.table.spread))
        }
        if scores and ("positive_f1" in scores or scores["accuracy"] > 1 / len(units[0].classes) + 0.02):
            found = (
                f"{filled.scale(s) * scores[s]:.2f} ({heading(filled, s)})"
                for s in filled.table.rates
                if s in scores
            )
            where = f" in {column}" * bool(column)
            yield f"Always answering the commonest training class{where} scores {' and '.join(found)}."
