"""Regions larger than the paper's LMI can prove."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InputError
from .._util.threads import one_blas_thread
from ..linalg import quadratic
from ..proof.verify import verify
from ..results.notes import announced, noted
from ..results.region import GLOBAL, Certificate, Region, is_plain, require_region, size_of
from ..search import schedule, starts
from ..search.loop import Frame, Loop, feedback
from ..search.natural import natural_frame
from ..search.problem import STRETCH_LIMIT
from ..search.proving import first_proved, proved
from ..search.sizes import Slice
from ..systems.system import QBSystem

MAX_STATES = 1000  # the time grows as n^4
_SHARE = 0.27  # of the work that best_region would spend
_MOST_TUNED = 120  # states; past it a shape that is kept gains too little from its weights


@one_blas_thread()
def enlarged(region: Region, objective: str | None, deadline: Deadline) -> Region:
    """`enlarge` for a checked region, without raising its notes as warnings."""
    if region.globally_stable:
        return region
    if everything := globally_stable(region, region.P) or globally_stable(region, _ball(region)):
        return everything
    measure = objective or "volume"
    best, (loop, frame) = region, _natural(region)
    if frame is not None and objective is not None:
        best = _larger(best, _reshaped(region, loop, frame, objective, deadline), measure)
    if frame is not None and (best is region or loop.n < schedule.SINGLE_FROM):
        best = _larger(best, _same_shape(region, loop, frame, deadline), measure)
    if ball := _ball_around(best if objective is None else region, deadline):
        return _larger(best, ball, measure)
    if deadline.passed:
        return noted(replace(best, status="time limit"), _CUT_SHORT)
    if best is not region:
        return best
    at_limit = any(
        row @ region.P @ row > 0.999
        for row in loop.limited_rows(() if region.K is None else (region.K,))
    )
    return noted(region, _AT_LIMIT if at_limit else _NO_GAIN)


def enlarge(
    region: Region, objective: str | None = None, *, time_limit: float | None = None
) -> Region:
    """A checked region that is never smaller, with the same feedback, decay and input limits.

    Parameters
    ----------
    region : Region
        An ellipsoid of a flow of up to 1000 states, or of a map of up to 250.
    objective : None, "volume" or "radius"
        None keeps the shape. The others optimise it too, for up to 500 states; the result is then
        larger in that measure, but need not contain the original.
    time_limit : float, optional
        Seconds after which optimisation stops. The first bound and the checks always run.

    The result has a certificate of its own, and `eps` None. If V is proved to decrease everywhere,
    it is `globally_stable`. The work is counted, not timed, so without a time limit the result
    is repeatable.
    """
    system = require_region(region).system
    if not is_plain(region):
        raise InputError(
            "This region is not one ellipsoid of one unconstrained system, which is what enlarge "
            "takes. best_region and best_feedback have already made it as large as they can."
        )
    if objective is not None:
        arrays.choice("objective, if given,", objective, ("volume", "radius"))
    require_enlargeable(system, objective)
    deadline = Deadline.after(time_limit)
    if not (report := verify(region)):
        raise InputError(f"The region is {report.message}. For a P of your own, use certify.")
    return announced(enlarged(region, objective, deadline), known=region.notes)


def require_enlargeable(system: QBSystem, objective: str | None = None) -> None:
    """Refuse a size past the limits."""
    n, reshaped = system.n, schedule.most_states(system.discrete)
    if n > (most := reshaped if system.discrete else MAX_STATES):
        raise InputError(
            f"Enlarging is limited to {most} states, and the system has {n}. Reduce the model."
        )
    if objective is not None and n > reshaped:
        raise InputError(
            f"Reshaping is limited to {reshaped} states, and the system has {n}. "
            "Enlarge with no objective, which keeps the shape."
        )


def globally_stable(region: Region, P: Array) -> Region | None:
    """The region's loop as globally stable, if x' inv(P) x proves that."""
    if not _seems_conserved(region, P):
        return None
    claim = Region(P=P, certificate=Certificate(GLOBAL), notes=(GLOBAL_NOTE,), **_claim(region))
    return claim if verify(claim) else None


def _seems_conserved(region: Region, P: Array) -> bool:
    """Whether the quadratic terms leave x' inv(P) x alone at one point, far within their size."""
    system, factor = region.system, np.linalg.cholesky(P)
    z = np.random.default_rng(0).standard_normal(system.n)
    x = factor @ z
    push, size = quadratic.evaluate(system.H, x), quadratic.evaluate(abs(system.H), np.abs(x))
    if region.K is not None:
        push += region.K @ x @ (system.D @ x)
        size += abs(region.K @ x) @ abs(system.D @ x)
    slope = la.solve_triangular(factor.T, z)
    return bool(abs(slope @ push) <= 1e-9 * np.abs(slope) @ size)


