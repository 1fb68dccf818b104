"""The level bound's routes to a region of attraction: an energy, a descent, the paper's LMI."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, sym
from .._util.errors import InputError, QBError
from ..linalg.lyapunov import Lyapunov
from ..lmi.formulation import Request
from ..results.notes import noted
from ..results.region import Region
from ..systems.system import QBSystem
from . import quartic, schedule
from .driver import Candidate, Finding, Method
from .energy import bounded_starts, by_energy
from .level import Proof, Search
from .lmi_comparison import by_the_lmi, larger_by_the_lmi, largest_by_the_lmi
from .loop import Frame, Loop
from .natural import MAX_STATES
from .problem import Problem
from .surfaces import over_liftings

_INTACT = 0.998  # a rounded loop's region that keeps less in the check is sought again without that
_LIFTED = 0.85  # of the usual work, for a large lifting, whose steps cost more
_BITS, _MOST_ROUNDED = 28, 24  # of a rounded loop's entries, and its states


def _by_the_level_bound(problem: Problem, _: Region | None) -> Iterator[Finding]:
    """For each lifting; and then a quartic V, from the best of the quadratic ones."""
    bases: list[tuple[Search, Proof]] = []

    def quadratic(search: Search) -> Iterator[Finding]:
        for found in regions(search):
            yield found
            bases.extend([(search, found)] if isinstance(found, Proof) else [])

    yield from over_liftings(problem, quadratic)
    if bases and quartic.wanted(problem) and not problem.deadline.passed:
        # The best of the liftings that stay small once squared; failing that, the model's own.
        small = [base for base in bases if len(base[1].frame.G) <= quartic.SMALL] or bases[:1]
        search, proof = max(small, key=lambda base: problem.merit(base[1].region))
        yield from filter(None, [quartic.Quartic(search, proof.frame).proof()])


LEVEL_BOUND = Method(lambda problem: problem.bilinear, _by_the_level_bound)


def regions(search: Search) -> Iterator[Region | Candidate]:
    """Checked regions for one lifting of the model."""
    problem, loop = search.problem, search.loop()
    if vast := by_energy(search, loop, next(search.multipliers())):
        yield vast
        return
    if loop.n > schedule.most_states(loop.discrete):
        yield from _unshaped(search, loop)
        return
    proof, work = None, _LIFTED if loop.n > _MOST_ROUNDED and not search.flat else 1.0
    for tried in filter(None, [_rounded(loop) if problem.objective == "volume" else None, loop]):
        if proof := search.shaped(
            tried, first_frames(search, tried, schedule.start_count(loop)), work
        ):
            yield proof
            if proof.kept > _INTACT or problem.deadline.passed:
                break
    if problem.suits_the_paper and (paper := _by_the_paper(problem, proof)):
        yield paper
        yield from filter(None, [search.from_region(loop, paper)])


def first_frames(search: Search, loop: Loop, count: int) -> list[Frame]:
    """About so many starts, shared among the surface's multipliers."""
    multipliers = list(search.multipliers())[:count]
    each = -(-count // len(multipliers))
    begun = [frame for gains in multipliers for frame in search.frames(loop, gains, each)]
    return [*bounded_starts(search, loop, multipliers[0]), *begun]


def _rounded(loop: Loop) -> Loop | None:
    """A small open loop, with its last digits cut off.

    Those digits are all that the user's units leave of themselves. Descents amplify them, and
    may end at another local optimum. Without them, any units give the same descent.
    """
    if loop.channels or loop.n > _MOST_ROUNDED:
        return None

    def cut(matrix: Any) -> Array:
        fractions, exponents = np.frexp(matrix.toarray() if sp.issparse(matrix) else matrix)
        return np.ldexp(np.round(np.ldexp(fractions, _BITS)), exponents - _BITS)

    plants = (QBSystem(cut(p.A), cut(p.H), discrete=p.discrete) for p in loop.plants)
    return replace(loop, plants=tuple(plants))


def _by_the_paper(problem: Problem, proof: Proof | None) -> Region | None:
    """The paper's best region, if it is larger than the one proved."""
    if proof and problem.shape is not None:  # which the LMI does not maximise
        return None
    if proof:
        return larger_by_the_lmi(proof.region, problem.objective, problem.deadline)
    request = Request.checked(problem.models[0], False, "volume", problem.decay)
    return by_the_lmi(request, problem.deadline)


def _unshaped(search: Search, loop: Loop) -> Iterator[Region]:
    """Past the size that reshaping takes: Lyapunov's ellipsoid, and the paper's."""
    problem, note = search.problem, _UNSHAPED.format(most=schedule.most_states(loop.discrete))
    frames = first_frames(search, loop, 1) if loop.n <= MAX_STATES and not loop.discrete else []
    proof = search.proved(loop, frames[0], "iteration limit") if frames else None
    if not (proof or problem.suits_the_paper):
        raise InputError(
            f"{note} Constraints, lists and a map's decay need that. Reduce the model."
        )
    region = _by_the_paper(problem, proof) if problem.suits_the_paper else None
    if not (region or proof):
        with suppress(QBError, np.linalg.LinAlgError):
            Q = Lyapunov(loop.plants[0].A.T, loop.discrete).solve(np.eye(loop.n))
            P = sym(np.linalg.inv(Q)) * np.outer(search.units.states, search.units.states)
            region = largest_by_the_lmi(replace(problem, P=P))
    if region := region or (proof.region if proof else None):
        yield noted(region, note)


_UNSHAPED = "Past {most} states the shape is not optimised, so a larger region may exist."
