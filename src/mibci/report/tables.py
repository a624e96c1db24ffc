"""The report's tables. Each carries its own marks and notes, so that it stays true when copied alone."""

from collections.abc import Sequence

from mibci.plain_text import Row
from mibci.report.comparisons import Comparison
from mibci.report.marks import joint_mark_notes, mark_notes, marked
from mibci.report.rows import summary_row
from mibci.results.grouping import Condition
from mibci.results.naming import subject_list
from mibci.results.rendering import Cell, Column, Table
from mibci.results.scores import mean_and_sd
from mibci.results.statistics import CONFIDENCE, STARS, PairedTest, TestName, format_p, stars
from mibci.results.summary import HEADINGS, OPTIMISM_NOTE, number

_MOST_SUBJECTS_ACROSS = 15
_TEST_NAMES: dict[TestName, str] = {"wilcoxon": "Wilcoxon", "paired_t": "paired t"}
_RANKED = ("accuracy", "f1", "kappa", "window_accuracy")
_GAP_COLUMNS = {
    "accuracy": Column("honest", "accuracy %"),
    "best_test_epoch_accuracy": Column("best test epoch (!)", "accuracy %"),
    "optimism_gap": Column("gap", "accuracy %"),
    "window_accuracy": Column("honest", "per window %"),
    "best_test_epoch_window_accuracy": Column("best test epoch (!)", "per window %"),
    "window_optimism_gap": Column("gap", "per window %"),
}
_EXTRAS = {"accuracy_sd_over_seeds": "SD over seeds", "validation_accuracy": "validation %"}
_SPREAD_NOTE = "Each subject is averaged over its folds and seeds; ± is the SD over subjects."
_COLUMN_NOTES = {
    "majority": "Majority is the accuracy of always answering the commonest training class.",
    "window_accuracy": "Accuracy is per trial, from the mean of its windows' probabilities; per window "
    "scores each window alone.",
    "accuracy_sd_over_seeds": "SD over seeds is that of the mean accuracy, in points.",
    "validation_accuracy": "Validation is on held-out training data, and also chose a network's epoch.",
}


def summary_table(condition: Condition) -> Table:
    entries = condition.entries
    rows = [summary_row(condition, entry) for entry in entries]
    offered = (*_RANKED, "majority", *_EXTRAS)
    scores = [score for score in offered if any(row[score] is not None for row in rows)]
    columns = [Column("model", left=True), Column("subjects"), Column("seeds")]
    columns += [Column((HEADINGS | _EXTRAS)[score]) for score in scores]
    comparable = _comparable(condition)
    best = {s: _best([row[s] for row in rows]) if comparable and s in _RANKED else None for s in scores}
    cells: list[list[Cell | str]] = [
        [marked(entry), str(row["subjects"] or "-"), str(row["seeds"])]
        + [Cell(_spread(row, s), _reaches(row[s], best[s])) for s in scores]
        for entry, row in zip(entries, rows, strict=True)
    ]
    notes = [_SPREAD_NOTE] * bool(condition.scored) + [_COLUMN_NOTES[s] for s in scores if s in _COLUMN_NOTES]
    notes += _unequal_notes(condition)
    if unscored := [entry.label for entry in entries if entry.units and not entry.subjects]:
        notes.append(f"Trained on all trials, so there is no test score: {'; '.join(unscored)}.")
    return Table(
        f"Scores: {condition.title}", columns, cells, notes + mark_notes(entries, condition.simulated)
    )


def optimism_table(condition: Condition) -> Table | None:
    """For the rows that ran with train.track_test."""
    entries = [entry for entry in condition.entries if entry.scores("best_test_epoch_accuracy")]
    if not entries:
        return None
    rows = [summary_row(condition, entry) for entry in entries]
    scores = [score for score in _GAP_COLUMNS if any(row[score] is not None for row in rows)]
    cells: list[list[Cell | str]] = [
        [marked(entry), *(Cell(_spread(row, score), muted=score not in _RANKED) for score in scores)]
        for entry, row in zip(entries, rows, strict=True)
    ]
    columns = [Column("model", left=True), *(_GAP_COLUMNS[score] for score in scores)]
    notes = [OPTIMISM_NOTE, "The gap is that score minus the honest one.", _SPREAD_NOTE]
    notes += mark_notes(entries, condition.simulated)
    return Table(f"Optimism gap: {condition.title}", columns, cells, notes)


def subject_table(condition: Condition) -> Table:
    """Subjects go across, as in the papers, unless they are too many."""
    entries, subjects = condition.scored, condition.subjects
    scores = [entry.scores() for entry in entries]
    best = {subject: _best([one.get(subject) for one in scores]) for subject in subjects}
    means = [mean_and_sd(list(one.values())) for one in scores]
    best_mean = _best([mean for mean, _ in means]) if _comparable(condition) else None
    lines: list[list[Cell | str]] = [
        [Cell(number("accuracy", one.get(s)), _reaches(one.get(s), best[s])) for s in subjects]
        for one in scores
    ]
    for line, (mean, sd) in zip(lines, means, strict=True):
        line.append(
            Cell(_spread({"accuracy": mean, "accuracy_sd": sd}, "accuracy"), _reaches(mean, best_mean))
        )
    title = f"Accuracy per subject, %: {condition.title}"
    notes = [_SPREAD_NOTE, *_unequal_notes(condition), *mark_notes(entries, condition.simulated)]
    if len(subjects) <= _MOST_SUBJECTS_ACROSS:
        columns = [Column("model", left=True), *(Column(s, "subject") for s in subjects), Column("mean ± SD")]
        return Table(
            title, columns, [[marked(e), *line] for e, line in zip(entries, lines, strict=True)], notes
        )
    columns = [Column("subject", left=True), *(Column(marked(entry)) for entry in entries)]
    rows = [[name, *(line[at] for line in lines)] for at, name in enumerate([*subjects, "mean ± SD"])]
    return Table(title, columns, rows, notes, rules=[len(subjects)])


