"""MATLAB's v7.3 files: HDF5 with reversed axes, behind a MATLAB header.

The ready-made readers load every variable, follow external links and squeeze shapes, so this is
read with h5py.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from .._util.arrays import Matrix
from .hdf5 import OUTSIDE, attribute, holds_numbers, local, members, packing, values
from .variables import (
    CELL,
    DENSE,
    MAX_DEPTH,
    MAX_VARIABLES,
    SPARSE,
    TEXT,
    Contents,
    Tree,
    Variable,
    sound,
)

_NUMERIC = {"double", "single", "logical", "canonical empty", ""} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER = (
    b"MATLAB 7.3 MAT-file, written by qbtoolbox. HDF5 schema 1.00 .".ljust(116)
    + bytes(8)
    + b"\0\2IM"
)


def read(file: h5py.File, header: bytes) -> Contents:
    """Every variable, at any depth of structs and cells."""
    from_python = b"hdf5storage" in header or b"Python" in header  # its habits are NumPy's
    contents = Contents("MATLAB v7.3", "python" if from_python else "matlab")
    for name, item in members(file):
        if not name.startswith("#"):
            _add(contents, name, item, 0)
    return contents


def write(path: Path, tree: Tree) -> None:
    """Dicts become structs, and vectors columns."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in tree.items():
            _write(file, name, value)
    with path.open("rb+") as raw:
        raw.write(_HEADER)


def _add(contents: Contents, name: str, item: Any, depth: int) -> None:
    if not isinstance(item, h5py.Group | h5py.Dataset):
        contents.add(Variable(name, OUTSIDE))
        return
    kind = attribute(item, "MATLAB_class")
    if depth > MAX_DEPTH or kind not in _NUMERIC | {"char", "cell", "struct"}:
        contents.add(
            Variable(name, "function handle" if kind == "function_handle" else f"MATLAB {kind}")
        )
    elif "MATLAB_sparse" in item.attrs:
        parts = dict(members(item))
        shape = int(item.attrs["MATLAB_sparse"]), parts["jc"].size - 1
        contents.add(Variable(name, SPARSE, shape, partial(_sparse, parts, shape)))
    elif isinstance(item, h5py.Group):
        for field, member in members(item):
            if _is_references(member) and "MATLAB_class" not in member.attrs:  # a struct array
                for index, element in _referenced(member):
                    _add(contents, f"{name}({index}).{field}", element, depth + 1)
            else:
                _add(contents, f"{name}.{field}", member, depth + 1)
    elif item.attrs.get("MATLAB_empty"):
        # The data of an empty array are its shape, which is not reversed.
        stored = tuple(values(item).ravel().tolist())
        fetch = str if kind == "char" else partial(np.zeros, stored)
        contents.add(Variable(name, {"char": TEXT, "cell": CELL}.get(kind, DENSE), stored, fetch))
    elif _is_references(item):
        contents.add(Variable(name, CELL, item.shape[::-1]))
        for index, element in _referenced(item):
            _add(contents, f"{name}{{{index}}}", element, depth + 1)
    elif kind == "char":
        contents.add(Variable(name, TEXT, item.shape[::-1], partial(_text, item)))
    elif holds_numbers(item):
        contents.add(Variable(name, DENSE, item.shape[::-1], lambda: values(item).T))
    else:
        contents.add(Variable(name, "dataset of other than numbers"))


def _is_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _referenced(dataset: h5py.Dataset) -> list[tuple[int, Any]]:
    """The elements in MATLAB's order, numbered from 1."""
    references = dataset[()].ravel() if dataset.size <= MAX_VARIABLES else ()
    return [
        (index, local(dataset.file[reference])) for index, reference in enumerate(references, 1)
    ]


def _text(dataset: h5py.Dataset) -> str:
    return "\n".join(row.astype("<u2").tobytes().decode("utf-16-le") for row in values(dataset).T)


def _sparse(parts: dict[str, Any], shape: tuple[int, int]) -> Matrix:
    starts = values(parts["jc"]).ravel().astype(np.int64)
    if "data" not in parts and not starts.any():
        return sp.coo_array(shape)
    data, rows = values(parts["data"]).ravel(), values(parts["ir"]).ravel().astype(np.int64)
    return sound(sp.csc_array((data, rows, starts), shape=shape))


def _write(group: h5py.Group, name: str, value: Any) -> None:
    kind = "double"
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        fields = np.empty(len(value), object)
        for index, (field, member) in enumerate(value.items()):
            fields[index] = np.frombuffer(field.encode(), "S1")
            _write(item, field, member)
        item.attrs.create("MATLAB_fields", fields, dtype=h5py.vlen_dtype(np.dtype("S1")))
    elif sp.issparse(value):
        item, matrix = group.create_group(name), sp.csc_array(value)
        item.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
        parts = {"data": matrix.data, "ir": matrix.indices.astype(np.uint64)} if matrix.nnz else {}
        for key, part in (parts | {"jc": matrix.indptr.astype(np.uint64)}).items():
            item.create_dataset(key, data=part, **packing(part))
    else:
        if isinstance(value, str):
            array, kind = np.frombuffer(value.encode("utf-16-le"), "<u2")[None], "char"
        else:
            array = np.asarray(value, float)
            array = array.reshape(-1, 1) if array.ndim < 2 else array
        stored = array.T if array.size else np.array(array.shape, np.uint64)
        item = group.create_dataset(name, data=stored, **packing(stored))
        if not array.size:
            item.attrs["MATLAB_empty"] = np.uint8(1)
        elif kind == "char":
            item.attrs["MATLAB_int_decode"] = np.int32(2)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
