"""The Newton system and its solution, as the methods share them. The direct method.

    G (dX, dY) + J*(Z + dZ) + (the limits' rows) = (gX, gY),     diag(d) + dZ - J(dX, dY) = target

The second equation, and dZ, are in the cone's basis.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._util.arrays import Array
from . import explicit
from .cone import pivoted_factor
from .iterate import Iterate
from .models import clipped_model
from .newton import NewtonMatrix

_LEAST_PIVOT = 1e-10  # of Cholesky's, against the diagonal: below it fewer than 6 digits are left
_ROUNDING = 1e-13  # of G, against its diagonal


class RightSide(NamedTuple):
    """The right side of the Newton system."""

    gX: Array
    gY: Array
    target: Array


class Solution(NamedTuple):
    """The step, the scaled change of the slack that it makes, and the changes of the multipliers.

    `dnu` leaves out the part that centres the limits.
    """

    dX: Array
    dY: Array
    slack: Array
    dZ: Array
    dnu: Array


class OutOfSteps(Exception):
    """A Krylov method has reached its `step_limit`. It goes on if that is raised."""


class Method(Protocol):
    """A way to solve the Newton systems of one iterate."""

    def solve(self, rhs: RightSide, accuracy: float, allowed_excess: float | None) -> Solution:
        """A solution whose squared error in the norm of H is about `accuracy`.

        With `allowed_excess`, its dual residual adds no more than that to the next bound.
        """


def normal_side(matrix: NewtonMatrix, rhs: RightSide) -> Array:
    """The b of H x = b, which is left when dZ is eliminated."""
    iterate = matrix.iterate
    hX, hY = iterate.adjoint(iterate.lmi.unscaled(rhs.target), matrix.pi)
    return matrix.gradient(rhs.gX - hX, rhs.gY - hY)


def eliminated(matrix: NewtonMatrix, rhs: RightSide, vector: Array) -> Solution:
    """The solution with these unknowns that meets the second equation exactly."""
    iterate = matrix.iterate
    dX, dY = matrix.step(vector)
    change = iterate.lmi.scaled(iterate.derivative(dX, dY, matrix.pi))
    dnu = iterate.duals.nu * iterate.limit_derivative(dX, dY) / iterate.room
    return Solution(dX, dY, -change, rhs.target - np.diag(iterate.lmi.d) + change, dnu)


def absorbed(
    matrix: NewtonMatrix,
    rhs: RightSide,
    solution: Solution,
    absorb: Callable[[Array], tuple[Array, Array]],
    residual: Array | None = None,
) -> Solution:
    """The solution, with the multipliers taking up its dual residual where K is heavy.

    What a solve leaves there is tiny as an error of the step, but huge as a dual residual, which
    would spoil the bound. If the residual is not given it is computed, rounding errors and all.
    """
    more, more_nu = absorb(dual_residual(matrix, rhs, solution) if residual is None else residual)
    return solution._replace(dZ=solution.dZ + more, dnu=solution.dnu + more_nu)


def dual_residual(matrix: NewtonMatrix, rhs: RightSide, solution: Solution) -> Array:
    """What the solution leaves of the first equation."""
    iterate, (dX, dY, _, dZ, dnu) = matrix.iterate, solution
    hX, hY = iterate.adjoint(iterate.lmi.unscaled(np.diag(iterate.lmi.d) + dZ), matrix.pi)
    cX, cY = iterate.curvature(dX, dY, dnu)
    return matrix.gradient(rhs.gX - hX - cX, rhs.gY - hY - cY)


class Direct:
    """A Cholesky factor of H. Where that has too few digits, or `exact` asks for more, it comes
    from a QR factorisation of [K; sqrt(G)], which does not square K's condition number."""

    def __init__(self, iterate: Iterate, exact: bool) -> None:
        self._matrix = matrix = NewtonMatrix(iterate, clipped_model(iterate, iterate.problem.n))
        self._every = np.arange(matrix.entries)[::-1]  # the heaviest first
        self._rows = explicit.lmi_rows(matrix, self._every)
        if matrix.limits:
            self._rows = np.vstack([self._rows, explicit.limit_rows(matrix)])
        G = explicit.curvature(matrix)
        self._delicate = exact
        if not exact:
            H = self._rows.T @ self._rows + G
            self._factor, failed = dpotrf(H.T, clean=False)
            pivots = np.diag(self._factor) ** 2 / np.diag(H)
            self._delicate = bool(failed) or not pivots.min() > _LEAST_PIVOT
        if self._delicate:
            G.flat[:: len(G) + 1] *= 1 + _ROUNDING
            stacked = np.vstack([self._rows, pivoted_factor(G).T])
            self._factor = np.asfortranarray(np.linalg.qr(stacked, mode="r"))

    def solve(self, rhs: RightSide, accuracy: float, allowed_excess: float | None) -> Solution:
        """See `Method`. It is as accurate as rounding allows."""
        matrix = self._matrix
        solution = eliminated(matrix, rhs, dpotrs(self._factor, normal_side(matrix, rhs))[0])
        if self._delicate or allowed_excess is not None:
            solution = absorbed(matrix, rhs, solution, self._absorb)
        return solution

    def _absorb(self, residual: Array) -> tuple[Array, Array]:
        t = self._rows @ dpotrs(self._factor, residual)[0]
        return explicit.multipliers(self._matrix, self._every, t)
