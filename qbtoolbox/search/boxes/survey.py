"""The simulations of one box, weighted for the user's question, and the best V for them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...linalg.polynomial import Polynomial
from ...proof.boxes import certificate
from ...proof.verify import verify
from ...results.polynomial import PolynomialSet
from ...results.region import Region
from .box import Choice
from .fit import Samples
from .rounds import Rounds

_ORBITS = {1: 1000, 2: 4000, 3: 8000, 4: 16000}  # by the number of free states
_FEWEST = 30  # that return, for a fit
_CLOSE = 0.02  # of the box's width, from a wall that the basin meets


class Survey:
    """`merit` is that of the best V so far. Its second part is the share of all there is to get."""

    def __init__(self, choice: Choice, reach: Array) -> None:
        self.choice, self.reach, self.problem = choice, reach, choice.problem
        self.basin = choice.basin(reach)
        self.window, self.generator = self.basin.window, np.random.default_rng(0)
        self.merit, self.work = (-np.inf, 0.0), 0.0
        self.samples = samples = self._simulated(_ORBITS[self.basin.k])
        returns = np.isfinite(samples.costs)
        self._returning = samples.z[returns & (samples.weights > 0)]
        x, walls = self.basin.states(samples.z[returns]), self.window.walls
        ends = np.column_stack([x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
        self._met = np.abs(ends - walls) < _CLOSE * np.diff(walls)
        self._movable = self._met & choice.chosen(walls)

    @property
    def share(self) -> float:
        return self.merit[1]

    @property
    def cut(self) -> Array:
        """Which walls of the free states cut the basin, and could be moved."""
        return self._movable[self.window.free]

    @property
    def cramped(self) -> bool:
        """Whether a larger box is allowed, and would hold more of what is sought."""
        met = self._movable.any()
        return bool(met and (self._norm is None or self._ceilings[1] < self._ceilings[0]))

    def extend(self) -> None:
        """Half as many simulations again."""
        self.samples += self._simulated(_ORBITS[self.basin.k] // 2)

    def region(self, degree: int, unit: int, allowed: float, least: float) -> Region | None:
        """A checked region, if this degree gives a better one, with at least this share."""
        if len(self._returning) < _FEWEST or self.problem.deadline.passed:
            return None
        rounds = Rounds(self.basin, self._weighted(), degree, unit, self.problem.decay)
        found = rounds.best(self._merit, self.merit, allowed)
        self.work += rounds.work
        if found is None or self._merit(*found)[1] < least:
            return None
        (V, level), notes = found, self.choice.notes(self.window.walls, self._met)
        for lower in 1.0, 0.99:  # the check may split the box otherwise than the search did
            proof = certificate(V, self.window, lower * level)
            if verify(
                region := Region(P=None, certificate=proof, notes=notes, **self.problem.fields())
            ):
                self.merit = self._merit(V, lower * level)
                return region
        return None

    def _simulated(self, count: int) -> Samples:
        """Only the evenly spread ones count toward the volume."""
        basin, generator = self.basin, self.generator
        walls = basin.on_walls(basin.spread(count // 4, generator), generator)
        z = np.vstack([basin.spread(count, generator), walls, basin.near(count // 6, generator)])
        return self._sampled(z, 1.0 * (np.arange(len(z)) < count))

    def _sampled(self, z: Array, weights: Array) -> Samples:
        basin = self.basin
        z, weights = z[kept := basin.inside(z)], weights[kept]
        return Samples(z, np.where(basin.leaves(z), np.inf, basin.costs(z)), weights)

    def _weighted(self) -> Samples:
        samples = self.samples
        if self._norm is not None:
            samples = replace(samples, weights=0.1 * samples.weights) + self._ellipsoid
        if self.problem.include is not None:
            z = self.window.scaled(self.problem.include)
            samples += self._sampled(z, np.full(len(z), 3 * samples.weights.sum()))
        return samples

    @cached_property
    def _norm(self) -> Any:
        """The N of an objective that is the largest z' N z inside. None for the volume."""
        problem, slope = self.problem, self.window.slope.mid
        if problem.objective == "volume":
            return None
        return slope.T @ (slope if problem.shape is None else problem.shape @ slope)

    @cached_property
    def _ceilings(self) -> tuple[float, float]:
        """The least z' N z of a lost state, and of a wall."""
        N = self._norm
        slope, window, z = self.window.slope.mid, self.window, self.samples.z
        z = z[np.isinf(self.samples.costs) & ~self.basin.leaves(z)]
        room = np.abs(window.walls - window.center[:, None]).min(axis=1)
        walls = room**2 / np.maximum((slope @ np.linalg.inv(N) * slope).sum(axis=1), 1e-300)
        return float((z @ N * z).sum(axis=1).min(initial=np.inf)), float(walls.min())

    @cached_property
    def _ellipsoid(self) -> Samples:
        """Within the largest that could be inside. To lose an inner one costs far more."""
        N = self._norm
        rays = self.generator.standard_normal((_ORBITS[self.basin.k] // 3, self.basin.k))
        radii = np.sqrt(self.generator.uniform(0.2, 1.0, len(rays)))
        rays *= (radii * np.sqrt(min(self._ceilings)) / np.linalg.norm(rays, axis=1))[:, None]
        return self._sampled(rays @ np.linalg.inv(np.linalg.cholesky(N)), 3 / radii**8)

    def _merit(self, V: Polynomial, level: float) -> tuple[float, float]:
        """As the problem's, but quicker."""
        problem, shortfall = self.problem, 1.0
        if problem.include is not None:
            whole = PolynomialSet(V, level, self.window, problem.bounds)
            shortfall = float(whole.level(problem.include - self.window.center).max(initial=1.0))
        if (N := self._norm) is None:
            return -shortfall, float(np.mean(V(self._returning) <= level))
        z = self._ellipsoid.z
        out = z[V(z) > level]
        return -shortfall, min(
            (out @ N * out).sum(axis=1).min(initial=np.inf) / min(self._ceilings), 1.0
        )
