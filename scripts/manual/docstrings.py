"""Reference text from the docstring of the code that reads or writes a file."""

import ast
from collections.abc import Collection
from pathlib import Path

import mibci
from scripts.manual.comments import Undescribed, required
from scripts.manual.markup import entries, table

_OF_NAMES = ("Column", "Figure", "File", "Key")


def details(place: str, *header: str, names: Collection[str] = ()) -> str:
    """What follows the summary in the docstring of `MODULE` or `MODULE:NAME`. Nothing is imported.

    Its `label: text` lines become a table, whose labels must be exactly `names` if those are given.
    """
    module, _, name = place.partition(":")
    tree = ast.parse((Path(mibci.__file__).parent / module).read_text(encoding="utf-8"))
    definitions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.ClassDef))
    node = next(node for node in definitions if node.name == name) if name else tree
    paragraphs = required((ast.get_docstring(node) or "").partition("\n\n")[2], place).split("\n\n")
    described = {one for text in paragraphs for label, _ in entries(text) for one in label.split(", ")}
    if names and (odd := described ^ set(names)):
        raise Undescribed(f"The docstring of {place} and the code disagree on {', '.join(sorted(odd))}.")

    def shown(label: str) -> str:
        return f"`{label.replace(', ', '`, `')}`" if header[0] in _OF_NAMES else label

    return "\n\n".join(
        table(header, ([shown(label), meaning] for label, meaning in entries(text))) or text
        for text in paragraphs
    )
