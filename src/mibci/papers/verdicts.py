"""What a table's paper claims, each with its verdict by `rule`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import combinations, groupby
from statistics import correlation

import yaml

from mibci.folders import CONF
from mibci.papers.filling import NOTE_BREAK, FilledTable
from mibci.papers.rule import (
    ALPHA,
    EQUIVALENCE,
    LEAST_SEEDS,
    MARGIN,
    NO_VERDICT,
    NOT_REPRODUCED,
    Gap,
    Judgement,
    Lead,
    Points,
    Runs,
    gap_over_seeds,
    judge_lead,
    judge_order,
    judge_value,
    paired_gap,
)
from mibci.papers.schema import JUDGED
from mibci.results.statistics import format_p, paired_test
from mibci.results.table import Cell, Column, Table

_RULES = {
    "value": (
        f"A value is reproduced if the {EQUIVALENCE:.0%} interval of its difference lies above -{MARGIN:g}, "
        f"and not reproduced if it lies below. Between the two it is lower if the {1 - ALPHA:.0%} interval "
        "is below 0. Subjects are paired with the published ones, and r is their correlation."
    ),
    "seeds": "° The paper lists no subjects, so the interval is over seeds.",
    "lead": (
        f"A lead is reproduced if its paired {1 - ALPHA:.0%} interval lies above 0, and not reproduced if "
        "that reaches 0 and lies below the published lead, which is in brackets. p is the table's test's."
    ),
    "order": (
        f"An order is reproduced if every pair keeps it, with no {EQUIVALENCE:.0%} interval below "
        f"-{MARGIN:g}. It fails only by a swap that is significant after Holm's correction."
    ),
}


def correlation_of(ours: Points, theirs: Points) -> float | None:
    """Pearson's, over the subjects that both have. None with fewer than three, or if a side is constant."""
    both = [subject for subject in ours if subject in theirs]
    x, y = ([side[subject] for subject in both] for side in (ours, theirs))
    return correlation(x, y) if len(both) > 2 and len(set(x)) > 1 and len(set(y)) > 1 else None


