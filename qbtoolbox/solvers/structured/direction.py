"""A Newton direction toward the central path, and how far one can go along it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, sym
from ..problem import Point
from .cone import cholesky, longest_step
from .iterate import Duals, Iterate
from .linear import ConjugateGradients, Direct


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

    def steps(self, fraction: float) -> tuple[float, float]:
        """The primal and dual step: this fraction of the way to the boundary, at most 1."""
        primal = longest_step(self._primal_inside, 1 / fraction)
        dual = longest_step(self._dual_inside, 1 / fraction)
        return min(1.0, fraction * primal), min(1.0, fraction * dual)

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
            bool(np.all(old.duals.nu + step * self.nu > 0))
            and cholesky(old.lmi.moved(step, self.lmi_dual)) is not None
            and (old.shape is None or cholesky(old.shape.moved(step, self.shape_dual)) is not None)
        )


def newton_direction(
    linear: Direct | ConjugateGradients,
    mu: float,
    accuracy: float,
    predictor: Direction | None = None,
    clean: Callable[[Array], bool] | None = None,
) -> Direction:
    """The direction to the central point at `mu`, with a predictor's second-order terms."""
    matrix = linear.matrix
    iterate = matrix.iterate
    problem, lmi, shape = iterate.problem, iterate.lmi, iterate.shape

    target, nu_target = lmi.target(mu), mu / iterate.room
    if predictor is not None:
        target = lmi.target(mu, predictor.slack @ predictor.lmi_dual) + predictor.bend
        second_order = predictor.room * predictor.nu - iterate.duals.nu * predictor.limit_bend()
        nu_target = nu_target - second_order / iterate.room
    gX, gY = iterate.adjoint(lmi.unscaled(target), matrix.pi)
    lX, lY = iterate.limit_adjoint(nu_target)
    gX, gY = -gX - lX, -gY - lY
    if not iterate.volume:
        gX += np.eye(problem.n)
    if predictor is not None:
        dZ = lmi.unscaled(predictor.lmi_dual)
        gX -= 2 * dZ @ predictor.dX
        gY -= 2 * predictor.dY @ dZ
    shape_target = np.zeros(0)
    if shape is not None:
        product = None if predictor is None else predictor.shape @ predictor.shape_dual
        shape_target = shape.target(iterate.shape_weight(mu), product)
        gX += problem.above_floor(shape.unscaled(shape_target))

    rhs = matrix.compress(gX, gY)
    dX, dY = matrix.expand(linear.solve(rhs, accuracy, clean))
    dX = sym(dX)
    slack = -lmi.scaled(iterate.derivative(dX, dY, matrix.pi))
    room = -iterate.limit_derivative(dX, dY)
    change, nu_change = -slack, -iterate.duals.nu * room / iterate.room

    # What the solve leaves where K is heavy is tiny as an error of x, but huge as a dual
    # residual, which would spoil the bound. The multipliers can take it up at no cost.
    for _ in range(linear.absorbs * (1 if clean is None else 2)):
        more, more_nu = linear.absorb(rhs - matrix.response(dX, dY, change, nu_change))
        change, nu_change = change + more, nu_change + more_nu

    root = np.vstack([dX, dY]) @ lmi.R
    shape_change = shape_target if shape is None else shape.scaled(problem.above_floor(dX))
    return Direction(
        iterate,
        dX,
        dY,
        slack,
        bend=root.T @ root,
        lmi_dual=target - np.diag(lmi.d) + change,
        shape=shape_change,
        shape_dual=shape_target
        if shape is None
        else shape_target - np.diag(shape.d) - shape_change,
        room=room,
        nu=nu_target - iterate.duals.nu + nu_change,
    )
