"""The structured solver: an interior-point method that never forms the n^2 x n^2 Newton matrix."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._util import arrays, progress
from ..._util.arrays import Array
from ..._util.errors import InputError, SolverError
from ..problem import Candidate, Point, Problem, Settings
from .path import follow_path

MAX_STATES = 3000
OPTIONS = ("split", "direct_limit", "max_iterations")
_MAX_ITERATIONS = 150
_LOOSE = 1e-4  # from this gap on, Krylov methods need few steps
# By whether the gap is loose: up to so many states a factorisation is faster than they are,
_DIRECT_LIMITS = {True: 20, False: 24}
_MERGED_STATES = {True: 40, False: 12}  # and up to so many a solve costs only its overhead.
_RESCUE_LIMIT = 48  # up to this many states, direct steps take over when they are in trouble


def check_options(options: dict[str, object]) -> None:
    """Refuse an option that this solver does not have."""
    for name, value in options.items():
        arrays.choice("An option of the structured solver", name, OPTIONS)
        if name != "split":
            arrays.count(name, value, least=0)
        elif not isinstance(value, bool):
            raise InputError(f"split must be True or False, not {value!r}.")


def solve(problem: Problem, start: Point, settings: Settings) -> Candidate:
    """Maximise the trace or the volume, from a strictly feasible start."""
    options, loose = settings.options, settings.tol >= _LOOSE
    given = options.get("direct_limit")
    direct_limits = (_DIRECT_LIMITS[loose], _RESCUE_LIMIT) if given is None else (given, given)
    iterations = options.get("max_iterations", _MAX_ITERATIONS)

    def solve_whole(problem: Problem, start: Point, settings: Settings) -> Candidate:
        try:
            with np.errstate(all="ignore"):  # an overflow fails a factorisation, which is handled
                return follow_path(problem, start, settings, direct_limits, iterations)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The structured solver lost all precision ({error}).") from error

    splits = options.get("split", True) and not problem.m and problem.n > _MERGED_STATES[loose]
    groups = _uncoupled(problem, _MERGED_STATES[loose]) if splits else []
    if len(groups) < 2:
        return solve_whole(problem, start, settings)
    parts = []
    with progress.bar("uncoupled blocks", len(groups)) as meter:
        for states, resume in zip(groups, settings.resume or [None] * len(groups), strict=True):
            square = np.ix_(states, states)
            pi = problem.pi.restricted(states)
            part = replace(problem, A=problem.A[square], B=problem.B[states], pi=pi)
            inside = Point(start.X[square], start.Y[:, states])
            parts.append(solve_whole(part, inside, replace(settings, resume=resume)))
            meter.update()
    return _joined(problem, groups, parts)


def _uncoupled(problem: Problem, merged: int) -> list[Array]:
    """Groups of states with no term between them. The optimum has zeros there too.

    Small groups are joined, up to `merged` states.
    """
    count, labels = connected_components((problem.A != 0) | problem.pi.links(), directed=False)
    groups: list[Array] = []
    for states in sorted((np.flatnonzero(labels == label) for label in range(count)), key=len):
        if groups and len(groups[-1]) + len(states) <= merged:
            states = np.concatenate([groups.pop(), states])
        groups.append(states)
    return groups


def _joined(problem: Problem, groups: list[Array], parts: list[Candidate]) -> Candidate:
    X = np.zeros((problem.n, problem.n))
    for states, part in zip(groups, parts, strict=True):
        X[np.ix_(states, states)] = part.point.X
    reached = np.array([max(1 - part.gap, 1e-300) for part in parts])
    if problem.objective == "volume":
        weights = [len(states) for states in groups]
        gap = -math.expm1(np.average(np.log(reached), weights=weights))
    else:
        weights = [np.trace(part.point.X) for part in parts]
        gap = 1 - 1 / float(np.average(1 / reached, weights=weights))
    return Candidate(
        Point(X, np.zeros((0, problem.n))),
        next((part.status for part in parts if part.status != "optimal"), "optimal"),
        gap,
        float(np.average([part.sensitivity for part in parts], weights=weights)),
        [part.state for part in parts],
    )
