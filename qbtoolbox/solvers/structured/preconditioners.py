"""Preconditioners for CG: the diagonal model, which is the identity, plus a low-rank term.

Costs are counted in multiply-adds of a matrix product, never timed, so results are repeatable.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dpotrs

from ..._util.arrays import Array
from ...linalg.entries import Entries
from ...linalg.pi import SparsePi
from . import costs, explicit
from .cone import pivoted_factor
from .iterate import Iterate
from .models import clipped_model
from .newton import NewtonMatrix

_ROW_ENTRIES = 40_000_000  # the exact rows take at most 320 MB
_SLAB_ENTRIES = 30_000  # Gram matrices are gathered in slabs that stay in the cache
_LIGHT_ROW = 4.0  # a row below this squared norm is no worse than the model's own error
_VERY_HEAVY_ROW = 1e6  # from here on a pi of 7 digits would not match the exact rows
_ROUNDING = 1e-14  # of a Gram matrix, against its diagonal
_GRAM_ERROR = 10.0  # what a truncated Gram matrix may add to the model, by a bound that is far off
_STEPS_PER_ROOT = 24  # CG's steps, over the root of the heaviest row that is left out
_CLEARLY = 3  # row weights are estimates, so only such a factor between them counts
_WORTHWHILE = 5  # rows are set up if that makes the heaviest one so many times lighter


class HeavyRows:
    """I + K_h' K_h, where K_h is the `chosen` rows of K and those of the input limits."""

    def __init__(self, matrix: NewtonMatrix, chosen: Array) -> None:
        self.matrix, self._chosen = matrix, chosen
        self._rows = explicit.limit_rows(matrix)
        if len(chosen):
            rows = explicit.lmi_rows(matrix, chosen)
            self._rows = np.vstack([rows, self._rows]) if len(self._rows) else rows
        gram = self._rows @ self._rows.T
        gram.flat[:: len(gram) + 1] = 1 + np.diag(gram) * (1 + _ROUNDING)
        self._factor = np.linalg.cholesky(gram).T
        self.rank = len(gram)
        self.setup_cost = float(costs.heavy_rows(matrix.iterate.problem.n, len(chosen)))
        self.cost = 2.0 * costs.READ * self._rows.size

    def __call__(self, residual: Array) -> Array:
        return residual - self._coefficients(residual) @ self._rows if self.rank else residual

    def absorb(self, residual: Array) -> tuple[Array, Array]:
        """Changes of Z and nu that take up the residual where K is heavy."""
        return explicit.multipliers(self.matrix, self._chosen, self._coefficients(residual))

    def _coefficients(self, residual: Array) -> Array:
        return dpotrs(self._factor, self._rows @ residual)[0]


class LocalPi:
    """I + K_pi' K_pi, where K_pi is all of pi's part of K.

    When each state meets only its neighbours, pi reads O(n) entries of X, so K_pi has low rank
    however many of its rows are heavy.
    """

    def __init__(self, matrix: NewtonMatrix, pi: SparsePi) -> None:
        self.matrix, self._pi = matrix, pi
        read = pi.entrywise[0]
        self._entries, factor = Entries(matrix.model.right, *read), self._output_factor()
        gram = self._entry_gram(*read, np.einsum("ij,ij->i", factor, factor))
        inner = factor.T @ gram @ factor
        inner.flat[:: len(inner) + 1] += 1 + _ROUNDING * np.diag(gram) @ factor**2
        root = np.linalg.cholesky(inner)
        self._factor = la.solve_triangular(root, factor.T, lower=True, check_finite=False)
        self.rank = len(inner)

    def _output_factor(self) -> Array:
        """The factor with |K_pi x| = |factor' (the entries of dX that pi reads)|."""
        (_, written, _, transposed), left = self._pi.entrywise, self.matrix.model.left
        gram = np.zeros((len(written[0]),) * 2)
        _add_pair_gram(gram, left @ left.T, *written, self._pi.weight**2 / 2)
        gram = transposed @ (transposed @ _mirrored(gram)).T
        return pivoted_factor(gram, _ROUNDING)

    def _entry_gram(self, j: Array, k: Array, weights: Array) -> Array:
        """The inner products of the functionals that give dX[j, k], which have these weights.

        The reciprocal of the model's diagonal is nearly a Cauchy matrix, of low numerical rank.
        Each of its terms is a congruence, whose Gram matrix is a product of entries.
        """
        right, reciprocal = self.matrix.model.right, 0.5 / self.matrix.diagonal()
        heaviness = weights @ (right**2 @ reciprocal @ right.T**2)[j, k]
        error = _GRAM_ERROR / (heaviness + 1)
        size = np.sqrt(np.diag(reciprocal))
        values, vectors = np.linalg.eigh(reciprocal / size / size[:, None])
        kept = np.abs(values) > max(error, _ROUNDING * values[-1])
        values, vectors, gram = values[kept], vectors[:, kept], np.zeros((len(j), len(j)))
        for value, term in zip(values, vectors.T * size, strict=True):
            _add_pair_gram(gram, right * term @ right.T, j, k, value)
        return _mirrored(gram)

    def __call__(self, residual: Array) -> Array:
        x, y = self.matrix.expand(residual, exact=True)
        pushed = self._factor @ self._entries.read(x) @ self._factor
        return residual - self.matrix.compress(self._entries.adjoint(pushed), y)

    def absorb(self, residual: Array) -> tuple[Array, Array]:
        """Changes of Z and nu that take up the residual where K is heavy."""
        dX, _ = self.matrix.step(self(residual))
        return self.matrix.iterate.lmi.scaled(self._pi(dX)), np.zeros(0)


