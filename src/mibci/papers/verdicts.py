"""What a table's paper claims, each with its verdict. Scores are by subject, in points of 100.

A claim is not reproduced if the measured means contradict it, and reproduced if they bear it out with the
uncertainty over subjects allowed for. Between the two it is inconclusive.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations, groupby
from math import sqrt
from statistics import correlation, fmean, stdev

from mibci.papers.filling import FilledTable
from mibci.results.statistics import CONFIDENCE, PairedTest, compare_pairs, format_p, paired_test
from mibci.results.table import Cell, Column, Table

MARGIN = 3.0  # points by which a score may fall short and still count as the same
REPRODUCED, ABOVE, INCONCLUSIVE = "reproduced", "above published", "inconclusive"
NOT_REPRODUCED, NO_VERDICT = "not reproduced", "no verdict"
_ROUNDING = 1e-6  # of a score that went through a spreadsheet: far below one trial's worth
_RULES = {
    "value": (
        f"A value is not reproduced if it is over {MARGIN:g} points below the published one, and reproduced "
        f"if the 95% interval of the difference over subjects lies above -{MARGIN:g}. r is the correlation "
        "with the published subjects' scores."
    ),
    "one-sample": (
        "° The paper does not give every subject's score, so the interval is not paired. It holds the whole "
        "spread between subjects, and is seldom narrow enough for a reproduction."
    ),
    "lead": (
        "A row beats another if it is ahead and the table's paired test is significant, uncorrected. "
        "That is not reproduced if it is not ahead. A published lead is in brackets; its size is not judged."
    ),
    "order": (
        f"An order is reproduced if every pair keeps it, with no interval below -{MARGIN:g}. First place is "
        f"lost by any swap, and the whole order by one that exceeds {MARGIN:g} points or is significant."
    ),
}

Points = Mapping[str, float]


@dataclass(frozen=True)
class Gap:
    """A mean difference over subjects, with Student's interval."""

    mean: float
    low: float
    high: float
    n: int


def gap_of(differences: Sequence[float], centre: float | None = None) -> Gap:
    """Needs two differences. `centre` replaces their mean where the score is not a mean over subjects."""
    from scipy import stats

    n, mean = len(differences), fmean(differences) if centre is None else centre
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, n - 1)) * stdev(differences) / sqrt(n)
    return Gap(mean, mean - half, mean + half, n)


def paired_gap(ours: Points, theirs: Points) -> Gap:
    return gap_of([ours[subject] - theirs[subject] for subject in ours if subject in theirs])


def correlation_of(ours: Points, theirs: Points) -> float | None:
    """Pearson's, over the subjects that both have. None with fewer than three, or if a side is constant."""
    both = [subject for subject in ours if subject in theirs]
    x, y = ([side[subject] for subject in both] for side in (ours, theirs))
    return correlation(x, y) if len(both) > 2 and len(set(x)) > 1 and len(set(y)) > 1 else None


def judge_value(gap: Gap) -> tuple[str, str]:
    """The verdict on measured minus published, and why."""
    if gap.mean < -MARGIN - _ROUNDING:
        return NOT_REPRODUCED, f"over {MARGIN:g} points below" + "; interval spans 0" * (gap.high >= 0)
    if gap.low < -MARGIN - _ROUNDING:
        side = "above" if gap.mean > 0 else f"within {MARGIN:g} points"
        return INCONCLUSIVE, f"{side}; wide interval"
    if gap.mean > MARGIN + _ROUNDING:
        return ABOVE, f"over {MARGIN:g} points above"
    return REPRODUCED, f"within {MARGIN:g} points" + ", and above" * (gap.mean > 0)


def judge_lead(gap: Gap, test: PairedTest, alpha: float) -> tuple[str, str]:
    """That one row beats another significantly. Both `gap` and `test` are of the first minus the second."""
    if gap.mean <= _ROUNDING:
        return NOT_REPRODUCED, "it is behind" if gap.mean < -_ROUNDING else "they are level"
    if test.p is not None and test.p < alpha and (test.effect_size or 0) > 0:
        return REPRODUCED, f"ahead with p < {alpha:g}"
    return INCONCLUSIVE, f"ahead, but not with p < {alpha:g}"


def judge_order(pairs: Mapping[tuple[str, str], tuple[Points, Points]], strict: bool) -> tuple[str, str]:
    """That in each pair the first is the higher.

    Close neighbours in a long ranking swap by chance, so unless `strict`, a swap contradicts the claim only
    if it exceeds the margin or is significant after Holm's correction.
    """
    gaps = {names: paired_gap(*sides) for names, sides in pairs.items()}
    swapped = {names: gap for names, gap in gaps.items() if gap.mean <= _ROUNDING}
    count = f"{len(gaps) - len(swapped)} of {len(gaps)} pairs in order"
    if not swapped:
        if all(gap.low >= -MARGIN - _ROUNDING for gap in gaps.values()):
            return REPRODUCED, count
        return INCONCLUSIVE, f"{count}; wide intervals"
    tests = compare_pairs(pairs, "paired_t")
    clear = [
        names
        for names, gap in swapped.items()
        if strict or gap.mean < -MARGIN or ((p := tests[names].p_holm) is not None and p < 1 - CONFIDENCE)
    ]
    if not clear:
        return INCONCLUSIVE, f"{count}; no swap is clear"
    higher, lower = min(clear, key=lambda names: swapped[names].mean)
    return NOT_REPRODUCED, f"{count}; {higher} is not ahead of {lower}"


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One line of the verdicts' CSV. Values are in the unit that the table shows."""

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


