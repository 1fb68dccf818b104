"""Spending counted work on a shell: making V fall on it, then making it small, wide or sturdy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.deadline import Deadline
from .shell import VAST, Plant, Shell, shifted
from .shell_objective import Freedom, ShellObjective, padded_size
from .work import Work

# Powers of the smooth maximum, or of the barrier. The bias of either falls as 1 / power.
SCOUTING = (4, 16)
FINISHING = (16, 64, 256, 1024, 8192)
_SEEKING = (8, 32, 256)
_LONGEST_STAGE = 250  # evaluations
_ROOMY = 0.7  # a demand below this leaves the barrier room to start
_FAR = 0.05  # a demand below this has moved so far that the stage should begin anew
_SETTLED = 0.02  # a stage that ends by itself, and gains less than this log, has converged
_GRACE = 2.0  # seconds that the search for a first shell may take, however short the time limit
LARGEST = 1e6  # natural sizes; the forcing is not raised once the trap reaches so far


class ShellShaper(Work):
    """Descents on one plant."""

    def __init__(self, plant: Plant, deadline: Deadline, meter: Any) -> None:
        super().__init__(deadline, meter, _LONGEST_STAGE)
        self.plant = plant
        self._grace = Deadline(max(deadline.moment, Deadline.after(_GRACE).moment))

    @property
    def given_up(self) -> bool:
        """Whether there is no more time even to find a first shell."""
        return self._grace.passed

    def demand(self, shell: Shell, radii: Sequence[float], free: Freedom) -> float:
        """The largest on these spheres. With none, it is 0 if S > 0."""
        terms = self.plant.terms(shell, bool(radii) and self._cubic(free))
        if not radii:
            return math.inf if shifted(terms.S)[1] else 0.0
        return max(map(terms.demand, radii))

    def feasible(
        self, shell: Shell, radii: Sequence[float], free: Freedom, allowed: int
    ) -> Shell | None:
        """A shell on which V falls, if the descent finds one."""
        for power, stop in self._evenly(_SEEKING, allowed, self._grace):
            if self.demand(shell, radii, free) < 1:
                return shell
            shell, gain = self._lowered(shell, radii, free, power, stop, _ROOMY)
            self.converged &= gain < _SETTLED
        return shell if self.demand(shell, radii, free) < 1 else None

    def small(
        self,
        shell: Shell,
        radii: Sequence[float],
        free: Freedom,
        powers: Sequence[int],
        allowed: int,
    ) -> list[Shell]:
        """The start, on which V must fall, and each stage's end."""
        found = [shell]
        for power, stop in self._evenly(powers, allowed):
            if free.center and self.plant.collapses(shell):
                break
            before = padded_size(shell.G)[0]
            objective = ShellObjective(self.plant, shell, radii, free, power, shrink=True)
            shell = objective.at(self._descended(objective, power, stop, 0.0))[0]
            self.converged &= abs(before - padded_size(shell.G)[0]) < 5 * _SETTLED
            found.append(shell)
        return found

    def wide(self, shell: Shell, allowed: int) -> Shell:
        """The largest multiple on which V falls, with a frame and weights of its own."""
        best = shell = shell.scaled(self.plant.terms(shell).edge(1, VAST))
        for power, stop in self._evenly(FINISHING[:-1], allowed):
            shell = self._lowered(best, (1,), Freedom(False, False), power, stop, _FAR)[0]
            factor = self.plant.terms(shell).edge(1, VAST)
            self.converged &= factor < 1 + _SETTLED
            best = shell.scaled(factor) if factor > 1 else best
        return best

    def sturdy(
        self, shell: Shell, free: Freedom, powers: Sequence[int], allowed: int
    ) -> list[Shell]:
        """Shells at the largest amplitude that each bears. V must fall on the first."""
        found = [shell := self._loaded(shell)]
        for power, stop in self._evenly(powers, allowed):
            if not shell.amplitude or shell.reach > LARGEST:
                break
            reached = self._lowered(shell, (1,), free, power, stop, _FAR, last=True)[0]
            before, shell = shell.amplitude, self._loaded(reached)
            self.converged &= abs(shell.amplitude / before - 1) < _SETTLED
            found.append(shell)
        return found

    def _loaded(self, shell: Shell) -> Shell:
        radius, amplitude = self.plant.terms(shell).most_forcing()
        return replace(shell.scaled(radius), amplitude=amplitude)

    def _cubic(self, free: Freedom) -> bool:
        return free.energies is None and not self.plant.linear

    def _evenly(
        self, powers: Sequence[int], allowed: int, deadline: Deadline | None = None
    ) -> Iterator[tuple[int, int]]:
        return self._stages([(power, 1) for power in powers], allowed, deadline)

    def _lowered(
        self,
        shell: Shell,
        radii: Sequence[float],
        free: Freedom,
        power: int,
        stop: int,
        enough: float,
        last: bool = False,
    ) -> tuple[Shell, float]:
        """The shell of least demand that a stage meets, or its `last`; and the log of the gain."""
        objective = ShellObjective(self.plant, shell, radii, free, power)
        objective(np.zeros(objective.size))
        before = objective.least_demand
        vector = self._descended(objective, power, stop, enough)
        gain = math.log(before / objective.least_demand) if 0 < before < math.inf else 0.0
        return objective.at(vector)[0] if last else objective.best, gain

    def _descended(self, objective: ShellObjective, power: int, stop: int, enough: float) -> Any:
        self.used += 1
        return self._minimised(
            objective, objective.size, power, stop, lambda: objective.least_demand < enough
        )
