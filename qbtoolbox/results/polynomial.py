"""The states of a box at which a polynomial is at most its level."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..linalg.lattice import lattice
from ..linalg.polynomial import Polynomial
from ..proof.boxes import periods
from ..proof.window import Window
from ..systems.builder import Builder
from .sets import LevelSet

_POINTS = 2**17  # of the box, for the volume
_FEWEST = 2000  # of them inside, below which rays measure better


class PolynomialSet(LevelSet):
    """V / `height` <= 1, in a window. An angle with no bounds counts modulo its period."""

    window: Window

    def __init__(self, V: Polynomial, height: float, window: Window, bounds: Array | None) -> None:
        super().__init__(window.models[0], window.walls)
        self.V, self.height, self.window = V, height, window
        self.periods = periods(self.model, bounds)

    @classmethod
    def of(cls, region: Any) -> PolynomialSet:
        V, height, window = region.claim.parts
        return cls(V, height, window, region.bounds)

    def level(self, deviations: Array) -> Array:
        """Outside the box it is above 1, whatever V is there."""
        return np.min(
            [self.walled(deviations + turns) for turns in self._turns(deviations)], axis=0
        )

    def contains(self, deviations: Array) -> Array:
        return (self.level(deviations) <= 1) & self.on_surface(deviations)

    def enclosed(self, deviations: Affine) -> Affine:
        z = self.window.steps(deviations)
        return (
            self.V.enclose(z.reshape(-1, self.window.k))[0].affine.reshape(*z.shape[:-1])
            / self.height
        )

    def written(self, builder: Builder, deviations: list[int]) -> int:
        pairs = zip(self.window.free, self.window.scale, strict=True)
        z = [builder.product([deviations[i]], 1 / scale) for i, scale in pairs]
        terms = [
            builder.product(map(builder.power, z, map(builder.constant, row)))
            for row in self.V.powers
        ]
        return builder.linear(self.V.coefficients[None] / self.height, terms)[0]

    @cached_property
    def triangle(self) -> Array:
        origin = Affine.of_box(Interval.of(np.zeros((1, self.window.k))))
        hessian = self.V.enclose(origin, 2)[2].center.reshape(self.window.k, -1) / self.height
        return np.linalg.cholesky(self._frame.T @ hessian @ self._frame / 2).T

    @cached_property
    def mean_radius(self) -> float:
        """From the share of the box that it fills, since rays miss what lies round a bend."""
        if len(self.filling) < _FEWEST:
            return super().mean_radius
        k = self.window.k
        volume = len(self.filling) / _POINTS * 2**k / abs(np.linalg.det(self._frame))
        return float((volume / (2, np.pi, 4 / 3 * np.pi, np.pi**2 / 2)[k - 1]) ** (1 / k))

    @cached_property
    def filling(self) -> Array:
        """Deviations spread evenly through the set."""
        window = self.window
        x = (window.box.low + 2 * lattice(_POINTS, window.k)) @ window.slope.mid.T
        return x[self.walled(x) <= 1]

    def walled(self, deviations: Array) -> Array:
        with np.errstate(all="ignore"):
            V = self.V(self.window.steps(deviations)) / self.height
            low, high = self.walls.T
            out = ((deviations < low) | (deviations > high)).any(axis=1)
            beyond = np.maximum(deviations / low, deviations / high).max(axis=1) ** 2
        return np.where(out, np.fmax(V, np.maximum(beyond, np.nextafter(1, 2))), V)

    def _turns(self, deviations: Array) -> list[Array | float]:
        """What puts each angle into the box, in every way."""
        if not (angles := np.isfinite(self.periods)).any():
            return [0.0]
        periods, (low, high) = np.where(angles, self.periods, 1.0), self.walls.T
        first = np.floor((low - deviations) / periods) * angles
        counts = np.where(angles, np.minimum((high - low) // periods + 2, 8), 1).astype(int)
        return [0.0] + [(first + more) * periods for more in itertools.product(*map(range, counts))]

    @cached_property
    def _frame(self) -> Array:
        """dz/dv, for the set's coordinates v."""
        return self.coordinates.slope[self.window.free] / self.window.scale[:, None]
