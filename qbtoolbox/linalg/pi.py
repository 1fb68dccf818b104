"""The operator Pi(X) = sum_i H_i X H_i' and its adjoint."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import sgemm, strmm

from .._util.arrays import Array, Matrix, sym
from . import quadratic

Term: TypeAlias = tuple[Array, Array, Array]  # rows, columns, and the dense block on them
Places: TypeAlias = tuple[Array, Array]  # the row and column of each of some entries

# A sparse multiply-add costs about as much as this many inside a dense matrix product.
_SPARSE_COST = 40
_TERM_OVERHEAD = 300_000
_MAX_KRON_ENTRIES = 20_000_000
_SLAB_ENTRIES, _ROUGH_SLAB_ENTRIES = 2_000_000, 100_000  # for the outer cache, and the inner


class Pi(ABC):
    """weight * sum_i H_i X H_i', on symmetric n x n matrices."""

    n: int
    weight: float
    cost: float  # of one call, in multiply-adds of a dense matrix product

    @abstractmethod
    def __call__(self, X: Array) -> Array:
        """Pi(X)."""

    @abstractmethod
    def adjoint(self, Z: Array) -> Array:
        """weight * sum_i H_i' Z H_i."""

    @abstractmethod
    def between(self, left: Array, right: Array) -> Array:
        """The array with ``[a, i, :] = sqrt(weight) left[:, a]' H_i right``."""

    @abstractmethod
    def matrix(self) -> Matrix:
        """weight * sum_i kron(H_i, H_i), which acts on X.ravel(). It is dense if the H_i are."""

    @abstractmethod
    def restricted(self, states: Array) -> Pi:
        """The operator with every H_i cut down to these rows and columns."""

    @abstractmethod
    def links(self) -> Array:
        """The n x n pattern that is true where some H_i is nonzero."""

    def rows(self, u: Array) -> Matrix:
        """The matrix with rows sqrt(weight) u' H_i, so that adjoint(u v') = rows(u)' rows(v)."""
        return self.between(u[:, None], np.eye(self.n))[0]

    def rough(self) -> Pi:
        """The same operator to about 7 digits, where that is faster."""
        return self

    def scaled(self, factor: float) -> Pi:
        """factor * Pi, for a positive factor. The data are shared."""
        other = copy(self)
        other.weight *= factor
        return other


class TermwisePi(Pi):
    """Pi one H_i at a time, for an H that is too full for `SparsePi` and too empty to be dense."""

    def __init__(self, n: int, terms: list[Term]) -> None:
        self.n, self.terms, self.weight = n, terms, 1.0
        self.cost = _product_cost(*np.reshape([block.shape for _, _, block in terms], (-1, 2)).T)

    def __call__(self, X: Array) -> Array:
        return self._sum(X, self.terms)

    def adjoint(self, Z: Array) -> Array:
        return self._sum(Z, ((columns, rows, block.T) for rows, columns, block in self.terms))

    def _sum(self, X: Array, terms: Iterable[Term]) -> Array:
        result = np.zeros((self.n, self.n))
        for rows, columns, block in terms:
            result[np.ix_(rows, rows)] += block @ X[np.ix_(columns, columns)] @ block.T
        return self.weight * sym(result)

    def between(self, left: Array, right: Array) -> Array:
        result = np.empty((left.shape[1], len(self.terms), right.shape[1]))
        for i, (rows, columns, block) in enumerate(self.terms):
            result[:, i] = left[rows].T @ block @ right[columns]
        return np.sqrt(self.weight) * result

    def matrix(self) -> Matrix:
        return _as_dense(self.n, self.terms).scaled(self.weight).matrix()

    def restricted(self, states: Array) -> Pi:
        position = np.full(self.n, -1)
        position[states] = np.arange(len(states))
        terms = []
        for index in sorted({index for k in states for index in self._terms_by_row[k]}):
            rows, columns, block = self.terms[index]
            down, across = position[rows] >= 0, position[columns] >= 0
            part = block[np.ix_(down, across)]
            if part.any():
                terms.append((position[rows[down]], position[columns[across]], part))
        return _from_terms(len(states), terms).scaled(self.weight)

    @cached_property
    def _terms_by_row(self) -> list[list[int]]:
        table: list[list[int]] = [[] for _ in range(self.n)]
        for index, (rows, _, _) in enumerate(self.terms):
            for k in rows:
                table[k].append(index)
        return table

    def links(self) -> Array:
        pattern = np.zeros((self.n, self.n), bool)
        for rows, columns, block in self.terms:
            pattern[np.ix_(rows, columns)] |= block != 0
        return pattern


