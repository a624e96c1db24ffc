"""Pickles that carry the user's code as it is in memory, so that a worker runs what the key names."""

import io
import pickle
import pkgutil
import sys
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from mibci.errors import UserError
from mibci.user_modules import is_library

_CACHED: Any = type(cache(len))
# Bytecode of another version could crash the interpreter, so the first line says whose it is.
_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}".encode()


def dumps(thing: object) -> bytes:
    file, before = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
    try:
        _Pickler(file).dump(thing)
    except Exception as error:
        raise UserError(
            f"The model or part uses something that cannot be sent to a worker ({error}). Create that in "
            "its constructor, or set hardware.workers=1."
        ) from error
    finally:
        for name in cloudpickle.list_registry_pickle_by_value() - before:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return _PYTHON + b"\n" + file.getvalue()


def loads(content: bytes) -> Any:
    """Runs code. Only for what this run has pickled, or the user trusts."""
    python, _, pickled = content.partition(b"\n")
    if python != _PYTHON:
        raise UserError(
            f"The model's code was saved by {python[:20].decode(errors='replace')!r}, and this is "
            f"{_PYTHON.decode()!r}. Use that Python, or train it again."
        )
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise UserError(
            f"The model's code cannot be loaded ({type(error).__name__}: {error}). Install the libraries "
            "that it was trained with, or train it again."
        ) from error


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if thing is np.random.mtrand._rand:  # braindecode's transforms hold NumPy's global generator
            return pkgutil.resolve_name, ("numpy.random.mtrand:_rand",)
        if isinstance(thing, _CACHED) and not is_library(str(thing.__module__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is cached_property:  # it holds a lock
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, type | FunctionType | ModuleType):
            name = str(thing.__name__ if isinstance(thing, ModuleType) else thing.__module__)
            if name in sys.modules and not is_library(name):
                cloudpickle.register_pickle_by_value(sys.modules[name])
        reduced = super().reducer_override(thing)
        if reduced is not NotImplemented and reduced[0].__name__.startswith("_make_skeleton_"):
            # Without its tracking id. With it, loading would overwrite the methods of the notebook's own
            # class with copies that no longer see the notebook's helpers.
            make, (*arguments, _, extra), *rest = reduced
            return (make, (*arguments, None, extra), *rest)
        return reduced
