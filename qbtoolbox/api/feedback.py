"""Feedback, and an observer, tuned together with their region."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InputError, SolverError
from .._util.threads import one_blas_thread
from ..lmi.formulation import Request
from ..lmi.optimiser import SMALL_SYSTEM
from ..results.notes import announced, noted
from ..results.region import Region, size_of
from ..search import starts
from ..search.energy import by_energy
from ..search.gains import output_matrix, regulators, with_observer
from ..search.lmi_comparison import by_the_lmi
from ..search.loop import Frame, Loop, feedback
from ..search.problem import Problem, largest, start_count
from ..search.surfaces import alternatives, constrained, described
from ..systems.lifted import LiftedSystem
from ..systems.limits import limits_about
from ..systems.mixtures import vertices_of
from ..systems.stability import require_detectable, require_stabilisable
from .advice import advised
from .enlarge import enlarged
from .region import OBJECTIVES

MAX_STATES = 250  # of the loop, so half as many with an observer
_PRICES = (1.0, 100.0, 0.01, 1e4)  # of the input in LQR, beside its limit or its natural size
_NOISES = (1.0, 0.01)  # of the outputs in the Kalman filter, beside their natural size
_CAP = 10.0  # a gain that nothing else bounds may be this many times the first start's


def best_feedback(
    model: Any,
    *,
    input_limit: Any = None,
    decay: float = 0.0,
    outputs: Any = None,
    objective: str = "volume",
    time_limit: float | None = None,
) -> Region:
    """A feedback, tuned with the largest region on which it is proved to work. Checked.

    ``design.control(x)`` is the input to apply. ``design.slowest_pole`` and ``design.input_peak``
    show whether the controller is usable.

    Parameters
    ----------
    model : a QBSystem, a result of `from_equations`, or a list of them
        For a list, one gain and one region serve every mixture.
    input_limit : optional
        A bound on |u - operating input|, one number or one for each input. Or bounds on u itself:
        ``[(lower, upper), ...]`` with a pair for each input. With none, the gain is kept bounded.
    decay : float
        Also prove dV/dt <= -decay V; for a map, that a step leaves at most exp(-decay) V.
        With 0 the largest region may come with a very slow loop.
    outputs : (q, n) array, or the names of states, optional
        Only y = outputs @ x is measured. The design then has an observer, ``design.observer``,
        and its region holds the plant's states from which the loop converges when the estimate
        starts at the equilibrium.
    objective, time_limit
        As in `best_region`.

    Raises
    ------
    InfeasibleError
        The plant is not stabilisable or not detectable, or the decay is out of reach.
    SolverError
        No design passed the check.
    """
    deadline = Deadline.after(time_limit)
    return announced(found_feedback(model, input_limit, decay, outputs, objective, deadline))


@one_blas_thread()
def found_feedback(
    model: Any,
    input_limit: Any = None,
    decay: float = 0.0,
    outputs: Any = None,
    objective: str = "volume",
    deadline: Deadline = Deadline(),  # noqa: B008
) -> Region:
    """`best_feedback`, without raising the design's notes as warnings."""
    objective = arrays.choice("objective", objective, OBJECTIVES)
    decay, models = arrays.number("decay", decay, zero_ok=True), vertices_of(model)
    if not (first := models[0]).m:
        raise InputError("The system has no inputs. Give it B or D, or use best_region.")
    limits, notes = limits_about(input_limit, first.input_center, first.input_names)
    C = None if outputs is None else output_matrix(outputs, first)
    problem = Problem(
        constrained(models, None, control=True), objective, decay, deadline, True, limits
    )
    _require_possible(problem, C)
    if C is not None:
        designs = list(_from_outputs(problem, C))
    else:
        designs = [design for choice in alternatives(problem) for design in _from_states(choice)]
    if not designs:
        raise SolverError(_NO_COMMON if models[1:] else _NONE)
    design = advised(largest(designs, objective))
    return described(replace(design, notes=(*notes, *design.notes)), deadline)


