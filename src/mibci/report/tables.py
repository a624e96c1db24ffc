"""The report's tables. Each carries its own marks and notes, so that it stays true when copied alone."""

from collections.abc import Iterable, Sequence

from mibci.results.grouping import Condition, Entry
from mibci.results.marks import OPTIMISM_NOTE
from mibci.results.naming import mark_notes, subject_list
from mibci.results.summary import choice_table
from mibci.results.table import HEADINGS, Cell, Column, Table, number, spread

_MOST_SUBJECTS_ACROSS = 15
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
    entries, comparable = condition.entries, _comparable(condition)
    scores = _known(entries, (*_RANKED, "majority", *_EXTRAS))
    columns = [Column("model", left=True), Column("subjects"), Column("seeds")]
    columns += [Column((HEADINGS | _EXTRAS)[score]) for score in scores]
    rows: list[list[Cell | str]] = [
        [entry.marked(), str(len(entry.scores.subjects) or "-"), str(len(entry.scores.seeds))]
        + [_mean_cell(entry, score, entries if comparable and score in _RANKED else []) for score in scores]
        for entry in entries
    ]
    notes = [_SPREAD_NOTE] * bool(condition.scored) + [_COLUMN_NOTES[s] for s in scores if s in _COLUMN_NOTES]
    notes += _unequal_notes(condition)
    if unscored := [entry.label for entry in entries if entry.units and not entry.scores.subjects]:
        notes.append(f"Trained on all trials, so there is no test score: {'; '.join(unscored)}.")
    return Table(f"Scores: {condition.title}", columns, rows, notes + mark_notes(entries))


def optimism_table(condition: Condition) -> Table | None:
    """For the rows that ran with train.track_test."""
    if not (entries := [e for e in condition.entries if e.scores.summary["optimism_gap"] is not None]):
        return None
    scores = _known(entries, _GAP_COLUMNS)
    rows: list[list[Cell | str]] = [
        [entry.marked(), *(Cell(spread(entry.scores.summary, s), muted=s not in _RANKED) for s in scores)]
        for entry in entries
    ]
    columns = [Column("model", left=True), *(_GAP_COLUMNS[score] for score in scores)]
    notes = [OPTIMISM_NOTE, "The gap is that score minus the honest one.", _SPREAD_NOTE, *mark_notes(entries)]
    return Table(f"Optimism gap: {condition.title}", columns, rows, notes)


def search_table(entry: Entry) -> Table | None:
    if not entry.search:
        return None
    table = choice_table(entry.search)
    columns = [Column(column.heading, left=not at) for at, column in enumerate(table.columns)]
    notes = ["Validation chose these values, so its score is optimistic.", *mark_notes([entry])]
    return Table(f"Choices of {entry.label}: {entry.condition.title}", columns, table.rows, notes)


def subject_table(condition: Condition) -> Table:
    """Subjects go across, as in the papers, unless they are too many."""
    entries, subjects = condition.scored, condition.subjects
    scores, rivals = [entry.scores.by_subject() for entry in entries], entries * _comparable(condition)
    lines: dict[str, list[Cell | str]] = {
        entry.marked(): [
            *(
                Cell(number(own.get(s)), _is_best(own.get(s), (one.get(s) for one in scores)))
                for s in subjects
            ),
            _mean_cell(entry, "accuracy", rivals),
        ]
        for entry, own in zip(entries, scores, strict=True)
    }
    title = f"Accuracy per subject, %: {condition.title}"
    notes = [_SPREAD_NOTE, *_unequal_notes(condition), *mark_notes(entries)]
    if len(subjects) <= _MOST_SUBJECTS_ACROSS:
        columns = [Column("model", left=True), *(Column(s, "subject") for s in subjects), Column("mean ± SD")]
        return Table(title, columns, [[name, *line] for name, line in lines.items()], notes)
    rows = list(zip([*subjects, "mean ± SD"], *lines.values(), strict=True))
    return Table(title, [Column("subject", left=True), *map(Column, lines)], rows, notes, [len(subjects)])


def overview_table(entries: Sequence[Entry]) -> Table:
    scores = ("accuracy", "majority")
    columns = [Column("data and split", left=True), Column("model", left=True), Column("subjects")]
    columns += [Column(HEADINGS[score]) for score in scores]
    rows = [
        [entry.condition.title, entry.marked(), str(len(entry.scores.subjects) or "-")]
        + [spread(entry.scores.summary, score) for score in scores]
        for entry in entries
    ]
    notes = [
        _SPREAD_NOTE,
        "Rows on different data or splits are neither pooled nor tested against each other.",
    ]
    if any("data version" in entry.condition.label for entry in entries):
        notes.append("Data versions have equal settings but different recordings. The oldest is 1.")
    rules = [at for at, entry in enumerate(entries) if at and entry is entry.condition.entries[0]]
    return Table("All runs", columns, rows, notes + mark_notes(entries, joint=True), rules)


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
            if (absent := everyone - entry.scores.subjects.keys())
        )
        notes.append(
            "The means are over different subjects or folds, and cannot be compared." + "".join(lacking)
        )
    return notes


def _known(entries: Sequence[Entry], scores: Iterable[str]) -> list[str]:
    return [score for score in scores if any(entry.scores.summary[score] is not None for entry in entries)]


def _mean_cell(entry: Entry, score: str, rivals: Sequence[Entry]) -> Cell:
    best = _is_best(entry.scores.summary[score], (rival.scores.summary[score] for rival in rivals))
    return Cell(spread(entry.scores.summary, score), best)


def _is_best(value: float | None, among: Iterable[float | None]) -> bool:
    known = [one for one in among if one is not None]
    return value is not None and len(known) > 1 and value >= max(known) - 1e-12
