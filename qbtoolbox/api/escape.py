"""The nearest initial state that does not return: numerical evidence of how much room is left."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util import arrays, progress
from .._util.arrays import Array, frozen
from .._util.deadline import Deadline
from .._util.errors import InfeasibleError, InputError, QBWarning, SolverError
from .._util.threads import one_blas_thread
from ..dynamics.escape import EdgeSearch, Escape
from ..dynamics.flow import Flow, ModelFlow, natural_sizes
from ..dynamics.outcomes import Judge, SaddleJudge, Safe
from ..dynamics.section import Section
from ..dynamics.subjects import closed_form, plant_and_gain, with_estimate
from ..linalg.lyapunov import Lyapunov
from ..linalg.spectra import least_stable
from ..results.region import Region
from ..results.trap import Trap
from ..systems.coordinates import Coordinates, restrictions
from ..systems.lifted import LiftedSystem
from ..systems.model import Model, bilinear_form
from ..systems.scales import state_scales
from ..systems.stability import require_stable
from ..systems.system import QBSystem
from ..systems.units import Units, natural_units
from .certify import certified
from .region import found_region

MAX_STATES = 200
_MARGINAL = 1e-9  # a decay this slow beside A's entries may be a conservation law


def find_escape(
    system: Any, K: Any = None, *, seed: int = 0, time_limit: float | None = None
) -> Escape | None:
    """Search for the nearest state that does not return. It is evidence, and not a proof.

    No ball of larger radius lies in the region of attraction. The search is local, from several
    starts, so a nearer escape may exist. A `QBWarning` says if it was cut short.

    Under constraints or conservation laws the search keeps to their surface. An angle that settles
    whole periods away has returned.

    Parameters
    ----------
    system : model or Region
        A flow or a map of up to 200 states. A result stands for its system under its feedback, with
        an observer's estimate starting at the equilibrium. Of a range, each system is searched, but
        no mixture.
    K : (m, n) array, optional
        Close the loop with u = K x.
    seed : int
        That of the starts.
    time_limit : float, optional
        Seconds after which the nearest escape so far is returned.

    Returns
    -------
    Escape or None
        None does not mean that there is no escape.

    Raises
    ------
    InputError
        The model has too many states.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> escape = qb.find_escape(qb.from_equations("x' = -x + x^2"))
    >>> print(f"{escape.radius:.2f}")
    1.00
    """
    escape, note = searched_escape(system, K, seed, time_limit)
    if note:
        warnings.warn(note, QBWarning, stacklevel=2)
    return escape


@one_blas_thread()
def searched_escape(
    system: Any, K: Any = None, seed: int = 0, time_limit: float | None = None
) -> tuple[Escape | None, str | None]:
    """`find_escape`, with its note returned and not raised."""
    if isinstance(system, Trap):
        raise InputError(
            "A trap claims no return to an equilibrium, so it has no escape to find. Use simulate "
            "on states of your choice, or give its .system if that is stable."
        )
    model, K = plant_and_gain(system, K)
    require_searchable(model)
    seed, deadline = arrays.count("seed", seed, least=0), Deadline.after(time_limit)
    if observed := with_estimate(system):
        grounds: Iterable[Ground | None] = [_observed(closed_form(*observed), model)]
    else:
        grounds = (_ground(one, K) for one in (model, *getattr(system, "others", ())))
    results = [_searched(ground, seed, deadline) for ground in grounds if ground]
    escape = min(filter(None, (found for found, _ in results)), key=_radius, default=None)
    so = "a nearer escape is likely" if escape else "finding no escape says little"
    if any(search.out_of_time for _, search in results):
        return escape, f"The escape search ran out of time, so {so}. Raise the time limit."
    if any(search.unexplored for _, search in results) and not escape:
        return None, f"The escape search reached the bound on its work, so {so}."
    return escape, None


def require_searchable(system: Model) -> None:
    """Refuse a system that the search does not handle."""
    if (n := bilinear_form(system).n) > MAX_STATES:
        counted = ", counting lifted ones" * (n > system.n)
        raise InputError(
            f"The escape search is limited to {MAX_STATES} states, and the system has {n}"
            f"{counted}. Use simulate on states of your choice."
        )


@dataclass(frozen=True)
class Ground:
    """Where to search. `scales` times a state of the flow is v, and `state(v)` is the user's."""

    flow: Flow
    safe: Safe
    scales: Array
    state: Callable[[Array], Array]


def _radius(escape: Escape) -> float:
    return escape.radius


def _searched(ground: Ground, seed: int, deadline: Deadline) -> tuple[Escape | None, EdgeSearch]:
    flow, safe, generator = ground.flow, ground.safe, np.random.default_rng(seed)
    with progress.bar("searching for an escape") as meter:
        judge = Judge(flow, safe)
        search = EdgeSearch(judge, safe.radius, ground.scales, generator, deadline, meter)
        equilibria = search.equilibria()
        found = [search.confirmed(search.descend(edge)) for edge in search.first_edges(equilibria)]
        for point in equilibria[:2]:
            nearest = min((search.distance(run.x[0]) for run in found if run), default=np.inf)
            search.judge = SaddleJudge(flow, safe, point)
            if search.judge.one_way_out and search.distance(point) < 1.5 * nearest:
                found.append(search.beside(point, nearer_than=0.99 * nearest))
    best = min(filter(None, found), key=lambda run: search.distance(run.x[0]), default=None)
    if best is None:
        return None, search
    x0 = frozen(ground.state(ground.scales * best.x[0]))
    return Escape(x0, search.distance(best.x[0]), best.outcome), search


