"""The two tables that follow a filled one: the verdicts on its claims, and what each row was made with."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from mibci.papers import remarks
from mibci.papers.claims import Claim
from mibci.papers.filling import FilledTable
from mibci.papers.judging import MARGIN, NO_VERDICT, NOT_REPRODUCED
from mibci.papers.outcome import Outcome
from mibci.results import rendering
from mibci.results.rendering import Cell, Column
from mibci.results.statistics import format_p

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
_SHORT_COMMIT = 10


def appendices(filled: FilledTable, claims: Sequence[Claim]) -> list[rendering.Table]:
    return [*_verdicts(filled, claims), *filter(None, [_origins(filled)])]


def _table(title: str, columns: Sequence[Column], lines: list[list[Cell]]) -> rendering.Table:
    """Without the columns that are empty."""
    kept = [at for at in range(len(columns)) if any(line[at].text for line in lines)]
    return rendering.Table(title, [columns[at] for at in kept], [[line[at] for at in kept] for line in lines])


def _verdicts(filled: FilledTable, claims: Sequence[Claim]) -> list[rendering.Table]:
    """One table for each column and score."""
    barred = Counter(claim.reason for claim in claims if claim.verdict == NO_VERDICT)
    if not (judged := [claim for claim in claims if claim.verdict != NO_VERDICT]):
        lines = [[Cell(reason), Cell(str(count))] for reason, count in barred.items()]
        columns = [Column("no verdict", left=True), Column("claims")]
        return [_table("Verdicts", columns, lines)] if claims else []
    columns = [Column("claim", left=True), *map(Column, ("measured", "difference [95%]", "r", "p"))]
    columns += [Column(name, left=True) for name in ("verdict", "why")]
    tables = []
    for (column, score), own in groupby(judged, lambda claim: (claim.column, claim.score)):
        title = f"Verdicts on {remarks.heading(filled, score)}" + f" in {column}" * bool(column)
        tables.append(_table(title, columns, [_verdict_line(filled, claim) for claim in own]))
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
    digits = 4 if claim.score in filled.table.fractions else 2
    gap = ""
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


def _origins(filled: FilledTable) -> rendering.Table | None:
    lines = []
    for row in filled.selection.rows:
        alike: dict[tuple[str, ...], list[str]] = {}
        for column in filled.selection.columns:
            if (outcome := filled.outcomes.get((row, column))) and outcome.units:
                alike.setdefault(_origin(outcome), []).append(column)
        for origin, columns in alike.items():
            where = "; ".join(columns) * (len(columns) < len(filled.selection.columns))
            lines.append([Cell(text) for text in (row, where, *origin)])
    headings = ("row", "only in", "seeds", "track_test", "changed", "mibci", "commit")
    shown = [Column(heading, left=True) for heading in headings]
    return _table("What each row was made with", shown, lines) if lines else None


def _origin(outcome: Outcome) -> tuple[str, ...]:
    commits = (commit[:_SHORT_COMMIT] + "-dirty" * commit.endswith("-dirty") for commit in outcome.commits)
    return (
        ", ".join(map(str, outcome.seeds)),
        "yes" if outcome.track_test else "no",
        "yes" * bool(outcome.changes),
        ", ".join(outcome.versions),
        ", ".join(commits),
    )
