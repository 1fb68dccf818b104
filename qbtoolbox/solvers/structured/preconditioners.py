"""Preconditioners for the Newton matrix: its model, the identity, plus a low-rank term.

Costs are counted in multiply-adds of a matrix product, never timed, so results are repeatable.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array
from ...core.pi import SparsePi
from .cone import pivoted_factor
from .iterate import Iterate
from .newton import LYAPUNOV_COST, NewtonMatrix

_ROW_ENTRIES = 40_000_000  # the exact rows take at most 320 MB
_LOCAL_ENTRIES = 5000  # of X or of pi(X)
_LIGHT_ROW = 4.0  # a row below this squared norm is no worse than the model's own error
_VERY_HEAVY_ROW = 1e6  # from here on single precision, or products out of step, would not do
_MEMORY_COST = 14  # of reading one entry of a row
_ENTRY_COST = 150  # of gathering one


class HeavyRows:
    """I + K_h' K_h, where K_h is the heaviest rows of K: those of nearly active directions."""

    def __init__(self, matrix: NewtonMatrix, chosen: Array, weights: Array) -> None:
        self.matrix, self._chosen = matrix, chosen
        if len(chosen) and weights[0] > _VERY_HEAVY_ROW:
            matrix.pi = matrix.iterate.problem.pi
        rows = matrix.rows(chosen)
        gram = rows @ rows.T
        gram.flat[:: len(gram) + 1] = 1 + np.diag(gram) * (1 + 1e-14)
        self._gram = la.cho_factor(gram.T, overwrite_a=True, check_finite=False)
        # Past some number, reading the rows takes longer than applying all of K. The heaviest are
        # kept even so, since they need products that match the Gram matrix to the last digit.
        kept = len(rows)
        if 2 * _MEMORY_COST * rows.size > matrix.cost and not len(matrix.iterate.limited):
            kept = int(np.count_nonzero(weights > _VERY_HEAVY_ROW))
        self._rows, self._applied = rows[:kept], chosen[kept:]
        self.rank = len(rows)
        self.cost = 2 * _MEMORY_COST * self._rows.size + matrix.cost * bool(len(self._applied))

    def __call__(self, residual: Array) -> Array:
        kept, applied = np.split(self._coefficients(residual), [len(self._rows)])
        residual = residual - kept @ self._rows
        if len(applied):
            residual -= self.matrix.combine_rows(self._applied, applied)
        return residual

    def absorb(self, residual: Array) -> tuple[Array, Array]:
        """Changes of Z and nu that take up the residual where K is heavy."""
        return self.matrix.multipliers(self._chosen, self._coefficients(residual))

    def _coefficients(self, residual: Array) -> Array:
        t = self._rows @ residual
        if len(self._applied):
            t = np.append(t, self.matrix.apply_rows(self._applied, residual))
        return la.cho_solve(self._gram, t, check_finite=False) if len(t) else t


class LocalPi:
    """I + K_pi' K_pi, where K_pi is all of pi's part of K.

    When each state meets only its neighbours, pi reads O(n) entries of X, so K_pi has low rank
    however many of its rows are heavy.
    """

    def __init__(self, matrix: NewtonMatrix, pi: SparsePi) -> None:
        self.matrix, self._pi = matrix, pi
        n = len(matrix.left)
        self._j, self._l, spread, written = pi.entrywise()
        W = matrix.left @ matrix.left.T
        k, m = np.divmod(written, n)
        # |K_pi x|^2 = |factor' (the entries that pi reads)|^2
        self._factor = pivoted_factor(spread.T @ (spread.T @ (W[k][:, k] * W[m][:, m])).T, 1e-14)
        gram = matrix.entry_gram(self._j, self._l)
        inner = self._factor.T @ gram @ self._factor
        rounding = 1e-14 * np.diag(gram) @ self._factor**2
        inner.flat[:: len(inner) + 1] += 1 + rounding
        self._inner = la.cho_factor(inner, check_finite=False)
        self.rank = len(inner)
        self.cost = 4 * n**3 + 4 * _MEMORY_COST * self._factor.size

    def __call__(self, residual: Array) -> Array:
        dX, dY = self.matrix.expand(residual)
        t = la.cho_solve(self._inner, dX[self._j, self._l] @ self._factor, check_finite=False)
        gradient = np.zeros_like(dX)
        gradient[self._j, self._l] = self._factor @ t
        return residual - self.matrix.compress(gradient, dY)

    def absorb(self, residual: Array) -> tuple[Array, Array]:
        """Changes of Z and nu that take up the residual where K is heavy."""
        dX, _ = self.matrix.expand(self(residual))
        return self.matrix.iterate.lmi.scaled(self._pi(dX)), np.zeros(0)


def preconditioner(
    iterate: Iterate, budget: float, effort: float, resonant: bool
) -> HeavyRows | LocalPi:
    """The one to use, if setting it up may cost `budget`, or more where that is predicted to pay.

    `effort` is how many times longer than usual this solve is expected to run.
    """
    n, pi = iterate.problem.n, iterate.problem.pi
    local = isinstance(pi, SparsePi) and 0 < pi.width <= min(12 * n, _LOCAL_ENTRIES)
    if budget and local and not len(iterate.limited) and not resonant:
        assert isinstance(pi, SparsePi)
        return LocalPi(NewtonMatrix(iterate, capped=0), pi)
    return _heavy_rows(iterate, budget, effort, resonant)


def _heavy_rows(iterate: Iterate, budget: float, effort: float, resonant: bool) -> HeavyRows:
    n = iterate.problem.n
    entries = n * (n + 1) // 2
    # Each row takes one product and a packing, and each pair of rows an inner product.
    counts = np.arange(min(_ROW_ENTRIES // entries, entries) + 1)
    setup = (
        counts * ((1 + LYAPUNOV_COST * resonant) * n**3 + _ENTRY_COST * entries)
        + counts**2 * entries / 2
    )
    count = int(np.searchsorted(setup, effort * budget, side="right")) - 1
    if count == 0:
        return HeavyRows(NewtonMatrix(iterate, 0, resonant), counts[:0], counts[:0])

    def ranked(capped: int) -> tuple[NewtonMatrix, Array, Array]:
        matrix = NewtonMatrix(iterate, capped, resonant)
        weights = matrix.row_weights()
        order = np.argsort(-weights)[: len(counts)]
        return matrix, order, np.append(weights[order], 0)[: len(counts)]

    matrix, order, weights = ranked(capped=int(np.sqrt(count)))
    if weights[count] > 3 * _LIGHT_ROW:
        # Capping makes rows heavy that the plain model has right. Go without if it makes too many.
        plain = ranked(capped=0)
        if 3 * plain[2][count] < weights[count]:
            matrix, order, weights = plain
    # CG's step count grows as the root of the heaviest row that is left out.
    steps = 12 * effort * np.sqrt(np.maximum(weights, _LIGHT_ROW))
    count = max(count, int(np.argmin(setup + 2 * matrix.cost * steps)))
    count = min(count, int(np.count_nonzero(weights > _LIGHT_ROW)))
    if weights[count] > weights[0] / 5:  # too many rows are equally heavy for a few to help
        count = 0
    return HeavyRows(matrix, order[:count], weights[:count])
