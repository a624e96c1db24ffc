"""A table's values: measured, published, their difference, and the tests against the reference row."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from mibci.data.trials import natural_order
from mibci.papers.cells import Selection
from mibci.papers.outcome import Outcome, Position, Score
from mibci.papers.schema import COSTS, Place
from mibci.results.statistics import PairedTest, compare_pairs, stars

NOTE_BREAK = " | "
UNPAIRED = "Runs on different trials are not paired."


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One line of the CSV. Values are in the unit that the table shows, such as percent.

    table, row, column, score, subject: The place. `subject` is empty for the whole cell.
    measured, measured_sd, sd_over, sd_over_seeds: Unrounded and in the table's unit, with what the deviation
        is over.
    published, published_sd, published_p, published_stars: The authors'.
    difference, best_test_epoch: Measured minus published, and the score had test labels chosen the epoch.
    reference, test, pairs, statistic, p, stars, effect_size: The row against the reference, by the paper's
        test or else Wilcoxon's.
    p_holm: Corrected over the rows of one column and score.
    interval_low, interval_high: The 95% interval of row minus reference.
    status, units, planned_units: `complete`, `incomplete` (also if not yet run) or `published, not run`, and
        the counts.
    model, dataset, protocol, departures: What was run, and the overrides that changed it.
    simulated, stand_in, replay: The marks of the data.
    alignment, adaptation, leaky, reject_test: The settings of those names.
    note: Any failure, or remark on the test.
    proportion, trials: Of a subject, the score from 0 to 1 and a hash of the trials that trained and tested.
    subjects, seeds, track_test, settings_key: Of a cell, how many subjects were tested, and how. The key
        hashes the settings but for seeds and subjects.
    version, commit: Of the mibci that trained the units. The commit is known in a git checkout, and ends in
        `-dirty` if `src/` or `conf/` had changes.
    constant_answer, failure, data_notes, cost_notes: What the notes are made from.
    """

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
    leaky: bool | None = None
    # On a subject's line.
    proportion: float | None = None
    trials: str | None = None
    # On the whole cell's line.
    subjects: int | None = None
    seeds: str | None = None
    track_test: bool | None = None
    constant_answer: float | None = None
    failure: str | None = None
    data_notes: str | None = None
    cost_notes: str | None = None
    version: str | None = None
    commit: str | None = None
    sd_over_seeds: float | None = None
    replay: bool | None = None  # on every line: of a recording, and not of an online experiment
    adaptation: str | None = None  # on every line
    reject_test: bool | None = None  # on every line
    settings_key: str | None = None  # last, so that a line which was cut short lacks it


COLUMNS = tuple(f.name for f in fields(Entry))


class FilledTable:
    def __init__(self, selection: Selection, outcomes: Mapping[Position, Outcome]) -> None:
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

    def subjects(self, column: str) -> list[str]:
        """Those that have a column of their own."""
        if "subjects" not in self.table.scores:
            return []
        return natural_order({s for (_, c), o in self.outcomes.items() if c == column for s in o.subjects})

    def same_experiment(self, row: str, other: str, column: str) -> bool:
        """As the centre of two sweeps is."""
        ours, theirs = self.outcomes[row, column], self.outcomes[other, column]
        return row == other or (ours.settings_key, ours.seeds) == (theirs.settings_key, theirs.seeds)

    def _places(self) -> Iterator[Place]:
        table = self.table
        for row in self.selection.rows:
            for column in self.selection.columns:
                outcome = self.outcomes.get((row, column))
                for score in table.scores:
                    if score == "subjects":
                        yield from ((row, column, table.rates[0], s) for s in self.subjects(column))
                    elif score != "p":
                        shown = "subjects" in table.scores and score == table.rates[0]
                        if outcome and outcome.units and score in table.rates and not shown:
                            yield from ((row, column, score, subject) for subject in outcome.subjects)
                        yield row, column, score, None

    def _tests(self, column: str, score: str) -> dict[str, PairedTest]:
        """A column's rows are one family for Holm's correction."""
        name = self.table.reference or ""
        reference = self.outcomes.get((name, column))
        if not reference or not reference.units:
            return {}
        rows = {
            row: outcome.paired_with(reference, score)
            for (row, at), outcome in self.outcomes.items()
            if at == column and outcome.units and not self.same_experiment(row, name, column)
        }
        alpha = min(self.table.stars, default=0.05)
        theirs = reference.scores[score].proportions
        results = compare_pairs({row: (ours, theirs) for row, ours in rows.items()}, self.table.test, alpha)
        return {
            row: result
            if len(rows[row]) == len(self.outcomes[row, column].scores[score].proportions)
            else result.noting(UNPAIRED)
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
        outcome = self.outcomes[row, column]
        entry = replace(
            self._of_cell(entry, outcome) if subject is None else self._of_subject(entry, outcome, subject),
            status="complete" if outcome.complete else "incomplete",
            units=outcome.units,
            planned_units=outcome.planned,
            model=outcome.model,
            dataset=outcome.dataset,
            protocol=outcome.protocol,
            stand_in=outcome.stand_in,
            replay=bool(self.table.replay),
            departures=" ".join(outcome.departures),
            note="Not yet run." if outcome.not_yet_run else outcome.problem,
            **vars(outcome.marks),
        )
        # Times on two machines have no difference worth showing.
        if outcome.comparable and published and entry.measured is not None and score != "epoch_seconds":
            entry = replace(entry, difference=entry.measured - published.value)
        test = self.tests.get((row, column, score)) if subject is None else None
        return self._tested(entry, test) if test else entry

    def _of_subject(self, entry: Entry, outcome: Outcome, subject: str) -> Entry:
        score = outcome.scores.get(entry.score, Score())
        proportion = score.proportions.get(subject)
        return replace(
            entry,
            measured=None if proportion is None else self.table.scale(entry.score) * proportion,
            sd_over=None if "subjects" in self.table.scores else self.table.spread,
            best_test_epoch=score.best_by_subject.get(subject),
            proportion=proportion,
            trials=outcome.trials.get(subject),
        )

    def _of_cell(self, entry: Entry, outcome: Outcome) -> Entry:
        entry = replace(
            entry,
            subjects=len(outcome.trials),
            seeds=" ".join(map(str, outcome.seeds)),
            track_test=outcome.track_test,
            failure=outcome.problem.partition("\n")[0],
            data_notes=NOTE_BREAK.join(outcome.data_notes),
            cost_notes=NOTE_BREAK.join(outcome.cost_notes),
            version=" ".join(outcome.versions),
            commit=" ".join(outcome.commits),
            settings_key=outcome.settings_key,
        )
        if entry.score in COSTS:
            return replace(entry, measured=outcome.costs.get(entry.score))
        score = outcome.scores.get(entry.score, Score())
        return replace(
            entry,
            measured=score.mean,
            measured_sd=score.sd,
            sd_over=self.table.spread,
            best_test_epoch=score.best_test_epoch,
            constant_answer=score.constant_answer,
            sd_over_seeds=score.sd_over_seeds,
        )

    def _tested(self, entry: Entry, test: PairedTest) -> Entry:
        low, high = (
            (self.table.scale(entry.score) * end for end in test.interval) if test.interval else (None, None)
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
