"""Any text as ASCII LaTeX that needs no package and no font beyond Computer Modern."""

import re
import unicodedata
from functools import lru_cache

from mibci.results.rendering.table import one_line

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
