"""Running every method that serves a problem, and keeping the best that any of them proves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

from .._util import progress
from .._util.deadline import OutOfTime, interrupted
from .._util.messages import Message, Option
from ..results.notes import noted
from ..results.region import Region
from .problem import Problem

Work: TypeAlias = Callable[[], Iterable["Finding"]]  # one more unit of it


@dataclass(frozen=True, eq=False)
class Candidate:
    """A checked region, and how to go `further` from it, unless that would not help."""

    region: Region
    further: Work | None = None


Finding: TypeAlias = Region | Candidate | Work  # the last is a route that needs more effort


@dataclass(frozen=True)
class Method:
    """`regions` is given the best of the earlier methods, and yields each region once checked.

    It does one unit of work, or the beginning of that unit if the problem's effort is below 1.
    """

    serves: Callable[[Problem], bool]
    regions: Callable[[Problem, Region | None], Iterable[Finding]]


def best(problem: Problem, methods: Sequence[Method]) -> Region | None:
    """The region of most merit. Further units of work go to new routes, and then to the leader.

    The effort says only where that sequence stops, so more effort never gives less.
    """
    found: list[Candidate] = []
    routes: list[Work] = []
    continued: set[Candidate] = set()
    merit, cut = cache(lambda one: problem.merit(one.region)), False

    def keep(findings: Iterable[Finding], place: int | None = None) -> None:
        for one in findings:
            if isinstance(one, Region | Candidate):
                one = one if isinstance(one, Candidate) else Candidate(one)
                found.insert(len(found) if place is None else place, one)
                meter.set_postfix_str(f"regions proved: {len(found)}", refresh=False)
            else:
                routes.append(one)

    def leader(among: list[Candidate]) -> Candidate:
        return max(among, key=merit) if among[1:] else among[0]  # measuring can be slow

    def done() -> bool:
        return any(problem.deadline.passed or one.region.globally_stable for one in found)

    with problem.deadline.enforced(), progress.bar("searching") as meter:
        try:
            for method in methods:
                if not done() and method.serves(problem):
                    keep(method.regions(problem, leader(found).region if found else None))
            for _ in range(math.ceil(problem.effort) - 1):
                growing = [one for one in found if one.further and one not in continued]
                if done() or not (routes or growing):
                    break
                if not routes:
                    continued.add(chosen := leader(growing))
                    routes.append(chosen.further or list)
                keep(routes.pop(0)(), 0)  # first among equals, as its status is the newer
        except (OutOfTime, KeyboardInterrupt) as stop:
            if not found or not (isinstance(stop, OutOfTime) or interrupted()):
                raise
            cut = True
    return _explained(problem, leader(found), cut) if found else None


def _explained(problem: Problem, best: Candidate, cut: bool) -> Region:
    """With a status and a note, if more work might have proved more."""
    region = best.region
    if region.globally_stable:
        return region
    if interrupted():
        return noted(replace(region, status="interrupted"), _INTERRUPTED)
    if cut or problem.deadline.passed or region.status == "time limit":
        return noted(replace(region, status="time limit"), _CUT_SHORT)
    if best.further and region.status == "iteration limit":
        more = Option("effort", 3 * math.ceil(problem.effort) if problem.effort >= 1 else 1)
        return noted(region, Message(_GROWING, more))
    return region


_INTERRUPTED = "The work was interrupted. The region is the best so far, and is valid."
_CUT_SHORT = "The time limit cut the work short. The region is still valid."
_GROWING = "The region was still growing when the counted work ran out. {} may prove more."
