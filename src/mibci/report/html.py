"""Pieces of the web page."""

from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape

from mibci.results.description import shown


def warnings(texts: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{escape(text)}</p>' for text in texts)


def image(content: bytes, kind: str, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{b64encode(content).decode()}">'


def settings(title: str, values: Mapping[str, object]) -> str:
    lines = "\n".join(f"{key}={shown(value)}" for key, value in values.items())
    return f"<details><summary>Settings of {escape(title)}</summary><pre>{escape(lines)}</pre></details>"
