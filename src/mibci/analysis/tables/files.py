"""Writes a finished table under output_dir/tables."""

import io
from collections.abc import Sequence
from pathlib import Path

from mibci.analysis import rendering
from mibci.analysis.plain_text import write_csv
from mibci.analysis.tables.filling import COLUMNS, FilledTable
from mibci.atomic import remove, written_aside


def write_table(filled: FilledTable, panels: Sequence[rendering.Table], stem: Path) -> list[str]:
    """Returns the endings of the files written."""
    rows = io.StringIO()
    write_csv(rows, COLUMNS, filled.rows())
    contents = {
        "md": "\n".join(map(rendering.to_markdown, panels)).encode(),
        "csv": rows.getvalue().encode(),
        "tex": rendering.latex_document(panels).encode(),
    }
    if filled.table.plot and any(outcome.units for outcome in filled.outcomes.values()):
        from mibci.analysis.tables.plots import draw

        figure = draw(filled)
        for ending in ("png", "svg"):
            figure.savefig(image := io.BytesIO(), format=ending, dpi=200)
            contents[ending] = image.getvalue()
    for ending in ("md", "csv", "tex", "png", "svg"):
        path = stem.with_name(f"{stem.name}.{ending}")
        if ending not in contents:
            remove(path)  # a plot of an earlier call would not be of this table
            continue
        with written_aside(path) as aside:
            aside.write_bytes(contents[ending])
    return list(contents)
