"""A problem's constraints as seen from one point, in the frame in which X is the identity.

With X = G G' and Y = K X, a direction is dX = G E G' and dY = F G'. Each constraint is a linear
matrix inequality S > 0, and a direction changes it by inv(L) dS inv(L)', where S = L L'. None of
these numbers depends on the units or the conditioning of X.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, sym
from .problem import Point, Problem


@dataclass(frozen=True)
class Frame:
    """A point as G, lower triangular, and K G. Under the radius objective, X > least I."""

    G: Array
    gain: Array
    least: float = 0.0

    @classmethod
    def at(cls, point: Point) -> Frame:
        """`LinAlgError` unless X is positive definite."""
        G = np.linalg.cholesky(point.X)
        return cls(G, la.solve_triangular(G, point.Y.T, lower=True).T)

    @property
    def point(self) -> Point:
        return Point(sym(self.G @ self.G.T), self.gain @ self.G.T)

    @property
    def inverse(self) -> Array:
        return la.solve_triangular(self.G, np.eye(len(self.G)), lower=True)

    def moved(self, E: Array, F: Array, growth: float) -> Frame:
        """After a step, in which `least` grows by the share `growth`."""
        root = np.linalg.cholesky(np.eye(len(E)) + E)
        gain = la.solve_triangular(root, (self.gain + F).T, lower=True).T
        return Frame(self.G @ root, gain, self.least * (1 + growth))


class Cone(NamedTuple):
    """One constraint along each of a stack of directions: I + [[change, side'], [side, 0]] > 0.

    `toll` is what a relative growth of eps takes from it.
    """

    change: Array
    side: Array
    toll: Array

    def rows(self) -> Array:
        """A column for each direction, whose inner products are those of the whole matrices."""
        i, j = np.triu_indices(self.change.shape[1])
        packed = self.change[:, i, j] * np.where(i == j, 1, 2**0.5)
        return np.hstack([packed, 2**0.5 * self.side.reshape(len(packed), -1)]).T

    def gradient(self) -> Array:
        """Of log det."""
        return np.trace(self.change, axis1=1, axis2=2)

    def spectrum(self, weights: Array) -> Array:
        """The eigenvalues of the change along a combination of the directions."""
        change, side = (np.tensordot(weights, part, 1) for part in (self.change, self.side))
        whole = np.zeros((len(change) + len(side),) * 2)
        whole[:, : len(change)] = np.vstack([change, side])
        return np.linalg.eigvalsh(whole)

    def sensitivity(self, weights: Array) -> float:
        """What the multiplier I - change charges for the toll."""
        change = np.tensordot(weights, self.change, 1)
        return float(np.trace(self.toll) - np.vdot(change, self.toll))


class Directions:
    """A basis of the unknowns: stacks of E, of F, and of the relative growth of `least`."""

    def __init__(self, problem: Problem) -> None:
        n, m, self._problem = problem.n, problem.m, problem
        self._i, self._j = np.triu_indices(n)
        shapes = len(self._i)
        count = shapes + m * n + (problem.objective == "radius")
        self.E, self.F = np.zeros((count, n, n)), np.eye(count, m * n, -shapes).reshape(count, m, n)
        self.E[np.arange(shapes), self._i, self._j] += 0.5
        self.E[np.arange(shapes), self._j, self._i] += 0.5
        self.growth = np.eye(count, 1, -shapes - m * n)[:, 0]

    def cones(self, frame: Frame) -> list[Cone]:
        """First the one whose determinant is the objective, and then the constraints.

        `LinAlgError` unless the point is strictly inside.
        """
        problem, E, inverse = self._problem, self.E, frame.inverse
        identity, metric = np.eye(problem.n), inverse @ inverse.T
        cones = [_cone(identity, E), self._lmi(frame, inverse)]
        squares = frame.G.T @ frame.G
        if problem.objective != "volume":
            traces = np.tensordot(E, squares) / np.trace(squares)
            growth = traces if problem.objective == "trace" else self.growth
            cones.insert(0, _cone(np.ones((1, 1)), growth[:, None, None]))
        if problem.floor:
            weights = problem.floor / problem.n * squares
            lifted = np.multiply.outer(np.tensordot(E, weights), metric)
            cones.append(_cone(identity - np.trace(weights) * metric, E - lifted))
        if problem.objective == "radius":
            ball = frame.least * metric
            cones.append(_cone(identity - ball, E - np.multiply.outer(self.growth, ball)))
        for j in np.flatnonzero(np.isfinite(problem.limits)):
            row, rows = (
                part[..., j : j + 1, :] / problem.limits[j] for part in (frame.gain, self.F)
            )
            change = np.block([[np.zeros((len(E), 1, 1)), rows], [_transposed(rows), E]])
            slack = np.block([[np.ones((1, 1)), row], [row.T, identity]])
            cones.append(_cone(slack, change, toll=np.ones((1, 1))))
        return cones

    def _lmi(self, frame: Frame, inverse: Array) -> Cone:
        problem, (G, gain), E, F = self._problem, (frame.G, frame.gain), self.E, self.F
        A, B, identity = inverse @ problem.A @ G, inverse @ problem.B, np.eye(problem.n)
        spread, spreads = self._spreads(G, inverse)
        drift, drifts = A + B @ gain, A @ E + B @ F
        root, roots = np.vstack([G, gain]), np.concatenate([G @ E, F], axis=1)
        square, half = root.T @ root, root.T @ roots
        if not problem.discrete:
            half += drifts
            slack = -(drift + drift.T + spread + square)
            return _cone(slack, -(half + _transposed(half) + spreads), roots, spread)
        slack = np.block([[identity - spread, drift], [drift.T, identity - square]])
        corner = E - half - _transposed(half)
        change = np.block([[E - spreads, drifts], [_transposed(drifts), corner]])
        return _cone(slack, change, np.concatenate([np.zeros_like(roots), roots], axis=2), spread)

    def _spreads(self, G: Array, inverse: Array) -> tuple[Array, Array]:
        """pi of the identity, and of each E."""
        n, rows = len(G), map(self._problem.pi.rows, inverse)
        terms = np.array([(part.toarray() if sp.issparse(part) else part) @ G for part in rows])
        flat = terms.transpose(1, 2, 0).reshape(-1, n * n)
        products = (flat.T @ flat).reshape(n, n, n, n)
        halves, spreads = products[self._i, :, self._j], np.zeros_like(self.E)
        spreads[: len(halves)] = (halves + _transposed(halves)) / 2
        return np.trace(products, axis1=0, axis2=2), spreads


def _cone(
    slack: Array, change: Array, side: Array | None = None, toll: Array | None = None
) -> Cone:
    """`toll` is given for the leading block."""
    whiten = la.solve_triangular(np.linalg.cholesky(slack), np.eye(len(slack)), lower=True)
    side = change[:, :0] if side is None else side @ whiten.T
    toll = np.zeros((0, 0)) if toll is None else toll
    leading = whiten[:, : len(toll)]
    return Cone(whiten @ change @ whiten.T, side, leading @ toll @ leading.T)


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(1, 2)
