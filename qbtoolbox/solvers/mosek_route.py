"""What MOSEK needs beyond any other general solver: a licence, memory, and its own parameters."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._util.deadline import Deadline
from .._util.threads import available_threads

NAMES = ("mosek", "mskfsn")
# PICOS copies these two into simplex and integer parameters as well, which accept no less.
_FEASIBILITY = {"abs_prim_fsb_tol": "PFEAS", "abs_dual_fsb_tol": "DFEAS"}
_LEAST_TOLERANCE = 1e-9


def licence_problem() -> str | None:
    """PICOS lists a MOSEK that imports, licensed or not, so the licence is tried here."""
    try:
        import mosek  # late, since it reads the licence path on import
    except ImportError:
        return "not installed (pip install mosek; it also needs a licence)"
    try:
        with mosek.Env() as environment:
            # The base system solves only linear problems. Cones need the extension.
            for feature in (mosek.feature.pts, mosek.feature.pton):
                environment.checkoutlicense(feature)
    except mosek.Error as error:
        return (
            f"installed, but it has no valid licence for conic problems ({error.errno!s}). "
            "Put mosek.lic in ~/mosek, or set MOSEKLM_LICENSE_FILE"
        )
    return None


def memory_problem(n: int, objective: str, discrete: bool) -> str | None:
    """Why the task cannot fit in this machine, if even a lower estimate does not.

    PICOS makes a row of each entry of an LMI, MOSEK does not dualise semidefinite problems, and
    the rows of one LMI give a dense triangle in its Newton matrix.
    """
    orders = [(2 + discrete) * n, {"volume": 2 * n, "radius": n}.get(objective, 0)]
    needed = sum(4 * (order * (order + 1) // 2) ** 2 for order in orders)
    if needed <= (memory := _physical_memory()):
        return None
    return (
        f"needs at least {needed / 1e9:.0f} GB for {n} states, "
        f"and this machine has {memory / 1e9:.0f} GB"
    )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return math.inf


@dataclass(frozen=True)
class _TimeLeft:
    """PICOS makes text of a parameter once the task is built, so the building counts too."""

    deadline: Deadline

    def __str__(self) -> str:
        return f"{max(self.deadline.remaining, 0):.3f}"


def with_parameters(
    name: str, ours: dict[str, Any], users: Mapping[str, Any], deadline: Deadline
) -> dict[str, Any]:
    """Our options for PICOS made fit for MOSEK, and over them the user's."""
    options = ours | dict(users)
    # By default a stalled solve is called optimal if it is within 1000 times the tolerances.
    parameters: dict[str, Any] = {
        "MSK_DPAR_INTPNT_CO_TOL_NEAR_REL": 1.0,
        "MSK_IPAR_NUM_THREADS": available_threads(),
    }
    for option, kind in _FEASIBILITY.items():
        if options[option] is not None:
            parameters[f"MSK_DPAR_INTPNT_CO_TOL_{kind}"] = options[option]
            options[option] = max(options[option], _LEAST_TOLERANCE)
    if math.isfinite(deadline.remaining) and "timelimit" not in users:
        parameters["MSK_DPAR_OPTIMIZER_MAX_TIME"] = _TimeLeft(deadline)
    if name == "mosek":
        options["mosek_params"] = parameters | dict(users.get("mosek_params", {}))
    return options