def comparison_table(condition: Condition, comparisons: Sequence[Comparison]) -> Table:
    references = list(dict.fromkeys(comparison.reference for comparison in comparisons))
    several = len(references) > 1
    columns = [Column(name, left=True) for name in ("test", "model", *["reference"] * several)]
    columns += map(Column, ("n", "difference", f"{CONFIDENCE:.0%} CI", "effect", "statistic", "p", "Holm p"))
    rows: list[list[Cell | str]] = [
        [name, marked(c.entry), *[marked(c.reference)] * several, *_test_cells(c.tests[test])]
        for test, name in _TEST_NAMES.items()
        for c in comparisons
    ]
    own_notes, cited = _test_notes(comparisons)
    if any(cited):
        columns.append(Column("notes"))
        rows = [[*row, numbers] for row, numbers in zip(rows, cited, strict=True)]
    levels = ", ".join(f"{'*' * count} below {level:g}" for count, level in enumerate(STARS, 1))
    notes = [
        f"Two-sided, paired by subject. Holm's correction is over each test's rows. Holm p: {levels}.",
        "Differences are model minus reference, in points of accuracy; intervals are uncorrected. "
        "Wilcoxon: Hodges-Lehmann difference, rank-biserial r. Paired t: mean difference, Cohen's dz.",
        *own_notes,
        *mark_notes([*dict.fromkeys([*references, *(c.entry for c in comparisons)])], condition.simulated),
    ]
    against = "" if several else f" against {marked(references[0])}"
    return Table(f"Paired tests{against}: {condition.title}", columns, rows, notes, rules=[len(comparisons)])


def overview_table(conditions: Sequence[Condition]) -> Table:
    rows, rules = list[list[str]](), list[int]()
    for condition in conditions:
        rules += [len(rows)] * bool(rows)
        for entry in condition.entries:
            row = summary_row(condition, entry)
            scores = [_spread(row, score) for score in ("accuracy", "majority")]
            rows.append([condition.title, marked(entry), str(row["subjects"] or "-"), *scores])
    columns = [Column("data and split", left=True), Column("model", left=True), Column("subjects")]
    notes = [
        _SPREAD_NOTE,
        "Rows on different data or splits are neither pooled nor tested against each other.",
    ]
    if any("data version" in condition.label for condition in conditions):
        notes.append("Data versions have equal settings but different recordings. The oldest is 1.")
    notes += joint_mark_notes(conditions, any(c.simulated for c in conditions))
    return Table(
        "All runs", [*columns, Column(HEADINGS["accuracy"]), Column(HEADINGS["majority"])], rows, notes, rules
    )


def _test_cells(test: PairedTest) -> list[Cell | str]:
    def signed(value: float | None, scale: int = 100) -> str:
        return "-" if value is None else f"{scale * value:+z.2f}"

    interval = "-" if test.interval is None else "[{}, {}]".format(*map(signed, test.interval))
    statistic = (
        "-" if test.statistic is None else format(test.statistic, "g" if test.test == "wilcoxon" else "z.2f")
    )
    holm = Cell(format_p(test.p_holm), stars=stars(test.p_holm))
    return [
        str(test.n),
        signed(test.difference),
        interval,
        signed(test.effect_size, 1),
        statistic,
        format_p(test.p),
        holm,
    ]


def _test_notes(comparisons: Sequence[Comparison]) -> tuple[list[str], list[str]]:
    """The notes, each once, and each row's references to those that do not concern every model."""
    rows = [c.tests[test].notes for test in _TEST_NAMES for c in comparisons]
    notes = [*dict.fromkeys(note for row in rows for note in row)]
    shared = _shared(comparisons)
    general = [note for note in notes if note in shared]
    numbers = {note: at for at, note in enumerate((note for note in notes if note not in shared), 1)}
    cited = [", ".join(map(str, sorted(numbers[note] for note in row if note in numbers))) for row in rows]
    return general + [f"({at}) {note}" for note, at in numbers.items()], cited


def _shared(comparisons: Sequence[Comparison]) -> set[str]:
    return set.intersection(
        *({note for test in c.tests.values() for note in test.notes} for c in comparisons)
    )


def _comparable(condition: Condition) -> bool:
    """Whether the rows' means are over the same trials, so that one can be called the best."""
    return len({frozenset(unit.record["split"] for unit in entry.units) for entry in condition.scored}) < 2


def _unequal_notes(condition: Condition) -> list[str]:
    notes = []
    if any(entry.version and not entry.search for entry in condition.entries):
        notes.append("Code versions have equal settings, but the code changed between them. The oldest is 1.")
    if not _comparable(condition):
        everyone = set(condition.subjects)
        lacking = (
            f" {entry.label} lacks subject {subject_list(absent)}."
            for entry in condition.scored
            if (absent := everyone - entry.subjects.keys())
        )
        notes.append(
            "The means are over different subjects or folds, and cannot be compared." + "".join(lacking)
        )
    return notes


def _spread(row: Row, score: str) -> str:
    sd = row.get(f"{score}_sd")
    return number(score, row[score]) + ("" if sd is None else f" ± {number(score, sd)}")


def _best(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return max(known) if len(known) > 1 else None


def _reaches(value: float | None, best: float | None) -> bool:
    return value is not None and best is not None and value >= best - 1e-12
