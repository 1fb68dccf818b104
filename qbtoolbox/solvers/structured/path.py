"""A primal-dual interior-point method on the n x n quadratic form of the LMI.

Every iterate is strictly feasible, whatever the error of its Newton step, so the method can be
stopped at any time. Gaps are relative, and the `complementarity` is an estimate of one.
"""

from __future__ import annotations

import math

import numpy as np

from ..._util import progress, threads
from ..problem import Candidate, Point, Problem, Settings
from .bound import Bound, allowed_excess
from .choice import Krylov
from .direction import Direction, newton_direction
from .iterate import Iterate
from .linear import Direct, Method
from .state import Pause, State, Waypoint, first_iterate

_START_GAP = 3.0  # centre while the barrier outweighs the objective, or stiff systems stall
# The start is centred once a step is this long, and changes the log of the size by less than this.
_FULL_STEP, _SETTLED_SIZE = 0.95, 0.5
_LEAST_SIGMA, _CAUTIOUS_SIGMA, _MOST_SIGMA = 0.07, 0.2, 0.7  # the second holds in trouble
_FINAL_SHARE = 0.5  # of the tolerance to aim for: each decade more makes the solves harder
# A step goes this far to the boundary, and up to the second if it is near a full step.
_LEAST_FRACTION, _MOST_FRACTION = 0.9, 0.99
_SHORT_STEP = 0.15  # a sign of trouble, and one whose second-order terms are no correction
_ACCURACY, _PREDICTOR_ACCURACY = 0.05, 0.5  # squared errors of a Newton step, in units of mu
_STRICTNESS, _MOST_TROUBLE = 30.0, 6  # each sign of trouble divides them by the first
_SHORT_STEPS_TO_RESTART, _MAX_RESTARTS = 3, 3
# A restart widens the gap by a factor, up to a limit, and goes a share of the way to the start.
_RESTART_WIDENING, _WIDEST_RESTART = 30.0, 1000.0
_RETREAT_PER_GAP, _MOST_RETREAT = 0.1, 0.3
_MAX_POLISHING = 5  # further steps when the bound lags behind the complementarity
_NEAR_MISS = 2.0  # tolerances; a partial step leaves such a gap, so the first is no sign of trouble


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
    start = Point(start.X, np.where(np.isfinite(problem.limits)[:, None], start.Y, -problem.B.T))
    iterate, state = first_iterate(problem, start, settings.resume)
    best, log_best, log_bound = iterate.point, iterate.log_size, math.inf
    status, short_steps, restarts, polishing = "iteration limit", 0, 0, 0
    missed = False

    with progress.bar("interior-point steps") as meter:
        for _ in range(max_iterations):
            if not state.centred and not restarts and iterate.complementarity < _START_GAP:
                iterate = iterate.with_complementarity(_START_GAP)
            if state.centred and iterate.complementarity < settings.tol:
                if settings.proven:
                    log_bound = min(log_bound, Bound(iterate).log_size())
                gap = -math.expm1(log_best - log_bound)
                if not settings.proven or gap < settings.tol:
                    status = "optimal"
                    break
                polishing += missed or gap > _NEAR_MISS * settings.tol
                missed = True
            if settings.deadline.passed:
                status = "time limit"
                break
            threads.give_up_busy_cores()
            strictness = _STRICTNESS ** min(2 * restarts + polishing + short_steps, _MOST_TROUBLE)
            direct = problem.n <= direct_limits[restarts > 0 or polishing > 1]
            try:
                iterate, state, step = _advance(iterate, state, settings, direct, strictness)
                short_steps = short_steps + 1 if step < _SHORT_STEP else 0
            except np.linalg.LinAlgError:
                short_steps = _SHORT_STEPS_TO_RESTART
            if iterate.log_size > log_best:
                best, log_best = iterate.point, iterate.log_size
            if short_steps == _SHORT_STEPS_TO_RESTART:
                restarts, short_steps = restarts + 1, 0
                iterate = _restarted(iterate, start)
                state = State(outlook=state.outlook, waypoints=state.waypoints)
            if restarts > _MAX_RESTARTS or polishing > _MAX_POLISHING:
                status = "stalled"
                break
            meter.set_postfix_str(f"gap about {min(iterate.complementarity, 1):.1e}", refresh=False)
            meter.update()

    if status != "optimal" or not settings.proven:
        log_bound = min(log_bound, Bound(iterate).log_size())
    pause = Pause(problem.pi.weight, iterate.point, iterate.duals, state)
    return Candidate(best, status, -math.expm1(log_best - log_bound), _sensitivity(iterate), pause)


