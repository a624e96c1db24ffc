"""The variables of NPZ, MAT and HDF5 files, sized up before they are unpacked and never unpickled."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.limits import check_bytes, check_values, first_bytes
from mibci.data.own.markers import marker_text

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
_MAT_COMPRESSED = 15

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


def _is_hdf5(path: Path) -> bool:
    return b"\x89HDF" in ((head := first_bytes(path, 516))[:4], head[512:])  # MATLAB puts a header before it


@contextmanager
def _opened_hdf5(path: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Its attributes and its arrays, still unread and within the limits."""
    import h5py

    items: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        file.visititems(items.__setitem__)
        arrays = {name: item for name, item in items.items() if getattr(item, "shape", None) is not None}
        check_bytes(path, sum(array.nbytes for array in arrays.values()), state="unpacks to")
        check_values(path.name, sum(array.size for array in arrays.values()))
        yield file.attrs, arrays


def check_mat_size(path: Path) -> None:
    """Refuse a MAT file (EEGLAB's .set is one) that would unpack past the limits."""
    from scipy.io import whosmat

    if _is_hdf5(path):
        with _opened_hdf5(path):
            return
    with path.open("rb") as stream:  # to version 7, each variable begins with a tag that gives its size
        order, total = {b"IM": "<II", b"MI": ">II"}.get(stream.read(128)[-2:]), 0
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(order, tag)
            end = stream.tell() + size
            if kind == _MAT_COMPRESSED:
                size = struct.unpack(order, zlib.decompressobj().decompress(stream.read(4096), 8))[1]
            total += size
            stream.seek(end)
    check_bytes(path, total, state="unpacks to")
    check_values(path.name, sum(math.prod(shape) for _, shape, _ in whosmat(path)))


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Arrays by name. A struct gives its fields, and a cell array of single values an array of text.

    Cells of one shape are stacked as 'name{}', and structs that each hold a signal give 'name{1}.field'.
    """
    fields = value if isinstance(value, dict) else getattr(getattr(value, "dtype", None), "names", None)
    if {"sample", "value", "type"} <= set(fields or ()):  # FieldTrip's events; some have only a type
        samples, values, kinds = (
            ["".join(map(str, np.ravel(c)[:1])) for c in (own if isinstance(own, list) else np.ravel(own))]
            for own in (value["sample"], value["value"], value["type"])
        )
        yield f"{name}.pos", np.array([sample or "nan" for sample in samples], float)
        yield f"{name}.typ", np.array([own or kind for own, kind in zip(values, kinds, strict=True)])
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


def read_variables(path: Path) -> Variables:
    if (suffix := path.suffix.lower()) == ".npy":
        with path.open("rb") as stream:
            return {"X": _read_npy(stream, path)}
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            check_bytes(path, sum(member.file_size for member in members), state="unpacks to")
            return {m.filename.removesuffix(".npy"): _read_npy(archive.open(m), path) for m in members}
    if suffix == ".mat":
        from pymatreader import read_mat
        from scipy.io import loadmat

        check_mat_size(path)
        content = (read_mat if _is_hdf5(path) else loadmat)(str(path))
        return dict(_flatten("", {name: own for name, own in content.items() if not name.startswith("__")}))
    with _opened_hdf5(path) as (attributes, arrays):
        return dict(_flatten("", {**attributes, **{k.replace("/", "."): v[()] for k, v in arrays.items()}}))
