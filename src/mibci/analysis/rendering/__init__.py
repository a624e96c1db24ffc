"""One neutral table, as terminal text, Markdown, LaTeX and HTML. All text is given plain and escaped here."""

from mibci.analysis.rendering.latex import latex_document, to_latex
from mibci.analysis.rendering.markup import to_html, to_markdown
from mibci.analysis.rendering.table import Cell, Column, Table
from mibci.analysis.rendering.terminal import to_text

__all__ = ["Cell", "Column", "Table", "latex_document", "to_html", "to_latex", "to_markdown", "to_text"]
