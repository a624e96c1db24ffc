"""Tables as Markdown and as HTML."""

import re
from html import escape

from mibci.results.rendering.table import Cell, Table, one_line

# An underscore within a word, and a < before a number, mean nothing to Markdown.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|~$&#]|<(?![\d ])|(?<![^\W_])_|_(?![^\W_])")
_BLOCK_START = re.compile(r"^(\d+(?=[.)] )|(?=[-+>=]))(.)")


def to_markdown(table: Table) -> str:
    """GitHub's dialect. It has no spanning cells, so a group's heading is put before each column's."""
    headings = [_markdown(": ".join(filter(None, (c.group, c.heading)))) for c in table.columns]
    rows = [headings, [":--" if column.left else "--:" for column in table.columns]]
    rows += [[_markdown_cell(cell) for cell in row] for row in table.cells]
    title = [f"**{_markdown(table.title)}**"] if table.title else []
    notes = [_BLOCK_START.sub(r"\1\\\2", _markdown(note)) for note in table.notes]
    return "\n\n".join([*title, "\n".join(f"| {' | '.join(row)} |" for row in rows), *notes]) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(lambda m: "&lt;" if m[0] == "<" else "\\" + m[0], one_line(text).strip())


def _markdown_cell(cell: Cell) -> str:
    text = _markdown(cell.text)
    emphasis = "*" * (2 * cell.bold + cell.muted) if text else ""
    return emphasis + text + emphasis + "\\*" * cell.stars


def to_html(table: Table, beneath: str | None = None) -> str:
    """A <figure class="table">. The page styles the classes left, group, rule, muted, stars and note.

    `beneath` is HTML to stand in place of the notes.
    """
    head, room = [], table.star_room
    if table.groups:
        head.append([_tag("th", escape(name), "group" * bool(name), len(run)) for name, run in table.groups])
    head.append([_tag("th", escape(column.heading), "left" * column.left) for column in table.columns])
    lines = ['<figure class="table">', *[_tag("figcaption", escape(table.title))] * bool(table.title)]
    lines += ['<div class="scroll"><table><thead>', *(_tag("tr", "".join(row)) for row in head)]
    lines.append("</thead><tbody>")
    for index, row in enumerate(table.cells):
        cells = (_html_cell(cell, c.left, n) for cell, c, n in zip(row, table.columns, room, strict=True))
        lines.append(_tag("tr", "".join(cells), "rule" * (index in table.rules)))
    notes = [_tag("p", escape(note), "note") for note in table.notes] if beneath is None else [beneath]
    return "\n".join([*lines, "</tbody></table></div>", *notes, "</figure>"])


def _html_cell(cell: Cell, left: bool, star_room: int) -> str:
    text = _tag("b", escape(cell.text)) if cell.bold else escape(cell.text)
    text += _tag("span", "*" * cell.stars, "stars") if star_room else ""
    return _tag("td", text, f"{'left' * left} {'muted' * cell.muted}".strip())


def _tag(name: str, content: str, classes: str = "", span: int = 1) -> str:
    attributes = f' class="{classes}"' * bool(classes) + f' colspan="{span}"' * (span > 1)
    return f"<{name}{attributes}>{content}</{name}>"
