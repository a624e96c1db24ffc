"""Tables of measured figures, from the CSV files in docs/results."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

_RESULTS = Path(__file__).parents[2] / "docs/results"
Line = dict[str, str]


def lines_of(name: str) -> list[Line]:
    with (_RESULTS / f"{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *others = (f"| {' | '.join(row)} |" for row in (header, *rows))
    return "\n".join([first, "|---" * len(header) + "|", *others])


def _points(value: str) -> str:
    return value and f"{float(value):.2f}".replace("-", "\N{MINUS SIGN}")


def verdicts(*tables: str) -> str:
    """Every claim on an accuracy that was measured."""
    header = ["Claim", "Published", "Measured", "Difference or lead", "Best test epoch (!)", "Verdict"]
    rows = []
    for table in tables:
        cells = [c for c in lines_of(f"tables/{table}") if c["score"] == "accuracy" and not c["subject"]]
        best = {(cell["row"], cell["column"]): cell["best_test_epoch"] for cell in cells}
        for claim in lines_of(f"tables/{table}.verdicts"):
            judged = claim["verdict"] != "no verdict"
            if claim["score"] != "accuracy" or not (judged or (claim["measured"] and len(tables) == 1)):
                continue
            value, setting = claim["kind"] == "value", claim["column"].partition(" / ")[0]
            text = claim["row"] if value else claim["claim"]
            ends = f" [{_points(claim['interval_low'])}, {_points(claim['interval_high'])}]"
            reason = f": {claim['reason']}" * (not value or not judged)
            rows.append(
                [
                    f"{setting}: " * bool(setting and len(tables) == 1) + text,
                    _points(claim["published"]),
                    _points(claim["measured"]) * value,
                    _points(claim["difference"]) + ends * bool(claim["interval_low"]),
                    _points(best[claim["row"], claim["column"]]) if value else "",
                    claim["verdict"].capitalize()
                    + " ¶" * bool(judged and claim["model_departures"])
                    + reason,
                ]
            )
    return markdown(header, rows)
