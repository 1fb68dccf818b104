"""The largest region of attraction that the toolbox can prove, in one call."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import sym
from .._util.deadline import Deadline
from .._util.errors import InputError, QBError, SolverError
from .._util.threads import one_blas_thread
from ..linalg.lyapunov import Lyapunov
from ..lmi.formulation import Request
from ..results.notes import announced, noted
from ..results.region import Region, is_plain, size_of
from ..search import quartic, schedule, starts
from ..search.energy import by_energy
from ..search.lmi_comparison import by_the_lmi, larger_by_the_lmi
from ..search.loop import Frame, Loop
from ..search.problem import Problem, largest, start_count
from ..search.proving import Proof
from ..search.schedule import Found
from ..search.surfaces import alternatives, constrained, described
from ..systems.mixtures import vertices_of
from ..systems.model import bilinear_form
from ..systems.stability import require_stable
from . import enlarge
from .certify import largest_by_the_lmi

OBJECTIVES = ("volume", "radius")
_INTACT = 0.998  # a rounded loop's region that keeps less in the check is sought again without that


def best_region(
    model: Any,
    *,
    objective: str = "volume",
    degree: int = 2,
    decay: float = 0.0,
    constraints: Any = None,
    time_limit: float | None = None,
) -> Region:
    """The largest region of attraction that can be proved, checked. It needs no eps or scaling.

    Parameters
    ----------
    model : a QBSystem, a result of `from_equations`, or a list of them
        Inputs are held at their operating values. For a list, which must share an equilibrium,
        the region holds for every mixture, even one that varies in time.
    objective : "volume" or "radius"
        The volume does not depend on units. The radius is measured in the user's.
    degree : 2 or 4
        That of V. Degree 4 takes up to 14 states, and is never smaller than degree 2.
    decay : float
        Also prove dV/dt <= -decay V; for a map, that a step leaves at most exp(-decay) V.
    constraints : optional
        Invariants of the model: text such as ``"s^2 + c^2 = 1"``, a function g(x), a matrix of
        linear laws, or a list of these. The region then lies on their surface. Conservation laws
        and quadratic first integrals are found without being declared.
    time_limit : float, optional
        Seconds after which the best region so far is checked and returned. Without one the work
        is counted, so the result repeats.

    Raises
    ------
    InfeasibleError
        The equilibrium is not stable, or the decay is too fast.
    SolverError
        No region passed the check.
    """
    return announced(
        found_region(model, objective, degree, decay, constraints, Deadline.after(time_limit))
    )


@one_blas_thread()
def found_region(
    model: Any,
    objective: str = "volume",
    degree: int = 2,
    decay: float = 0.0,
    constraints: Any = None,
    deadline: Deadline = Deadline(),  # noqa: B008
) -> Region:
    """`best_region`, without raising the region's notes as warnings."""
    objective = arrays.choice("objective", objective, OBJECTIVES)
    decay = arrays.number("decay", decay, zero_ok=True)
    if isinstance(degree, bool) or degree not in (2, 4):
        raise InputError(f"degree must be 2 or 4, not {degree!r}.")
    models = vertices_of(model)
    if degree == 4 and (n := bilinear_form(models[0]).n) > quartic.MAX_STATES:
        raise InputError(
            f"Degree 4 is limited to {quartic.MAX_STATES} states, counting lifted ones, and the "
            f"model has {n}. Use degree 2."
        )
    if degree == 4 and models[1:] and models[0].discrete:
        raise InputError(
            "Degree 4 is not supported for a list of maps: a quartic V need not be convex, so it "
            "proves nothing of their mixtures. Use degree 2."
        )
    problem = Problem(constrained(models, constraints, control=False), objective, decay, deadline)
    _require_stable(problem)
    regions: list[Region] = []
    bases: list[tuple[Problem, Proof]] = []
    for choice in alternatives(problem):
        for found in _quadratic(choice):
            regions.append(found.region if isinstance(found, Proof) else found)
            bases += [(choice, found)] if isinstance(found, Proof) else []
    if degree == 4 and bases and not deadline.passed:
        # The best of the liftings that stay small once squared; failing that, the model's own.
        small = [base for base in bases if len(base[1].frame.G) <= quartic.SMALL] or bases[:1]
        base, proof = max(small, key=lambda base: size_of(base[1].region, objective))
        regions += [wider.region] if (wider := quartic.quartic(base, proof.frame)) else []
    if not regions:
        raise SolverError(_NO_COMMON if len(models) > 1 else _NONE)
    region = largest(regions, objective)
    if degree == 4 and region.degree == 2 and not region.globally_stable:
        region = noted(region, _NO_GAIN)
    return described(region, deadline)


