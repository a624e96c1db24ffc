"""A digest of a class, function or estimator, with all the user's code, values and files that it uses.

It reads bytecode, as a notebook's cell has no file. Comments, line numbers and unrelated code do not count.
"""

import copyreg
import dis
import hashlib
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from importlib.util import resolve_name
from itertools import pairwise
from operator import attrgetter
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from mibci.errors import UserError
from mibci.hashing import key_of, remembered_digest
from mibci.user_modules import imported, is_known, is_library, library_digest

Late = tuple[tuple[str, ...], tuple[str, ...]]  # the modules that a function imports, and the names it uses
# Labels, and what Python or scikit-learn notes on a class or an object while using it.
_INCIDENTAL = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__module__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
    "_sklearn_version",
}
_GLOBALS, _LOOKUPS = ("LOAD_GLOBAL", "LOAD_NAME"), ("LOAD_ATTR", "LOAD_METHOD")
_IMPORTERS = {"import_module", "__import__", "locate", "get_class", "get_object"}  # by a name in text
_HEAP_TYPE = 1 << 9  # a flag of every class that a `class` statement made
MOST_FILES, MOST_BYTES = 10_000, 20 * 10**9  # in a folder that a setting names
# Code also names files that it writes, such as logs. Of those in code, only weights and arrays count.
_WEIGHTS = (".pt", ".pth", ".pth.tar", ".ckpt", ".safetensors", ".bin", ".onnx", ".h5")
_SUFFIXES = (*_WEIGHTS, ".npy", ".npz", ".mat", ".pkl", ".pickle", ".joblib")


def code_digest(thing: object) -> str:
    """The same in every process of one Python version."""
    return key_of(Reading().of(thing))


def outside_code(target: str) -> str | None:
    """The digest of a user's class that has been imported. None for one of ours."""
    module, _, name = target.rpartition(".")
    if module.partition(".")[0] == "mibci":
        return None
    return code_digest(getattr(sys.modules.get(module), name, None))


def late_digest(late: Iterable[Late]) -> str:
    return key_of([Reading().of_late(*one) for one in late])


def _named(module: str, name: str) -> list[Any]:
    return [module, name, library_digest(module)]


def _is_importable(cls: type) -> bool:
    found: Any = sys.modules.get(cls.__module__)
    for name in cls.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is cls


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _content(cell: CellType) -> Any:
    with suppress(ValueError):  # a variable that is not assigned yet
        return cell.cell_contents
    return None


def _imports(steps: list[dis.Instruction], package: str | None) -> Iterator[str]:
    """The modules that these may import. A name after `from M import` is given as if it were one."""
    for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if (
            taken.opcode in dis.hasname
            and taken.argval in _IMPORTERS
            and step.opname == "LOAD_CONST"
            and isinstance(step.argval, str)
        ):
            yield step.argval
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                module = resolve_name("." * level.argval + step.argval, package)
                if not (taken.argval or is_library(module)):
                    yield module.partition(".")[0]
                yield module
                if not is_library(module):
                    yield from (f"{module}.{name}" for name in taken.argval or ())


def _handed_on(steps: list[dis.Instruction]) -> set[str]:
    """The names whose values are used otherwise than to look up an attribute, as by `getattr`."""
    return {
        step.argval
        for step, after in pairwise(steps)
        if step.opname in _LOOKUPS + _GLOBALS + ("LOAD_DEREF",) and after.opname not in _LOOKUPS
    }


