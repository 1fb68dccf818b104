"""The one gate through which every result leaves the library."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.errors import InputError
from .._util.threads import one_blas_thread
from ..linalg import squares
from ..results.region import (
    GLOBAL,
    LEVEL,
    PETERSEN,
    POLYTOPIC,
    QUADRATIC_CONSTRAINTS,
    MalformedCertificate,
    Region,
    is_plain,
    require_region,
)
from ..results.trap import Trap
from ..systems.mixtures import mismatch
from ..systems.model import bilinear_form
from . import baselines, global_stability, level, petersen, surface, trap
from .arithmetic import MAX_EXACT_STATES, Arithmetic, Exact, Number, Rounded
from .loops import ClosedLoop, closed_loops
from .report import Condition, Report

# Each kind proves that V decreases on the ellipsoid, given that P is positive definite.
_OF_ANY_LOOP = {LEVEL: level.conditions, GLOBAL: global_stability.conditions}
_OF_PLAIN_REGIONS = {
    PETERSEN: petersen.conditions,
    QUADRATIC_CONSTRAINTS: baselines.quadratic_constraint_conditions,
    POLYTOPIC: baselines.polytopic_conditions,
}


@one_blas_thread()
def verify(region: Region | Trap, exact: bool = False) -> Report:
    """Check a result's certificate against its system, with no solver and no optimiser.

    By default the check is in floating point, and every margin must exceed a bound on the
    rounding error. With ``exact=True`` it is in rational arithmetic, for up to 30 states,
    counting those that lifting, degree 4 or an observer add.
    """
    n = region.system.n if isinstance(region, Trap) else _states(require_region(region))
    if exact and n > MAX_EXACT_STATES:
        raise InputError(
            f"The exact check is limited to {MAX_EXACT_STATES} states, and this region's proof "
            f"has {n}. Use the default check, which bounds its rounding errors."
        )
    conditions: list[Condition] = []
    check: Any = _trap_conditions if isinstance(region, Trap) else _conditions
    with np.errstate(all="ignore"):  # an overflow fails the condition that it occurs in
        try:
            for condition in check(region, Exact if exact else Rounded):
                conditions.append(condition)
        except MalformedCertificate as missing:
            conditions.append(Condition(str(missing), -1.0))
    return Report(tuple(conditions), bool(exact))


def _states(region: Region) -> int:
    n = bilinear_form(region.system).n
    return squares.squared_size(n) if region.degree == 4 else n if region.L is None else 2 * n


def _conditions(region: Region, arithmetic: Arithmetic) -> Iterator[Condition]:
    kind, n, of = region.certificate.kind, _states(region), arithmetic.of
    own_states = region.P is not None and region.L is None
    matrix = region.P if own_states else region.certificate.part("ellipsoid", n, n)
    P: Number = of(matrix)
    ellipsoid = Condition("P is symmetric positive definite", _definiteness(matrix, arithmetic))
    yield ellipsoid
    if fault := _misfit(region):
        yield Condition(fault, -1.0)
        return
    if not ellipsoid.ok:
        return
    loops = closed_loops(region, arithmetic)
    if kind in _OF_ANY_LOOP:
        yield from _OF_ANY_LOOP[kind](region, loops, P)
    else:
        yield from _OF_PLAIN_REGIONS[kind](region, arithmetic)
    yield from _input_limits(region, loops[0], P)
    if region.L is not None:
        yield Condition("the plant's P is positive definite", _definiteness(region.P, arithmetic))
        start = of(np.pad(region.P, (0, n // 2)))
        yield Condition("the loop starts inside its ellipsoid", (P - start).definiteness())
    if not is_plain(region):
        for model in (region.system, *region.others):
            yield from surface.conditions(model, region.K is not None)


def _trap_conditions(claim: Trap, arithmetic: Arithmetic) -> Iterator[Condition]:
    ellipsoid = Condition("P is symmetric positive definite", _definiteness(claim.P, arithmetic))
    yield ellipsoid
    if ellipsoid.ok:
        yield from trap.conditions(claim, arithmetic)


def _definiteness(matrix: Number, arithmetic: Arithmetic) -> float:
    return arithmetic.of(matrix).definiteness() if np.array_equal(matrix, matrix.T) else -1.0


def _misfit(region: Region) -> str | None:
    """The first thing that should hold of the region's parts, and does not."""
    kind, discrete = region.certificate.kind, region.system.discrete
    if kind not in _OF_ANY_LOOP and kind not in _OF_PLAIN_REGIONS:
        return f"the certificate's kind, {kind!r}, is known"
    if kind != PETERSEN and region.eps is not None:
        return "eps is set only where the paper's LMI is the certificate"
    if kind in _OF_PLAIN_REGIONS:
        if discrete and region.decay:
            return "a discrete-time region claims no decay rate"
        if discrete and kind != PETERSEN:
            return f"a {kind} certificate is for continuous time"
        if not is_plain(region):
            return f"a {kind} certificate is for one system, with no constraint and no observer"
    if kind == GLOBAL and region.P is None:
        return "a global certificate is for a quadratic V in the system's own states"
    if fault := mismatch((region.system, *region.others)):
        return f"the systems can be mixed ({fault})"
    return None


def _input_limits(region: Region, loop: ClosedLoop, P: Number) -> Iterator[Condition]:
    """The largest |u_j| on the ellipsoid is sqrt(K_j P K_j')."""
    if loop.inputs is None or region.input_limit is None:
        return
    of: Number = loop.arithmetic.of
    for j in np.flatnonzero(np.isfinite(region.input_limit)):
        gain, limit = of(loop.inputs[j : j + 1]), float(region.input_limit[j])
        margin = (of([[limit]]) * limit - gain.times(P).times(gain.T)).definiteness()
        unbounded = region.globally_stable and loop.inputs[j].any()
        yield Condition(f"input {j + 1} keeps within its limit", -1.0 if unbounded else margin)
