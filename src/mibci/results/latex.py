"""Tables as LaTeX that fits an IEEE column or page. It is ASCII, and needs only booktabs and graphicx.

The layout is made here, from Times's widths. In a class with narrower lines, LaTeX scales what sticks out.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest
from math import ceil

from mibci.results.table import Cell, Table, one_line

HEADER = "% Written by mibci. Needs \\usepackage{booktabs,graphicx}\n"
# In points, a little under IEEEtran's 252 and 516 wide, and 672 high.
_COLUMN, _PAGE, _HEIGHT = 246, 510, 630
_SIZES = {8: r"\footnotesize", 7: r"\scriptsize"}
_LINE, _RULE, _GAP, _BETWEEN = 9.5, 5.5, 6, 14  # the last two part columns, and blocks side by side
_TEXT_WIDTHS = (7.5, 13)  # ems down to which a column of text may be wrapped, at the least and at the most
_WIDEST_NUMBER = 18  # ems
_FOLD_ROWS = 20  # a narrow table with over twice as many stands in blocks side by side
_LONGEST_WORD = 24  # letters, beyond which a paragraph may break within it
_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_PREAMBLE = r"""\IfFileExists{IEEEtran.cls}{\documentclass{IEEEtran}}{%
  \documentclass[twocolumn]{article}\usepackage[a4paper,margin=14mm]{geometry}}
\usepackage{booktabs,graphicx}
\makeatletter
\setlength{\@fptop}{0pt}\setlength{\@fpsep}{20pt}\setlength{\@dblfptop}{0pt}\setlength{\@dblfpsep}{20pt}
\makeatother
\begin{document}
\sloppy\raggedbottom
"""
_EMS = {
    letter: width
    for letters, width in {
        " .,": 0.25,
        ":;ijlt/": 0.28,
        "()[]-frI!'`": 0.335,
        "sJacez?_": 0.445,
        "0123456789bdghknopquvxy*#${}†‡§¶°": 0.5,
        "=+FPS": 0.565,
        "ELTZ": 0.615,
        "MW@%&…—→←∞": 0.95,
    }.items()
    for letter in letters
}
_OTHER_EMS = 0.78

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma "
    "tau upsilon phi chi psi omega"
)
_MATH = {chr(0x3B1 + at): "o" if name == "omicron" else f"\\{name}" for at, name in enumerate(_GREEK.split())}
_LIKE_LATIN = dict(zip("αβεζηικμνορτχ", "ABEZHIKMNOPTX", strict=True))
_MATH |= {letter.upper(): _LIKE_LATIN.get(letter, command.title()) for letter, command in _MATH.items()}
_MATH |= {"±": r"\pm", "×": r"\times", "−": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq"}
_MATH |= {"→": r"\rightarrow", "←": r"\leftarrow", "↑": r"\uparrow", "↓": r"\downarrow", "∞": r"\infty"}
_MATH |= {"°": r"^\circ", "¹": "^1", "²": "^2", "³": "^3", "·": r"\cdot", "•": r"\bullet", "‖": r"\|"}
_MATH |= {"†": r"\dagger", "‡": r"\ddagger", "§": r"\mathsection", "¶": r"\mathparagraph"}
_MATH |= {"<": "<", ">": ">", "|": "|", "\\": r"\backslash", "~": r"\sim", "$": r"\$", "✓": r"\surd"}
_MATH |= {"{": r"\{", "}": r"\}"}
_TEXT = {letter: f"\\{letter}" for letter in "&%#_"}
# Brackets and stars are braced, or the \\ before a row would take them as its own.
_TEXT |= {"[": "{[}", "]": "{]}", "*": "{*}", "^": r"\^{}", "`": r"\`{}"}
_TEXT |= {"–": "--", "—": "---", "\u2018": "{`}", "\u2019": "'", "“": "{``}", "”": "''", "…": r"\ldots{}"}
_TEXT |= dict(zip("ßæÆœŒøØłŁ\u0131", (f"\\{n}{{}}" for n in "ss ae AE oe OE o O l L i".split()), strict=True))  # noqa: SIM905
# Cyrillic needs fonts that TeX may lack, and IEEE prints such names in Latin letters.
_ROMANISED = "a b v g d e zh z i y k l m n o p r s t u f kh ts ch sh shch ' y ' e yu ya"
_CYRILLIC = {chr(0x430 + at): latin for at, latin in enumerate(_ROMANISED.split())} | {"\u0456": "i"}
_CYRILLIC |= {letter.upper(): latin.title() for letter, latin in _CYRILLIC.items()}
_SYMBOLS = _CYRILLIC | _TEXT | {letter: f"${{{command}}}$" for letter, command in _MATH.items()}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0323",
        "`'^~=u.\"rHvcd",
        strict=True,
    )
)
_OPENING_QUOTE = re.compile(r'(?<![^\s(\[=])"')
_MINUS = re.compile(r"(?<![^\s(\[])-(?=\d)")


def latex_files(tables: Sequence[Table]) -> dict[str, str]:
    """Each table's floats, by a name of its own. Its label is `tab:NAME`."""
    files, uses = {}, Counter[str]()
    for table in tables:
        name = "-".join(re.findall("[a-z0-9]+", table.title.lower()))[:80].strip("-") or "table"
        uses[name] += 1
        name += f"--{uses[name]}" * (uses[name] > 1)
        files[name] = to_latex(table, f"tab:{name}")
    return files


