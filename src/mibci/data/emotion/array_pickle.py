"""Reads a pickled array of numbers, and refuses every other pickle.

The pickle meets only the stand-ins below. NumPy's own classes would let it ask for an object dtype,
whose bytes are pointers.
"""

import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.damage import damaged


class _Dtype:
    def __init__(self, code: Any, *_: Any) -> None:
        if not (isinstance(code, str) and re.fullmatch(r"[fiu][1248]", code)):
            raise pickle.UnpicklingError(f"its dtype is {code!r:.20}")
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    values: np.ndarray

    def __init__(self, *_: Any) -> None:
        """NumPy pickles an empty array first, and then its state."""

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, fortran, data = state[-4:]
        self.values = _from_buffer(data, dtype, shape, "F" if fortran else "C").values


def _from_buffer(data: bytes, dtype: _Dtype, shape: Any, order: Any, axes: Any = None) -> _Array:
    if type(dtype) is not _Dtype:
        raise pickle.UnpicklingError("its array has no dtype")
    array = _Array()
    flat = np.frombuffer(data, dtype.dtype)
    array.values = flat.reshape(shape).transpose(axes) if order == "K" else flat.reshape(shape, order=order)
    return array


def _latin1(text: str, _encoding: str) -> bytes:
    """Protocols 0 to 2 spell bytes this way."""
    return text.encode("latin1")


_ADMITTED = {
    "numpy.dtype": _Dtype,
    "numpy.ndarray": _Array,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.numeric._frombuffer": _from_buffer,
    "_codecs.encode": _latin1,
}


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        admitted = _ADMITTED.get(f"{module}.{name}".replace("numpy._core.", "numpy.core."))
        if admitted is None:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        return admitted


def read_array(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as file:
            content = _ArrayUnpickler(file).load()
        if not (isinstance(content, _Array) and isinstance(content.values, np.ndarray)):
            raise pickle.UnpicklingError(f"it holds a {type(content).__name__}")
    except Exception as error:  # the parser fails on corrupt bytes in every possible way
        raise damaged(
            [path], f"only a whole pickle of one NumPy array of numbers is read ({error})"
        ) from error
    return content.values
