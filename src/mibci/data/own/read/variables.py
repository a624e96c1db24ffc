"""The variables of NPZ, MAT and HDF5 files, sized up before they are unpacked and never unpickled."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.limits import check_bytes, check_values
from mibci.data.own.markers import marker_text
from mibci.errors import UserError

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
LABEL_NAMES = ("y", "labels", "label", "classlabel", "classlabels", "true_y", "targets", "target")
_MAT_COMPRESSED = 15
_MAT_HEADER = 128

Variables = dict[str, np.ndarray | None]  # None stands for Python objects, which are not read


def _read_npy(stream: Any, path: Path) -> np.ndarray | None:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    check_values(path.name, math.prod(shape))
    check_bytes(path, math.prod(shape) * dtype.itemsize, state="unpacks to")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _read_npz(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_bytes(path, sum(member.file_size for member in members), state="unpacks to")
        variables = {}
        for member in members:
            with archive.open(member) as stream:
                variables[member.filename.removesuffix(".npy")] = _read_npy(stream, path)
    return variables


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(516)
    return b"\x89HDF" in (head[:4], head[512:])  # MATLAB puts a header before it


def _hdf5_arrays(file: Any, path: Path) -> dict[str, Any]:
    """Still unread, and within the limits."""
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)
    arrays = {name: item for name, item in items.items() if getattr(item, "shape", None) is not None}
    check_bytes(path, sum(array.nbytes for array in arrays.values()), state="unpacks to")
    check_values(path.name, sum(array.size for array in arrays.values()))
    return arrays


def _unpacked_sizes(path: Path) -> Iterator[int]:
    """The bytes of each variable of a version 5 to 7 MAT file, from the tag that it begins with."""
    with path.open("rb") as stream:
        order = {b"IM": "<II", b"MI": ">II"}.get(stream.read(_MAT_HEADER)[-2:])
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(order, tag)
            end = stream.tell() + size
            if kind == _MAT_COMPRESSED:
                size = struct.unpack(order, zlib.decompressobj().decompress(stream.read(4096), 8))[1]
            yield size
            stream.seek(end)


def check_mat_size(path: Path) -> None:
    """Refuse a MAT file (EEGLAB's .set is one) that would unpack past the limits."""
    if _is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            _hdf5_arrays(file, path)
    else:
        from scipy.io import whosmat

        check_bytes(path, sum(_unpacked_sizes(path)), state="unpacks to")
        check_values(path.name, sum(math.prod(shape) for _, shape, _ in whosmat(path)))


def _read_hdf5(path: Path) -> Variables:
    import h5py

    with h5py.File(path, "r") as file:
        arrays = _hdf5_arrays(file, path)
        content = {**file.attrs, **{name.replace("/", "."): array[()] for name, array in arrays.items()}}
    return dict(_flatten("", content))


def _fieldtrip_events(name: str, events: Any) -> Iterator[tuple[str, np.ndarray]]:
    """As columns, in which an event without a value goes by its type."""
    samples, values, kinds = (
        ["".join(map(str, np.ravel(cell)[:1])) for cell in (own if isinstance(own, list) else np.ravel(own))]
        for own in (events["sample"], events["value"], events["type"])
    )
    yield f"{name}.pos", np.array([sample or "nan" for sample in samples], float)
    yield f"{name}.typ", np.array([value or kind for value, kind in zip(values, kinds, strict=True)])


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Arrays by name. A struct gives its fields, and a cell array of single values an array of text.

    Cells of one shape are stacked as 'name{}', and structs that each hold a signal give 'name{1}.field'.
    """
    fields = value if isinstance(value, dict) else getattr(getattr(value, "dtype", None), "names", None)
    if {"sample", "value", "type"} <= set(fields or ()):
        yield from _fieldtrip_events(name, value)
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        if value.size == 1:
            yield from _flatten(name, {field: value.flat[0][field] for field in value.dtype.names})
        else:
            yield from _runs(name, [value.ravel()[i : i + 1] for i in range(value.size)])
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = list(value if isinstance(value, list) else value.flat)
        cells = [np.asarray(item) if isinstance(item, np.ndarray) else np.ravel(item) for item in items]
        if all(cell.size == 1 and cell.dtype.kind in "USiuf" for cell in cells):
            yield name, np.array([marker_text(cell.flat[0]) for cell in cells])
        elif all(cell.dtype.kind in "iuf" and cell.shape == cells[0].shape for cell in cells):
            yield f"{name}{{}}", np.stack(cells)
        else:
            yield from _runs(name, items)
    elif isinstance(value, np.ndarray | np.generic | str | bytes | int | float):
        yield name, np.asarray(value)


def _runs(name: str, structs: list[Any]) -> Iterator[tuple[str, np.ndarray]]:
    for number, struct_ in enumerate(structs, 1):
        fields = dict(_flatten(f"{name}{{{number}}}", struct_))
        signal = any("}." in field and v.ndim > 1 and v.size > 100 for field, v in fields.items())
        if signal or name == "mrk":  # BBCI keeps each run's markers in a cell of their own
            yield from fields.items()


def _read_mat(path: Path) -> Variables:
    check_mat_size(path)
    if _is_hdf5(path):
        from pymatreader import read_mat

        content = read_mat(path)
    else:
        from scipy.io import loadmat

        content = loadmat(str(path))
    return dict(_flatten("", {name: value for name, value in content.items() if not name.startswith("__")}))


def read_variables(path: Path) -> Variables:
    if path.suffix.lower() == ".npy":
        with path.open("rb") as stream:
            return {"X": _read_npy(stream, path)}
    return {".mat": _read_mat, ".npz": _read_npz}.get(path.suffix.lower(), _read_hdf5)(path)


def refuse_pickled(name: str, path: Path) -> UserError:
    return UserError(
        f"'{name}' in {path.name} holds pickled Python objects, which could run code. Save it "
        "as numbers or plain text, such as np.asarray(values, dtype=str)."
    )


def find_variable(variables: Variables, names: tuple[str, ...], path: Path) -> np.ndarray | None:
    """The variable or struct field with the first of `names` that is there, in any case."""
    for wanted in names:
        found = [name for name in variables if name.rpartition(".")[2].lower() == wanted]
        if len(found) > 1:
            raise UserError(f"{path.name} has {' and '.join(found)}. Save each set to a file of its own.")
        if found and variables[found[0]] is None:
            raise refuse_pickled(found[0], path)
        if found:
            return variables[found[0]]
    return None


def list_variables(variables: Variables, most: int = 40) -> str:
    listed = [f"{name} {'(pickled)' if v is None else v.shape}" for name, v in variables.items()]
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most) or "nothing"


def label_texts(values: np.ndarray, path: Path) -> list[str]:
    """A label per trial from a vector, or from one-hot rows (numbered from 0)."""
    if sum(length > 1 for length in values.shape) > 1:
        if values.ndim == 2 and np.isin(values, (0, 1)).all() and not (values.sum(axis=1) == 1).all():
            values = values.T  # a row per class, as in the BBCI toolbox
        if values.ndim > 2 or not (np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all()):
            raise UserError(f"The labels in {path.name} have shape {values.shape}. Save one label per trial.")
        values = values.argmax(axis=1)
    return [marker_text(value) for value in values.ravel()]
