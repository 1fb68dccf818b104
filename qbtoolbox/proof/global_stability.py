"""Global stability: V decreases under the linear part, and the quadratic part leaves it alone.

The second must hold exactly, so it is always checked in exact arithmetic. The energy that is
conserved may have entries that no float is. The certificate's `energy` then only points to it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg import reals
from ..linalg.reals import Real
from .arithmetic import MAX_EXACT_STATES, Exact, Number, Rounded
from .claim import EllipsoidClaim
from .level import cubic_slabs, retained
from .loops import ClosedLoop
from .report import Condition
from .statement import GLOBAL

_MOST_PRODUCTS = 400_000  # of rational numbers, in finding an energy; about a second
_ZERO = reals.exact(0)
_SHORT = 300  # digits; a product of longer numbers costs more, as their length squared

Equation = dict[tuple[int, int], Real]  # coefficients of the entries Q_ab, a <= b


class GlobalClaim(EllipsoidClaim):
    """V decreases at every state."""

    kind, title, everywhere = GLOBAL, "globally stable: a level set of V", True

    def misfit(self) -> str | None:
        if self.statement.P is None:
            return "a global certificate is for a quadratic V in the system's own states"
        return super().misfit()

    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """Lyapunov's inequality, and the vanishing of the cubic term of dV/dt."""
        region = self.statement
        arithmetic, n, discrete = loops[0].arithmetic, loops[0].n, region.system.discrete
        block: Number = arithmetic.block
        for loop in loops:
            drift = loop.drift(P)
            if discrete:
                slack = block([[P, drift], [drift.T, P * retained(region.decay)]])
            else:
                slack = -(drift + drift.T + P * region.decay)
            yield Condition("V decreases under the linear part", slack.definiteness())
        name = "the quadratic part conserves V exactly"
        if any(loop.formed for loop in loops):
            yield Condition(name, -1.0)
        elif not any(len(loop.plant.terms(region.K)[0]) for loop in loops):
            yield Condition(name, 1.0)
        elif discrete or region.L is not None:
            yield Condition(name, -1.0)
        elif "energy" not in region.certificate.data:
            yield Condition(
                name, 1.0 if all(_conserves(loop, region.P, region.K) for loop in loops) else -1.0
            )
        else:
            Q = conserved_near(region.certificate.part("energy", n, n), loops, region.K)
            yield Condition(
                "the quadratic part conserves a positive energy exactly", Q.definiteness()
            )
            for loop in loops:
                change = Q @ loop.drift(arithmetic.of(np.eye(n)))
                slack = -(change + change.T + Q * region.decay)
                yield Condition("that energy decreases under the linear part", slack.definiteness())


def _conserves(loop: ClosedLoop, P: Array, K: Array | None) -> bool:
    """Whether x' inv(P) x is conserved."""
    n, system = loop.n, loop.plant.system
    k, i, j, values, factors = loop.plant.terms(K)
    if np.count_nonzero(P) > n:
        if n > MAX_EXACT_STATES or values.dtype == object:
            return False
        exact = ClosedLoop(Exact, n, system.A, system.H, bilinear=loop.bilinear)
        slabs = cubic_slabs(exact, Exact.of(np.eye(n)), Exact.of(P))
        return not any(slab.numerators.any() for slab in slabs)
    # With a diagonal P, each monomial x_k x_i x_j of dV/dt can be summed on its own.
    monomials = np.ravel_multi_index(tuple(np.sort([k, i, j], axis=0)), (n,) * 3)
    order, total = np.argsort(monomials), _ZERO
    for previous, term in zip(np.roll(order, 1), order, strict=True):
        if total and monomials[term] != monomials[previous]:
            return False
        total += _real(values[term]) * _real(factors[term]) / _real(P[k[term], k[term]])
    return not total


def conserved_near(guess: Array, loops: Sequence[ClosedLoop], K: Array | None) -> Number:
    """A matrix Q, with the zeros of the guess, for which x' Q (the quadratic term) = 0 exactly.

    It is zero if nothing else is conserved, or if the work is too much.
    """
    arithmetic, terms = loops[0].arithmetic, [loop.plant.terms(K) for loop in loops]
    Q = np.full(guess.shape, _ZERO)
    if sum(np.count_nonzero(guess, axis=1)[k].sum() for k, *_ in terms) <= _MOST_PRODUCTS:
        with suppress(InputError, ZeroDivisionError):
            Q = _eliminated(guess, (one for part in terms for one in _equations(part, guess)))
    if any(isinstance(entry, reals.Irrational) for entry in Q.flat):
        box = reals.intervals(map(reals.ball, Q.flat)).reshape(Q.shape)
        return Rounded(box.mid, box.radius)
    return arithmetic.of_fractions(np.frompyfunc(reals.fraction, 1, 1)(Q))


def _eliminated(guess: Array, equations: Iterable[Equation]) -> Array:
    """Elimination gives some entries in terms of the others, which keep their guessed values."""
    Q, work, sizes = np.full(guess.shape, _ZERO), 0, np.sqrt(np.abs(guess.diagonal()))
    solved: dict[tuple[int, int], Equation] = {}  # each is a sum over entries not solved before
    for equation in equations:
        while (entry := next((entry for entry in equation if entry in solved), None)) is not None:
            factor = equation.pop(entry)
            for other, share in solved[entry].items():
                equation[other] = equation.get(other, _ZERO) + factor * share
            work += len(solved[entry]) * (1 + len(str(factor)) // _SHORT) ** 2
            if work > _MOST_PRODUCTS:
                return Q
        if equation := {entry: factor for entry, factor in equation.items() if factor}:
            weights = {
                e: abs(reals.rounded(f)) * sizes[e[0]] * sizes[e[1]] for e, f in equation.items()
            }
            pivot = max(weights, key=weights.__getitem__)
            factor = equation.pop(pivot)
            solved[pivot] = {entry: -share / factor for entry, share in equation.items()}
    for a, b in zip(*np.nonzero(np.triu(guess)), strict=True):
        Q[a, b] = Q[b, a] = _real(guess[a, b])
    for (a, b), shares in reversed(solved.items()):
        Q[a, b] = Q[b, a] = sum((Q[entry] * share for entry, share in shares.items()), _ZERO)
    return Q


def _equations(terms: tuple[Array, ...], guess: Array) -> list[Equation]:
    """For each monomial x_a x_i x_j of x' Q (the quadratic term), its coefficient."""
    used = np.triu(guess) != 0
    partners = [np.flatnonzero(row).tolist() for row in used | used.T]
    monomials: dict[tuple[int, ...], Equation] = defaultdict(lambda: defaultdict(lambda: _ZERO))
    for k, i, j, value, factor in zip(*(part.tolist() for part in terms), strict=True):
        coefficient = _real(value) * _real(factor)
        for a in partners[k]:
            monomials[tuple(sorted((a, i, j)))][min(a, k), max(a, k)] += coefficient
    return list(monomials.values())


def _real(value: Any) -> Real:
    return reals.exact(value) if isinstance(value, float) else value
