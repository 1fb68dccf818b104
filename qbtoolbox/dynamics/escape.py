"""Searching for the edge of the basin by simulation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import root

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.silence import silenced
from ..linalg.lyapunov import Lyapunov
from ..linalg.spectra import growth_rates
from . import scouts
from .flow import ModelFlow
from .outcomes import RETURNS, Judge, Run

_FARTHEST = 1000  # times the size at which the quadratic terms rival the linear ones
_FIRST_SPHERE = 0.1  # times that size, for formulas
_RIVAL = 1.12  # times the nearest scout's distance, within which another may yet lead nearer
_HOME = 0.05  # times that distance, within which the scouts have shown that states return
_TURNS = 4  # or, if there are angles, times the distance to the nearest other equilibrium
_WORK = 2_000_000  # evaluations of the right-hand side for a small system
_PRECISION = 2e-4  # relative, of the edge along a ray
_STARTS = 4
_STRETCH = 8  # by how much the ratio of two states' weights may change between descents


@dataclass(frozen=True, eq=False, repr=False)
class Escape:
    """An initial state that did not return in simulation. It is evidence, and not a proof.

    Attributes
    ----------
    x0 : (n,) array
        In the user's coordinates. Where the states that do not return are only a surface, those
        that flow into a saddle, it lies just beyond that surface, and `outcome` says so.
    radius : float
        Its distance from the equilibrium, measured as a region's is.
    outcome : str
        What became of it.
    level : float or None
        (x0 - center)' N (x0 - center), if the search had a shape N. No region's ``inscribed(N)``
        can be larger.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.find_escape(qb.from_equations("x' = -x + x^2")).x0.round(2)
    array([1.])
    """

    x0: Array
    radius: float
    outcome: str
    level: float | None = None

    def __repr__(self) -> str:
        size = f"radius={self.radius:.6g}" if self.level is None else f"level={self.level:.6g}"
        return f"Escape({size}, {self.outcome}; numerical evidence, not a proof)"


class EdgeSearch:
    """Finds the edge of the basin along rays, and turns each ray toward the edge's normal.

    It works in states of comparable size. The length of `metric` times such a state is the user's
    measure of it. The search stops at `deadline`, and the judge's own leaves time to confirm.
    """

    def __init__(
        self,
        judge: Judge,
        safe: float,
        metric: Array,
        generator: np.random.Generator,
        deadline: Deadline,
        meter: Any,
    ) -> None:
        self.judge, self._safe, self._generator = judge, safe, generator
        self._deadline, self._meter, self._flow = deadline, meter, judge.flow
        self._work = _WORK / (1 + (self._flow.n / 40) ** 2)
        self._metric, (_, self._scales, self._axes) = metric, np.linalg.svd(metric)
        self.out_of_time = False  # whether the deadline stopped any part of the search
        self.unexplored = False  # whether the sphere stopped widening for lack of time or work

    def distance(self, x: Array) -> float:
        """From the equilibrium, in the user's units."""
        return float(np.linalg.norm(self._metric @ x))

    def _spent(self, share: float = 1.0) -> bool:
        self.out_of_time = self._deadline.passed
        return self.out_of_time or self.judge.whole.calls > share * self._work

    def _run(self, start: Array) -> Run:
        self._meter.update()
        return self.judge.run(start)

    def first_edges(self, equilibria: list[Array]) -> list[Run]:
        """States that escape, in different directions, each moved in to the edge."""
        farthest = _FARTHEST * self._flow.scale
        if periodic := np.isfinite(self.judge.whole.periods).any():
            # Far states only spin for longer, and what flows into a saddle is nearer than they are.
            farthest = _TURNS * np.linalg.norm(equilibria[0]) if equilibria else farthest
        found, radius = [], self._safe
        if not self.judge.whole.polynomial:  # then the safe region is no measure of the basin
            radius = max(radius, _FIRST_SPHERE * self._flow.scale)
        if isinstance(self._flow, ModelFlow) and self._flow.n <= scouts.MAX_STATES and not periodic:
            found = self._scouted(radius, farthest)
        found = found or self._widened(radius, farthest, equilibria)
        self.unexplored = not found and self._spent(0.7)
        rough = [self._edge(run, 0.03) for run in found if not self._spent(0.8) or run is found[0]]
        edges: list[tuple[Run, Run]] = []
        for edge in sorted(rough, key=lambda edge: self.distance(edge[1].x[0])):
            if all(_unit(edge[1].x[0]) @ _unit(other[1].x[0]) < 0.9 for other in edges):
                edges.append(edge)
        return [outside for _, outside in edges[:_STARTS]]

    def _scouted(self, radius: float, farthest: float) -> list[Run]:
        flow, deadline = self._flow, share_of(self._deadline, 0.6)
        calls, horizon = flow.calls, self.judge.horizon / 10
        points = scouts.likely_escapes(flow, (radius, farthest), horizon, self._generator, deadline)
        flow.calls = calls  # their work is bounded by itself
        points.sort(key=self.distance)
        found: list[Run] = []
        for x in points:
            if not found or self.distance(x) < _RIVAL * self.distance(found[0].x[0]):
                found += [run] if (run := self._run(1.02 * x)).escapes else []
        if found:  # to take a state for returning can only hide an escape, never make one up
            self.judge.home = _HOME * min(float(np.linalg.norm(x)) for x in points)
        return found[:_STARTS]

    def _widened(self, radius: float, farthest: float, equilibria: list[Array]) -> list[Run]:
        """Widen a sphere until states on it escape."""
        rays = [_unit(ray) for ray in self._rays()]
        found = [run for point in equilibria for run in self._both_sides(point) if run.escapes]
        nearest = min((np.linalg.norm(run.x[0]) for run in found), default=np.inf)
        # One sphere more after the first escape, since another part of the edge may come nearer.
        while radius < min(1.5 * nearest, farthest) and not self._spent(0.7):
            radius *= 2
            runs = [self._run(radius * ray) for ray in rays if not self._spent(0.7)]
            # The escaping states may be a narrow cone that no ray meets, so climb toward it.
            returning = sorted(
                (run for run in runs if run.outcome == RETURNS), key=lambda run: -run.excursion
            )
            if escaping := [
                run for run in (*runs, *map(self._climb, returning[:2])) if run.escapes
            ]:
                found, nearest = found + escaping, min(nearest, radius)
        return found

    def equilibria(self) -> list[Array]:
        """The nearest other equilibria. The edge is made of saddles and of what flows into them."""
        flow, points = self._flow, list[Array]()
        if not self.judge.invariant:
            return points
        for size in np.geomspace(self._safe, max(10 * flow.scale, 10 * self._safe), 40):
            guess = size * _unit(self._generator.standard_normal(flow.n))
            if self._spent(0.1):
                break
            with silenced():
                result = root(flow.motion, guess, jac=flow.motion_jacobian)
            size = np.linalg.norm(result.x)
            new = all(np.linalg.norm(result.x - point) > 1e-3 * size for point in points)
            points += [result.x] if result.success and size > self._safe and new else []
        return sorted(points, key=np.linalg.norm)[:_STARTS]

    def _both_sides(self, point: Array) -> list[Run]:
        values, vectors = np.linalg.eig(self._flow.jacobian(0.0, point))
        fastest = np.argmax(growth_rates(values, self._flow.discrete))
        push = 0.01 * np.linalg.norm(point) * _unit(vectors[:, fastest].real)
        return [self._run(point + push), self._run(point - push)]

    def beside(self, saddle: Array, nearer_than: float) -> Run | None:
        """The nearest point of the edge that runs through a saddle."""
        outside = next((run for run in self._both_sides(saddle) if run.escapes), None)
        if outside is None:
            return None
        nearest = self.descend(self._edge(outside, 0.003, reach=0.03)[1])
        return self.confirmed(nearest) if self.distance(nearest.x[0]) < nearer_than else None

    def confirmed(self, outside: Run) -> Run | None:
        """The edge is only as exact as the integrator, so a state beyond it is run again."""
        if not self.judge.confirms(*self._edge(outside, _PRECISION, _PRECISION)):
            return None
        runs = (
            self.judge.run(outside.x[0] * (1 + margin), rtol=1e-10) for margin in (1e-4, 1e-3, 1e-2)
        )
        return next((run for run in runs if run.escapes), None)

    def _rays(self) -> Iterator[Array]:
        """Both ways along the most amplified directions, and along random ones."""
        n = self._flow.n
        linear = self._flow if self.judge.invariant else self.judge.whole
        gramian = Lyapunov(linear.A.T, linear.discrete).solve(np.eye(linear.n))[:n, :n]
        amplified = np.linalg.eigh(gramian)[1].T[-3:]
        # In the user's units, the nearest escape lies close to the axes of the smallest states.
        smallest = self._axes[::-1][: 2 if np.ptp(np.log(self._scales)) > 1e-9 else 0]
        for ray in (
            *amplified,
            *smallest,
            *self._generator.standard_normal((min(3 * (n - 1), 6), n)),
        ):
            yield from (ray, -ray)

    def _climb(self, run: Run) -> Run:
        """Gradient ascent of the excursion, on the sphere."""
        radius, turn = np.linalg.norm(run.x[0]), 1.0
        for _ in range(6):
            if run.outcome != RETURNS or self._spent(0.7):
                break
            ray, normal = _unit(run.x[0]), _unit(self.judge.outward(run))
            if not abs(ray @ normal) < 0.9999:
                break
            turned = self._run(radius * _unit(ray + turn * (normal - ray)))
            if turned.escapes or turned.excursion > run.excursion:
                run = turned
            else:
                turn /= 3
        return run

    def _edge(self, outside: Run, precision: float, reach: float = 0.3) -> tuple[Run, Run]:
        """A run that does not escape and one that does, from near each other on one ray."""
        while (inside := self._run(outside.x[0] * (1 - reach))).escapes:
            outside, reach = inside, min(3 * reach, 0.5)
        while np.linalg.norm(inside.x[0]) < (1 - precision) * np.linalg.norm(outside.x[0]):
            if self._spent():
                break
            middle = self._run((inside.x[0] + outside.x[0]) / 2)
            inside, outside = (inside, middle) if middle.escapes else (middle, outside)
        return inside, outside

    def descend(self, outside: Run) -> Run:
        """Slide along the edge toward the origin, in a metric that turns into the user's."""
        nearest = outside
        stages = int(np.ceil(np.ptp(np.log(self._scales)) / np.log(_STRETCH) - 1e-9))
        for power in np.linspace(0, 1, stages + 1)[min(stages, 1) :]:
            outside = self._slide(outside, self._scales[:, None] ** power * self._axes)
            nearest = min(outside, nearest, key=lambda run: self.distance(run.x[0]))
        return nearest

    def _slide(self, outside: Run, weights: Array) -> Run:
        """At the nearest point in the norm of weights @ x, the edge's normal is the ray."""
        turn, gain, back = 1.0, 0.03, np.linalg.inv(weights)
        for _ in range(60):
            if self._spent():
                break
            inside, outside = self._edge(outside, max(gain / 10, _PRECISION), max(gain, _PRECISION))
            if inside.outcome != RETURNS:
                break
            start = weights @ outside.x[0]
            ray, normal = _unit(start), _unit(self.judge.outward(inside) @ back)
            while not self._spent():
                turned = _unit(ray + turn * (normal - ray))
                # Where the turned ray meets the edge's tangent plane; ask for a third of that gain.
                gain = (1 - max(float(ray @ normal), 0.1) / max(float(turned @ normal), 0.11)) / 3
                if not gain > _PRECISION / 3:
                    return self._edge(outside, _PRECISION, 3 * _PRECISION)[1]
                trial = self._run(back @ turned * np.linalg.norm(start) * (1 - gain))
                if trial.escapes:
                    outside, turn = trial, min(1.0, 2 * turn)
                    break
                turn /= 3
        return outside


def share_of(deadline: Deadline, share: float) -> Deadline:
    """The moment at which that much of the remaining time has gone."""
    spare = (1 - share) * max(deadline.remaining, 0.0)
    return deadline.earlier(spare) if np.isfinite(spare) else deadline


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1.0)
