"""Writes a table's files."""

import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mibci.atomic import remove, written_aside
from mibci.papers.appendices import appendices
from mibci.papers.claims import CLAIM_COLUMNS, Claim, claims_of
from mibci.papers.filling import COLUMNS, FilledTable
from mibci.papers.layout import lay_out, terminal_text
from mibci.plain_text import write_csv
from mibci.results import rendering

_ENDINGS = ("csv", "md", "tex", "verdicts.csv", "png", "svg")  # the rest can be made again from the first


def table_text(filled: FilledTable) -> str:
    after = appendices(filled, claims_of(filled))
    return "\n\n".join([terminal_text(lay_out(filled)), *map(rendering.to_text, after)])


def write_table(filled: FilledTable, stem: Path) -> str:
    """Returns the files' names, as a shell would abbreviate them."""
    claims = claims_of(filled)
    panels = [*lay_out(filled), *appendices(filled, claims)]
    contents = {
        "csv": _csv(COLUMNS, filled.rows()),
        "md": "\n".join(map(rendering.to_markdown, panels)).encode(),
        "tex": rendering.latex_document(panels).encode(),
    }
    if claims:
        contents["verdicts.csv"] = _csv(CLAIM_COLUMNS, map(asdict, claims))
    contents |= _images(filled, claims)
    for ending in _ENDINGS:
        path = stem.with_name(f"{stem.name}.{ending}")
        if ending not in contents:
            remove(path)  # that of an earlier call would not be of this table
            continue
        with written_aside(path) as aside:
            aside.write_bytes(contents[ending])
    return f"{stem}.{{{','.join(contents)}}}"


def _csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    write_csv(text := io.StringIO(), columns, rows)
    return text.getvalue().encode()


def _images(filled: FilledTable, claims: Sequence[Claim]) -> dict[str, bytes]:
    table, entries = filled.table, filled.entries.values()
    if table.plot and any(outcome.units for outcome in filled.outcomes.values()):
        from mibci.papers.plots import draw

        figure = draw(filled)
    elif any(e.difference is not None and [e.score] == table.rates[:1] and not e.simulated for e in entries):
        from mibci.papers.picture import draw_comparison

        figure = draw_comparison(filled, claims)
    else:
        return {}
    from matplotlib import rc_context

    images = {}
    for ending, metadata in (("png", None), ("svg", {"Date": None})):
        with rc_context(
            {"svg.hashsalt": "mibci"}
        ):  # the same table gives the same bytes, for version control
            figure.savefig(image := io.BytesIO(), format=ending, dpi=200, metadata=metadata)
        images[ending] = image.getvalue()
    return images
