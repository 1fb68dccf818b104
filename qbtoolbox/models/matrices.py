"""A model from the matrices of a discretised flow."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

from .._util.errors import QBWarning, SolverError
from ..systems.descriptor import DescriptorSystem, absent
from ..systems.operating import at_operating_point
from ..systems.steady import at_steady_state
from ..systems.system import QBSystem


def from_matrices(
    A: Any,
    H: Any,
    B: Any = None,
    D: Any = None,
    E: Any = None,
    J: Any = None,
    J_value: Any = None,
    constant: Any = None,
    guess: Any = None,
    operating_input: Any = None,
) -> QBSystem | DescriptorSystem:
    """E x' = constant + A x + H (x kron x) + sum_j D_j x u_j + B u + J' p, with J x = J_value.

    The steady state is found, and proved to exist. Any matrix may be dense or sparse.

    Parameters
    ----------
    A : (n, n) array
    H : (n, n^2) array or None
        ``H[k, i*n + j]`` multiplies ``x_i x_j`` in equation k.
    B : (n, m) array, optional
    D : (m, n, n) array or a list of m matrices, optional
    E : (n, n) array, optional
        The mass matrix. It need not be symmetric, but must be regular on the null space of J.
    J : (q, n) array, optional
        The constraints, whose multiplier p is the pressure. Its rows may be dependent. If that
        holds only up to rounding, it is among the `assumptions` of each result.
    J_value : (q,) array, optional
    constant : (n,) array, optional
    guess : (n,) array, optional
        Where to look for the steady state. By default it is followed from that of the linear
        terms, as H is turned on.
    operating_input : (m,) array, optional
        The constant input there; by default 0. Input limits count from it.

    Returns
    -------
    model
        With neither E nor J, a `QBSystem`. Otherwise one for `best_region`, `best_feedback`,
        `certify`, `simulate` and `save`, whose `center` is the steady state, and whose
        ``project(x)`` is the nearest state that meets the constraints.

    Raises
    ------
    InputError
        The shapes do not fit, E is singular on the null space of J, or the constraints cannot be
        met.
    SolverError
        No isolated steady state was found.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> A, H = [[-1, 0], [0, -3]], [[1, 0, 0, 0], [0, 0, 0, 0]]
    >>> flow = qb.from_matrices(A, H, E=[[2, 0], [0, 1]], J=[[1, -1]], constant=[3, 0])
    >>> flow.center.round(9)
    array([1., 1.])
    """
    terms = {"E": E, "J": J, "J_value": J_value, "constant": constant}
    if not (absent(E) and absent(J) and absent(J_value)):
        return at_steady_state(DescriptorSystem(A, H, B, D, **terms), guess, operating_input)
    system = QBSystem(A, H, B, D)
    if absent(constant) and guess is None and operating_input is None:
        return system
    given = DescriptorSystem(system.A, system.H, system.B, D, constant=constant)
    origin = "" if guess is not None else "the origin"
    with suppress(SolverError):  # the search below has other ways, and says more of a failure
        guess = at_steady_state(given, guess, operating_input).center
    system, notes = at_operating_point(
        system, given.constant, guess, operating_input, origin=origin
    )
    for note in notes:
        warnings.warn(note, QBWarning, stacklevel=2)
    return system
