"""Markdown for the generated pages."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_ENTRY = re.compile(r"([^\s`][^:`]{0,59}): (.+)")


def code(value: Any) -> str:
    """A value as it is typed in an override."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return f"`{text.replace(chr(34), '') or text}`"


def names(values: Iterable[Any]) -> str:
    return ", ".join(map(code, values))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Empty if there are no rows."""
    first, *others = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows))
    lines = [f"| {first} |", "|---" * len(header) + "|", *(f"| {row} |" for row in others)]
    return "\n".join(lines) if others else ""


def _joined(paragraph: str) -> list[str]:
    """An indented line continues the one above."""
    return re.sub(r"\n +", " ", paragraph).splitlines()


def split_rows(paragraph: str) -> list[list[str]]:
    return [[cell.strip() for cell in line.split("|")] for line in _joined(paragraph)]


def facts(labelled: Mapping[str, str | None]) -> str:
    return "\n".join(f"- **{label}:** {fact}" for label, fact in labelled.items() if fact)


def entries(paragraph: str) -> list[tuple[str, str]]:
    """Its `Label: text` lines. Empty unless it has only such lines."""
    found = [_ENTRY.fullmatch(line) for line in _joined(paragraph)]
    return [(one[1], one[2]) for one in found if one] if all(found) else []


def sentence(text: str) -> str:
    """With a capital, unless it starts with a name from the code, and with a full stop."""
    capital = text[0].upper() if re.match(r"[a-z]+[ ,:;]", text) and not text.startswith("mibci") else text[0]
    return capital + text[1:] + "." * (text[-1] not in ".?")


def page(title: str, source: str, *parts: str) -> str:
    """For docs/reference/, from parts whose links start at the repository's root."""
    note = f"<!-- scripts/docs writes this page from {source}. -->"
    text = "\n\n".join(filter(None, [f"# {title}", note, *parts]))
    return text.replace("](docs/reference/", "](").replace("](docs/", "](../") + "\n"


def overrides(sections: Mapping[str, Mapping[str, Any]]) -> str:
    pairs = ((f"{name}.{key}", value) for name, section in sections.items() for key, value in section.items())
    return " ".join(f"`{key}={code(value)[1:]}" for key, value in pairs)
