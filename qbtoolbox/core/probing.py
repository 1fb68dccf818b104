"""Recovering the matrices of a quadratic-bilinear function from its values."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import arrays, quadratic
from .arrays import Array, Matrix
from .errors import InputError

_ROUNDING = 64 * np.finfo(float).eps
_MISMATCH = 1e-9
# Each term is read where it dominates the others, whatever the units. Powers of two divide exactly.
_SMALL, _LARGE = 2.0**-40, 2.0**40
_ALWAYS_DENSE = 32


def recover_matrices(f: Callable[..., Any], n: int, m: int) -> tuple[Array, Matrix, Array, Array]:
    """A, H, B, D of f, or an `InputError` if f is not of that form."""
    if not callable(f):
        raise InputError(f"f must be a function, not {type(f).__name__}.")

    def value(w: Array) -> Array:
        x, u = w[:n].copy(), w[n:].copy()
        try:
            with np.errstate(all="ignore"):
                result = f(x, u) if m else f(x)
        except (ArithmeticError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"{'f(x, u)' if m else 'f(x)'} failed with {error!r}. It must take any x of length "
                f"n = {n}{f' and u of length m = {m}' if m else ''}, and be quadratic-bilinear."
            ) from error
        return arrays.vector("The value of f, which must be quadratic-bilinear,", result, n)

    offset = value(np.zeros(n + m))
    if np.abs(offset).max() > _ROUNDING * np.abs(value(np.ones(n + m))).max():
        raise InputError(
            "f is not zero at the origin, and a quadratic-bilinear system has no constant term. "
            "Find an equilibrium x_e and pass the function z -> f(x_e + z)."
        )
    unit = np.eye(n + m)
    linear = np.column_stack([_slope(value, direction) for direction in unit])
    squares = [(value(_LARGE * e) + value(-_LARGE * e)) / (2 * _LARGE**2) for e in unit]
    columns = {(i, i): _denoised(squares[i], np.abs(linear[:, i]) / _LARGE) for i in range(n)}
    for i, j in combinations(range(n + m), 2):
        if i < n:
            w = _LARGE * (unit[i] + unit[j])
            mixed = (value(w) + value(-w)) / (2 * _LARGE**2) - squares[i] - squares[j]
            size = np.abs(squares[i]) + np.abs(squares[j])
            columns[i, j] = _denoised(mixed, size + np.abs(linear[:, [i, j]]).sum(axis=1) / _LARGE)

    D = np.zeros((m, n, n))
    parts = []
    for (i, j), (rows, values) in columns.items():
        if j >= n:
            D[j - n, rows, i] = values
        else:
            parts.append((rows, np.full(len(rows), i), np.full(len(rows), j), values))
    H = quadratic.from_entries(n, *map(np.concatenate, zip(*parts, strict=True)))
    _compare(value, linear, H, D)
    dense = n <= _ALWAYS_DENSE or H.nnz > n**3 / 8
    return linear[:, :n], H.toarray() if dense else sp.csr_array(H), linear[:, n:], D


def _slope(value: Callable[[Array], Array], direction: Array) -> Array:
    """A central difference, which is exact for a quadratic at any step but for rounding."""
    ahead, behind = value(direction), value(-direction)
    slope = (ahead - behind) / 2
    # A small step is the better one only where the square swamps the slope. Elsewhere it would
    # magnify the rounding of a function that adds an equilibrium to its argument.
    close = (value(_SMALL * direction) - value(-_SMALL * direction)) / (2 * _SMALL)
    agrees = np.abs(close - slope) <= _ROUNDING * np.abs(ahead + behind)
    return np.where(agrees, close, slope)


def _denoised(column: Array, size: Array) -> tuple[Array, Array]:
    rows = np.flatnonzero(np.abs(column) > _ROUNDING * size)
    return rows, column[rows]


def _compare(value: Callable[[Array], Array], linear: Array, H: Matrix, D: Array) -> None:
    n = len(linear)

    def model(linear: Array, H: Matrix, D: Array, w: Array) -> Array:
        return linear @ w + quadratic.evaluate(H, w[:n]) + w[n:] @ (D @ w[:n])

    magnitudes = np.abs(linear), abs(H), np.abs(D)
    generator = np.random.default_rng(0)
    for size in np.repeat(10.0 ** np.arange(-4, 7), 4):
        w = size * generator.standard_normal(linear.shape[1])
        error = np.abs(value(w) - model(linear, H, D, w))
        allowed = _MISMATCH * model(*magnitudes, np.abs(w)) + _ROUNDING * magnitudes[0].sum(axis=1)
        if np.any(error > allowed):
            raise InputError(
                f"f is not quadratic-bilinear: equation {int(np.argmax(error - allowed)) + 1} "
                "has a term other than x_i, x_i x_j, u_j and x_i u_j. "
                "Lift it to quadratic form with extra states."
            )
