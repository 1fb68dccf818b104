"""Counting the evaluations of descents, and sharing them among stages of rising power."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from .descent import minimise

Stages = Sequence[tuple[int, int]]  # powers of the smooth maximum, each with its share of the work


class Work:
    """`converged` tells whether the last descent ended by itself."""

    def __init__(self, deadline: Deadline, meter: Any, longest: int) -> None:
        """After `longest` evaluations the scaling of a descent's steps counts as out of date."""
        self._deadline = self._until = deadline
        self._meter, self._longest = meter, longest
        self.used, self.converged = 0, True

    @property
    def status(self) -> str:
        """Why the last descent stopped."""
        if self._deadline.passed:
            return "time limit"
        return "optimal" if self.converged else "iteration limit"

    def _stages(
        self, stages: Stages, allowed: int, deadline: Deadline | None = None
    ) -> Iterator[tuple[int, int]]:
        """A power and when to stop, for each descent. What one power leaves goes to the next."""
        end, self._until = self.used + allowed, deadline or self._deadline
        for place, (power, share) in enumerate(stages):
            stop = self.used + (end - self.used) * share // sum(part for _, part in stages[place:])
            self.converged = False
            while not (self.converged or self._until.passed) and (left := stop - self.used) > 3:
                yield power, self.used + left // math.ceil(left / self._longest)

    def _minimised(
        self,
        function: Callable[[Array], tuple[float, Array]],
        size: int,
        power: int,
        stop: int,
        enough: Callable[[], bool] = lambda: False,
    ) -> Array:
        def spent() -> bool:
            self._meter.update()
            self.used += 1
            return self.used >= stop or self._until.passed or enough()

        # Gains far below the smoothing's own bias are not worth their time.
        vector = minimise(function, np.zeros(size), spent, max(1e-6, 0.002 / power))
        self.converged = self.used < stop
        return vector