def _sensitivity(iterate: Iterate) -> float:
    """-d log(size) / d log(eps): what the multipliers charge for pi and for the limits."""
    problem = iterate.problem
    on_limits = iterate.duals.nu @ problem.limits[iterate.limited] ** 2
    charge = float(np.vdot(iterate.Z, problem.pi(iterate.point.X)) + on_limits) / iterate.size
    # The barrier's share of it would tilt a loose solve's slope toward smaller eps.
    return max(charge - iterate.complementarity, 0.0)


def _restarted(iterate: Iterate, start: Point) -> Iterate:
    """For a point too near the boundary for its mu: one further in, with a larger mu."""
    gap = min(_RESTART_WIDENING * iterate.complementarity, _WIDEST_RESTART)
    point = iterate.point.toward(start, min(_RETREAT_PER_GAP * gap, _MOST_RETREAT))
    return Iterate(iterate.problem, point).with_complementarity(gap)


def _advance(
    iterate: Iterate, state: State, settings: Settings, direct: bool, strictness: float
) -> tuple[Iterate, State, float]:
    """One predictor-corrector step: the next iterate, the next state and the step's length."""
    needed = _FINAL_SHARE * settings.tol / iterate.complementarity
    sigma = min(max(state.sigma, needed), _MOST_SIGMA) if state.centred else 1.0
    last = state.centred and settings.proven and sigma * iterate.complementarity < settings.tol
    excess = allowed_excess(iterate, sigma, settings.tol) if last else None
    outlook = state.outlook
    if direct:
        method = Direct(iterate, exact=strictness > 1)
        direction, reach = _corrected(iterate, method, sigma * iterate.mu, excess)
    else:
        X, Y = iterate.point
        deflated = [Point(X, Y[iterate.limited]), *state.last_step]
        krylov = Krylov(iterate, outlook, deflated, strictness, settings.deadline)
        direction, reach = _corrected(iterate, krylov, sigma * iterate.mu, excess)
        outlook = krylov.outlook(state.centred)
        del krylov  # its matrices need not live beside the next iterate's

    fraction = _LEAST_FRACTION
    if state.centred and strictness == 1:
        fraction += (_MOST_FRACTION - _LEAST_FRACTION) * (_LEAST_FRACTION * min(reach)) ** 2
    primal, dual = (min(1.0, fraction * length) for length in reach)
    step, following = min(primal, dual), direction.take(primal, dual)
    settled = step > _FULL_STEP and abs(following.log_size - iterate.log_size) < _SETTLED_SIZE
    waypoints = state.waypoints
    if settings.searching and settled and not state.centred:
        waypoints = (Waypoint.at(following), *waypoints)
    state = State(
        centred=state.centred or settled,
        sigma=max(_LEAST_SIGMA if strictness == 1 else _CAUTIOUS_SIGMA, (1 - step) ** 2),
        last_step=(Point(direction.dX, direction.dY),),
        outlook=outlook,
        waypoints=waypoints,
    )
    return following, state, step


def _corrected(
    iterate: Iterate, method: Method, mu: float, excess: float | None
) -> tuple[Direction, tuple[float, float]]:
    """The direction to take, and how far the primal and the dual boundary are along it."""
    longest = 1 / _LEAST_FRACTION
    predictor = newton_direction(iterate, method, mu, _PREDICTOR_ACCURACY * iterate.mu)
    if predictor.allows(_SHORT_STEP) and (excess is not None or not predictor.allows(longest)):
        direction = newton_direction(iterate, method, mu, _ACCURACY * iterate.mu, predictor, excess)
        reach = direction.boundary(longest)
        # A correction that halves the step has done harm.
        if 2 * min(reach) > 1 or not predictor.allows(2 * min(reach)):
            return direction, reach
    return predictor, predictor.boundary(longest)
