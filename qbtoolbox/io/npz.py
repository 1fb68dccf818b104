"""NumPy's .npz archives. Pickled entries are listed and never opened."""

from __future__ import annotations

from functools import partial
from typing import Any
from zipfile import ZipFile

from numpy.lib import format as npy

from .variables import DENSE, TEXT, Contents, Variable


def read(archive: ZipFile) -> Contents:
    """Each array's header now, and its data when wanted."""
    contents = Contents("NumPy .npz", "python")
    for member in archive.namelist():
        if not member.endswith(".npy"):
            continue
        name = member.removesuffix(".npy").replace("/", ".")
        with archive.open(member) as file:
            old = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                file
            )
        if dtype.kind in "biufc":
            contents.add(Variable(name, DENSE, shape, partial(_array, archive, member)))
        elif dtype.kind in "US":
            contents.add(Variable(name, TEXT, shape))
        else:
            contents.add(
                Variable(name, "pickled object" if dtype.hasobject else "record array", shape)
            )
    return contents


def _array(archive: ZipFile, member: str) -> Any:
    with archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)