def _require_stable(problem: Problem) -> None:
    """Each system must be stable, and so must each even mixture of two."""
    models, first = problem.models, problem.models[0]
    cure = "Design a feedback with best_feedback" if first.m else _NO_INPUT
    marginal = _MARGINAL + (f" {cure}" if first.m else "")
    place = " on the model's surface" if len(problem.coordinates.surface) else ""
    linear = [problem.coordinates.along(model)[0] for model in models]
    cases = [
        (f"A of system {index}" if models[1:] else "A", A) for index, A in enumerate(linear, 1)
    ]
    for (i, one), (j, other) in combinations(enumerate(linear[:12], 1), 2):
        cases.append((f"The mean A of systems {i} and {j}", (one + other) / 2))
    for name, A in cases:
        try:
            require_stable(
                A, first.discrete, problem.decay, cure, marginal_cure=marginal, name=name + place
            )
        except SolverError:
            # What rounding leaves undecided, a checked region may still settle.
            if not any(_starts(problem, problem.loop(), 1)):
                raise


def _starts(problem: Problem, loop: Loop, count: int) -> list[Frame]:
    multipliers = list(problem.multipliers())[:count]
    each = -(-count // len(multipliers))
    return [frame for gains in multipliers for frame in starts.frames(loop, gains, each)]


def _quadratic(problem: Problem) -> Iterator[Region | Proof]:
    """Checked regions for one lifting of the model; with their frames, where they have any."""
    loop, claim = problem.loop(), problem.claim("optimal")
    if vast := by_energy(problem, loop, next(problem.multipliers()), claim):
        yield vast
        return
    if loop.n > schedule.most_states(loop.discrete):
        yield from _unshaped(problem, loop)
        return
    proof = None
    for tried in filter(None, [problem.rounded(loop), loop]):
        begun = _starts(problem, tried, start_count(loop))
        if proof := problem.proof(*problem.shaped(tried, begun)) if begun else None:
            yield proof
            if proof.kept > _INTACT or problem.deadline.passed:
                break
    if not problem.suits_the_paper:
        return
    if proof is None:
        paper = by_the_lmi(
            Request.checked(problem.models[0], False, "volume", problem.decay), problem.deadline
        )
    else:
        paper = larger_by_the_lmi(proof.region, problem.objective, problem.deadline)
    if paper is not None:
        yield paper
        yield from problem.from_region(loop, paper)


def _unshaped(problem: Problem, loop: Loop) -> Iterator[Region]:
    """Past the size that reshaping takes: Lyapunov's ellipsoid, and the paper's."""
    note = _UNSHAPED.format(most=schedule.most_states(loop.discrete))
    if loop.n <= enlarge.MAX_STATES and not loop.discrete:
        found = [Found(0.0, frame, frame) for frame in _starts(problem, loop, 1)]
        if found and (proof := problem.proof(found, loop, "iteration limit")):
            paper = is_plain(proof.region) and larger_by_the_lmi(
                proof.region, problem.objective, problem.deadline
            )
            yield noted(paper or proof.region, note)
            return
    if not problem.suits_the_paper:
        raise InputError(
            f"{note} Constraints, lists and a map's decay need that. Reduce the model."
        )
    request = Request.checked(problem.models[0], False, "volume", problem.decay)
    if paper := by_the_lmi(request, problem.deadline):
        yield noted(paper, note)
        return
    with suppress(QBError, np.linalg.LinAlgError):
        Q = Lyapunov(loop.plants[0].A.T, loop.discrete).solve(np.eye(loop.n))
        P = sym(np.linalg.inv(Q)) * np.outer(problem.units.states, problem.units.states)
        if region := largest_by_the_lmi(request, Region(request.system, P, decay=problem.decay)):
            yield noted(region, note)


_NO_INPUT = (
    "Shift to a stable equilibrium, or prove with trapping_region that the states stay bounded"
)
_MARGINAL = (
    "No conservation law was found that explains it; declare one with constraints=, if the model "
    "has it. The equilibrium may still attract, as that of x' = -x^3 does, but the proofs here "
    "need it to attract at an exponential rate."
)
_NONE = (
    "No region passed the check: V decreases too little to be told apart from rounding error. "
    "The equilibrium may still be stable. Use better conditioned states."
)
_NO_COMMON = (
    "No quadratic V was found that decreases for all these systems at once. Each may still be "
    "stable on its own. Narrow the range."
)
_NO_GAIN = "No quartic V proved more than the quadratic one, so that is returned."
_UNSHAPED = "Past {most} states the shape is not optimised, so a larger region may exist."
