"""Measuring a region that is no ellipsoid, by where rays from its centre first leave it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array

_MARCH, _FARTHEST = 1.2, 300  # the ratio of one step along a ray to the last, and the most steps
_REFINEMENTS = 6  # of the step that crosses the edge, by the secant in log V against log r


class Outline:
    """The edge V(v) = 1 of a region, for a `level` that takes rows of v.

    Near the centre V is |inv(tangent) v|^2. Rays end where |v_i| reaches `reach[i]`.
    """

    def __init__(self, level: Callable[[Array], Array], tangent: Array, reach: Array) -> None:
        self._level, self.tangent, self._reach = level, tangent, reach
        self._inverse, self.dimension = np.linalg.inv(tangent), len(tangent)

    def level(self, v: Array) -> Array:
        """V, which counts as huge where it is not defined."""
        with np.errstate(all="ignore"):
            values = self._level(v.reshape(-1, self.dimension)).reshape(v.shape[:-1])
        return np.clip(np.nan_to_num(values, nan=1e30), 1e-300, 1e30)

    def end(self, rays: Array) -> Array:
        """The multiple of each ray at which it leaves the coordinates."""
        with np.errstate(divide="ignore"):
            return (self._reach / np.abs(rays)).min(axis=-1)

    def edge(self, rays: Array) -> Array:
        """The first point of the edge along each ray."""
        rays = rays / np.linalg.norm(rays @ self._inverse.T, axis=1, keepdims=True)
        end = self.end(rays)
        low = np.minimum(0.4, end / 2)
        inner = self.level(rays * low[:, None])
        # Start where V is still near its quadratic part, so that no crossing lies behind.
        for _ in range(30):
            if not (far := np.flatnonzero(np.abs(inner / low**2 - 1) > 1.5)).size:
                break
            low[far] /= 3
            inner[far] = self.level(rays[far] * low[far, None])
        high, outer, active = low.copy(), inner.copy(), np.arange(len(rays))
        for _ in range(_FARTHEST):
            low[active], inner[active] = high[active], outer[active]
            stride = np.clip(outer[active] ** -0.15, _MARCH, 2)
            high[active] = np.minimum(stride * high[active], end[active])
            outer[active] = self.level(rays[active] * high[active, None])
            if not (active := active[(outer[active] < 1) & (high[active] < end[active])]).size:
                break
        low = np.where(outer < 1, high, low)

        def between() -> Array:
            return -np.log(inner) / np.maximum(np.log(outer / inner), 1e-12)

        for step in range(_REFINEMENTS):
            # Aimed a little past the secant's guess, on either side in turn, to close both ends.
            share = np.where(outer > 1e20, 0.5, between() + 0.02 * (-1) ** step)
            middle = low * (high / low) ** np.clip(share, 0.01, 0.99)
            value = self.level(rays * middle[:, None])
            low, inner = np.where(value < 1, middle, low), np.where(value < 1, value, inner)
            high, outer = np.where(value < 1, high, middle), np.where(value < 1, outer, value)
        return rays * (low * (high / low) ** np.clip(between(), 0, 1))[:, None]

    def spread(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Points of the edge, and the frame in which their directions are evenly spread."""
        k, frame = self.dimension, self.tangent
        # The region may be far from its tangent ellipsoid, so a first sample corrects the frame.
        rays = directions(k, max(count // 4, 8 * k), generator) @ frame.T
        trial = self.edge(rays) @ self._inverse.T
        unit = trial / np.linalg.norm(trial, axis=1, keepdims=True)
        change = np.linalg.cholesky(trial.T @ trial) @ np.linalg.inv(
            np.linalg.cholesky(unit.T @ unit)
        )
        frame = frame @ change
        return self.edge(directions(k, count, generator) @ frame.T), frame

    def nearest(self, starts: Array, steps: int) -> Array:
        """Points of the edge, slid along it toward the centre. At the end the normal is the ray."""
        v, turn = starts.copy(), np.full((len(starts), 1), 0.5)
        value = self.level(v)[:, None]
        nudges = 1e-6 * self.tangent.T
        for _ in range(steps if self.dimension > 1 else 0):
            length = np.linalg.norm(v, axis=1, keepdims=True)
            size = np.linalg.norm(v @ self._inverse.T, axis=1, keepdims=True)
            rises = self.level(v[:, None] + size[:, None] * nudges) - value
            normal = rises @ self._inverse / (1e-6 * size)
            order = np.clip((normal * v).sum(axis=1, keepdims=True) / value, 1, 8)
            trial = _unit(v / length + turn * (_unit(normal) - v / length)) * length
            rise = self.level(trial)[:, None]
            better = rise > value
            turn = np.minimum(turn * np.where(better, 1.5, 0.3), 1e3)
            v = np.where(better, trial, v) * np.clip(
                np.maximum(rise, value) ** (-1 / order), 0.3, 1.1
            )
            value = self.level(v)[:, None]
        found = self.edge(v)
        nearer = np.linalg.norm(found, axis=1) < np.linalg.norm(starts, axis=1)
        return np.where(nearer[:, None], found, starts)

    def candidates(self, count: int, generator: np.random.Generator) -> Array:
        """Points of the edge from which to look for the nearest, the best first."""
        plain = directions(self.dimension, count, generator)
        points = self.edge(np.vstack([plain, plain @ self.tangent.T, plain @ self._inverse]))
        return points[np.argsort(np.linalg.norm(points, axis=1))]


def log_mean_radius(points: Array, frame: Array) -> float:
    """That of the ball with the region's volume, from the result of `Outline.spread`."""
    k = len(frame)
    logs = k * np.log(np.linalg.norm(np.linalg.solve(frame, points.T), axis=0))
    mean = logs.max() + np.log(np.exp(logs - logs.max()).mean())
    return float((mean + np.linalg.slogdet(frame)[1]) / k)


def directions(k: int, count: int, generator: np.random.Generator) -> Array:
    """Unit vectors in opposite pairs: evenly spaced up to three dimensions, and random above."""
    if k == 1:
        return np.array([[1.0], [-1.0]])
    half = (count + 1) // 2
    places = (np.arange(half) + generator.random()) / half
    if k == 2:
        rays = np.column_stack([np.cos(np.pi * places), np.sin(np.pi * places)])
    elif k == 3:  # a spiral with the golden angle
        angles, widths = np.pi * (3 - 5**0.5) * np.arange(half), np.sqrt(1 - places**2)
        rays = np.column_stack([widths * np.cos(angles), widths * np.sin(angles), places])
        rays = rays @ np.linalg.qr(generator.standard_normal((3, 3)))[0]
    else:  # whole orthonormal bases, whose second moments are exact
        bases = np.linalg.qr(generator.standard_normal((-(-half // k), k, k)))[0]
        rays = bases.reshape(-1, k)
    return np.vstack([rays, -rays])


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
