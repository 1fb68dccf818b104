"""Proving that a model stays bounded, and how much forcing it bears."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._util import progress
from .._util.deadline import Deadline
from .._util.errors import QBWarning, SolverError
from .._util.silence import silenced
from .._util.threads import one_blas_thread
from ..proof.verify import verify
from ..results.trap import Trap, checked_width
from ..search.shell import VAST
from ..search.shell_schedule import LARGEST, ShellShaper
from ..search.trap_problem import TrapProblem
from ..search.trap_search import Search
from ..systems.equilibria import point_text

_WORTH = 0.5  # a forced trap about the equilibrium must be this much smaller than an unbounded one


def trapping_region(
    system: Any, *, forcing: Any = None, width: float = 2.0, time_limit: float | None = None
) -> Trap:
    """Two nested ellipsoids, checked: every state in the outer one enters the inner one and stays.

    The inner one is made small, and then the outer one as wide as it goes. If the quadratic terms
    conserve an energy, the ellipsoids take its shape, and the outer one is unbounded.

    Parameters
    ----------
    system : a QBSystem in continuous time, or a design with a state feedback
        Its equilibrium need not be stable. A system's inputs are held at their operating values.
    forcing : (n, q) or (n,) array, optional
        E. The result then holds with E w(t) added to x', for any w with |w(t)| <= 1.
    width : float
        The outer ellipsoid is at least so many times as large as the inner one.
    time_limit : float, optional
        Seconds after which the best trap so far is checked and returned. Without one the work is
        counted, so the result repeats.

    Raises
    ------
    SolverError
        None was found, which is no proof that none exists. It says what simulations show.
    """
    problem, width = TrapProblem.checked(system, forcing), checked_width(width)
    deadline = Deadline.after(time_limit)
    with _searching(problem, deadline, 1.0) as search:
        trap = _trapped(problem, search, width, deadline)
        if trap is None:
            raise SolverError(_failure(problem, search, deadline, width))
    return _announced(problem, trap)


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

    Raises
    ------
    SolverError
        No amplitude was proved, which is no proof that the model bears none.
    """
    problem, deadline = TrapProblem.checked(system, forcing, True), Deadline.after(time_limit)
    with _searching(problem, deadline, 0.0) as search:
        trap = _loaded(problem, search)
        if trap is None:
            raise SolverError(_failure(problem, search, deadline, None))
    return _announced(problem, trap)


@contextmanager
def _searching(problem: TrapProblem, deadline: Deadline, amplitude: float) -> Iterator[Search]:
    with one_blas_thread(), silenced(), progress.bar("trapping") as meter:
        yield Search(problem, ShellShaper(problem.plant, deadline, meter), amplitude)


def _trapped(problem: TrapProblem, search: Search, width: float, deadline: Deadline) -> Trap | None:
    forced, bounded = problem.plant.forced, width <= VAST and not problem.plant.linear
    whole = search.by_energy(True, width) if search.stable else None
    if whole and not forced:
        return _noted(whole, _ALL_RETURN, *_rounding(whole))
    if not problem.plant.linear:
        whole = whole or search.by_energy(False, width)
    near = search.smallest(search.origin, width) if search.stable and forced and bounded else None
    if near and (whole is None or near.mean_radius < _WORTH * whole.mean_radius):
        return _noted(near, _also(whole)) if whole else near
    if whole:
        return _noted(whole, *_rounding(whole), *[_ALSO_STABLE] * (search.stable and not forced))
    if not bounded:
        return None
    if search.stable and not forced:
        trap = search.in_basin(search.origin, width, deadline)
        wider = search.smallest(None, width) if search.nearly_conserves else None
        if wider and (not trap or wider.mean_radius * wider.width > trap.mean_radius * trap.width):
            return _noted(wider, _ALSO_STABLE)
        return trap and _noted(trap, _BASIN)
    if trap := search.smallest(None, width):
        return trap
    if search.stable or (point := search.resting_point()) is None:
        return None
    trap = search.smallest(point, width) if forced else search.in_basin(point, width, deadline)
    return trap and _noted(trap, _elsewhere(trap), *[_BASIN] * (not forced))


