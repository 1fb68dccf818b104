"""The search over eps: scan, then refine.

Each solve gives the objective's slope too, from the dual. The search runs in t, where
eps = 1 / (1 / end + exp(-t) / typical): that is log eps, stretched near the end of the range.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._util.deadline import Deadline
from .._util.errors import InfeasibleError, SolverError

_FARTHEST = 12.0  # in t, so an unbounded range is searched to about 1e5 times a typical eps
_FLAT = 0.01  # toward infinite eps, a slope below this is not worth the gain that it costs
_FALLING = -0.2  # a slope that a loose solve cannot mistake for a rise
_STRIDE = 1.5
_SCAN_GAP, _CLIMB_GAP = 0.25, 0.03
_GOLDEN = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class Trial:
    """One solve: log sizes of P, and the slope of the objective's against log eps."""

    eps: float
    value: float = -math.inf
    slope: float = math.nan
    volume: float = -math.inf
    result: Any = None


class Search:
    """`solve(eps, gap, earlier)` makes a trial.

    `earlier` is a looser trial at that eps to go on from, or else a neighbour to start from.
    """

    def __init__(
        self,
        solve: Callable[[float, float, Trial | None], Trial],
        span: tuple[float, float],
        tol: float,
        deadline: Deadline,
    ) -> None:
        self._solve, (self._typical, self._end) = solve, span
        self._tol, self._deadline = tol, deadline
        self._trials: dict[float, Trial] = {}
        self._failure: Exception = SolverError("The search over eps found no feasible point.")
        self.open_ended = False  # whether the objective still rose where the search stopped

    def thorough(self, resolution: float, break_ties: bool) -> Trial:
        """Solve every trial to the final gap, and refine every peak that could be the highest.

        Peaks `resolution` apart in t are told apart.
        """
        self._scan(-5.0, 3.5, 1.0, self._tol, hasty=False)
        self._fill(resolution)
        for _ in range(50):
            value, t = max(map(self._peak, pairwise(sorted(self._trials))), default=(-math.inf, 0))
            if value < self._trials[self._best()].value + 2 * self._tol or self._out_of_time():
                break
            self._try(t, self._tol)
        return self._trials[self._roundest() if break_ties else self._best()]

    def quick(self) -> Trial:
        """Scan with loose solves, and climb from the best while tightening them."""
        self._scan(-2.25, 1.0, _STRIDE, max(_SCAN_GAP, self._tol), hasty=True)
        t = max(self._trials, key=self._promise)
        curvature = 0.12
        for gap, moves in (max(_CLIMB_GAP, self._tol), 6), (self._tol, 3):
            t, curvature = self._climb(t, curvature, gap, moves)
        return self._trials[t]

    def _promise(self, t: float) -> float:
        """Among values that loose solves cannot tell apart, the roundest and the most level."""
        trial = self._trials[t]
        if trial.result is None:
            return -math.inf
        return trial.value + (trial.volume - min(abs(trial.slope), 1)) / 10

    def _try(self, t: float, gap: float) -> Trial:
        eps = 1 / (1 / self._end + math.exp(-t) / self._typical)
        earlier = self._trials.get(t)
        if self._out_of_time():
            return earlier or Trial(eps)
        try:
            self._trials[t] = self._solve(eps, gap, earlier or self._neighbour(t))
        except (InfeasibleError, SolverError) as error:
            self._failure = error if isinstance(error, SolverError) else self._failure
            self._trials[t] = earlier or Trial(eps)
        return self._trials[t]

    def _neighbour(self, t: float) -> Trial | None:
        """The nearest. One at a larger eps counts as nearer, since its points stay feasible."""
        solved = [other for other, trial in self._trials.items() if trial.result is not None]
        if not solved:
            return None
        return self._trials[min(solved, key=lambda other: max(other - t, 2 * (t - other)))]

    def _out_of_time(self) -> bool:
        return self._deadline.passed and any(trial.result for trial in self._trials.values())

    def _best(self) -> float:
        best = max(self._trials, key=lambda t: self._trials[t].value)
        if self._trials[best].result is None:
            raise self._failure
        return best

    def _slope(self, t: float) -> float:
        """Against t. A failed trial is taken to lie past the peak, on whichever side it is."""
        trial = self._trials[t]
        if trial.result is None:
            return math.copysign(math.inf, self._best() - t)
        return trial.slope * (1 - trial.eps / self._end)

    def _scan(self, low: float, margin: float, spacing: float, gap: float, hasty: bool) -> None:
        """Cover the range, and go on outward while the objective rises."""
        bounded = math.isfinite(self._end)
        beyond = min(math.log(self._end / self._typical), _FARTHEST) if bounded else 0.0
        for t in sorted(
            np.arange(low, beyond + margin, spacing).tolist(), key=lambda t: abs(t + 1)
        ):
            # In an unbounded range, a solve far past the peak is slow, and tells nothing.
            if bounded or not hasty or not self._falls_before(t):
                self._try(t, gap)
        self._best()
        while self._slope(low := min(self._trials)) < 0 and low > -30 and not self._out_of_time():
            if self._try(low - _STRIDE, gap).result is None:
                break
        while self._slope(high := max(self._trials)) > (0 if bounded else _FLAT):
            if high > beyond + _FARTHEST or self._out_of_time():
                break
            self._try(high + _STRIDE, gap)
        self.open_ended = not bounded and self._best() == high and self._slope(high) > 0

    def _falls_before(self, t: float) -> bool:
        return any(other < t and trial.slope < _FALLING for other, trial in self._trials.items())

    def _fill(self, resolution: float) -> None:
        """Look closer wherever a higher peak could lie. P / eps shrinks as eps grows, so from any
        trial the objective can rise only in proportion to eps."""
        while not self._out_of_time():
            top = self._trials[self._best()].value
            middles = [
                (a + b) / 2
                for (a, left), (b, right) in pairwise(sorted(self._trials.items()))
                if b - a > resolution and left.value + math.log(right.eps / left.eps) > top
            ]
            if not middles:
                return
            for t in middles:
                self._try(t, self._tol)

    def _peak(self, interval: tuple[float, float]) -> tuple[float, float]:
        """The highest value that the interval may hide, and where to look for it."""
        a, b = interval
        left, right, width = self._trials[a].value, self._trials[b].value, b - a
        rise, fall = self._slope(a), -self._slope(b)
        value, slope = max((left, rise), (right, fall))
        failed = math.isinf(min(left, right))
        # From the higher end the objective must rise inward, so that a peak lies between.
        if math.isinf(value) or slope <= 0 or width < (0.05 if failed else 1e-5):
            return -math.inf, a
        share = 0.5
        if not failed and min(rise, fall) > 0:  # where the tangents meet, kink or smooth peak
            share = float(
                np.clip((right - left + fall * width) / (rise + fall) / width, 0.15, 0.85)
            )
        return value + slope * width, a + share * width

    def _roundest(self) -> float:
        """Among the eps whose trace ties with the best, the one of largest volume."""
        floor = self._trials[self._best()].value - 3 * self._tol

        def merit(t: float) -> float:
            trial = self._trials[t]
            return trial.volume if trial.value >= floor else -math.inf

        tied = [t for t in self._trials if merit(t) > -math.inf]
        if max(tied) - min(tied) < 0.1:
            return self._best()
        for _ in range(25):
            order = sorted(self._trials)
            index = order.index(best := max(order, key=merit))
            neighbours = order[max(index - 1, 0)], order[min(index + 1, len(order) - 1)]
            far = max(neighbours, key=lambda t: abs(t - best))
            if abs(far - best) < 3e-3:
                break
            self._try(best + _GOLDEN * (far - best), self._tol)
        return max(self._trials, key=merit)

    def _climb(self, t: float, curvature: float, gap: float, moves: int) -> tuple[float, float]:
        """Secant steps on the slope. A solve's bias depends on its gap, so only trials at this
        gap are compared. Returns the best t, and the curvature found."""
        self._try(t, gap)
        low, high = min(self._trials) - _STRIDE, max(self._trials) + _STRIDE * (not self.open_ended)
        for _ in range(moves):
            slope = self._slope(t)
            aim = t + float(np.clip(slope / curvature, -_STRIDE, _STRIDE))
            if not low < aim < high:
                aim = (t + (high if slope > 0 else low)) / 2
            if slope * (aim - t) / 2 < max(self._tol, gap / 10) or self._out_of_time():
                break
            low, high = (t, high) if slope > 0 else (low, t)
            if self._try(aim, gap).result is not None:
                curvature = max((slope - self._slope(aim)) / (aim - t), 0.03)
            if self._trials[aim].value > self._trials[t].value:
                t = aim
            else:
                low, high = (low, aim) if slope > 0 else (aim, high)
        return t, curvature
