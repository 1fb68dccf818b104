"""Polynomials of degree 4 at most in v = (1, x, u), as sparse rows over a list of monomials.

Each coefficient comes with its size: the sum of the terms that cancelled in it, which is the scale
of its rounding error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic
from .constraints import Constraints
from .system import QBSystem

_BITS = 15  # of a variable's index, so that four fit in one integer


def monomial_keys(*factors: Array) -> Array:
    """One integer for each product of up to four entries of v, whatever their order."""
    padded = np.broadcast_arrays(*factors, *[0] * (4 - len(factors)))
    ordered = np.sort(np.stack(padded, axis=-1).astype(np.int64), axis=-1)
    return ordered @ (1 << _BITS * np.arange(3, -1, -1, dtype=np.int64))


def key_factors(keys: Array) -> Array:
    """The four factors of each monomial as rows, in rising order, so that any 1s come first."""
    return (keys >> _BITS * np.arange(3, -1, -1, dtype=np.int64)[:, None]) % (1 << _BITS)


def key_products(a: Array, b: Array) -> Array:
    """The products of monomials of degree 2 at most."""
    return monomial_keys(*key_factors(a)[2:], *key_factors(b)[2:])


@dataclass(frozen=True)
class Polynomials:
    """Row k is the sum over j of values[k, j] times the monomial keys[j]. The keys rise.

    The two matrices have their entries in the same places.
    """

    keys: Array
    values: Matrix
    sizes: Matrix

    @classmethod
    def collected(cls, count: int, *parts: tuple[Array, ...]) -> Polynomials:
        """From lists of (row, monomial, value, size), in which like terms add up."""
        rows, keys, values, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        keys, columns = np.unique(keys, return_inverse=True)
        both = sp.csr_array((values + 1j * sizes, (rows, columns)), shape=(count, len(keys)))
        both.sum_duplicates()
        parts_of = (both.data.real.copy(), both.data.imag.copy())
        return cls(
            keys, *(sp.csr_array((p, both.indices, both.indptr), both.shape) for p in parts_of)
        )

    def terms(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        """The terms of some rows, as (place in `rows`, monomial, value, size)."""
        starts, counts = self.values.indptr[rows], np.diff(self.values.indptr)[rows]
        places = np.repeat(np.arange(len(rows)), counts)
        at = np.arange(counts.sum()) + (starts - np.cumsum(counts) + counts)[places]
        return places, self.keys[self.values.indices[at]], self.values.data[at], self.sizes.data[at]


def right_sides(system: QBSystem, control: bool, center: Array) -> Polynomials:
    """The rate, or the next value, of 1 and of each state. The inputs count only under `control`.

    The sizes allow for the shift of the equations to `center` and to the operating input.
    """
    k, i, j, values = quadratic.entries(system.H)
    shift, one = np.abs(values * center[j]), np.ones(int(system.discrete), int)
    parts = [(0 * one, 0 * one, one, one), _entries(system.A, 1)]
    parts += [(k + 1, monomial_keys(i + 1, j + 1), values, np.abs(values))]
    parts += [_allowance(k + 1, i + 1, 2 * shift)]
    for index, bilinear in enumerate(system.D):
        rows, states, values, sizes = _entries(bilinear, 1)
        parts.append(_allowance(rows, states, sizes * abs(system.input_center[index])))
        if control:
            inputs = np.full(len(rows), 1 + system.n + index)
            parts.append((rows, monomial_keys(states, inputs), values, sizes))
            parts.append(_allowance(rows, inputs, sizes * np.abs(center[states - 1])))
    if control:
        parts.append(_entries(system.B, 1 + system.n))
    return Polynomials.collected(1 + system.n, *parts)


def left_sides(surface: Constraints, center: Array) -> Polynomials:
    """The polynomials g of the constraints g = 0."""
    rows, keys, values, sizes = _entries(surface.linear, 1)
    entries = sp.coo_array(surface.quadratic)
    i, j = np.divmod(entries.col.astype(np.int64), len(center))
    return Polynomials.collected(
        len(surface),
        (rows - 1, keys, values, sizes),
        (entries.row, monomial_keys(i + 1, j + 1), entries.data, np.abs(entries.data)),
        _allowance(entries.row, i + 1, 2 * np.abs(entries.data * center[j])),
    )


def _entries(matrix: Array, first: int) -> tuple[Array, Array, Array, Array]:
    """The key of a single variable is its index in v."""
    rows, columns = np.nonzero(matrix)
    return rows + 1, columns + first, matrix[rows, columns], np.abs(matrix[rows, columns])


def _allowance(rows: Array, keys: Array, sizes: Array) -> tuple[Array, Array, Array, Array]:
    kept = sizes > 0
    return rows[kept], keys[kept], np.zeros(kept.sum()), sizes[kept]
