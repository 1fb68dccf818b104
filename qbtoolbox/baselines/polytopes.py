"""The polytopic method of Amato, Cosentino and Merola (2006), for analysis and synthesis."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array, sym
from .._util.errors import InputError
from .._util.messages import Message
from .._util.threads import one_blas_thread
from ..linalg import quadratic
from ..lmi.formulation import Formulation, Request
from ..models.foreign import accepted
from ..proof.baselines import MAX_POLYTOPE_STATES
from ..proof.statement import POLYTOPIC, Certificate
from ..results.region import Region
from ..systems.system import QBSystem
from .common import Solver

_CVXOPT_STATES = 11  # it holds all 2^n LMIs as one dense matrix, several times over


@one_blas_thread()
def polytopic(
    system: QBSystem,
    box: Any,
    *,
    control: bool = False,
    gamma: float | None = None,
    smallest: bool = False,
    solver: str = "auto",
    tol: float = 1e-6,
) -> Region:
    """An ellipsoid that holds a box and lies in the region of attraction.

    V is made to decrease at the 2^n vertices of box / gamma, which holds the ellipsoid.

    Parameters
    ----------
    system : QBSystem
        In continuous time, with up to 11 states on CVXOPT and 14 on other solvers.
    box : number, (n,) or (n, 2) array
        Half-widths, or a lower and an upper bound for each state, measured from the equilibrium.
    control : bool
        Whether to design a feedback too.
    gamma : float, optional
        In (0, 1). By default the best is searched for.
    smallest : bool
        Whether to minimise trace(P), and not to maximise it.
    solver, tol
        As in `estimate_roa`. The solver must be a general one.

    Returns
    -------
    Region

    Raises
    ------
    SolverError
        The box was not proved. Only the solver says that it cannot be.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.baselines.polytopic(qb.models.two_state(), box=[1, 2], gamma=0.5).contains([1, 2])
    True
    """
    system = accepted(system)
    chosen = Solver(system, solver, tol)
    limit = _CVXOPT_STATES if chosen.name == "cvxopt" else MAX_POLYTOPE_STATES
    if system.n > limit:
        raise InputError(
            Message(
                "A box in {} states has 2^{} vertices, each with its own LMI. With {} the limit "
                "is {} states. Use {estimate_roa()} or {stabilize()}.",
                system.n,
                system.n,
                chosen.name,
                limit,
            )
        )
    corners = _corners(box, system.n)
    if gamma is not None and not arrays.number("gamma", gamma) < 1:
        raise InputError(f"gamma must lie between 0 and 1, not {gamma!r}.")
    _ = Formulation(
        Request.checked(system, bool(control), "trace", 0.0)
    ).range  # stable, or stabilisable
    found: dict[float, Region] = {}

    def attempt(*gammas: float) -> float | None:
        for value in gammas:
            claim = partial(_claim, system, corners, value, control, smallest, chosen)
            if region := chosen.checked(claim):
                found[value] = region
        return (min if smallest else max)(found, key=lambda g: found[g].trace, default=None)

    best = attempt(*np.arange(0.05, 1, 0.05)) if gamma is None else attempt(gamma)
    if best is None:
        raise chosen.failure("ellipsoid that holds the box", "Try a smaller box.")
    for step in (0.025, 0.0125, 0.006) if gamma is None else ():
        best = attempt(best - step, best + step) or best
    return found[best]


def _corners(box: Any, n: int) -> Array:
    """The lower corner and the upper."""
    bounds = arrays.real_array("box", box)
    if bounds.shape in ((), (n,)):
        bounds = np.outer(bounds * np.ones(n), [-1, 1])
    if bounds.shape != (n, 2) or np.any(bounds[:, 0] >= 0) or np.any(bounds[:, 1] <= 0):
        raise InputError(
            f"box must be {n} positive half-widths, or {n} rows of (lower, upper) bounds with the "
            "equilibrium, 0, between them."
        )
    return bounds.T


def _claim(
    system: QBSystem,
    corners: Array,
    gamma: float,
    control: bool,
    smallest: bool,
    solver: Solver,
    margin: float,
) -> Region:
    import picos  # late, since importing it takes a while

    from ..solvers.picos_model import constant, values

    # In x / reach the nearer faces are at 1. Time and inputs are scaled to match.
    n, m, reach = system.n, system.m, np.abs(corners).min(axis=0)
    similar = reach / reach[:, None]
    B = system.B / reach[:, None]
    rate = la.norm(system.A * similar, 2) or 1.0
    input_unit = rate / (la.norm(B) or 1.0)
    P = picos.SymmetricVariable("P", n)
    Y = picos.RealVariable("Y", (m, n)) if control else None
    problem = picos.Problem()
    problem.add_constraint(picos.maindiag(P) <= (1 - margin) / gamma**2)
    symmetric = np.array_equal(corners[0], -corners[1])
    for vertex in map(np.array, product(*corners.T)):
        if vertex[0] > 0 or not symmetric:
            v = constant((vertex / reach)[:, None] * (1 + margin))
            problem.add_constraint(picos.block([[picos.I(1), v.T], [v, P]]) >> 0)
        drift = (
            constant((system.A + quadratic.contract(system.H, vertex / gamma)) * similar / rate) * P
        )
        if Y is not None:
            bilinear = (system.D @ vertex).T / gamma / reach[:, None]
            drift += constant((B + bilinear) * input_unit / rate) * Y
        problem.add_constraint(drift + drift.T << -margin * picos.I(n))
    weights = constant(np.diag(reach**2 / (reach @ reach)))
    problem.set_objective("min" if smallest else "max", weights | P)
    status = solver.run(problem)

    shape = sym(values(P.value, n, n))
    K = (
        None
        if Y is None
        else input_unit * np.linalg.solve(shape, values(Y.value, m, n).T).T / reach
    )
    return Region(
        system,
        shape * np.outer(reach, reach),
        K,
        certificate=Certificate(POLYTOPIC, {"outer_box": corners / gamma}),
        objective=None if smallest else "trace",
        solver=solver.name,
        status=status,
    )
