"""The one type of table, as terminal text, Markdown and LaTeX. Text is given plain, and escaped here.

The LaTeX is ASCII. It needs booktabs and graphicx, and no font beyond Computer Modern.
"""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, takewhile

from mibci.metrics import ACCURACY, METRICS, Metric
from mibci.plain_text import Row, aligned

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
HEADINGS = {
    **{name: METRICS[name].heading for name in ("accuracy", "f1", "kappa")},
    "majority": "majority %",
    "window_accuracy": "per window %",
    "best_test_epoch_accuracy": "best test epoch % (!)",
    "best_test_epoch_window_accuracy": "same, per window % (!)",
}
_GAP = "  "  # between tabulate's columns
_LEAST_NOTE_WIDTH, _MOST_NOTE_WIDTH = 80, 110
# An underscore within a word, and a < before a number, mean nothing to Markdown.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|~$&#]|<(?![\d ])|(?<![^\W_])_|_(?![^\W_])")
_BLOCK_START = re.compile(r"^(\d+(?=[.)] )|(?=[-+>=]))(.)")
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


@dataclass(frozen=True)
class Cell:
    text: str = ""
    bold: bool = False
    stars: int = 0
    muted: bool = False  # not a result: grey in HTML, italic in LaTeX and Markdown


@dataclass(frozen=True)
class Column:
    heading: str
    group: str = ""  # neighbours with the same group share a heading above their own
    left: bool = False  # the leading flush-left columns name the rows


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell | str]]
    notes: Sequence[str] = ()
    rules: Sequence[int] = ()  # a line is drawn above each of these rows

    def __post_init__(self) -> None:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"Every row of '{self.title}' must have {len(self.columns)} cells.")

    @property
    def cells(self) -> list[list[Cell]]:
        return [[Cell(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows]

    @property
    def groups(self) -> list[tuple[str, range]]:
        """Each run of columns with its shared heading. Empty if there is no such heading."""
        if not any(column.group for column in self.columns):
            return []
        runs = groupby(range(len(self.columns)), lambda index: self.columns[index].group)
        return [(name, range(run[0], run[-1] + 1)) for name, run in ((n, list(r)) for n, r in runs)]

    @property
    def star_room(self) -> list[int]:
        """The most stars in each column, for which room is left so that the digits line up."""
        cells = self.cells
        return [max((row[at].stars for row in cells), default=0) for at in range(len(self.columns))]

    @property
    def n_names(self) -> int:
        return len(list(takewhile(lambda column: column.left, self.columns)))

    def only(self, columns: Sequence[int]) -> "Table":
        rows = [[row[at] for at in columns] for row in self.rows]
        return replace(self, columns=[self.columns[at] for at in columns], rows=rows)

    def without_empty(self) -> "Table":
        return self.only(
            [at for at, cells in enumerate(zip(*self.cells, strict=True)) if any(c.text for c in cells)]
        )

    def parts(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """Narrower tables that each name the rows. A group is parted only if it is too wide alone."""
        names, sets = range(self.n_names), [list[int]()]
        for _, run in self.groups or [("", range(len(self.columns)))]:
            group = [at for at in run if at not in names]
            for block in [group] if fits(self.only([*names, *group])) else [[at] for at in group]:
                if sets[-1] and not fits(self.only([*names, *sets[-1], *block])):
                    sets.append([])
                sets[-1] += block
        return [self.only([*names, *columns]) for columns in sets]


def heading(score: str | Metric) -> str:
    return HEADINGS[score] if isinstance(score, str) else score.heading


def number(value: float | None, score: str | Metric = "accuracy") -> str:
    """A score that is no metric is some kind of accuracy."""
    return (METRICS.get(score, ACCURACY) if isinstance(score, str) else score).text(value)


def spread(summary: Row, score: str | Metric = "accuracy") -> str:
    """From `Scores.summary`."""
    sd = summary.get(f"{score}_sd")
    return number(summary[str(score)], score) + ("" if sd is None else f" ± {number(sd, score)}")


def one_line(text: str) -> str:
    """Line breaks and control characters, which would break a row or drive a terminal, become spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def to_text(table: Table) -> str:
    """Bold is not shown: the text is the same in a terminal, a pipe and a log."""
    room, left = table.star_room, [column.left for column in table.columns]
    rows = [
        [one_line(cell.text) + ("*" * cell.stars).ljust(n) for cell, n in zip(row, room, strict=True)]
        for row in [[Cell(column.heading) for column in table.columns], *table.cells]
    ]
    banners = _banners(table, rows)
    dashes, heading, *lines, _ = aligned(rows, left, "simple").split("\n")
    rule = ["-" * len(dashes)]
    body = [line for at, row in enumerate(lines) for line in rule * (at in table.rules) + [row]]
    width = min(max(len(dashes), _LEAST_NOTE_WIDTH), _MOST_NOTE_WIDTH)
    notes = [
        textwrap.fill(one_line(note), width, subsequent_indent="  ", break_on_hyphens=False)
        for note in table.notes
    ]
    title = [one_line(table.title), ""] if table.title else []
    whole = [*title, *banners, heading, *rule, *body, *[""] * bool(notes), *notes]
    return "\n".join(line.rstrip() for line in whole)


def _banners(table: Table, rows: list[list[str]]) -> list[str]:
    """The line of the groups' names, between dashes that show how far each reaches.

    tabulate has no spanning cells, so a heading in `rows` is padded where a name needs more room.
    """
    if not table.groups:
        return []
    from wcwidth import wcswidth

    widths = [max(map(wcswidth, column)) for column in zip(*rows, strict=True)]
    banners = []
    for name, run in ((one_line(name), run) for name, run in table.groups):
        spare = sum(widths[at] + len(_GAP) for at in run) - len(_GAP) - wcswidth(name)
        if spare < 0:
            heading = rows[0][run[0]]
            padding = " " * (widths[run[0]] - spare - wcswidth(heading))
            rows[0][run[0]] = heading + padding if table.columns[run[0]].left else padding + heading
        dashed = f"{'-' * (spare // 2 - 1)} {name} {'-' * (spare - spare // 2 - 1)}"
        banners.append(dashed if name and spare >= 4 else " " * spare + name)
    return [_GAP.join(banners)]


def to_markdown(table: Table) -> str:
    """GitHub's dialect. It has no spanning cells, so a group's heading is put before each column's."""
    headings = [_markdown(": ".join(filter(None, (c.group, c.heading)))) for c in table.columns]
    left = [column.left for column in table.columns]
    rows = [headings, [":--" if flush else "--:" for flush in left]]
    rows += [[_markdown_cell(cell) for cell in row] for row in table.cells]
    title = [f"**{_markdown(table.title)}**"] if table.title else []
    notes = [_BLOCK_START.sub(r"\1\\\2", _markdown(note)) for note in table.notes]
    return "\n\n".join([*title, aligned(rows, left, "orgtbl"), *notes]) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(lambda m: "&lt;" if m[0] == "<" else "\\" + m[0], one_line(text).strip())


def _markdown_cell(cell: Cell) -> str:
    text = _markdown(cell.text)
    emphasis = "*" * (2 * cell.bold + cell.muted) if text else ""
    return emphasis + text + emphasis + "\\*" * cell.stars


def to_latex(table: Table) -> str:
    """A float to \\input. A wide table is shrunk to fit; a huge one goes on in further floats."""
    parts = list(_pages(table))
    floats, beneath = [], sum(40 + len(note) for note in table.notes) <= _MOST_NOTE_LETTERS
    for index, part in enumerate(parts):
        title = table.title + " (continued)" * (index > 0)
        shown = replace(part, title=title, notes=table.notes if beneath and index == len(parts) - 1 else ())
        floats.append("\\addtocounter{table}{-1}\n" * (index > 0) + _float(shown))
    if not beneath:  # a float cannot break across pages
        texts = [f"Notes to “{table.title}”:", *table.notes]
        floats.append(
            "{\\footnotesize\n" + "".join(f"\\noindent {latex_text(t)}\\par\n" for t in texts) + "}\n"
        )
    return "% Needs \\usepackage{booktabs,graphicx}\n" + "\n".join(floats)


def latex_document(tables: Sequence[Table], paragraphs: Sequence[str] = ()) -> str:
    """A whole document, for pdflatex as it stands."""
    # LaTeX holds only so many floats that wait for a page.
    body = [to_latex(table) + "\\clearpage\n" * (at % 8 == 7) for at, table in enumerate(tables)]
    texts = [f"\\noindent {latex_text(paragraph)}\\par\\medskip\n" for paragraph in paragraphs]
    return _PREAMBLE + "\\sloppy\n" + "\n".join([*texts, *body] or ["\\null\n"]) + "\\end{document}\n"


def _pages(table: Table) -> Iterator[Table]:
    for part in table.parts(_fits_a_page):
        for start in range(0, max(1, len(table.rows)), _MOST_ROWS):
            rules = [row - start for row in table.rules if row > start]
            yield replace(part, rows=part.rows[start : start + _MOST_ROWS], rules=rules)


def _fits_a_page(table: Table) -> bool:
    cells, names = table.cells, table.n_names
    widths = [
        2 + max([len(column.heading), *(len(row[at].text) for row in cells)])
        for at, column in enumerate(table.columns)
    ]
    return sum(widths[names:]) <= max(_MOST_LETTERS - sum(widths[:names]), _MOST_LETTERS // 2)


def _float(table: Table) -> str:
    alignment = "".join("l" if column.left else "r" for column in table.columns)
    lines = [
        r"\begin{table}[!htbp]",
        r"\centering",
        f"\\caption{{{latex_text(table.title)}}}",
        r"\small",
        _FIT,
    ]
    lines += [f"\\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    if groups := table.groups:
        lines.append(
            _latex_row([f"\\multicolumn{{{len(run)}}}{{c}}{{{latex_text(name)}}}" for name, run in groups])
        )
        lines.append(
            " ".join(f"\\cmidrule(lr){{{run[0] + 1}-{run[-1] + 1}}}" for name, run in groups if name)
        )
    room = table.star_room
    for index, row in enumerate([[Cell(column.heading) for column in table.columns], *table.cells], -1):
        lines += [r"\midrule"] * (index == 0 or index in table.rules)
        lines.append(_latex_row([_latex_cell(cell, n) for cell, n in zip(row, room, strict=True)]))
    lines += [r"\bottomrule", r"\end{tabular}}"]
    if table.notes:
        lines.append(r"\par\smallskip\begin{minipage}{\linewidth}\footnotesize\raggedright")
        lines += [*(f"{latex_text(note)}\\par" for note in table.notes), r"\end{minipage}"]
    return "\n".join([*lines, r"\end{table}", ""])


def _latex_row(cells: Sequence[str]) -> str:
    # \toprule and its like would take a leading ( for the start of their own argument.
    return "{}" * cells[0].startswith("(") + " & ".join(cells) + r" \\"


def _latex_cell(cell: Cell, star_room: int) -> str:
    text = latex_text(cell.text)
    text = f"\\textbf{{{text}}}" if cell.bold else text
    text = f"\\textit{{{text}}}" if cell.muted else text
    if not star_room:
        return text
    spare = star_room - cell.stars
    return f"{text}$^{{{'{*}' * cell.stars}" + f"\\phantom{{{'{*}' * spare}}}" * bool(spare) + "}$"


@lru_cache(maxsize=10_000)  # names and notes recur in every table
def latex_text(text: str) -> str:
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
