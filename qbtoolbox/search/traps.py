"""Choosing among the routes to a trap, and saying what the result means."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._util import progress
from .._util.deadline import Deadline
from .._util.errors import SolverError
from .._util.messages import Message
from .._util.silence import silenced
from .._util.threads import one_blas_thread
from ..proof.verify import verify
from ..results.trap import Trap
from ..systems.equilibria import point_text
from .shell import VAST
from .shell_shaping import LARGEST, ShellShaper
from .trap_problem import TrapProblem
from .trap_search import TrapSearch

_WORTH = 0.5  # a forced trap about the equilibrium must be this much smaller than an unbounded one


def found(problem: TrapProblem, width: float | None, deadline: Deadline) -> Trap:
    """The smallest trap of this width; with None, the one that bears the most forcing."""
    with one_blas_thread(), silenced(), deadline.enforced(), progress.bar("trapping") as meter:
        shaper = ShellShaper(problem.plant, deadline, meter)
        search = TrapSearch(problem, shaper, amplitude=float(width is not None))
        trap = (
            _loaded(problem, search)
            if width is None
            else _trapped(problem, search, width, deadline)
        )
        if trap is None:
            raise SolverError(_failure(problem, search, deadline, width))
    return _noted(trap, *problem.limit_notes(trap))


def _trapped(
    problem: TrapProblem, search: TrapSearch, width: float, deadline: Deadline
) -> Trap | None:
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


def _loaded(problem: TrapProblem, search: TrapSearch) -> Trap | None:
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


def _failure(
    problem: TrapProblem, search: TrapSearch, deadline: Deadline, width: float | None
) -> str:
    """That none was found, what simulations show, and what to try."""
    runs, total = search.runs, search.runs.blown + len(search.runs.tails)
    forced = width is not None and problem.plant.forced
    seen = f"Of {total} simulations{' under constant forcing' * forced}, from states near the "
    seen += f"equilibrium and far from it, {runs.blown or 'none'} blew up"
    if runs.tails:
        farthest = np.linalg.norm(np.vstack(runs.tails) * problem.units.states, axis=1).max()
        seen += f", and {'the rest' if runs.blown else 'all'} ended within {farthest:.3g} of it"
    cures = [Message("a longer {time_limit}")] * deadline.passed
    if width is not None:
        cures += [Message("a smaller {width}")] * (width > 1)
        cures += [Message("{max_forcing()}, for the amplitude that can be proved")] * forced
    advice = Message(" Try {}.", Message(", or ").join(cures)) if cures else ""
    return Message(_NONE, seen, advice)


def _noted(trap: Trap, *notes: str) -> Trap:
    return replace(trap, notes=(*trap.notes, *notes))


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


_NONE = (
    "No trapping ellipsoid was found. That is no proof that none exists, or that the model is "
    "unbounded. {}.{}"
)
_ALL_RETURN = (
    "The equilibrium is stable and there is no forcing, so attracted states return to it. "
    "The inner ellipsoid could be as small as you like."
)
_BASIN = Message(
    "The centre is a stable equilibrium and there is no forcing, so the inner ellipsoid could be "
    "as small as you like. The outer one is the region of attraction from {best_region()}."
)
_ALSO_STABLE = Message(
    "The equilibrium is stable too, and {best_region()} proves which states return to it. This "
    "trap also bounds states that may go elsewhere."
)
_ROUNDED = (
    "The quadratic terms conserve an energy only up to the rounding of their data, so the outer "
    "ellipsoid is vast but finite. With exact data it may be unbounded."
)
_EVERY = Message(
    "The state stays bounded at every amplitude, since the model is linear or conserves an energy. "
    "The ellipsoid is that of amplitude 1. For another, scale the forcing of "
    "{trapping_region()}."
)
_VAST = (
    f"The amplitude was raised until the ellipsoid was {LARGEST:g} times the system's own scale. "
    "The model may bear every amplitude."
)