class SparsePi(Pi):
    """Pi as a sparse matrix between the entries of X that it reads and those that it writes.

    It is given the nonzero entries ``H_i[k, j] = values``.
    """

    def __init__(self, n: int, k: Array, i: Array, j: Array, values: Array) -> None:
        self.n, self.weight = n, 1.0
        order = np.argsort(i, kind="stable")
        _, i, counts = np.unique(i[order], return_inverse=True, return_counts=True)
        k, j, values = k[order].astype(np.int64), j[order].astype(np.int64), values[order]
        self._entries, self._count = (k, i, j, values), len(counts)
        # Every pair of entries of one H_i.
        partners, starts = counts[i], np.cumsum(counts) - counts
        first = np.repeat(np.arange(len(i)), partners)
        second = np.arange(len(first)) + (starts[i] - np.cumsum(partners) + partners)[first]
        self._writes, written = np.unique(k[first] * n + k[second], return_inverse=True)
        self._reads, read = np.unique(j[first] * n + j[second], return_inverse=True)
        shape = len(self._writes), len(self._reads)
        self._core = sp.csr_array((values[first] * values[second], (written, read)), shape=shape)
        self._core_transposed = sp.csr_array(self._core.T)
        self._side_by_side = sp.csr_array((values, (i * n + j, k)), shape=(self._count * n, n))
        self.cost = _SPARSE_COST * self._core.nnz
        # Filled on demand, and shared with scaled copies.
        self._entrywise: list[tuple[Places, Places, Matrix, Matrix]] = []

    def __call__(self, X: Array) -> Array:
        result = np.zeros((self.n, self.n))
        result.ravel()[self._writes] = self.weight * (self._core @ X.take(self._reads))
        return result

    def adjoint(self, Z: Array) -> Array:
        result = np.zeros((self.n, self.n))
        result.ravel()[self._reads] = self.weight * (self._core_transposed @ Z.take(self._writes))
        return result

    @property
    def width(self) -> int:
        """How many entries it reads or writes, whichever is more."""
        return max(self._core.shape)

    def _upper_triangles(self) -> tuple[Places, Places, Matrix, Matrix]:
        j, k = np.sort(np.divmod(self._reads, self.n), axis=0)
        read, twin = np.unique(j * self.n + k, return_inverse=True)
        ones = np.ones(len(twin))
        fold = sp.csr_array((ones, (np.arange(len(twin)), twin)), shape=(len(twin), len(read)))
        j, k = np.divmod(self._writes, self.n)
        upper = np.flatnonzero(j <= k)
        core = sp.csr_array(self._core[upper] @ fold)
        core.data *= np.repeat(np.where(j == k, 1, 2)[upper], np.diff(core.indptr))
        return np.divmod(read, self.n), (j[upper], k[upper]), core, sp.csr_array(core.T)

    @property
    def entrywise(self) -> tuple[Places, Places, Matrix, Matrix]:
        """(read, written, core, core'), with sorted places in the upper triangle.

        Pi(X) is the symmetric part of the matrix with weight * core @ X[read] at `written`.
        """
        if not self._entrywise:
            self._entrywise.append(self._upper_triangles())
        return self._entrywise[0]

    def between(self, left: Array, right: Array) -> Array:
        terms = (self._side_by_side @ (np.sqrt(self.weight) * left)).T.reshape(-1, self.n)
        return (terms @ right).reshape(left.shape[1], self._count, right.shape[1])

    def matrix(self) -> Matrix:
        core = self._core.tocoo()
        where = self._writes[core.row], self._reads[core.col]
        return sp.csr_array((self.weight * core.data, where), shape=(self.n**2, self.n**2))

    def restricted(self, states: Array) -> Pi:
        position = np.full(self.n, -1)
        position[states] = np.arange(len(states))
        k, i, j, values = self._entries
        k, j = position[k], position[j]
        kept = (k >= 0) & (j >= 0)
        return SparsePi(len(states), k[kept], i[kept], j[kept], values[kept]).scaled(self.weight)

    def links(self) -> Array:
        pattern = np.zeros((self.n, self.n), bool)
        pattern[self._entries[0], self._entries[2]] = True
        return pattern