def joined(floats: Sequence[str]) -> str:
    text = "\n".join(part.removeprefix(HEADER) for part in floats)
    count = text.count(r"\begin{table")  # LaTeX holds only so many floats that wait for a page
    return HEADER + f"\\extrafloats{{{count}}}\\maxdeadcycles={100 + 4 * count}\n" * (count > 18) + text


def latex_document(floats: Sequence[str], paragraphs: Sequence[str] = ()) -> str:
    """A whole document, for pdflatex as it stands."""
    texts = [f"\\noindent {_paragraph(paragraph)}\\par\\medskip\n" for paragraph in paragraphs]
    return _PREAMBLE + "".join(texts) + (joined(floats) if floats else "\\null\n") + "\\end{document}\n"


def latex_figure(file: str, caption: str) -> str:
    lines = [
        r"\begin{figure}[!tp]",
        r"\centering",
        f"\\includegraphics[width=\\linewidth]{{{file}}}",
        f"\\caption{{{_paragraph(caption)}}}",
    ]
    return "\n".join([*lines, r"\end{figure}", ""])


def to_latex(table: Table, label: str = "") -> str:
    """In one column if it fits, else across the page. A huge one goes on in further floats."""
    room, size, blocks = _laid_out(table)
    free = _HEIGHT - _LINE * (2 + len(_wrapped(table.title.upper(), room / 8)))
    pieces = [piece for block in blocks for piece in block.pieces(free, room if not blocks[1:] else 0)]
    spare = min(max(0, room - block.width) / len(block.widths) for block in blocks)
    gap = _GAP + 2 * (min(spare, _GAP) // 2) * (_folds(table) < 2)
    widest = max(block.width + (gap - _GAP) * len(block.widths) for block in blocks)
    beneath = room if _folds(table) > 1 else min(room, max(_COLUMN, widest))
    pieces += [piece for note in table.notes for piece in _note(note, beneath, room)]
    floats, used = [list[str]()], 0.0
    for text, height in pieces:
        if floats[-1] and used + height > free:
            floats.append([])
            used = 0
        floats[-1].append(text)
        used += height
    kind, places = ("table", "!htbp") if room == _COLUMN else ("table*", "!tp")
    lines = []
    for index, texts in enumerate(floats):
        lines += [f"\\begin{{{kind}}}[{places}]", *[r"\addtocounter{table}{-1}"] * (index > 0)]
        lines.append(f"\\caption{{{_paragraph(table.title + ' (continued)' * (index > 0))}}}")
        lines += [f"\\label{{{label}}}"] * bool(label and not index)
        lines.append(f"\\centering{_SIZES[size]}\\setlength{{\\tabcolsep}}{{{gap // 2:g}pt}}")
        lines += [*texts, f"\\end{{{kind}}}"]
    return HEADER + "\n".join([*lines, ""])


@dataclass(frozen=True)
class _Block:
    """Columns that stand side by side, with their text broken into lines."""

    table: Table
    widths: list[float]  # in ems
    size: int

    @property
    def width(self) -> float:
        return _across(self.widths, self.size)

    def pieces(self, height: float, room: float) -> Iterator[tuple[str, float]]:
        """Runs of rows that fit `height`, each with its own. Several stand abreast if `room` allows."""
        head, stars, rules = self._head(), self.table.star_room, set(self.table.rules)
        rows = [
            [r"\midrule"] * (at in rules) + self._lines(row, stars) for at, row in enumerate(self.table.cells)
        ]
        abreast = max(1, min(int((room + _BETWEEN) // (self.width + _BETWEEN)), _folds(self.table)))
        runs: list[list[str]] = [[]]
        limit = height - _height(head) - 3 * _RULE
        most = ceil(len(rows) / abreast / ceil(sum(map(_height, rows)) / abreast / limit or 1))
        count = 0
        for at, lines in enumerate(rows):
            # Rows between two near rules belong together, as a model's measured and published ones do.
            end = next((n for n in range(at + 1, at + 5) if n in rules or n == len(rows)), at + 1)
            ahead = sum(map(_height, rows[at:end])) if at in rules else _height(lines)
            if runs[-1] and (_height(runs[-1]) + ahead > limit or (abreast > 1 and count == most)):
                runs.append([])
                count = 0
            runs[-1] += lines if runs[-1] else lines[at in rules :]
            count += 1
        alignment = "".join("l" if column.left else "r" for column in self.table.columns)
        start, stop = f"\\begin{{tabular}}[t]{{@{{}}{alignment}@{{}}}}", r"\end{tabular}"
        for at in range(0, len(runs), abreast):
            some = runs[at : at + abreast]
            tabulars = ("\n".join([start, *head, *run, r"\bottomrule", stop]) for run in some)
            text = f"\\hspace{{{_BETWEEN}pt}}%\n".join(tabulars)
            tall = (_height(head) + max(map(_height, some))) * (self.size + 1) / 9 + 3 * _RULE
            yield f"{_FIT}\n{text}}}\\par\\medskip", tall

    def _head(self) -> list[str]:
        lines, groups = [r"\toprule"], self.table.groups
        spans = [(name, _across([self.widths[at] for at in run], self.size)) for name, run in groups]
        for names in _sunk([_wrapped(name, width / self.size) for name, width in spans]):
            cells = zip(names, groups, strict=True)
            lines.append(
                _row([f"\\multicolumn{{{len(run)}}}{{c}}{{{latex_text(n)}}}" for n, (_, run) in cells])
            )
        if groups:
            lines.append(" ".join(f"\\cmidrule(lr){{{r[0] + 1}-{r[-1] + 1}}}" for name, r in groups if name))
        stars = self.table.star_room
        columns = zip(self.table.columns, self.widths, stars, strict=True)
        for texts in _sunk([_wrapped(c.heading, width - _star_ems(n)) for c, width, n in columns]):
            lines.append(_row([_cell(Cell(text), n) for text, n in zip(texts, stars, strict=True)]))
        return [*lines, r"\midrule"]

    def _lines(self, row: list[Cell], stars: list[int]) -> list[str]:
        columns = [
            [cell]
            if _cell_ems(cell) + _star_ems(n) <= width + 1e-6
            else [
                replace(cell, text=text, stars=cell.stars * (not at))
                for at, text in enumerate(
                    _wrapped(cell.text, (width - _star_ems(n)) / (1 + 0.12 * cell.bold), indent=1)
                )
            ]
            for cell, width, n in zip(row, self.widths, stars, strict=True)
        ]
        return [
            _row([r"\quad " * bool(at and c.text) + _cell(c, n) for c, n in zip(line, stars, strict=True)])
            for at, line in enumerate(zip_longest(*columns, fillvalue=Cell()))
        ]


def _laid_out(table: Table) -> tuple[int, int, list[_Block]]:
    """The room, the font's size and the blocks, which stand one below the other if no size fits all."""
    least, whole = _widths(table)

    def block(columns: Sequence[int], room: float, size: int) -> _Block:
        widths = {at: least[at] for at in columns}
        # What room is spare is dealt out evenly, and a column passes on what it does not need.
        for done, at in enumerate(sorted(columns, key=lambda at: whole[at] - least[at])):
            spare = max(0, room - _across([*widths.values()], size)) / size
            widths[at] = min(whole[at], least[at] + spare / (len(columns) - done))
        return _Block(table.only(columns), [*widths.values()], size)

    every = range(len(table.columns))
    for room, size in ((_COLUMN, 8), (_COLUMN, 7), (_PAGE, 8), (_PAGE, 7)):
        if _across(least, size) <= room:
            one = block(every, room, size)
            if room == _PAGE:
                return room, size, [one]
            if all(b <= 2 * a for a, b, c in zip(one.widths, whole, table.columns, strict=True) if c.left):
                return (_PAGE if _folds(table) > 1 else room), size, [one]
    numbered = Table("", table.columns, [list(map(str, every))])

    def parted(room: float) -> list[list[int]]:
        def numbers(part: Table) -> list[int]:
            return [int(cell.text) for cell in part.cells[0]]

        return list(
            map(numbers, numbered.parts(lambda p: _across([least[n] for n in numbers(p)], 8) <= room))
        )

    # The narrowest of the fewest, so that the last block is no stub.
    parts = min((parted(_PAGE * percent / 100) for percent in range(60, 101, 5)), key=len)
    return _PAGE, 8, [block(columns, _PAGE, 8) for columns in parts]


def _widths(table: Table) -> tuple[list[float], list[float]]:
    """Each column's least width and its width unwrapped, in ems."""
    cells, least, whole = table.cells, [], []
    narrowest, widest = _TEXT_WIDTHS
    fair = _PAGE / 8 * 0.65 / max(1, sum(column.left for column in table.columns))
    for at, (column, stars) in enumerate(zip(table.columns, table.star_room, strict=True)):
        body = max((_cell_ems(row[at]) for row in cells), default=0)
        kept = max(
            min(body, max(narrowest, body / 2), widest) if column.left else body,
            _least_heading(column.heading),
        )
        least.append(min(kept + _star_ems(stars), fair if column.left else _WIDEST_NUMBER))
        whole.append(max(body, _ems(column.heading)) + _star_ems(stars))
    for name, run in table.groups:
        for widths, wanted in ((least, _least_heading(name)), (whole, _ems(name))):
            lack = max(0, wanted - _across([widths[at] for at in run], 8) / 8)
            for at in run:
                widths[at] += lack / len(run)
    return least, list(map(max, least, whole))


def _least_heading(text: str) -> float:
    """Its words stay whole, and it takes some three lines."""
    return min(max([_ems(text) / 2.5, *map(_ems, text.split())]), _TEXT_WIDTHS[1])


def _folds(table: Table) -> int:
    return len(table.rows) // _FOLD_ROWS if len(table.rules) < 2 else 1


def _across(widths: Sequence[float], size: int) -> float:
    return size * sum(widths) + _GAP * (len(widths) - 1)


def _height(lines: Sequence[str]) -> float:
    return sum(_LINE if line.endswith("\\\\") else _RULE for line in lines)


def _sunk(columns: list[list[str]]) -> list[tuple[str, ...]]:
    """The lines of headings that all end on the last."""
    return list(zip_longest(*map(reversed, columns), fillvalue=""))[::-1]


def _note(text: str, width: float, room: float) -> Iterator[tuple[str, float]]:
    lines = _wrapped(text, 0.95 * width / 8)
    # A float cannot break across pages, so a note that could fill one is cut into paragraphs.
    for at in range(0, len(lines), 40):
        part = " ".join(lines[at : at + 40]) if lines[40:] else text
        box = f"\\parbox[t]{{{width / room:.2f}\\linewidth}}"
        content = f"\\footnotesize\\raggedright\\strut {_paragraph(part)}\\strut"
        yield f"{box}{{{content}}}\\par\\nointerlineskip", _LINE * len(lines[at : at + 40])


def _star_ems(count: int) -> float:
    return 0.48 * count + 0.07 * bool(count)


def _cell_ems(cell: Cell) -> float:
    return _ems(cell.text) + 0.06 * sum(map(str.isalpha, cell.text)) * cell.bold


@lru_cache(maxsize=100_000)
def _ems(text: str) -> float:
    return sum(
        4.9
        if "U+" in _letter(letter)
        else sum(_EMS.get(c, _OTHER_EMS) for c in _CYRILLIC.get(letter, letter))
        for letter in _normalised(text)
    )


def _wrapped(text: str, ems: float, indent: float = 0) -> list[str]:
    """Broken at spaces; a word that is too long after its punctuation, or else anywhere."""
    lines, used, ems = [""], 0.0, ems + 1e-6

    def atoms(word: str, *patterns: str) -> Iterator[str]:
        if _ems(word.rstrip()) <= ems - indent or not patterns:
            yield word
        else:
            yield from (a for part in re.findall(patterns[0], word) for a in atoms(part, *patterns[1:]))

    for word in re.findall(r"\S+ *", unicodedata.normalize("NFC", one_line(text))):
        for atom in atoms(word, r".+?(?:[=,/_]|\.(?!\d)|$) *", r". *"):
            if lines[-1] and used + _ems(atom.rstrip()) > ems:
                lines.append("")
                used = indent
            lines[-1] += atom
            used += _ems(atom)
    return [line.rstrip() for line in lines]


def _row(cells: Sequence[str]) -> str:
    # \toprule and its like would take a leading ( for the start of their own argument.
    return "{}" * cells[0].startswith("(") + " & ".join(cells) + r" \\"


def _cell(cell: Cell, star_room: int) -> str:
    text = latex_text(cell.text)
    text = f"\\textbf{{{text}}}" if cell.bold else text
    text = f"\\textit{{{text}}}" if cell.muted else text
    if not star_room:
        return text
    spare = star_room - cell.stars
    return f"{text}$^{{{'{*}' * cell.stars}" + f"\\phantom{{{'{*}' * spare}}}" * bool(spare) + "}$"


def _paragraph(text: str) -> str:
    """LaTeX breaks its lines, and may do so within a long word."""

    def breakable(word: str) -> str:
        if _ems(word) <= _LONGEST_WORD * 0.6:
            return latex_text(word)
        return r"\hspace{0pt plus 1em}".join(map(latex_text, _wrapped(word, 6)))

    return " ".join(map(breakable, one_line(text).split(" ")))


def _normalised(text: str) -> str:
    text = _MINUS.sub("−", unicodedata.normalize("NFC", one_line(text)))
    return _OPENING_QUOTE.sub("“", text).replace('"', "”")


@lru_cache(maxsize=10_000)  # names and notes recur in every table
def latex_text(text: str) -> str:
    """A character that pdfLaTeX has no glyph for is shown by its code point, as in [U+4E2D]."""
    text = _normalised(text)
    return "".join(_letter(letter) + "{}" * (text[at : at + 2] == "--") for at, letter in enumerate(text))


@lru_cache(maxsize=10_000)
def _letter(letter: str) -> str:
    if letter in _SYMBOLS or letter.isascii():
        return _SYMBOLS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if not marks and base != letter:
        return _letter(base)
    if marks and all(map(unicodedata.combining, marks)) and base.isalpha() and "U+" not in _letter(base):
        # TeX sets one accent on a Latin letter. A name is easier to read without the others than as a number.
        accent = next((_ACCENTS[mark] for mark in marks if mark in _ACCENTS and base.isascii()), None)
        return f"\\{accent}{{{base}}}" if accent else _letter(base)
    return f"{{[}}U+{ord(letter):04X}{{]}}"
