"""Tables as LaTeX. They need the packages booktabs and graphicx."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from mibci.results.rendering.latex_text import escaped
from mibci.results.rendering.table import Cell, Table

_MOST_ROWS = 36  # on a page, with room for notes
_MOST_LETTERS = 170  # across, beyond which shrinking to the line's width is no longer legible
_MOST_NOTE_LETTERS = 2400
_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,margin=18mm]{geometry}
\usepackage{booktabs,graphicx}
\setlength{\belowcaptionskip}{6pt}
\makeatletter\setlength{\@fptop}{0pt}\setlength{\@fpsep}{20pt}\makeatother
\begin{document}
"""


def to_latex(table: Table) -> str:
    """A float to \\input. A wide table is shrunk to fit; a huge one goes on in further floats."""
    parts = list(_parts(table))
    floats, beneath = [], sum(40 + len(note) for note in table.notes) <= _MOST_NOTE_LETTERS
    for index, part in enumerate(parts):
        title = table.title + " (continued)" * (index > 0)
        shown = replace(part, title=title, notes=table.notes if beneath and index == len(parts) - 1 else ())
        floats.append("\\addtocounter{table}{-1}\n" * (index > 0) + _float(shown))
    if not beneath:  # a float cannot break across pages
        texts = [f"Notes to “{table.title}”:", *table.notes]
        floats.append("{\\footnotesize\n" + "".join(f"\\noindent {escaped(t)}\\par\n" for t in texts) + "}\n")
    return "% Needs \\usepackage{booktabs,graphicx}\n" + "\n".join(floats)


def latex_document(tables: Sequence[Table], paragraphs: Sequence[str] = ()) -> str:
    """A whole document, for pdflatex as it stands."""
    # LaTeX holds only so many floats that wait for a page.
    body = [to_latex(table) + "\\clearpage\n" * (at % 8 == 7) for at, table in enumerate(tables)]
    texts = [f"\\noindent {escaped(paragraph)}\\par\\medskip\n" for paragraph in paragraphs]
    return _PREAMBLE + "\\sloppy\n" + "\n".join([*texts, *body] or ["\\null\n"]) + "\\end{document}\n"


def _parts(table: Table) -> Iterator[Table]:
    cells = table.cells
    for columns in _column_sets(table):
        for start in range(0, max(1, len(cells)), _MOST_ROWS):
            yield Table(
                table.title,
                [table.columns[at] for at in columns],
                [[row[at] for at in columns] for row in cells[start : start + _MOST_ROWS]],
                rules=[row - start for row in table.rules if row > start],
            )


def _column_sets(table: Table) -> list[list[int]]:
    """Each set starts with the columns that name the rows. A group is parted only if it is too wide alone."""
    cells = table.cells
    widths = [
        2 + max([len(column.heading), *(len(row[at].text) for row in cells)])
        for at, column in enumerate(table.columns)
    ]
    names = list(takewhile(lambda at: table.columns[at].left, range(len(widths))))
    room = max(_MOST_LETTERS - sum(widths[at] for at in names), _MOST_LETTERS // 2)
    sets: list[list[int]] = [[]]
    for _, run in table.groups or [("", range(len(widths)))]:
        group = [at for at in run if at not in names]
        for block in [group] if sum(widths[at] for at in group) <= room else [[at] for at in group]:
            if sets[-1] and sum(widths[at] for at in sets[-1] + block) > room:
                sets.append([])
            sets[-1] += block
    return [names + columns for columns in sets]


def _float(table: Table) -> str:
    alignment = "".join("l" if column.left else "r" for column in table.columns)
    lines = [r"\begin{table}[!htbp]", r"\centering", f"\\caption{{{escaped(table.title)}}}", r"\small", _FIT]
    lines += [f"\\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    if groups := table.groups:
        lines.append(_row([f"\\multicolumn{{{len(run)}}}{{c}}{{{escaped(name)}}}" for name, run in groups]))
        lines.append(
            " ".join(f"\\cmidrule(lr){{{run[0] + 1}-{run[-1] + 1}}}" for name, run in groups if name)
        )
    room = table.star_room
    for index, row in enumerate([[Cell(column.heading) for column in table.columns], *table.cells], -1):
        lines += [r"\midrule"] * (index == 0 or index in table.rules)
        lines.append(_row([_cell(cell, n) for cell, n in zip(row, room, strict=True)]))
    lines += [r"\bottomrule", r"\end{tabular}}"]
    if table.notes:
        lines.append(r"\par\smallskip\begin{minipage}{\linewidth}\footnotesize\raggedright")
        lines += [*(f"{escaped(note)}\\par" for note in table.notes), r"\end{minipage}"]
    return "\n".join([*lines, r"\end{table}", ""])


def _row(cells: Sequence[str]) -> str:
    # \toprule and its like would take a leading ( for the start of their own argument.
    return "{}" * cells[0].startswith("(") + " & ".join(cells) + r" \\"


def _cell(cell: Cell, star_room: int) -> str:
    text = escaped(cell.text)
    text = f"\\textbf{{{text}}}" if cell.bold else text
    text = f"\\textit{{{text}}}" if cell.muted else text
    if not star_room:
        return text
    spare = star_room - cell.stars
    return f"{text}$^{{{'{*}' * cell.stars}" + f"\\phantom{{{'{*}' * spare}}}" * bool(spare) + "}$"
