"""Spending a counted amount of work: a short descent from each start, then a long one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util import progress
from .._util.deadline import Deadline
from .._util.threads import available_threads
from .loop import Frame, Loop
from .objective import Objective
from .sizes import Size, Slice
from .tensors import Slabs
from .work import Stages, Work

SINGLE_FROM = 25  # states; below this the arithmetic is not where the time goes
_THREADS_FROM = 64
# Powers of the smooth maximum, each with its share of the work. A low one finds the basin of a
# good optimum, and the high ones remove the smoothing's bias, which is about log(n) / power.
SCOUTING = ((4, 3), (16, 1))
FINISHING = ((16, 4), (64, 4), (256, 3), (1024, 1), (4096, 1))
_WHOLE = ((4, 4), *FINISHING)
_SHORT = ((4, 9), (16, 5), (64, 6), (256, 6))
_SHORTEST = ((6, 1), (32, 1))
_LONGEST_STAGE = 300  # evaluations; twice that for an ellipsoid, which has no rays to renew


def most_states(discrete: bool) -> int:
    """A flow's descent holds five tensors in single precision, 2.5 GB at most. A map's has more."""
    return 250 if discrete else 500


def stages(allowed: int) -> Stages:
    """The stages of a whole descent with so many evaluations."""
    return _WHOLE if allowed > 300 else _SHORT if allowed > 60 else _SHORTEST


def evaluations(loop: Loop) -> int:
    """How many gradients a descent may take. Each costs n^4, and larger systems need fewer."""
    return int(min(5000, max(32, 1200 * (50 / loop.n) ** 1.8)) / len(loop.plants) ** 0.5)


@dataclass(order=True)
class Found:
    """A frame with kappa = 1 and its log size, and the frame from which to go on."""

    size: float
    frame: Frame = field(compare=False)
    last: Frame = field(compare=False)


class Shaper(Work):
    """Descents on one loop. `found` keeps every stage's best, should the last fail its check."""

    def __init__(
        self, loop: Loop, size: Size, slabs: Slabs, deadline: Deadline, meter: Any
    ) -> None:
        self._objective, self._size = Objective(loop, size, slabs), size
        super().__init__(deadline, meter, _LONGEST_STAGE * (2 if isinstance(size, Slice) else 1))
        self.found: list[Found] = []

    def measured(self, frame: Frame) -> Found:
        """A frame that has kappa = 1, as it is."""
        self.found.append(Found(self._size.log_size(np.linalg.inv(frame.G)), frame, frame))
        return self.found[-1]

    def best_of(self, starts: Sequence[Frame], allowed: int) -> None:
        """Scout from as many starts as the work allows, the largest first, and finish the best."""
        ranked = sorted(map(self.measured, starts), reverse=True)
        n, end = self._objective.loop.n, self.used + allowed
        count = min(len(ranked), allowed // 400)
        if count < 2:
            self.descend(ranked[0], stages(allowed), allowed)
            return
        each = min(2 * allowed // 5 // count, 60 * n + 100)
        leaders = sorted(
            (self.descend(start, SCOUTING, each) for start in ranked[:count]), reverse=True
        )
        if count > 3:  # a short descent can misjudge, so the runners-up get a second one
            each = (end - self.used) // 7
            second = (self.descend(one, ((24, 1),), each) for one in leaders[:3])
            leaders = sorted(second, reverse=True)
        self.descend(leaders[0], FINISHING, end - self.used)

    def descend(
        self,
        start: Found,
        stages: Stages,
        allowed: int,
        keep_shape: bool = False,
    ) -> Found:
        """The best that these stages reach."""
        best, frame = start, start.last
        with suppress(np.linalg.LinAlgError):  # a frame may be too ill-conditioned to go on from
            for power, stop in self._stages(stages, allowed):
                self.found.append(found := self._stage(frame, power, stop, keep_shape))
                best, frame = max(best, found), found.last
        return Found(best.size, best.frame, frame)

    def _stage(self, base: Frame, power: int, stop: int, keep_shape: bool) -> Found:
        objective = self._objective
        objective.rebase(base, power, keep_shape)
        vector = self._minimised(objective, objective.steps.size, power, stop)
        if objective.best_size == -math.inf:
            raise np.linalg.LinAlgError("the start is outside the bound's domain")
        # After a long move the steps were badly scaled, so a stall there means little.
        self.converged &= objective.best_size < objective.first_size + 0.1
        last = objective.steps.frame(vector)
        if not keep_shape:
            last = last.scaled(math.exp(log_volume(objective.best) - log_volume(last)))
        return Found(self._size.log_size(np.linalg.inv(objective.best.G)), objective.best, last)


def log_volume(frame: Frame) -> float:
    """The log of the mean radius of its ellipsoid."""
    return float(np.linalg.slogdet(frame.G)[1]) / len(frame.G)


@contextmanager
def shaper(loop: Loop, size: Size, deadline: Deadline, total: int) -> Iterator[Shaper]:
    """A `Shaper`, in the precision and on the threads that suit the loop."""
    single = loop.n >= SINGLE_FROM and all(channel.Q is None for channel in loop.channels)
    with ExitStack() as stack, np.errstate(all="ignore"):
        threads = min(available_threads(), 8) if loop.n >= _THREADS_FROM else 1
        pool = stack.enter_context(ThreadPoolExecutor(threads - 1)) if threads > 1 else None
        slabs = Slabs(loop.n, np.float32 if single else float, pool, threads - 1)
        yield Shaper(
            loop, size, slabs, deadline, stack.enter_context(progress.bar("shaping", total))
        )
