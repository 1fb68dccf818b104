"""A pair of positive definite matrices, primal and dual, in Nesterov-Todd scaling."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from ..._util.arrays import Array, sym

_STEP_RESOLUTION = 1.03  # a step need be known no better than the share of it that is given up
_NO_STEP = 1e-10


def cholesky(matrix: Array) -> Array | None:
    """The lower factor, or None if the matrix is not positive definite."""
    factor, failed = dpotrf(matrix, lower=True)
    return None if failed or not np.isfinite(factor[-1, -1]) else factor


def pivoted_factor(matrix: Array, tolerance: float = 0.0) -> Array:
    """L with L L' = a positive semidefinite matrix, and as many columns as its rank.

    Pivots below `tolerance` times their own diagonal entry count as zero.
    """
    size = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    root, order, rank, _ = dpstrf(matrix / size / size[:, None], tol=tolerance)
    return (np.triu(root)[:rank, np.argsort(order)] * size).T


def inverse_factor(factor: Array) -> Array:
    """A factor of inv(L L'), for a lower triangular L."""
    return dtrtri(factor, lower=True)[0].T


class Cone:
    """The basis R in which R' primal R = inv(R) dual inv(R)' = diag(d).

    Both matrices are given by factors, which keep the small eigenvalues that they would lose.
    """

    def __init__(self, primal_factor: Array, dual_factor: Array) -> None:
        product = dual_factor.T @ primal_factor
        squares, vectors = np.linalg.eigh(product @ product.T)
        if not squares[0] > 0:
            raise np.linalg.LinAlgError("the primal and dual have drifted apart")
        self.d = np.sqrt(squares)
        self.R = dual_factor @ (vectors / np.sqrt(self.d))
        self._primal_factor = primal_factor

    def with_dual_times(self, factor: float) -> Cone:
        """The cone of the same primal and a multiple of the dual."""
        other = copy(self)
        other.d, other.R = self.d * factor**0.5, self.R * factor**0.25
        vars(other).pop("spread", None)
        return other

    def inverse_basis(self) -> Array:
        """inv(R)'."""
        return self._primal_factor @ (self._primal_factor.T @ self.R) / self.d

    @cached_property
    def spread(self) -> float:
        """About mean(w) mean(1 / w), over the eigenvalues w of W = R R'."""
        R, factor = self.R, self._primal_factor
        return float(np.vdot(R, R) * np.vdot(factor, factor) / self.d.mean()) / len(R) ** 2

    def scaled(self, primal: Array) -> Array:
        """A primal matrix in this basis."""
        return sym(self.R.T @ primal @ self.R)

    def unscaled(self, dual: Array) -> Array:
        """A dual matrix out of this basis."""
        return sym(self.R @ dual @ self.R.T)

    def target(self, mu: float, second_order: Array | None = None) -> Array:
        """What the two scaled steps and diag(d) must add up to, for the product to be mu I."""
        target = np.diag(mu / self.d)
        if second_order is not None:
            target -= 2 * sym(second_order) / (self.d[:, None] + self.d)
        return target

    def moved(self, step: float, linear: Array, quadratic: Array | None = None) -> Array:
        """diag(d) + step * linear - step^2 * quadratic."""
        point = step * (linear if quadratic is None else linear - step * quadratic)
        point.flat[:: len(point) + 1] += self.d
        return point

    def dual_factor(self, step: float, direction: Array) -> Array:
        """A factor of the dual matrix after a step."""
        return self.R @ np.linalg.cholesky(self.moved(step, direction))


def longest_step(inside: Callable[[float], bool], limit: float) -> float:
    """The longest step up to `limit` that stays inside a convex set, to within 3%.

    A few Cholesky factorisations cost less than the one eigenvalue that would give it exactly.
    """
    if inside(limit):
        return limit
    high, low = limit, limit / 2
    while not inside(low):
        high, low = low, low / 4
        if low < _NO_STEP:
            return 0.0
    while high > _STEP_RESOLUTION * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if inside(middle) else (low, middle)
    return low
