"""Telling a file's format by its content, and choosing one to write by its name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from .._util import arrays
from .._util.errors import InputError
from .._util.files import as_path, replacing
from .variables import Contents, Tree, damage_reported


def _write_with(module: str, path: Path, tree: Tree) -> None:
    """Each format's module is imported on demand, since h5py and scipy.io take a while."""
    import_module(f".{module}", __package__).write(path, tree)


_WRITERS = {name: partial(_write_with, name) for name in ("mat", "mat73", "hdf5")}
FORMATS = tuple(_WRITERS)
_SUFFIXES = {".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5", ".hdf": "hdf5"}
BINARY_SUFFIXES = (*_SUFFIXES, ".npz", ".npy", ".jld", ".jld2", ".pkl", ".xlsx", ".docx")
_OCTAVE = re.compile(rb"# Created by Octave|Octave-1-|# name: \S+\s+# type: ")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x1f]")


@contextmanager
def opened(path: Any) -> Iterator[Contents]:
    """The contents of a file, which can be read while the block lasts."""
    source = as_path(path)
    try:
        if not source.is_file():
            problem = "is a directory or a device" if source.exists() else "does not exist"
            raise InputError(
                f"{path} {problem}. Give the path of a .mat, HDF5, .npz or equations file."
            )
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


def _is_hdf5(path: Path) -> bool:
    """The signature is at the start, or behind a header of 512, 1024, 2048, ... bytes."""
    place, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while place < size:
            file.seek(place)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
            place = 2 * place or 512
    return False


def _is_text(path: Path, head: bytes) -> bool:
    """Under any name but a binary format's. UTF-16 has NUL bytes, but never four in a row."""
    suffix = path.suffix.lower()
    if suffix in BINARY_SUFFIXES or bytes(4) in head:
        return False
    marked = suffix == ".txt" or head.startswith((b"\xff\xfe", b"\xfe\xff"))
    return marked or len(_CONTROLS.findall(head)) < len(head) / 10


def _read(path: Path, head: bytes, stack: ExitStack) -> Contents:
    if not head:
        raise InputError(f"{path} is empty. Save the model again.")
    if head.startswith(b"MATLAB 7.3") or _is_hdf5(path):
        import h5py

        from . import hdf5, mat73

        file = stack.enter_context(h5py.File(path, "r", locking=False))
        return (mat73 if head.startswith(b"MATLAB") else hdf5).read(file, head)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        from . import npz

        return npz.read(stack.enter_context(ZipFile(path)))
    from . import mat

    if head.startswith(b"MATLAB") or head[124:] in (b"\0\1IM", b"\1\0MI"):
        if len(head) < 128:
            raise EOFError("its header is incomplete")
        return mat.read_v5(path)
    if _OCTAVE.match(head):
        raise InputError(
            f"{path} is in Octave's own {'text' if head[:1] == b'#' else 'binary'} format. "
            "In Octave, load it and run: save -v7 model.mat"
        )
    if _is_text(path, head):
        from ..models.equations import MAX_BYTES

        with path.open("rb") as text:
            return Contents("equations", None, equations=text.read(MAX_BYTES + 1))
    if len(head) > 20 and any(
        int.from_bytes(head[:4], order) < 1053 for order in ("little", "big")
    ):
        return mat.read_v4(path)
    raise InputError(
        f"{path} is not a MATLAB .mat, HDF5 or .npz file, or its start is damaged. "
        "In MATLAB or Octave, save the model with: save -v7 model.mat A H. "
        "Equations go in a text file, such as model.txt."
    )
