"""The shape and sizes of a region, in the user's states."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from ..linalg.squares import with_squares
from ..systems.coordinates import Coordinates
from .rays import Outline, log_mean_radius

_RAYS = 4000  # for the volume; above three dimensions they are random, and it is an estimate
_NEAREST_STARTS, _NEAREST_STEPS = 200, 60


class Geometry:
    """The set |inv(factor) Y| <= 1 on a coordinates. Y is its y, or `with_squares` of basis y."""

    def __init__(self, coordinates: Coordinates, factor: Array, basis: Array | None = None) -> None:
        self.coordinates, self._factor, self._basis = coordinates, factor, basis
        self.measured = basis is not None or not coordinates.flat

    def level(self, deviations: Array) -> Array:
        """V for each row; infinite where the model is not defined."""
        with np.errstate(all="ignore"):
            z = self._whitened(self.states(deviations).T)
            return np.nan_to_num((z * z).sum(axis=0), nan=np.inf, posinf=np.inf)

    def states(self, deviations: Array) -> Array:
        """Y for each row."""
        y = self.coordinates.lift(deviations)
        return y if self._basis is None else with_squares(y @ self._basis.T)

    @cached_property
    def outline(self) -> Outline:
        """The edge, in its coordinates."""
        tangent = np.linalg.inv(self._triangle)
        return Outline(
            lambda v: self.level(self.coordinates.deviations(v)), tangent, self.coordinates.reach
        )

    @cached_property
    def radius(self) -> float:
        """The distance to the nearest point of the edge."""
        if not self.measured:
            return float(np.linalg.eigvalsh(self._triangle @ self._triangle.T)[-1] ** -0.5)
        starts = self.outline.candidates(_RAYS // 4, np.random.default_rng(0))
        spaced = np.vstack(
            [starts[: _NEAREST_STARTS // 2], starts[:: 6 * _RAYS // 4 // _NEAREST_STARTS]]
        )
        return float(np.linalg.norm(self.outline.nearest(spaced, _NEAREST_STEPS), axis=1).min())

    @cached_property
    def mean_radius(self) -> float:
        """The radius of the ball of equal volume."""
        if self.measured:
            return float(np.exp(log_mean_radius(*self._spread)))
        return float(np.exp(-np.log(np.abs(self._triangle.diagonal())).mean()))

    @cached_property
    def edge(self) -> Array:
        """Deviations spread over the edge."""
        return self.coordinates.deviations(self._spread[0])

    @cached_property
    def extent(self) -> Array:
        """The least and the greatest deviation of each state, shape (n, 2)."""
        if not self.measured:
            half = np.linalg.norm(self.coordinates.tangent @ self.outline.tangent, axis=1)
            return np.column_stack([-half, half])
        # On the tangent ellipsoid these rays would meet the extremes exactly.
        aimed = self._spread[1] @ self._spread[1].T
        extremes = self.coordinates.deviations(self.outline.edge(np.vstack([aimed, -aimed])))
        points = np.vstack([self.edge, extremes])
        return np.column_stack([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])

    @cached_property
    def alone(self) -> Array | None:
        """As `extent`, with every other state at the equilibrium. None under constraints."""
        if len(self.coordinates.surface):
            return None
        if not self.measured:
            half = 1 / np.linalg.norm(self._triangle, axis=0)
            return np.column_stack([-half, half])
        axes = np.eye(self.coordinates.dimension)
        return np.column_stack([self.outline.edge(side * axes).diagonal() for side in (-1, 1)])

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        return self.outline.spread(_RAYS, np.random.default_rng(0))

    @cached_property
    def _triangle(self) -> Array:
        """R, with V = |R v|^2 near the equilibrium. It keeps the digits of very unequal states."""
        tangent = self.coordinates.tangent
        if self._basis is not None:
            tangent = np.eye(len(self._factor), len(self._basis)) @ self._basis @ tangent
        seen = self._whitened(tangent)
        return seen if not self.measured and len(seen) == seen.shape[1] else np.linalg.qr(seen)[1]

    def _whitened(self, columns: Array) -> Array:
        return la.solve_triangular(self._factor, columns, lower=True, check_finite=False)