class DensePi(Pi):
    """Pi from a dense array with ``tensor[k, i, j] = H_i[k, j]``: two large products."""

    def __init__(self, tensor: Array) -> None:
        self.n, self.tensor, self.weight = len(tensor), tensor, 1.0
        self.cost = 1.6 * tensor.size * self.n
        self._rough: list[RoughPi] = []  # filled on demand, and shared with scaled copies
        # Slabs that stay in the cache, and enough of them for symmetry to save work.
        self._step = max(1, min(_SLAB_ENTRIES // max(tensor[0].size, 1), max(16, self.n // 4)))

    def __call__(self, X: Array) -> Array:
        n, flat = self.n, self.tensor.reshape(self.n, -1)
        result = np.empty((n, n))
        for start in range(0, n, self._step):
            stop = min(start + self._step, n)
            slab = (self.tensor[start:stop].reshape(-1, n) @ X).reshape(stop - start, -1)
            result[start:stop, :stop] = slab @ flat[:stop].T
            result[:start, start:stop] = result[start:stop, :start].T
        return self.weight * sym(result)

    def adjoint(self, Z: Array) -> Array:
        # For Z = T + T', the sum is twice sym(H' T H).
        n, flat = self.n, self.tensor.reshape(self.n, -1)
        triangle = _triangle(Z)
        result = np.zeros((n, n))
        for start in range(0, n, self._step):
            stop = min(start + self._step, n)
            slab = (triangle[start:stop, :stop] @ flat[:stop]).reshape(-1, n)
            result += self.tensor[start:stop].reshape(-1, n).T @ slab
        return self.weight * (result + result.T)

    def rough(self) -> Pi:
        if not self._rough:
            self._rough.append(RoughPi(self.tensor))
        return self._rough[0].scaled(self.weight)

    def between(self, left: Array, right: Array) -> Array:
        terms = np.sqrt(self.weight) * left.T @ self.tensor.reshape(self.n, -1)
        shape = left.shape[1], self.tensor.shape[1], right.shape[1]
        return (terms.reshape(-1, self.n) @ right).reshape(shape)

    def matrix(self) -> Matrix:
        n = self.n
        flat = self.tensor.transpose(1, 0, 2).reshape(-1, n * n)
        products = (self.weight * flat.T @ flat).reshape(n, n, n, n)
        return products.transpose(0, 2, 1, 3).reshape(n * n, n * n)

    def restricted(self, states: Array) -> Pi:
        tensor = self.tensor[states][:, :, states]
        kept = np.ascontiguousarray(tensor[:, tensor.any(axis=(0, 2))])
        return DensePi(kept).scaled(self.weight)

    def links(self) -> Array:
        return np.asarray(self.tensor.any(axis=1))


class RoughPi(DensePi):
    """A dense Pi whose calls are in single precision, a few H_i at a time.

    For X = T + T', Pi(X) is twice the symmetric part of the sum of (H_i T) H_i'. T is triangular,
    so the first product costs half of a general one.
    """

    def __init__(self, tensor: Array) -> None:
        super().__init__(tensor)
        self.cost /= 2
        self._size = float(max(tensor.max(initial=0), -tensor.min(initial=0))) or 1.0
        step = max(1, _ROUGH_SLAB_ENTRIES // self.n**2)
        self._slabs = [
            (tensor[:, start : start + step] / self._size).astype(np.float32, order="C")
            for start in range(0, tensor.shape[1], step)
        ]

    def __call__(self, X: Array) -> Array:
        T, n, total = _triangle(X).astype(np.float32, order="F"), self.n, self._zeros()
        for slab in self._slabs:  # BLAS reads each array as its transpose
            half = strmm(1.0, T, slab.reshape(-1, n).T, lower=True).T.reshape(n, -1)
            total = sgemm(1.0, half.T, slab.reshape(n, -1).T, 1.0, total, trans_a=1, overwrite_c=1)
        return self._doubled(total)

    def adjoint(self, Z: Array) -> Array:
        T, n, total = _triangle(Z).astype(np.float32, order="F"), self.n, self._zeros()
        for slab in self._slabs:
            half = strmm(1.0, T, slab.reshape(n, -1).T, side=1, lower=True).T.reshape(-1, n)
            total = sgemm(1.0, half.T, slab.reshape(-1, n).T, 1.0, total, trans_b=1, overwrite_c=1)
        return self._doubled(total)

    def _zeros(self) -> Array:
        return np.zeros((self.n, self.n), np.float32, order="F")

    def _doubled(self, total: Array) -> Array:
        return self.weight * self._size**2 * np.add(total, total.T, dtype=float, order="C")


def _triangle(X: Array) -> Array:
    """The lower triangular T with X = T + T'."""
    T = np.tril(X)
    T.flat[:: len(T) + 1] /= 2
    return T


def pi_of(H: Matrix, D: Iterable[Array] = ()) -> Pi:
    """The Pi of H and of any bilinear terms D_j, in the fastest form that fits."""
    n = H.shape[0]
    bilinear = [term for term in D if term.any()]
    if not sp.issparse(H) and np.count_nonzero(H) > n**3 / 4:
        parts = [H.reshape(n, n, n), *(term[:, None] for term in bilinear)]
        return DensePi(np.concatenate(parts, axis=1) if bilinear else parts[0])
    entries = [quadratic.entries(H)]
    for index, term in enumerate(bilinear, n):
        k, j = np.nonzero(term)
        entries.append((k, np.full(len(k), index), j, term[k, j]))
    k, i, j, values = map(np.concatenate, zip(*entries, strict=True))
    rows, columns = (np.bincount(np.unique(i.astype(np.int64) * n + side) // n) for side in (k, j))
    by_terms = _product_cost(rows[rows > 0], columns[rows > 0])
    if (np.bincount(i) ** 2).sum() <= min(_MAX_KRON_ENTRIES, by_terms / _SPARSE_COST):
        return SparsePi(n, k, i, j, values)
    return _from_terms(n, [*quadratic.blocks(H), *map(quadratic.trimmed, bilinear)])


def _from_terms(n: int, terms: list[Term]) -> Pi:
    if len(terms) * n * n <= max(4 * sum(block.size for _, _, block in terms), 100_000):
        return _as_dense(n, terms)
    return TermwisePi(n, terms)


def _product_cost(rows: Array, columns: Array) -> float:
    """Of `TermwisePi`, for terms of these sizes."""
    return float((rows * columns * (rows + columns) + _TERM_OVERHEAD).sum())


def _as_dense(n: int, terms: list[Term]) -> DensePi:
    tensor = np.zeros((n, len(terms), n))
    for i, (rows, columns, block) in enumerate(terms):
        tensor[rows[:, None], i, columns] = block
    return DensePi(tensor)
