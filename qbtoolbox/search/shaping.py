"""Making an ellipsoid large: a short descent from each start, then a long one from the best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .loop import Frame
from .objective import Objective
from .schedule import Schedule, Stages

# Powers of the smooth maximum, each with its share of the work. A low one finds the basin of a
# good optimum, and the high ones remove the smoothing's bias, which is about log(n) / power.
SCOUTING = ((4, 3), (16, 1))
FINISHING = ((16, 4), (64, 4), (256, 3), (1024, 1), (4096, 1))
_WHOLE = ((4, 4), *FINISHING)
_SHORT = ((4, 9), (16, 5), (64, 6), (256, 6))
_SHORTEST = ((6, 1), (32, 1))
_GROWING = 0.003  # the gain in size, over the last quarter of the work, that more work is worth


def stages(allowed: int) -> Stages:
    """The stages of a whole descent with so many evaluations."""
    return _WHOLE if allowed > 300 else _SHORT if allowed > 60 else _SHORTEST


@dataclass(order=True)
class Found:
    """A frame with kappa = 1 and its log size, and the frame from which to go on."""

    size: float
    frame: Frame = field(compare=False)
    last: Frame = field(compare=False)
    used: int = field(default=0, compare=False)  # evaluations until it was found


class Shaper:
    """Descents on one loop. `found` keeps every stage's best, should the last fail its check."""

    def __init__(self, objective: Objective, schedule: Schedule, keep_shape: bool = False) -> None:
        self._objective, self.schedule, self._keep_shape = objective, schedule, keep_shape
        self.found: list[Found] = []
        self.runners_up: list[Frame] = []
        self.raised = 0  # by so much is each power

    @property
    def status(self) -> str:
        """The schedule's; but "stalled" if the work ran out when there was little left to gain."""
        earlier = [one for one in self.found if one.used <= 0.75 * self.schedule.used]
        slow = max(self.found).size < max(earlier).size + _GROWING
        cut = self.schedule.used >= self.schedule.most
        status = self.schedule.status
        return "stalled" if status == "iteration limit" and slow and not cut else status

    def measured(self, frame: Frame, last: Frame | None = None) -> Found:
        """A frame that has kappa = 1, as it is."""
        size = self._objective.size.log_size(np.linalg.inv(frame.G))
        self.found.append(Found(size, frame, last or frame, self.schedule.used))
        return self.found[-1]

    def best_of(self, starts: Sequence[Frame], allowed: int, most: int | None = None) -> Found:
        """Scout from as many starts as the work allows, the largest first, and finish the best."""
        ranked = sorted(map(self.measured, starts), reverse=True)[:most]
        n, end = self._objective.loop.n, self.schedule.used + allowed
        count = min(len(ranked), allowed // 400)
        if count < 2:
            return self.descend(ranked[0], stages(allowed), allowed)
        each = min(2 * allowed // 5 // count, 60 * n + 100)
        leaders = [self.descend(start, SCOUTING, each) for start in ranked[:count]]
        if count > 3:  # a short descent can misjudge, so the runners-up get a second one
            each = (end - self.schedule.used) // 7
            leaders = [self.descend(one, ((24, 1),), each) for one in sorted(leaders)[:-4:-1]]
        self.runners_up = [one.frame for one in sorted(leaders, reverse=True)[1:3]]
        return self.descend(max(leaders), FINISHING, end - self.schedule.used)

    def descend(self, start: Found, stages: Stages, allowed: int) -> Found:
        """The best that these stages reach."""
        found = self.schedule.descend(start, self._stage, stages, allowed)
        return Found(max(found).size, max(found).frame, found[-1].last)

    def _stage(self, start: Found, power: int) -> tuple[Found, bool] | None:
        objective = self._objective
        power += self.raised
        objective.rebase(start.last, power, self._keep_shape)
        vector = self.schedule.minimised(objective, objective.steps.size, power)
        if objective.best_size == -math.inf:  # the start is outside the bound's domain
            return None
        last = objective.steps.frame(vector)
        if not self._keep_shape:
            last = last.scaled(math.exp(objective.best.log_size - last.log_size))
        return self.measured(objective.best, last), objective.best_size < objective.first_size + 0.1
