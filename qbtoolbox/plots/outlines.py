"""The edge of a region in the plane of two states, as curves of deviations from its centre.

The work is done in coordinates z of the region's surface, in which V is |z|^2 near the centre, so
that neither units nor a thin shape matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from ..results.rays import Outline
from ..results.result import Result

_ANGLES = np.linspace(0, 2 * np.pi, 361)
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_GRID = 241  # points along each side, on which a curved slice is contoured
_SURVEY = 4  # widths of the region's core, on each side, in which other parts are looked for
_SHADOW_STEPS, _SHADOW_GAIN = 200, 1e-4  # the search for a shadow's edge, and the gain that ends it
_LAYERS = 12  # of points, between the centre and the edge, where a region is drawn as a cloud
_DEPENDENT = 1e-10  # the sine of an angle between two states' gradients that counts as none
_TIED = 1e-6  # the weight of a state that the constraints settle, when states are chosen to hold


@dataclass(frozen=True)
class Shape:
    """Closed curves, each of rows (x, y); or, where the surface folds, a cloud of the states.

    `moving` are the other states that a slice leaves to the constraints. It is None for a shadow.
    """

    curves: list[Array]
    moving: tuple[int, ...] | None
    cloud: bool = False

    @property
    def points(self) -> Array:
        return np.vstack(self.curves)


def ellipse(factor: Array, pair: list[int], held: list[int]) -> Array:
    """The edge of {factor z: |z| <= 1} in a plane, among its points whose `held` states are 0."""
    rows = factor[pair] @ _keeping(factor[held])
    triangle = np.linalg.qr(rows.T, mode="r")
    return CIRCLE[:, : len(triangle)] @ triangle


def shape_of(region: Result, pair: list[int], shadow: bool) -> Shape:
    """The slice through the equilibrium, on the surface if there is one; or the shadow."""
    geometry, n = region.set.drawn, region.system.n
    coordinates, outline = geometry.coordinates, geometry.outline
    step = 1e-5 if coordinates.curved else 1.0
    factor = coordinates.deviations(step * outline.tangent.T).T / step
    held = [] if shadow else _held(factor, pair, coordinates.free)
    moving = None if shadow else tuple(sorted(set(range(n)) - {*pair, *held}))
    if not geometry.measured:
        return Shape([ellipse(factor, pair, held)], moving)
    if coordinates.curved and not set(pair) <= set(coordinates.free):
        return Shape([_cloud(region)[:, pair]], None, cloud=True)
    within = _keeping(factor[held])
    seen = factor[pair] @ within
    if _rank(seen) < 2:  # the constraints tie the two states to a line
        ray = outline.tangent @ within @ seen[np.argmax(np.abs(seen).sum(axis=1))]
        return Shape([coordinates.deviations(outline.edge(np.array([ray, -ray])))[:, pair]], moving)
    plane, hidden = np.linalg.qr(seen.T, mode="complete")[0][:, :2], _keeping(seen)
    frame, back = outline.tangent @ within, np.linalg.inv(outline.tangent)
    if hidden.size:
        edge = _shadow(outline, frame @ plane, frame @ hidden)
        return Shape([edge @ back.T @ factor[pair].T], moving)
    curves = _contours(outline, frame @ plane)
    return Shape([curve @ (seen @ plane).T for curve in curves], moving)


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


def _rank(rows: Array) -> int:
    return int(np.linalg.matrix_rank(_unit(rows), tol=_DEPENDENT))


def _keeping(rows: Array) -> Array:
    """An orthonormal basis of the directions along which these independent rows vanish."""
    return np.linalg.qr(_unit(rows).T, mode="complete")[0][:, len(rows) :]


def _held(factor: Array, pair: list[int], free: Array) -> list[int]:
    """As many other states as the constraints allow to stay at the equilibrium, free ones first."""
    others = np.setdiff1d(np.arange(len(factor)), pair)
    if len(free) == len(factor) or not len(others):
        return others.tolist()
    shown = la.orth(_unit(factor[pair]).T, _DEPENDENT)
    rest = _unit(factor[others]) - _unit(factor[others]) @ shown @ shown.T
    rest *= np.where(np.isin(others, free), 1, _TIED)[:, None]
    order = la.qr(rest.T, pivoting=True, mode="r")[1]
    return others[order[: len(free) - shown.shape[1]]].tolist()


def _contours(outline: Outline, plane: Array) -> list[Array]:
    """V = 1 in the coordinates of two columns. Rays would miss what lies round a bend."""
    from contourpy import contour_generator  # Matplotlib's, and late like it

    rays = CIRCLE @ plane.T
    edge = CIRCLE * _ratio(outline.edge(rays), rays)[:, None]
    turn = np.linalg.svd(edge, full_matrices=False)[2]
    low, high = (edge @ turn.T).min(axis=0), (edge @ turn.T).max(axis=0)

    def heights(low: Array, high: Array) -> tuple[Array, Array]:
        grid = np.stack(np.meshgrid(*np.linspace(low, high, _GRID).T), axis=-1) @ turn
        v = grid @ plane.T
        # An angle is cut off half a period away, where the next copy of the region begins.
        return grid, np.maximum(np.sqrt(outline.level(v)), 1 / outline.end(v)).clip(max=3)

    grid, height = heights(low - _SURVEY * (high - low), high + _SURVEY * (high - low))
    inside = np.vstack([grid[height <= 1], edge]) @ turn.T
    margin = 0.1 * (high - low)
    grid, height = heights(inside.min(axis=0) - margin, inside.max(axis=0) + margin)
    height[[0, -1]], height[:, [0, -1]] = 3, 3
    lines = contour_generator(grid[..., 0], grid[..., 1], height).lines(1.0)
    return sorted(map(np.asarray, lines), key=len, reverse=True)


def _shadow(outline: Outline, plane: Array, hidden: Array) -> Array:
    """Points of the edge that reach farthest along each direction of the plane.

    Each is a state of the region, so a search that ends early draws too little, never too much.
    """
    frame = np.hstack([plane, hidden])

    def on_edge(z: Array) -> Array:
        rays = z @ frame.T
        return z * _ratio(outline.edge(rays), rays)[:, None]

    z = on_edge(np.pad(CIRCLE[:-1:2], [(0, 0), (0, hidden.shape[1])]))
    stride, reached = np.full((len(z), 1), 0.2), 0.0
    for step in range(_SHADOW_STEPS):
        size, v = np.linalg.norm(z, axis=1, keepdims=True), z @ frame.T
        rises = (
            outline.level(v[:, None] + 1e-6 * size[:, None] * hidden.T) - outline.level(v)[:, None]
        )
        trial = z - stride * size * np.pad(_unit(rises), [(0, 0), (2, 0)])
        better = _farther(z, on_edge(trial))
        stride = np.minimum(stride * np.where(better, 1.5, 0.4)[:, None], 0.5)
        if step % 5 == 4:
            # A neighbour may have found a better ridge.
            for shift in (1, -1, 5, -5):
                trial = np.roll(z, shift, axis=0)
                trial[:, :2] = _unit(z[:, :2]) * np.linalg.norm(trial[:, :2], axis=1)[:, None]
                stride[_farther(z, on_edge(trial))] = 0.05
            before, reached = reached, float(np.linalg.norm(z[:, :2], axis=1).mean())
            if reached < (1 + _SHADOW_GAIN) * before:
                break
    return np.vstack([z, z[:1]]) @ frame.T


def _ratio(points: Array, rays: Array) -> Array:
    return (points * rays).sum(axis=1) / (rays * rays).sum(axis=1)


def _farther(z: Array, trial: Array) -> Array:
    """Takes each trial that reaches farther in the plane, in place, and says which did."""
    better = np.linalg.norm(trial[:, :2], axis=1) > np.linalg.norm(z[:, :2], axis=1)
    z[better] = trial[better]
    return better


def _cloud(region: Result) -> Array:
    """States of the region, on its surface."""
    coordinates, generator = region.set.coordinates, np.random.default_rng(0)
    edge = region.set.edge[:, coordinates.free]
    edge = np.repeat(edge, 500 if coordinates.dimension == 1 else 1, axis=0)
    shares = generator.random((_LAYERS, len(edge), 1)) ** (1 / coordinates.dimension)
    points = np.vstack([region.set.edge, coordinates.deviations(np.vstack(list(shares * edge)))])
    return points[np.isfinite(points).all(axis=1)]
