"""Choosing few monomials whose rates are all quadratic in them (Bychkov and Pogudin's problem).

A set serves if each monomial in the rates of its members is a product of two members, counting 1
as a member. Each member must itself be a product of two others, so that a quadratic relation
defines it. What multiplies an input must be a member.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from ...linalg.ideals import Monomial
from ...systems.builder import MAX_DEGREE

_BEAMS = (1, 6)  # a greedy pass, and then a wider one that must do better
_WIDE_UP_TO = 32  # states; past this the wide pass costs seconds and saves few
_MOST_CHOICES = 12  # ways of splitting one monomial that are tried, the most even first
_WORK = 30_000_000  # ways of splitting looked at in one search: a few seconds
_TERM_WORK, _SPLIT_WORK = 1000, 20  # in those units, forming a term of a rate and a new split


class NotBilinear(Exception):
    """The monomials that multiply an input have no end."""


class _Exhausted(Exception):
    """The search has used its share of work."""


@dataclass(frozen=True)
class _Partial:
    members: frozenset[Monomial]
    unmet: frozenset[Monomial]  # needed, and not yet a product of two other members

    def cost(self) -> tuple[float, list[Monomial]]:
        """Members, and a guess at how many more the unmet monomials will take."""
        ahead = sum(len(monomial) - 1 for monomial in self.unmet) ** 0.5
        return len(self.members) + ahead + 1e-3 * sum(map(len, self.members)), sorted(self.members)


def choose(
    required: Iterable[Monomial],
    needed: Iterable[Monomial],
    needs: Callable[[Monomial], tuple[set[Monomial], set[Monomial]]],
    limit: int,
) -> list[Monomial] | None:
    """A set that serves, holds `required` and has `needed` among its products, by degree.

    `needs` gives the monomials in a member's rate: those without an input, and those that multiply
    one. The result is None if no set was found with at most `limit` members besides 1.
    """
    search, best = _Search(needs, limit), None
    with suppress(_Exhausted):
        start = search.extended(_Partial(frozenset({()}), frozenset(needed)), required)
        if start is None:
            raise NotBilinear
        for width in _BEAMS:
            if best and not len(start.members) + 1 < len(best) <= _WIDE_UP_TO:
                break
            if found := search.run(start, width, len(best) - 1 if best else limit + 1):
                best = found  # which stands if the work runs out while it is pruned
                best = search.pruned(found, start)
    return None if best is None else sorted(best - {()}, key=lambda m: (len(m), m))


class _Search:
    def __init__(
        self, needs: Callable[[Monomial], tuple[set[Monomial], set[Monomial]]], limit: int
    ) -> None:
        self.limit, self.work = limit, 0

        def rate(monomial: Monomial) -> tuple[set[Monomial], set[Monomial]]:
            free, forced = needs(monomial)
            self.spend(_TERM_WORK * (len(free) + len(forced)) * (len(monomial) > 1))
            return free, forced

        def splits(monomial: Monomial) -> list[tuple[Monomial, Monomial]]:
            self.spend(_SPLIT_WORK * math.prod(k + 1 for k in Counter(monomial).values()))
            return sorted(_splits(monomial), key=lambda pair: len(pair[1]))

        self.needs, self.splits = cache(rate), cache(splits)

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > _WORK:
            raise _Exhausted

    def is_product(self, monomial: Monomial, members: frozenset[Monomial]) -> bool:
        self.spend(len(self.splits(monomial)) if len(monomial) > 2 else 0)
        return len(monomial) < 3 or any(
            a in members and b in members for a, b in self.splits(monomial)
        )

    def extended(self, partial: _Partial, new: Iterable[Monomial]) -> _Partial | None:
        """With more members, and those that inputs force. None if these do not end."""
        members, unmet, pending = set(partial.members), set(partial.unmet), list(new)
        while pending:
            monomial = pending.pop()
            if monomial not in members:
                free, forced = self.needs(monomial)
                members.add(monomial)
                unmet |= free | {monomial}
                pending += sorted(forced, key=len)
                if forced and (len(monomial) > MAX_DEGREE // 2 or len(members) > 2 * self.limit):
                    return None
        known = frozenset(members)
        return _Partial(known, frozenset(m for m in unmet if not self.is_product(m, known)))

    def run(self, start: _Partial, width: int, most: int) -> frozenset[Monomial] | None:
        """A beam search for a set of at most `most` members."""
        beam, best = [start], None
        while beam:
            for partial in beam:
                if not partial.unmet and len(partial.members) <= most:
                    best, most = partial.members, len(partial.members) - 1
            growing = [partial for partial in beam if partial.unmet and len(partial.members) < most]
            following = {child for partial in growing for child in self.children(partial)}
            beam = sorted(following, key=_Partial.cost)[:width]
        return best

    def children(self, partial: _Partial) -> Iterator[_Partial]:
        """The ways to meet the unmet monomial of highest degree, which settles many lower ones."""
        monomial = max(partial.unmet, key=lambda m: (len(m), m))
        for pair in self.splits(monomial)[:_MOST_CHOICES]:
            if child := self.extended(partial, pair):
                yield child

    def pruned(self, members: frozenset[Monomial], start: _Partial) -> frozenset[Monomial]:
        """Without the members that later ones made needless."""
        for member in sorted(members - start.members, key=lambda m: (-len(m), m)):
            if len(members) > 2 * _WIDE_UP_TO:
                break
            rest = self.extended(start, members - {member})
            if rest and not rest.unmet:
                members = rest.members
        return members


def _splits(monomial: Monomial) -> Iterator[tuple[Monomial, Monomial]]:
    """Each way to write a monomial as a product of two smaller ones, the lesser first."""
    powers = Counter(monomial)
    for taken in itertools.product(*(range(power + 1) for power in powers.values())):
        if 0 < 2 * sum(taken) <= len(monomial):
            pairs = list(zip(powers.items(), taken, strict=True))
            a = tuple(k for (k, _), count in pairs for _ in range(count))
            b = tuple(k for (k, power), count in pairs for _ in range(power - count))
            if (len(a), a) <= (len(b), b):
                yield a, b
