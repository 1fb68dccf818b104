"""A Newton direction toward the central path, and how far one can go along it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Array
from ..problem import Point
from .cone import cholesky, longest_step
from .iterate import Duals, Iterate
from .linear import Method, RightSide


@dataclass(frozen=True)
class Direction:
    """The changes of all the unknowns. Those of the cones are in their scaled bases."""

    iterate: Iterate
    dX: Array
    dY: Array
    slack: Array
    bend: Array  # the slack falls by step^2 * bend, on top of its linear change
    lmi_dual: Array
    shape: Array
    shape_dual: Array
    room: Array
    nu: Array

    def allows(self, step: float) -> bool:
        """Whether a step of this length stays inside, primal and dual."""
        return self._dual_inside(step) and self._primal_inside(step)

    def boundary(self, limit: float) -> tuple[float, float]:
        """The longest primal step and dual step that stay inside, up to `limit`."""
        return longest_step(self._primal_inside, limit), longest_step(self._dual_inside, limit)

    def take(self, primal: float, dual: float) -> Iterate:
        """The next iterate."""
        old = self.iterate
        duals = Duals(
            old.lmi.dual_factor(dual, self.lmi_dual),
            None if old.shape is None else old.shape.dual_factor(dual, self.shape_dual),
            old.duals.nu + dual * self.nu,
        )
        return Iterate(old.problem, self._point(primal), duals)

    def limit_bend(self) -> Array:
        """The room under each limit falls by step^2 times this, on top of its linear change."""
        turn = self.dY - self.iterate.gains @ self.dX
        return np.einsum("ij,ij->i", turn @ self.iterate.inverse, turn) if len(turn) else self.room

    def _point(self, step: float) -> Point:
        X, Y = self.iterate.point
        Y = Y.copy()
        Y[self.iterate.limited] += step * self.dY
        return Point(X + step * self.dX, Y)

    def _primal_inside(self, step: float) -> bool:
        old = self.iterate
        if cholesky(old.lmi.moved(step, self.slack, self.bend)) is None:
            return False
        if old.shape is not None and cholesky(old.shape.moved(step, self.shape)) is None:
            return False
        if not len(old.limited):
            return True
        X, Y = self._point(step)
        used = np.einsum("ij,ji->i", Y, np.linalg.solve(X, Y.T))
        return bool(np.all(used < old.problem.limits**2))

    def _dual_inside(self, step: float) -> bool:
        old = self.iterate
        return (
            (not len(self.nu) or bool(np.all(old.duals.nu + step * self.nu > 0)))
            and cholesky(old.lmi.moved(step, self.lmi_dual)) is not None
            and (old.shape is None or cholesky(old.shape.moved(step, self.shape_dual)) is not None)
        )


def newton_direction(
    iterate: Iterate,
    method: Method,
    mu: float,
    accuracy: float,
    predictor: Direction | None = None,
    allowed_excess: float | None = None,
) -> Direction:
    """The direction to the central point at `mu`, with a predictor's second-order terms."""
    problem, lmi, shape = iterate.problem, iterate.lmi, iterate.shape
    target, nu_target = lmi.target(mu), mu / iterate.room
    if predictor is not None:
        target = lmi.target(mu, predictor.slack @ predictor.lmi_dual) + predictor.bend
        second_order = predictor.room * predictor.nu - iterate.duals.nu * predictor.limit_bend()
        nu_target = nu_target - second_order / iterate.room
    gX, gY = iterate.limit_adjoint(-nu_target)
    if not iterate.volume:
        gX.flat[:: problem.n + 1] += 1
    if predictor is not None:
        dZ = lmi.unscaled(predictor.lmi_dual)
        gX -= 2 * dZ @ predictor.dX
        gY -= 2 * predictor.dY @ dZ
    shape_change = shape_dual = np.zeros(0)
    if shape is not None:
        product = None if predictor is None else predictor.shape @ predictor.shape_dual
        shape_dual = shape.target(iterate.shape_weight(mu), product)
        gX += problem.above_floor(shape.unscaled(shape_dual))

    dX, dY, slack, dZ, dnu = method.solve(RightSide(gX, gY, target), accuracy, allowed_excess)
    if shape is not None:
        shape_change = shape.scaled(problem.above_floor(dX))
        shape_dual -= np.diag(shape.d) + shape_change
    root = np.vstack([dX, dY]) @ lmi.R
    return Direction(
        iterate,
        dX,
        dY,
        slack,
        bend=root.T @ root,
        lmi_dual=dZ,
        shape=shape_change,
        shape_dual=shape_dual,
        room=-iterate.limit_derivative(dX, dY),
        nu=nu_target - iterate.duals.nu + dnu,
    )