class Reading:
    """Turns an object into nested JSON values, and notes what else it points to."""

    def __init__(self) -> None:
        self.open: list[int] = []
        self.done: dict[int, tuple[Any, str]] = {}  # holds each object, so that its id is not reused
        self.texts_in_code: set[str] = set()
        self.texts_outside_code: set[str] = set()  # as in a partial's arguments or an estimator's parameters
        self.texts = self.texts_outside_code  # where the next one goes
        self.folders: set[Path] = set()  # that hold the user's code
        self.late: dict[Late, None] = {}
        self.importers: set[str] = set()

    def holds(self, *names: str) -> bool:
        """Whether it has met an instance of one of torch's classes, such as 'nn.Module'."""
        torch = sys.modules.get("torch")
        kinds = tuple(attrgetter(name)(torch) for name in names) if torch else ()
        return any(isinstance(found, kinds) for found, _ in self.done.values())

    def of(self, thing: Any) -> Any:
        if type(thing) is str or isinstance(thing, PurePath):
            self.texts.add(str(thing))
            return repr(thing)
        if thing is None or type(thing) in (bool, int, float, complex):
            return repr(thing)
        if type(thing) in (bytes, bytearray):
            return hashlib.sha256(thing).hexdigest()
        if id(thing) in self.open:
            return ["circle", self.open[::-1].index(id(thing))]
        if id(thing) not in self.done:
            self.open.append(id(thing))
            texts = self.texts
            if isinstance(thing, type | FunctionType | ModuleType):
                self.texts = self.texts_in_code
            self.done[id(thing)] = thing, key_of(self._parts(thing))
            self.texts = texts
            self.open.pop()
        return self.done[id(thing)][1]

    def of_late(self, modules: Iterable[str], names: Iterable[str] = ()) -> Any:
        """They are imported now, so that they count as any other of the user's modules does."""
        modules, names, found = list(dict.fromkeys(modules)), list(names), {}
        libraries = [_named(module, "") for module in modules if is_library(module)]
        for module in (module for module in modules if not is_library(module)):
            with suppress(Exception, SystemExit):  # optional, no module at all, or for the model to fail on
                found[module] = imported(module)
        if found:
            self.late[tuple(found), tuple(names)] = None
        return libraries + [[self.of(module), self._used(module, names, set())] for module in found.values()]

    def _parts(self, thing: Any) -> Any:
        kind = type(thing)
        if kind in (list, tuple):
            return [kind.__name__, *map(self.of, thing)]
        if kind in (set, frozenset):  # their order differs between processes
            return ["set", *sorted(key_of(self._apart().of(item)) for item in thing)]
        if kind in (dict, MappingProxyType):
            return [
                [self._key(key), self.of(value)] for key, value in thing.items() if key not in _INCIDENTAL
            ]
        if isinstance(thing, type):
            return self._class(thing)
        if kind is FunctionType:
            return self._function(thing)
        if kind is CodeType:
            arguments = (thing.co_argcount, thing.co_kwonlyargcount, thing.co_varnames, thing.co_freevars)
            return self.of(
                (thing.co_code, thing.co_consts, thing.co_names, thing.co_exceptiontable, arguments)
            )
        if isinstance(thing, ModuleType):
            return _named(thing.__name__, "") if is_library(thing.__name__) else self._members(vars(thing))
        if kind is property:
            return self.of((thing.fget, thing.fset, thing.fdel))
        if kind is np.ndarray and not thing.dtype.hasobject:
            return [str(thing.dtype), thing.shape, self.of(thing.tobytes())]
        if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
            values = thing.detach().cpu().to_dense().contiguous().reshape(-1).view(torch.uint8).numpy()
            return [str(thing.dtype), list(thing.shape), thing.requires_grad, values]
        return self._object(thing)

    def _key(self, key: Any) -> Any:
        return repr(key) if type(key) is str else self.of(key)  # the name of an attribute is no path

    def _apart(self) -> "Reading":
        """Notes all in the same places, but remembers no digest."""
        apart = copy(self)
        apart.open, apart.done = list(self.open), {}
        return apart

    def _members(self, scope: dict[str, Any], kinds: Any = object) -> Any:
        """Of a module of which any part may be used. Which others it has imported depends on the process."""
        return [
            [name, self.of(value)]
            for name, value in sorted(scope.items())
            if not name.startswith("__") and isinstance(value, kinds) and not isinstance(value, ModuleType)
        ]

    def _class(self, cls: type) -> Any:
        if not cls.__flags__ & _HEAP_TYPE or (is_library(cls.__module__) and _is_importable(cls)):
            return _named(cls.__module__, cls.__qualname__)
        return [cls.__name__, self.of(cls.__bases__), self.of(dict(sorted(vars(cls).items())))]

    def _function(self, function: FunctionType) -> Any:
        code, scope = function.__code__, function.__globals__
        module, enclosed = str(scope.get("__name__")), [_content(cell) for cell in function.__closure__ or ()]
        if is_library(module) and scope is getattr(sys.modules.get(module), "__dict__", None):
            # A library's decorator holds the user's function in its closure.
            inner = enclosed if "<locals>" in code.co_qualname else []
            return [_named(module, code.co_qualname), self.of(inner)]
        if isinstance(file := scope.get("__file__"), str):
            self.folders.add(Path(file).absolute().parent)
        steps = [step for step in _instructions(code) if step.opname != "EXTENDED_ARG"]
        names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
        loaded, whole = sorted({step.argval for step in steps if step.opname in _GLOBALS}), _handed_on(steps)
        self.importers |= _IMPORTERS.intersection(names)
        by_name = {"globals", "eval"} & set(loaded) or ("__name__" in loaded and "modules" in names)
        return [
            self.of((code, function.__defaults__, function.__kwdefaults__, vars(function))),
            [
                self._used(value, names, whole, name)
                for name, value in zip(code.co_freevars, enclosed, strict=True)
            ],
            [[name, self._used(scope[name], names, whole, name)] for name in loaded if name in scope],
            self.of_late(_imports(steps, scope.get("__package__")), names),
            *([self._members(scope, type | FunctionType)] if by_name else []),
        ]

    def _used(
        self, value: Any, names: list[str], whole: set[str], name: str = "", within: tuple[Any, ...] = ()
    ) -> Any:
        """Of a user's module, the attributes that a function names, or all if it hands the module on."""
        if not isinstance(value, ModuleType) or is_library(value.__name__):
            return self.of(value)
        if value in within:
            return value.__name__
        members = vars(value)
        used = [[n, self._used(members[n], names, whole, n, (*within, value))] for n in names if n in members]
        return [self.of(value), used] if name in whole else used

    def _object(self, thing: Any) -> Any:
        """By what pickle would save of it."""
        name = getattr(thing, "__name__", None) if callable(thing) else None
        for module in ("random", "numpy.random"):  # their functions are methods of a generator in any state
            if isinstance(name, str) and getattr(sys.modules.get(module), name, None) is thing:
                return _named(module, name)
        if thing is np.random.mtrand._rand:  # the global generator, which each unit seeds
            return _named("numpy.random", "")
        if isinstance(thing, staticmethod | classmethod) or (name and hasattr(thing, "cache_info")):
            return self.of((type(thing), thing.__wrapped__))
        reduce: Any = copyreg.dispatch_table.get(type(thing))
        try:
            saved = reduce(thing) if reduce else thing.__reduce_ex__(4)
        except Exception:  # a lock, a file, a descriptor, or TorchScript, which has `code`
            return self.of((type(thing), getattr(thing, "__dict__", None), getattr(thing, "code", None)))
        if isinstance(saved, str):
            return [str(getattr(thing, "__module__", None)), saved]
        return [self.of(list(part) if isinstance(part, Iterator) else part) for part in saved]


