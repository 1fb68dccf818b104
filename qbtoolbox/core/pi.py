"""The operator Pi(X) = sum_i H_i X H_i' and its adjoint."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from . import quadratic
from .arrays import Array, Matrix, sym
from .system import QBSystem

Term: TypeAlias = tuple[Array, Array, Array]  # rows, columns, and the dense block on them

# A sparse multiply-add costs about as much as this many inside a dense matrix product.
_SPARSE_COST = 40
_MAX_KRON_ENTRIES = 30_000_000
_SLAB_ENTRIES = 2_000_000


class Pi(ABC):
    """A sum of congruences, on symmetric n x n matrices."""

    n: int

    @abstractmethod
    def __call__(self, X: Array) -> Array:
        """sum_i H_i X H_i'."""

    @abstractmethod
    def adjoint(self, Z: Array) -> Array:
        """sum_i H_i' Z H_i."""

    @abstractmethod
    def scaled(self, factor: float, dtype: Any = float) -> Pi:
        """factor * Pi, for a positive factor."""

    @abstractmethod
    def restricted(self, states: Array) -> Pi:
        """The operator with every H_i cut down to these rows and columns."""

    @abstractmethod
    def links(self) -> Matrix:
        """A sparse n x n pattern, nonzero where some H_i is."""

    @abstractmethod
    def matrix(self) -> Matrix:
        """sum_i kron(H_i, H_i), which acts on X.ravel(). It is dense if the H_i are."""


