"""Plain HDF5, and the safe walk through any HDF5 file. Nothing outside the file is followed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from .._util.errors import InputError, printable
from .variables import (
    DENSE,
    MAX_DEPTH,
    MAX_ENTRIES,
    SPARSE,
    TEXT,
    Contents,
    Tree,
    Variable,
    sound,
    too_large,
)

OUTSIDE = "link to data outside the file"
_JULIA = (b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")  # JLD2 and JLD


def members(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    """Each member with its name: the object, a `SoftLink`, or None if its data lie elsewhere."""
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            yield name, local(group[name])
        else:
            yield name, link if isinstance(link, h5py.SoftLink) else None


def local(item: Any) -> Any:
    """The object, or None for a dataset whose values are kept in other files."""
    return None if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external) else item


def values(dataset: h5py.Dataset) -> Array:
    """A dataset's numbers. A pair of fields is a complex number, as MATLAB stores them."""
    if dataset.size > MAX_ENTRIES:
        raise too_large(dataset.name, f"{dataset.size} entries")
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def holds_numbers(dataset: h5py.Dataset) -> bool:
    """Whether `values` can read it."""
    return dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")


def attribute(item: Any, name: str) -> str:
    """A text attribute, or "" if there is none."""
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def read(file: h5py.File, header: bytes) -> Contents:
    """Groups are read as structs, and numeric attributes as variables."""
    contents = Contents("HDF5", None, axes_known=False)
    if header.startswith(_JULIA):
        contents = Contents("HDF5 from Julia", "julia")
    aliases: dict[str, str] = {}
    _walk(contents, file, "", aliases, (file.id,))
    for name, target in aliases.items():
        original = contents.variables.get(printable(target, keep=""))
        contents.add(
            replace(original, name=name)
            if original
            else Variable(name, "link that is not followed")
        )
    if any(kind.endswith("Operator") for kind in contents.classes.values()):
        contents.format = "opinf model"
    return contents


def write(path: Path, tree: Tree) -> None:
    """Arrays in C order, and sparse matrices as groups in the CSR format."""
    with h5py.File(path, "w") as file:
        _write_group(file, tree)


def packing(array: Array) -> dict[str, Any]:
    """How to store an array: with a checksum, and compressed if it is large."""
    if not array.ndim or not array.size:
        return {}
    return {"fletcher32": True} | ({"compression": "gzip"} if array.size > 100 else {})


def _walk(
    contents: Contents,
    group: h5py.Group,
    prefix: str,
    aliases: dict[str, str],
    above: tuple[Any, ...],
) -> None:
    for key in group.attrs:
        if group.attrs.get_id(key).dtype.kind in "biufc" and key not in list(group):
            value = np.asarray(group.attrs[key])
            contents.add(Variable(prefix + key, DENSE, value.shape, value.copy))
    for key, item in members(group):
        name = prefix + key
        if item is None:
            contents.add(Variable(name, OUTSIDE))
        elif isinstance(item, h5py.SoftLink):
            target = item.path if item.path.startswith("/") else prefix + item.path
            aliases[name] = target.strip("/").replace("/", ".")
        elif "OCTAVE_NEW_FORMAT" in item.attrs:
            raise InputError(
                "This is Octave's own HDF5 format. In Octave, load it and run: save -v7 model.mat"
            )
        elif isinstance(item, h5py.Dataset):
            variable = _dataset(name, item)
            if "Python.Shape" in item.attrs and "MATLAB_class" not in item.attrs:  # hdf5storage
                contents.writer, contents.axes_known = "python", True
            if key == "meta" and prefix and (kind := attribute(item, "class")):
                contents.classes[printable(prefix[:-1], keep="")] = kind
            contents.add(_column_major(variable) if contents.writer == "julia" else variable)
        elif not isinstance(item, h5py.Group) or item.id in above or len(above) > MAX_DEPTH:
            contents.add(Variable(name, "group"))
        elif sparse := _sparse(name, item):
            # No MATLAB function writes this layout, so the axes are in C order.
            contents.add(sparse)
            contents.writer, contents.axes_known = contents.writer or "python", True
        else:
            _walk(contents, item, f"{name}.", aliases, (*above, item.id))


def _dataset(name: str, dataset: h5py.Dataset) -> Variable:
    if dataset.shape is None:
        return Variable(name, DENSE, (0, 0), partial(np.zeros, (0, 0)))
    if holds_numbers(dataset):
        return Variable(name, DENSE, dataset.shape, partial(values, dataset))
    if h5py.check_string_dtype(dataset.dtype) and dataset.size == 1:
        return Variable(name, TEXT, (), lambda: np.ravel(dataset[()])[0].decode())
    return Variable(name, "dataset of other than numbers", dataset.shape)


def _column_major(variable: Variable) -> Variable:
    if not variable.numeric:
        return variable
    return replace(variable, shape=variable.shape[::-1], fetch=lambda: variable.read().T)


def _sparse(name: str, group: h5py.Group) -> Variable | None:
    """A group that holds the arrays of a scipy sparse matrix."""
    parts = dict(members(group))
    indices = next(
        (pair for pair in (("indices", "indptr"), ("row", "col")) if set(pair) <= set(parts)), None
    )
    if indices is None or "data" not in parts:
        return None
    if not all(isinstance(part, h5py.Dataset) for part in parts.values()):
        return Variable(name, OUTSIDE)
    stated = values(parts["shape"]) if "shape" in parts else group.attrs.get("shape", ())
    shape = tuple(int(length) for length in np.ravel(group.attrs.get("h5sparse_shape", stated)))
    if len(shape) != 2:
        return Variable(name, "sparse matrix with no shape attribute")

    def fetch() -> Matrix:
        data, first, second = (values(parts[key]) for key in ("data", *indices))
        if indices[0] == "row":
            return sp.coo_array((data, (first, second)), shape=shape)
        keys = ("format", "encoding-type", "h5sparse_format")
        layout = next(filter(None, (attribute(group, key)[:3] for key in keys)), None)
        if layout is None and shape[0] == shape[1]:
            raise InputError(f'{name} could be CSR or CSC. Give its group a "format" attribute.')
        by_rows = layout == "csr" if layout else len(second) == shape[0] + 1
        return sound(
            (sp.csr_array if by_rows else sp.csc_array)((data, first, second), shape=shape)
        )

    return Variable(name, SPARSE, shape, fetch)


def _write_group(group: h5py.Group, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _write_group(group.create_group(name), value)
        elif isinstance(value, str):
            group[name] = str(value)  # h5py takes no subclass
        elif sp.issparse(value):
            matrix = sp.csr_array(value)
            parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
            _write_group(group.create_group(name), parts)
            group[name].attrs.update(format="csr", shape=matrix.shape)
        else:
            array = np.asarray(value)
            group.create_dataset(name, data=array, **packing(array))
