"""Sparse polynomials with exact coefficients, and division by several of them."""

from __future__ import annotations

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from flint import fmpq

from .._util.errors import InputError

Monomial: TypeAlias = tuple[int, ...]  # the indices of its factors, in order: x0^2 x1 is (0, 0, 1)

_MOST_STEPS = 300_000  # terms formed in completing a basis or an elimination: about a second


class Polynomial(dict[Monomial, Any]):
    """The coefficient of each monomial. They lie in any one field, and none is zero."""

    @classmethod
    def of(cls, terms: Iterable[tuple[Monomial, Any]]) -> Polynomial:
        """The sum of these terms."""
        total: dict[Monomial, Any] = {}
        for monomial, value in terms:
            total[monomial] = total[monomial] + value if monomial in total else value
        return cls(term for term in total.items() if term[1])

    @classmethod
    def sum(cls, parts: Iterable[Polynomial]) -> Polynomial:
        """The sum of many."""
        return cls.of(term for part in parts for term in part.items())

    @property
    def degree(self) -> int:
        return max(map(len, self), default=0)

    @property
    def leading(self) -> Monomial:
        """The first monomial in the graded lexicographic order."""
        return min(self, key=_rank)

    @property
    def moving(self) -> Polynomial:
        """Without its constant term."""
        return Polynomial(term for term in self.items() if term[0])

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial.sum([self, other])

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + other * -1

    def __mul__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial.of((monomial, value * other) for monomial, value in self.items())
        return Polynomial.of(
            (times(a, b), p * q) for a, p in self.items() for b, q in other.items()
        )

    def along(self, field: Mapping[int, Polynomial]) -> Polynomial:
        """The derivative, given that of each variable."""
        return Polynomial.of(
            (times(monomial[:place] + monomial[place + 1 :], other), value * factor)
            for monomial, value in self.items()
            for place, variable in enumerate(monomial)
            for other, factor in field[variable].items()
        )


class Ideal:
    """All that vanishes, for plain reasons, wherever the `generators` do."""

    def __init__(self, generators: Iterable[Polynomial] = ()) -> None:
        self.generators: list[Polynomial] = []
        self._rules: dict[Monomial, list[tuple[Monomial, Polynomial]]] = defaultdict(list)
        self._steps = 0
        for generator in generators:
            self.add(generator)

    def add(self, generator: Polynomial) -> None:
        """From now on its leading monomial is replaced by the rest."""
        if generator:
            lead = generator.leading
            with suppress(ZeroDivisionError):  # a constant that is zero, though not seen to be
                rest = Polynomial({lead: 1}) - generator * (1 / generator[lead])
                self._rules[lead[:1]].append((lead, rest))
                self.generators.append(generator)

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """The remainder, which is the same function wherever the generators vanish."""
        if not self.generators:
            return polynomial
        terms, queue, remainder = dict(polynomial), sorted(map(_rank, polynomial)), Polynomial()
        most = self._steps + 10 * _MOST_STEPS
        while queue:
            if self._steps > most:
                raise InputError("multiplied out, the equations have too many terms.")
            monomial = heapq.heappop(queue)[1]
            if not (value := terms.pop(monomial)):
                continue
            if (rule := self._rule(monomial)) is None:
                remainder[monomial] = value
                continue
            self._steps += len(rule[1])
            for other, factor in rule[1].items():
                if (lower := times(rule[0], other)) in terms:
                    terms[lower] += value * factor
                else:
                    terms[lower] = value * factor
                    heapq.heappush(queue, _rank(lower))
        return remainder

    def completed(self) -> Ideal:
        """With a Groebner basis, by which every member leaves no remainder (Buchberger, 1965).

        If that is too much work, it has what was found until then.
        """
        ideal, leads = Ideal(), list[Monomial]()
        pending = [(p.degree, k, p) for k, p in enumerate(self.generators)]
        heapq.heapify(pending)
        order = itertools.count(len(pending))
        while pending:
            _, place, polynomial = heapq.heappop(pending)
            if ideal._steps > _MOST_STEPS:
                ideal.add(polynomial if place < len(self.generators) else Polynomial())
                continue
            ideal.add(new := ideal.reduced(polynomial))
            if len(ideal.generators) == len(leads):
                continue
            leads.append(lead := new.leading)
            for other, old in zip(leads[:-1], ideal.generators, strict=False):
                if not set(lead).isdisjoint(other):
                    both = tuple(sorted((Counter(lead) | Counter(other)).elements()))
                    one = Polynomial({_quotient(both, lead): old[other]}) * new
                    two = Polynomial({_quotient(both, other): new[lead]}) * old
                    ideal._steps += _cost(one) + _cost(two)
                    heapq.heappush(pending, (len(both), next(order), one - two))
        return ideal

    def holds(self, polynomials: Iterable[Polynomial]) -> list[bool]:
        """Whether each is shown to be a member."""
        rests = [self.reduced(polynomial) for polynomial in polynomials]
        full = self.completed() if any(rests) else self
        return [not full.reduced(rest) for rest in rests]

    def _rule(self, monomial: Monomial) -> tuple[Monomial, Polynomial] | None:
        for first in ((), *zip(monomial, strict=True)):
            for lead, rest in self._rules.get(first, ()):
                if all(monomial.count(k) >= lead.count(k) for k in lead):
                    return _quotient(monomial, lead), rest
        return None


def relations_among(polynomials: Iterable[Polynomial]) -> list[dict[int, Any]]:
    """Weights, the first of them 1, under which some of these add up to zero: a basis of all such.

    It is cut short if the elimination is too much work.
    """
    pivots: dict[Monomial, tuple[Polynomial, Polynomial]] = {}
    found, steps = [], 0
    for index, rest in enumerate(polynomials):
        weights = Polynomial({(index,): fmpq(1)})
        while rest and (lead := rest.leading) in pivots and steps < _MOST_STEPS:
            other, its = pivots[lead]
            factor = rest[lead] / other[lead]
            rest, weights = rest - other * factor, weights - its * factor
            steps += _cost(other) + len(its)
        if rest:
            pivots.setdefault(rest.leading, (rest, weights))
        else:
            found.append({k: value / weights[min(weights)] for (k,), value in weights.items()})
    return found


def times(a: Monomial, b: Monomial) -> Monomial:
    """The product of two monomials."""
    return tuple(sorted(a + b))


def _quotient(monomial: Monomial, divisor: Monomial) -> Monomial:
    factors = list(monomial)
    for factor in divisor:
        factors.remove(factor)
    return tuple(factors)


def _cost(polynomial: Polynomial) -> int:
    return sum(1 + len(str(value)) // 40 for value in polynomial.values())


def _rank(monomial: Monomial) -> tuple[int, Monomial]:
    return -len(monomial), monomial
