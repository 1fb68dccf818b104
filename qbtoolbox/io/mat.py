"""MATLAB's files from v4 to v7, through scipy."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.io.matlab import MatlabFunction, MatlabOpaque, MatWriteError

from .._util.errors import InputError
from .._util.silence import silenced
from .mat_elements import Matrix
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

_HEADER = 128
_PEEK = 1 << 18  # enough of a variable to hold its name and shape, compressed or not
_NESTED = ("struct", "cell", "object")


def read_v4(path: Path) -> Contents:
    """The format has no nesting or compression, so the file's size bounds the work."""
    contents = Contents("MATLAB v4", "matlab")
    with path.open("rb") as file:
        for name, shape, kind in scipy.io.whosmat(file):
            if kind != "sparse" and np.prod(shape, dtype=float) > path.stat().st_size:
                raise EOFError(f"{name} is declared larger than the file")
        for name, value in _loaded(file).items():
            _add(contents, name, value, 0)
    return contents


def read_v5(path: Path) -> Contents:
    """Versions 5 to 7. Each variable is read alone, so one of an unknown kind harms no other."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
    from_scipy = b"Platform: posix" in header or b"Platform: nt" in header
    contents = Contents("MATLAB v5 to v7", "python" if from_scipy else "matlab")
    for start, length in _elements(path, header):
        peeked = Matrix(_element(path, start, min(length, _PEEK)), _byte_order(header), _PEEK)
        if (name := peeked.object_name) is not None:
            contents.add(Variable(name, "MATLAB object"))
            continue
        ((name, shape, kind),) = scipy.io.whosmat(
            BytesIO(header + peeked.data), chars_as_strings=False
        )
        if name.startswith("__"):
            continue
        relabel = kind in _NESTED or (kind == "logical" and peeked.sparse)
        value = partial(_value, path, header, start, length, relabel)
        if kind in _NESTED and np.prod(shape, dtype=float) <= MAX_VARIABLES:
            _add(contents, name, value(), 0)
        elif kind in (*_NESTED, "function", "unknown"):
            contents.add(
                Variable(name, "function handle" if kind == "function" else f"large {kind}")
            )
        else:
            kind = SPARSE if peeked.sparse else TEXT if kind == "char" else DENSE
            fetch = partial(lambda value: _plain(value()), value)
            contents.add(Variable(name, kind, tuple(map(int, shape)), fetch))
    return contents


def write(path: Path, tree: Tree) -> None:
    """Version 7, which every MATLAB since 2004 and Octave read."""
    try:
        with path.open("wb") as file:
            scipy.io.savemat(file, {})
            for name, value in tree.items():
                plain = BytesIO()
                scipy.io.savemat(
                    plain, {name: _coded(value)}, oned_as="column", long_field_names=True
                )
                written = plain.getvalue()
                matrix = Matrix(written[_HEADER:], _byte_order(written))
                matrix.mark_texts()
                file.write(matrix.compressed())
    except (MatWriteError, OverflowError, struct.error):
        raise InputError('A variable is too large for a v7 file. Use the format "mat73".') from None


def _coded(value: Any) -> Any:
    """Text beyond ASCII as UTF-16 codes. scipy would write UTF-8, which Octave cuts short."""
    if isinstance(value, dict):
        return {name: _coded(member) for name, member in value.items()}
    if isinstance(value, str) and "\x7f" < max(value, default="") <= "\uffff":
        return np.array([[*map(ord, value)]], np.uint16)
    return value


def _elements(path: Path, header: bytes) -> Iterator[tuple[int, int]]:
    """Where each variable lies. A file cut short must not pass for one with fewer variables."""
    order, start, size = _byte_order(header), _HEADER, path.stat().st_size
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            length = 8 + struct.unpack(f"{order}II", file.read(8))[1]
            if start + length > size:
                raise EOFError(f"{start + length - size} bytes or more are missing")
            yield start, length
            start += length


def _element(path: Path, start: int, length: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(length)


def _value(path: Path, header: bytes, start: int, length: int, relabel: bool) -> Any:
    element = _element(path, start, length)
    if relabel:
        matrix = Matrix(element, _byte_order(header))
        matrix.relabel()
        element = bytes(matrix.data)
    (value,) = _loaded(BytesIO(header + element)).values()
    return value


def _byte_order(header: bytes) -> str:
    return "<" if header[126:128] == b"IM" else ">"


def _loaded(file: Any) -> dict[str, Any]:
    # mat_dtype=True would restore doubles that MATLAB packed as integers, but drop imaginary parts.
    with silenced():
        loaded = scipy.io.loadmat(file)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if sp.issparse(value):
        return sound(value)
    if not isinstance(value, np.ndarray):
        raise ValueError(value)  # scipy puts its error message in place of what it cannot read
    return "\n".join(value.ravel().tolist()) if value.dtype.kind == "U" else value


def _add(contents: Contents, name: str, value: Any, depth: int) -> None:
    if isinstance(value, MatlabFunction | MatlabOpaque):
        kind = "function handle" if isinstance(value, MatlabFunction) else "MATLAB object"
        contents.add(Variable(name, kind))
    elif value is None or depth > MAX_DEPTH:
        contents.add(Variable(name, "struct"))
    elif getattr(value, "dtype", np.dtype(float)).names:
        if value.size != 1:
            contents.add(Variable(name, "struct array", value.shape))
        for index, record in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                _add(contents, f"{prefix}.{field}", record[field], depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        contents.add(Variable(name, CELL, value.shape))
        for index, item in enumerate(value.ravel("F"), 1):
            _add(contents, f"{name}{{{index}}}", item, depth + 1)
    else:
        plain = _plain(value)
        kind = TEXT if isinstance(plain, str) else SPARSE if sp.issparse(plain) else DENSE
        contents.add(Variable(name, kind, getattr(plain, "shape", ()), lambda: plain))
