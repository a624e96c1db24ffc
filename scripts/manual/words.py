"""The manual's length, apart from what is generated."""

import re
from pathlib import Path

from scripts.manual.blocks import BLOCK, PAGES, ROOT

MOST_WORDS = 22_000
_NOT_COUNTED = ("CHANGELOG.md", "docs/reference/", "docs/results/")


def words_in(page: Path) -> int:
    """As `wc -w` counts, but a link's target is no word, and nor is a rule or a bar of a table."""
    text = re.sub(r"\]\([^)\s]*\)", "]", BLOCK.sub("", page.read_text(encoding="utf-8")))
    return sum(any(map(str.isalnum, word)) for word in text.split())


def words_by_page() -> dict[str, int]:
    names = {page.relative_to(ROOT).as_posix(): page for page in PAGES}
    return {name: words_in(page) for name, page in names.items() if not name.startswith(_NOT_COUNTED)}
