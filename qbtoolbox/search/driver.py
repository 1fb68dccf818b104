"""Running every method that serves a problem, and keeping the best that any of them proves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from ..results.region import Region
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Candidate:
    """A checked region. `further` does one more unit of work from it, unless none would help."""

    region: Region
    further: Callable[[], Iterable[Region | Candidate]] | None = None


@dataclass(frozen=True)
class Method:
    """`regions` is given the best of the earlier methods, and yields each region once checked.

    It does one unit of work, or the beginning of that unit if the problem's effort is below 1.
    """

    serves: Callable[[Problem], bool]
    regions: Callable[[Problem, Region | None], Iterable[Region | Candidate]]


def best(problem: Problem, methods: Sequence[Method]) -> Region | None:
    """The region of most merit, and the first of equals.

    The effort says only where a fixed sequence of work stops, so more never gives less.
    """
    found: list[Candidate] = []
    merit = cache(lambda one: problem.merit(one.region))

    def keep(regions: Iterable[Region | Candidate]) -> None:
        for one in regions:
            found.append(one if isinstance(one, Candidate) else Candidate(one))

    def leader(among: list[Candidate]) -> Candidate:
        return max(among, key=merit) if among[1:] else among[0]  # measuring can be slow

    def done() -> bool:
        return bool(found) and (problem.deadline.passed or found[-1].region.globally_stable)

    for method in methods:
        if not done() and method.serves(problem):
            keep(method.regions(problem, leader(found).region if found else None))
    continued: list[Candidate] = []
    for _ in range(math.ceil(problem.effort) - 1):
        if done() or not (growing := [c for c in found if c.further and c not in continued]):
            break
        continued.append(chosen := leader(growing))
        keep(chosen.further() if chosen.further else ())
    return leader(found).region if found else None
