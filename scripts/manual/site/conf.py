"""Sphinx's settings. The pages are plain Markdown, so their navigation is made here."""

import re
from pathlib import PurePosixPath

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


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