def same_shape(region: Region, deadline: Deadline) -> Region | None:
    """The largest multiple of the ellipsoid that the level bound proves."""
    loop, frame = _natural(region)
    return None if frame is None else _same_shape(region, loop, frame, deadline)


def _natural(region: Region) -> tuple[Loop, Frame | None]:
    """The region's loop, and its ellipsoid's frame if V is seen to decrease."""
    fixed = replace(feedback([region.system], region.input_limit), free=False)
    channels, gains = ((), ()) if region.K is None else ((fixed,), (region.K,))
    loop = Loop.of([region.system], channels, region.decay)
    try:
        return loop, natural_frame(loop, region.P, gains)
    except np.linalg.LinAlgError:
        return loop, None


def _same_shape(region: Region, loop: Loop, frame: Frame, deadline: Deadline) -> Region | None:
    if loop.n <= _MOST_TUNED:
        allowed = schedule.evaluations(loop) // 6
        with schedule.shaper(loop, Slice(np.eye(loop.n)), deadline, allowed) as shaper:
            start = shaper.measured(frame)
            frame = shaper.descend(start, schedule.stages(allowed), allowed, keep_shape=True).frame
    P = np.vdot(frame.G, frame.G) / region.trace * region.P
    proof = proved(_claim(region), loop, frame, P=P)
    return proof.region if proof else None


def _reshaped(
    region: Region, loop: Loop, frame: Frame, objective: str, deadline: Deadline
) -> Region | None:
    longest = STRETCH_LIMIT * la.norm(frame.G, 2)
    loop = replace(loop, extent=longest)
    allowed = max(int(_SHARE * schedule.evaluations(loop)), 32)
    size = Slice(np.eye(loop.n), objective == "radius")
    with schedule.shaper(loop, size, deadline, allowed) as shaper:
        # Lyapunov's ellipsoid is often a far better start than the paper's.
        shaper.best_of([frame, *starts.frames(loop, frame.gains, 1)], allowed)
    claim = _claim(region) | {"objective": objective, "status": shaper.status}
    if (proof := first_proved(shaper.found, lambda one: proved(claim, loop, one))) is None:
        return None
    stretched = np.linalg.norm(proof.frame.G, axis=1).max() > longest / 2
    return noted(proof.region, _STRETCHED) if stretched else proof.region


def _larger(region: Region, other: Region | None, objective: str) -> Region:
    return other if other and size_of(other, objective) > size_of(region, objective) else region


def _ball(region: Region) -> Array:
    """The P of a ball around the ellipsoid."""
    return np.linalg.eigvalsh(region.P)[-1] * np.eye(region.system.n)


def _ball_around(region: Region, deadline: Deadline) -> Region | None:
    """A huge ball, for a system that conserves energy only up to the rounding of its data."""
    ball = replace(region, P=_ball(region))
    if region.system.discrete or not _seems_conserved(region, ball.P):
        return None
    found = same_shape(ball, deadline)
    return noted(found, _NEARLY_GLOBAL) if found and found.radius > 2 * ball.radius else None


def _claim(region: Region) -> dict[str, Any]:
    """The fields of a claim about the same loop. Nothing that described the old proof is kept."""
    return {
        name: getattr(region, name) for name in ("system", "K", "decay", "input_limit", "solver")
    }


GLOBAL_NOTE = (
    "The equilibrium is globally stable: the quadratic terms conserve V exactly, and the linear "
    "ones decrease it. P gives only the shape of V."
)
_NEARLY_GLOBAL = (
    "The quadratic terms conserve energy up to rounding, so a far larger ball is proved in place "
    "of the original shape. With exact data the equilibrium may be globally stable."
)
_STRETCHED = (
    f"The region grew until a state reached {STRETCH_LIMIT:g} times the longest semi-axis before "
    "reshaping, and was stopped at that bound. The objective may have no maximum."
)
_NO_GAIN = "No larger region could be proved, so the region is returned as it was."
_AT_LIMIT = (
    "An input already reaches its limit on this region, so it cannot grow under this gain. "
    "It is returned as it was."
)
_CUT_SHORT = "The time limit cut enlarging short. The region is still valid."
