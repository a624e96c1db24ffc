"""What a table must say on its face: flags in its title, and the notes below it."""

from collections.abc import Callable, Iterable, Iterator

from mibci.papers.filling import UNPAIRED, FilledTable
from mibci.papers.outcome import Outcome, Position
from mibci.results.marks import LEAKY_NOTE, OPTIMISM_NOTE, SIMULATED_NOTE
from mibci.results.scores import grouped
from mibci.results.statistics import TESTS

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
_OUTDATED = "The settings{} are those of the version that trained them. This version would use others."
_Places = list[Position]


def heading(filled: FilledTable, score: str) -> str:
    return HEADINGS[score] + " %" * (filled.table.scale(score) == 100)


def column_name(filled: FilledTable, column: str) -> str:
    """With what was run in place of the paper's data or protocol."""
    cells = [outcome for (_, at), outcome in filled.outcomes.items() if at == column]
    stand_ins = (f"stand-in {c.dataset}" for c in cells if c.stand_in and "dataset" not in c.replaced)
    instead = dict.fromkeys([*stand_ins, *(f"{k}={v}" for cell in cells for k, v in cell.replaced.items())])
    return f"{column} [{', '.join(instead)}]".strip() if instead else column


def title(filled: FilledTable) -> str:
    outcomes, reseeded = filled.outcomes.values(), _reseeded(filled)
    fewer = all(len(o.seeds) < len(filled.selection.seeds(*place)) for place, o in reseeded.items())
    raised = {
        "SIMULATED DATA": any(outcome.marks.simulated for outcome in outcomes),
        "LEAKY SPLIT": any(outcome.marks.leaky for outcome in outcomes),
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


def notes(filled: FilledTable) -> list[str]:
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
    if any(outcome.marks.simulated for outcome in outcomes):
        yield SIMULATED_NOTE
    for text, where in _said(filled, lambda outcome: [LEAKY_NOTE] * outcome.marks.leaky).items():
        yield text.replace(":", f"{where}:", 1)
    if departures := _said(filled, lambda outcome: outcome.changes):
        mark = "" if all(outcome.changes for outcome in outcomes) else f"{DEPARTS} "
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
        yield f"{INCOMPLETE} Incomplete.{count * (stored < planned)}"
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
            f"{score.constant_answer:.2f} ({heading(filled, name)})"
            for name, score in fullest.scores.items()
            if score.constant_answer is not None
        ]:
            where = f" in {column}" * bool(column)
            yield f"Always answering the commonest training class{where} scores {' and '.join(found)}."
