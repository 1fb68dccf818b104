"""Telling a file's format by its content, and choosing one to write by its name."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import h5py

from ..core import arrays
from ..core.errors import InputError
from ..core.files import as_path, replacing
from . import hdf5, mat, mat73, npz, opinf
from .variables import Contents, Tree, damage_reported

_WRITERS = {"mat": mat.write, "mat73": mat73.write, "hdf5": hdf5.write}
FORMATS = tuple(_WRITERS)
_SUFFIXES = {".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5", ".hdf": "hdf5"}


@contextmanager
def opened(path: Any) -> Iterator[Contents]:
    """The contents of a file, which can be read while the block lasts."""
    source = as_path(path)
    try:
        if not source.is_file():
            problem = "is a directory or a device" if source.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Give the path of a .mat, HDF5 or .npz file.")
        with source.open("rb") as file:
            head = file.read(128)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    with ExitStack() as stack:
        with damage_reported(str(path)):
            contents = _read(source, head, stack)
        yield contents


def format_for(path: Any, format: str | None) -> str:
    """The format to write: the one named, or the one that the path's suffix stands for."""
    if format is not None:
        return arrays.choice("format", format, FORMATS)
    if (suffix := as_path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(
            f"Cannot tell what to write from the name {path}. End it with .mat or .h5, "
            f"or name the format: {', '.join(FORMATS)}."
        )
    return _SUFFIXES[suffix]


def write(path: Any, tree: Tree, format: str | None) -> None:
    """Write the whole file, or leave what was there."""
    writer = _WRITERS[format_for(path, format)]
    with replacing(path) as temporary:
        writer(temporary, tree)


def _read(path: Path, head: bytes, stack: ExitStack) -> Contents:
    if not head:
        raise InputError(f"{path} is empty. Save the model again.")
    if head.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
        file = stack.enter_context(h5py.File(path, "r", locking=False))
        return (
            mat73.read(file) if head.startswith(b"MATLAB") else opinf.read(file) or hdf5.read(file)
        )
    if head.startswith(b"MATLAB") or head[124:] in (b"\0\1IM", b"\1\0MI"):
        if len(head) < 128:
            raise EOFError("its header is incomplete")
        return mat.read_v5(path)
    if head.startswith(b"PK"):
        return npz.read(stack.enter_context(ZipFile(path)))
    if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InputError(
            f"{path} is in Octave's own {'text' if head[:1] == b'#' else 'binary'} format. "
            "In Octave, load it and run: save -v7 model.mat"
        )
    if len(head) > 20 and any(
        int.from_bytes(head[:4], order) < 1053 for order in ("little", "big")
    ):
        return mat.read_v4(path)
    raise InputError(
        f"{path} is not a MATLAB .mat, HDF5 or .npz file, or its start is damaged. "
        "In MATLAB or Octave, save the model with: save -v7 model.mat A H"
    )
