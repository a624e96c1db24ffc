"""The web page's notes. Each stands once, and later places lead to it."""

import re
from collections.abc import Iterable, Sequence
from html import escape

from mibci.report.marks import MARKS, joint_mark_notes
from mibci.results.grouping import Condition
from mibci.results.rendering import Table, to_html
from mibci.results.summary import SIMULATED_NOTE

_OPENING_WORDS = 5
_FOOTNOTE = re.compile(r"\(\d+\) ")  # each table counts its own from 1, so none is left to an earlier table


class Notes:
    """Call it in the order of the page, which begins with `head`."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        simulated = bool(conditions) and all(condition.simulated for condition in conditions)
        self._of_page = [SIMULATED_NOTE] * simulated + joint_mark_notes(conditions, simulated=False)
        self._numbers: dict[str, int] = {}
        self.plots = 0  # drawn so far

    def head(self) -> str:
        """The notes of the marks, for all conditions together."""
        kinds: dict[str, str] = {}
        for text in self._of_page:
            kind = _mark_of(text) or "simulated"
            kinds[kind] = kinds.get(kind, "") + f'<p class="warning">{escape(text)}</p>'
        return "".join(f'<div id="{kind}">{paragraphs}</div>' for kind, paragraphs in kinds.items())

    def table(self, table: Table) -> str:
        """Its marks are links, so their notes need no mention."""
        html = to_html(table, self.once(text for text in table.notes if not _mark_of(text)))
        for kind in set(map(_mark_of, self._of_page)) & MARKS.keys():
            html = MARKS[kind][1].sub(rf'<a class="mark" href="#{kind}">\g<0></a>', html)
        return html

    def once(self, texts: Iterable[str], style: str = "note") -> str:
        paragraphs, links = [], {}
        for text in texts:
            if kind := _mark_of(text):
                links[kind] = MARKS[kind][0]
            elif _FOOTNOTE.match(text):
                paragraphs.append(f'<p class="{style}">{escape(text)}</p>')
            elif text in self._numbers:
                links[f"note-{self._numbers[text]}"] = " ".join(text.split()[:_OPENING_WORDS]) + "…"
            elif text not in self._of_page:
                number = self._numbers[text] = len(self._numbers) + 1
                paragraphs.append(f'<p class="{style}" id="note-{number}">{escape(text)}</p>')
        above = " · ".join(f'<a href="#{target}">{escape(words)}</a>' for target, words in links.items())
        return "".join(paragraphs) + f'<p class="{style}">As above: {above}</p>' * bool(links)


def _mark_of(note: str) -> str:
    return next((kind for kind, (mark, _) in MARKS.items() if note.startswith(f"{mark} ")), "")
