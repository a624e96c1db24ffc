"""All that a report says, before it is given a form."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mibci.errors import UserError
from mibci.plain_text import Row
from mibci.report import rows, tables
from mibci.report.calibration import CalibrationCurve, calibration_curves
from mibci.report.comparisons import Comparison, check_reference, compare_within
from mibci.report.methods import methods
from mibci.report.searches import choice_tables
from mibci.results.grouping import Condition, find_conditions
from mibci.results.naming import grouped, name_all, varying_keys
from mibci.results.rendering import Table, to_text
from mibci.results.rendering.table import one_line
from mibci.store.audits import stored_audits
from mibci.store.units import Store

_MOST_REASONS = 3
_PARTS = ("model", "dataset", "protocol")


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

    @cached_property
    def overview(self) -> Table | None:
        conditions = [section.condition for section in self.sections]
        return tables.overview_table(conditions) if conditions[1:] else None

    @cached_property
    def calibration(self) -> list[CalibrationCurve]:
        return calibration_curves([section.condition for section in self.sections])

    @property
    def tables(self) -> list[Table]:
        across = [*filter(None, [self.overview]), *(curve.table() for curve in self.calibration)]
        return [*across, *(table for s in self.sections for table in s.tables)]

    @cached_property
    def varied_keys(self) -> list[str]:
        """The settings that a row's name has, or that vary for one model, one data set or one protocol."""
        conditions = [section.condition for section in self.sections]
        settings = [entry.named | c.settings for c in conditions for entry in c.entries]
        told = (key for c in conditions for entry in c.entries for key in entry.told)
        keys = dict.fromkeys(key for key in told if key != "search.trials")
        owners = {"model": ("model.", "preprocess.", "train.", "hardware."), "dataset": ("dataset.",)}
        for owner, prefixes in (owners | {"protocol": ("protocol.",)}).items():
            for alike in grouped(settings, lambda one: one[f"{owner}.name"]):  # noqa: B023 (it is called at once)
                keys |= dict.fromkeys(key for key in varying_keys(alike) if key.startswith(prefixes))
        return list(keys)

    def varying(self) -> str:
        """A setting varies if one row has changed it, and another has not or has another value."""
        rows = [(s.condition, entry) for s in self.sections for entry in s.condition.entries]
        names = [
            {f"{part}.name": (e.settings | c.settings)[f"{part}.name"] for part in _PARTS} for c, e in rows
        ]
        varied = [key.removesuffix(".name") for key in varying_keys(names)]
        told = set(varying_keys([{k: [v] for k, v in entry.told.items()} for _, entry in rows]))
        varied += [
            key for key in self.varied_keys if key in told or key.startswith(("dataset.", "protocol."))
        ]
        return f"What varies: {', '.join(varied)}." if varied else "No setting varies."

    def summary_rows(self) -> list[Row]:
        """The rows of summary.csv. Values are str, int, float, bool or None."""
        return [
            rows.summary_row(s.condition, entry)
            | rows.varied_columns(entry, self.varied_keys, s.condition)
            | {"shortened": entry.shortfall}
            for s in self.sections
            for entry in s.condition.entries
        ]

    def subject_rows(self) -> list[Row]:
        """The rows of subjects.csv: the values that the tests pair."""
        return [
            row
            for s in self.sections
            for e in s.condition.entries
            for row in rows.subject_rows(s.condition, e)
        ]

    def test_rows(self) -> list[Row]:
        """The rows of tests.csv."""
        return [
            row for s in self.sections for c in s.comparisons for row in rows.comparison_rows(s.condition, c)
        ]

    def text(self) -> str:
        """All tables but those per subject, for a terminal."""
        parts = [one_line(self.varying())]
        for section in self.sections:
            parts += map(to_text, section.tables[:-1] if section.condition.scored else section.tables)
            parts += map(one_line, section.remarks)
        parts += [to_text(curve.table()) for curve in self.calibration]
        return "\n\n".join(parts)


def build_report(store: Store, reference: str | None = None) -> Report:
    """Group, name and test the stored runs. Nothing is drawn or written."""
    conditions = find_conditions(store)
    if not any(condition.units for condition in conditions):
        if reference is None and stored_audits(store):
            return Report(store, [])
        raise UserError(
            f"{store.root} holds no finished unit yet. Report on it when mibci-run has stored one."
        )
    name_all(conditions)
    check_reference(conditions, reference)
    return Report(store, [_section(store, condition, reference) for condition in conditions])


def _section(store: Store, condition: Condition, reference: str | None) -> Section:
    comparisons = compare_within(condition, reference)
    shown = [tables.summary_table(condition)]
    shown += filter(None, [tables.optimism_table(condition)])
    shown += [tables.comparison_table(condition, comparisons)] if comparisons else []
    shown += choice_tables(condition)
    shown += [tables.subject_table(condition)] if condition.scored else []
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
    return Section(condition, comparisons, remarks, shown, methods(condition, comparisons))
