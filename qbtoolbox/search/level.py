"""The search under the level bound: starts, descent, shrinking and proving.

Regions, feedback, quartic V and enlarging all go through `Search`. A method with another bound,
or another kind of claim, is a subclass.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._util import progress
from .._util.arrays import Array, sym
from .._util.deadline import Deadline, OutOfTime
from .._util.threads import available_threads
from ..proof.statement import LEVEL, Certificate
from ..results.notes import noted
from ..results.region import Region
from ..systems.lifted import LiftedSystem
from . import schedule, starts
from .driver import Candidate
from .loop import Frame, Loop
from .natural import natural_frame
from .objective import Objective
from .plant_bound import PlantBound
from .problem import Problem
from .proving import FINE, retreating, whitening, worth_checking
from .scaled import STRETCH_LIMIT, Scaled
from .schedule import SINGLE_FROM, Schedule
from .shaping import Found, Shaper, stages
from .sizes import Size, Slice
from .tensors import Slabs

_THREADS_FROM = 64  # states
_LONGEST_STAGE = 300  # evaluations; twice that for an ellipsoid, which has no rays to renew
_TRIED = 6  # frames that are checked, should the best ones fail or lose much to rounding
_KEPT_ENOUGH = 0.99
_SLOW_CHECK = 50  # states; past it the check takes a share of a time limit
_NO_GAIN = 0.005  # after a unit of work that adds less to the size, a runner-up has its turn


@dataclass(frozen=True, eq=False)
class Proof(Candidate):
    """With the frame that the region came from, and the share of that frame's size that it has."""

    frame: Frame = field(kw_only=True)
    kept: float = field(kw_only=True)


