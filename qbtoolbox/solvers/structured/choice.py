"""Which Krylov method solves the Newton systems of an iterate.

None is best throughout, and which is cannot be told beforehand. So each has a forecast of its
cost. The cheapest runs until it has cost about what the next would, and then hands over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.deadline import Deadline
from ...linalg.pi import SparsePi
from ..problem import Point
from . import costs
from .conjugate_gradients import ConjugateGradients
from .gmres import Gmres
from .iterate import Iterate
from .linear import OutOfSteps, RightSide, Solution
from .models import diagonal_model, lyapunov_model
from .newton import NewtonMatrix
from .preconditioners import HeavyRows, LocalPi, heavy_rows

# CG on the diagonal model, CG with a low-rank term added to it, and GMRES on the Lyapunov model.
DIAGONAL, LOW_RANK, LYAPUNOV = "diagonal", "low rank", "Lyapunov"
_FIRST_STEPS = {DIAGONAL: 4, LOW_RANK: 10, LYAPUNOV: 12}  # typical, where each is a good choice
_EASY_GAP, _HARDENING = 0.3, 0.4  # below the first, GMRES's steps grow as this power of 1 / gap
_BARRIER_STEPS = 4  # GMRES takes so many times more for a barrier on X, and again for limits
_ROW_SHARE = 0.3  # of its forecast, which CG may spend on setting up heavy rows
_FIRST_ROWS = 25  # products with H that the first heavy rows may cost
_STRONG_CANCELLATION, _MISLED_STEPS = 0.02, 10  # below the first, CG takes so many times its steps
_MILD_CANCELLATION = 0.5  # below this, GMRES's residual hides an error that is larger in proportion
_MOST_HIDDEN = 1e8  # rounding allows no more
_DIAGONAL_GROWTH = 2.2  # of its steps at each iterate along the path, as pi's part of K grows
_EASING = 0.8  # unless those of the winner fall by this factor
_PATIENCE = 0.5  # a method hands over when it has cost this share of its rival's forecast,
_OVERRUN = 1.5  # and this multiple of its own
_UNFINISHED = 3  # it is then taken to need this multiple of the steps that it had made
_FAILED = 1000  # the steps of a method that broke down
_LOCAL_PER_STATE, _LOCAL_ENTRIES = 12, 5000  # pi is local if it reads and writes no more entries
# Rounding errors grow with the cone's spread. Up to these, 7 digits serve for products and for pi.
_SINGLE_SPREAD, _ROUGH_SPREAD = 1e4, 1e5
_SINGLE_PRICE = 0.55  # of a step in single precision
_ROUGH_CANCELLATION = 1e-3  # and below this they do not, since the terms' errors do not cancel


@dataclass(frozen=True)
class Forecast:
    """What a method is expected to cost at one iterate, and whether that rests on a trial."""

    setup: float
    per_step: float
    steps: float
    tried: bool = False

    @property
    def cost(self) -> float:
        return self.setup + self.per_step * self.steps


class Outlook(NamedTuple):
    """What one iterate tells the next.

    `cancellation` is X' H X against the diagonal model's, at the start. The LMI's terms cancel
    along X, and in many directions like it, if the damping is light or eps is near its end.
    """

    forecasts: dict[str, Forecast]
    cancellation: float


class Krylov:
    """A `Method` that runs the cheapest of the three. See `ConjugateGradients` for its options."""

    def __init__(
        self,
        iterate: Iterate,
        outlook: Outlook | None,
        deflated: list[Point],
        strictness: float,
        deadline: Deadline,
    ) -> None:
        self._iterate, self._deflated = iterate, deflated
        self._strictness, self._deadline = strictness, deadline
        self._rough = strictness == 1 and iterate.lmi.spread < _ROUGH_SPREAD
        self._before, self._cancellation = outlook or self._first_outlook()
        if self._cancellation < _ROUGH_CANCELLATION:
            self._rough = False
            vars(self).pop("_diagonal", None)
        self._forecasts = dict(self._before)
        if not (untried := self._before[LYAPUNOV]).tried:
            steps = _FIRST_STEPS[LYAPUNOV] * (_EASY_GAP / iterate.complementarity) ** _HARDENING
            self._forecasts[LYAPUNOV] = replace(untried, steps=max(untried.steps, steps))
        self._running: dict[str, ConjugateGradients | Gmres] = {}
        self._current = self._first = min(self._before, key=self._left)

    def solve(self, rhs: RightSide, accuracy: float, allowed_excess: float | None) -> Solution:
        """See `Method`."""
        while True:
            name = self._current
            rival = min({LOW_RANK, LYAPUNOV} - {name}, key=lambda other: (self._left(other), other))
            try:
                if name not in self._running:
                    self._running[name] = self._started(name)
                method = self._running[name]
                method.step_limit = self._step_limit(name, rival)
                return method.solve(rhs, accuracy, allowed_excess)
            except OutOfSteps:
                steps = _UNFINISHED * method.steps
                if name == DIAGONAL:  # it is no one's rival, so its memory can go
                    del self._running[name], method
            except np.linalg.LinAlgError:
                if name == DIAGONAL:
                    raise
                steps = _FAILED
                self._running.pop(name, None)
                rival = DIAGONAL if self._forecasts[rival].steps == _FAILED else rival
            self._forecasts[name] = replace(self._forecasts[name], steps=steps, tried=True)
            self._current = rival

    def outlook(self, centred: bool) -> Outlook:
        """For the next iterate. Those of the methods that lost move as the winner's steps did."""
        winner, before = self._current, self._before[self._current]
        steps = max(self._running[winner].steps, 2)
        growth = steps / before.steps if before.tried and winner == self._first else 1.0
        result = {}
        for name, forecast in self._forecasts.items():
            if name == winner:
                forecast = replace(forecast, steps=steps, tried=True)
            elif forecast.tried or winner == LYAPUNOV:
                forecast = replace(forecast, steps=forecast.steps * growth)
            result[name] = forecast
        if centred and (winner == DIAGONAL or growth > _EASING):
            diagonal = result[DIAGONAL]
            result[DIAGONAL] = replace(diagonal, steps=diagonal.steps * _DIAGONAL_GROWTH)
        return Outlook(result, self._cancellation)

    def _first_outlook(self) -> Outlook:
        problem = self._iterate.problem
        product = costs.product(problem, self._rough)
        low_rank = _FIRST_ROWS * product, product / 4
        extras = {
            DIAGONAL: (0.0, 0.0),
            LOW_RANK: costs.local_pi(self._local_pi) if self._local_pi else low_rank,
            LYAPUNOV: costs.lyapunov(problem.n),
        }
        point = self._diagonal.coordinates(*self._deflated[0])
        cancellation = abs(point @ self._diagonal(point)) / (point @ point)
        misled, limited = cancellation < _STRONG_CANCELLATION, bool(len(self._iterate.limited))
        # Under strong cancellation a poor Lyapunov model still beats the diagonal one.
        barrier = bool(self._iterate.shape) and (limited or not misled)
        harder = _MISLED_STEPS if misled else 1
        slower = _BARRIER_STEPS ** (barrier + limited)
        forecasts = {
            name: Forecast(
                setup, product + more, _FIRST_STEPS[name] * (slower if name == LYAPUNOV else harder)
            )
            for name, (setup, more) in extras.items()
        }
        return Outlook(forecasts, float(cancellation))

    def _left(self, name: str) -> float:
        """What this method is expected to cost from now on."""
        forecast, method = self._forecasts[name], self._running.get(name)
        if method is None:
            return forecast.setup + self._per_step(name) * forecast.steps
        return self._per_step(name) * max(forecast.steps - method.steps, method.steps)

    def _per_step(self, name: str) -> float:
        single = self._single and (name == DIAGONAL or (name == LOW_RANK and self._local_pi))
        return self._forecasts[name].per_step * (_SINGLE_PRICE if single else 1)

    def _step_limit(self, name: str, rival: str) -> float:
        # Without a barrier on X, only a model that holds all of pi can beat the Lyapunov model.
        if name == LYAPUNOV and self._iterate.shape is None and not self._local_pi:
            return math.inf
        if self._forecasts[rival].steps == _FAILED:
            return math.inf
        forecast, made = self._forecasts[name], self._running[name].steps
        patience = _PATIENCE * self._left(rival) / self._per_step(name)
        overrun = _OVERRUN ** (2 if name == LYAPUNOV and forecast.tried else 1)  # a sure method
        return max(patience, overrun * forecast.steps, overrun * made)

    def _started(self, name: str) -> ConjugateGradients | Gmres:
        iterate, forecast = self._iterate, self._forecasts[name]
        if name == LYAPUNOV:
            model = lyapunov_model(iterate, self._cancellation)
            matrix = NewtonMatrix(iterate, model, rough=self._rough)
            hidden = _MILD_CANCELLATION / max(self._cancellation, 1 / _MOST_HIDDEN)
            return Gmres(matrix, max(self._strictness, hidden), self._deadline)
        chosen: HeavyRows | LocalPi
        if name == DIAGONAL:
            chosen = HeavyRows(self._diagonal, np.zeros(0, int))
        elif self._local_pi:
            chosen = LocalPi(self._diagonal, self._local_pi)
        else:
            chosen = heavy_rows(iterate, _ROW_SHARE * forecast.cost, self._rough)
            per_step = costs.product(iterate.problem, self._rough) + chosen.cost
            self._forecasts[name] = replace(forecast, setup=chosen.setup_cost, per_step=per_step)
        return ConjugateGradients(chosen, self._deflated, self._strictness, self._deadline)

    @cached_property
    def _diagonal(self) -> NewtonMatrix:
        return NewtonMatrix(self._iterate, diagonal_model(self._iterate), self._single, self._rough)

    @property
    def _single(self) -> bool:
        iterate = self._iterate
        return self._rough and iterate.lmi.spread < _SINGLE_SPREAD and not len(iterate.limited)

    @cached_property
    def _local_pi(self) -> SparsePi | None:
        pi, limited = self._iterate.problem.pi, len(self._iterate.limited)
        most = min(_LOCAL_PER_STATE * pi.n, _LOCAL_ENTRIES)
        return pi if isinstance(pi, SparsePi) and 0 < pi.width <= most and not limited else None
