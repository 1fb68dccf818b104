"""Global stability: V decreases under the linear part, and the quadratic part leaves it alone.

The second must hold exactly, so it is always checked in rational arithmetic. The energy that is
conserved may have entries that no float is. The certificate's `energy` then only points to it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from .._util.arrays import Array
from ..linalg import quadratic
from .arithmetic import MAX_EXACT_STATES, Exact, Number
from .claim import EllipsoidClaim
from .level import cubic_slabs, retained
from .loops import ClosedLoop
from .report import Condition
from .statement import GLOBAL

_MOST_PRODUCTS = 400_000  # of rational numbers, in finding an energy; about a second
_SHORT = 500  # bits; a product of longer numbers costs more, as their length squared

Equation = dict[tuple[int, int], Fraction]  # coefficients of the entries Q_ab, a <= b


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
        elif not any(len(_terms(loop)[0]) for loop in loops):
            yield Condition(name, 1.0)
        elif discrete or region.L is not None:
            yield Condition(name, -1.0)
        elif "energy" not in region.certificate.data:
            yield Condition(
                name, 1.0 if all(_conserves(loop, region.P) for loop in loops) else -1.0
            )
        else:
            energy = conserved_near(region.certificate.part("energy", n, n), loops)
            Q: Number = arithmetic.of_fractions(energy)
            yield Condition(
                "the quadratic part conserves a positive energy exactly", Q.definiteness()
            )
            for loop in loops:
                change = Q @ loop.drift(arithmetic.of(np.eye(n)))
                slack = -(change + change.T + Q * region.decay)
                yield Condition("that energy decreases under the linear part", slack.definiteness())


def _conserves(loop: ClosedLoop, P: Array) -> bool:
    """Whether x' inv(P) x is conserved."""
    n = loop.n
    if np.count_nonzero(P) > n:
        if n > MAX_EXACT_STATES:
            return False
        exact = ClosedLoop(Exact, n, loop.A, loop.H, bilinear=loop.bilinear)
        slabs = cubic_slabs(exact, Exact.of(np.eye(n)), Exact.of(P))
        return not any(slab.numerators.any() for slab in slabs)
    # With a diagonal P, each monomial x_k x_i x_j of dV/dt can be summed on its own.
    k, i, j, values, factors = _terms(loop)
    monomials = np.ravel_multi_index(tuple(np.sort([k, i, j], axis=0)), (n,) * 3)
    order = np.argsort(monomials)
    total = Fraction(0)
    for previous, term in zip(np.roll(order, 1), order, strict=True):
        if total and monomials[term] != monomials[previous]:
            return False
        total += Fraction(values[term]) * Fraction(factors[term]) / Fraction(P[k[term], k[term]])
    return not total


def conserved_near(guess: Array, loops: Sequence[ClosedLoop]) -> Array:
    """A rational Q, with the zeros of the guess, for which x' Q (the quadratic term) = 0.

    That is linear in Q. Elimination gives some entries in terms of the others, which keep their
    guessed values. The result is zero if nothing else is conserved, or if the work is too much.
    """
    n, work = len(guess), 0
    Q = np.full((n, n), Fraction(0))
    sizes = np.sqrt(np.abs(guess.diagonal()))
    solved: dict[
        tuple[int, int], Equation
    ] = {}  # an entry, as a sum over entries not solved before
    if (
        sum(np.count_nonzero(guess, axis=1)[_terms(loop)[0]].sum() for loop in loops)
        > _MOST_PRODUCTS
    ):
        return Q
    for equation in (equation for loop in loops for equation in _equations(loop, guess)):
        while (entry := next((entry for entry in equation if entry in solved), None)) is not None:
            factor = equation.pop(entry)
            for other, share in solved[entry].items():
                equation[other] = equation.get(other, Fraction(0)) + factor * share
            work += len(solved[entry]) * (1 + factor.denominator.bit_length() // _SHORT) ** 2
            if work > _MOST_PRODUCTS:
                return Q
        if equation := {entry: factor for entry, factor in equation.items() if factor}:
            weights = {e: abs(f) * Fraction(sizes[e[0]] * sizes[e[1]]) for e, f in equation.items()}
            pivot = max(weights, key=weights.__getitem__)
            factor = equation.pop(pivot)
            solved[pivot] = {entry: -share / factor for entry, share in equation.items()}
    for a, b in zip(*np.nonzero(np.triu(guess)), strict=True):
        Q[a, b] = Q[b, a] = Fraction(guess[a, b])
    for (a, b), shares in reversed(solved.items()):
        Q[a, b] = Q[b, a] = sum((Q[entry] * share for entry, share in shares.items()), Fraction(0))
    return Q


def _equations(loop: ClosedLoop, guess: Array) -> list[Equation]:
    """For each monomial x_a x_i x_j of x' Q (the quadratic term), its coefficient."""
    used = np.triu(guess) != 0
    partners = [np.flatnonzero(row).tolist() for row in used | used.T]
    monomials: dict[tuple[int, ...], Equation] = defaultdict(lambda: defaultdict(Fraction))
    for k, i, j, value, factor in zip(*(part.tolist() for part in _terms(loop)), strict=True):
        coefficient = Fraction(value) * Fraction(factor)
        for a in partners[k]:
            monomials[tuple(sorted((a, i, j)))][min(a, k), max(a, k)] += coefficient
    return list(monomials.values())


def _terms(loop: ClosedLoop) -> tuple[Array, ...]:
    """The loop's quadratic terms: value * factor * x_i x_j in equation k."""
    k, i, j, values = quadratic.entries(loop.H)
    terms = [(k, i, j, values, np.ones(len(values)))]
    for bilinear, gain in loop.bilinear:
        (rows, columns), states = np.nonzero(bilinear), np.flatnonzero(gain)
        k, i = np.repeat(rows, len(states)), np.repeat(columns, len(states))
        j = np.tile(states, len(rows))
        terms.append((k, i, j, bilinear[k, i], gain[j]))
    return tuple(np.concatenate(part) for part in zip(*terms, strict=True))
