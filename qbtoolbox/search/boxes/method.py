"""From a problem to checked regions: one degree after another, and one box after another."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...linalg.intervals import Interval
from ...proof.boxes import MAX_DEGREE, MAX_FREE, is_within_limits
from ...results.region import Region
from ...systems.coordinates import Coordinates
from ...systems.model import Model
from ..driver import Candidate, Finding, Method
from ..problem import Problem
from .box import Choice
from .survey import Survey

# By the number of free states: each degree, and the share of the basin that makes it needless.
_LADDERS = {
    1: {6: 1.0, 12: 0.995},
    2: {8: 1.0, 12: 0.985, 14: 0.97},
    3: {6: 1.0, 8: 0.95, 10: 0.85},
    4: {4: 1.0, 6: 0.85},
}
_WORK = {1: 2e5, 2: 4e5, 3: 1.5e6, 4: 3e6}  # in boxes: on one box, no new degree is begun after it
_POOR, _GOOD = 0.6, 0.9  # shares: below one a smaller box is tried, and a larger needs the other
_NARROWINGS = 3
_UNITS = 8  # of effort, after which nothing new is tried
_GLANCE = 0.1  # the effort of the other methods, before this one
_OUTCLASSED = 10.0  # times their volume, which they do not make up
_GROWTH = 2.0  # nor does their region come to reach so many times as far
_AROUND = 2.2  # the first box does, unless the basin ends before


def is_asked(models: Sequence[Model], degree: int | str) -> bool:
    """The level bound has degree 2, and degree 4 wherever the model is bilinear."""
    return degree not in ((2,) if models[0].bilinear is None else (2, 4))


def obstacle(models: Sequence[Model], degree: int | str) -> str | None:
    """Why the method does not take these models, or None if it does."""
    first = models[0]
    if hasattr(first, "plane"):
        return "that needs explicit equations, with no mass matrix or pressure"
    free = first.n - len(first.restrictions)
    free = Coordinates(first).dimension if free <= MAX_FREE else free
    if not 0 < free <= MAX_FREE:
        return f"that takes up to {MAX_FREE} free states, and the model has {free}"
    near = Interval.around(first.center, 1 + np.abs(first.center))
    normals = first.source.laws.enclose_jacobian(near) if first.restrictions else near * 0
    if not np.all(normals.radius <= 1e-9 * normals.magnitude):
        return "that takes only linear constraints"
    if first.discrete and models[1:]:
        return "such a V need not be convex, so it proves nothing of mixtures of maps"
    if isinstance(degree, int) and not is_within_limits(free, degree):
        return f"that goes up to degree {_highest(free, degree)} in {free} free states"
    return None


def among(others: Sequence[Method], problem: Problem) -> Sequence[Method]:
    """The methods for a problem: this one, with the others as its floor, if it serves."""
    if not is_asked(problem.models, problem.degree) or obstacle(problem.models, problem.degree):
        return others
    free = Coordinates(problem.models[0]).free
    if len(free) < MAX_FREE or problem.degree != "auto":
        return [Method(lambda _: True, partial(_regions, others))]
    # So many states take ten times as long as the other methods, so they wait to be asked for.
    boxed = problem.bounds is not None and np.isfinite(problem.bounds[free]).all()
    wanted = problem.effort > 1 or bool(boxed and problem.effort == 1)
    return [*others, Method(lambda _: wanted, lambda task, best: _Search(task, best).first())]


def _regions(others: Sequence[Method], problem: Problem, best: Region | None) -> Iterator[Finding]:
    """A glance by the others comes first. They get their whole effort if they might yet win."""

    def by_the_others(task: Problem) -> Iterator[Finding]:
        nonlocal best
        for method in others:
            if not is_done() and method.serves(task):
                for finding in method.regions(task, best):
                    yield finding
                    if isinstance(region := getattr(finding, "region", finding), Region):
                        best = max(region, best or region, key=problem.merit)

    def is_done() -> bool:
        return best is not None and (best.globally_stable or problem.deadline.passed)

    glance = by_the_others(replace(problem, degree=2, effort=min(problem.effort, _GLANCE)))
    yield from (getattr(finding, "region", finding) for finding in glance)
    if is_done():
        return
    search = _Search(problem, best)
    yield from search.first()
    if not search.outclasses():
        best = max(filter(None, [best, search.best]), key=problem.merit, default=None)
        yield from by_the_others(
            problem if problem.degree == "auto" else replace(problem, degree=2)
        )


class _Search:
    def __init__(self, problem: Problem, floor: Region | None) -> None:
        self.problem, self.floor, free = problem, floor, Coordinates(problem.models[0]).free
        self.choice, self.k, self._held = Choice(problem, free), len(free), np.zeros((len(free), 2))
        if floor is not None and problem.objective == "volume":
            edge = np.nan_to_num(floor.set.edge[:, free])
            self._held = np.column_stack([-edge.min(axis=0), edge.max(axis=0)])
        self.survey = Survey(self.choice, self.choice.first(_AROUND * self._held))
        self.found: list[Region] = []
        ladder = _LADDERS[self.k] if problem.degree == "auto" else {int(problem.degree): 1.0}
        self.ladder = list(ladder.items())[: math.ceil(min(problem.effort, 1) * len(ladder))]
        self._middle = slice(1, 2) if self.ladder[1:] else slice(1)
        self._roomy, self._narrowed = True, False

    def first(self) -> Iterator[Region | Candidate]:
        """One unit of work. A polynomial cannot follow a basin's detail in too large a box."""
        yield from self._climb(survey := self.survey)
        for _ in range(_NARROWINGS if self.k < MAX_FREE else 1):
            if survey.share >= _POOR or self.problem.deadline.passed:
                break
            self._roomy, self._narrowed, before = False, True, self.best
            yield from self._climb(
                survey := Survey(self.choice, self.choice.narrower(survey.reach)), self._middle
            )
            if self.best is not before:
                self.survey = survey
            elif survey.share:
                break
        if self.k <= 2 and self.problem.effort >= 1:
            yield from self._widen()
        yield from self._candidate(1)

    def further(self, unit: int) -> Iterator[Region | Candidate]:
        """A larger box while that works. Then more samples, a higher degree and less margin."""
        before, degree = len(self.found), self.ladder[-1][0]
        yield from self._widen()
        if len(self.found) == before:
            self.survey.extend()
            if self.problem.degree == "auto":
                degree = _highest(self.k, degree + 2 * (unit // 2))
            yield from self._kept(self.survey.region(degree, unit, _WORK[self.k], 0.0))
        yield from self._candidate(unit + 1)

    def outclasses(self) -> bool:
        """Whether the lead over a glance by the other methods is more than their descent gains."""
        if self.floor is None or self.best is None:
            return self.best is not None
        ours, theirs = self.problem.merit(self.best), self.problem.merit(self.floor)
        power = {"volume": self.k, "radius": 2}.get(self.problem.objective, 1)
        # While theirs stays in the box, it can gain only what ours leaves of the basin there.
        far = (
            self._held.any() and (_GROWTH * self._held <= self.survey.reach)[self.survey.cut].all()
        )
        within = not self._narrowed and (far or not self.survey.cramped)
        lead = 6 - 5 * self.survey.share if within else _OUTCLASSED
        return ours[0] >= -1 and (ours[1] / lead ** (1 / power)) > theirs[1]

    @property
    def best(self) -> Region | None:
        return max(self.found, key=self.problem.merit, default=None)

    def _climb(
        self, survey: Survey, rungs: slice = slice(None), least: float = 0.0
    ) -> Iterator[Region]:
        for degree, needless in self.ladder[rungs]:
            if survey.merit < (-1, needless) and (left := _WORK[self.k] - survey.work) > 0:
                yield from self._kept(survey.region(degree, 0, left, least))

    def _widen(self) -> Iterator[Region]:
        if self._roomy and self.survey.cramped and self.survey.share >= _GOOD:
            wider = Survey(self.choice, self.choice.wider(self.survey.reach))
            yield from self._climb(wider, self._middle, _GOOD)
            self.survey, self._roomy = (wider, True) if wider.share else (self.survey, False)

    def _kept(self, region: Region | None) -> Iterator[Region]:
        if region is not None:
            self.found.append(region)
            yield region

    def _candidate(self, unit: int) -> Iterator[Candidate]:
        if (best := self.best) is not None and unit < _UNITS:
            yield Candidate(best, partial(self.further, unit))


def _highest(free: int, most: int) -> int:
    return max(d for d in range(2, min(most, MAX_DEGREE) + 1, 2) if is_within_limits(free, d))
