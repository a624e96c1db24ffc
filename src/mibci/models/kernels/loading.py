"""Calls compiled loops on tensors, and keeps their machine code between runs.

Numba would add over 100 MB to each worker, so it runs in a process of its own, once for each module,
processor and version. A worker only links the result.
"""

import ctypes
import hashlib
import json
import mmap
import os
import re
import struct
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock

from mibci.errors import UserError
from mibci.folders import cache_folder
from mibci.models.kernels.target import machine, processor

_PACKAGE = "mibci.models.kernels.loops"
_SOURCES = Path(__file__).with_name("loops")
_DIGEST_BYTES = 32
_LINKER_MAPPING = r"(?m)^(\w+)-(\w+) r-.p .*/libllvmlite\.so\n(?:.*\n)+?Anonymous: +(\d+) kB"
_linking = threading.Lock()
_declared: list["Loops"] = []


class Loops:
    """The `@kernel` functions of a module in `loops/`, as attributes. Nothing is loaded before the first use.

    They take CPU tensors, and numbers. None stands for an empty array.
    """

    def __init__(self, module: str) -> None:
        self._module, self._engine = module, None
        _declared.append(self)

    def __getattr__(self, name: str) -> Callable[..., None]:
        if not name.startswith("_"):
            self.load()
        return object.__getattribute__(self, name)

    def load(self) -> None:
        from llvmlite import binding as llvm

        with _linking:
            if self._engine is None:
                signatures, _, code = machine_code(self._module).partition(b"\n")
                _release_linker()
                engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
                engine.add_object_file(llvm.ObjectFileRef.from_data(code))
                engine.finalize_object()
                for name, kinds in json.loads(signatures).items():
                    setattr(self, name, _caller(name, engine.get_function_address(f"mibci_{name}"), kinds))
                self._engine = engine
                _release_linker()


@cache
def _linker_pages() -> list[tuple[int, int]]:
    """On Linux, the parts of LLVM's library that are as in its file, and so are read again when needed."""
    with suppress(OSError):
        found = re.findall(_LINKER_MAPPING, Path("/proc/self/smaps").read_text(errors="replace"))
        return [(int(start, 16), int(end, 16)) for start, end, changed in found if changed == "0"]
    return []


def _release_linker() -> None:
    """Or 45 MB of code that has run once would count towards a worker's memory."""
    for start, end in _linker_pages():
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)


def link_stored() -> None:
    """Link the imported modules' loops that need no compiling. Workers forked afterwards never run LLVM."""
    for loops in _declared:
        if _stored(_paths(loops._module)):
            loops.load()


def _caller(name: str, address: int, kinds: list[tuple[str, int, str]]) -> Callable[..., None]:
    """A number is packed into one word. An array's words are its address, its sizes and any strides."""
    function = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(address)
    expected = [(getattr(torch, dtype), axes, layout == "A") for dtype, axes, layout in kinds]
    counts = [
        (dtype is torch.float64 and not axes, 1 + axes * (1 + strided)) for dtype, axes, strided in expected
    ]
    pack = struct.Struct("".join("d" if is_float else f"{count}q" for is_float, count in counts)).pack

    def call(*arguments: Any) -> None:
        words = []
        for value, (dtype, axes, strided) in zip(arguments, expected, strict=True):
            if not axes:
                words.append(value)
            elif value is None:
                words += [0] * (1 + axes * (1 + strided))
            elif (
                value.dtype is dtype
                and value.is_cpu
                and value.ndim == axes
                and (strided or value.is_contiguous())
            ):
                words += (value.data_ptr(), *value.shape, *(value.stride() if strided else ()))
            else:
                raise TypeError(
                    f"{name} takes {dtype} of {axes} axes on the CPU{', contiguous' * (not strided)}."
                )
        function(pack(*words))

    return call


def machine_code(module: str) -> bytes:
    """From beside the source, or from the user's cache if that is read-only. With neither, it is not kept."""
    paths = _paths(module)
    if code := _stored(paths):
        return code
    for path in paths:
        with suppress(OSError, NotImplementedError):  # read-only, full, or without locks
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_name(f"{module}.lock")):  # the other workers wait, and then read it
                if stored := _stored(paths):
                    return stored
                code = code or _compiled(module)
                path.write_bytes(hashlib.sha256(code).digest() + code)
                return code
    return code or _compiled(module)


def _paths(module: str) -> list[Path]:
    name = f"{module}-{_key(module)}.kernels"
    return [_SOURCES / "__pycache__" / name, cache_folder(None) / "kernels" / name]


def _stored(paths: list[Path]) -> bytes:
    """A file that is damaged, or still being written, counts as absent."""
    for path in paths:
        with suppress(OSError):
            content = path.read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                return content[_DIGEST_BYTES:]
    return b""


def _key(module: str) -> str:
    """Of all that shapes the code: the module, those that it imports, the compiler and the processor."""
    files = [_SOURCES / f"{module}.py", _SOURCES.with_name("target.py")]
    for file in files:
        imported = re.findall(rf"^from {_PACKAGE}\.(\w+) import", file.read_text("utf-8"), re.MULTILINE)
        files += [path for name in imported if (path := _SOURCES / f"{name}.py") not in files]
    facts = [sys.platform, processor(), version("numba"), *(file.read_text("utf-8") for file in files)]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:24]


def _compiled(module: str) -> bytes:
    kept = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_") or k.startswith("NUMBA_CPU_")}
    # The compiler optimises each module once, whole. Numba would do so for every function, twice over.
    environment = kept | {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-c", f"import {_PACKAGE}.compiler as c; c.main({module!r})"]
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        raise UserError(
            f"Numba could not compile the CPU's `{module}` kernels. Reinstall numba, or set "
            f"hardware.fast_paths=false. It said:\n{done.stderr.decode(errors='replace')[-2000:]}"
        )
    return done.stdout
