"""One line of a checkup."""

from dataclasses import dataclass
from textwrap import indent
from typing import Literal

Verdict = Literal["ok", "note", "PROBLEM"]


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    topic: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        head = f"{self.verdict:<9}{self.topic:<11}"
        return head + indent(f"{self.text}\n{self.remedy}", " " * len(head)).strip()


def lack(needed: bool) -> Verdict:
    """Of something absent, which is a problem only if the settings ask for it."""
    return "PROBLEM" if needed else "note"
