"""The matrices of a quadratic-bilinear function, from its formulas or else from its values."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, Matrix
from .._util.errors import InputError
from ..linalg import quadratic
from .expansion import matrices_of, not_quadratic
from .formulas import Formulas
from .tracing import UntracedError, traced

_ROUNDING = 64 * np.finfo(float).eps
_MISMATCH = 1e-9
# Each term is read where it dominates the others, whatever the units. Powers of two divide exactly.
_SMALL, _LARGE = 2.0**-40, 2.0**40
_VAST = 2.0**100  # a square must outgrow a constant term too, even where states count molecules
_STEPS = 2.0 ** np.outer(np.arange(6, 100, 6), [1, -1]).ravel()  # outwards from 1
_ALWAYS_DENSE = 32
_TYPED_BITS = 40  # a number with more was hardly typed
_SINGULAR = 1e-12

Terms = tuple[Array, Array, Matrix, Array, Array]


def recover_matrices(f: Callable[..., Any], n: int, m: int) -> tuple[Terms, Formulas | None]:
    """The constant, A, H, B and D of f, or an `InputError` if f is not of that form.

    With them come the formulas of which they are the roundings, unless they rest on more.
    """
    try:
        rates = traced(f, n, m)
    except UntracedError:
        rates = None
    terms = matrices_of(rates) if rates and len(rates.outputs) == n else None
    if rates is None or terms is None:
        return _sampled(f, n, m), None
    constant, A, H, B, D = terms
    # A function that adds an equilibrium to its argument leaves the rounding of that at 0.
    origin = np.zeros(n + m)
    kept = constant * (np.abs(constant) > _ROUNDING * rates.terms(origin))
    return (kept, A, _stored(H), B, D), rates if np.array_equal(kept, constant) else None


def may_hide_a_law(rates: Formulas, system: Any) -> bool:
    """Whether f holds numbers that were computed in floats, at a nearly singular equilibrium.

    A conservation law then holds only to rounding, so it is a law of the matrices and not of f.
    """
    constants = (value for operation, value, _ in rates.steps if operation == "constant")
    if all(value.numerator.bit_length() < _TYPED_BITS for value in constants):
        return False
    motion = system.A - system.discrete * np.eye(system.n)
    sizes = np.abs(np.linalg.eigvals(motion))
    return bool(sizes.min() <= _SINGULAR * sizes.max())


def _stored(H: Matrix) -> Matrix:
    dense = H.shape[0] <= _ALWAYS_DENSE or H.nnz > H.shape[0] ** 3 / 8
    return H.toarray() if dense else sp.csr_array(H)


def _sampled(f: Callable[..., Any], n: int, m: int) -> Terms:
    """From about n^2 values, which cannot show a narrow bump."""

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

    offset, unit = value(np.zeros(n + m)), np.eye(n + m)
    linear = np.column_stack([_slope(value, direction, offset) for direction in unit])
    constant = _without_rounding(value, offset, linear)
    far = _VAST if constant.any() else _LARGE

    def curvature(direction: Array) -> Array:
        return (value(far * direction) + value(-far * direction) - 2 * constant) / (2 * far**2)

    squares = [curvature(direction) for direction in unit]
    lower = np.abs(linear) / far + np.abs(constant)[:, None] / far**2
    columns = {(i, i): _denoised(squares[i], lower[:, i]) for i in range(n)}
    for i, j in combinations(range(n + m), 2):
        if i < n:
            mixed = curvature(unit[i] + unit[j]) - squares[i] - squares[j]
            size = np.abs(squares[i]) + np.abs(squares[j]) + lower[:, i] + lower[:, j]
            columns[i, j] = _denoised(mixed, size)

    D = np.zeros((m, n, n))
    parts = []
    for (i, j), (rows, values) in columns.items():
        if j >= n:
            D[j - n, rows, i] = values
        else:
            parts.append((rows, np.full(len(rows), i), np.full(len(rows), j), values))
    H = quadratic.from_entries(n, *map(np.concatenate, zip(*parts, strict=True)))
    _compare(value, constant, linear, H, D)
    return constant, linear[:, :n], _stored(H), linear[:, n:], D


def _slope(value: Callable[[Array], Array], direction: Array, offset: Array) -> Array:
    """A central difference, which is exact for a quadratic at any step but for rounding."""
    ahead, behind = value(direction), value(-direction)
    slope = (ahead - behind) / 2
    # A small step is the better one only where the square swamps the slope. Elsewhere it would
    # magnify the rounding of a function that adds an equilibrium to its argument.
    close = (value(_SMALL * direction) - value(-_SMALL * direction)) / (2 * _SMALL)
    agrees = np.abs(close - slope) <= _ROUNDING * np.abs(ahead + behind)
    best = np.where(agrees & (offset == 0), close, slope)
    # With a constant, the best step lies between where that and where the square swamps the slope.
    error = np.abs(ahead) + np.abs(behind)
    for step in _STEPS if offset.any() else ():
        ahead, behind = value(step * direction), value(-step * direction)
        other, bound = (ahead - behind) / (2 * step), (np.abs(ahead) + np.abs(behind)) / step
        better = (bound < error / 2) & (np.abs(other - best) <= _ROUNDING * error)
        best, error = np.where(better, other, best), np.where(better, bound, error)
    return best


def _without_rounding(value: Callable[[Array], Array], offset: Array, linear: Array) -> Array:
    """f(0), less what is only the rounding of a function that adds an equilibrium to its argument.

    A true constant may be as small, in small units. Then f still answers a far smaller step.
    """
    slopes, constant = np.abs(linear).sum(axis=1), offset.copy()
    for k in np.flatnonzero((offset != 0) & (np.abs(offset) <= _ROUNDING * slopes)):
        wanted = abs(offset[k]) / 1024
        change = value(np.sign(linear[k]) * wanted / slopes[k])[k] - offset[k]
        if abs(change - wanted) > wanted / 1024:
            constant[k] = 0
    return constant


def _denoised(column: Array, size: Array) -> tuple[Array, Array]:
    rows = np.flatnonzero(np.abs(column) > _ROUNDING * size)
    return rows, column[rows]


def _compare(
    value: Callable[[Array], Array], constant: Array, linear: Array, H: Matrix, D: Array
) -> None:
    n = len(linear)

    def model(linear: Array, H: Matrix, D: Array, w: Array) -> Array:
        return linear @ w + quadratic.evaluate(H, w[:n]) + w[n:] @ (D @ w[:n])

    magnitudes = np.abs(linear), abs(H), np.abs(D)
    generator = np.random.default_rng(0)
    floor = _ROUNDING * (magnitudes[0].sum(axis=1) + np.abs(constant))
    for size in np.repeat(10.0 ** np.arange(-4, 25 if constant.any() else 7), 4):
        w = size * generator.standard_normal(linear.shape[1])
        error = np.abs(value(w) - constant - model(linear, H, D, w))
        allowed = _MISMATCH * model(*magnitudes, np.abs(w)) + floor
        if np.any(error > allowed):
            raise not_quadratic(int(np.argmax(error - allowed)))