def _loaded(problem: TrapProblem, search: Search) -> Trap | None:
    whole = search.by_energy(search.stable, math.inf)
    if whole and verify(whole := replace(whole, amplitude=math.inf)):
        return _noted(whole, _EVERY)
    if problem.plant.linear:
        return None
    point = search.origin if search.stable else None
    found = search.sturdiest(point)
    if not (found or search.stable) and (point := search.resting_point()) is not None:
        found = search.sturdiest(point)
    if found is None:
        return None
    trap, shell = found
    notes = [_elsewhere(trap)] if point is not None and point.any() else []
    return _noted(trap, *notes, *[_VAST] * (shell.reach > LARGEST))


def _failure(problem: TrapProblem, search: Search, deadline: Deadline, width: float | None) -> str:
    """That none was found, what simulations show, and what to try."""
    runs, total = search.runs, search.runs.blown + len(search.runs.tails)
    forced = width is not None and problem.plant.forced
    seen = f"Of {total} simulations{' under constant forcing' * forced}, from states near the "
    seen += f"equilibrium and far from it, {runs.blown or 'none'} blew up"
    if runs.tails:
        farthest = np.linalg.norm(np.vstack(runs.tails) * problem.units.states, axis=1).max()
        seen += f", and {'the rest' if runs.blown else 'all'} ended within {farthest:.3g} of it"
    cures = ["a longer time_limit"] * deadline.passed
    if width is not None:
        cures += ["a smaller width"] * (width > 1)
        cures += ["max_forcing, for the amplitude that can be proved"] * forced
    return (
        f"No trapping ellipsoid was found. That is no proof that none exists, or that the model "
        f"is unbounded. {seen}.{' Try ' * bool(cures)}{', or '.join(cures)}{'.' * bool(cures)}"
    )


def _noted(trap: Trap, *notes: str) -> Trap:
    return replace(trap, notes=(*trap.notes, *notes))


def _announced(problem: TrapProblem, trap: Trap) -> Trap:
    trap = _noted(trap, *problem.limit_notes(trap))
    for note in trap.notes:
        warnings.warn(note, QBWarning, stacklevel=3)
    return trap


def _rounding(trap: Trap) -> list[str]:
    return [_ROUNDED] * math.isfinite(trap.width)


def _also(whole: Trap) -> str:
    return (
        f"A conserved energy proves a trap too, of mean radius {whole.mean_radius:.4g} and width "
        f"{whole.width:.3g}. Ask for a large width to get it."
    )


def _elsewhere(trap: Trap) -> str:
    return (
        "No trap was found around the system's own equilibrium, which is not stable. This one is "
        f"centred on a stable equilibrium at {point_text(trap.center)}."
    )


_ALL_RETURN = (
    "The equilibrium is stable and there is no forcing, so attracted states return to it. "
    "The inner ellipsoid could be as small as you like."
)
_BASIN = (
    "The centre is a stable equilibrium and there is no forcing, so the inner ellipsoid could be "
    "as small as you like. The outer one is the region of attraction from best_region."
)
_ALSO_STABLE = (
    "The equilibrium is stable too, and best_region proves which states return to it. This trap "
    "also bounds states that may go elsewhere."
)
_ROUNDED = (
    "The quadratic terms conserve an energy only up to the rounding of their data, so the outer "
    "ellipsoid is vast but finite. With exact data it may be unbounded."
)
_EVERY = (
    "The state stays bounded at every amplitude, since the model is linear or conserves an energy. "
    "The ellipsoid is that of amplitude 1. For another, scale the forcing of trapping_region."
)
_VAST = (
    f"The amplitude was raised until the ellipsoid was {LARGEST:g} times the system's own scale. "
    "The model may bear every amplitude."
)
