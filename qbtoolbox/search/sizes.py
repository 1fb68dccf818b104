"""Measures of a region's size, as logarithms of lengths, with their gradients."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._util.arrays import Array
from ..results.rays import Outline, directions, log_mean_radius


class Size(Protocol):
    """A measure of the region |W x| <= 1."""

    def near(self, W: Array) -> Size:
        """The measure to use while the region stays near this one."""

    def __call__(self, W: Array, power: float, spare: float = 0.0) -> tuple[float, float, Array]:
        """The smoothed value, the true one, and the first's gradient in X for W -> inv(I + X) W.

        The true value is that of a region larger by the factor exp(spare), which is near 1.
        """

    def log_size(self, W: Array) -> float:
        """The true value, measured afresh."""


def smooth_max(values: Array, power: float) -> tuple[float, Array]:
    """log(sum(exp(power * values))) / power, and its gradient."""
    top = values.max()
    shares = np.exp(power * (values - top))
    total = shares.sum()
    return float(top + np.log(total) / power), shares / total


@dataclass(frozen=True)
class Slice:
    """The mean radius, or the `radius`, of the set of v whose x = basis v is in the region."""

    basis: Array
    radius: bool = False

    def near(self, W: Array) -> Slice:
        return self

    def __call__(self, W: Array, power: float, spare: float = 0.0) -> tuple[float, float, Array]:
        seen = W @ self.basis
        n, k = seen.shape
        if self.radius:
            values, axes = np.linalg.eigh(seen @ seen.T)
            logs = np.log(np.maximum(values, 1e-30 * values[-1])) / 2
            smooth, shares = smooth_max(logs, power)
            return -smooth, spare - logs[-1], axes * shares @ axes.T
        if n == k:
            value = -float(np.linalg.slogdet(seen)[1]) / n
            return value, value + spare, np.eye(n) / n
        axes, triangle = np.linalg.qr(seen)
        value = -float(np.log(np.abs(triangle.diagonal())).mean())
        return value, value + spare, axes @ axes.T / k

    def log_size(self, W: Array) -> float:
        return self(W, 1.0)[1]


_INSIST = 50.0  # how much more it counts to reach a state than to grow in size
_INSIDE = 2e-3  # the share by which the edge should pass a state, as the check retreats a little


@dataclass(frozen=True)
class Including:
    """A size, less a steep price on the least share of the way to some states that is covered.

    `ways[k, j]` is the point at `shares[j]` of the way to state k. The last is the state itself.
    """

    size: Size
    ways: Array
    shares: Array

    def near(self, W: Array) -> Including:
        return Including(self.size.near(W), self._aims(W, 2.0)[:, None], self.shares[-1:])

    def __call__(self, W: Array, power: float, spare: float = 0.0) -> tuple[float, float, Array]:
        (value, true, gradient), z = self.size(W, power, spare), self.ways[:, -1] @ W.T
        squares = (z * z).sum(axis=1) + 1e-300
        logs = np.log(squares) / 2 + _INSIDE
        outside, shares = smooth_max(np.append(logs, 0.0), 4 * power)
        gradient = gradient + _INSIST * z.T * (shares[:-1] / squares) @ z
        return value - _INSIST * outside, true - _INSIST * max(logs.max() - spare, 0), gradient

    def log_size(self, W: Array) -> float:
        farthest = np.linalg.norm(self._aims(W, 1.0) @ W.T, axis=1).max(initial=1e-300)
        return self.size.log_size(W) - _INSIST * max(math.log(farthest) + _INSIDE, 0)

    def _aims(self, W: Array, level: float) -> Array:
        """Each way's first point past a level, over its share; or its end, if that is inside."""
        levels = ((self.ways @ W.T) ** 2).sum(axis=2)
        past = (levels > level) & (levels[:, -1:] > 1)
        first = np.where(past.any(axis=1), past.argmax(axis=1), -1)
        return self.ways[range(len(first)), first] / self.shares[first, None]


# Where V is tabulated along a ray, as the log of the distance against that of the edge as it was.
_NODES = np.array([0.012, 0.05, 0.14, 0.3, 0.6, 1.0, 1.7])
_NODES = np.concatenate([-_NODES[::-1], _NODES])
_SHARPER = 4  # past two dimensions a dent meets so few rays that a low power would miss it
_LARGEST_POWER = 4  # of the radii whose mean is the volume; a higher one rests on too few rays


