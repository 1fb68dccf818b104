"""Which solvers work here, what each can do, and which to try for a problem."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._util.deadline import Deadline
from .._util.errors import InputError, SolverError
from .._util.messages import Message, Option
from . import barrier, mosek_route, structured
from .problem import Candidate, Point, Problem, Settings

STRUCTURED = "structured"
BARRIER = "barrier"  # only "auto" calls on it
# Up to this many states "auto" takes a general solver first. See docs/performance.md.
CROSSOVER = 10
_STATE_LIMITS = {STRUCTURED: structured.MAX_STATES, "mosek": 200, "cvxopt": 80}
_OTHER_STATE_LIMIT = 120
_OTHER_SDP_SOLVERS = ("mskfsn", "qics", "smcp")
_QUICK_PROBE = 0.5  # seconds; a failed probe that took less is simply repeated
_RETRY_AFTER = 20  # times what a failed probe took, so that a slow licence server costs little


@dataclass(frozen=True)
class Needs:
    """What a request asks of a solver."""

    n: int
    objective: str
    discrete: bool = False
    time_limit: bool = False


def state_limit(name: str) -> int:
    """The most states that a solver is given. A general solver's memory grows as n^4."""
    return _STATE_LIMITS.get(name, _OTHER_STATE_LIMIT)


def known_solvers() -> tuple[str, ...]:
    """Every name that `solver` takes, except "auto"."""
    return (*_STATE_LIMITS, *_OTHER_SDP_SOLVERS)


class _Probes:
    """Why a solver does not work here, or None if it does. Only success is remembered for good."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[str | None, Deadline]] = {}

    def __call__(self, name: str) -> str | None:
        known = self._known.get(name)
        if known is None or known[1].passed:
            started = time.monotonic()
            reason = _probe(name)
            spent = time.monotonic() - started
            retry = Deadline(started + _RETRY_AFTER * spent * (spent > _QUICK_PROBE))
            known = self._known[name] = reason, retry if reason else Deadline()
        return known[0]

    def cache_clear(self) -> None:
        """Forget every answer."""
        self._known.clear()


why_unavailable = _Probes()


def _probe(name: str) -> str | None:
    if name == STRUCTURED:
        return None
    if name in mosek_route.NAMES:
        return mosek_route.licence_problem()
    import picos

    return None if name in picos.available_solvers() else f"not installed (pip install {name})"


def general_solver(name: str = "auto") -> str:
    """The PICOS solver that a name stands for, which must work here."""
    if name == "auto":
        return "cvxopt" if why_unavailable("mosek") else "mosek"
    _require_known(name)
    if name == STRUCTURED:
        raise InputError('This needs a general SDP solver: use "auto", "cvxopt" or "mosek".')
    if reason := why_unavailable(name):
        raise SolverError(
            Message('{} cannot be used: it is {}. Or use {solver="auto"}.', name, reason)
        )
    return name


def general_solvers(name: str, needs: Needs) -> list[str]:
    """`general_solver`, and after it the one that "auto" falls back to."""
    first = general_solver(name)
    spare = name == "auto" and first != "cvxopt" and not _objection("cvxopt", needs)
    return [first, "cvxopt"] if spare else [first]


def choose(name: str, needs: Needs, options: Mapping[str, Any]) -> list[str]:
    """The solvers to try, in order. A request that none of them can meet is refused."""
    if name == "auto":
        if options:
            raise InputError(
                Message("{solver_options} must go with one solver, so name it with {solver}.")
            )
        if needs.n > state_limit("mosek"):
            order = [STRUCTURED, "mosek"]
        else:
            order = [general_solver(), STRUCTURED][:: 1 if needs.n <= CROSSOVER else -1]
        if able := [solver for solver in order if not _objection(solver, needs)]:
            return able
        reasons = "; ".join(str(_objection(solver, needs)) for solver in order)
        raise InputError(
            f"No solver can do this: {reasons}. Reduce the model or change the request."
        )
    _require_known(name)
    if objection := _objection(name, needs):
        others = [
            Option("solver", other) for other in _STATE_LIMITS if not _objection(other, needs)
        ]
        cure = (
            "Use " + Message(" or ").join(others) if others else "No other solver can do it either"
        )
        raise InputError(Message("{}. {}.", objection, cure))
    if name == STRUCTURED:
        structured.check_options(dict(options))
        return [name]
    from . import general

    general.check_options(dict(options))
    return [general_solver(name)]


def with_rescue(solvers: list[str], needs: Needs) -> list[str]:
    """Those that "auto" chose, with CVXOPT behind MOSEK, and the barrier method.

    That comes last. Behind the structured solver it replaces the general ones, which would take
    minutes to fail where it has.
    """
    if solvers[0] == STRUCTURED and CROSSOVER < needs.n <= barrier.MAX_STATES:
        return [STRUCTURED, BARRIER]
    order = list(solvers)
    if "mosek" in order and not _objection("cvxopt", needs):
        order.insert(order.index("mosek") + 1, "cvxopt")
    if needs.n <= barrier.MAX_STATES:
        order.append(BARRIER)
    return order


def load(name: str) -> None:
    """Import a solver ahead of time. A limit on BLAS threads misses libraries that load later."""
    if is_general(name):
        from . import general  # noqa: F401


def is_general(name: str) -> bool:
    """Whether it is called through PICOS. Such a solver proves no gap."""
    return name not in (STRUCTURED, BARRIER)


def solve(name: str, problem: Problem, start: Point, settings: Settings) -> Candidate:
    """Run one solver."""
    if name == STRUCTURED:
        return structured.solve(problem, start, settings)
    if name == BARRIER:
        return barrier.solve(problem, start, settings)
    from . import general  # late, since importing PICOS takes a while

    return general.solve(name, problem, start, settings)


def _require_known(name: Any) -> None:
    if not isinstance(name, str) or name not in known_solvers():
        raise InputError(f"Unknown solver {name!r}. Use auto, {', '.join(known_solvers())}.")


def _objection(name: str, needs: Needs) -> str | None:
    label = "the structured solver" if name == STRUCTURED else name
    if needs.n > state_limit(name):
        return f"{label} is limited to {state_limit(name)} states, and the system has {needs.n}"
    if name in mosek_route.NAMES and (
        problem := mosek_route.memory_problem(needs.n, needs.objective, needs.discrete)
    ):
        return f"{label} {problem}"
    if name == STRUCTURED and needs.objective == "radius":
        return f"{label} has no radius objective, only trace and volume"
    if name == STRUCTURED and needs.discrete:
        return f"{label} does not support discrete time"
    if name in ("cvxopt", "smcp") and needs.time_limit:
        return f"{label} cannot keep to a time limit"
    return None
