"""A primal-dual interior-point method on the n x n quadratic form of the LMI.

Every iterate is strictly feasible, whatever the error of its Newton step, so the method can be
stopped at any time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core import progress
from ..problem import Candidate, Point, Problem, Settings
from .bound import Bound, residual_test
from .direction import newton_direction
from .iterate import Duals, Iterate
from .linear import ConjugateGradients, Direct
from .preconditioners import preconditioner
from .resonance import is_resonant

_START_GAP = 10.0  # centre while the barrier dwarfs the objective, or stiff systems stall
_BOUNDARY_FRACTION = 0.9
_SHORT_STEP, _LONG_STEP = 0.15, 0.8
_MAX_RESTARTS = 3
_MAX_POLISHING = 5


@dataclass(frozen=True)
class State:
    """Where the method stands, small enough to keep while other problems are solved."""

    point: Point
    duals: Duals | None = None
    centred: bool = False
    sigma: float = 1.0  # the next step aims at sigma * mu
    last_step: tuple[Point, ...] = ()
    budget: float = 0.0  # what recent Newton solves cost
    resonant: bool = False


def follow_path(
    problem: Problem,
    start: Point,
    settings: Settings,
    direct_limits: tuple[int, int],
    max_iterations: int,
) -> Candidate:
    """The best point found, with the gap between it and the least bound found.

    Newton steps are direct up to the first of `direct_limits`, and in trouble up to the second.
    """
    optimal_Y = np.where(np.isfinite(problem.limits)[:, None], start.Y, -problem.B.T)
    state = settings.resume or State(Point(start.X, optimal_Y), resonant=is_resonant(problem.A))
    iterate = best = Iterate(problem, state.point, state.duals)
    log_bound, status = math.inf, "iteration limit"
    short_steps = restarts = polishing = 0

    with progress.bar("interior-point steps") as meter:
        for _ in range(max_iterations):
            if not state.centred and not restarts:
                iterate = _with_gap(iterate, max(iterate.complementarity, _START_GAP))
            if state.centred and iterate.complementarity < settings.tol:
                if settings.proven:
                    log_bound = min(log_bound, Bound(iterate).log_size())
                if not settings.proven or -math.expm1(best.log_size - log_bound) < settings.tol:
                    status = "optimal"
                    break
                polishing += 1
            if settings.deadline.passed:
                status = "time limit"
                break
            # Every sign of trouble makes the Newton steps more exact.
            care = 30.0 ** min(2 * restarts + polishing + short_steps, 6)
            direct = problem.n <= direct_limits[restarts > 0 or polishing > 1]
            try:
                iterate, state, step = _advance(iterate, state, settings, direct, care)
            except np.linalg.LinAlgError:
                step, short_steps = 0.0, 2
            best = max(best, iterate, key=lambda candidate: candidate.log_size)
            short_steps = short_steps + 1 if step < _SHORT_STEP else 0
            if short_steps >= 3:
                # Too near the boundary for this mu: step back, and centre at a larger one.
                restarts, short_steps = restarts + 1, 0
                gap = min(30 * iterate.complementarity, 100 * _START_GAP)
                point = iterate.point.toward(Point(start.X, optimal_Y), min(gap / 10, 0.3))
                iterate = _with_gap(Iterate(problem, point), gap)
                state = State(point, resonant=state.resonant)
            if restarts > _MAX_RESTARTS or polishing > _MAX_POLISHING:
                status = "stalled"
                break
            meter.set_postfix_str(f"gap about {min(iterate.complementarity, 1):.1e}", refresh=False)
            meter.update()

    if status != "optimal" or not settings.proven:
        log_bound = min(log_bound, Bound(iterate).log_size())
    on_limits = iterate.duals.nu @ problem.limits[iterate.limited] ** 2
    price = float(np.vdot(iterate.Z, problem.pi(iterate.point.X)) + on_limits) / iterate.size
    # The barrier's share of the price would tilt a loose solve's slope toward smaller eps.
    price = max(price - iterate.complementarity, 0.0)
    state = replace(state, point=iterate.point, duals=iterate.duals)
    return Candidate(best.point, status, -math.expm1(best.log_size - log_bound), price, state)


def _with_gap(iterate: Iterate, complementarity: float) -> Iterate:
    """The same point, with the multipliers scaled to this complementarity."""
    factor, duals = complementarity / iterate.complementarity, iterate.duals
    if factor == 1:
        return iterate
    shape = duals.shape if iterate.volume or duals.shape is None else duals.shape * factor**0.5
    scaled = Duals(duals.lmi * factor**0.5, shape, duals.nu * factor)
    return Iterate(iterate.problem, iterate.point, scaled)


def _advance(
    iterate: Iterate, state: State, settings: Settings, direct: bool, care: float
) -> tuple[Iterate, State, float]:
    """One predictor-corrector step: the next iterate, the next state and the step's length."""
    # Aim no further than the tolerance needs: every decade makes the linear system harder.
    needed = 0.6 * settings.tol / iterate.complementarity
    sigma = min(max(state.sigma, needed), 0.7) if state.centred else 1.0
    last = state.centred and settings.proven and sigma * iterate.complementarity < settings.tol
    linear: Direct | ConjugateGradients
    if direct:
        linear = Direct(iterate)
    else:
        chosen = preconditioner(iterate, state.budget, 1.5 if last else 1.0, state.resonant)
        X, Y = iterate.point
        soft = [Point(X, Y[iterate.limited]), *state.last_step]
        linear = ConjugateGradients(chosen, soft, care, settings.deadline)
    mu, accuracy = sigma * iterate.mu, 0.05 * iterate.mu
    clean = residual_test(linear.matrix, sigma, settings.tol) if last and not direct else None

    direction = predictor = newton_direction(linear, mu, 10 * accuracy)
    predictor_step = min(predictor.steps(_BOUNDARY_FRACTION))
    # A long step needs no correction, and a short one has second-order terms too large to be one.
    if _SHORT_STEP < predictor_step and (last or predictor_step < _LONG_STEP):
        direction = newton_direction(linear, mu, accuracy, predictor, clean)
    primal, dual = direction.steps(_BOUNDARY_FRACTION)
    if min(primal, dual) < predictor_step / 2:
        direction = predictor
        primal, dual = predictor.steps(_BOUNDARY_FRACTION)

    step, following = min(primal, dual), direction.take(primal, dual)
    settled = step > 0.95 and abs(following.log_size - iterate.log_size) < 0.5
    state = replace(
        state,
        last_step=(Point(direction.dX, direction.dY),),
        centred=state.centred or settled,
        sigma=max(0.1 if care == 1 else 0.2, 0.9 * (1 - step)),
        budget=max(math.sqrt(state.budget * linear.cost) or linear.cost, state.budget / 2),
    )
    return following, state, step
