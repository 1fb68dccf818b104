"""The nearest initial state that does not return: numerical evidence of how much room is left."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util import arrays, progress
from .._util.arrays import Array, frozen
from .._util.deadline import Deadline
from .._util.errors import InfeasibleError, InputError, QBWarning, SolverError
from .._util.threads import one_blas_thread
from ..dynamics.escape import EdgeSearch, Escape, share_of
from ..dynamics.flow import Flow, ModelFlow, natural_sizes
from ..dynamics.outcomes import Judge, SaddleJudge, Safe
from ..dynamics.section import Section
from ..dynamics.subjects import closed_form, plant_and_gain, with_estimate, wrapped
from ..dynamics.target import target
from ..linalg.lyapunov import Lyapunov
from ..linalg.spectra import least_stable
from ..results.region import Region
from ..results.trap import Trap
from ..systems.composed import loop_formulas
from ..systems.coordinates import Coordinates
from ..systems.model import Model
from ..systems.nonlinear import NonlinearSystem
from ..systems.scales import state_scales
from ..systems.shapes import shape_matrix
from ..systems.stability import require_stable
from ..systems.system import QBSystem
from ..systems.units import Units
from .certify import certified
from .region import found_region

MAX_STATES = 200
_COMPARABLE = 256  # sizes within this factor of the natural ones do no harm
_NUDGE = 1e-3
_MARGINAL = 1e-9  # a decay this slow beside A's entries may be a conservation law


def find_escape(
    system: Any, K: Any = None, *, shape: Any = None, seed: int = 0, time_limit: float | None = None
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
    shape : (n, n) array or dict, optional
        N, or a typical size for each state, as for `best_region`. The nearest escape is then that
        of least (x - center)' N (x - center). By default, the shape that a region was made for.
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
    escape, note = searched_escape(system, K, seed, time_limit, shape)
    if note:
        warnings.warn(note, QBWarning, stacklevel=2)
    return escape


@one_blas_thread()
def searched_escape(
    system: Any, K: Any = None, seed: int = 0, time_limit: float | None = None, shape: Any = None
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
    shape = system.shape if shape is None and isinstance(system, Region) else shape
    N = None if shape is None else shape_matrix(shape, model)
    models, results = (model, *getattr(system, "others", ())), []
    for left, one in zip(range(len(models), 0, -1), models, strict=True):
        share = share_of(deadline, 1 / left)
        observed = with_estimate(system)
        ground = _observed(*observed, model, N) if observed else _ground(one, K, N)
        results += [_searched(ground, model.center, N, seed, share)] if ground else []
    escapes = (found for found, _ in results if found)
    escape = min(escapes, key=lambda found: found.level or found.radius, default=None)
    so = "a nearer escape is likely" if escape else "finding no escape says little"
    if any(search.out_of_time for _, search in results):
        return escape, f"The escape search ran out of time, so {so}. Raise the time limit."
    if any(search.unexplored for _, search in results) and not escape:
        return None, f"The escape search reached the bound on its work, so {so}."
    return escape, None


def require_searchable(system: Model) -> None:
    """Refuse a system that the search does not handle."""
    if system.n > MAX_STATES:
        raise InputError(
            f"The escape search is limited to {MAX_STATES} states, and the system has {system.n}. "
            "Use simulate on states of your choice."
        )


@dataclass(frozen=True)
class Ground:
    """Where to search. `scales` times a state of the flow is v, and `state(v)` is the user's."""

    flow: Flow
    safe: Safe
    scales: Array
    state: Callable[[Array], Array]


def _searched(
    ground: Ground, center: Array, N: Array | None, seed: int, deadline: Deadline
) -> tuple[Escape | None, EdgeSearch]:
    flow, safe, generator = ground.flow, ground.safe, np.random.default_rng(seed)
    metric = np.diag(ground.scales)
    if N is not None:
        tangent = [ground.state(step) - ground.state(-step) for step in _NUDGE * metric]
        metric = np.linalg.cholesky(N).T @ np.transpose(tangent) / (2 * _NUDGE)
    early = share_of(deadline, 0.85)  # the rest confirms what has been found
    with progress.bar("searching for an escape") as meter:
        judge = Judge(flow, safe, deadline)
        search = EdgeSearch(judge, safe.radius, metric, generator, early, meter)
        equilibria = search.equilibria()
        found = [search.confirmed(search.descend(edge)) for edge in search.first_edges(equilibria)]
        for point in equilibria[:2]:
            nearest = min((search.distance(run.x[0]) for run in found if run), default=np.inf)
            search.judge = SaddleJudge(flow, safe, deadline, point)
            if search.judge.one_way_out and search.distance(point) < 1.5 * nearest:
                found.append(search.beside(point, nearer_than=0.99 * nearest))
    best = min(filter(None, found), key=lambda run: search.distance(run.x[0]), default=None)
    if best is None:
        return None, search
    v = ground.scales * best.x[0]
    x0 = frozen(ground.state(v))
    level = None if N is None else float((x0 - center) @ N @ (x0 - center))
    return Escape(x0, float(np.linalg.norm(v)), best.outcome, level), search


