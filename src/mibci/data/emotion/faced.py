"""FACED: 123 subjects watch 28 video clips and rate each."""

import pickle
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.damage import damaged
from mibci.data.emotion.clips import Clip, ClipSource, read_mat
from mibci.errors import UserError

_ROWS = (
    "Fp1 Fp2 Fz F3 F4 F7 F8 FC1 FC2 FC5 FC6",
    "Cz C3 C4 T7 T8 CP1 CP2 CP5 CP6",
    "Pz P3 P4 P7 P8 PO3 PO4 Oz O1 O2 A2 A1",
)
_SHAPE = (28, 32, 7500)  # videos, channels, samples
_VALENCE = 9  # among a clip's 12 ratings; 8 is arousal


@dataclass(kw_only=True)
class Faced(ClipSource):
    threshold: float = 3.0  # a valence rating above it is high

    title = "FACED"
    recordings = "Processed_data"
    rate = 250.0
    electrodes = tuple(" ".join(_ROWS).split())
    offered = ("low", "high")
    n_sessions = 1
    shortest = longest = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.threshold < 7:
            raise UserError(
                f"dataset.threshold={self.threshold:g} does not divide the ratings, which run from 0 to 7."
            )

    def all_subjects(self) -> list[str]:
        return [str(number) for number in range(123)]

    def files(self, subject: str) -> list[Path]:
        name = f"sub{int(subject):03d}"
        ratings = [self.root.parent / folder / name / "After_remarks.mat" for folder in ("Data", "Rating")]
        return [self.root / f"{name}.pkl", next((path for path in ratings if path.is_file()), ratings[0])]

    def clips(self, subject: str) -> Iterator[Clip]:
        recording, ratings = self.files(subject)
        signals = read_array(recording)
        if signals.shape != _SHAPE:
            raise damaged([recording], f"its array has the shape {signals.shape}, not {_SHAPE}")
        # The ratings are in the order of viewing, and the EEG in the order of the videos' numbers.
        for video, valence in _read_valence(ratings):
            yield Clip(signals[video - 1], 1, video, "high" if valence > self.threshold else "low", recording)


def _read_valence(path: Path) -> list[tuple[int, float]]:
    """Each video's number and rating, in the order of viewing."""
    content = read_mat(path)
    try:
        rated = [(int(row["vid"]), float(row["score"][_VALENCE])) for row in content["After_remark"]]
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(
            [path], "it must hold 'After_remark', with 'vid' and 12 values of 'score' per clip"
        ) from error
    if sorted(video for video, _ in rated) != list(range(1, _SHAPE[0] + 1)) or not np.isfinite(rated).all():
        raise damaged([path], "it does not rate each of the videos 1 to 28 once")
    return rated


# A recording's pickle meets only the stand-ins below. NumPy's own classes would let it ask for an object
# dtype, whose bytes are pointers.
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
    """A pickled array of numbers. Every other pickle is refused."""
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
