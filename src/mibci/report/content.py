"""All that a report says, before it is given a form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mibci.errors import UserError
from mibci.metrics import Choice, finder
from mibci.plain_text import Row
from mibci.report.curves import CalibrationCurve, calibration_curves
from mibci.report.methods import methods
from mibci.report.options import give_names
from mibci.report.tables import (
    Comparison,
    check_reference,
    compare_within,
    comparison_table,
    optimism_table,
    overview_table,
    search_table,
    subject_table,
    summary_table,
)
from mibci.results.description import shown
from mibci.results.grouping import Condition, Entry, find_conditions
from mibci.results.latex import latex_files
from mibci.results.naming import name_all, varying_keys
from mibci.results.scores import grouped, with_gaps
from mibci.results.statistics import EFFECTS, ESTIMATES, PairedTest
from mibci.results.table import Table, one_line, to_text
from mibci.store.audits import stored_audits
from mibci.store.units import Store

_MOST_REASONS = 3
_PARTS = ("model", "dataset", "protocol")
TEST_COLUMNS = (
    *("model", "reference", "test", "statistic", "p", "p_holm", "n", "difference", "ci_low", "ci_high"),
    *("estimator", "effect_size", "effect_measure", "dataset", "protocol", "condition", "simulated"),
    *("alignment", "reference_alignment", "complete", "notes", "adaptation", "reference_adaptation"),
    *("departures", "reference_departures", "name", "leaky", "metric", "reject_test"),
)


@dataclass(frozen=True)
class Section:
    condition: Condition
    comparisons: list[Comparison]
    remarks: list[str]  # why units are missing, or tests are
    tables: list[Table]  # that of the subjects comes last
    methods: list[str]


@dataclass(frozen=True)
class Report:
    store: Store
    sections: list[Section]

    @property
    def page(self) -> Path:
        return self.store.root / "report" / "index.html"

    @property
    def entries(self) -> list[Entry]:
        return [entry for section in self.sections for entry in section.condition.entries]

    @cached_property
    def overview(self) -> Table | None:
        return overview_table(self.entries) if self.sections[1:] else None

    @cached_property
    def calibration(self) -> list[CalibrationCurve]:
        return calibration_curves(self.entries)

    @property
    def tables(self) -> list[Table]:
        across = [*filter(None, [self.overview]), *(curve.table for curve in self.calibration)]
        return [*across, *(table for s in self.sections for table in s.tables)]

    @cached_property
    def latex(self) -> dict[str, str]:
        return latex_files(self.tables)

    @cached_property
    def varied_keys(self) -> list[str]:
        """The settings that a row's name has, or that vary for one model, one data set or one protocol."""
        settings = [entry.named | entry.condition.settings for entry in self.entries]
        told = (key for entry in self.entries for key in entry.told)
        keys = dict.fromkeys(key for key in told if key != "search.trials")
        owners = {
            "model": ("model.", "preprocess.", "train.", "trainer.", "hardware."),
            "dataset": ("dataset.",),
        }
        for owner, prefixes in (owners | {"protocol": ("protocol.",)}).items():
            for alike in grouped(settings, lambda one: one[f"{owner}.name"]):  # noqa: B023 (it is called at once)
                keys |= dict.fromkeys(key for key in varying_keys(alike) if key.startswith(prefixes))
        return list(keys)

    def varying(self) -> str:
        """A setting varies if one row has changed it, and another has not or has another value."""
        settings = [entry.settings | entry.condition.settings for entry in self.entries]
        varied = [part for part in _PARTS if len({one[f"{part}.name"] for one in settings}) > 1]
        told = set(varying_keys([{k: [v] for k, v in entry.told.items()} for entry in self.entries]))
        varied += [
            key for key in self.varied_keys if key in told or key.startswith(("dataset.", "protocol."))
        ]
        return f"What varies: {', '.join(varied)}." if varied else "No setting varies."

    def summary_rows(self) -> list[Row]:
        """The rows of summary.csv. Values are str, int, float, bool or None. Percentages run from 0 to 1."""
        return [_summary_row(entry, self.varied_keys) for entry in self.entries]

    def subject_rows(self) -> list[Row]:
        """The rows of subjects.csv: the values that the tests pair."""
        return [
            _row(entry, {"subject": subject} | with_gaps(scores))
            for entry in self.entries
            for subject, scores in entry.scores.subjects.items()
        ]

    def test_rows(self) -> list[Row]:
        """The rows of tests.csv. The report's other CSV files name and mark a row in the same columns.

        name: The experiment, as in `csp_lda preprocess.crop=[0,0.5] on bciciv2b, loso`.
        dataset, protocol, condition: The data and the split, and both in a name such as `bciciv2b, loso`.
        model, reference: The two rows, with only the settings in which a model's rows differ.
        departures, reference_departures: All in which each departs from its model's file.
        metric, test, n: What was tested, by `wilcoxon` or `paired_t`, and on how many subjects.
        statistic, p, p_holm: Two-sided, and after Holm's correction.
        difference, ci_low, ci_high, estimator: Model minus reference, with its 95% interval and the
            estimate's name.
        effect_size, effect_measure: Rank-biserial r or Cohen's dz, and which of these it is.
        alignment, reference_alignment: The setting, on each side.
        adaptation, reference_adaptation: Likewise.
        simulated, leaky, reject_test, complete: The marks. `complete` is false if units are missing or have
            failed.
        notes: On ties, zeros, subjects that were left out, and why a p is missing.
        """
        return [_test_row(c, test) for s in self.sections for c in s.comparisons for test in c.tests.values()]

    def text(self) -> str:
        """All tables but those per subject, for a terminal."""
        parts = [one_line(self.varying())]
        for section in self.sections:
            parts += map(to_text, section.tables[:-1] if section.condition.scored else section.tables)
            parts += map(one_line, section.remarks)
        parts += [to_text(curve.table) for curve in self.calibration]
        return "\n\n".join(parts)


