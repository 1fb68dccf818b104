"""Proving what can be proved of somebody else's ellipsoid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array, sym
from .._util.errors import InfeasibleError, InputError, SolverError
from .._util.messages import Message
from .._util.threads import one_blas_thread
from ..linalg.spectra import largest_ratio
from ..lmi.formulation import Request
from ..models.foreign import accepted
from ..proof.arithmetic import MAX_EXACT_STATES, Exact
from ..proof.refusals import refusing
from ..results.notes import announced
from ..results.region import Region
from ..search import driver, enlarging, large, lmi_comparison, sectors
from ..search.problem import Problem
from ..systems.coordinates import Coordinates
from ..systems.descriptor import DescriptorSystem
from ..systems.model import Model
from ..systems.nonlinear import NonlinearSystem
from ..systems.shapes import positive_definite
from ..systems.stability import require_stable
from ..systems.system import QBSystem, require_unconstrained
from .enlarge import require_enlargeable

METHODS = [
    large.MULTIPLE,
    *map(large.unless_large, [enlarging.LEVEL_BOUND, lmi_comparison.MULTIPLE]),
    sectors.MULTIPLES,
]


def certify(
    system: Any, P: Any, K: Any = None, *, decay: float = 0.0, input_limit: Any = None
) -> Region:
    """The largest multiple of the ellipsoid x' inv(P) x <= 1 that can be proved, under u = K x.

    The multiple, ``region.trace / trace(P)``, may be above or below 1. For a Lyapunov function
    x' S x, such as an LQR design's, pass P = inv(S), and mind that here u = +K x.

    Parameters
    ----------
    system : model
        Its inputs stay at their operating values, unless K is given. P and K are in your own
        states, also where the equations were lifted.
    P : (n, n) array
        Symmetric and positive definite. x is the deviation from the equilibrium.
    K : (m, n) array, optional
    decay : float
        Also prove dV/dt <= -decay V.
    input_limit : float or (m,) array, optional
        Also keep each |u_j| within this, on the region.

    Returns
    -------
    Region
        The multiple, checked.

    Raises
    ------
    InfeasibleError
        V = x' inv(P) x does not decrease near the equilibrium, so no multiple is proved by it.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.certify(qb.from_equations("x' = -x + x^2"), [[0.25]])
    >>> print(f"{region.radius:.2f}")
    1.00
    """
    return announced(certified(system, P, K, decay, input_limit))


@one_blas_thread()
def certified(
    system: Any, P: Any, K: Any = None, decay: float = 0.0, input_limit: Any = None
) -> Region:
    """`certify`, without raising the region's notes as warnings."""
    if isinstance(system := accepted(system), list | tuple):
        raise InputError(Message(_LIST))
    system = sectors.as_written(system)
    flow, own = isinstance(system, DescriptorSystem), isinstance(system, QBSystem)
    plant = system.local if flow or isinstance(system, NonlinearSystem) else system
    large.require_size(system if flow else require_unconstrained(plant))
    linear = system if own else QBSystem(plant.A, B=plant.B, discrete=plant.discrete)
    request = Request.checked(linear, K is not None, "trace", decay, input_limit)
    if own and not (system.discrete or large.serves(Problem((system,)))):
        require_enlargeable(system)
    P = positive_definite("P", arrays.matrix("P", P, system.n, system.n))
    claim = Region(system, P, K, None, request.decay, request.input_limit)
    if not sectors.has_kink(system):
        coordinates = Coordinates(system)
        refusing([system], lambda moved: _require_stable(coordinates, moved[0], claim.K))
        _require_decrease(_on_its_plane(claim) if flow else replace(claim, system=linear), own)
    given: dict[str, Any] = {"P": claim.P, "K": claim.K, "input_limit": claim.input_limit}
    if region := driver.best(problem := Problem((system,), "trace", claim.decay, **given), METHODS):
        return region
    raise SolverError(
        sectors.failure(problem)
        or "V decreases near the equilibrium, but too little to be told apart from rounding error. "
        "Use a P that satisfies Lyapunov's inequality with more room."
    )


def _on_its_plane(claim: Region) -> Region:
    """A flow's linear part, and the slice of P, in coordinates on its plane."""
    (A, B), reduction = claim.system.linearised, claim.system.reduction
    left, basis = reduction.left.T, reduction.basis
    P = sym(np.linalg.inv(basis.T @ la.cho_solve(la.cho_factor(claim.P), basis)))
    K = None if claim.K is None else claim.K @ basis
    return Region(QBSystem(left @ (A @ basis), B=left @ B), P, K, decay=claim.decay)


def _require_stable(coordinates: Coordinates, plant: Model, K: Array | None) -> None:
    name, cure = "A", "Give a stabilising K"
    if K is not None:
        name, cure = "A + B K", "The law is u = +K x, so negate a gain from lqr or place"
    marginal = Message(
        "{}. For a conservation law use {best_region()}, which works on its surface", cure
    )
    A = coordinates.along(plant, K)[0]
    require_stable(A, plant.discrete, 0.0, cure, marginal_cure=marginal, name=name)


def _require_decrease(claim: Region, exact: bool) -> None:
    """Unless the matrices are `exact`, a growth near their rounding decides nothing."""
    system, P = claim.system, claim.P
    A = system.A if claim.K is None else system.A + system.B @ claim.K
    change = A @ P @ A.T - P if system.discrete else 2 * sym(A @ P) + claim.decay * P
    doubt = 0.0 if exact and system.own else 1e-8 * np.linalg.norm(A)
    if (growth := largest_ratio(change, P)) >= doubt and _surely_not_decreasing(claim, change):
        wanted = f"at the rate {claim.decay:g} " if claim.decay else ""
        raise InfeasibleError(
            f"V = x' inv(P) x does not decrease {wanted}near the equilibrium: in some direction it "
            f"falls short by {growth:.3g} V, at any size. So no multiple of this ellipsoid can be "
            "proved. If the matrix is that of V = x' S x, pass its inverse."
        )


def _surely_not_decreasing(claim: Region, change: Array) -> bool:
    """In exact arithmetic: in full if that is quick, and else along the worst direction."""
    n, P = claim.system.n, Exact.of(claim.P)
    worst = la.eigh(change, claim.P, subset_by_index=[n - 1, n - 1])[1]
    V = Exact.of(np.eye(n) if n <= MAX_EXACT_STATES else worst)
    moved = Exact.of(claim.system.A.T) @ V
    if claim.K is not None:
        moved = moved + Exact.of(claim.K.T) @ (Exact.of(claim.system.B.T) @ V)
    if claim.system.discrete:
        return (V.T @ P @ V - moved.T @ P @ moved).definiteness() < 0
    return (-(V.T @ P @ (moved * 2.0 + V * claim.decay))).definiteness() < 0


_LIST = (
    "A P is certified for one system at a time, and the least of those multiples serves every "
    "mixture of them. {best_region()} takes a list."
)
