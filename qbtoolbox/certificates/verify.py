"""The one gate through which every region leaves the library."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..core.errors import InputError
from ..core.region import (
    GLOBAL,
    LEVEL,
    PETERSEN,
    POLYTOPIC,
    QUADRATIC_CONSTRAINTS,
    MalformedCertificate,
    Region,
    require_region,
)
from ..core.threads import one_blas_thread
from . import baselines, global_stability, level, petersen
from .arithmetic import MAX_EXACT_STATES, Arithmetic, Exact, Number, Rounded
from .report import Condition, Report

# Each kind proves dV/dt < -decay V on the ellipsoid, given that P is positive definite.
_KINDS: dict[str, Callable[[Region, Arithmetic], Iterable[Condition]]] = {
    PETERSEN: petersen.conditions,
    LEVEL: level.conditions,
    GLOBAL: global_stability.conditions,
    QUADRATIC_CONSTRAINTS: baselines.quadratic_constraint_conditions,
    POLYTOPIC: baselines.polytopic_conditions,
}


@one_blas_thread()
def verify(region: Region, exact: bool = False) -> Report:
    """Check a region's certificate against its system, with no solver.

    By default the check is in floating point, and every margin must exceed a bound on the
    rounding error. With ``exact=True`` it is in rational arithmetic, for up to 30 states.
    """
    n = require_region(region).system.n
    if exact and n > MAX_EXACT_STATES:
        raise InputError(
            f"The exact check is limited to {MAX_EXACT_STATES} states, and this region has {n}. "
            "Use the default check, which bounds its rounding errors."
        )
    with np.errstate(all="ignore"):  # an overflow fails the condition that it occurs in
        return Report(tuple(_conditions(region, Exact if exact else Rounded)), bool(exact))


def _conditions(region: Region, arithmetic: Arithmetic) -> Iterator[Condition]:
    kind = region.certificate.kind
    P: Number = arithmetic.of(region.P)
    symmetric = np.array_equal(region.P, region.P.T)
    ellipsoid = Condition("P is symmetric positive definite", P.definiteness() if symmetric else -1)
    yield ellipsoid
    if kind not in _KINDS:
        yield Condition(f"the certificate's kind, {kind!r}, is known", -1.0)
    elif kind != PETERSEN and region.eps is not None:
        yield Condition("eps is set only where the paper's LMI is the certificate", -1.0)
    elif region.system.discrete and region.decay:
        yield Condition("a discrete-time region claims no decay rate", -1.0)
    elif region.system.discrete and kind not in (PETERSEN, GLOBAL):
        yield Condition(f"a {kind} certificate is for continuous time", -1.0)
    elif ellipsoid.ok:
        try:
            yield from _KINDS[kind](region, arithmetic)
        except MalformedCertificate as missing:
            yield Condition(str(missing), -1.0)
        yield from _input_limits(region, P, arithmetic)


def _input_limits(region: Region, P: Number, arithmetic: Arithmetic) -> Iterator[Condition]:
    """The largest |u_j| on the ellipsoid is sqrt(K_j P K_j')."""
    if region.K is None or region.input_limit is None:
        return
    of: Number = arithmetic.of
    for j in np.flatnonzero(np.isfinite(region.input_limit)):
        gain, limit = of(region.K[j : j + 1]), float(region.input_limit[j])
        margin = (of([[limit]]) * limit - gain.times(P).times(gain.T)).definiteness()
        unbounded = region.globally_stable and region.K[j].any()
        yield Condition(f"input {j + 1} keeps within its limit", -1.0 if unbounded else margin)
