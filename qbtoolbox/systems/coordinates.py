"""Coordinates v on the set of the user's states that a result speaks of."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .constraints import Constraints
from .model import Model
from .units import natural_units

_NEWTON_STEPS = 12
_BATCH = 2000  # points that are put on a curved surface at once


class Coordinates:
    """From v to a deviation x - center, and on to the states y of the quadratic-bilinear form.

    With no constraint v is that deviation. On a plane it measures true distances within the plane.
    On a curved surface it is the `free` states, and the others follow from the constraints.
    """

    def __init__(self, model: Model) -> None:
        n, self._model, self.system = model.n, model, model.local
        self.surface, self.curved, self._lift = (
            model.restricting(),
            model.curved,
            model.lift_jacobian(),
        )
        self._lifted = self.system.n > n
        self.free, self._tied, self.slope = np.arange(n), np.arange(0), np.eye(n)
        if len(self.surface):
            self._eliminate()
        self.dimension = len(self.free)
        self.reach = model.periods[self.free] / 2

    @property
    def flat(self) -> bool:
        """Whether y is linear in v, so that an ellipsoid in y is one in v."""
        return not (self._lifted or self.curved)

    @cached_property
    def tangent(self) -> Array:
        """dy/dv at the equilibrium."""
        return self._lift @ self.slope if self._lifted else self.slope

    def deviations(self, v: Array) -> Array:
        """x - center for each row of v; NaN where the surface has no such point nearby."""
        x = v @ self.slope.T if len(self.surface) else v
        if self.curved:
            with np.errstate(all="ignore"):
                for start in range(0, len(x), _BATCH):
                    self._settle(x[start : start + _BATCH])
        return x

    def lift(self, x: Array) -> Array:
        """y for each deviation x."""
        return self._model.lift(x)

    def along(self, model: Model, K: Array | None = None) -> tuple[Array, Array]:
        """A and B of a model's small motions along the coordinates, under u = K y if K is given."""
        form, basis = model.local, self.tangent
        A = form.A if K is None else form.A + form.B @ K
        if self.flat and self.dimension == form.n:
            return A, form.B
        units = natural_units([self.system]).states[:, None]
        sizes = np.linalg.norm(basis / units, axis=0)
        basis, terms = basis / units / sizes, np.hstack([A @ basis / sizes, form.B]) / units
        # Solving on rows of the basis, not by least squares, keeps the zeros that are exact.
        rows = np.sort(la.qr(basis.T, pivoting=True, mode="r")[1][: self.dimension])
        A, B = np.hsplit(np.linalg.solve(basis[rows], terms[rows]), [self.dimension])
        return A, B

    def _eliminate(self) -> None:
        """Choose the states that the constraints settle: by preference the later, linear ones."""
        n, surface = self._model.n, self.surface
        units = natural_units([self.system]).states
        self._sizes = 1 / np.linalg.norm(self._lift / units[:, None], axis=0)
        slopes = surface.linear @ self._lift * self._sizes
        self._rows = 1 / np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
        slopes *= self._rows[:, None]
        rank = int(np.linalg.matrix_rank(slopes, tol=1e-10))
        squared = np.isin(np.arange(len(units)), surface.quadratic.indices % len(units))
        preference = np.where(squared @ np.abs(self._lift) > 0, 1e-3, 1.0)
        largest = np.abs(slopes).max(axis=0)
        preference *= (1 + np.arange(n) / n) / np.maximum(largest, 1e-3)
        self._tied = np.sort(la.qr(slopes * preference, pivoting=True, mode="r")[1][:rank])
        self.free = np.setdiff1d(np.arange(n), self._tied)
        self.slope = np.eye(n)[:, self.free]
        tied = -np.linalg.lstsq(slopes[:, self._tied], slopes[:, self.free], rcond=None)[0]
        tied[np.abs(tied) < 1e-14] = 0
        self.slope[self._tied] = tied * self._sizes[self._tied, None] / self._sizes[self.free]
        if not self.curved:
            triangle = np.linalg.qr(self.slope, mode="r")
            self.slope = la.solve_triangular(triangle, self.slope.T, trans="T").T

    def _settle(self, x: Array) -> None:
        """Gauss-Newton on the tied states, in place."""
        tied, active = self._tied, np.arange(len(x))
        sizes = self._sizes[tied]
        for _ in range(_NEWTON_STEPS):
            points = x[active]
            residual, slopes = self._model.off_surface(points)
            residual, slopes = (
                residual * self._rows,
                slopes[..., tied] * np.outer(self._rows, sizes),
            )
            across = slopes.transpose(0, 2, 1)
            normal = np.nan_to_num(across @ slopes)
            normal += (1e-14 * np.einsum("kii->k", normal) + 1e-30)[:, None, None] * np.eye(
                len(tied)
            )
            x[active[:, None], tied] -= (
                np.linalg.solve(normal, across @ residual[..., None])[..., 0] * sizes
            )
            scale = np.linalg.norm(points / self._sizes, axis=1)
            active = active[~(np.abs(residual).max(axis=1) <= 1e-7 * scale)]
            if not len(active):
                return
        x[active] = np.nan


def restrictions(model: Model) -> Constraints:
    """The constraints on y that restrict the user's own states."""
    return model.restricting()
