"""What both baselines need: a solver, and the room that they leave for the check."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..certificates.verify import verify
from ..core.errors import InputError, SolverError
from ..core.region import Region
from ..core.system import QBSystem, require_system
from ..solvers import registry

_MARGINS = (1e-7, 1e-5, 1e-3)


def solver_for(system: QBSystem, solver: Any) -> str:
    """The general solver to use, if it can take this system."""
    if require_system(system).discrete:
        raise InputError("The baselines are for continuous time. Use estimate_roa or stabilize.")
    name = registry.general_solver(solver)
    if system.n > registry.state_limit(name):
        raise InputError(
            f"{name} is limited to {registry.state_limit(name)} states, and the system has "
            f"{system.n}. Use estimate_roa, whose structured solver goes further."
        )
    return name


def checked(claim: Callable[[float], Region]) -> Region | None:
    """The first claim to pass the check, as the margin of its strict inequalities is widened."""
    for margin in _MARGINS:
        try:
            region = claim(margin)
        except (SolverError, ValueError):  # no solution, or one that is not even an ellipsoid
            return None
        if verify(region):
            return region
    return None
