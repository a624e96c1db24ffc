"""A table's values: measured, published, their difference, and the tests against the reference row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from mibci.analysis.scores import mean_and_sd
from mibci.analysis.statistics import PairedTest, compare, differently_split, stars
from mibci.analysis.tables.cells import Selection
from mibci.analysis.tables.schema import COSTS, Place
from mibci.analysis.tables.scoring import by_subject, scorer, spread_values
from mibci.data.trials import natural_order
from mibci.runs.store import StoredUnit


@dataclass(frozen=True)
class Outcome:
    """What there is of one cell."""

    units: Sequence[StoredUnit] = ()
    planned: int = 0
    subjects: Sequence[str] = ()  # those chosen, tested yet or not
    simulated: bool = False
    costs: Mapping[str, float] = field(default_factory=dict)
    cost_notes: Sequence[str] = ()
    problem: str = ""

    @property
    def complete(self) -> bool:
        return len(self.units) == self.planned and not self.problem


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One line of the CSV. Values are in the unit that the table shows, such as percent."""

    table: str
    row: str
    column: str
    score: str
    subject: str | None  # None for the whole cell
    measured: float | None = None
    measured_sd: float | None = None
    sd_over: str | None = None
    published: float | None = None
    published_sd: float | None = None
    difference: float | None = None
    best_test_epoch: float | None = None
    reference: str | None = None
    test: str | None = None
    pairs: int | None = None
    statistic: float | None = None
    p: float | None = None
    p_holm: float | None = None
    stars: int | None = None
    effect_size: float | None = None
    interval_low: float | None = None
    interval_high: float | None = None
    published_p: float | None = None
    published_stars: int | None = None
    status: str = "published, not run"
    units: int | None = None
    planned_units: int | None = None
    model: str | None = None
    dataset: str | None = None
    protocol: str | None = None
    simulated: bool | None = None
    stand_in: bool | None = None
    alignment: str | None = None
    departures: str | None = None
    note: str | None = None


COLUMNS = tuple(f.name for f in fields(Entry))


class FilledTable:
    def __init__(self, selection: Selection, outcomes: Mapping[tuple[str, str], Outcome]) -> None:
        self.selection, self.table, self.outcomes = selection, selection.table, outcomes
        self.tests = {
            (row, column, score): result
            for column in selection.columns
            for score in self.table.rates
            for row, result in self._tests(column, score).items()
        }
        self.entries = {place: self._entry(place) for place in self._places()}

    def rows(self) -> list[dict[str, Any]]:
        """Plain rows with the keys COLUMNS."""
        return [asdict(entry) for entry in self.entries.values()]

    def scale(self, score: str) -> int:
        return 1 if score in (*COSTS, *self.table.fractions) else 100

    def subjects(self, column: str) -> list[str]:
        """Those that have a column of their own."""
        if "subjects" not in self.table.scores:
            return []
        return natural_order({s for (_, c), o in self.outcomes.items() if c == column for s in o.subjects})

    def _places(self) -> Iterator[Place]:
        for row in self.selection.rows:
            for column in self.selection.columns:
                for score in self.table.scores:
                    if score == "subjects":
                        yield from ((row, column, self.table.rates[0], s) for s in self.subjects(column))
                    elif score != "p":
                        yield row, column, score, None

    def _tests(self, column: str, score: str) -> dict[str, PairedTest]:
        """A column's rows are one family for Holm's correction."""
        reference = self.outcomes.get((self.table.reference or "", column))
        if not reference or not reference.units:
            return {}
        rows, unpaired, keys = {}, {}, [unit.key for unit in reference.units]
        for (row, at), outcome in self.outcomes.items():
            if at == column and outcome.units and [unit.key for unit in outcome.units] != keys:
                unpaired[row] = differently_split(outcome.units, reference.units)
                scores = by_subject(outcome.units, scorer(score))
                rows[row] = {
                    subject: value for subject, value in scores.items() if subject not in unpaired[row]
                }
        alpha = min(self.table.stars, default=0.05)
        results = compare(rows, by_subject(reference.units, scorer(score)), self.table.test, alpha)
        return {
            row: result.noting(*["Runs on different trials are not paired."] * bool(unpaired[row]))
            for row, result in results.items()
        }

    def _entry(self, place: Place) -> Entry:
        row, column, score, subject = place
        entry = Entry(table=self.selection.name, row=row, column=column, score=score, subject=subject)
        if published := self.table.values.get(place):
            entry = replace(entry, published=published.value, published_sd=published.sd)
            entry = replace(entry, published_stars=len(published.stars) or None)
        if subject is None and [score] == self.table.rates[:1]:
            p = self.table.values.get((row, column, "p", None))
            entry = replace(entry, published_p=p.value if p else None)
        if (row, column) not in self.outcomes:
            return replace(entry, note=self.table.why_not_run(row))
        cell, outcome = self.selection.cells[row, column], self.outcomes[row, column]
        entry = replace(
            self._measured(entry, outcome),
            status="complete" if outcome.complete else "incomplete",
            units=len(outcome.units),
            planned_units=outcome.planned,
            model=cell.settings.model.get("name"),
            dataset=cell.settings.dataset.get("name"),
            protocol=cell.settings.protocol.get("name"),
            simulated=outcome.simulated,
            stand_in=cell.stand_in,
            alignment=cell.settings.preprocess.alignment,
            departures=" ".join(cell.departures),
            note=outcome.problem,
        )
        # Times on two machines have no difference worth showing.
        if cell.comparable and published and entry.measured is not None and score != "epoch_seconds":
            entry = replace(entry, difference=entry.measured - published.value)
        test = self.tests.get((row, column, score)) if subject is None else None
        return self._tested(entry, test) if test else entry

    def _measured(self, entry: Entry, outcome: Outcome) -> Entry:
        if entry.score in COSTS:
            return replace(entry, measured=outcome.costs.get(entry.score))

        def summary(score: str) -> tuple[float | None, float | None]:
            if entry.subject is None:
                values = spread_values(outcome.units, scorer(score), self.table.spread)
            else:
                own = [unit for unit in outcome.units if entry.subject in unit.record["subjects"]]
                values = [v for s, v in by_subject(own, scorer(score)).items() if s == entry.subject]
            return mean_and_sd([self.scale(entry.score) * value for value in values])

        mean, sd = summary(entry.score)
        best = summary(f"best_test_epoch_{entry.score}")[0]
        over = self.table.spread if entry.subject is None else None
        return replace(entry, measured=mean, measured_sd=sd, sd_over=over, best_test_epoch=best)

    def _tested(self, entry: Entry, test: PairedTest) -> Entry:
        low, high = (
            (self.scale(entry.score) * end for end in test.interval) if test.interval else (None, None)
        )
        return replace(
            entry,
            reference=self.table.reference,
            test=test.test,
            pairs=test.n,
            statistic=test.statistic,
            p=test.p,
            p_holm=test.p_holm,
            stars=stars(test.p, self.table.stars),
            effect_size=test.effect_size,
            interval_low=low,
            interval_high=high,
            note=" ".join(filter(None, (entry.note, *test.notes))),
        )
