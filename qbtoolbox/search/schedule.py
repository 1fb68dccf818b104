"""Counting the evaluations of descents, and sharing them among stages of rising power."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline, OutOfTime
from .descent import minimise
from .loop import Loop

Stages = Sequence[tuple[int, int]]  # powers of the smooth maximum, each with its share of the work
State = TypeVar("State")
SINGLE_FROM = 25  # states; below this the arithmetic is not where the time goes


def most_states(discrete: bool) -> int:
    """A flow's descent holds five tensors in single precision, 2.5 GB at most. A map's has more."""
    return 250 if discrete else 500


def evaluations(loop: Loop) -> int:
    """How many gradients a descent may take. Each costs n^4, and larger systems need fewer."""
    return int(min(5000, max(32, 1200 * (50 / loop.n) ** 1.8)) / len(loop.plants) ** 0.5)


def start_count(loop: Loop) -> int:
    """How many starts are worth forming. Each costs about two evaluations."""
    return 6 if loop.n <= 12 else 4 if loop.n <= 60 else 2


class Schedule:
    """`converged` tells whether the last descent ended by itself."""

    def __init__(self, deadline: Deadline, meter: Any, longest: int) -> None:
        """After `longest` evaluations the scaling of a descent's steps counts as out of date."""
        self.deadline = self._until = deadline
        self._meter, self._longest = meter, longest
        self.used, self._stop, self.converged = 0, 0, True
        self.most = math.inf  # evaluations after which all is cut short, whatever was planned

    @property
    def status(self) -> str:
        """Why the last descent stopped."""
        if self.deadline.passed:
            return "time limit"
        return "optimal" if self.converged else "iteration limit"

    def descend(
        self,
        start: State,
        stage: Callable[[State, int], tuple[State, bool] | None],
        stages: Stages,
        allowed: int,
        deadline: Deadline | None = None,
    ) -> list[State]:
        """The start, and each stage's end. What one power leaves of the work goes to the next.

        A `stage` calls `minimised` once, from a state and at a power. It returns the next state,
        and whether that is near the last: after a long move the steps were badly scaled, so a
        stall there means little. Or it returns None, which ends the descent.
        """
        found, end, self._until = [start], self.used + allowed, deadline or self.deadline
        # A state may be too ill-conditioned to go on from.
        with suppress(np.linalg.LinAlgError, OutOfTime):
            for place, (power, share) in enumerate(stages):
                shares = sum(part for _, part in stages[place:])
                stop, self.converged = self.used + (end - self.used) * share // shares, False
                while not (self.converged or self._over) and (left := stop - self.used) > 3:
                    self._stop = self.used + left // math.ceil(left / self._longest)
                    if (reached := stage(found[-1], power)) is None:
                        return found
                    found.append(reached[0])
                    self.converged &= reached[1]
        return found

    def minimised(
        self,
        function: Callable[[Array], tuple[float, Array]],
        size: int,
        power: int,
        enough: Callable[[], bool] = lambda: False,
    ) -> Array:
        """The vector that a stage reaches from zero."""

        def spent() -> bool:
            self._meter.update()
            self.used += 1
            return self.used >= self._stop or self._over or enough()

        # Gains far below the smoothing's own bias are not worth their time.
        vector = minimise(function, np.zeros(size), spent, max(1e-6, 0.002 / power))
        self.converged = self.used < min(self._stop, self.most)
        return vector

    @property
    def _over(self) -> bool:
        return self.used >= self.most or self._until.passed
