"""How a `mibci` command is declared: a function, with its docstring as its help and its arguments above it.

Every command is declared whenever `mibci` starts, so each imports what it needs in its own body.
"""

import os
import re
from argparse import Namespace, _ActionsContainer
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Declaration = Callable[[_ActionsContainer], object]  # adds arguments to a parser, or to a group of one
Run = Callable[[Namespace], int | None]  # returns the exit status


class Command(NamedTuple):
    run: Run
    declarations: Sequence[Declaration]


def command(*declarations: Declaration) -> Callable[[Run], Command]:
    return lambda run: Command(run, declarations)


def argument(name: str, metavar: str | tuple[str, ...] | None, help: str, **options: Any) -> Declaration:
    return lambda parser: parser.add_argument(name, metavar=metavar, help=help, **options)


def switch(name: str, help: str) -> Declaration:
    return lambda parser: parser.add_argument(name, action="store_true", help=help)


def group(title: str, *members: Declaration) -> Declaration:
    return lambda parser: declare(parser.add_argument_group(title), members)


def one_of(*members: Declaration) -> Declaration:
    return lambda parser: declare(parser.add_mutually_exclusive_group(), members)


def declare(parser: _ActionsContainer, declarations: Sequence[Declaration]) -> None:
    for declaration in declarations:
        declaration(parser)


def overrides(help: str = "as for mibci-run") -> Declaration:
    return argument("overrides", "KEY=VALUE", help, nargs="*")


def config_dir(help: str = "a folder with your own configs") -> Declaration:
    return argument("--config-dir", "DIR", help, type=Path)


def overrides_and_paths(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """A word that looks like an override is a path if there is such a file."""
    # Path.exists would raise for an override that is longer than a file's name can be.
    found = [w for w in words if re.match(r"[+~]*[\w.]+=", w) and not os.path.exists(w)]  # noqa: PTH110
    return found, [word for word in words if word not in found]
