"""The report's tables of scores and of paired tests.

Each carries its own marks and notes, so that it stays true when copied alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from mibci.errors import UserError, unknown_choice
from mibci.metrics import ACCURACY, BALANCED, Metric
from mibci.results.description import overrides, shown
from mibci.results.grouping import Condition, Entry
from mibci.results.marks import OPTIMISM_NOTE
from mibci.results.naming import mark_notes, subject_list
from mibci.results.scores import Score, by_name, imbalance_note, lead_metric, selection_seconds
from mibci.results.statistics import (
    CONFIDENCE,
    STARS,
    TESTS,
    PairedTest,
    TestName,
    compare_pairs,
    differently_split,
    format_p,
    stars,
)
from mibci.results.summary import choice_table
from mibci.results.table import Cell, Column, Table, heading, number, spread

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
# The default reference is the first of these that ran. It never depends on a score.
_PAPER_MODELS = ("dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet")
_MOST_CHOICES = 10  # that a refusal lists
_TEST_NAMES: dict[TestName, str] = {"wilcoxon": "Wilcoxon", "paired_t": "paired t"}


def summary_table(condition: Condition) -> Table:
    entries, comparable = condition.entries, _comparable(condition)
    leading = [condition.metric, lead_metric(entry.scores for entry in entries)]
    scores = _known(entries, (*leading, *_RANKED, "majority", *_EXTRAS))
    unranked = ("majority", *_EXTRAS)
    columns = [Column("model", left=True), Column("subjects"), Column("seeds")]
    columns += [Column(_EXTRAS.get(str(score)) or heading(score)) for score in scores]
    rows: list[list[Cell | str]] = [
        [entry.marked(), str(len(entry.scores.subjects) or "-"), str(len(entry.scores.seeds))]
        + [
            _mean_cell(entry, score, entries if comparable and score not in unranked else [])
            for score in scores
        ]
        for entry in entries
    ]
    notes = [_SPREAD_NOTE] * bool(condition.scored) + metric_notes(condition, BALANCED)
    notes += [_COLUMN_NOTES[str(score)] for score in scores if score in _COLUMN_NOTES]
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
    columns = [Column("model", left=True), *(_GAP_COLUMNS[str(score)] for score in scores)]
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
    entries, subjects, metric = condition.scored, condition.subjects, condition.metric
    scores, rivals = [entry.scores.by_subject(metric) for entry in entries], entries * _comparable(condition)
    best = {s: _best((own.get(s) for own in scores), metric) for s in subjects}
    lines = [
        [Cell(number(own.get(s), metric), _is(own.get(s), best[s])) for s in subjects]
        + [_mean_cell(entry, metric, rivals)]
        for entry, own in zip(entries, scores, strict=True)
    ]
    title = f"{metric.title} per subject{f', {metric.unit}' * bool(metric.unit)}: {condition.title}"
    names = [entry.marked() for entry in entries]
    notes = [_SPREAD_NOTE, *metric_notes(condition), *_unequal_notes(condition), *mark_notes(entries)]
    if len(subjects) <= _MOST_SUBJECTS_ACROSS:
        columns = [Column("model", left=True), *(Column(s, "subject") for s in subjects), Column("mean ± SD")]
        return Table(title, columns, [[name, *line] for name, line in zip(names, lines, strict=True)], notes)
    rows = list(zip([*subjects, "mean ± SD"], *lines, strict=True))
    return Table(title, [Column("subject", left=True), *map(Column, names)], rows, notes, [len(subjects)])


def overview_table(entries: Sequence[Entry]) -> Table:
    leading = sorted((entry.condition.metric for entry in entries), key=lambda metric: metric is ACCURACY)
    scores = by_name(*leading, "accuracy", "majority").values()
    columns = [Column("data and split", left=True), Column("model", left=True), Column("subjects")]
    columns += [Column(heading(score)) for score in scores]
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


def metric_notes(condition: Condition, *beside: Metric) -> list[str]:
    metric, frames = condition.metric, [entry.scores for entry in condition.scored]
    notes = [imbalance_note(frames)] if metric is BALANCED and not condition.asked else []
    if metric.sign < 0 or metric.is_users:
        notes.append(f"For {metric.label}, {metric.direction}.")
    if metric.pause is not None and frames:
        times = sorted({round(selection_seconds(unit) + metric.pause, 3) for unit in condition.units})
        notes.append(
            "ITR is Wolpaw's, from each subject's balanced accuracy, at one selection in "
            f"{' or '.join(f'{seconds:g}' for seconds in times)} s."
        )
    notes += (note for scores in frames for one in (metric, *beside) for note in scores.notes(one))
    return [*dict.fromkeys(notes)]


def _known(entries: Sequence[Entry], scores: Iterable[Score]) -> list[Score]:
    named = by_name(*scores).items()
    return [s for name, s in named if any(entry.scores.summary[name] is not None for entry in entries)]


def _mean_cell(entry: Entry, score: Score, rivals: Sequence[Entry]) -> Cell:
    best = _best((rival.scores.summary[str(score)] for rival in rivals), score)
    return Cell(spread(entry.scores.summary, score), _is(entry.scores.summary[str(score)], best))


def _best(values: Iterable[float | None], score: Score) -> float | None:
    """Among two or more."""
    known = [value for value in values if value is not None]
    return (min if isinstance(score, Metric) and score.sign < 0 else max)(known) if known[1:] else None


def _is(value: float | None, best: float | None) -> bool:
    return value is not None and best is not None and abs(value - best) <= 1e-12


@dataclass(frozen=True)
class Comparison:
    entry: Entry
    reference: Entry
    pairs: dict[str, tuple[float, float]]  # by subject: the entry's score, and the reference's
    tests: dict[TestName, PairedTest]

    @property
    def metric(self) -> Metric:
        return self.entry.condition.metric


def check_reference(entries: Sequence[Entry], reference: str | None) -> None:
    if reference is not None and not matching(entries, reference):
        names = [entry.model for entry in entries] + [entry.brief for entry in entries]
        raise unknown_choice("--reference", reference, dict.fromkeys(names))


def compare_within(condition: Condition, reference: str | None) -> list[Comparison]:
    """Empty if the condition has one row with scores, or none of the reference."""
    entries = condition.scored
    if len(entries) < 2 or not (references := _references(condition, reference)):
        return []
    against = _partners(entries, references)
    unlike = {e: differently_split(e.scores.splits, other.scores.splits) for e, other in against.items()}
    sides = {e: (_side(e, unlike[e]), _side(other, unlike[e])) for e, other in against.items()}
    results = {test: compare_pairs(sides, test) for test in TESTS}
    comparisons = []
    for entry, (ours, theirs) in sides.items():
        notes = [f"Left out, as the two lack each other's folds: subject {subject_list(unlike[entry])}."]
        tests = {test: results[test][entry].noting(*notes * bool(unlike[entry])) for test in TESTS}
        pairs = {subject: (score, theirs[subject]) for subject, score in ours.items() if subject in theirs}
        comparisons.append(Comparison(entry, against[entry], pairs, tests))
    return comparisons


def matching(entries: Sequence[Entry], reference: str) -> list[Entry]:
    """By a row's whole name, or by words each of which is its model or one of its settings."""
    words = {word.removeprefix("model=") for word in reference.split()}

    def fits(entry: Entry) -> bool:
        own = {entry.model, *overrides(entry.named | entry.varied | entry.told).split()}
        return entry.model == reference or (bool(words) and words <= own)

    return [entry for entry in entries if reference in entry.names or fits(entry)]


