"""Sphinx's settings. The pages are plain Markdown, so their navigation is made here."""

import re
from pathlib import PurePosixPath

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

project = html_title = "mibci"
root_doc = "README"
extensions = ["myst_parser"]
include_patterns = ["*.md", "docs/**.md"]
exclude_patterns = [".*", "outputs", "site", "src", "tests"]  # which it would otherwise walk
myst_heading_anchors = 6  # the same as GitHub's
smartquotes = False  # it would join the hyphens of a flag
highlight_language = "text"
suppress_warnings = ["toc.not_included"]  # the tables in docs/results are reached by links

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_use_index = False

_SECTIONS = {"docs/tutorials": "Tutorials", "docs": "Guides", "docs/reference": "Reference", ".": "Project"}


def _add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """A section for each folder. Its pages are in the order of the README's table, with any others last."""
    if name != root_doc:
        return
    tables = "".join(re.findall(r"(?m)^\| \[.*", source[0]))
    listed = re.findall(r"\]\(([\w/-]+)\.md\)", tables)
    pages = [page for page in dict.fromkeys([*listed, *sorted(app.env.found_docs)]) if page != root_doc]
    for folder, caption in _SECTIONS.items():
        if own := [page for page in pages if str(PurePosixPath(page).parent) == folder]:
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *own, "```", ""])


def _add_title(app: Sphinx, name: str, source: list[str]) -> None:
    """A table that `mibci reproduce` wrote has its title in bold."""
    source[0] = re.sub(r"\A\*\*(.+)\*\*\n", r"# \1\n", source[0])


def _index_rows(app: Sphinx, document: nodes.document) -> None:
    """A search for a key or a flag then leads to its row of the reference, before any other mention."""
    if not app.env.docname.startswith("docs/reference/"):
        return
    seen = set()
    for row in document.findall(nodes.row):
        code = row[0].next_node(nodes.literal)
        if code and (name := code.astext().split()[0]) not in seen and re.search(r"[._]|^--", name):
            seen.add(name)
            row["ids"].append(anchor := f"row-{nodes.make_id(name)}")
            row[0] += addnodes.index(entries=[("single", name, anchor, "main", None)])


def _mark_figures(app: Sphinx, document: nodes.document) -> None:
    """A cell such as `2.28 (2.10 to 2.35)` is hard to read on three lines."""
    for cell in document.findall(nodes.entry):
        if re.fullmatch(r"(?:[\d\W]|to){1,30}", cell.astext()):
            cell["classes"].append("number")


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _mark_figures)
    app.connect("doctree-read", _index_rows)
    app.connect("source-read", _add_title)
    app.connect("source-read", _add_navigation)
