"""Where to look for the nearest escape: rough orbits by the hundred, bred toward the edge.

The edge of a basin has many points that are nearest only locally. Sliding along it finds one.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from .batch import orbit_costs
from .flow import Flow

MAX_STATES = 12
_GENERATIONS, _ORBITS = 8, 40  # after the first escape; and in each, for each state
_HOME, _LOST = 0.15, 30.0  # beside the radius of the starts, where an orbit's end is taken as known
_MOST_STEPS = 150, 1500  # of an orbit of a flow, and of a map
_NICHES, _APART = 6, 0.85  # parts of the edge that are followed, and the cosine between two


def likely_escapes(
    flow: Flow,
    radii: tuple[float, float],
    horizon: float,
    generator: np.random.Generator,
    deadline: Deadline,
) -> list[Array]:
    """States that seem not to return, in different directions, the nearest first.

    The starts move out from the first of `radii` until some are lost, and at most to the second.
    """
    count, (radius, farthest) = _ORBITS * flow.n, radii
    lost, strays, generation = np.zeros((0, flow.n)), np.zeros((0, flow.n)), 0
    while generation < _GENERATIONS and radius < farthest and not deadline.passed:
        rays = _units(generator.standard_normal((count, flow.n)))
        starts = rays * radius * generator.uniform(0.8, 1.4, (count, 1))
        if len(parents := np.vstack([lost, radius * _units(strays)])):
            bred = 2 * count // 3
            chosen = parents[generator.integers(len(parents), size=bred)]
            sizes = np.linalg.norm(chosen, axis=1, keepdims=True)
            turned = _units(
                chosen / sizes + rays[:bred] * 10 ** generator.uniform(-1, 0, (bred, 1))
            )
            starts[:bred] = turned * sizes * generator.uniform(0.7, 1.0, (bred, 1))
        costs = _costs(flow, starts, radius, horizon, deadline)
        if deadline.passed:
            break
        gone = np.isinf(costs)
        lost = np.vstack([lost, starts[gone]])
        lost = _apart(lost[np.argsort(np.linalg.norm(lost, axis=1))])
        # An orbit that returns only after a long excursion has passed near the edge.
        strays = _apart(starts[~gone][np.argsort(-(costs / (starts**2).sum(axis=1))[~gone])])
        radius = float(np.linalg.norm(lost[0])) if len(lost) else 2 * radius
        generation += bool(len(lost))
    return list(lost)


def _costs(flow: Flow, starts: Array, radius: float, horizon: float, deadline: Deadline) -> Array:
    unit, steps = 10 * radius, itertools.count()

    def remaining(z: Array) -> Array:
        sizes = np.linalg.norm(z, axis=1) * unit / radius
        late = next(steps) >= _MOST_STEPS[flow.discrete]
        home, away = (1.0, 1.0) if late else (_HOME, _LOST)
        return np.where(sizes < home, 0.0, np.where(sizes < away, np.nan, np.inf))

    def field(z: Array) -> Array:
        return flow(0.0, unit * z) / unit

    return orbit_costs(field, starts / unit, remaining, horizon, flow.discrete, deadline)


def _units(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _apart(points: Array) -> Array:
    """The first few, without those that lie in the direction of an earlier one."""
    kept: list[Array] = []
    while len(points) and len(kept) < _NICHES:
        kept.append(points[0])
        points = points[_units(points) @ _units(points[:1])[0] < _APART]
    return np.reshape(kept, (len(kept), points.shape[1]))