def _references(condition: Condition, asked: str | None) -> list[Entry]:
    """The reference, then those other rows of its model that fit what was asked."""
    measured = [entry for entry in condition.scored if entry.scores.by_subject(condition.metric)]
    fitting = measured if asked is None else matching(measured, asked)
    named = [entry for entry in fitting if asked in entry.names]
    models = [entry.model for entry in named or fitting]
    model = next((name for name in (*_PAPER_MODELS, *models) if name in models), None)
    rows = [entry for entry in fitting if entry.model == model]
    rows.sort(key=lambda e: (e not in named, bool(e.search), len(e.told), -(e.version or 0)))
    if asked is not None and rows and not named:
        # An ablation changes all that the whole model does, and more.
        least = _changes(rows[0])
        if rivals := [entry for entry in rows[1:] if not least < _changes(entry)]:
            labels = [f"'{entry.brief}'" for entry in (rows[0], *rivals)]
            raise UserError(
                f"The reference '{asked}' fits {len(labels)} rows on {condition.label}, and none is plainly "
                f"the model at its own settings. Name one: {', '.join(labels[:_MOST_CHOICES])}"
                + (", …" if labels[_MOST_CHOICES:] else ".")
            )
    return rows


def _changes(entry: Entry) -> set[tuple[str, str]]:
    searched = {("search", "")} if entry.search else set()
    return searched | {(key, shown(value)) for key, value in entry.told.items()}


