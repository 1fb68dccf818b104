"""One primal-dual point of the interior-point method, and the problem linearised there."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..._util.arrays import Array, sym
from ...linalg.pi import Pi
from ..problem import Point, Problem
from .cone import Cone, inverse_factor


@dataclass(frozen=True)
class Duals:
    """Multipliers: factors of Z for the LMI and of Lambda for X > floor, and nu for the limits."""

    lmi: Array
    shape: Array | None
    nu: Array


class Iterate:
    """A strictly feasible point with its multipliers. Anything else raises `LinAlgError`.

    Only the rows of Y with an input limit are unknowns: for the others -B' is optimal.
    With no duals given, the point gets the inverses of its slacks.
    """

    def __init__(self, problem: Problem, point: Point, duals: Duals | None = None) -> None:
        self.problem, self.point = problem, point
        self.volume = problem.objective == "volume"
        self.limited = np.flatnonzero(np.isfinite(problem.limits))
        self.slack_factor = np.linalg.cholesky(problem.slack(point))
        # Without inputs the LMI implies X > 0, so the trace needs no barrier on X.
        shaped = self.volume or problem.m > 0
        self.shape_factor = np.linalg.cholesky(problem.above_floor(point.X)) if shaped else None
        Y = point.Y[self.limited]
        self.gains = Y @ self.inverse if len(Y) else Y
        self.room = problem.limits[self.limited] ** 2 - np.einsum("ij,ij->i", self.gains, Y)
        if np.any(self.room <= 0):
            raise np.linalg.LinAlgError("an input limit is exceeded")
        self.duals = duals or Duals(
            inverse_factor(self.slack_factor),
            None if self.shape_factor is None else inverse_factor(self.shape_factor),
            1 / self.room,
        )

    def with_complementarity(self, complementarity: float) -> Iterate:
        """The same point, with the barrier's multipliers scaled to this complementarity."""
        factor, duals = complementarity / self.complementarity, self.duals
        other = copy(self)
        for stale in ("Z", "V", "mu"):
            vars(other).pop(stale, None)
        other.lmi, shape = self.lmi.with_dual_times(factor), duals.shape
        if self.shape is not None and shape is not None and not self.volume:
            other.shape, shape = self.shape.with_dual_times(factor), shape * factor**0.5
        other.duals = Duals(duals.lmi * factor**0.5, shape, duals.nu * factor)
        return other

    def shape_weight(self, mu: float) -> float:
        """The weight of log det X in the barrier problem."""
        return 1.0 + (mu if len(self.limited) else 0.0) if self.volume else mu

    @cached_property
    def inverse(self) -> Array:
        return sym(la.cho_solve(la.cho_factor(self.point.X), np.eye(self.problem.n)))

    @cached_property
    def lmi(self) -> Cone:
        return Cone(self.slack_factor, self.duals.lmi)

    @cached_property
    def shape(self) -> Cone | None:
        if self.shape_factor is None or self.duals.shape is None:
            return None
        return Cone(self.shape_factor, self.duals.shape)

    @cached_property
    def V(self) -> Array | None:
        """The barrier on X has the curvature V dX V."""
        return None if self.shape is None else self.shape.R @ self.shape.R.T

    @cached_property
    def Z(self) -> Array:
        return self.duals.lmi @ self.duals.lmi.T

    @cached_property
    def F(self) -> Array:
        """The LMI's derivative in X is F dX + dX F' + pi(dX)."""
        return self.problem.A + self.point.X

    @cached_property
    def E(self) -> Array:
        """The LMI's derivative in the limited rows of Y is E' dY + dY' E."""
        return (self.point.Y + self.problem.B.T)[self.limited]

    @cached_property
    def size(self) -> float:
        """The change in the objective that counts as a relative change of 1."""
        return float(self.problem.n if self.volume else np.trace(self.point.X))

    @cached_property
    def degree(self) -> int:
        """How many primal-dual products the barrier drives to zero."""
        barred = self.shape_factor is not None and not self.volume
        return self.problem.n * (1 + barred) + len(self.limited)

    @cached_property
    def mu(self) -> float:
        """The mean of those products."""
        total = self.lmi.d @ self.lmi.d + self.room @ self.duals.nu
        if self.shape is not None and not self.volume:
            total += self.shape.d @ self.shape.d
        return float(total / self.degree)

    @property
    def complementarity(self) -> float:
        """The relative gap that the multipliers would prove if they left no residual."""
        return self.mu * self.degree / self.size

    @cached_property
    def log_size(self) -> float:
        """The logarithm of trace(X) or of det(X)^(1/n)."""
        if self.volume and self.shape_factor is not None:
            return float(2 * np.log(np.diag(self.shape_factor)).mean())
        return float(np.log(self.size))

    def derivative(self, dX: Array, dY: Array, pi: Pi | None = None) -> Array:
        """J: the change in the LMI, to first order. `pi` stands in for the problem's."""
        half = self.F @ dX + self.E.T @ dY if len(dY) else self.F @ dX
        return half + half.T + (pi or self.problem.pi)(dX)

    def adjoint(self, Z: Array, pi: Pi | None = None) -> tuple[Array, Array]:
        """J*: the gradient of <Z, LMI> in X and in Y."""
        half = Z @ self.F
        return half + half.T + (pi or self.problem.pi).adjoint(Z), 2 * self.E @ Z

    def limit_derivative(self, dX: Array, dY: Array) -> Array:
        """The change in each Y_j inv(X) Y_j', to first order."""
        return np.einsum("ij,ij->i", self.gains, 2 * dY - self.gains @ dX)

    def limit_adjoint(self, nu: Array) -> tuple[Array, Array]:
        """The gradient of sum_j nu_j Y_j inv(X) Y_j' in X and in Y."""
        weighted = nu[:, None] * self.gains
        return -self.gains.T @ weighted, 2 * weighted

    def curvature(self, dX: Array, dY: Array, dnu: Array) -> tuple[Array, Array]:
        """G (dX, dY), plus the gradient of the limits for the multipliers dnu."""
        gX, floor = 2 * self.Z @ dX, self.problem.above_floor
        if self.V is not None:
            gX += floor(self.V @ floor(dX) @ self.V)
        if not len(dY):
            return gX, dY
        turn = 2 * self.duals.nu[:, None] * (dY - self.gains @ dX) @ self.inverse
        lX, lY = self.limit_adjoint(dnu)
        return gX - self.gains.T @ turn + lX, 2 * dY @ self.Z + turn + lY