class Search(Scaled):
    """One problem's search, with a `share` of the usual work."""

    def __init__(self, problem: Problem, share: float = 1.0) -> None:
        super().__init__(problem)
        self._share = share

    @property
    def lifted(self) -> bool:
        """Whether the loop is one of a model on a curved surface, with its multipliers free."""
        return not self.flat

    def frames(self, loop: Loop, gains: tuple[Array, ...], count: int) -> list[Frame]:
        """Up to so many starts with these gains, each with kappa = 1."""
        return starts.frames(loop, gains, count)

    def frame(self, loop: Loop, P: Array, gains: tuple[Array, ...] = ()) -> Frame:
        """The start that a given ellipsoid makes. `LinAlgError` unless its V decreases."""
        return natural_frame(loop, P, gains)

    def bound(self, loop: Loop, plant: int, slabs: Slabs) -> Any:
        """An object with the methods of `PlantBound`."""
        return PlantBound(loop, plant, slabs)

    def objective(self, loop: Loop, size: Size, slabs: Slabs) -> Objective:
        """What the descent minimises."""
        return Objective(loop, size, slabs, self.bound)

    def evaluations(self, loop: Loop) -> int:
        """Those of one unit of work."""
        return schedule.evaluations(loop)

    @contextmanager
    def shaper(
        self, loop: Loop, size: Size, keep_shape: bool = False, deadline: Deadline | None = None
    ) -> Iterator[Shaper]:
        """A `Shaper`, in the precision and on the threads that suit the loop."""
        single = loop.n >= SINGLE_FROM and all(channel.Q is None for channel in loop.channels)
        with ExitStack() as stack, np.errstate(all="ignore"):
            threads = min(available_threads(), 8) if loop.n >= _THREADS_FROM else 1
            pool = stack.enter_context(ThreadPoolExecutor(threads - 1)) if threads > 1 else None
            slabs = Slabs(loop.n, np.float32 if single else float, pool, threads - 1)
            meter = stack.enter_context(progress.bar("shaping"))
            longest = _LONGEST_STAGE * (2 if isinstance(size, Slice) else 1)
            if (
                self.lifted
                and self.problem.objective != "volume"
                and self.coordinates.dimension > 2
            ):
                longest //= 2  # before dents grow between the rays
            counted = Schedule(deadline or self.problem.deadline, meter, longest)
            yield Shaper(self.objective(loop, size, slabs), counted, keep_shape)

    def roomy(self, loop: Loop, begun: Sequence[Frame]) -> Loop:
        """The loop, with its bound on the states far beyond these starts."""
        G = max(begun, key=lambda frame: frame.log_size).G
        return replace(loop, extent=STRETCH_LIMIT * max(np.linalg.norm(G, axis=1).max(), 1.0))

    def shaped(self, loop: Loop, begun: Sequence[Frame], work: float = 1.0) -> Proof | None:
        """The largest region that descents from these starts reach, checked."""
        if not begun:
            return None
        loop, problem = self.roomy(loop, begun), self.problem
        allowed, size = int(work * self._share * self.evaluations(loop)), self.size(loop.n)
        proof = self._descended(loop, size, begun, allowed)
        if proof and problem.reach(proof.region) < 1 and not problem.deadline.passed:
            size = self.including(size, loop.n)
            nearer = self._descended(loop, size, [proof.frame, *begun], allowed)
            if nearer and problem.reach(nearer.region) > problem.reach(proof.region):
                return nearer
        return proof

    def _descended(
        self, loop: Loop, size: Size, begun: Sequence[Frame], allowed: int, again: bool = False
    ) -> Proof | None:
        """`again` goes on from the first frame, and keeps the others for when that has settled."""
        deadline, proof, begin = self.problem.deadline, None, time.monotonic()
        if 0 < deadline.remaining < math.inf and loop.n > _SLOW_CHECK:
            # A first result, which also tells how much time to set aside for the last check.
            proof = self.proved(loop, max(begun, key=lambda frame: frame.log_size), "time limit")
            deadline = deadline.earlier(1.2 * (time.monotonic() - begin))
            if proof and deadline.passed:
                return proof
        with self.shaper(loop, size, deadline=deadline) as shaper:
            shaper.schedule.most = (
                self.problem.effort * allowed if self.problem.effort < 1 else math.inf
            )
            # At a low power multipliers drift to poor optima, and short descents misjudge starts.
            shaper.raised = 8 * self.lifted
            if again:
                shaper.descend(shaper.measured(begun[0]), stages(allowed)[1:], allowed)
            else:
                shaper.best_of(
                    begun, allowed, 3 if self.lifted and not self.problem.control else None
                )
        try:
            proof = self.best_proved(loop, shaper.found, shaper.status) or proof
        except OutOfTime:
            if proof is None:
                raise
        best, waiting = max(shaper.found), [*begun[1:]] if again else shaper.runners_up
        slow = again and shaper.status == "stalled" and best.size < shaper.found[0].size + _NO_GAIN
        waiting = waiting if slow or shaper.status == "optimal" else [best.frame, *waiting]
        if proof is None or not waiting:
            return proof

        def further() -> Iterator[Proof]:
            return filter(None, [self._descended(loop, size, waiting, allowed, again=True)])

        return replace(proof, further=further)

    def from_region(self, loop: Loop, region: Region) -> Proof | None:
        """A descent from somebody else's ellipsoid and gain."""
        states, P = self.units.states, region.P / np.outer(self.units.states, self.units.states)
        loop = replace(loop, extent=math.sqrt(max(P.diagonal().max(), 1)) * STRETCH_LIMIT)
        gains = () if region.K is None else (region.K * np.outer(1 / self.units.inputs, states),)
        if gains:
            cap = max(loop.channels[0].cap, float(np.linalg.norm(gains[0])))
            loop = replace(loop, channels=(replace(loop.channels[0], cap=cap),))
        try:
            return self.shaped(loop, [self.frame(loop, P, gains)], work=0.5)
        except np.linalg.LinAlgError:
            return None

    def best_proved(self, loop: Loop, found: Sequence[Found], status: str) -> Proof | None:
        """The largest that passes the check."""
        best, best_size = None, -math.inf
        for one in worth_checking(sorted(found, reverse=True), _TRIED):
            if one.size <= best_size - math.log(_KEPT_ENOUGH):
                break
            proof = self.proved(loop, one.frame, status)
            if proof and one.size + math.log(proof.kept) > best_size:
                best, best_size = proof, one.size + math.log(proof.kept)
        if best and self.problem.objective == "volume" and self.flat and not self.surface:
            reach = np.linalg.norm(best.frame.G[: self.forms[0].n], axis=1).max()
            if reach > np.max(loop.extent) / 2:
                return replace(best, region=noted(best.region, _STRETCHED))
        return best

    def proved(self, loop: Loop, frame: Frame, status: str = "optimal") -> Proof | None:
        """The region of a frame with kappa = 1, shrunk until it passes the check."""
        fields = self.problem.fields(status) | self.gains(frame.gains)
        # A check of many states is slow, and the descent's single precision would fail the first.
        ladder = FINE[2 * (loop.n >= SINGLE_FROM) :]
        passed = retreating(lambda retreat: self.claim(loop, frame, retreat, fields), ladder)
        return Proof(passed[0], frame=frame, kept=1 - passed[1]) if passed else None

    def gains(self, gains: Sequence[Array]) -> dict[str, Any]:
        """The region's K, and its L and outputs, from a frame's gains."""
        units, C = self.units, self.problem.outputs
        if not self.problem.control:
            return {}
        fields = {"K": gains[0] * np.outer(units.inputs, 1 / units.states), "outputs": C}
        if C is not None:
            fields["L"] = gains[1] * np.outer(units.states / units.time, self.output_rows)
        return fields

    @property
    def output_rows(self) -> Array:
        """Factors that give each output a size of 1."""
        seen = self.problem.outputs * self.units.states
        return 1 / np.where(seen.any(axis=1), np.linalg.norm(seen, axis=1), 1)

    def data(self, gains: Sequence[Array]) -> dict[str, Array]:
        """The certificate's multipliers, from a frame's gains."""
        if not self.surface:
            return {}
        return {"multiplier": np.outer(self.units.states / self.units.time, self.rows) * gains[-1]}

    def ellipsoid(self, frame: Frame) -> tuple[Array, Array]:
        """G and P = G G', in the states that the certificate speaks of."""
        G = frame.G * np.resize(self.units.states, len(frame.G))[:, None]
        return G, sym(G @ G.T)

    def claim(
        self, loop: Loop, frame: Frame, retreat: float, fields: dict[str, Any]
    ) -> Region | None:
        """The region of a frame, smaller by the share `retreat`. It is not yet checked."""
        (G, P), kept, room = self.ellipsoid(frame), 1 - retreat, 1.0
        if loop.discrete:  # a wider frame adds to V+ at once, and only S can pay for that
            steps = (np.linalg.solve(frame.G, A @ frame.G) for A in loop.linear(frame.gains))
            room = 1 - max(float(np.linalg.norm(F, 2)) for F in steps) ** 2
        # The frame's unit ball lies between the shrunken ellipsoid and the bound's limit.
        P, wider = kept**2 * P, 1 + retreat * room / 8
        try:
            W = whitening(P, G * kept) * wider
        except np.linalg.LinAlgError:
            return None
        # A map's loop was magnified to take its decay in, and V+ with it.
        magnified = math.exp(self.problem.decay) if loop.discrete else self.units.time
        # This W magnifies dV/dt by wider^2, and s must keep step.
        s = np.array([part.s / magnified for part in frame.weights]) * (kept * wider**3)
        t = np.array([part.t / part.t.max() for part in frame.weights])
        s, t = (s, t) if len(s) > 1 else (s[0], t[0])
        data = self.data(frame.gains) | {"frame": W, "weights": s, "shares": t}
        if loop.discrete:
            data["allowance"] = np.array([part.allowance for part in frame.weights])
        own: Array | None = P
        if isinstance(fields["system"], LiftedSystem) or "basis" in data:
            own, data["ellipsoid"] = None, P
        elif "L" in fields:  # the slice in which the estimate is at the equilibrium
            inverse = np.linalg.inv(np.linalg.qr(W[: loop.n // 2].T, mode="r"))
            own, data["ellipsoid"] = sym(inverse @ inverse.T) * kept, P
        if not all(np.isfinite(part).all() for part in (P, *data.values())):
            return None
        return Region(P=own, certificate=Certificate(LEVEL, data), **fields)


_STRETCHED = (
    f"The region grew until it was {STRETCH_LIMIT:g} times longer than the system's own scale, and "
    "was stopped there. Its volume may have no maximum; the radius objective gives a rounder one."
)
