"""The operator Pi(X) = sum_i H_i X H_i' and its adjoint."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from . import quadratic
from .arrays import Array, Matrix, sym
from .system import QBSystem

Term: TypeAlias = tuple[Array, Array, Array]  # rows, columns, and the dense block on them

# A sparse multiply-add costs about as much as this many inside a dense matrix product.
_SPARSE_COST = 40
_TERM_OVERHEAD = 300_000
_MAX_KRON_ENTRIES = 20_000_000
_SLAB_ENTRIES = 2_000_000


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
    def rows(self, u: Array) -> Matrix:
        """The matrix with rows sqrt(weight) u' H_i, so that adjoint(u v') = rows(u)' rows(v)."""

    @abstractmethod
    def matrix(self) -> Matrix:
        """weight * sum_i kron(H_i, H_i), which acts on X.ravel(). It is dense if the H_i are."""

    @abstractmethod
    def restricted(self, states: Array) -> Pi:
        """The operator with every H_i cut down to these rows and columns."""

    @abstractmethod
    def links(self) -> Array:
        """The n x n pattern that is true where some H_i is nonzero."""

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
        self.cost = _product_cost(terms)

    def __call__(self, X: Array) -> Array:
        return self._sum(X, self.terms)

    def adjoint(self, Z: Array) -> Array:
        return self._sum(Z, ((columns, rows, block.T) for rows, columns, block in self.terms))

    def _sum(self, X: Array, terms: Iterable[Term]) -> Array:
        result = np.zeros((self.n, self.n))
        for rows, columns, block in terms:
            result[np.ix_(rows, rows)] += block @ X[np.ix_(columns, columns)] @ block.T
        return self.weight * sym(result)

    def rows(self, u: Array) -> Matrix:
        result = np.zeros((len(self.terms), self.n))
        for i, (rows, columns, block) in enumerate(self.terms):
            result[i, columns] = u[rows] @ block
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


class SparsePi(TermwisePi):
    """Pi as a sparse matrix between the entries of X that it reads and those that it writes."""

    def __init__(self, n: int, terms: list[Term]) -> None:
        super().__init__(n, terms)
        none = np.zeros(0, np.int64)
        products, entries = [(none, none, np.zeros(0))], [(none, none, none, np.zeros(0))]
        for i, (rows, columns, block) in enumerate(terms):
            down, across = np.nonzero(block)
            k, j, values = rows[down], columns[across], block[down, across]
            entries.append((np.full(len(k), i), k, j, values))
            written, read = k[:, None] * n + k, j[:, None] * n + j
            products.append((written.ravel(), read.ravel(), np.outer(values, values).ravel()))
        self._entries = tuple(map(np.concatenate, zip(*entries, strict=True)))
        written, read, values = map(np.concatenate, zip(*products, strict=True))
        self._writes, written = np.unique(written, return_inverse=True)
        self._reads, read = np.unique(read, return_inverse=True)
        shape = len(self._writes), len(self._reads)
        self._core = sp.csr_array((values, (written, read)), shape=shape)
        self._core_transposed = sp.csr_array(self._core.T)
        self.cost = _SPARSE_COST * self._core.nnz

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

    def entrywise(self) -> tuple[Array, Array, Matrix, Array]:
        """(j, k, spread, written), with Pi(X).ravel()[written] = spread @ X[j, k] and j <= k."""
        j, k = np.sort(np.divmod(self._reads, self.n), axis=0)
        upper, twin = np.unique(j * self.n + k, return_inverse=True)
        fold = sp.csr_array((np.full(len(twin), self.weight), (np.arange(len(twin)), twin)))
        return upper // self.n, upper % self.n, self._core @ fold, self._writes

    def rows(self, u: Array) -> Matrix:
        i, k, j, values = self._entries
        scaled = np.sqrt(self.weight) * values * u[k]
        return sp.csr_array((scaled, (i, j)), shape=(len(self.terms), self.n))

    def matrix(self) -> Matrix:
        core = self._core.tocoo()
        where = self._writes[core.row], self._reads[core.col]
        return sp.csr_array((self.weight * core.data, where), shape=(self.n**2, self.n**2))


