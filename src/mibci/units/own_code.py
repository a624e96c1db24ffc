"""The command of this process, and the text of the user's code and configs that its runs rest on."""

import ast
import linecache
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from types import FunctionType
from typing import Any

from mibci.checking import CODE
from mibci.code_digest import Reading
from mibci.config.compose import user_configs
from mibci.config.parts import parts_of
from mibci.hashing import key_of
from mibci.settings import Settings
from mibci.training.pinned import Given
from mibci.user_modules import is_library

_PROGRAMS = ("mibci", "mibci-run")
# Not hardware or logger, which change no result and name accounts.
_GROUPS = ("model", "dataset", "protocol", "experiment", "table")


def command() -> list[str]:
    """Empty in a notebook, and under another program."""
    if (program := Path(sys.argv[0] if sys.argv else "").stem) in _PROGRAMS:
        return [program, *sys.argv[1:]]
    return ["python", script.name, *sys.argv[1:]] if (script := _script()) else []


def code_of(jobs: Iterable[Settings]) -> dict[str, str]:
    """By the name that each file would have in one folder, from which it can be imported or composed."""
    parts = [part for s in jobs for part in (s.model, s.dataset, s.protocol, *parts_of(s).values())]
    code = sources(["__main__"] * bool(_script()) + [m for part in parts for m in _named_modules(part)])
    for given in {part[CODE] for part in parts if isinstance(part.get(CODE), Given)}:
        code |= _sources_of_object(given.thing())
    for folder in user_configs:
        for path in (path for group in _GROUPS for path in sorted(folder.glob(f"{group}/**/*.yaml"))):
            with suppress(OSError):
                code[path.relative_to(folder).as_posix()] = path.read_text("utf-8", "replace")
    return code


def sources(modules: Iterable[str]) -> dict[str, str]:
    """Of those that are the user's and are imported, and of all such that they import."""
    code, waiting, seen = {}, list(modules), set()
    while waiting:
        name = waiting.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if name in seen or not file or is_library(name):
            continue
        seen.add(name)
        linecache.checkcache(file)
        text, path = "".join(linecache.getlines(file)), Path(file)
        depth = name.count(".") + (path.stem == "__init__")
        code["/".join(path.parts[-1 - depth :])] = text
        waiting += [name.rpartition(".")[0], *_imports(text, sys.modules[name].__package__)]
    return code


def _script() -> Path | None:
    main = sys.modules["__main__"]
    path, module = Path(getattr(main, "__file__", None) or ""), getattr(main.__spec__, "name", "__main__")
    return path if path.suffix == ".py" and not is_library(module.partition(".")[0]) else None


def _imports(text: str, package: str | None) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _named_modules(value: Any) -> Iterator[str]:
    """Whatever in a part's settings may name one, as its `_target_` does."""
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _named_modules(inner)
    elif isinstance(value, str):
        yield value.rpartition(".")[0]


def _sources_of_object(thing: object) -> dict[str, str]:
    """A function of a notebook comes with the cell that defined it."""
    reading = Reading()
    reading.of(thing)
    met = [found for found, _ in reading.done.values() if isinstance(found, type | FunctionType)]
    code = sources(str(found.__module__) for found in met if found.__module__ != "__main__")
    in_main = (f for f in met if isinstance(f, FunctionType) and f.__globals__.get("__name__") == "__main__")
    for function in () if _script() else in_main:
        if cell := "".join(linecache.getlines(function.__code__.co_filename)):
            code |= {f"cell_{key_of(cell)[:8]}.py": cell} | sources(_imports(cell, None))
    return code
