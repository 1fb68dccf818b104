"""Making sure that the paper's LMI proves no more, at far less cost than its search over eps.

Its region is P = eps X, and the best X only shrinks as eps grows. So one solve that falls short
of a given size by some factor rules out every eps up to that factor larger. At eps = 0 a Lyapunov
equation bounds X.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InfeasibleError, QBError
from ..linalg.lyapunov import Lyapunov
from ..linalg.pi import pi_of
from ..linalg.spectra import largest_ratio
from ..lmi.formulation import Formulation, Request
from ..lmi.optimiser import SMALL_SYSTEM, Optimiser
from ..results.region import Region, size_of
from ..solvers.start import largest_multiple
from ..systems.system import QBSystem
from .driver import Method
from .problem import Problem
from .proving import FINE, retreating

_COARSE = 0.03  # the gap of a solve that only has to show that it falls short
_CLOSE = 1.3  # a solve within this factor in P calls for the whole search
_MOST_SOLVES = 8


def larger_by_the_lmi(region: Region, objective: str, deadline: Deadline) -> Region | None:
    """The paper's best region, if it is larger than this one.

    Maps and the radius need a general solver, so past 24 states they are not compared.
    """
    system, size = region.system, size_of(region, objective)
    if system.n > SMALL_SYSTEM and system.discrete:
        return None
    # A radius is at most the mean radius, for which there is a fast solver.
    for measure in dict.fromkeys(["volume", objective if system.n <= SMALL_SYSTEM else "volume"]):
        request = Request.checked(system, False, measure, region.decay)
        if _falls_short(request, size, deadline):
            return None
    paper = by_the_lmi(request, deadline)
    return paper if paper is not None and size_of(paper, objective) > size else None


def by_the_lmi(request: Request, deadline: Deadline) -> Region | None:
    """The result of the paper's search, if it has one in time."""
    try:
        return None if deadline.passed else _optimiser(request, None, deadline).region(None)
    except QBError:
        return None


def _optimiser(request: Request, tol: float | None, deadline: Deadline) -> Optimiser:
    limit = max(deadline.remaining, 1e-3) if math.isfinite(deadline.remaining) else None
    return Optimiser.checked(request, "auto", tol, limit, None)


def _ceiling(system: QBSystem, Q: Array) -> float:
    """A mean radius that the LMI passes at no eps, from one call of Pi. A' Q + Q A = -I.

    The LMI's trace against Q gives tr(Q X X) <= (1 - eps c) tr(X), where c is the least eigenvalue
    of Pi*(Q). Lagrange's dual bounds det(X) under that, and eps (1 - eps c) is at most 1 / (4 c).
    """
    spread, weights = np.linalg.eigvalsh(pi_of(system.H).adjoint(Q)), np.linalg.eigvalsh(Q)
    if not all(values[0] > 1e-8 * values[-1] for values in (spread, weights)):
        return math.inf
    multipliers = np.geomspace(weights[0], weights[-1], 50)[:, None]
    x = (1 + np.sqrt(1 + 8 * weights / multipliers)) / (4 * weights)
    log_X = (np.log(x) - multipliers * x * (weights * x - 1)).mean(axis=1).min()
    return math.sqrt(math.exp(log_X) / (4 * spread[0]))


def _falls_short(request: Request, size: float, deadline: Deadline) -> bool:
    system, identity = request.system, np.eye(request.system.n)
    try:
        Q = Lyapunov(system.A.T + request.decay / 2 * identity, system.discrete).solve(identity)
        if not system.discrete and _ceiling(system, Q) < size:
            return True
        log_X = -np.linalg.slogdet(Q)[1] / system.n
        if request.objective == "radius":
            log_X = -math.log(np.linalg.eigvalsh(Q)[-1])
        eps, optimiser = size**2 * math.exp(-log_X), _optimiser(request, _COARSE, deadline)
        for _ in range(_MOST_SOLVES):
            if deadline.passed:
                break
            paper = optimiser.region(eps)
            if paper.gap is None:
                break
            short = (size / size_of(paper, request.objective)) ** 2 * (1 - paper.gap)
            if short < _CLOSE:
                break
            eps *= short
    except InfeasibleError:
        return True
    except (QBError, np.linalg.LinAlgError, ArithmeticError):
        pass
    return False


def largest_by_the_lmi(problem: Problem) -> Region | None:
    """The largest multiple of the problem's P that satisfies the paper's LMI at some eps."""
    claim = Region(P=problem.P, **problem.fields())
    control, limits = claim.K is not None, claim.input_limit
    formulation = Formulation(Request.checked(claim.system, control, "trace", claim.decay, limits))
    K = np.zeros((0, claim.system.n)) if claim.K is None else claim.K
    X = claim.P / claim.trace

    def trace(eps: float) -> float:
        try:
            return largest_multiple(formulation.problem(eps), X, K) * eps * formulation.unit
        except np.linalg.LinAlgError:
            return 0.0

    # At eps = 1 / spread, eps Pi(P) alone is as large as P, which no system in these units bears.
    spread = largest_ratio(formulation.problem(1.0).pi(X), X)
    end = math.log(2 * claim.system.n / spread) if spread > 0 else 20 - math.log(formulation.unit)
    for _ in range(60):
        if trace(math.exp(end - 1)):
            break
        end -= 1
    search = minimize_scalar(
        lambda t: -trace(math.exp(t)), bounds=(end - 6, end), options={"xatol": 1e-4}
    )

    def shrunk(retreat: float) -> Region:
        return replace(claim, P=-search.fun * (1 - retreat) * X, eps=math.exp(search.x))

    passed = retreating(shrunk, FINE[:8]) if search.fun else None
    return passed[0] if passed else None


MULTIPLE = Method(
    lambda problem: problem.bilinear,
    lambda problem, _: filter(None, [largest_by_the_lmi(problem)]),
)
