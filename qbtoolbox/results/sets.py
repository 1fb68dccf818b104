"""The sets behind results: each knows its level, its edge and its sizes.

All is in deviations from the centre, in the user's states. A size errs on its safe side, but for
`nearest` and the mean radius of a `measured` set, which are estimates. An ellipsoid's mean radius
and trace are exact but for rounding.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..proof.arithmetic import Rounded
from ..proof.sizes import least, lengths_above, mapped, whitening
from ..proof.window import Window
from ..systems.builder import Builder
from ..systems.composed import surface_steps
from ..systems.coordinates import Coordinates
from .rays import Outline, log_mean_radius

_RAYS = 4000  # for the volume; above three dimensions they are random
_NEAREST_STARTS, _NEAREST_STEPS = 200, 60
_BEYOND = 1.001  # a proof looks this far past the edge that rays have found
SHORT = 1 - 2.0**-48  # covers the few roundings that follow a bound


class LevelSet(ABC):
    """The states with V <= 1, within any bounds, on the model's surface if it has one.

    Its sizes are proved by halving boxes, which suits a few states.
    """

    title = "region"
    promise = "returns to the equilibrium"  # what each of its states does
    measured = True
    trace = math.nan
    window: Window | None = None  # the box that it was sought in
    width = 1.0  # states up to so many times as far are proved to enter it

    def __init__(self, model: Any, bounds: Array | None = None) -> None:
        """`bounds` are in the user's coordinates, and `walls` the same as deviations."""
        self.model, self.coordinates = model, Coordinates(model)
        everywhere = np.tile([-math.inf, math.inf], (model.n, 1))
        self.center = model.center
        self.walls = (everywhere if bounds is None else bounds) - model.center[:, None]

    @abstractmethod
    def level(self, deviations: Array) -> Array:
        """V for each row; infinite where the model is not defined."""

    @abstractmethod
    def enclosed(self, deviations: Affine) -> Affine:
        """V on each box, along the last axis; NaN where it may be undefined."""

    @property
    @abstractmethod
    def triangle(self) -> Array:
        """A triangular R, with V = |R v|^2 near the centre, in the set's `coordinates` v."""

    @abstractmethod
    def written(self, builder: Builder, deviations: list[int]) -> int:
        """V as a step of formulas, whose first variables are the states."""

    def written_level(self, builder: Builder, deviations: list[int]) -> int:
        """`level` likewise, where that is more than V."""
        return self.written(builder, deviations)

    def written_limits(self, builder: Builder, deviations: list[int], level: int) -> list[int]:
        """Steps that are all at most 0 where `contains` holds."""
        limits = [builder.combine("-", level, builder.constant(1))]
        for i, side in np.argwhere(np.isfinite(self.walls)):
            pair = builder.constant(self.walls[i, side]), deviations[i]
            limits.append(builder.combine("-", pair[side], pair[1 - side]))
        return limits + surface_steps(builder, self.model)

    def contains(self, deviations: Array) -> Array:
        """Whether each row is in the set."""
        return (self.walled(deviations) <= 1) & self.on_surface(deviations)

    def on_surface(self, deviations: Array) -> Array:
        """Whether each row satisfies the model's constraints."""
        if not len(self.coordinates.surface):
            return np.ones(len(deviations), bool)
        return self.model.on_surface(deviations)

    @property
    def drawn(self) -> LevelSet:
        """The bounded set that a picture shows of it."""
        return self

    @cached_property
    def outline(self) -> Outline:
        """The edge, in the set's coordinates."""
        coordinates = self.coordinates
        return Outline(
            lambda v: self.walled(coordinates.deviations(v)),
            np.linalg.inv(self.triangle),
            coordinates.reach,
        )

    @cached_property
    def edge(self) -> Array:
        """Deviations spread over the edge."""
        return self.coordinates.deviations(self._spread[0])

    @cached_property
    def mean_radius(self) -> float:
        """The radius of the ball of equal volume."""
        return float(np.exp(log_mean_radius(*self._spread)))

    @cached_property
    def radius(self) -> float:
        """That of a ball which is inside."""
        return math.sqrt(self.inscribed(np.eye(self.model.n))) * SHORT

    def inscribed(self, N: Array) -> float:
        """A b such that every x of the surface with x' N x <= b is inside."""
        W, defect = whitening(N)
        frame = self.on_plane(W.T)
        with np.errstate(all="ignore"):
            room = np.fmin.reduce(np.abs(self.walls).min(axis=1) / lengths_above(frame))
            return (min(self.ball(frame, N), float(room)) * SHORT) ** 2 * (1 - defect)

    def nearest(self, N: Array | None = None) -> float:
        """An estimate of the least x' N x on the edge, which is quicker than `inscribed`."""
        root = np.eye(self.model.n) if N is None else np.linalg.cholesky(N).T
        frame = np.linalg.inv(np.linalg.qr(root @ self.coordinates.slope, mode="r"))
        whole = self.outline

        def level(w: Array) -> Array:
            return np.where(whole.end(v := w @ frame.T) < 1, np.inf, whole.level(v))

        tangent, unbounded = np.linalg.solve(frame, whole.tangent), np.full(len(frame), np.inf)
        outline = Outline(level, tangent, unbounded)
        starts = outline.candidates(_RAYS // 4, np.random.default_rng(0))
        spaced = np.vstack(
            [starts[: _NEAREST_STARTS // 2], starts[:: 6 * _RAYS // 4 // _NEAREST_STARTS]]
        )
        x = self.coordinates.deviations(0.9999 * outline.nearest(spaced, _NEAREST_STEPS) @ frame.T)
        return float(np.nanmin(((x @ root.T) ** 2).sum(axis=1))) / 0.9999**2

    @cached_property
    def extent(self) -> Array:
        """A lower and an upper bound on the deviation of each state, shape (n, 2)."""
        reach = self.farthest()
        reach = reach + np.sign(reach) * 2 * np.spacing(abs(self.center[:, None]))
        return np.clip(reach / SHORT, self.walls[:, :1], self.walls[:, 1:])

    @cached_property
    def alone(self) -> Array | None:
        """How far each state may go if it alone moves, shape (n, 2). None under constraints."""
        if len(self.coordinates.surface):
            return None
        reach = np.minimum(self.along_axes(), np.abs(self.walls)) * SHORT
        return (reach - 2 * np.spacing(abs(self.center[:, None]))).clip(min=0) * [-1, 1]

    def on_plane(self, frame: Array) -> Rounded:
        """A frame F such that each frame u on the surface is an F u, for the same u."""
        return Rounded.of(frame)

    def lifted(self, deviations: Any) -> Any:
        """An enclosure of the states that the constraints are written in."""
        return deviations

    def laws(self, deviations: Any) -> Any:
        """An enclosure of the constraints' left sides."""
        if self.model.curved and self.model.bilinear is None:
            return self.model.laws.enclose(deviations + self.center)
        surface, y = self.coordinates.surface, self.lifted(deviations)
        g, entries = mapped(y, surface.linear), sp.coo_array(surface.quadratic)
        if entries.nnz:
            i, j = np.divmod(entries.col, surface.linear.shape[1])
            g = g + mapped(
                y[..., i] * y[..., j], np.eye(len(surface))[:, entries.row] * entries.data
            )
        return g

    def ball(self, frame: Rounded, N: Array) -> float:
        """An r such that V <= 1 wherever frame u is on the surface and |u| <= r."""
        size, n = _BEYOND * math.sqrt(self.nearest(N)), self.model.n

        def outside(u: Affine, _: Array) -> tuple[Affine, list[Affine]]:
            x = mapped(u, frame.value) + Interval.around(0.0, size * frame.error.sum(axis=1))
            return (u**2).sum(), [self.enclosed(x) - 1, *self._both_ways(x)]

        squared = least(outside, Interval.around(np.zeros((1, n)), size))[0]
        return min(math.sqrt(max(squared, 0)), size)

    def along_axes(self) -> Array:
        """Distances up to which V <= 1 along each axis, backward and forward, shape (n, 2)."""
        rays = np.kron(np.eye(self.model.n), [[-1.0], [1.0]])
        ends = _BEYOND * np.abs(self.outline.edge(rays)).max(axis=1, keepdims=True)

        def outside(t: Affine, ray: Array) -> tuple[Affine, list[Affine]]:
            return t[:, 0], [self.enclosed(t * rays[ray]) - 1]

        return np.minimum(least(outside, Interval(0 * ends, ends)), ends[:, 0]).reshape(-1, 2)

    def hull(self) -> Array:
        """Some finite box that holds the set, shape (n, 2)."""
        return self.walls

    def inside(self, deviations: Affine) -> list[Affine]:
        """Enclosures of functions that are at least 0 on the set."""
        return [1 - self.enclosed(deviations), *self._both_ways(deviations)]

    def farthest(self) -> Array:
        """A tight box that holds the set, shape (n, 2)."""
        pulls = np.kron(np.eye(self.model.n), [[1.0], [-1.0]])
        low, high = np.repeat(self.hull().T[:, None], len(pulls), axis=1)

        def inside(x: Affine, pull: Array) -> tuple[Affine, list[Affine]]:
            return (x * pulls[pull]).sum(), self.inside(x)

        return least(inside, Interval(low, high)).reshape(-1, 2) * [1, -1]

    def _both_ways(self, deviations: Affine) -> list[Affine]:
        if not len(self.coordinates.surface):
            return []
        g = self.laws(deviations)
        return [side[:, row] for row in range(g.shape[-1]) for side in (g, -g)]

    def walled(self, deviations: Array) -> Array:
        """`level`, but above 1 beyond the walls."""
        inside = (self.walls[:, 0] <= deviations) & (deviations <= self.walls[:, 1])
        return np.where(inside.all(axis=1), self.level(deviations), np.inf)

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        return self.outline.spread(_RAYS, np.random.default_rng(0))
