"""The search over eps: scan, then refine every peak that could be the highest.

Each solve gives the objective's slope too, from the dual. Loose solves find the peak, and the
solver then resumes the best of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.deadline import Deadline
from ..core.errors import InfeasibleError, SolverError

_FARTHEST = 12.0  # in t, so an unbounded range is searched to about 1e5 times a typical eps
_FLAT = 0.01  # toward infinite eps, a slope below this is not worth the gain that it costs
_SCAN_GAP, _REFINE_GAP = 0.2, 0.03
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
    """A search in t, where eps = 1 / (1 / end + exp(-t) / typical).

    `solve(eps, gap, earlier)` makes a trial, going on from an earlier one at that eps if given.
    A `thorough` search has the time to solve every trial to the final gap.
    """

    def __init__(
        self,
        solve: Callable[[float, float, Trial | None], Trial],
        span: tuple[float, float],
        tol: float,
        thorough: bool,
        deadline: Deadline,
    ) -> None:
        self._solve, (self._typical, self._end) = solve, span
        self._tol, self._thorough, self._deadline = tol, thorough, deadline
        self._trials: dict[float, Trial] = {}
        self._failure: Exception = SolverError("The search over eps found no feasible point.")
        self.open_ended = False  # whether the objective still rose where the search stopped

    def run(self, break_ties: bool) -> Trial:
        """The best trial, solved to the final gap."""
        if self._thorough:
            self._scan(1.0, self._tol)
            self._refine(self._tol, self._tol, 40)
            best = self._best()
            return self._trials[self._roundest(best) if break_ties else best]
        self._scan(1.5, max(_SCAN_GAP, self._tol))
        best = self._refine(max(_REFINE_GAP, self._tol), self._tol, 6)
        best = self._best() if best is None else best
        if break_ties:
            best = self._roundest_roughly(best)
        # On a failure, or once time is up, the loose trial is still a feasible point.
        loose = self._trials[best]
        return max(self._try(best, self._tol), loose, key=lambda trial: trial.value)

    def _try(self, t: float, gap: float) -> Trial:
        eps = 1 / (1 / self._end + math.exp(-t) / self._typical)
        earlier = self._trials.get(t)
        if self._out_of_time():
            return earlier or Trial(eps)
        try:
            self._trials[t] = self._solve(eps, gap, earlier)
        except (InfeasibleError, SolverError) as error:
            self._failure = error if isinstance(error, SolverError) else self._failure
            self._trials[t] = earlier or Trial(eps)
        return self._trials[t]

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

    def _scan(self, spacing: float, gap: float) -> None:
        bounded = math.isfinite(self._end)
        beyond = min(math.log(self._end / self._typical), _FARTHEST) if bounded else 0.0
        low, high = (-5.0, beyond + 3.5) if self._thorough else (-2.25, beyond + 1)
        for t in sorted(np.arange(low, high, spacing).tolist(), key=lambda t: abs(t + 1)):
            self._try(t, gap)
        self._best()
        while self._slope(low := min(self._trials)) < 0 and low > -30 and not self._out_of_time():
            if self._try(low - 1.5, gap).result is None:
                break
        while self._slope(high := max(self._trials)) > (0 if bounded else _FLAT):
            if high > beyond + _FARTHEST or self._out_of_time():
                break
            self._try(high + 1.5, gap)
        self.open_ended = not bounded and self._best() == high and self._slope(high) > 0

    def _refine(self, gap: float, tol: float, most: int) -> float | None:
        """Split the interval that promises most. Returns the last t if it is a peak."""
        found = None
        for _ in range(most):
            top = self._trials[self._best()].value
            peaks = [self._peak(a, b) for a, b in pairwise(sorted(self._trials))]
            value, t, room, nearest = max(peaks, default=(-math.inf, 0.0, 0.0, 0.0))
            if not self._thorough and room < tol / 2 and value > top - gap:
                return nearest
            if (self._thorough and value < top + 2 * tol) or math.isinf(value):
                break
            if self._try(t, gap).result is not None:
                found = t
        return found if found is not None and self._trials[found].value > top - gap else None

    def _peak(self, a: float, b: float) -> tuple[float, float, float, float]:
        """The highest value that [a, b] may hide, where to look, by how much it may exceed the
        end nearer to it, and that end."""
        left, right, width = self._trials[a].value, self._trials[b].value, b - a
        rise, fall = self._slope(a), -self._slope(b)
        if width < 1e-5 or (rise <= 0 and fall <= 0):
            return -math.inf, a, 0.0, a
        if math.isinf(left) or math.isinf(right):
            value, slope, end = (left, rise, a) if left > right else (right, fall, b)
            if math.isinf(value) or slope <= 0 or width < 0.05:
                return -math.inf, a, 0.0, a
            return value + slope * width / 2, (a + b) / 2, slope * width / 2, end
        if rise > 0 and fall > 0:
            if self._thorough:  # where the tangents meet, which bounds a concave peak, kink or not
                share = float(np.clip((right - left + fall * width) / (rise + fall) / width, 0, 1))
                value = min(left + rise * share * width, right + fall * (1 - share) * width)
                return value, a + float(np.clip(share, 0.1, 0.9)) * width, 0.0, a
            # Loose values are biased, so only the slopes place the peak.
            share = rise / (rise + fall)
            value, end = (left, a) if share < 0.5 else (right, b)
            room = min(rise * share, fall * (1 - share)) * width / 2
            return max(value + room, left, right), a + share * width, room, end
        # Slopes of one sign hide a peak if the value moves against them.
        drop = left - right if rise > 0 else right - left
        if self._thorough and drop > 4 * self._tol:
            return max(left, right) + max(rise, fall) * width / 2, (a + b) / 2, 0.0, a
        return -math.inf, a, 0.0, a

    def _roundest(self, best: float) -> float:
        """Among the eps whose trace ties with the best, the one of largest volume."""
        floor = self._trials[best].value - 3 * self._tol

        def merit(t: float) -> float:
            trial = self._trials[t]
            return trial.volume if trial.value >= floor else -math.inf

        tied = [t for t in self._trials if merit(t) > -math.inf]
        if max(tied) - min(tied) < 0.1:
            return best
        for _ in range(25):
            order = sorted(self._trials)
            index = order.index(best := max(order, key=merit))
            neighbours = order[max(index - 1, 0)], order[min(index + 1, len(order) - 1)]
            far = max(neighbours, key=lambda t: abs(t - best))
            if abs(far - best) < 3e-3:
                break
            self._try(best + _GOLDEN * (far - best), self._tol)
        return max(self._trials, key=merit)

    def _roundest_roughly(self, best: float) -> float:
        """The same choice, among the trials already made."""
        gap = max(_REFINE_GAP, self._tol)
        for t in sorted(self._trials, key=lambda t: -self._trials[t].volume):
            if t == best:
                break
            if abs(self._slope(t)) < gap and abs(t - best) > 0.5:
                rival, top = self._try(t, self._tol), self._try(best, self._tol)
                if rival.value > top.value - self._tol:
                    return t
        return best