def _ground(model: Model, K: Array | None, N: Array | None = None) -> Ground | None:
    """None if every state is proved to return."""
    from ..models.invariants import with_declared, with_first_integrals

    if model.restrictions:
        model = with_declared(model, None, control=K is not None)
    name = "A" if K is None else "A + B K"
    if isinstance(model, QBSystem):
        model, K = closed_form(model, K), None
    A = Coordinates(model).along(model, K)[0]
    if least_stable(A, model.discrete)[1] > -_MARGINAL * np.abs(A).max():
        model = with_first_integrals(model, K is not None)
    coordinates = Coordinates(model)
    require_stable(coordinates.along(model, K)[0], model.discrete, 0.0, _CURE, name=name)
    if isinstance(model, QBSystem) and not model.restrictions:
        return _plain(model, N)
    return _followed(model, K, coordinates, N)


def _sizes(natural: Array, N: Array | None) -> Array:
    """Those of the user's measure, unless the states' natural sizes are far from them."""
    given = np.ones(len(natural)) if N is None else np.diag(N) ** -0.5
    logs = np.log(natural / given)
    return given * np.exp(logs.mean()) if np.ptp(logs) < np.log(_COMPARABLE) else natural


def _plain(loop: QBSystem, N: Array | None) -> Ground | None:
    center, scales = loop.center, state_scales(loop)
    scales = scales if N is None else _sizes(natural_sizes(loop), N)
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


def _observed(both: Model, gain: Array, plant: Model, N: Array | None) -> Ground | None:
    """The plant's states, in the loop of plant and estimate."""
    A = both.local.A + both.local.B @ gain
    require_stable(A, both.discrete, 0.0, _CURE, name="The loop with its observer")
    if (whole := _ground(both, gain, None if N is None else np.kron(np.eye(2), N))) is None:
        return None
    first = np.eye(plant.n, both.n)
    section = Section(whole.flow, lambda v: v @ first, first, invariant=False)
    return Ground(section, whole.safe, whole.scales[: plant.n], lambda v: v + plant.center)


def _followed(
    model: Model, K: Array | None, coordinates: Coordinates, N: Array | None
) -> Ground | None:
    """Any other model. Its own equations are followed, in all of its states."""
    sizes = _sizes(natural_sizes(model), N)
    if isinstance(model, QBSystem):
        flow = Flow(Units(sizes, np.ones(model.m), 1.0).scaled(model))
    else:
        flow = ModelFlow(model, K, sizes)
    scales, back = sizes[coordinates.free], np.eye(model.n)[coordinates.free]
    if model.restrictions and not model.curved:
        back = coordinates.tangent.T
        scales = 1 / np.linalg.norm(back / sizes, axis=1)
    project = back * sizes / scales[:, None]
    if model.restrictions:
        flow = Section(flow, lambda v: coordinates.deviations(v * scales) / sizes, project, True)
    if model.curved or isinstance(model, QBSystem):
        safe = _safe_on_surface(model, K, sizes, scales)
    else:
        loop, basis = loop_formulas(model, K), back.T * scales
        if (R := target(loop, model.center, basis, project / sizes, model.discrete)) is None:
            raise SolverError(_NO_TARGET)
        whitening = R @ project / sizes
        safe = Safe(
            lambda x: ((whitening @ wrapped(model, sizes * x)) ** 2).sum(),
            1 / float(np.linalg.norm(R, 2)),
        )
    if safe is None:
        return None
    return Ground(flow, safe, scales, lambda v: coordinates.deviations(v[None])[0] + model.center)


def _safe_on_surface(model: Model, K: Array | None, sizes: Array, scales: Array) -> Safe | None:
    """Any proved region will do to aim for, so no time goes into shaping it."""
    loop: Model
    if isinstance(model, NonlinearSystem):
        loop = replace(model, equations=loop_formulas(model, K), input_center=(), input_names=None)
    else:
        loop = closed_form(model, K)
    try:
        region = found_region(loop, deadline=Deadline(0.0))
    except (InfeasibleError, SolverError) as error:
        raise SolverError(_NO_TARGET) from error
    if region.globally_stable:
        return None
    # Half of the tangent ellipsoid's radius, since the true edge is curved.
    if model.bilinear:
        whitening = np.linalg.inv(np.linalg.cholesky(region.P))
        triangle = whitening @ Coordinates(model).tangent
        level = lambda x: ((whitening @ model.lift(sizes * x)) ** 2).sum()  # noqa: E731
    else:
        triangle = region.set.triangle
        level = lambda x: region.set.level(sizes * x[None])[0]  # noqa: E731
    return Safe(level, 0.5 / float(np.linalg.norm(triangle * scales, 2)))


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
