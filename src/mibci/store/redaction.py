"""Taking secrets, and the places of a user's files, out of what is kept or handed on."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from getpass import getuser
from pathlib import Path
from typing import Any

REDACTED = "REDACTED"
_SECRET = r"(?i:(?:api|access|private|secret|wandb)[_-]?key|secret|passw(?:or)?d|token|credentials?)"
_SECRET_NAME = re.compile(rf"{_SECRET}$")
_LEAST_LETTERS = 6  # of a secret; shorter values under such names are settings, as in token=cls
_SECRETS = [
    rf"""({_SECRET}["']?\]?(?:\s*:\s*str)?\s*[=:,]\s*["'])[^"'\s]{{{_LEAST_LETTERS},}}(?=["'])""",
    r"""((?i:key)["']?\]?\s*[=:]\s*["']?)[0-9a-f]{32,}""",
    r"(://)[^\s/:@]+:[^\s/@]+(?=@)",
    r"()\b(?:hf_|gh[opsu]_|github_pat_|glpat-|sk-|wandb_v1_|xox[bp]-)(?=[\w-]*[\dA-Z])[\w-]{20,}",
    r"()\bAKIA[0-9A-Z]{16}",
    r"(?s)()-----BEGIN [A-Z ]*PRIVATE KEY-----.*?-----END [A-Z ]*PRIVATE KEY-----",
]
# In Python an unquoted value is code, as in `token = self.embed(x)`.
_UNQUOTED = rf"({_SECRET}(?:=|: +))[^\s\"',}}\]]{{{_LEAST_LETTERS},}}"
_HOME = r"""(?<![\w.])(?:/home|/Users|[A-Za-z]:[\\/]+Users)[\\/]+[^\\/\s"',\]}]+"""
_ENDS = r"""(?=[\\/\s"',\]})]|\.?$|\.\s)"""


def without_secrets(text: str, *, python: bool = False) -> str:
    """Those that are known by their name or their form, and the values of secret environment variables."""
    for pattern in _SECRETS if python else [*_SECRETS, _UNQUOTED]:
        text = re.sub(pattern, rf"\1{REDACTED}", text)
    for name, value in os.environ.items():
        if _SECRET_NAME.search(name) and len(value) >= 2 * _LEAST_LETTERS:
            text = text.replace(value, REDACTED)
    return text


def mapped(value: Any, change: Callable[[str], str]) -> Any:
    """A record with each text changed, but for its keys. A text under a secret's name is redacted."""
    if isinstance(value, dict):
        return {k: REDACTED if _is_secret(k, v) else mapped(v, change) for k, v in value.items()}
    if isinstance(value, list):
        return [mapped(one, change) for one in value]
    return change(value) if isinstance(value, str) else value


def _is_secret(name: str, value: object) -> bool:
    return isinstance(value, str) and len(value) >= _LEAST_LETTERS and bool(_SECRET_NAME.search(name))


def user_name() -> str:
    with suppress(OSError, KeyError):  # as in a container, whose user has no entry
        return getuser()
    return ""


def is_local_path(text: str) -> bool:
    """A marker such as /Marker/1 is none, as this machine has no such folder."""
    top = re.match(r"/[^/]+(?=/)|[A-Za-z]:[\\/]|~(?=/)", text)
    return (
        top is not None and top[0].isprintable() and len(top[0]) < 100 and Path(top[0]).expanduser().is_dir()
    )


class Anonymiser:
    """Numbers the folders of some paths, so that those which differed still do, and hides any other home."""

    def __init__(self, paths: Iterable[str]) -> None:
        folders = {
            re.sub(r"[\\/][^\\/]*$", "", re.split(r"[*?\[{]", path.rstrip("/\\"))[0]) for path in paths
        }
        own = sorted(f for f in folders if f[2:] and not re.fullmatch(_HOME, f"{f}/anyone"))
        self._names = {folder: f"FOLDER{number}" for number, folder in enumerate(own, 1)}
        if (home := str(Path.home()))[1:]:
            self._names[home] = "~"
        longest_first = sorted(self._names, key=len, reverse=True)
        self._folder = re.compile(
            rf"(?<![\w.~-])(?:{'|'.join(map(re.escape, longest_first)) or '(?!)'}){_ENDS}"
        )
        self._user = re.compile(rf"(?<=[\\/]){re.escape(user_name()) or '(?!)'}{_ENDS}")
        self._done: dict[str, str] = {}

    def text(self, text: str, *, python: bool = False) -> str:
        if text not in self._done:
            hidden = self._folder.sub(lambda found: self._names[found[0]], text)
            hidden = self._user.sub("USER", re.sub(_HOME, "~", hidden))
            self._done[text] = without_secrets(hidden, python=python)
        return self._done[text]

    def record(self, record: Any) -> Any:
        return mapped(record, self.text)
