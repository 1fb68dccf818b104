"""Global stability: V decreases under the linear part, and the quadratic part leaves it alone.

The second must hold exactly, so it is always checked in rational arithmetic.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..core import quadratic
from ..core.arrays import Array
from ..core.region import Region
from .arithmetic import MAX_EXACT_STATES, Arithmetic, Exact, Number
from .level import closed_loop_drift, cubic_slabs
from .report import Condition


def conditions(region: Region, arithmetic: Arithmetic) -> Iterator[Condition]:
    """Lyapunov's inequality, and the vanishing of the cubic term of dV/dt."""
    P: Number = arithmetic.of(region.P)
    drift = closed_loop_drift(region, P, arithmetic)
    if region.system.discrete:
        slack = arithmetic.block([[P, drift], [drift.T, P]])
    else:
        slack = -(drift + drift.T + P * region.decay)
    yield Condition("V decreases under the linear part", slack.definiteness())
    yield Condition("the quadratic part conserves V exactly", 1.0 if _conserves(region) else -1.0)


def _conserves(region: Region) -> bool:
    system, P = region.system, region.P
    k, i, j, values, factors = _terms(region)
    if not len(values):
        return True
    if system.discrete:
        return False
    if np.count_nonzero(P) > system.n:
        if system.n > MAX_EXACT_STATES:
            return False
        slabs = cubic_slabs(region, Exact.of(np.eye(system.n)), Exact.of(P), Exact)
        return not any(slab.numerators.any() for slab in slabs)
    # With a diagonal P, each monomial x_k x_i x_j of dV/dt can be summed on its own.
    monomials = np.ravel_multi_index(tuple(np.sort([k, i, j], axis=0)), (system.n,) * 3)
    order = np.argsort(monomials)
    total = Fraction(0)
    for previous, term in zip(np.roll(order, 1), order, strict=True):
        if total and monomials[term] != monomials[previous]:
            return False
        total += Fraction(values[term]) * Fraction(factors[term]) / Fraction(P[k[term], k[term]])
    return not total


def _terms(region: Region) -> tuple[Array, ...]:
    """The closed loop's quadratic terms: value * factor * x_i x_j in equation k."""
    k, i, j, values = quadratic.entries(region.system.H)
    terms = [(k, i, j, values, np.ones(len(values)))]
    for bilinear, gain in zip(region.system.D, () if region.K is None else region.K, strict=False):
        (rows, columns), states = np.nonzero(bilinear), np.flatnonzero(gain)
        k, i = np.repeat(rows, len(states)), np.repeat(columns, len(states))
        j = np.tile(states, len(rows))
        terms.append((k, i, j, bilinear[k, i], gain[j]))
    return tuple(np.concatenate(part) for part in zip(*terms, strict=True))
