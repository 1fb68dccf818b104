"""A box about the equilibrium, in variables that are free of units and of conservation laws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..linalg.rounding import quiet
from ..systems.builder import Builder
from ..systems.formulas import Formulas
from ..systems.model import Model
from .equilibrium import enclose


class Window:
    """z = (x - center) / scale for the `free` states, where the scale is half the box's width.

    The other states follow from the model's laws. `walls` is the box, shape (n, 2).
    """

    def __init__(self, models: Sequence[Model], walls: Array, free: Array) -> None:
        self.models, self.walls, self.free, self.k = models, walls, free, len(free)
        self.center, self.discrete = models[0].center, models[0].discrete
        self.tied = np.setdiff1d(np.arange(len(walls)), free)
        self._halves = (walls[:, 1] - walls[:, 0]) / 2
        self.scale = self._halves[free]
        self.box = self.scaled(Interval(*walls.T))

    @cached_property
    def fields(self) -> list[Formulas]:
        """Each model's f, with its inputs held."""
        fields = []
        for model in self.models:
            builder = Builder()
            held = [*map(builder.variable, range(model.n)), *builder.include(model.source.held)]
            fields.append(builder.formulas(model.n, builder.include(model.formulas, held)))
        return fields

    @cached_property
    def equilibrium(self) -> Interval:
        """The true one, in the user's coordinates."""
        return enclose(self.models[0])

    @cached_property
    @quiet
    def slope(self) -> Interval:
        """dx/dz, shape (n, k). It is NaN unless the laws settle all the tied states.

        On the surface L (x - x*) = 0, for a mean L of the laws' Jacobian. If R L_tied = I - E with
        |E| < 1, the tied part is -inv(I - E) R L_free times the free part.
        """
        slope = Interval.of(np.eye(len(self.walls))[:, self.free])
        if len(self.tied):
            L = self.models[0].source.laws.enclose_jacobian(Interval(*self.walls.T)) * self._halves
            L = L * np.nan_to_num(1 / L.magnitude.max(axis=1, keepdims=True), posinf=0.0)
            R = np.linalg.pinv(np.nan_to_num(L[:, self.tied].mid))
            near, E = -(R @ L[:, self.free]), np.eye(len(R)) - R @ L[:, self.tied]
            size = Interval.of(Interval.of(E.magnitude).sum(axis=1).high.max())
            miss = (size / (1 - size) * near.magnitude.max(axis=0)).high
            slope[self.tied] = near + Interval.around(0.0, miss if size.high < 1 else np.nan)
        return slope * self._halves[:, None]

    def states(self, z: Affine) -> Affine:
        """x for each row of z."""
        if not len(self.tied):
            return z * self.scale + self.center
        return (z - self.scaled(self.equilibrium)) @ self.slope.T + self.equilibrium

    def scaled(self, x: Any) -> Any:
        """z for x, or for an enclosure of it."""
        return (x[..., self.free] - self.center[self.free]) / self.scale

    def steps(self, change: Any) -> Any:
        """The change of z for one of x."""
        return change[..., self.free] / self.scale
