"""Reads descriptions where they stand: in docstrings, and in the comments of Python and YAML files.

A key's or field's description is the comment lines directly above it, then the comment on its own line.
They are Markdown, with links from the repository's root, as in `[vote](docs/experiments.md#vote)`.
"""

import ast
import inspect
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Undescribed(Exception):
    """Something that users see has no description."""


def required(text: str | None, what: str) -> str:
    if not text:
        raise Undescribed(f"{what} has no description. Give it a comment, a docstring or a help text.")
    return text


def _comments(lines: Sequence[str]) -> list[str]:
    """Those that these lines begin with."""
    return [line.lstrip()[2:] for line in takewhile(lambda line: line.lstrip().startswith("#"), lines)]


def comment_at(lines: Sequence[str], number: int) -> str:
    """Of the line with this index."""
    above = _comments(lines[:number][::-1])[::-1]
    beside = re.findall(r"\s# (?!noqa|type:)(.*)", lines[number])
    return " ".join(above + beside)


def field_comments(cls: ast.ClassDef, lines: Sequence[str]) -> dict[str, str]:
    return {
        ast.unparse(node.target): comment_at(lines, node.lineno - 1)
        for node in cls.body
        if isinstance(node, ast.AnnAssign)
    }


@cache
def parsed(path: Path) -> tuple[dict[str, Any], list[str]]:
    """A module's classes and functions, and its lines. Nothing is imported, since torch takes seconds."""
    text = path.read_text(encoding="utf-8")
    return {node.name: node for node in ast.parse(text).body if hasattr(node, "name")}, text.splitlines()


def field_comment(cls: type, name: str) -> str:
    """From the nearest class that gives one."""
    for base in (base for base in cls.__mro__ if name in vars(base).get("__annotations__", ())):
        nodes, lines = parsed(Path(inspect.getfile(base)))
        if comment := field_comments(nodes[base.__name__], lines)[name]:
            return comment
    return ""


@dataclass
class Config:
    """A YAML file under conf/."""

    name: str
    values: dict[str, Any]
    summary: str  # its first comment line, which `mibci list` shows too
    notes: str  # the other comment lines at its top, and the block of comments that ends it
    comments: dict[str, str]  # by dotted key, as the key stands in the file


@cache
def config(path: Path) -> Config:
    text = path.read_text(encoding="utf-8")
    lines = text.splitlines()
    top = _comments(lines)
    summary, *more = (line for line in top if not line.startswith("@"))
    notes = "\n".join([*more, "", *_comments(lines[::-1])[::-1]]).strip()
    keys = _keys(yaml.compose(text, _LOADER), "")
    comments = {key: comment_at(lines[len(top) :], number - len(top)) for key, number in keys}
    return Config(path.stem, yaml.load(text, _LOADER), summary, notes, comments)


def _keys(node: yaml.Node, prefix: str) -> Iterator[tuple[str, int]]:
    if isinstance(node, yaml.SequenceNode):  # as Hydra's `defaults`
        for item in node.value:
            yield from _keys(item, prefix)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield prefix + key.value, key.start_mark.line
            yield from _keys(value, f"{prefix}{key.value}.")