CLAIM_COLUMNS = tuple(f.name for f in fields(Claim))


def claims_of(filled: FilledTable) -> list[Claim]:
    return [
        claim
        for column in filled.selection.columns
        for score in filled.table.rates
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
        return Claim(
            table=self.filled.selection.name,
            column=self.column,
            score=self.score,
            kind=kind,
            row=row,
            claim=text,
            departures=" ".join(departures),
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
            "simulated data": any(o.marks.simulated for o in outcomes),
            "stand-in data": any(o.stand_in for o in outcomes),
            "changed settings": any(o.changes for o in outcomes),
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

    def _with_gap(self, claim: Claim, gap: Gap, judgement: tuple[str, str]) -> Claim:
        return replace(
            claim,
            verdict=judgement[0],
            reason=judgement[1],
            difference=gap.mean * self.per_point,
            interval_low=gap.low * self.per_point,
            interval_high=gap.high * self.per_point,
            subjects=gap.n,
        )

    def _value(self, row: str) -> Claim:
        published = self.published[row]
        text = f"{row} scores {published.text.partition('±')[0].strip(' *')}"
        claim = replace(self._claim("value", text, row, row), published=published.value)
        if obstacle := self._obstacle(row):
            return replace(claim, reason=obstacle)
        measured = self.filled.entries[row, self.column, self.score, None].measured or 0.0
        ours = self._points(row)
        theirs = {
            place[3]: value.value / self.per_point
            for place, value in self.table.values.items()
            if place[:3] == (row, self.column, self.score) and place[3] is not None
        }
        paired = ours.keys() == theirs.keys()
        differences = [value - theirs[subject] if paired else value for subject, value in ours.items()]
        gap = gap_of(differences, centre=(measured - published.value) / self.per_point)
        correlation = correlation_of(ours, theirs)
        claim = replace(claim, measured=measured, paired=paired, correlation=correlation)
        return self._with_gap(claim, gap, judge_value(gap))

    def _rankings(self) -> Iterator[Claim]:
        """Among the rows that can be judged, which the claim counts."""
        runnable = [row for row in self.published if self.table.why_not_run(row) is None]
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
        verdict, reason = judge_order(sides, strict=claim.kind == "first")
        return replace(claim, verdict=verdict, reason=reason, subjects=len(self._points(judged[0])))

    def _lead(self, row: str) -> Claim | None:
        """A significant difference from the reference, or the loss of an ablation that has no value."""
        reference, alpha = self.table.reference, max(self.table.stars, default=0.05)
        if reference is None or row == reference:
            return None
        entry, published = self.filled.entries[row, self.column, self.score, None], self.published
        higher, lower, kind, lead = reference, row, "ablation", None
        if entry.published_stars or (entry.published_p is not None and entry.published_p < alpha):
            kind = "difference"
            if row in published and reference in published:
                lead = published[reference].value - published[row].value
                higher, lower, lead = (row, reference, -lead) if lead < 0 else (reference, row, lead)
        elif row in published or self.score != self.table.rates[0] or not self._ablates(row, reference):
            return None
        claim = self._claim(kind, f"{higher} beats {lower}", row, higher, lower)
        claim = replace(claim, published=lead, published_p=entry.published_p)
        if obstacle := self._obstacle(higher, lower):
            return replace(claim, reason=obstacle)
        gap = paired_gap(self._points(higher), self._points(lower))
        test = paired_test(self._proportions(higher), self._proportions(lower), self.table.test)
        claim = replace(claim, measured=gap.mean * self.per_point, paired=True, p=test.p)
        return self._with_gap(claim, gap, judge_lead(gap, test, alpha))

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
    columns = [Column("claim", left=True), *map(Column, ("measured", "difference [95%]", "r", "p"))]
    columns += [Column(name, left=True) for name in ("verdict", "why")]
    tables = []
    for (column, score), own in groupby(judged, lambda claim: (claim.column, claim.score)):
        title = f"Verdicts on {filled.table.heading(score)}" + f" in {column}" * bool(column)
        tables.append(Table(title, columns, [_verdict_line(filled, claim) for claim in own]).without_empty())
    notes = [f"No verdict on {n} claim(s): {reason}." for reason, n in barred.items()]
    return [*tables[:-1], replace(tables[-1], notes=[*notes, *_rules(judged)])]


def _rules(claims: Sequence[Claim]) -> Iterator[str]:
    kinds = {claim.kind for claim in claims}
    used = {
        "value": "value" in kinds,
        "one-sample": any(claim.paired is False for claim in claims),
        "lead": bool(kinds & {"difference", "ablation"}),
        "order": bool(kinds & {"first", "ranking"}),
    }
    return (_RULES[name] for name in used if used[name])


def _verdict_line(filled: FilledTable, claim: Claim) -> list[Cell]:
    digits, gap = filled.table.digits(claim.score), ""
    if claim.difference is not None:
        ends = (f"{end:+z.{digits}f}" for end in (claim.interval_low, claim.interval_high))
        gap = f"{claim.difference:+z.{digits}f} [{', '.join(ends)}]" + "°" * (not claim.paired)
    lead = f" ({claim.published:+.{digits}f})" if claim.kind == "difference" and claim.published else ""
    return [
        Cell(claim.claim + lead),
        Cell(f"{claim.measured:.{digits}f}" if claim.kind == "value" else ""),
        Cell(gap),
        Cell("" if claim.correlation is None else f"{claim.correlation:.2f}"),
        Cell("" if claim.p is None else format_p(claim.p)),
        Cell(claim.verdict, bold=claim.verdict == NOT_REPRODUCED),
        Cell(claim.reason),
    ]
