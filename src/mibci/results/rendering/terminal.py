"""Tables as plain aligned text."""

import textwrap
import unicodedata

from mibci.results.rendering.table import Table, one_line

_GAP = "  "
_LEAST_NOTE_WIDTH, _MOST_NOTE_WIDTH = 80, 110


def to_text(table: Table) -> str:
    """Bold is not shown: the text is the same in a terminal, a pipe and a log."""
    room = table.star_room
    rows = [[one_line(column.heading) + " " * n for column, n in zip(table.columns, room, strict=True)]]
    for row in table.cells:
        rows.append([one_line(c.text) + ("*" * c.stars).ljust(n) for c, n in zip(row, room, strict=True)])
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def span(run: range) -> int:
        return sum(widths[index] for index in run) + len(_GAP) * (len(run) - 1)

    groups = [(one_line(name), run) for name, run in table.groups]
    for name, run in groups:
        widths[run[0]] += max(0, _width(name) - span(run))
    lines = [
        _GAP.join(_padded(text, w, c.left) for text, w, c in zip(row, widths, table.columns, strict=True))
        for row in rows
    ]
    rule = "-" * span(range(len(widths)))
    above = [_GAP.join(_banner(name, span(run)) for name, run in groups)] if groups else []
    body = [line for at, row in enumerate(lines[1:]) for line in [rule] * (at in table.rules) + [row]]
    width = min(max(len(rule), _LEAST_NOTE_WIDTH), _MOST_NOTE_WIDTH)
    notes = [
        textwrap.fill(one_line(note), width, subsequent_indent="  ", break_on_hyphens=False)
        for note in table.notes
    ]
    title = [one_line(table.title), ""] if table.title else []
    whole = [*title, *above, lines[0], rule, *body, *[""] * bool(notes), *notes]
    return "\n".join(line.rstrip() for line in whole)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _padded(text: str, width: int, left: bool) -> str:
    padding = " " * (width - _width(text))
    return text + padding if left else padding + text


def _banner(name: str, width: int) -> str:
    """The name between dashes that show how far it reaches."""
    spare = width - _width(name)
    if not name or spare < 4:
        return _padded(name, width, left=False)
    return f"{'-' * (spare // 2 - 1)} {name} {'-' * (spare - spare // 2 - 1)}"
