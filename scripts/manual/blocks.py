"""Fills what lies between `<!-- generated: NAME ARGUMENTS -->` and `<!-- end -->` in a page."""

import re
import shlex
from pathlib import Path

from scripts.manual import choices, figures

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def refreshed(page: Path) -> str:
    def filled(block: re.Match[str]) -> str:
        name, *arguments = shlex.split(block[2])
        return f"{block[1]}\n{(vars(choices) | vars(figures))[name](*arguments)}\n\n{block[3]}"

    return BLOCK.sub(filled, page.read_text(encoding="utf-8"))
