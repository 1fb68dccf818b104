"""The nearest initial state that does not return: numerical evidence of how much room is left."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._util import arrays, progress
from .._util.arrays import Array, frozen
from .._util.deadline import Deadline, interrupted, interruptible
from .._util.errors import InputError, QBWarning
from .._util.threads import one_blas_thread
from ..dynamics.escape import EdgeSearch, Escape, share_of
from ..dynamics.outcomes import Judge, SaddleJudge
from ..dynamics.subjects import plant_and_gain, with_estimate
from ..results.region import Region
from ..results.trap import Trap
from ..systems.model import Model
from ..systems.shapes import shape_matrix
from .escape_grounds import Ground, ground_of, observed_ground

MAX_STATES = 200
_NUDGE = 1e-3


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
    with interruptible():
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
        ground = observed_ground(*observed, model, N) if observed else ground_of(one, K, N)
        results += [_searched(ground, model.center, N, seed, share)] if ground else []
    escapes = (found for found, _ in results if found)
    escape = min(escapes, key=lambda found: found.level or found.radius, default=None)
    so = "a nearer escape is likely" if escape else "finding no escape says little"
    if interrupted():
        return escape, f"The escape search was interrupted, so {so}."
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
