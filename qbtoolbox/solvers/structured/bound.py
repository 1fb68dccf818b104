"""An upper bound on the optimum from any multipliers, so that the gap is proven.

For Z > 0, Lambda > 0 and nu > 0 the Lagrangian is concave and quadratic in X and Y, once each
Y_j inv(X) Y_j' is replaced by its tangent, which lies below it. Its maximum is a closed form.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._util.arrays import Array
from .cone import cholesky, longest_step
from .iterate import Iterate
from .newton import NewtonMatrix

_RESIDUAL_SHARE = 0.3  # of the tolerance, which the last step's dual residual may use up
_QUADRATIC_EXCESS = 0.1  # up to this, the volume's excess is near its quadratic estimate
_ABSORBING_ERROR, _ABSORBING_STEPS = 1e-4, 100  # of CG on Lambda; any result gives a true bound
_RESOLVED = 1e-12  # eigenvalues above this share of the largest keep 4 digits in eigh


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
        residual = np.eye(n) - gX
        if duals.shape is None:
            return math.log(iterate.size + slack + self.excess(residual, gY))
        residual += iterate.problem.above_floor(duals.shape @ duals.shape.T)
        return math.log(iterate.size + slack + self._trace_excess(residual, gY))

    def _trace_excess(self, residual: Array, gY: Array) -> float:
        """Where X is small, Lambda is large, and can take up the residual far cheaper than Z."""
        iterate, basis, n = self.iterate, self.basis, len(residual)
        assert iterate.shape is not None and iterate.V is not None
        V, plain = basis.T @ iterate.V @ basis, self.z[:, None] + self.z
        scale = (plain + np.outer(np.diag(V), np.diag(V))) ** -0.5

        def curvature(vector: Array) -> Array:
            e = scale * vector.reshape(n, n)
            return (scale * (plain * e + V @ e @ V)).ravel()

        operator = LinearOperator((n * n, n * n), curvature, dtype=float)
        e, _ = cg(
            operator,
            (scale * (basis.T @ residual @ basis)).ravel(),
            rtol=_ABSORBING_ERROR,
            maxiter=_ABSORBING_STEPS,
        )
        cone = iterate.shape
        change = -cone.scaled(basis @ (scale * e.reshape(n, n)) @ basis.T)
        change *= longest_step(lambda step: cholesky(cone.moved(step, change)) is not None, 1.0)
        rest = residual + iterate.problem.above_floor(cone.unscaled(change))
        moved = cone.d @ np.diag(change) + self.excess(rest, gY)
        return min(float(moved), self.excess(residual, gY))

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


def allowed_excess(iterate: Iterate, sigma: float, tol: float) -> float:
    """The limit on `excess_estimate`, for a step that shrinks the least multipliers by sigma."""
    allowed = _RESIDUAL_SHARE * tol * iterate.size
    return min(allowed, _QUADRATIC_EXCESS) if iterate.volume else sigma * allowed


def excess_estimate(matrix: NewtonMatrix) -> Callable[[Array], float]:
    """What a dual residual would add to the bound, with the multipliers as they are now."""
    iterate, limits = matrix.iterate, matrix.limits
    curvature: Array | float = 2.0
    if iterate.volume and iterate.shape_factor is not None:
        basis = iterate.shape_factor
    else:
        z, basis = _eigenpairs(iterate.duals.lmi)
        v = 0 * z if iterate.V is None else np.einsum("ij,ij->j", basis, iterate.V @ basis)
        curvature = 2 * (z[:, None] + z) + np.outer(v, v)
    gradient = matrix.gradient_in(basis)

    def excess(residual: Array) -> float:
        gX, gY = gradient(residual)
        return float((gX**2 / curvature).sum() + ((gY**2 / limits.z).sum() / 4 if limits else 0))

    return excess


def _eigenpairs(factor: Array) -> tuple[Array, Array]:
    """Those of factor factor', by an SVD where rounding would spoil the least eigenvalues."""
    z, basis = np.linalg.eigh(factor @ factor.T)
    if z[0] > _RESOLVED * z[-1]:
        return z, basis
    basis, roots, _ = np.linalg.svd(factor)
    return roots**2, basis
