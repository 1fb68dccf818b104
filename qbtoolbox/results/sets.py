"""The sets behind results: each knows its level, its edge and its sizes.

All is in deviations from the centre, in the user's states. A size errs on its safe side, but for
the mean radius of a `measured` set, which is an estimate.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..systems.coordinates import Coordinates
from .rays import Outline, log_mean_radius

_RAYS = 4000  # for the volume; above three dimensions they are random
_NEAREST_STARTS, _NEAREST_STEPS = 200, 60


class LevelSet(ABC):
    """The states with V <= 1, within any bounds, on the model's surface if it has one."""

    measured = True
    trace = math.nan

    def __init__(self, model: Any, bounds: Array | None = None) -> None:
        """`bounds` are in the user's coordinates, and `walls` the same as deviations."""
        self.model, self.coordinates = model, Coordinates(model)
        everywhere = np.tile([-math.inf, math.inf], (model.n, 1))
        self.walls = (everywhere if bounds is None else bounds) - model.center[:, None]

    @abstractmethod
    def level(self, deviations: Array) -> Array:
        """V for each row; infinite where the model is not defined."""

    @property
    @abstractmethod
    def triangle(self) -> Array:
        """A triangular R, with V = |R v|^2 near the centre, in the set's `coordinates` v."""

    def contains(self, deviations: Array) -> Array:
        """Whether each row is in the set."""
        return (self._walled(deviations) <= 1) & self.on_surface(deviations)

    def on_surface(self, deviations: Array) -> Array:
        """Whether each row satisfies the model's constraints."""
        if not len(self.coordinates.surface):
            return np.ones(len(deviations), bool)
        if hasattr(self.model, "on_surface"):
            return self.model.on_surface(deviations)
        return self.model.constraints.hold_at(deviations, self.model.center)

    @property
    def drawn(self) -> LevelSet:
        """The bounded set that a picture shows of it."""
        return self

    @cached_property
    def outline(self) -> Outline:
        """The edge, in the set's coordinates."""
        coordinates = self.coordinates
        return Outline(
            lambda v: self._walled(coordinates.deviations(v)),
            np.linalg.inv(self.triangle),
            coordinates.reach,
        )

    @cached_property
    def edge(self) -> Array:
        """Deviations spread over the edge."""
        return self.coordinates.deviations(self._spread[0])

    @cached_property
    def radius(self) -> float:
        """The distance to the nearest point of the edge."""
        starts = self.outline.candidates(_RAYS // 4, np.random.default_rng(0))
        spaced = np.vstack(
            [starts[: _NEAREST_STARTS // 2], starts[:: 6 * _RAYS // 4 // _NEAREST_STARTS]]
        )
        return float(np.linalg.norm(self.outline.nearest(spaced, _NEAREST_STEPS), axis=1).min())

    @cached_property
    def mean_radius(self) -> float:
        """The radius of the ball of equal volume."""
        return float(np.exp(log_mean_radius(*self._spread)))

    @cached_property
    def extent(self) -> Array:
        """The least and the greatest deviation of each state, shape (n, 2)."""
        aimed = self._spread[1] @ self._spread[1].T
        extremes = self.coordinates.deviations(self.outline.edge(np.vstack([aimed, -aimed])))
        points = np.vstack([self.edge, extremes])
        return np.column_stack([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])

    @cached_property
    def alone(self) -> Array | None:
        """As `extent`, with every other state at the centre. None under constraints."""
        if len(self.coordinates.surface):
            return None
        axes = np.eye(self.coordinates.dimension)
        return np.column_stack([self.outline.edge(side * axes).diagonal() for side in (-1, 1)])

    def _walled(self, deviations: Array) -> Array:
        inside = (self.walls[:, 0] <= deviations) & (deviations <= self.walls[:, 1])
        return np.where(inside.all(axis=1), self.level(deviations), np.inf)

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        return self.outline.spread(_RAYS, np.random.default_rng(0))
