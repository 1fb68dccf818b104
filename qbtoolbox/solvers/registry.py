"""Which solvers work here, what each can do, and which to try for a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..core.errors import InputError, SolverError
from . import structured
from .problem import Candidate, Point, Problem, Settings

STRUCTURED = "structured"
# Up to this many states "auto" takes a general solver first. See docs/performance.md.
CROSSOVER = 10
_STATE_LIMITS = {STRUCTURED: structured.MAX_STATES, "mosek": 200, "cvxopt": 80}
_OTHER_STATE_LIMIT = 120
_OTHER_SDP_SOLVERS = ("mskfsn", "qics", "smcp")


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


@cache
def why_unavailable(name: str) -> str | None:
    """None if the solver works here."""
    if name == STRUCTURED:
        return None
    if name in ("mosek", "mskfsn"):
        return _mosek_problem()
    import picos

    return None if name in picos.available_solvers() else f"not installed (pip install {name})"


def _mosek_problem() -> str | None:
    """PICOS lists a MOSEK that imports, licensed or not, so the licence is tried here."""
    try:
        import mosek  # late, since it reads the licence path on import
    except ImportError:
        return "not installed (pip install mosek; it also needs a licence)"
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return (
            f"installed, but it has no valid licence ({error.errno!s}). "
            "Put mosek.lic in ~/mosek, or set MOSEKLM_LICENSE_FILE"
        )
    return None


def general_solver(name: str = "auto") -> str:
    """The PICOS solver that a name stands for, which must work here."""
    if name == "auto":
        return "cvxopt" if why_unavailable("mosek") else "mosek"
    _require_known(name)
    if name == STRUCTURED:
        raise InputError('This needs a general SDP solver: use "auto", "cvxopt" or "mosek".')
    if reason := why_unavailable(name):
        raise SolverError(f'{name} cannot be used: it is {reason}. Or use solver="auto".')
    return name


def choose(name: str, needs: Needs, options: Mapping[str, Any]) -> list[str]:
    """The solvers to try, in order. A request that none of them can meet is refused."""
    if name == "auto":
        if options:
            raise InputError("solver_options belong to one solver, so name it with solver=.")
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
        able = [f'"{other}"' for other in _STATE_LIMITS if not _objection(other, needs)]
        cure = f"Use solver={' or '.join(able)}" if able else "No other solver can do it either"
        raise InputError(f"{objection}. {cure}.")
    if name == STRUCTURED:
        structured.check_options(dict(options))
        return [name]
    from . import general

    general.check_options(dict(options))
    return [general_solver(name)]


def solve(name: str, problem: Problem, start: Point, settings: Settings) -> Candidate:
    """Run one solver."""
    if name == STRUCTURED:
        return structured.solve(problem, start, settings)
    from . import general  # late, since importing PICOS takes a while

    return general.solve(name, problem, start, settings)


def _require_known(name: Any) -> None:
    if not isinstance(name, str) or name not in known_solvers():
        raise InputError(f"Unknown solver {name!r}. Use auto, {', '.join(known_solvers())}.")


def _objection(name: str, needs: Needs) -> str | None:
    label = "the structured solver" if name == STRUCTURED else name
    if needs.n > state_limit(name):
        return f"{label} is limited to {state_limit(name)} states, and the system has {needs.n}"
    if name == STRUCTURED and needs.objective == "radius":
        return f"{label} has no radius objective, only trace and volume"
    if name == STRUCTURED and needs.discrete:
        return f"{label} does not support discrete time"
    if name in ("cvxopt", "smcp") and needs.time_limit:
        return f"{label} cannot keep to a time limit"
    return None
