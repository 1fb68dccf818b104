"""Proving that a model stays bounded, and how much forcing it bears."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._util.deadline import Deadline
from .._util.errors import InputError, QBWarning
from .._util.messages import Message
from ..models.foreign import accepted
from ..results.region import Region
from ..results.trap import Trap, checked_forcing, checked_width
from ..search import sector_traps, traps
from ..search.sectors import as_written
from ..search.trap_problem import TrapProblem
from ..systems.lifted import LiftedSystem
from ..systems.nonlinear import NonlinearSystem
from ..systems.system import QBSystem, require_system

MAX_STATES = 250  # the descent holds some eight tensors in double precision, 1 GB at this size


def trapping_region(
    system: Any, *, forcing: Any = None, width: float = 2.0, time_limit: float | None = None
) -> Trap:
    """Two nested ellipsoids, checked: every state in the outer one enters the inner one and stays.

    The inner one is made small, and then the outer one as wide as it goes. If the quadratic terms
    conserve an energy, the ellipsoids take its shape, and the outer one is unbounded.

    Parameters
    ----------
    system : a model in continuous time, or a design with a state feedback
        A model's inputs are held at their operating values. Its equilibrium need not be stable, if
        it is quadratic, or linear but for bounded terms.
    forcing : (n, q) or (n,) array, optional
        E. The result then holds with E w(t) added to x', for any w with |w(t)| <= 1.
    width : float
        The outer ellipsoid is at least so many times as large as the inner one.
    time_limit : float, optional
        Seconds after which the best trap so far is checked and returned. Without one the work is
        counted, so the result repeats.

    Returns
    -------
    Trap

    Raises
    ------
    SolverError
        None was found, which is no proof that none exists. It says what simulations show.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> trap = qb.trapping_region(qb.from_equations("x' = -x"), forcing=[1.0])
    >>> print(f"{trap.radius:.1f}", trap.attracts([100.0]))
    1.0 True
    """
    problem, width = _problem(system, forcing), checked_width(width)
    return _announced(_found(problem, width, Deadline.after(time_limit)))


def max_forcing(system: Any, *, forcing: Any = None, time_limit: float | None = None) -> Trap:
    """The largest `amplitude` of forcing that can be proved harmless, and where the state stays.

    The result holds with E w(t) added to x', for any w with |w(t)| <= amplitude. Its ellipsoid is
    centred on the equilibrium, if that is stable. The amplitude is infinite if every one is borne.

    Parameters
    ----------
    system, time_limit
        As for `trapping_region`.
    forcing : (n, q) or (n,) array, optional
        E; by default the identity.

    Returns
    -------
    Trap

    Raises
    ------
    SolverError
        No amplitude was proved, which is no proof that the model bears none.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> trap = qb.max_forcing(qb.from_equations("x' = -x + x^2"))  # it has no rest past 1/4
    >>> print(f"{trap.amplitude:.2f}")
    0.25
    """
    return _announced(_found(_problem(system, forcing, True), None, Deadline.after(time_limit)))


def _found(problem: TrapProblem, width: float | None, deadline: Deadline) -> Trap:
    route = traps if isinstance(problem.system, QBSystem) else sector_traps
    return route.found(problem, width, deadline)


def _announced(trap: Trap) -> Trap:
    for note in trap.notes:
        warnings.warn(note, QBWarning, stacklevel=3)
    return trap


def _problem(model: Any, forcing: Any, default_forcing: bool = False) -> TrapProblem:
    K = limit = None
    if isinstance(model, Region):
        if model.L is not None:
            raise InputError(_OBSERVER)
        K, limit = model.K, model.input_limit
        if K is not None and isinstance(model.system, LiftedSystem):  # its law is not linear
            model, K, limit = model.closed_loop(), None, None
        else:
            model = [model.system, *model.others] if model.others else model.system
    system = _supported(accepted(model))
    if forcing is None:
        return TrapProblem(system, np.eye(system.n) if default_forcing else None, K, limit)
    E = checked_forcing(forcing, system.n)
    if default_forcing and not E.any():
        raise InputError("forcing is zero, so it has no largest amplitude. Give a nonzero E.")
    return TrapProblem(system, E, K, limit)


def _supported(model: Any) -> Any:
    """The model, if a trap can be proved for its kind."""
    if isinstance(model, list | tuple):
        raise InputError(
            "A trap is proved for one system, not for a list or a range. Give one of them, "
            "which for a design is one of design.closed_loop()."
        )
    system = as_written(model)
    if not isinstance(system, NonlinearSystem):
        system = require_system(system)
    if system.discrete:
        raise InputError(Message(_UNSUPPORTED, "for maps, only in continuous time"))
    if system.restrictions:
        why = "under constraints, as a trap attracts on every side. Eliminate a state with each"
        raise InputError(Message(_UNSUPPORTED, why))
    if system.n > MAX_STATES:
        raise InputError(
            f"Traps and forcing are limited to {MAX_STATES} states, and the system has "
            f"{system.n}. Reduce the model first."
        )
    return system


_UNSUPPORTED = (
    "Traps and forcing are not supported {}. {best_region()} proves a region of attraction."
)
_OBSERVER = (
    "Traps and forcing are not supported for a design with an observer. Design a state feedback, "
    "or give design.closed_loop(), whose states are the plant's and then the estimate's."
)
