"""Descents on a shell: making V fall on it, then making it small, wide or sturdy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.deadline import Deadline
from .schedule import Schedule
from .shell import VAST, Plant, Shell, shifted
from .shell_objective import Freedom, ShellObjective, padded_size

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


class ShellShaper:
    """Descents on one plant."""

    def __init__(self, plant: Plant, deadline: Deadline, meter: Any) -> None:
        self.plant, self.schedule = plant, Schedule(deadline, meter, _LONGEST_STAGE)
        self._grace = Deadline(max(deadline.moment, Deadline.after(_GRACE).moment))

    @property
    def given_up(self) -> bool:
        """Whether there is no more time even to find a first shell."""
        return self._grace.passed

    def feasible(
        self, shell: Shell, radii: Sequence[float], free: Freedom, allowed: int
    ) -> Shell | None:
        """A shell on which V falls, if the descent finds one."""

        def falls(shell: Shell) -> bool:
            cubic = bool(radii) and free.energies is None and not self.plant.linear
            terms = self.plant.terms(shell, cubic)
            return max(map(terms.demand, radii)) < 1 if radii else not shifted(terms.S)[1]

        def stage(shell: Shell, power: int) -> tuple[Shell, bool] | None:
            return None if falls(shell) else self._lowered(shell, radii, free, power, _ROOMY)

        shell = self._descend(shell, stage, _SEEKING, allowed, self._grace)[-1]
        return shell if falls(shell) else None

    def small(
        self,
        shell: Shell,
        radii: Sequence[float],
        free: Freedom,
        powers: Sequence[int],
        allowed: int,
    ) -> list[Shell]:
        """The start, on which V must fall, and each stage's end."""

        def stage(shell: Shell, power: int) -> tuple[Shell, bool] | None:
            if free.center and self.plant.collapses(shell):
                return None
            objective = ShellObjective(self.plant, shell, radii, free, power, shrink=True)
            reached = objective.at(self._minimised(objective, power, 0.0))[0]
            return reached, abs(padded_size(shell.G)[0] - padded_size(reached.G)[0]) < 5 * _SETTLED

        return self._descend(shell, stage, powers, allowed)

    def wide(self, shell: Shell, allowed: int) -> Shell:
        """The largest multiple on which V falls, with a frame and weights of its own."""

        def stage(best: Shell, power: int) -> tuple[Shell, bool]:
            shell = self._lowered(best, (1,), Freedom(False, False), power, _FAR)[0]
            factor = self.plant.terms(shell).edge(1, VAST)
            return shell.scaled(factor) if factor > 1 else best, factor < 1 + _SETTLED

        shell = shell.scaled(self.plant.terms(shell).edge(1, VAST))
        return self._descend(shell, stage, FINISHING[:-1], allowed)[-1]

    def sturdy(
        self, shell: Shell, free: Freedom, powers: Sequence[int], allowed: int
    ) -> list[Shell]:
        """Shells at the largest amplitude that each bears. V must fall on the first."""

        def stage(shell: Shell, power: int) -> tuple[Shell, bool] | None:
            if not shell.amplitude or shell.reach > LARGEST:
                return None
            reached = self._loaded(self._lowered(shell, (1,), free, power, _FAR, last=True)[0])
            return reached, abs(reached.amplitude / shell.amplitude - 1) < _SETTLED

        return self._descend(self._loaded(shell), stage, powers, allowed)

    def _loaded(self, shell: Shell) -> Shell:
        radius, amplitude = self.plant.terms(shell).most_forcing()
        return replace(shell.scaled(radius), amplitude=amplitude)

    def _descend(
        self, shell: Shell, stage: Callable[..., Any], powers: Sequence[int], *limits: Any
    ) -> list[Shell]:
        return self.schedule.descend(shell, stage, [(power, 1) for power in powers], *limits)

    def _lowered(
        self,
        shell: Shell,
        radii: Sequence[float],
        free: Freedom,
        power: int,
        enough: float,
        last: bool = False,
    ) -> tuple[Shell, bool]:
        """The shell of least demand that a stage meets, or its `last`; and if it gained little."""
        objective = ShellObjective(self.plant, shell, radii, free, power)
        objective(np.zeros(objective.size))
        before = objective.least_demand
        vector = self._minimised(objective, power, enough)
        gain = math.log(before / objective.least_demand) if 0 < before < math.inf else 0.0
        return objective.at(vector)[0] if last else objective.best, gain < _SETTLED

    def _minimised(self, objective: ShellObjective, power: int, enough: float) -> Any:
        self.schedule.used += 1
        return self.schedule.minimised(
            objective, objective.size, power, lambda: objective.least_demand < enough
        )
