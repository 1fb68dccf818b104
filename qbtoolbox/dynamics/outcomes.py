"""Deciding by simulation whether a state returns. When in doubt, it does not count as an escape."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import LSODA
from scipy.sparse.csgraph import connected_components

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.silence import silenced
from ..linalg.spectra import growth_rates
from .flow import Flow, spline, steps
from .section import Section

RETURNS, UNDECIDED = "returns", "undecided"
_LEAVES = "leaves the domain of the equations"
_HORIZON = 300  # slowest time constants, after which a motion that is not decaying is lasting
_MAX_STEPS = 40_000
_FEWEST_MAP_STEPS = 2000  # a map that contracts fast may still wander for long before it does
_HUGE = 1e60
_NEUTRAL = 1e-5  # a rate this small beside the flow's may be that of a conserved quantity
_TURNS = 6  # that an angle must make before its rotation can count as lasting
_SPIN, _LONG_SPIN = 4, 40  # and the time constants that it must last: in the search, and to confirm
_FAR, _VERY_FAR = 10, 1000  # likewise, the growth of an orbit that whirls away
_SEARCH_RTOL = 1e-7
_BRIEF = 0.11  # of the horizon and steps, while searching by formulas or on a surface
_FORMULAS_HUGE = 1e8  # far beyond this, rounding in the formulas slows the integrator to a crawl
_DRIFT = 1e-3  # a fall in size that the integrator's drift off a surface may account for


@dataclass(frozen=True)
class Safe:
    """A proved region: V of the flow's states, and a radius in the search's that is inside it."""

    level: Callable[[Array], float]
    radius: float


@dataclass(frozen=True)
class Run:
    """A trajectory in deviations, and how it ends: RETURNS, UNDECIDED, or how it escapes.

    On a section, x is in the section's coordinates, and `whole` is the run in the flow's own.
    """

    t: Array
    x: Array
    outcome: str
    whole: Run | None = None

    @property
    def escapes(self) -> bool:
        return self.outcome not in (RETURNS, UNDECIDED)

    @property
    def excursion(self) -> float:
        """The integral of |x|^2, which grows without bound toward the edge of the basin."""
        energy = (self.x**2).sum(axis=1)
        return float(np.diff(self.t) @ (energy[1:] + energy[:-1]) / 2)


class Judge:
    """A state returns once it enters the certified region `safe`, however slowly it got there."""

    def __init__(self, flow: Flow, safe: Safe, deadline: Deadline = Deadline()) -> None:  # noqa: B008
        """A run that the deadline cuts short is undecided."""
        self.flow, self._safe, self.deadline = flow, safe, deadline
        self.home = 0.0  # the radius of a ball that counts as safe too
        self.whole = flow.whole if isinstance(flow, Section) else flow
        self.invariant = not isinstance(flow, Section) or flow.invariant
        self._on_surface = isinstance(flow, Section) and flow.invariant
        A = flow.A if self.invariant else self.whole.A
        rate = float(growth_rates(np.linalg.eigvals(A), flow.discrete).max())
        self.horizon = _HORIZON / abs(rate) if rate else math.inf
        if flow.discrete:
            self.horizon = min(max(self.horizon, _FEWEST_MAP_STEPS), _MAX_STEPS)
            self._fed_back = _fed_back(self.whole)

    def run(self, start: Array, rtol: float = _SEARCH_RTOL) -> Run:
        """Follow a state until its outcome is clear."""
        flow = self.flow
        x0 = flow.embed(start[None])[0] if isinstance(flow, Section) else start
        with silenced():
            if not np.isfinite(self.whole(0.0, x0)).all():  # off the surface, or at a pole
                return Run(np.zeros(1), start[None], UNDECIDED)
            run = self._iterated(x0) if flow.discrete else self._integrated(x0, rtol)
            if isinstance(flow, Section):
                return Run(run.t, np.vstack([start, run.x[1:] @ flow.project.T]), run.outcome, run)
        return run

    def _iterated(self, start: Array) -> Run:
        states, huge = [start], _HUGE * np.linalg.norm(start)
        while len(states) <= self.horizon and np.abs(states[-1]).max() <= huge:
            states.append(x := self.whole(0.0, states[-1]))
            if x @ x < self.home**2 or self._safe.level(x) < 1:
                return Run(np.arange(len(states), dtype=float), np.array(states), RETURNS)
            if self.deadline.passed:
                return Run(np.zeros(1), start[None], UNDECIDED)
        t, path = np.arange(len(states), dtype=float), np.array(states)
        if not np.isfinite(path[-1]).all():
            return Run(t[:-1], path[:-1], _LEAVES if self.whole.has_edge else "blows up")
        if np.abs(path[-1]).max() <= huge:
            return Run(t, path, self._lasting(t, path, finished=True))
        # A cascade squares its way to any size, and still returns. Only a loop can go on growing.
        logs = np.log(np.abs(path[:, self._fed_back]).max(axis=1, initial=1e-300))
        early, late = np.diff(np.interp(np.array([0.5, 0.75, 1]) * t[-1], t, logs))
        if logs[-1] - np.log(huge) < -np.log(_HUGE) / 2 or not late > max(0.9999 * early, 0):
            return Run(t, path, UNDECIDED)
        return Run(t, path, "blows up" if late > 1.1 * early else "grows without bound")

    def _integrated(self, start: Array, rtol: float) -> Run:
        flow, formulas = self.whole, not self.whole.polynomial
        times, states, outcome, laps = [0.0], [start], UNDECIDED, [0.0]
        searching = rtol >= _SEARCH_RTOL
        spin = (_SPIN if searching else _LONG_SPIN) * self.horizon / _HORIZON
        share = _BRIEF if searching and (formulas or self._on_surface) else 1.0
        horizon, most = share * self.horizon, share * _MAX_STEPS
        # Only in a finite-time blow-up does the rate of growth itself grow with the state.
        explosive = 1e5 * max(flow.rate, flow.strength * np.abs(start).max())
        first = energy = float(start @ start)
        huge = _FORMULAS_HUGE**2 * max(first, 1.0) if formulas else _HUGE**2 * first
        far = first * (_FAR if searching else _VERY_FAR) ** 2
        periodic, atol = np.isfinite(flow.periods).any(), rtol * self._safe.radius / 10
        for now, x in steps(flow, start, horizon, rtol=rtol, atol=atol, jac=flow.jacobian):
            before, energy = energy, float(x @ x)
            if self.deadline.passed:
                return Run(np.array(times), np.array(states), UNDECIDED)
            if not np.isfinite(energy) or now <= times[-1]:
                break
            growth = np.log(np.divide(energy, before)) / (now - times[-1]) / 2
            times.append(now)
            states.append(x)
            if energy < self.home**2 or self._safe.level(x) < 1:
                outcome = RETURNS
            elif growth > explosive and energy > 1e6 * first:
                outcome = "blows up"
            elif formulas and energy > huge:
                outcome = "grows without bound"
            elif formulas and energy > far and not len(times) % 100 and _whirls(times, states):
                outcome = "runs away, oscillating ever faster"
            elif periodic and (turns := np.abs((x - start) / flow.periods).max()) >= len(laps):
                earlier = np.abs((states[-2] - start) / flow.periods).max()
                laps.append(float(np.interp(len(laps), [earlier, turns], times[-2:])))
                outcome = "keeps rotating" if laps[-1] > spin and _steady(laps) else outcome
            if outcome != UNDECIDED or energy > huge or len(times) >= most:
                break
        t, path = np.array(times), np.array(states)
        finished = t[-1] >= horizon or len(t) >= most
        if outcome == UNDECIDED and formulas and not finished:
            # At a pole of the equations the rate is infinite while the state is not.
            if np.abs(rate := flow(0.0, path[-1])).max() > explosive * np.abs(start).max():
                outcome = "blows up"
            elif flow.has_edge and self._heads_out(path[-1], rate):
                outcome = _LEAVES
        return Run(t, path, self._lasting(t, path, finished) if outcome == UNDECIDED else outcome)

    def _heads_out(self, x: Array, rate: Array) -> bool:
        """Whether the equations end just ahead, and the motion does not slow down toward there."""
        ahead = self.whole(0.0, x + 1e-6 * rate / self.whole.rate)
        return bool(np.isnan(ahead).any())

    def _lasting(self, t: Array, x: Array, finished: bool) -> str:
        """The outcome of a motion that neither returned nor blew up."""
        sizes = np.linalg.norm(x, axis=1)
        if sizes[-1] > _HUGE * sizes[0]:
            # A huge transient slows down. Growth that lasts does not.
            early, late = np.diff(np.interp(np.array([0.5, 0.75, 1]) * t[-1], t, np.log(sizes)))
            return "grows without bound" if late > 0.9999 * early > 0 else UNDECIDED
        if t[-1] < self.horizon / (100 if self._on_surface else 10):
            return UNDECIDED
        flow, last = self.whole, x[-1]
        linear = flow.A @ last - flow.discrete * last
        if np.linalg.norm(flow.motion(last)) < 1e-6 * np.linalg.norm(linear):
            rates = growth_rates(np.linalg.eigvals(flow.jacobian(0.0, last)), flow.discrete)
            # What is conserved across the surface says nothing of the motion on it.
            across = np.argsort(np.abs(rates))[: (flow.n - self.flow.n) * self._on_surface]
            rates = np.delete(rates, across[np.abs(rates[across]) < _NEUTRAL * flow.rate])
            return "settles at another equilibrium" if rates.max() < 0 else UNDECIDED
        edges = np.searchsorted(t, np.linspace(0.4, 1, 7) * t[-1])
        if np.diff(edges).min() < 10 or not finished:
            return UNDECIDED
        peaks = np.maximum.reduceat(sizes, edges[:-1])
        falls = -np.diff(peaks)
        # A decay that does not level off may end at the origin, however slow it is.
        decaying = falls.min() > _DRIFT * self._on_surface * peaks[0] and falls[-1] > falls[0] / 4
        return UNDECIDED if decaying or peaks[3:].max() < 0.9 * peaks[:3].max() else "keeps moving"

    def confirms(self, inside: Run, outside: Run) -> bool:
        """Whether a true edge lies between these two neighbours."""
        return True

    def outward(self, run: Run) -> Array:
        """The gradient of the `excursion` in the initial state, from the adjoint equation.

        Just inside the edge of the basin it is the edge's outward normal.
        """
        if isinstance(self.flow, Section) and run.whole is not None:
            return self.flow.tangent(run.x[0]).T @ self.outward(run.whole)
        size = run.excursion / np.linalg.norm(run.x[0])
        if self.flow.discrete:
            return self._map_adjoint(run.x)
        path, jacobian = spline(run.t, run.x), self.whole.jacobian_along(run.t, run.x)
        stepper = LSODA(
            lambda t, costate: -jacobian(t).T @ costate - 2 * path(t) / size,
            run.t[-1],
            np.zeros(self.whole.n),
            0.0,
            rtol=1e-5,
            atol=1e-8,
            jac=lambda t, _: -jacobian(t).T,
        )
        with silenced():
            while stepper.status == "running" and not self.deadline.passed:
                stepper.step()
        return stepper.y

    def _map_adjoint(self, path: Array) -> Array:
        costate, weight = np.zeros(self.whole.n), 1.0
        for x in path[::-1]:
            if self.deadline.passed:
                break
            costate = self.whole.jacobian(0.0, x).T @ costate + weight * x
            # Only the direction counts, and along a chaotic orbit the size would overflow.
            size = max(float(np.abs(costate).max()) / _HUGE, 1.0)
            costate, weight = costate / size, weight / size
        return costate


def _steady(laps: list[float]) -> bool:
    """Whether turns, which ended at these times, take no longer than they did at half the time."""
    middle = min(int(np.searchsorted(laps, laps[-1] / 2)), len(laps) - 3)
    return len(laps) > _TURNS and laps[-1] - laps[-2] <= 1.01 * (laps[middle + 1] - laps[middle])


def _whirls(times: list[float], states: list[Array]) -> bool:
    """Whether it grows while it oscillates ever faster, so that no integrator sees the end."""
    middle = len(times) // 2
    early, late = np.array(states[:middle]), np.array(states[middle:])
    swings = np.abs(np.diff(late, axis=0)).sum(axis=0) > _TURNS * np.ptp(late, axis=0)
    grown = np.abs(late[-1]).max() > 1.5 * np.abs(early).max()
    return bool(swings.any() and grown and times[-1] < 2 * times[middle])


def _fed_back(flow: Flow) -> Array:
    """Which states lie on a loop that passes through a quadratic term."""
    quadratic = flow.nonlinear_links()
    _, labels = connected_components(quadratic | (flow.A != 0), connection="strong")
    looped = (quadratic & (labels == labels[:, None])).any(axis=1)
    return np.isin(labels, labels[looped])


class SaddleJudge(Judge):
    """Counts a state as escaping if it passes a saddle on the side away from the origin.

    Both sides of a saddle may return. The states between them do not: they flow into it.
    """

    def __init__(self, flow: Flow, safe: Safe, deadline: Deadline, saddle: Array) -> None:
        super().__init__(flow, safe, deadline)
        self.saddle, self._near = saddle, 0.1 * np.linalg.norm(saddle)
        values, vectors = np.linalg.eig(flow.jacobian(0.0, saddle).T)
        rates = growth_rates(values, flow.discrete)
        normal = vectors[:, np.argmax(rates)].real
        self._normal = normal * np.sign(normal @ saddle)
        # A map's negative multiplier swaps the two sides at each step.
        self.one_way_out = np.count_nonzero(rates > 0) == 1 and values[rates > 0][0].real > 0

    def run(self, start: Array, rtol: float = _SEARCH_RTOL) -> Run:
        run = super().run(start, rtol)
        offsets = run.x - self.saddle
        passing = offsets[self._distances(run) < self._near]
        beyond = len(passing) and passing[-1] @ self._normal > 0
        return replace(run, outcome="borders on states that flow into a saddle") if beyond else run

    def confirms(self, inside: Run, outside: Run) -> bool:
        """Both sides come close to the saddle, so the edge is no artefact of the test."""
        closest = (self._distances(run).min() for run in (inside, outside))
        return bool(max(closest) < self._near / 2)

    def _distances(self, run: Run) -> Array:
        return np.linalg.norm(run.x.clip(-_HUGE, _HUGE) - self.saddle, axis=1)