def _partners(entries: Sequence[Entry], references: Sequence[Entry]) -> dict[Entry, Entry]:
    """In a grid of models and settings, another model's row gets the reference that has the same values."""
    first, own = references[0], set(references)
    alike = [entry for entry in references if entry.family == first.family]

    def values(entry: Entry, keys: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(shown(entry.varied[key]) for key in keys)

    @cache
    def by_values(keys: tuple[str, ...]) -> dict[tuple[str, ...], Entry]:
        return {values(entry, keys): entry for entry in reversed(alike)}

    def partner(entry: Entry) -> Entry:
        shared = tuple(key for key in first.varied if key in entry.varied)
        return first if entry in own else by_values(shared).get(values(entry, shared), first)

    return {entry: partner(entry) for entry in entries if entry is not first}


def _side(entry: Entry, without: Sequence[str]) -> dict[str, float]:
    scores = entry.scores.by_subject(entry.condition.metric)
    return {subject: score for subject, score in scores.items() if subject not in without}


def comparison_table(condition: Condition, comparisons: Sequence[Comparison]) -> Table:
    references = list(dict.fromkeys(comparison.reference for comparison in comparisons))
    several, metric = len(references) > 1, condition.metric
    columns = [Column(name, left=True) for name in ("test", "model", *["reference"] * several)]
    columns += map(Column, ("n", "difference", f"{CONFIDENCE:.0%} CI", "effect", "statistic", "p", "Holm p"))
    rows: list[list[Cell | str]] = [
        [name, c.entry.marked(), *[c.reference.marked()] * several, *_test_cells(c.tests[test], metric)]
        for test, name in _TEST_NAMES.items()
        for c in comparisons
    ]
    own_notes, cited = _test_notes(comparisons)
    if any(cited):
        columns.append(Column("notes"))
        rows = [[*row, numbers] for row, numbers in zip(rows, cited, strict=True)]
    unit = f"points of {metric.label}" if metric.unit == "%" else metric.unit or metric.label
    levels = ", ".join(f"{'*' * count} below {level:g}" for count, level in enumerate(STARS, 1))
    notes = [
        f"Two-sided, paired by subject. Holm's correction is over each test's rows. Holm p: {levels}.",
        f"Differences are model minus reference, in {unit}; intervals are uncorrected. "
        "Wilcoxon: Hodges-Lehmann difference, rank-biserial r. Paired t: mean difference, Cohen's dz.",
        *metric_notes(condition),
        *own_notes,
        *mark_notes([*dict.fromkeys([*references, *(c.entry for c in comparisons)])]),
    ]
    against = "" if several else f" against {references[0].marked()}"
    title = f"Paired tests{f' of {metric.label}' * (metric is not ACCURACY)}{against}: {condition.title}"
    return Table(title, columns, rows, notes, rules=[len(comparisons)])


def _test_cells(test: PairedTest, metric: Metric) -> list[Cell | str]:
    interval = "-" if test.interval is None else "[{}, {}]".format(*map(metric.difference, test.interval))
    statistic = (
        "-" if test.statistic is None else format(test.statistic, "g" if test.test == "wilcoxon" else "z.2f")
    )
    holm = Cell(format_p(test.p_holm), stars=stars(test.p_holm))
    return [
        str(test.n),
        metric.difference(test.difference),
        interval,
        "-" if test.effect_size is None else f"{test.effect_size:+z.2f}",
        statistic,
        format_p(test.p),
        holm,
    ]


def _test_notes(comparisons: Sequence[Comparison]) -> tuple[list[str], list[str]]:
    """The notes, each once, and each row's references to those that do not concern every model."""
    rows = [c.tests[test].notes for test in _TEST_NAMES for c in comparisons]
    notes = [*dict.fromkeys(note for row in rows for note in row)]
    shared = set.intersection(*({n for test in c.tests.values() for n in test.notes} for c in comparisons))
    general = [note for note in notes if note in shared]
    numbers = {note: at for at, note in enumerate((note for note in notes if note not in shared), 1)}
    cited = [", ".join(map(str, sorted(numbers[note] for note in row if note in numbers))) for row in rows]
    return general + [f"({at}) {note}" for note, at in numbers.items()], cited
