"""Findings as tables, and as text for a terminal."""

import textwrap

from mibci.auditing.suspects import TRAINED, fires
from mibci.plain_text import Row
from mibci.results.adaptation import ADAPTATIONS
from mibci.results.description import ALIGNMENTS
from mibci.results.leaks import LEAKY_NOTE
from mibci.results.rendering import Cell, Column, Table, to_text
from mibci.results.rendering.table import one_line
from mibci.results.summary import SIMULATED_NOTE
from mibci.store.audits import Findings

_WIDTH = 110


def tables(findings: Findings) -> list[Table]:
    return [_probes(findings), *([_retraining(findings)] if findings.retraining[1:] else [])]


def conclusions(findings: Findings) -> list[str]:
    return findings.sentences + [LEAKY_NOTE] * findings.leaky + [SIMULATED_NOTE] * findings.simulated


def as_text(findings: Findings) -> str:
    said = (textwrap.fill(one_line(text), _WIDTH, subsequent_indent="  ") for text in conclusions(findings))
    return "\n\n".join(
        [f"Audit of {one_line(findings.title)}", *map(to_text, tables(findings)), "\n".join(said)]
    )


def marks(row: Row) -> dict[str, str]:
    """Each use that a retrained model made of unlabelled test trials: its mark, and what that means."""
    found = {}
    if row.get("alignment") in ("past", "all"):
        found["†"] = f"Alignment is {ALIGNMENTS[row['alignment']]}."
    if row.get("adaptation") not in (None, "none"):
        found["§"] = f"The model's {ADAPTATIONS[row['adaptation']]}."
    return found


def trained(row: Row) -> str:
    return " ".join([TRAINED[row["variant"]], *marks(row)])


def _probes(findings: Findings) -> Table:
    headings = ("Accuracy", "95% interval", "Chance", "p", "Holm's p")
    rows: list[list[Cell | str]] = [
        [
            row["probe"],
            _points(row["accuracy"]),
            _between(row["low"], row["high"]),
            _points(row["chance"]),
            _p(row["p"]),
            Cell(_p(row["p_holm"]), stars=fires(row)),
            row["sees"] or f"not run: {row['note']}",
        ]
        for row in findings.rows("probes")
    ]
    notes = [*(f"{row[0]}: {row.pop()}." for row in rows), *findings.notes]
    columns = [Column("Probe", left=True), *map(Column, headings)]
    return Table("What the class can be read from (%)", columns, rows, notes, [len(rows) - 1])


def _retraining(findings: Findings) -> Table:
    variants = findings.rows("retraining")
    rows = [
        [
            trained(row),
            _points(row["accuracy"]),
            _between(row["low"], row["high"]),
            _points(row["difference"], "+"),
            _between(row["difference_low"], row["difference_high"], "+"),
            _p(row["p"]),
        ]
        for row in variants
    ]
    notes = [f"Trained {TRAINED[row['variant']]}: {row['overrides']}" for row in variants if row["overrides"]]
    notes += dict.fromkeys(f"{mark} {meaning}" for row in variants for mark, meaning in marks(row).items())
    headings = ("Accuracy", "95% interval", "Change", "95% interval", "p (paired t)")
    columns = [Column("Trained", left=True), *map(Column, headings)]
    return Table("What is left of the model's score (%)", columns, rows, notes)


def _points(share: float | None, sign: str = "") -> str:
    return "-" if share is None else f"{100 * share:{sign}z.1f}"


def _between(low: float | None, high: float | None, sign: str = "") -> str:
    return "-" if low is None else f"{_points(low, sign)} to {_points(high, sign)}"


def _p(p: float | None) -> str:
    return "-" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"
