"""Solving the Newton system: by factorisation when it is small, else by preconditioned CG.

Costs are counted in multiply-adds of a matrix product, never timed, so results are repeatable.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array
from ...core.deadline import Deadline
from .iterate import Iterate
from .newton import NewtonMatrix

_MAX_STEPS = 500
_RELATIVE_ERROR = 0.01  # far from the central path, a rough Newton step is as good as an exact one
_ROW_ENTRIES = 40_000_000  # the exact rows take at most 320 MB
_LIGHT_ROW = 4.0  # a row below this squared norm is no worse than the model's own error
_MEMORY_COST = 14  # of reading one entry of a row
_ENTRY_COST = 150  # of packing one


class Direct:
    """A QR factorisation of [K; sqrt(G)], which avoids squaring K's condition number."""

    cost = 0.0

    def __init__(self, iterate: Iterate) -> None:
        n = iterate.problem.n
        self.matrix = NewtonMatrix(iterate, capped=n)
        K = self.matrix.rows(np.arange(n * (n + 1) // 2))[::-1]  # the heaviest first
        G = self.matrix.curvature_matrix()
        G.flat[:: len(G) + 1] *= 1 + 1e-13
        root, order, rank, _ = la.lapack.dpstrf(G, tol=0)
        root = np.triu(root)[:rank, np.argsort(order)]
        self._factor = np.linalg.qr(np.vstack([K, root]), mode="r")
        self.chosen = np.arange(n * (n + 1) // 2)
        self._rows = K[::-1]

    def solve(self, rhs: Array, *_: object) -> Array:
        """The x with H x = rhs."""
        return la.cho_solve((self._factor, False), rhs, check_finite=False)

    def absorb(self, residual: Array) -> Array:
        """The t for which K' t takes up the residual where K is heavy."""
        return self._rows @ self.solve(residual)


class ConjugateGradients:
    """CG, preconditioned by I + K_h' K_h, where K_h is the heaviest rows of K.

    Setting up those rows may cost `budget`, or more if that is predicted to pay.
    `effort` is how many times longer than usual this solve is expected to run.
    """

    def __init__(self, iterate: Iterate, budget: float, effort: float, deadline: Deadline) -> None:
        self.matrix, self.chosen = _model_and_rows(iterate, budget, effort)
        self._deadline = deadline
        rows = self.matrix.rows(self.chosen)
        gram = rows @ rows.T
        gram.flat[:: len(gram) + 1] = 1 + np.diag(gram) * (1 + 1e-14)
        self._gram = la.cho_factor(gram.T, overwrite_a=True, check_finite=False)
        # Past some number, reading the rows takes longer than applying all of K.
        reading = 2 * _MEMORY_COST * rows.size
        self._rows = rows if reading < self.matrix.cost or len(iterate.limited) else None
        self._step_cost = self.matrix.cost + min(reading, self.matrix.cost)
        self.cost = 0.0

    def absorb(self, residual: Array) -> Array:
        """The t for which K_h' t takes up the residual where K is heavy."""
        if self._rows is None:
            t = self.matrix.apply_rows(self.chosen, residual)
        else:
            t = self._rows @ residual
        return la.cho_solve(self._gram, t, check_finite=False) if len(t) else t

    def _precondition(self, residual: Array) -> Array:
        t = self.absorb(residual)
        if self._rows is None:
            return residual - self.matrix.combine_rows(self.chosen, t)
        return residual - t @ self._rows

    def solve(
        self,
        rhs: Array,
        accuracy: float,
        guess: Array | None,
        clean: Callable[[Array], bool] | None,
    ) -> Array:
        """An x whose squared error in the norm of H is about `accuracy`.

        If `clean` is given, CG goes on until it accepts the part of the residual that the heavy
        rows cannot absorb.
        """
        x = np.zeros_like(rhs) if guess is None else guess.copy()
        residual = rhs.copy() if guess is None else rhs - self.matrix(x)
        direction = self._precondition(residual)
        product = residual @ direction
        gains: list[float] = []
        while product > 0 and len(gains) < _MAX_STEPS and not self._deadline.passed:
            image = self.matrix(direction)
            step = product / (direction @ image)
            if not step > 0:
                break
            x += step * direction
            residual -= step * image
            # Each step removes this much of the squared error, so recent ones predict what is left.
            gains.append(step * product)
            left = len(gains) * np.mean(gains[-max(2, len(gains) // 5) :])
            converged = len(gains) > 1 and left < max(accuracy, _RELATIVE_ERROR * sum(gains))
            if converged and clean is None:
                break
            preconditioned = self._precondition(residual)
            if converged and clean is not None and clean(preconditioned):
                break
            product, previous = residual @ preconditioned, product
            direction = preconditioned + product / previous * direction
        self.cost += len(gains) * self._step_cost
        return x


def _model_and_rows(iterate: Iterate, budget: float, effort: float) -> tuple[NewtonMatrix, Array]:
    n = iterate.problem.n
    entries = n * (n + 1) // 2
    # Each row takes one product and a packing, and each pair of rows an inner product.
    counts = np.arange(min(_ROW_ENTRIES // entries, entries) + 1)
    setup = counts * (n**3 + _ENTRY_COST * entries) + counts**2 * entries / 2
    count = int(np.searchsorted(setup, effort * budget, side="right")) - 1
    matrix = NewtonMatrix(iterate, capped=int(np.sqrt(count)))
    if count == 0:
        return matrix, counts[:0]

    def ranked(matrix: NewtonMatrix) -> tuple[Array, Array]:
        weights = matrix.row_weights()
        order = np.argsort(-weights)[: len(counts)]
        return order, np.append(weights[order], 0)[: len(counts)]

    order, weights = ranked(matrix)
    if weights[count] > 3 * _LIGHT_ROW:
        # Capping makes rows heavy that the plain model has right. Go without if it makes too many.
        plain = NewtonMatrix(iterate, capped=0)
        plain_order, plain_weights = ranked(plain)
        if 3 * plain_weights[count] < weights[count]:
            matrix, order, weights = plain, plain_order, plain_weights
    # CG's step count grows as the root of the heaviest row that is left out.
    steps = 12 * effort * np.sqrt(np.maximum(weights, _LIGHT_ROW))
    count = max(count, int(np.argmin(setup + 2 * matrix.cost * steps)))
    return matrix, order[:count][weights[:count] > _LIGHT_ROW]