def _ground(model: Any, K: Array | None) -> Ground | None:
    """None if every state is proved to return."""
    from ..models.invariants import with_declared, with_first_integrals

    if len(restrictions(model)):
        model = with_declared(model, None, control=K is not None)
    name = "A" if K is None else "A + B K"
    if not isinstance(model, LiftedSystem):
        model, K = closed_form(model, K), None
    A = Coordinates(model).along(model, K)[0]
    if least_stable(A, model.discrete)[1] > -_MARGINAL * np.abs(A).max():
        model = with_first_integrals(model, K is not None)
    coordinates = Coordinates(model)
    require_stable(coordinates.along(model, K)[0], model.discrete, 0.0, _CURE, name=name)
    return (
        _plain(model)
        if coordinates.flat and not len(coordinates.surface)
        else _on_surface(model, K, coordinates)
    )


def _plain(loop: QBSystem) -> Ground | None:
    center, scales = loop.center, state_scales(loop)
    if np.ptp(scales):
        with suppress(SolverError):  # an energy that is conserved is so in the user's units
            if _dissipative(loop) and _safe_region(loop).globally_stable:
                return None
        loop = Units(scales, np.ones(loop.m), 1.0).scaled(loop)
    if (region := _safe_region(loop)).globally_stable:
        return None
    inverse = np.linalg.inv(region.P)
    safe = Safe(lambda x: x @ inverse @ x, region.radius)
    return Ground(Flow(loop), safe, scales, lambda v: v + center)


def _observed(loop: QBSystem, plant: Model) -> Ground | None:
    """The plant's states, in the loop of plant and estimate."""
    require_stable(loop.A, loop.discrete, 0.0, _CURE, name="The loop with its observer")
    if (whole := _plain(loop)) is None:
        return None
    first = np.eye(plant.n, loop.n)
    section = Section(whole.flow, lambda v: v @ first, first, invariant=False)
    return Ground(section, whole.safe, whole.scales[: plant.n], lambda v: v + plant.center)


def _on_surface(model: Model, K: Array | None, coordinates: Coordinates) -> Ground | None:
    """A lifted or constrained model. Its own equations are followed, in all of its states."""
    loop = closed_form(model, K)
    try:
        # Any proved region will do to aim for, so no time goes into shaping it.
        region = found_region(loop, deadline=Deadline(0.0))
    except (InfeasibleError, SolverError) as error:
        raise SolverError(_NO_TARGET) from error
    if region.globally_stable:
        return None
    if isinstance(model, LiftedSystem):
        sizes = natural_sizes(model)
        flow: Flow = ModelFlow(model, K, sizes)
    else:
        sizes = natural_units([loop]).states
        flow = Flow(Units(sizes, np.ones(loop.m), 1.0).scaled(loop))
    whitening, scales = np.linalg.inv(np.linalg.cholesky(region.P)), sizes[coordinates.free]
    if len(coordinates.surface):
        back = np.eye(model.n)[coordinates.free] if coordinates.curved else coordinates.tangent.T
        if not coordinates.curved:
            scales = 1 / np.linalg.norm(back / sizes, axis=1)
        project = back * sizes / scales[:, None]
        flow = Section(flow, lambda v: coordinates.deviations(v * scales) / sizes, project, True)
    # Half of the tangent ellipsoid's radius, since the true edge is curved.
    radius = 0.5 / float(np.linalg.norm(whitening @ coordinates.tangent * scales, 2))
    safe = Safe(lambda x: ((whitening @ coordinates.lift(sizes * x)) ** 2).sum(), radius)
    return Ground(flow, safe, scales, lambda v: coordinates.deviations(v[None])[0] + model.center)


def _dissipative(loop: QBSystem) -> bool:
    """Whether |x| decreases near the equilibrium."""
    A = loop.A
    change = A @ A.T - np.eye(loop.n) if loop.discrete else A + A.T
    return bool(np.linalg.eigvalsh(change)[-1] < -1e-9 * np.abs(change).max())


def _safe_region(loop: QBSystem) -> Region:
    """A certified region to aim for: from energy if it decreases, else Lyapunov's equation."""
    P = np.eye(loop.n)
    try:
        return certified(
            loop, P if _dissipative(loop) else Lyapunov(loop.A, loop.discrete).solve(P)
        )
    except (InfeasibleError, InputError) as error:  # both speak of a P that is not the user's
        raise SolverError(_NO_TARGET) from error


_CURE = "The escape search needs a stable equilibrium, or a K that makes it so with u = +K x."
_NO_TARGET = (
    "The escape search needs a proved region to aim for, and rounding error hides the decay of "
    "the slowest mode. Use simulate on states of your choice."
)
