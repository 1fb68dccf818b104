"""Turning what users pass into real, finite arrays and numbers."""

from __future__ import annotations

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import InputError
from .messages import Message, Option

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an ndarray or a scipy sparse array


def sym(matrix: Array) -> Array:
    """The symmetric part of a square matrix."""
    return (matrix + matrix.T) / 2


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.setflags(write=False)
    return array


def shape_text(shape: tuple[int, ...]) -> str:
    """A shape as it reads in a message."""
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a scalar"
    return " x ".join(map(str, shape))


def real_array(name: str, value: Any) -> Array:
    """A new dense array of finite, native float64 entries, in C order."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in first.")
    try:
        array = _unpacked(value)
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        if np.any(array.imag):
            raise InputError(
                f"{name} has complex entries. The method is for real systems: "
                "write the real and imaginary parts as separate states."
            )
        array = array.real
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must hold real numbers, not {type(value).__name__} {value!r:.40}."
        )
    # A plain conversion keeps an explicit byte order, as loadmat's "<f8", which CVXOPT refuses.
    array = np.array(array, dtype=float, order="C").view(np.float64)
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(int(i) for i in np.argwhere(~finite)[0])
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        raise InputError(f"{name} contains {kind}. Every entry must be a finite number.")
    return array


def _unpacked(value: Any) -> Array:
    """loadmat gives a struct's field as a cell of one matrix. A longer cell is a stack of them."""
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    cell = array.dtype.kind == "O" and array.size == max(array.shape, default=1) > 0
    if cell and all(isinstance(item, np.ndarray) or sp.issparse(item) for item in array.flat):
        items = [_unpacked(item) for item in array.flat]
        return items[0] if len(items) == 1 else np.array(items)
    return array


def single(value: Any) -> Any:
    """What an array of one entry holds, since loadmat gives every scalar so; or else the value."""
    while isinstance(value, np.ndarray) and value.size == 1 and not np.ma.is_masked(value):
        value = value.item()
    return value


def vector(name: str, value: Any, length: int) -> Array:
    """A vector of the given length; a row or a column will do."""
    array = real_array(name, value)
    if array.size != length or array.squeeze().ndim > (length != 1) + (length == 0):
        raise InputError(f"{name} must have {length} entries, but it is {shape_text(array.shape)}.")
    return array.reshape(length)


def points(name: str, value: Any, length: int) -> Array:
    """One point, shape (length,), or points along the last axis, shape (..., length)."""
    array = real_array(name, value)
    if array.ndim and array.shape[-1] == length:
        return array
    if array.shape == (length, 1) or (array.ndim == 0 and length == 1):
        return array.reshape(length)
    raise InputError(
        f"{name} must have {length} entries, or be an array with one point of {length} entries "
        f"per row, but it is {shape_text(array.shape)}."
    )


def matrix(name: str, value: Any, rows: int, columns: int) -> Array:
    """A matrix of the given shape; a vector will do for a single row or column."""
    array = real_array(name, value)
    if array.ndim < 2 and min(rows, columns) == 1 and array.size == rows * columns:
        return array.reshape(rows, columns)
    if array.shape != (rows, columns):
        raise InputError(f"{name} must be {rows} x {columns}, but it is {shape_text(array.shape)}.")
    return array


def number(name: str, value: Any, *, zero_ok: bool = False) -> float:
    """A finite number above zero, or from zero on."""
    value = single(value)
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and (value > 0 or (zero_ok and value == 0))):
        wanted = "zero or a positive" if zero_ok else "a positive"
        raise InputError(
            Message("{} must be {} finite number, not {!r}.", Option(name), wanted, value)
        )
    return float(value)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """A whole number, from `least` on."""
    if isinstance(value, np.ndarray):  # MATLAB's whole numbers are doubles
        value = single(value)
        value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(
            Message(
                "{} must be a whole number of at least {}, not {!r}.", Option(name), least, value
            )
        )
    return int(value)


def choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    """One of a few words."""
    value = single(value)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(
            Message(
                "{} must be one of {}, not {!r}.",
                Option(name),
                ", ".join(map(repr, allowed)),
                value,
            )
        )
    return value