class SparsePi(Pi):
    """Pi as a sparse matrix between the entries of X that it reads and those that it writes."""

    def __init__(self, n: int, core: Matrix, reads: Array, writes: Array) -> None:
        self.n, self.core, self.reads, self.writes = n, core, reads, writes
        self._core_transposed = sp.csr_array(core.T)

    @classmethod
    def from_entries(cls, n: int, rows: Array, columns: Array, values: Array) -> SparsePi:
        writes, rows = np.unique(rows, return_inverse=True)
        reads, columns = np.unique(columns, return_inverse=True)
        core = sp.csr_array((values, (rows, columns)), shape=(len(writes), len(reads)))
        return cls(n, core, reads, writes)

    def __call__(self, X: Array) -> Array:
        result = np.zeros((self.n, self.n), X.dtype)
        result.ravel()[self.writes] = self.core @ X.take(self.reads)
        return result

    def adjoint(self, Z: Array) -> Array:
        result = np.zeros((self.n, self.n), Z.dtype)
        result.ravel()[self.reads] = self._core_transposed @ Z.take(self.writes)
        return result

    def scaled(self, factor: float, dtype: Any = float) -> SparsePi:
        return SparsePi(self.n, (factor * self.core).astype(dtype), self.reads, self.writes)

    def restricted(self, states: Array) -> SparsePi:
        size = len(states)
        position = np.full(self.n, -1)
        position[states] = np.arange(size)

        def inside(flat: Array) -> tuple[Array, Array]:
            first, second = position[flat // self.n], position[flat % self.n]
            kept = np.flatnonzero((first >= 0) & (second >= 0))
            return kept, first[kept] * size + second[kept]

        (rows, writes), (columns, reads) = inside(self.writes), inside(self.reads)
        return SparsePi(size, self.core[rows][:, columns], reads, writes)

    def links(self) -> Matrix:
        # Entry ((k, k), (j, j)) of the Kronecker sum is sum_i H_i[k, j]^2.
        core = self.core.tocoo()
        rows, columns = self.writes[core.row], self.reads[core.col]
        diagonal = (rows % (self.n + 1) == 0) & (columns % (self.n + 1) == 0)
        where = rows[diagonal] // self.n, columns[diagonal] // self.n
        return sp.csr_array((np.ones(diagonal.sum(), bool), where), shape=(self.n, self.n))

    def matrix(self) -> Matrix:
        core = self.core.tocoo()
        where = self.writes[core.row], self.reads[core.col]
        return sp.csr_array((core.data, where), shape=(self.n**2, self.n**2))


class DensePi(Pi):
    """Pi from a dense array with ``tensor[k, i, j] = H_i[k, j]``: two large products."""

    def __init__(self, tensor: Array, weight: float = 1.0) -> None:
        self.n, self.tensor, self.weight = len(tensor), tensor, weight

    def __call__(self, X: Array) -> Array:
        n, flat = self.n, self.tensor.reshape(self.n, -1)
        result = np.empty_like(X)
        # A slab of rows at a time, up to the diagonal: symmetry gives the rest.
        step = max(1, min(_SLAB_ENTRIES // max(flat.shape[1], 1), max(16, n // 4)))
        for start in range(0, n, step):
            stop = min(start + step, n)
            slab = (self.tensor[start:stop].reshape(-1, n) @ X).reshape(stop - start, -1)
            result[start:stop, :stop] = slab @ flat[:stop].T
            result[:start, start:stop] = result[start:stop, :start].T
        return self.weight * sym(result)

    def adjoint(self, Z: Array) -> Array:
        n = self.n
        weighted = (Z @ self.tensor.reshape(n, -1)).reshape(-1, n)
        return self.weight * sym(self.tensor.reshape(-1, n).T @ weighted)

    def scaled(self, factor: float, dtype: Any = float) -> DensePi:
        if dtype is float:
            return DensePi(self.tensor, self.weight * factor)
        return DensePi((np.sqrt(self.weight * factor) * self.tensor).astype(dtype))

    def restricted(self, states: Array) -> DensePi:
        tensor = self.tensor[states][:, :, states]
        return DensePi(np.ascontiguousarray(tensor[:, tensor.any(axis=(0, 2))]), self.weight)

    def links(self) -> Matrix:
        return sp.csr_array(self.tensor.any(axis=1))

    def matrix(self) -> Matrix:
        n = self.n
        flat = self.tensor.transpose(1, 0, 2).reshape(-1, n * n)
        products = (self.weight * flat.T @ flat).reshape(n, n, n, n)
        return products.transpose(0, 2, 1, 3).reshape(n * n, n * n)


class TermwisePi(Pi):
    """Pi one H_i at a time, for an H that is too full for `SparsePi` and too large to be dense."""

    def __init__(self, n: int, terms: list[Term]) -> None:
        self.n, self.terms = n, terms

    def __call__(self, X: Array) -> Array:
        return self._sum(X, self.terms)

    def adjoint(self, Z: Array) -> Array:
        return self._sum(Z, ((columns, rows, block.T) for rows, columns, block in self.terms))

    @staticmethod
    def _sum(X: Array, terms: Iterable[Term]) -> Array:
        result = np.zeros_like(X)
        for rows, columns, block in terms:
            result[np.ix_(rows, rows)] += block @ X[np.ix_(columns, columns)] @ block.T
        return sym(result)

    def scaled(self, factor: float, dtype: Any = float) -> TermwisePi:
        root = np.sqrt(factor)
        return TermwisePi(self.n, [(r, c, (root * b).astype(dtype)) for r, c, b in self.terms])

    def restricted(self, states: Array) -> Pi:
        position = np.full(self.n, -1)
        position[states] = np.arange(len(states))
        terms = []
        for rows, columns, block in self.terms:
            down, across = position[rows] >= 0, position[columns] >= 0
            part = block[np.ix_(down, across)]
            if part.any():
                terms.append((position[rows[down]], position[columns[across]], part))
        return from_terms(len(states), terms)

    def links(self) -> Matrix:
        pattern = np.zeros((self.n, self.n), bool)
        for rows, columns, block in self.terms:
            pattern[np.ix_(rows, columns)] |= block != 0
        return sp.csr_array(pattern)

    def matrix(self) -> Matrix:
        return _as_dense(self.n, self.terms).matrix()


def pi_of(system: QBSystem, control: bool = False) -> Pi:
    """The system's Pi, in the fastest form that fits. With `control` it has the D_j terms."""
    n = system.n
    bilinear = [D for D in system.D if D.any()] if control else []
    if not sp.issparse(system.H) and np.count_nonzero(system.H) > n**3 / 4:
        parts = [system.H.reshape(n, n, n), *(D[:, None] for D in bilinear)]
        return DensePi(np.concatenate(parts, axis=1) if bilinear else parts[0])
    terms = [*quadratic.blocks(system.H), *map(quadratic.trimmed, bilinear)]
    return from_terms(n, terms)


def from_terms(n: int, terms: list[Term]) -> Pi:
    """Pi from its H_i."""
    kron_entries = sum(int(np.count_nonzero(block)) ** 2 for _, _, block in terms)
    products = sum(block.size * sum(block.shape) for _, _, block in terms)
    if kron_entries <= min(_MAX_KRON_ENTRIES, max(products / _SPARSE_COST, 2000 * len(terms))):
        return _as_sparse(n, terms)
    if len(terms) * n * n <= max(4 * sum(block.size for _, _, block in terms), 100_000):
        return _as_dense(n, terms)
    return TermwisePi(n, terms)


def _as_sparse(n: int, terms: list[Term]) -> SparsePi:
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for rows, columns, block in terms:
        down, across = np.nonzero(block)
        k, j, values = rows[down], columns[across], block[down, across]
        written, read = k[:, None] * n + k, j[:, None] * n + j
        parts.append((written.ravel(), read.ravel(), np.outer(values, values).ravel()))
    return SparsePi.from_entries(n, *map(np.concatenate, zip(*parts, strict=True)))


def _as_dense(n: int, terms: list[Term]) -> DensePi:
    tensor = np.zeros((n, len(terms), n))
    for i, (rows, columns, block) in enumerate(terms):
        tensor[rows[:, None], i, columns] = block
    return DensePi(tensor)
