"""General SDP solvers, through PICOS."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import cvxopt.solvers
import numpy as np
import picos

from .._util.errors import InputError, SolverError
from .._util.messages import Message
from .._util.silence import silenced
from . import mosek_route
from .picos_model import PicosModel
from .problem import Candidate, Point, Problem, Settings

_MAX_ITERATIONS = 200  # PICOS's default is a million
_EASED = 30  # times the gap, for a second try
_cvxopt_lock = threading.Lock()
TOLERANCES = [
    f"{scale}_{kind}_tol"
    for scale in ("abs", "rel")
    for kind in ("prim_fsb", "dual_fsb", "ipm_opt")
]


def solve(name: str, problem: Problem, start: Point, settings: Settings) -> Candidate:
    """Build the problem and hand it to the solver of this name."""

    def solved(tol: float) -> Candidate:
        return solve_model(name, PicosModel(problem, unit_of(start)), replace(settings, tol=tol))

    # Asked for more than rounding allows, CVXOPT may divide by zero, or stall with a wild dual.
    eased = min(_EASED * settings.tol, 0.1)
    try:
        found = solved(settings.tol)
    except SolverError as error:
        if not isinstance(error.__cause__, ArithmeticError):
            raise
        return solved(eased)
    if found.status == "stalled" and settings.searching:  # the dual steers a search
        with suppress(SolverError):
            if (again := solved(eased)).status == "optimal":
                return replace(found, sensitivity=again.sensitivity)
    return found


def unit_of(start: Point) -> float:
    """The size to expect of the optimal X, judged by an interior point."""
    return float(4 * np.trace(start.X) / len(start.X))


def picos_options(name: str, settings: Settings) -> dict[str, Any]:
    """The options for PICOS: ours, and over them the user's."""
    # A tenth of the gap, which leaves the rest for moving the answer strictly inside.
    options: dict[str, Any] = dict.fromkeys(TOLERANCES, min(settings.tol / 100, 1e-7))
    options.update({key: settings.tol / 10 for key in TOLERANCES if "opt" in key})
    options.update(solver=name, max_iterations=_MAX_ITERATIONS, primals=None, duals=None)
    if math.isfinite(settings.deadline.remaining):
        options["timelimit"] = max(1, math.ceil(settings.deadline.remaining))
    if name in mosek_route.NAMES:
        return mosek_route.with_parameters(name, options, settings.options, settings.deadline)
    return options | dict(settings.options)


def check_options(options: dict[str, Any]) -> None:
    """Refuse what PICOS does not know."""
    try:
        picos.Options(**options)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            Message(
                "{solver_options} must be options of PICOS, such as verbosity or mosek_params: {}",
                error,
            )
        ) from None


def solve_model(name: str, model: PicosModel, settings: Settings) -> Candidate:
    """The model's solution as a candidate."""
    status = run(name, model.picos, settings)
    return Candidate(model.point(), status, 1.0, model.sensitivity())


def run(name: str, problem: Any, settings: Settings) -> str:
    """Give a PICOS problem's variables finite values, and return the status.

    Anything else is a `SolverError`, a claim of infeasibility too: solvers make that one wrongly.
    """
    try:
        with silenced(), _cvxopt_options() if name in ("cvxopt", "smcp") else nullcontext():
            solution = problem.solve(**picos_options(name, settings))
    except Exception as error:  # each solver raises its own kinds, even ZeroDivisionError
        raise SolverError(f"{name} failed with {type(error).__name__}: {error}.") from error
    found = [solution.primals.get(variable) for variable in problem.variables.values()]
    usable = all(value is not None and np.isfinite(np.array(value, float)).all() for value in found)
    if not usable or solution.problemStatus not in ("feasible", "unknown"):
        raise SolverError(
            f"{name} found no solution (it calls the problem {solution.problemStatus})."
        )
    if solution.claimedStatus == "optimal":
        return "optimal"
    return "time limit" if settings.deadline.passed else "stalled"


@contextmanager
def _cvxopt_options() -> Iterator[None]:
    """PICOS overwrites CVXOPT's global options, which other threads and the caller also use."""
    with _cvxopt_lock:
        callers = dict(cvxopt.solvers.options)
        try:
            yield
        finally:
            cvxopt.solvers.options.clear()
            cvxopt.solvers.options.update(callers)
