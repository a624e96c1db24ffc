"""The report's numbers as plain dicts, which are also the rows of its CSV files. Scores run from 0 to 1."""

from collections.abc import Iterator
from statistics import fmean

from mibci.plain_text import Row
from mibci.report.comparisons import Comparison
from mibci.results.description import overrides, shown
from mibci.results.grouping import Condition, Entry
from mibci.results.naming import grouped
from mibci.results.scores import SCORES, mean_and_sd, subject_means
from mibci.results.statistics import EFFECTS, ESTIMATES

GAPS = {"optimism_gap": "accuracy", "window_optimism_gap": "window_accuracy"}
TEST_COLUMNS = (
    *("model", "reference", "test", "statistic", "p", "p_holm", "n", "difference", "ci_low", "ci_high"),
    *("estimator", "effect_size", "effect_measure", "dataset", "protocol", "condition", "simulated"),
    *("alignment", "reference_alignment", "complete", "notes", "adaptation", "reference_adaptation"),
    *("departures", "reference_departures", "name", "leaky"),
)


def subject_scores(entry: Entry) -> dict[str, Row]:
    """Each subject's means, with how far the best test epoch flatters them."""

    def gap(row: Row, score: str) -> float | None:
        best = row[f"best_test_epoch_{score}"]
        return None if best is None else best - row[score]

    return {
        subject: row | {name: gap(row, score) for name, score in GAPS.items()}
        for subject, row in entry.subjects.items()
    }


def summary_row(condition: Condition, entry: Entry) -> Row:
    """Means over subjects, and each `_sd` over subjects but for `accuracy_sd_over_seeds`."""
    subjects = subject_scores(entry).values()
    row: Row = {
        "model": entry.brief,
        **_place(condition),
        "subjects": len(subjects),
        "seeds": len(entry.seeds),
    }
    row |= {"units": len(entry.units), "planned_units": entry.planned}
    for score in (*SCORES, *GAPS):
        row[score], row[f"{score}_sd"] = mean_and_sd([subject[score] for subject in subjects])
    row["accuracy_sd_over_seeds"] = _sd_over_seeds(entry)
    validation = [unit.record["validation"] for unit in entry.units]
    row["validation_accuracy"] = mean_and_sd([scores and scores["accuracy"] for scores in validation])[0]
    return row | _marks(condition, entry) | {"model.name": entry.model}


def varied_columns(entry: Entry, keys: list[str], condition: Condition) -> Row:
    """Numbers stay numbers."""
    settings = entry.named | {"recipe": entry.recipe["name"]} | condition.settings
    values = {key: settings.get(key) for key in keys}
    return {key: shown(value) if isinstance(value, list) else value for key, value in values.items()}


def subject_rows(condition: Condition, entry: Entry) -> Iterator[Row]:
    for subject, scores in subject_scores(entry).items():
        yield {
            "model": entry.brief,
            **_place(condition),
            "subject": subject,
            **scores,
            **_marks(condition, entry),
        }


def comparison_rows(condition: Condition, comparison: Comparison) -> Iterator[Row]:
    entry, reference = comparison.entry, comparison.reference
    for name, test in comparison.tests.items():
        low, high = test.interval or (None, None)
        row = {"model": entry.brief, "reference": reference.brief, "ci_low": low, "ci_high": high}
        row |= _place(condition) | _marks(condition, entry)
        more = {
            "estimator": ESTIMATES[name],
            "effect_measure": EFFECTS[name],
            "reference_alignment": reference.settings["preprocess.alignment"],
            "reference_adaptation": reference.adaptation,
            "reference_departures": overrides(reference.departures),
            "complete": not (entry.missing or reference.missing),
            "notes": " ".join(test.notes),
        }
        whole = vars(test) | row | more
        yield {column: whole[column] for column in TEST_COLUMNS}


def _place(condition: Condition) -> Row:
    names = {section: condition.settings[f"{section}.name"] for section in ("dataset", "protocol")}
    return names | {"condition": condition.label}


def _marks(condition: Condition, entry: Entry) -> Row:
    return {
        "complete": not entry.missing,
        "simulated": condition.simulated,
        "alignment": entry.settings["preprocess.alignment"],
        "adaptation": entry.adaptation,
        "departures": overrides(entry.departures),
        "name": condition.name_of(entry),
        "leaky": condition.leaky,
    }


def _sd_over_seeds(entry: Entry) -> float | None:
    """Of the mean over subjects. None unless every seed ran on every split."""
    by_seed = grouped(entry.units, lambda unit: unit.record["seed"])
    if (
        not (entry.subjects and by_seed[1:])
        or len({frozenset(u.record["split"] for u in units) for units in by_seed}) > 1
    ):
        return None
    return mean_and_sd([fmean(row["accuracy"] for row in subject_means(u).values()) for u in by_seed])[1]