def _require_possible(problem: Problem, C: Array | None) -> None:
    model = problem.models[0]
    if (n := problem.coordinates.system.n) > (most := MAX_STATES // (1 if C is None else 2)):
        raise InputError(
            f"This design is limited to {most} states, and the model has {n}. "
            "Reduce the model, or use stabilize for a state feedback."
        )
    if C is not None and (problem.surface or problem.models[1:]):
        what = "a list of systems" if problem.models[1:] else "a model with conservation laws"
        what = "a lifted model" if isinstance(model, LiftedSystem) else what
        raise InputError(
            f"An observer is not supported for {what}, as its copy of the plant would not follow "
            "the same equations. Leave outputs out, for a state feedback."
        )
    for index in range(len(problem.models)):
        A, B = problem.coordinates.along(problem.models[index])
        require_stabilisable(A, B, model.discrete, 0.0 if model.discrete else problem.decay)
        if C is not None:
            require_detectable(A, C, model.discrete, 0.0 if model.discrete else problem.decay)


def _limits(problem: Problem) -> Array | None:
    return None if problem.input_limit is None else problem.input_limit / problem.units.inputs


def _regulators(loop: Loop, A: Array, limits: Array | None) -> list[Array]:
    """For the plants' mean, in the loop's first channel."""
    B = loop.channels[0].B.mean(axis=0)[: len(A)]
    sizes = np.ones(B.shape[1]) if limits is None else np.where(np.isfinite(limits), limits, 1)
    prices = [price / sizes**2 for price in _PRICES] + [np.ones(len(sizes))] * (limits is not None)
    return list(regulators(A, B, loop.discrete, prices))


def _capped(loop: Loop, first: Sequence[Array]) -> Loop:
    """The loop with a cap on each of the first gains, where no input limit bounds it."""
    capped = [
        replace(channel, cap=_CAP * max(float(np.linalg.norm(gain)), 1.0))
        for channel, gain in zip(loop.channels, first, strict=False)
    ]
    return replace(loop, channels=(*capped, *loop.channels[len(capped) :]))


def _gain(problem: Problem, frame: Frame) -> Array:
    return frame.gains[0] * np.outer(problem.units.inputs, 1 / problem.units.states)


def _from_states(problem: Problem) -> Iterator[Region]:
    loop = problem.loop([feedback(problem.plants, _limits(problem))])
    multipliers = next(problem.multipliers())
    no_gain = np.zeros((problem.models[0].m, loop.n))
    gains = _regulators(
        loop, np.mean(loop.linear((no_gain, *multipliers)), axis=0), _limits(problem)
    )
    each = 2 if start_count(loop) > 2 else 1
    begun = [frame for K in gains for frame in starts.frames(loop, (K, *multipliers), each)]
    if begun and problem.input_limit is None:
        claim = problem.claim("optimal") | {"K": _gain(problem, begun[0])}
        if vast := by_energy(problem, loop, begun[0].gains, claim):
            yield vast
            return
    loop, proof = _capped(loop, gains[:1]), None

    def fields(frame: Frame) -> dict[str, Any]:
        return {"K": _gain(problem, frame)}

    if begun and (proof := problem.proof(*problem.shaped(loop, begun, work=1.5), fields)):
        yield proof.region
    paper = _by_the_paper(problem)
    if paper is None or (
        proof and size_of(paper, problem.objective) <= size_of(proof.region, problem.objective)
    ):
        return
    yield noted(paper, _PAPER_WINS)
    yield from (again.region for again in problem.from_region(loop, paper, fields))


def _by_the_paper(problem: Problem) -> Region | None:
    """What `stabilize` and `enlarge` give, where they serve."""
    system = problem.models[0]
    needs_general_solver = system.discrete or problem.objective == "radius"
    if not problem.suits_the_paper or (system.discrete and system.n > SMALL_SYSTEM):
        return None
    objective = "volume" if needs_general_solver and system.n > SMALL_SYSTEM else problem.objective
    request = Request.checked(system, True, objective, problem.decay, problem.input_limit)
    paper = by_the_lmi(request, problem.deadline)
    return paper and enlarged(replace(paper, notes=()), None, problem.deadline)


def _from_outputs(problem: Problem, C: Array) -> Iterator[Region]:
    plant, n, units = problem.plants[0], problem.plants[0].n, problem.units
    seen = C * units.states
    rows = 1 / np.where(seen.any(axis=1), np.linalg.norm(seen, axis=1), 1)
    both, *channels = with_observer(plant, seen * rows[:, None], _limits(problem))
    loop = problem.loop(channels, [both])
    A, measured = loop.plants[0].A[:n, :n], loop.channels[1].B[0, n, 0] * channels[1].C[:, :n]
    noises = [np.full(len(C), noise) for noise in _NOISES]
    Ks = _regulators(loop, A, _limits(problem))[:3]
    Ls = [-gain.T for gain in regulators(A.T, measured.T, loop.discrete, noises)]
    begun = [frame for pair in product(Ks, Ls) for frame in starts.frames(loop, pair, 1)]
    if not begun:
        return

    def fields(frame: Frame) -> dict[str, Any]:
        L = frame.gains[1] * np.outer(units.states / units.time, rows)
        return {"K": _gain(problem, frame), "L": L, "outputs": C}

    if proof := problem.proof(
        *problem.shaped(_capped(loop, (Ks[0], Ls[0])), begun, work=1.5), fields
    ):
        yield proof.region


_NONE = (
    "No design passed the check: the plant is too weakly controlled or observed for its closed "
    "loop to be told apart from rounding error. Lower the decay, or add an input."
)
_NO_COMMON = (
    "No gain was found with a quadratic V that decreases for all these systems at once. One may "
    "exist. Narrow the range, or lower the decay."
)
_PAPER_WINS = "The paper's design, enlarged, proved more than the tuned ones, so it is returned."
