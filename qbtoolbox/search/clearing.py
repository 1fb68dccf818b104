"""For a flow with quotients: clear the denominators, which often leaves a far better lifting."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from ..dynamics.flow import natural_sizes
from ..proof.cleared import ClearedClaim, box_about, cleared, keeps_sign
from ..proof.statement import Certificate
from ..proof.verify import verify
from ..results.notes import noted
from ..results.region import Region
from ..systems.lifted import LiftedSystem
from .driver import Candidate, Finding, Method
from .level import Search
from .problem import Problem
from .scaled import STRETCH_LIMIT

_MOST_DENOMINATORS, _MOST_STATES = 4, 45
_SHARES = (0.99, 0.9, 0.7, 0.5, 0.3, 0.1)  # of the way to a root, at which the walls are tried
_WORK = 0.5  # of the usual


def method(routes: Callable[[Search], Iterable[Any]]) -> Method:
    """The one that takes these routes with the cleared models."""

    def serves(problem: Problem) -> bool:
        first = problem.models[0]
        if problem.decay or not isinstance(first, LiftedSystem):
            return False
        return 0 < len(cleared(first)[1]) <= _MOST_DENOMINATORS

    def regions(problem: Problem, best: Region | None) -> Iterator[Finding]:
        if best and best.degree > 4:  # a fitted V leaves little of the basin
            return
        if (bounds := _walls(problem)) is None or not (models := _lifted(problem.models)):
            return
        retimed = replace(
            problem, models=models, bounds=bounds if np.isfinite(bounds).any() else None
        )
        yield from _restored(problem, routes(Search(retimed, _WORK)))

    return Method(serves, regions)


def _lifted(models: tuple[Any, ...]) -> tuple[Any, ...]:
    """The models p f, under the poorest lifting that is one; none if it is too large."""
    from ..models.equations.lifting import equations_of, lift

    family = [replace(equations_of(model), rates=cleared(model)[0]) for model in models]
    with suppress(InputError):
        for degree in 1, 2:
            if isinstance(
                (found := lift(family, models[0].center, degree, _MOST_STATES))[0], LiftedSystem
            ):
                return tuple(found)
    return ()


def _walls(problem: Problem) -> Array | None:
    """The problem's bounds, moved in so far that no denominator vanishes, if that can be done."""
    first = problem.models[0]
    denominators = [one for model in problem.models for one in cleared(model)[1]]
    far, axes = STRETCH_LIMIT * natural_sizes(first), np.eye(first.n, len(first.point))
    steps = np.outer(far, [-1, 1])[..., None] * np.geomspace(1e-9, 1, 4000)
    roots = np.tile([-np.inf, np.inf], (first.n, 1))
    for i, side in np.ndindex(roots.shape):
        points = first.point + steps[i, side, :, None] * axes[i]
        crossed = np.any(
            [one(points)[:, 0] * one(first.point) <= 0 for one in denominators], axis=0
        )
        roots[i, side] = steps[i, side, crossed.argmax()] if crossed.any() else roots[i, side]
    for share in _SHARES:
        bounds = first.center[:, None] + share * roots
        bounds = bounds if problem.bounds is None else bounds.clip(*problem.bounds.T[..., None])
        if all(keeps_sign(one, box_about(first, far, bounds)) for one in denominators):
            return bounds
    return None


def _restored(problem: Problem, findings: Iterable[Candidate]) -> Iterator[Candidate]:
    """Each as a checked region of the user's own equations."""
    for one in findings:
        pairs = zip(one.region.models, problem.models, strict=True)
        first, *others = (replace(model, equations=own.equations) for model, own in pairs)
        certificate = Certificate(ClearedClaim.kind, one.region.certificate.data)
        region = replace(one.region, system=first, others=tuple(others), certificate=certificate)
        if verify(region):
            moved = np.any(region.bounds != problem.bounds)
            region = noted(region, _WALLED) if moved else region
            more: Any = one.further
            yield Candidate(region, more and (lambda more=more: _restored(problem, more())))


_WALLED = "The proof clears the model's denominators, so it adds bounds within which none vanishes."