def build_report(
    store: Store,
    reference: str | None = None,
    metric: Choice | None = None,
    names: Mapping[str, str] | None = None,
) -> Report:
    """Group, name and test the stored runs. Nothing is drawn or written."""
    find = None if metric is None else finder(metric)
    conditions = find_conditions(store)
    if not (stored := next((condition.units for condition in conditions if condition.units), [])):
        if reference is None and stored_audits(store):
            return Report(store, [])
        raise UserError(
            f"{store.root} holds no finished unit yet. Report on it when mibci-run has stored one."
        )
    if find:
        for condition in conditions:
            condition.asked = find(len((condition.units or stored)[0].classes))
    entries = name_all(conditions)
    give_names(conditions, names or {})
    check_reference(entries, reference)
    return Report(store, [_section(store, condition, reference) for condition in conditions])


def _section(store: Store, condition: Condition, reference: str | None) -> Section:
    comparisons = compare_within(condition, reference)
    shown = [summary_table(condition)]
    shown += filter(None, [optimism_table(condition)])
    shown += [comparison_table(condition, comparisons)] if comparisons else []
    shown += filter(None, map(search_table, condition.entries))
    shown += [subject_table(condition)] if condition.scored else []
    remarks = []
    for entry in condition.entries:
        failures = [failure["reason"] for key in sorted(entry.missing) if (failure := store.failure(key))]
        if failures:
            reasons = " ".join(list(dict.fromkeys(failures))[:_MOST_REASONS])
            remarks.append(f"{len(failures)} unit(s) of {entry.label} failed: {reasons}")
    if reference is not None and condition.scored[1:] and not comparisons:
        remarks.append(f"No tests: the reference, {reference}, has no score on {condition.label}.")
    if not comparisons and len(condition.scored) == 1:
        remarks.append("No tests: no other row has scores on the same data and splits.")
    named = " ".join(f"{e.label} stands for {e.former[0]}." for e in condition.entries if e.former)
    return Section(
        condition, comparisons, remarks, shown, methods(condition, comparisons) + [named] * bool(named)
    )


def _row(entry: Entry, values: Row) -> Row:
    """What every CSV file says of a row, around these values."""
    condition, marks = entry.condition, entry.mark_columns
    place = {part: condition.settings[f"{part}.name"] for part in ("dataset", "protocol")}
    last = {"name": condition.name_of(entry), **{name: marks.pop(name) for name in ("leaky", "reject_test")}}
    whose = {"model": entry.brief, **place, "condition": condition.label}
    return {**whose, **values, "complete": not entry.missing, **marks, **last}


def _summary_row(entry: Entry, varied: Sequence[str]) -> Row:
    scores, settings = entry.scores, entry.named | {"recipe": entry.recipe["name"]} | entry.condition.settings
    counts = {"subjects": len(scores.subjects), "seeds": len(scores.seeds), "units": len(entry.units)}
    row = _row(entry, counts | {"planned_units": entry.planned} | scores.summary) | {
        "model.name": entry.model
    }
    for key in varied:  # numbers stay numbers
        row[key] = shown(value) if isinstance(value := settings.get(key), list) else value
    return row | {"shortened": entry.shortfall}


def _test_row(comparison: Comparison, test: PairedTest) -> Row:
    entry, reference = comparison.entry, comparison.reference
    row = _row(entry, vars(test)) | {f"reference_{k}": v for k, v in reference.mark_columns.items()}
    row["ci_low"], row["ci_high"] = test.interval or (None, None)
    row |= {"reference": reference.brief, "complete": not (entry.missing or reference.missing)}
    row |= {
        "metric": comparison.metric.name,
        "estimator": ESTIMATES[test.test],
        "effect_measure": EFFECTS[test.test],
        "notes": " ".join(test.notes),
    }
    return {column: row[column] for column in TEST_COLUMNS}