@cache
def _departures_of_models() -> dict[str, str]:
    return yaml.safe_load((CONF / "departures.yaml").read_bytes())


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One line of the verdicts' CSV. Values are in the unit that the table shows.

    table, column, score, row: The place.
    kind, claim: `value`, `difference`, `ablation`, `first` or `ranking`, and the claim in words.
    verdict, reason: By the [rule](docs/tables.md#verdicts).
    published, measured, difference: Between two rows, the values are the lead.
    interval_low, interval_high, confidence: The interval, and its level.
    paired, subjects, correlation: Whether the subjects are paired, how many, and Pearson's r with the
        published ones.
    p, published_p: Of the table's test, and the authors'.
    departures, model_departures: The run's from the table's settings, and the model's from its paper.
    """

    table: str
    column: str
    score: str
    kind: str  # value, first, ranking, difference or ablation
    row: str | None = None
    claim: str
    verdict: str = NO_VERDICT
    reason: str = ""
    published: float | None = None
    measured: float | None = None
    difference: float | None = None
    interval_low: float | None = None
    interval_high: float | None = None
    paired: bool | None = None
    subjects: int | None = None
    correlation: float | None = None
    p: float | None = None
    published_p: float | None = None
    departures: str | None = None
    confidence: float | None = None  # of the interval
    model_departures: str | None = None  # from its paper, of the model that the claim is about


CLAIM_COLUMNS = tuple(f.name for f in fields(Claim))


def claims_of(filled: FilledTable) -> list[Claim]:
    """A replay is not the online experiment that a paper reports, so it has none."""
    return [
        claim
        for column in ([] if filled.table.replay else filled.selection.columns)
        for score in filled.table.rates
        if score in JUDGED
        for claim in _Column(filled, column, score).claims()
    ]


class _Column:
    """One score in one column."""

    def __init__(self, filled: FilledTable, column: str, score: str) -> None:
        self.filled, self.table, self.column, self.score = filled, filled.table, column, score
        self.per_point = self.table.scale(score) / 100
        values = {row: self.table.values.get((row, column, score, None)) for row in self.table.rows}
        self.published = {row: value for row, value in values.items() if value}

    def claims(self) -> Iterator[Claim]:
        rows = self.filled.selection.rows
        yield from (self._value(row) for row in rows if row in self.published)
        if self.score == self.table.rates[0]:
            yield from self._rankings()
        yield from filter(None, map(self._lead, rows))

    def _claim(self, kind: str, text: str, row: str | None, *involved: str) -> Claim:
        outcomes = (self.filled.outcomes.get((name, self.column)) for name in involved)
        departures = dict.fromkeys(word for outcome in outcomes if outcome for word in outcome.departures)
        about = [row] if kind in ("value", "first") else involved
        models = (o.model for name in about if (o := self.filled.outcomes.get((name or "", self.column))))
        known = _departures_of_models()
        return Claim(
            table=self.filled.selection.name,
            column=self.column,
            score=self.score,
            kind=kind,
            row=row,
            claim=text,
            departures=" ".join(departures),
            model_departures=NOTE_BREAK.join(f"{m}: {known[m]}" for m in dict.fromkeys(models) if m in known),
        )

    def _obstacle(self, *rows: str) -> str:
        """Why these rows cannot be judged, alone or against each other. Empty if they can."""
        if any(self.table.why_not_run(row) is not None for row in rows):
            return "the model cannot be run"
        outcomes = [o for row in rows if (o := self.filled.outcomes.get((row, self.column)))]
        common = set.intersection(*(set(self._points(row)) for row in rows))
        obstacles = {
            "not yet run": len(outcomes) < len(rows) or any(o.not_yet_run for o in outcomes),
            "leaky split": any(o.marks.leaky for o in outcomes),
            "test trials rejected": any(o.marks.reject_test for o in outcomes),
            "simulated data": any(o.marks.simulated for o in outcomes),
            "stand-in data": any(o.stand_in for o in outcomes),
            "changed settings": any(o.changes for o in outcomes),
            "scored differently in the paper": any(row in self.table.scored_differently for row in rows),
            "incomplete": not all(o.complete for o in outcomes),
            "scored on different trials": any(o.trials != outcomes[0].trials for o in outcomes),
            "fewer than two subjects": len(common) < 2,
        }
        return next((text for text, holds in obstacles.items() if holds), "")

    def _proportions(self, row: str) -> Points:
        outcome = self.filled.outcomes.get((row, self.column))
        return outcome.scores[self.score].proportions if outcome and outcome.units else {}

    def _points(self, row: str) -> Points:
        return {subject: 100 * value for subject, value in self._proportions(row).items()}

    def _with_gap(self, claim: Claim, gap: Gap, level: float, judgement: Judgement) -> Claim:
        low, high = gap.interval(level)
        return replace(
            claim,
            verdict=judgement[0],
            reason=judgement[1],
            difference=gap.mean * self.per_point,
            interval_low=low * self.per_point,
            interval_high=high * self.per_point,
            confidence=level,
        )

    def _value(self, row: str) -> Claim:
        published = self.published[row]
        text = f"{row} scores {published.text.partition('±')[0].strip(' *')}"
        claim = replace(self._claim("value", text, row, row), published=published.value)
        if obstacle := self._obstacle(row):
            return replace(claim, reason=obstacle)
        outcome, ours = self.filled.outcomes[row, self.column], self._points(row)
        score = outcome.scores[self.score]
        measured = score.mean or 0.0
        theirs = {
            place[3]: value.value / self.per_point
            for place, value in self.table.values.items()
            if place[:3] == (row, self.column, self.score) and place[3] is not None
        }
        claim = replace(claim, measured=measured, difference=measured - published.value, subjects=len(ours))
        if paired := ours.keys() == theirs.keys():
            # A paper's mean is not always its subjects', and the mean is what it claims.
            gap = replace(paired_gap(ours, theirs), mean=(measured - published.value) / self.per_point)
        elif len(outcome.seeds) >= LEAST_SEEDS and score.sd_over_seeds is not None:
            their_sd = published.sd if self.table.spread == "seeds" else None
            gap = gap_over_seeds(
                self._runs(measured, score.sd_over_seeds, outcome.seeds),
                self._runs(published.value, their_sd, self.filled.selection.seeds(row, self.column)),
            )
        else:
            return replace(claim, reason=f"needs {LEAST_SEEDS} seeds")
        claim = replace(claim, paired=paired, correlation=correlation_of(ours, theirs))
        return self._with_gap(claim, gap, EQUIVALENCE, judge_value(gap))

    def _runs(self, mean: float, sd: float | None, seeds: Sequence[int]) -> Runs:
        return Runs(mean / self.per_point, sd and sd / self.per_point, len(seeds))

    def _rankings(self) -> Iterator[Claim]:
        """Among the rows that can be judged, which the claim counts."""
        runnable = [
            row
            for row in self.published
            if self.table.why_not_run(row) is None and row not in self.table.scored_differently
        ]
        order = sorted(runnable, key=lambda row: -self.published[row].value)
        judged = [row for row in order if not self._obstacle(row)]
        count = f"{len(judged)} of the " * (1 < len(judged) < len(self.published))
        among = f"{count}{len(self.published)} rows"
        pairs = [
            (a, b) for a, b in combinations(order, 2) if self.published[a].value > self.published[b].value
        ]
        if led := [pair for pair in pairs if pair[0] == order[0]]:
            claim = self._claim("first", f"{order[0]} is first among {among}", order[0], *judged)
            yield self._ordered(claim, led, judged)
        if len(pairs) > len(led):
            yield self._ordered(self._claim("ranking", f"The order of {among}", None, *judged), pairs, judged)

    def _ordered(self, claim: Claim, pairs: list[tuple[str, str]], judged: list[str]) -> Claim:
        at_hand = [pair for pair in pairs if set(pair) <= set(judged)]
        involved = [judged] if at_hand else [[row] for row in pairs[0]]
        if obstacle := next(filter(None, (self._obstacle(*rows) for rows in involved)), ""):
            return replace(claim, reason=obstacle)
        sides = {(a, b): (self._points(a), self._points(b)) for a, b in at_hand}
        verdict, reason = judge_order(sides)
        return replace(claim, verdict=verdict, reason=reason, subjects=len(self._points(judged[0])))

    def _lead(self, row: str) -> Claim | None:
        """A significant difference from the reference, or the loss of an ablation."""
        reference, alpha = self.table.reference, max(self.table.stars, default=ALPHA)
        if reference is None or row == reference:
            return None
        entry, published = self.filled.entries[row, self.column, self.score, None], self.published
        higher, lower, kind = reference, row, "ablation"
        size, at_least = self.table.stated_losses.get((row, self.column), (None, False))
        if row in published and reference in published:
            size, at_least = published[reference].value - published[row].value, False
        if entry.published_stars or (entry.published_p is not None and entry.published_p < alpha):
            kind = "difference"
            if size is not None and size < 0:
                higher, lower, size = row, reference, -size
        else:
            gains = size is not None and size <= 0
            if gains or self.score != self.table.rates[0] or not self._ablates(row, reference):
                return None
        claim = self._claim(kind, f"{higher} beats {lower}", row, higher, lower)
        claim = replace(claim, published=size, published_p=entry.published_p)
        if obstacle := self._obstacle(higher, lower):
            return replace(claim, reason=obstacle)
        gap = paired_gap(self._points(higher), self._points(lower))
        test = paired_test(self._proportions(higher), self._proportions(lower), self.table.test)
        claim = replace(claim, measured=gap.mean * self.per_point, paired=True, p=test.p, subjects=test.n)
        lead = None if size is None else Lead(size / self.per_point, at_least)
        return self._with_gap(claim, gap, 1 - ALPHA, judge_lead(gap, lead))

    def _ablates(self, row: str, reference: str) -> bool:
        """Whether the row is the reference's model with other settings."""
        if self.table.why_not_run(row) is not None or self.table.why_not_run(reference) is not None:
            return False
        own, full = (
            {o.key: o.text for o in self.filled.selection.own(r, self.column)} for r in (row, reference)
        )
        if own.get("model") != full.get("model"):
            return False
        both = all((name, self.column) in self.filled.outcomes for name in (row, reference))
        return not both or not self.filled.same_experiment(row, reference, self.column)


def verdict_tables(filled: FilledTable, claims: Sequence[Claim]) -> list[Table]:
    """One table for each column and score."""
    barred = Counter(claim.reason for claim in claims if claim.verdict == NO_VERDICT)
    if not (judged := [claim for claim in claims if claim.verdict != NO_VERDICT]):
        lines = [[Cell(reason), Cell(str(count))] for reason, count in barred.items()]
        columns = [Column("no verdict", left=True), Column("claims")]
        return [Table("Verdicts", columns, lines)] if claims else []
    columns = [Column("claim", left=True), *map(Column, ("measured", "difference [interval]", "r", "p"))]
    columns += [Column(name, left=True) for name in ("verdict", "why")]
    tables = []
    for (column, score), own in groupby(judged, lambda claim: (claim.column, claim.score)):
        title = f"Verdicts on {filled.table.heading(score)}" + f" in {column}" * bool(column)
        tables.append(Table(title, columns, [_verdict_line(filled, claim) for claim in own]).without_empty())
    notes = [f"No verdict on {n} claim(s): {reason}." for reason, n in barred.items()]
    departing = (text for c in judged for text in (c.model_departures or "").split(NOTE_BREAK) if text)
    notes += [f"¶ Departures of {text}." for text in dict.fromkeys(departing)]
    return [*tables[:-1], replace(tables[-1], notes=[*notes, *_rules(judged)])]


def _rules(claims: Sequence[Claim]) -> Iterator[str]:
    kinds = {claim.kind for claim in claims}
    used = {
        "value": "value" in kinds,
        "seeds": any(claim.paired is False for claim in claims),
        "lead": bool(kinds & {"difference", "ablation"}),
        "order": bool(kinds & {"first", "ranking"}),
    }
    return (_RULES[name] for name in used if used[name])


def _verdict_line(filled: FilledTable, claim: Claim) -> list[Cell]:
    digits, gap = filled.table.digits(claim.score), ""
    if claim.interval_low is not None:
        ends = (f"{end:+z.{digits}f}" for end in (claim.interval_low, claim.interval_high))
        gap = f"{claim.difference:+z.{digits}f} [{', '.join(ends)}]" + "°" * (not claim.paired)
    lead = f" ({claim.published:+.{digits}f})" if claim.kind != "value" and claim.published else ""
    return [
        Cell(claim.claim + lead),
        Cell(f"{claim.measured:.{digits}f}" if claim.kind == "value" else ""),
        Cell(gap),
        Cell("" if claim.correlation is None else f"{claim.correlation:.2f}"),
        Cell("" if claim.p is None else format_p(claim.p)),
        Cell(claim.verdict + " ¶" * bool(claim.model_departures), bold=claim.verdict == NOT_REPRODUCED),
        Cell(claim.reason),
    ]
