"""Analysis and synthesis with the paper's LMI."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._util.threads import blas_threads_for
from ..results.notes import announced
from ..results.region import Region
from ..systems.system import QBSystem
from .formulation import Formulation, Request
from .optimiser import Optimiser


def estimate_roa(
    system: QBSystem,
    eps: float | None = None,
    *,
    objective: str = "trace",
    decay: float = 0.0,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Region:
    """The largest ellipsoid with A P + P A' + decay P + eps Pi(P) + P P / eps < 0, checked.

    Parameters
    ----------
    system : QBSystem
        Its inputs, if any, are held at zero.
    eps : float, optional
        Between 0 and `max_eps`. By default the best is searched for.
    objective : "trace", "volume" or "radius"
    decay : float
        Also prove dV/dt <= -decay V. Continuous time only.
    solver : "auto", "structured", "mosek", "cvxopt", or another SDP solver that PICOS knows
    tol : float, optional
        The relative optimality gap: by default 1e-6 up to 24 states, and 1e-3 above.
    time_limit : float, optional
        Seconds after which the best region so far is checked and returned.
    solver_options : dict, optional
        Passed to the solver, which must then be named.

    Returns
    -------
    Region

    Raises
    ------
    InfeasibleError
        A is not stable, the decay is too fast, or eps is not below `max_eps`.
    SolverError
        No answer passed the check, or rounding error hides whether there is one.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
    >>> print(f"{region.trace:.3f}", region.contains([1, 1]))
    8.335 True
    """
    request = Request.checked(system, False, objective, decay)
    return announced(
        Optimiser.checked(request, solver, tol, time_limit, solver_options).region(eps)
    )


def stabilize(
    system: QBSystem,
    eps: float | None = None,
    *,
    objective: str = "volume",
    decay: float = 0.0,
    input_limit: Any = None,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Region:
    """A feedback u = K x, and the largest ellipsoid on which the LMI proves that it works.

    A `QBWarning` says if the gain is extreme.

    Parameters
    ----------
    system : QBSystem
        With at least one input.
    eps : float, optional
        By default the best is searched for.
    objective : "volume", "trace" or "radius"
        With the trace, P is held above 1e-5 trace(P) / n, with a warning when that matters.
    input_limit : float or (m,) array, optional
        A bound on each |u_j| on the ellipsoid.
    decay, solver, tol, time_limit, solver_options
        As in `estimate_roa`.

    Returns
    -------
    Region
        With the gain `K`, shape (m, n).

    Raises
    ------
    InfeasibleError
        (A, B) is not stabilisable, the decay is out of reach, or no gain serves this eps.
    SolverError
        No answer passed the check, or rounding error hides whether there is one.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> design = qb.stabilize(qb.models.three_state(), 1.0, input_limit=[20, 30])
    >>> print(design.K.shape, f"{design.mean_radius:.2f}")
    (2, 3) 1.57
    """
    request = Request.checked(system, True, objective, decay, input_limit)
    return announced(
        Optimiser.checked(request, solver, tol, time_limit, solver_options).region(eps)
    )


def max_eps(system: QBSystem, decay: float = 0.0) -> float:
    """The analysis LMI is feasible exactly for 0 < eps < max_eps.

    It is infinite when H = 0, and when the quadratic terms form a cascade with no loop.

    Parameters
    ----------
    system : QBSystem
    decay : float
        As in `estimate_roa`.

    Returns
    -------
    float

    Raises
    ------
    InfeasibleError
        A is not stable, or the decay is too fast.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> print(f"{qb.max_eps(qb.models.two_state()):.4f}")
    0.8798
    """
    request = Request.checked(system, False, "trace", decay)
    with blas_threads_for(request.system.n):
        return Formulation(request).range.search_span(thorough=True)[1]
