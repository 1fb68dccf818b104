"""An upper bound on the optimum from any multipliers, so that the gap is proven.

For Z > 0, Lambda > 0 and nu > 0 the Lagrangian is concave and quadratic in X and Y, once each
Y_j inv(X) Y_j' is replaced by its tangent, which lies below it. Its maximum is a closed form.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from .cone import cholesky
from .iterate import Iterate
from .newton import NewtonMatrix


class Bound:
    """The bound at one iterate."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self.z, self.basis = _eigenpairs(iterate.duals.lmi)

    def excess(self, gX: Array, gY: Array) -> float:
        """What the Lagrangian gains over its value here, if this is its gradient."""
        inner = self.basis.T @ gX @ self.basis
        in_Y = ((gY @ self.basis) ** 2 / self.z).sum() / 4
        return float((inner**2 / (self.z[:, None] + self.z)).sum() / 2 + in_Y)

    def log_size(self) -> float:
        """The logarithm of a bound on trace(X) or on det(X)^(1/n)."""
        iterate, duals, n = self.iterate, self.iterate.duals, self.iterate.problem.n
        gX, gY = iterate.adjoint(iterate.Z)
        lX, lY = iterate.limit_adjoint(duals.nu)
        gX, gY = gX + lX, gY + lY
        slack = iterate.mu * iterate.degree
        if iterate.volume:
            return iterate.log_size + (slack + self._volume_excess(gX, gY)) / n
        if duals.shape is not None:
            gX = gX - iterate.problem.above_floor(duals.shape @ duals.shape.T)
        return math.log(iterate.size + slack + self.excess(np.eye(n) - gX, gY))

    def _volume_excess(self, gX: Array, gY: Array) -> float:
        """log det X <= <Lambda, X> - log det Lambda - n. Lambda = gX leaves no gradient in X."""
        factor = self.iterate.shape_factor
        assert factor is not None
        scaled = factor.T @ gX @ factor
        root = cholesky(scaled)
        if root is None:
            return math.inf
        mismatch = np.trace(scaled) - len(scaled) - 2 * np.log(np.diag(root)).sum()
        return float(mismatch) + (self.excess(0 * gX, gY) if len(gY) else 0.0)


def residual_test(matrix: NewtonMatrix, sigma: float, tol: float) -> Callable[[Array], bool]:
    """Whether a residual of the Newton system would add little to the next iterate's bound."""
    iterate = matrix.iterate
    allowed = 0.3 * tol * iterate.size
    if iterate.volume and iterate.shape_factor is not None:
        gradient = matrix.gradient_in(iterate.shape_factor)
        return lambda residual: bool((gradient(residual) ** 2).sum() / 2 < min(allowed, 0.1))
    z, basis = _eigenpairs(iterate.duals.lmi)
    gradient, curvature = matrix.gradient_in(basis), 2 * sigma * (z[:, None] + z)
    return lambda residual: bool((gradient(residual) ** 2 / curvature).sum() < allowed)


def _eigenpairs(factor: Array) -> tuple[Array, Array]:
    """Those of factor factor', by an SVD where rounding would spoil the least eigenvalues."""
    z, basis = np.linalg.eigh(factor @ factor.T)
    if z[0] > 1e-12 * z[-1]:
        return z, basis
    basis, roots, _ = np.linalg.svd(factor)
    return roots**2, basis
