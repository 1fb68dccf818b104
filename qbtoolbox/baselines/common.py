"""What both baselines need: a solver, and the room that they leave for the check."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._util import arrays
from .._util.errors import InputError, SolverError
from .._util.messages import Message
from ..proof.verify import verify
from ..results.region import Region
from ..solvers import registry
from ..solvers.problem import Settings
from ..systems.system import QBSystem, require_unconstrained

_MARGINS = (1e-7, 1e-5, 1e-3)


class Solver:
    """The general solver of a baseline. Under "auto", CVXOPT takes over if MOSEK breaks down."""

    def __init__(self, system: QBSystem, solver: Any, tol: Any) -> None:
        if require_unconstrained(system).discrete:
            raise InputError(
                Message(
                    "The baselines are for continuous time. Use {estimate_roa()} or {stabilize()}."
                )
            )
        self._names = registry.general_solvers(solver, registry.Needs(system.n, "trace"))
        if system.n > registry.state_limit(self.name):
            raise InputError(
                Message(
                    "{} is limited to {} states, and the system has {}. Use {estimate_roa()}, "
                    "whose structured solver goes further.",
                    self.name,
                    registry.state_limit(self.name),
                    system.n,
                )
            )
        self._settings = Settings(arrays.number("tol", tol))
        self._causes: dict[str, str] = {}

    @property
    def name(self) -> str:
        return self._names[0]

    def run(self, problem: Any) -> str:
        """Solve a PICOS problem, and return the status."""
        from ..solvers.general import run  # late, since importing PICOS takes a while

        try:
            return run(self.name, problem, self._settings)
        except SolverError as error:
            self._causes[self.name] = str(error)
            # Finding no solution is an ordinary step of a baseline's search. An exception is not.
            if error.__cause__ is None or len(self._names) == 1:
                raise
        del self._names[0]
        return self.run(problem)

    def checked(self, claim: Callable[[float], Region]) -> Region | None:
        """The first claim to pass the check, as the margin of its strict inequalities widens."""
        for margin in _MARGINS:
            try:
                region = claim(margin)
            except (SolverError, ValueError):  # no solution, or one that is not even an ellipsoid
                return None
            if verify(region):
                return region
        self._causes[self.name] = f"The answer of {self.name} failed the independent check."
        return None

    def failure(self, wanted: str, cure: str) -> SolverError:
        """The error for a search that found nothing, with what each solver said last."""
        verdict = f"{self.name} found no {wanted}, which does not prove that there is none."
        return SolverError(" ".join([verdict, *self._causes.values(), cure]))
