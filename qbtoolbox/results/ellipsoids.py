"""Sets that are ellipsoids: in the user's states, or in lifted ones."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg.squares import with_squares
from .sets import LevelSet


class LiftedEllipsoid(LevelSet):
    """Y' inv(P) Y <= 1. Y is the model's lifted state y, or `with_squares` of basis y."""

    def __init__(
        self, model: Any, P: Array, bounds: Array | None = None, basis: Array | None = None
    ) -> None:
        super().__init__(model, bounds)
        try:
            self.P, self._factor, self._basis = P, np.linalg.cholesky(P), basis
        except np.linalg.LinAlgError:
            raise InputError("P is not positive definite, so it is no ellipsoid.") from None

    def states(self, deviations: Array) -> Array:
        """Y for each row."""
        y = self.coordinates.lift(deviations)
        return y if self._basis is None else with_squares(y @ self._basis.T)

    def level(self, deviations: Array) -> Array:
        with np.errstate(all="ignore"):
            z = self._whitened(self.states(deviations).T)
            return np.nan_to_num((z * z).sum(axis=0), nan=np.inf, posinf=np.inf)

    @cached_property
    def triangle(self) -> Array:
        tangent = self.coordinates.tangent
        if self._basis is not None:
            tangent = np.eye(len(self._factor), len(self._basis)) @ self._basis @ tangent
        seen = self._whitened(tangent)
        # A factor that is already triangular keeps the digits of very unequal states.
        return seen if not self.measured and len(seen) == seen.shape[1] else np.linalg.qr(seen)[1]

    def _whitened(self, columns: Array) -> Array:
        return la.solve_triangular(self._factor, columns, lower=True, check_finite=False)


class Ellipsoid(LiftedEllipsoid):
    """x' inv(P) x <= 1, or its slice by the plane of linear constraints."""

    measured = False

    @property
    def trace(self) -> float:  # type: ignore[override]
        return math.nan if len(self.coordinates.surface) else float(np.trace(self.P))

    @cached_property
    def radius(self) -> float:
        return float(np.linalg.eigvalsh(self.triangle @ self.triangle.T)[-1] ** -0.5)

    @cached_property
    def mean_radius(self) -> float:
        return float(np.exp(-np.log(np.abs(self.triangle.diagonal())).mean()))

    @cached_property
    def extent(self) -> Array:
        half = np.linalg.norm(self.coordinates.tangent @ self.outline.tangent, axis=1)
        return np.column_stack([-half, half])

    @cached_property
    def alone(self) -> Array | None:
        if len(self.coordinates.surface):
            return None
        half = 1 / np.linalg.norm(self.triangle, axis=0)
        return np.column_stack([-half, half])


class Everything(Ellipsoid):
    """Every state of the model's surface. P gives only the shape of V."""

    trace = radius = mean_radius = math.inf
    alone = None

    def contains(self, deviations: Array) -> Array:
        return self.on_surface(deviations)

    @cached_property
    def drawn(self) -> Ellipsoid:
        return Ellipsoid(self.model, self.P)

    @cached_property
    def extent(self) -> Array:
        reach = self.drawn.extent  # a state that the constraints fix keeps its value
        return np.where(reach == 0, 0.0, np.copysign(math.inf, reach))
