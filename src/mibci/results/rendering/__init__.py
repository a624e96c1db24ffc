"""One neutral table, as terminal text, Markdown, LaTeX and HTML. All text is given plain and escaped here."""

from mibci.results.rendering.latex import latex_document, to_latex
from mibci.results.rendering.markup import to_html, to_markdown
from mibci.results.rendering.table import Cell, Column, Table
from mibci.results.rendering.terminal import to_text

__all__ = ["Cell", "Column", "Table", "latex_document", "to_html", "to_latex", "to_markdown", "to_text"]