class Rays:
    """The mean radius, or the `radius`, of the set of v whose x = curve(v) is in the region.

    Along each of some rays, V is a scalar function. Its first crossing of 1 is interpolated, so
    it has a gradient. For the radius, the rays are those to the nearest points met so far.
    """

    def __init__(
        self, curve: Callable[[Array], Array], tangent: Array, reach: Array, radius: bool
    ) -> None:
        self._curve, self._tangent, self._reach, self._radius = curve, tangent, reach, radius
        k = len(reach)
        self._count = min(48 * k, 600) if k > 1 else 2
        self._generator, self._pool = np.random.default_rng(0), np.zeros((0, k))

    def near(self, W: Array) -> Rays:
        outline = self._outline(W)
        if self._radius:
            points = self._nearest(outline)
            lengths, self._offset = np.linalg.norm(points, axis=1), 0.0
        else:
            points, frame = outline.spread(self._count, self._generator)
            lengths = np.linalg.norm(np.linalg.solve(frame, points.T), axis=0)
            self._offset = float(np.linalg.slogdet(frame)[1]) / len(frame)
        self._logs, self._ends = np.log(lengths), np.log(outline.end(points))
        nodes = points[:, None] * np.exp(_NODES)[:, None]
        with np.errstate(all="ignore"):
            table = self._curve(nodes.reshape(-1, nodes.shape[-1]))
        self._undefined = ~np.isfinite(table).all(axis=1)
        table[self._undefined] = 0
        # In the region's own frame nothing cancels, so a large table may be in single precision.
        self._frame = np.linalg.inv(W)
        self._table = np.clip(table @ W.T, -1e12, 1e12).astype(np.float32 if len(W) > 12 else float)
        return self

    def __call__(self, W: Array, power: float, spare: float = 0.0) -> tuple[float, float, Array]:
        z = self._table @ (W @ self._frame).T.astype(self._table.dtype)
        values = np.einsum("ij,ij->i", z, z).astype(float)
        values[self._undefined] = 1e30
        levels, rays = np.log(values + 1e-300).reshape(-1, len(_NODES)), np.arange(len(self._logs))
        outside = levels > 0
        outside[:, -1] = True
        upper = np.maximum(outside.argmax(axis=1), 1)
        width, low = _NODES[upper] - _NODES[upper - 1], levels[rays, upper - 1]
        rise = levels[rays, upper] - low
        # Past the table's ends V is taken to grow as the distance squared.
        share = np.clip(-low / np.maximum(rise, 1e-12), 0, 1)
        slope = np.where((share > 0) & (share < 1), np.maximum(rise / width, 0.1), 2.0)
        crossing = _NODES[upper - 1] + share * width - (low + share * rise) / 2
        logs = self._logs + np.minimum(crossing, self._ends)
        if self._radius:
            smooth, shares = smooth_max(-logs, power * (_SHARPER if len(self._reach) > 2 else 1))
            value, true = -smooth, float(logs.min())
        else:
            exponent = min(len(self._reach), _LARGEST_POWER)
            smooth, shares = smooth_max(logs, exponent)
            value = true = smooth - math.log(len(logs)) / exponent + self._offset
        pull = 2 * shares / slope * (crossing < self._ends)
        places = np.concatenate([upper - 1, upper]) + np.tile(rays, 2) * len(_NODES)
        weights = np.concatenate([pull * (1 - share), pull * share]) / values[places]
        gradient = z[places].T * weights @ z[places]
        return value, true + spare * gradient.trace(), gradient

    def log_size(self, W: Array) -> float:
        outline = self._outline(W)
        if self._radius:
            return math.log(np.linalg.norm(self._nearest(outline), axis=1).min())
        return log_mean_radius(*outline.spread(self._count, np.random.default_rng(0)))

    def _outline(self, W: Array) -> Outline:
        def level(v: Array) -> Array:
            z = self._curve(v) @ W.T
            return np.einsum("ij,ij->i", z, z)

        triangle = np.linalg.qr(W @ self._tangent)[1]
        return Outline(
            level, np.linalg.inv(triangle.T * np.sign(triangle.diagonal())).T, self._reach
        )

    def _nearest(self, outline: Outline) -> Array:
        """The pool of rays, with those to the nearest points of this edge and to points by them."""
        count, k = self._count, outline.dimension
        if k <= 2:
            even = directions(k, count, self._generator)
            points = outline.edge(np.vstack([even, even @ outline.tangent.T]))
            order = np.argsort(np.linalg.norm(points, axis=1))
            return np.vstack([points, outline.nearest(points[order[:12]], 10)])
        fresh = outline.candidates(count // 6, self._generator)
        older = outline.edge(self._pool) if len(self._pool) else fresh
        worst = older[np.argsort(np.linalg.norm(older, axis=1))]
        found = outline.nearest(np.vstack([fresh[::3], worst[: count // 12]]), 20)
        noise = self._generator.standard_normal(found.shape) * 0.25 / math.sqrt(k)
        size = np.linalg.norm(found, axis=1, keepdims=True)
        beside = outline.edge(found + size * noise)
        self._pool = np.vstack([found, beside, worst[: 3 * count // 2]])
        return self._pool