class DensePi(Pi):
    """Pi from a dense array with ``tensor[k, i, j] = H_i[k, j]``: two large products."""

    def __init__(self, tensor: Array) -> None:
        self.n, self.tensor, self.weight = len(tensor), tensor, 1.0
        self.cost = 1.6 * tensor.size * self.n * tensor.itemsize / 8
        self._single: list[DensePi] = []  # filled on demand, and shared with scaled copies
        # Slabs that stay in the cache, and enough of them for symmetry to save work.
        self._step = max(1, min(_SLAB_ENTRIES // max(tensor[0].size, 1), max(16, self.n // 4)))

    def __call__(self, X: Array) -> Array:
        n, flat = self.n, self.tensor.reshape(self.n, -1)
        result, X = np.empty((n, n)), X.astype(flat.dtype, copy=False)
        for start in range(0, n, self._step):
            stop = min(start + self._step, n)
            slab = (self.tensor[start:stop].reshape(-1, n) @ X).reshape(stop - start, -1)
            result[start:stop, :stop] = slab @ flat[:stop].T
            result[:start, start:stop] = result[start:stop, :start].T
        return self.weight * sym(result)

    def adjoint(self, Z: Array) -> Array:
        # With T the lower triangle of Z, its diagonal halved, the sum is twice sym(H' T H).
        n, flat = self.n, self.tensor.reshape(self.n, -1)
        triangle = (np.tril(Z) - np.diag(np.diag(Z)) / 2).astype(flat.dtype, copy=False)
        result = np.zeros((n, n))
        for start in range(0, n, self._step):
            stop = min(start + self._step, n)
            slab = (triangle[start:stop, :stop] @ flat[:stop]).reshape(-1, n)
            result += self.tensor[start:stop].reshape(-1, n).T @ slab
        return self.weight * (result + result.T)

    def rough(self) -> Pi:
        if not self._single:
            size = float(max(self.tensor.max(initial=0), -self.tensor.min(initial=0))) or 1.0
            single = np.divide(self.tensor, size, out=np.empty(self.tensor.shape, np.float32))
            self._single.append(DensePi(single))
            self._single[0].weight = size**2
        return self._single[0].scaled(self.weight)

    def rows(self, u: Array) -> Matrix:
        return (np.sqrt(self.weight) * u @ self.tensor.reshape(self.n, -1)).reshape(-1, self.n)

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


def pi_of(system: QBSystem, control: bool = False) -> Pi:
    """The system's Pi, in the fastest form that fits. With `control` it has the D_j terms."""
    n = system.n
    bilinear = [D for D in system.D if D.any()] if control else []
    if not sp.issparse(system.H) and np.count_nonzero(system.H) > n**3 / 4:
        parts = [system.H.reshape(n, n, n), *(D[:, None] for D in bilinear)]
        return DensePi(np.concatenate(parts, axis=1) if bilinear else parts[0])
    terms = [*quadratic.blocks(system.H), *map(quadratic.trimmed, bilinear)]
    return _from_terms(n, terms)


def _from_terms(n: int, terms: list[Term]) -> Pi:
    kron_entries = sum(int(np.count_nonzero(block)) ** 2 for _, _, block in terms)
    if kron_entries <= min(_MAX_KRON_ENTRIES, _product_cost(terms) / _SPARSE_COST):
        return SparsePi(n, terms)
    if len(terms) * n * n <= max(4 * sum(block.size for _, _, block in terms), 100_000):
        return _as_dense(n, terms)
    return TermwisePi(n, terms)


def _product_cost(terms: list[Term]) -> float:
    return sum(block.size * sum(block.shape) + _TERM_OVERHEAD for _, _, block in terms)


def _as_dense(n: int, terms: list[Term]) -> DensePi:
    tensor = np.zeros((n, len(terms), n))
    for i, (rows, columns, block) in enumerate(terms):
        tensor[rows[:, None], i, columns] = block
    return DensePi(tensor)