def content_of(path: Path) -> str | None:
    """None if it cannot be read."""
    try:
        return remembered_digest(path)
    except OSError:
        return None


def named_files(reading: Reading, apart: Collection[Path]) -> tuple[str | None, dict[Path, str | None]]:
    """A digest that does not depend on where they are, or None if there are none; and each file's content.

    Within a named folder, those that are kept `apart` do not count.
    """
    found = [
        (text, path, file)
        for text, path in _named_paths(reading)
        for file in (_files_in(path, apart) if path.is_dir() else [path])
    ]
    files = {file: content_of(file) for _, _, file in found}
    named = {(text, file.relative_to(path).as_posix(), str(files[file])) for text, path, file in found}
    return key_of(sorted(named)) if named else None, files


def outside_files(cls: type, settings: Mapping[str, Any]) -> list[Path]:
    """The single files that a user's class or its settings name. None for one of ours."""
    if is_known(cls.__module__):
        return []
    reading = Reading()
    reading.of((cls, {key: value for key, value in settings.items() if key != "name"}))
    return [path.absolute() for _, path in _named_paths(reading) if path.is_file()]


def _named_paths(reading: Reading) -> Iterator[tuple[str, Path]]:
    """A name is sought in the working directory, where it stays relative, and beside the code."""
    bases, in_code = [Path(), *sorted(reading.folders)], sorted(reading.texts_in_code)
    yield from (
        (text, path) for text in sorted(reading.texts_outside_code) for path in _existing(text, bases)
    )
    if learnt := [text for text in in_code if text.lower().endswith(_SUFFIXES)]:
        texts = sorted({*in_code, *reading.texts_outside_code})  # as in Path(folder) / "weights.pt"
        bases += [path for text in texts for path in _existing(text, bases) if path.is_dir()]
        yield from ((text, path) for text in learnt for path in _existing(text, bases) if path.is_file())


def _existing(text: str, bases: Iterable[Path]) -> list[Path]:
    """'/' and '.' are taken for punctuation."""
    found = []
    for base in bases if any(map(str.isalnum, text)) else ():
        with suppress(OSError, RuntimeError):  # too long for a path, or in no user's home
            if (path := base / Path(text).expanduser()).is_file() or path.is_dir():
                found.append(path)
    return list(dict.fromkeys(found))


def _files_in(folder: Path, apart: Collection[Path]) -> list[Path]:
    files: list[Path] = []
    size = 0
    for file in _walk(folder, {path.resolve() for path in apart}):
        files.append(file)
        size += file.stat().st_size
        if len(files) > MOST_FILES or size > MOST_BYTES:
            raise UserError(
                f"A setting names the folder {folder.absolute()}, whose content must enter the "
                f"key, but it has over {MOST_FILES:,} files or {MOST_BYTES // 10**9} GB. Name the file or "
                "the smaller folder that is read. If the setting is no path, rename the folder."
            )
    return files


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Through links too, but into no folder twice."""
    for root, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(root).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        paths = (Path(root, name) for name in names if not name.startswith("."))
        yield from filter(os.path.isfile, paths)