def _add_pair_gram(gram: Array, M: Array, j: Array, k: Array, factor: float) -> None:
    """Add factor (M[j, j] M[k, k] + M[j, k] M[k, j]), over pairs of the entries (j, k).

    Only the lower triangle is sure to be filled. Whole rows are gathered, which is fastest.
    """
    count, at_j, at_k = max(1, _SLAB_ENTRIES // len(j)), M.take(j, axis=1), M.take(k, axis=1)
    at_j *= factor
    for start in range(0, len(j), count):
        slab, end = slice(start, start + count), start + count
        rows = at_j[j[slab], :end] * at_k[k[slab], :end]
        rows += at_k[j[slab], :end] * at_j[k[slab], :end]
        gram[slab, :end] += rows


def _mirrored(gram: Array) -> Array:
    """The symmetric matrix with this lower triangle."""
    return np.where(np.tri(len(gram), dtype=bool), gram, gram.T)


def heavy_rows(iterate: Iterate, allowance: float, rough: bool) -> HeavyRows:
    """As many rows as can be set up for `allowance`, or more where that is predicted to pay."""
    problem = iterate.problem
    entries = problem.n * (problem.n + 1) // 2
    counts = np.arange(min(_ROW_ENTRIES // entries, entries) + 1)
    setup = costs.heavy_rows(problem.n, counts)
    count = int(np.searchsorted(setup, allowance, side="right")) - 1

    def ranked(clipped: int) -> tuple[NewtonMatrix, Array, Array]:
        matrix = NewtonMatrix(iterate, clipped_model(iterate, clipped), rough=rough)
        weights = explicit.row_weights(matrix)
        order = np.argsort(-weights)[: len(counts)]
        return matrix, order, np.append(weights[order], 0)[: len(counts)]

    matrix, order, weights = ranked(clipped=int(np.sqrt(count)))
    if weights[count] > _CLEARLY * _LIGHT_ROW:
        # Clipping makes rows heavy that the plain model has right. Go without if it makes too many.
        plain = ranked(clipped=0)
        if _CLEARLY * plain[2][count] < weights[count]:
            matrix, order, weights = plain
    steps = _STEPS_PER_ROOT * np.sqrt(np.maximum(weights, _LIGHT_ROW))
    per_step = costs.product(problem, rough) + 2.0 * costs.READ * entries * counts
    count = max(count, int(np.argmin(setup + per_step * steps)))
    count = min(count, int(np.count_nonzero(weights > _LIGHT_ROW)))
    if weights[count] > weights[0] / _WORTHWHILE:
        count = 0
    if count and rough and weights[0] > _VERY_HEAVY_ROW:
        matrix = NewtonMatrix(iterate, matrix.model)
    return HeavyRows(matrix, order[:count])
