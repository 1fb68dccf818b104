"""Proving more than is known of a given ellipsoid, under its given gain."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.threads import one_blas_thread
from ..results.notes import noted
from ..results.region import Region, size_of
from ..systems.units import Units
from . import schedule, shaping
from .driver import Method
from .energy import GLOBAL_NOTE, everywhere, seems_conserved
from .level import Search
from .loop import Frame, Loop, feedback
from .problem import Problem
from .scaled import STRETCH_LIMIT
from .sizes import Size, Slice

_SHARE = 0.27  # of the work that best_region would spend
_MOST_TUNED = 120  # states; past it a shape that is kept gains too little from its weights


class Given(Search):
    """In the user's units, from the ellipsoid `P`. The problem's own P, if any, keeps its shape."""

    def __init__(self, problem: Problem, P: Array) -> None:
        super().__init__(problem)
        self.P, system = P, problem.models[0]
        self.units, self.plants = Units(np.ones(system.n), np.ones(system.m), 1.0), [system]
        self.fixed = () if problem.K is None else (problem.K,)
        channels = [replace(feedback([system], self.limits), free=False) for _ in self.fixed]
        self.closed = replace(self.loop(channels), extent=math.inf)

    @cached_property
    def start(self) -> Frame | None:
        """The ellipsoid's frame, if V is seen to decrease."""
        try:
            return self.frame(self.closed, self.P, self.fixed)
        except np.linalg.LinAlgError:
            return None

    @property
    def conserved(self) -> bool:
        """Whether V seems to be an energy."""
        return seems_conserved(self.problem.models[0], self.problem.K, self.P)

    def globally_stable(self) -> Region | None:
        """The loop as globally stable, if this V proves that."""
        return everywhere(self, self.fixed, self.P, GLOBAL_NOTE) if self.conserved else None

    def same_shape(self) -> Region | None:
        """The largest multiple of the ellipsoid that the level bound proves."""
        loop, frame, allowed = self.closed, self.start, self.evaluations(self.closed) // 6
        if frame and loop.n <= _MOST_TUNED:
            with self.shaper(loop, self.size(loop.n), keep_shape=True) as shaper:
                frame = shaper.descend(
                    shaper.measured(frame), shaping.stages(allowed), allowed
                ).frame
        return proof.region if frame and (proof := self.proved(loop, frame)) else None

    def reshaped(self) -> Region | None:
        """The largest ellipsoid of any shape."""
        if self.start is None:
            return None
        loop = self.roomy(self.closed, [self.start])
        # Lyapunov's ellipsoid is often a far better start than the paper's.
        begun, usual = [self.start, *self.frames(loop, self.fixed, 1)], self.evaluations(loop)
        proof = self.shaped(loop, begun, max(_SHARE, 32.5 / usual))
        return proof.region if proof else None

    def roomy(self, loop: Loop, begun: Sequence[Frame]) -> Loop:
        return replace(loop, extent=STRETCH_LIMIT * np.linalg.norm(begun[0].G, 2))

    def size(self, n: int) -> Size:
        return Slice(np.eye(n), self.problem.objective == "radius")

    def ellipsoid(self, frame: Frame) -> tuple[Array, Array]:
        if self.problem.P is None:
            return super().ellipsoid(frame)
        return frame.G, np.vdot(frame.G, frame.G) / np.trace(self.P) * self.P


def _multiples(problem: Problem, _: Region | None) -> Iterator[Region]:
    assert problem.P is not None
    given, system = Given(problem, problem.P), problem.models[0]
    too_large = system.discrete and system.n > schedule.most_states(True)
    if region := given.globally_stable() or (None if too_large else given.same_shape()):
        yield region


LEVEL_BOUND = Method(lambda problem: problem.bilinear, _multiples)


@one_blas_thread()
def enlarged(region: Region, objective: str | None, deadline: Deadline) -> Region:
    """`enlarge` for a checked region, without raising its notes as warnings."""
    if region.globally_stable:
        return region
    kept: dict[str, Any] = {name: getattr(region, name) for name in ("K", "input_limit", "bounds")}
    problem = Problem((region.system,), objective or "volume", region.decay, deadline, **kept)

    def keeping(P: Array) -> Given:
        return Given(replace(problem, objective="volume", P=P), P)

    def ball(P: Array) -> Given:
        return keeping(np.linalg.eigvalsh(P)[-1] * np.eye(len(P)))

    def larger(best: Region, other: Region | None) -> Region:
        wins = other and size_of(other, problem.objective) > size_of(best, problem.objective)
        return replace(other, solver=region.solver) if other and wins else best

    best, own = region, keeping(region.P)
    if everything := own.globally_stable() or ball(region.P).globally_stable():
        return larger(region, everything)
    if objective is not None:
        best = larger(best, Given(problem, region.P).reshaped())
    if best is region or region.system.n < schedule.SINGLE_FROM:
        best = larger(best, own.same_shape())
    # A system may conserve energy only up to the rounding of its data.
    around = ball((region if objective else best).P)
    vast = around.same_shape() if around.conserved and not region.system.discrete else None
    if vast and vast.radius**2 > 4 * around.P[0, 0]:
        return larger(best, noted(vast, _NEARLY_GLOBAL))
    if deadline.passed:
        return noted(replace(best, status="time limit"), _CUT_SHORT)
    if best is not region:
        return best
    at_limit = any(row @ region.P @ row > 0.999 for row in own.closed.limited_rows(own.fixed))
    return noted(region, _AT_LIMIT if at_limit else _NO_GAIN)


_NEARLY_GLOBAL = (
    "The quadratic terms conserve energy up to rounding, so a far larger ball is proved in place "
    "of the original shape. With exact data the equilibrium may be globally stable."
)
_NO_GAIN = "No larger region could be proved, so the region is returned as it was."
_AT_LIMIT = (
    "An input already reaches its limit on this region, so it cannot grow under this gain. "
    "It is returned as it was."
)
_CUT_SHORT = "The time limit cut enlarging short. The region is still valid."
