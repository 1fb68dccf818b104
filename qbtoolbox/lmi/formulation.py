"""From a user's request to solvers' problems."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message
from ..linalg.pi import pi_of
from ..models.foreign import accepted
from ..solvers.problem import OBJECTIVES, Point, Problem
from ..solvers.start import Interior
from ..systems.limits import input_limits
from ..systems.scales import state_scales
from ..systems.system import QBSystem, require_unconstrained
from .feedback_range import FeedbackRange
from .open_loop_range import OpenLoopRange, require_stable

# With the trace objective in synthesis, P >= FLOOR * trace(P) / n * I.
FLOOR = 1e-5


@dataclass(frozen=True)
class Request:
    """Which LMI is wanted, apart from eps and from how to solve it."""

    system: QBSystem
    control: bool
    objective: str
    decay: float
    input_limit: Array | None

    @classmethod
    def checked(
        cls, system: Any, control: bool, objective: Any, decay: Any, input_limit: Any = None
    ) -> Request:
        """The request, if its parts are valid and fit together."""
        system = require_unconstrained(accepted(system))
        if objective is None:
            objective = "volume" if control else "trace"
        decay = arrays.number("decay", decay, zero_ok=True)
        if decay and system.discrete:
            raise InputError(
                Message("A decay rate is not supported in discrete time. Leave {decay} at 0.")
            )
        if control and not system.m:
            raise InputError(
                Message("The system has no inputs. Give it B or D, or use {estimate_roa()}.")
            )
        if input_limit is not None and not control:
            raise InputError(
                Message(
                    "{input_limit} applies to synthesis only. Leave it out, or ask for {control}."
                )
            )
        objective = arrays.choice("objective", objective, OBJECTIVES)
        return cls(system, control, objective, decay, input_limits(input_limit, system.m))


class Formulation:
    """The problems of one request, for any eps.

    They are in X = P / (eps unit), where `unit` is the size of A and B. So a solver sees the
    same numbers whatever the units of time and state.
    """

    def __init__(self, request: Request) -> None:
        system = request.system
        self.request = request
        A = system.A + request.decay / 2 * np.eye(system.n)
        B = system.B if request.control else system.B[:, :0]
        size = max(la.norm(A.ravel()), la.norm(B.ravel())) / math.sqrt(system.n)
        self.unit = 1.0 if system.discrete else float(size) or 1.0
        self._A, self._B = A / self.unit, B / self.unit
        self._pi = pi_of(system.H, system.D if request.control else ()).scaled(1 / self.unit)
        self._interior: tuple[Array, Interior] | None = None

    @cached_property
    def scales(self) -> Array:
        """The size of each state, or all ones if they are comparable."""
        return state_scales(self.request.system, self.request.control)

    @cached_property
    def range(self) -> OpenLoopRange | FeedbackRange:
        """The feasible eps. It raises `InfeasibleError` if there are none."""
        request, discrete = self.request, self.request.system.discrete
        if request.control:
            return FeedbackRange(request.system, request.decay, self._pi, self.unit, self.scales)
        require_stable(request.system, request.decay)
        return OpenLoopRange(self._A, self._pi, discrete, self.scales)

    def problem(self, eps: float) -> Problem:
        """The problem at this eps, with no floor and no question of feasibility."""
        request = self.request
        limits = request.input_limit
        limits = np.full(self._B.shape[1], np.inf) if limits is None else limits
        return Problem(
            self._A,
            self._B,
            self._pi.scaled(eps),
            request.objective,
            limits / math.sqrt(eps * self.unit),
            discrete=request.system.discrete,
        )

    def posed(self, eps: float) -> tuple[Problem, Point]:
        """The problem at a feasible eps, and a point well inside it."""
        gain = self.range.gain_for(eps)
        if self._interior is None or self._interior[0] is not gain:
            discrete = self.request.system.discrete
            known = self.range.lyapunov if isinstance(self.range, OpenLoopRange) else None
            self._interior = gain, Interior(self._A, self._B, gain, discrete, self.scales, known)
        problem = self.problem(eps)
        start = self._interior[1].point(problem)
        if self.request.control and problem.objective == "trace":
            # A system that needs a flatter ellipsoid than the floor allows gets a lower floor.
            problem = replace(problem, floor=min(FLOOR, flatness(start.X) / 2))
        return problem, start


def log_size(X: Array, objective: str) -> float:
    """The logarithm of the trace, of det^(1/n) or of the least eigenvalue."""
    if objective == "trace":
        return math.log(np.trace(X)) if np.trace(X) > 0 else -math.inf
    try:  # the factor keeps its digits when the states differ in scale, and eigenvalues do not
        factor = la.cholesky(X, lower=True)
    except ValueError:
        return -math.inf
    if objective == "volume":
        return float(2 * np.log(np.diag(factor)).mean())
    inverse = la.solve_triangular(factor, np.eye(len(X)), lower=True)
    return -math.log(np.linalg.eigvalsh(inverse @ inverse.T)[-1])


def flatness(X: Array) -> float:
    """The least eigenvalue over the mean one."""
    return math.exp(log_size(X, "radius")) * len(X) / float(np.trace(X))
