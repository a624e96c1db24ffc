"""Tables as ASCII LaTeX that needs booktabs and graphicx, and no font beyond Computer Modern."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from mibci.results.table import Cell, Table, one_line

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
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma "
    "tau upsilon phi chi psi omega"
)
_MATH = {chr(0x3B1 + at): "o" if name == "omicron" else f"\\{name}" for at, name in enumerate(_GREEK.split())}
_MATH |= {
    letter.upper(): command.title()
    for letter, command in _MATH.items()
    if command[1:] in "gamma delta theta lambda xi pi sigma upsilon phi psi omega".split()  # noqa: SIM905
}
_MATH |= {"±": r"\pm", "×": r"\times", "−": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq"}
_MATH |= {"→": r"\rightarrow", "←": r"\leftarrow", "↑": r"\uparrow", "↓": r"\downarrow", "∞": r"\infty"}
_MATH |= {"°": r"^\circ", "²": "^2", "³": "^3", "·": r"\cdot", "†": r"\dagger", "‡": r"\ddagger"}
_MATH |= {"§": r"\mathsection"}
_MATH |= {"<": "<", ">": ">", "|": "|", "\\": r"\backslash", "~": r"\sim", "$": r"\$", "✓": r"\surd"}
_TEXT = {letter: f"\\{letter}" for letter in "&%#_{}"}
# Brackets and stars are braced, or the \\ before a row would take them as its own.
_TEXT |= {"[": "{[}", "]": "{]}", "*": "{*}", "^": r"\^{}", "`": r"\`{}", '"': r"\texttt{\char34}"}
_TEXT |= {"–": "--", "—": "---", "\u2018": "{`}", "\u2019": "'", "“": "{``}", "”": "''", "…": r"\ldots{}"}
_TEXT |= dict(zip("ßæÆœŒøØłŁ", (f"\\{n}{{}}" for n in "ss ae AE oe OE o O l L".split()), strict=True))  # noqa: SIM905
_SYMBOLS = _TEXT | {letter: f"${{{command}}}$" for letter, command in _MATH.items()}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_MINUS = re.compile(r"(?<![^\s(\[])-(?=\d)")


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
    for part in table.parts(_fits):
        for start in range(0, max(1, len(table.rows)), _MOST_ROWS):
            rules = [row - start for row in table.rules if row > start]
            yield replace(part, rows=part.rows[start : start + _MOST_ROWS], rules=rules)


def _fits(table: Table) -> bool:
    cells, names = table.cells, table.n_names
    widths = [
        2 + max([len(column.heading), *(len(row[at].text) for row in cells)])
        for at, column in enumerate(table.columns)
    ]
    return sum(widths[names:]) <= max(_MOST_LETTERS - sum(widths[:names]), _MOST_LETTERS // 2)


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


@lru_cache(maxsize=10_000)  # names and notes recur in every table
def escaped(text: str) -> str:
    """A character that pdfLaTeX has no glyph for is shown by its code point, as in [U+4E2D]."""
    text = _MINUS.sub("−", unicodedata.normalize("NFC", one_line(text)))
    return "".join(_letter(letter) + "{}" * (text[at : at + 2] == "--") for at, letter in enumerate(text))


def _letter(letter: str) -> str:
    if letter in _SYMBOLS or letter.isascii():
        return _SYMBOLS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if not marks and base != letter:
        return _letter(base)
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"
