"""Each row of a condition against its reference: the paired tests, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from mibci.errors import UserError, unknown_choice
from mibci.results.description import overrides, shown
from mibci.results.grouping import Condition, Entry
from mibci.results.naming import mark_notes, subject_list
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
from mibci.results.table import Cell, Column, Table

# The default reference is the first of these that ran. It never depends on a score.
_PAPER_MODELS = ("dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet")
_MOST_CHOICES = 10  # that a refusal lists
_TEST_NAMES: dict[TestName, str] = {"wilcoxon": "Wilcoxon", "paired_t": "paired t"}


@dataclass(frozen=True)
class Comparison:
    entry: Entry
    reference: Entry
    pairs: dict[str, tuple[float, float]]  # by subject: the entry's accuracy, and the reference's
    tests: dict[TestName, PairedTest]


def check_reference(entries: Sequence[Entry], reference: str | None) -> None:
    if reference is not None and not _matching(entries, reference):
        names = [entry.model for entry in entries] + [entry.brief for entry in entries]
        raise unknown_choice("--reference", reference, dict.fromkeys(names))


def compare_within(condition: Condition, reference: str | None) -> list[Comparison]:
    """Empty if the condition has one row with scores, or none of the reference."""
    entries = condition.scored
    if len(entries) < 2 or not (references := _references(condition, reference)):
        return []
    against = _partners(entries, references)
    unlike = {e: differently_split(e.scores.splits, other.scores.splits) for e, other in against.items()}
    sides = {e: (_accuracy(e, unlike[e]), _accuracy(other, unlike[e])) for e, other in against.items()}
    results = {test: compare_pairs(sides, test) for test in TESTS}
    comparisons = []
    for entry, (ours, theirs) in sides.items():
        notes = [f"Left out, as the two lack each other's folds: subject {subject_list(unlike[entry])}."]
        tests = {test: results[test][entry].noting(*notes * bool(unlike[entry])) for test in TESTS}
        pairs = {subject: (score, theirs[subject]) for subject, score in ours.items() if subject in theirs}
        comparisons.append(Comparison(entry, against[entry], pairs, tests))
    return comparisons


def _matching(entries: Sequence[Entry], reference: str) -> list[Entry]:
    """By a row's whole name, or by words each of which is its model or one of its settings."""
    words = {word.removeprefix("model=") for word in reference.split()}

    def fits(entry: Entry) -> bool:
        own = {entry.model, *overrides(entry.named | entry.varied | entry.told).split()}
        return entry.model == reference or (bool(words) and words <= own)

    return [entry for entry in entries if reference in (entry.label, entry.brief) or fits(entry)]


def _references(condition: Condition, asked: str | None) -> list[Entry]:
    """The reference, then those other rows of its model that fit what was asked."""
    fitting = condition.scored if asked is None else _matching(condition.scored, asked)
    named = [entry for entry in fitting if asked in (entry.label, entry.brief)]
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


def _accuracy(entry: Entry, without: Sequence[str]) -> dict[str, float]:
    return {subject: score for subject, score in entry.scores.by_subject().items() if subject not in without}


def comparison_table(condition: Condition, comparisons: Sequence[Comparison]) -> Table:
    references = list(dict.fromkeys(comparison.reference for comparison in comparisons))
    several = len(references) > 1
    columns = [Column(name, left=True) for name in ("test", "model", *["reference"] * several)]
    columns += map(Column, ("n", "difference", f"{CONFIDENCE:.0%} CI", "effect", "statistic", "p", "Holm p"))
    rows: list[list[Cell | str]] = [
        [name, c.entry.marked(), *[c.reference.marked()] * several, *_test_cells(c.tests[test])]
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
        *mark_notes([*dict.fromkeys([*references, *(c.entry for c in comparisons)])]),
    ]
    against = "" if several else f" against {references[0].marked()}"
    return Table(f"Paired tests{against}: {condition.title}", columns, rows, notes, rules=[len(comparisons)])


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
    shared = set.intersection(*({n for test in c.tests.values() for n in test.notes} for c in comparisons))
    general = [note for note in notes if note in shared]
    numbers = {note: at for at, note in enumerate((note for note in notes if note not in shared), 1)}
    cited = [", ".join(map(str, sorted(numbers[note] for note in row if note in numbers))) for row in rows]
    return general + [f"({at}) {note}" for note, at in numbers.items()], cited
