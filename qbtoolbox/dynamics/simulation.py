"""Trajectories of the open and the closed loop."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError, QBWarning
from .._util.messages import Message
from .._util.silence import silenced
from ..results.trap import Trap
from ..systems.coordinates import Coordinates
from ..systems.descriptor import DescriptorSystem
from ..systems.model import Model
from ..systems.scales import state_scales
from ..systems.system import QBSystem
from ..systems.units import Units
from .flow import Flow, ModelFlow, has_edge, natural_sizes, quadratic_links, steps
from .subjects import closed_form, plant_and_gain, with_estimate, wrapped

MAX_STEPS = 1_000_000  # of a map, or of the integrator
_UNASKED_STEPS = 100_000  # of the integrator, when no t_final was given
_MOST_NUMBERS = 200_000_000  # that the integrator may store, which bounds a large system's steps
_BLOW_UP = 1e8  # times the larger of the initial deviation and the system's own scale
_SETTLED = 1e-6  # times the largest deviation
_STALL = 20  # steps in a row that leave the time as it was, which mark a pole of the equations
_POLE = 1e3  # times the mean speed of an orbit, where it ends at a pole
_MOST_RADIANS = 20  # of the fastest oscillation in a trap's time constant, to bound the work

Signal = Callable[[float], Array]
Rate = Callable[[float, Array], Array]
Path = tuple[Array, Array, str | None]  # times, states, and how the equations ended it, if they did
_BLEW_UP, _LEFT = "blew up", "left the domain"


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """What `simulate` returns, in the user's coordinates.

    Attributes
    ----------
    t : (N,) array
    x, u : (N, n) and (N, m) arrays
    outcome : str
        "converged", "blew up", "left the domain" of a function such as a logarithm or a root, or
        "unsettled" if by the end none of these has happened.
    estimate : (N, n) array or None
        That of an observer.
    names, input_names : tuples of str

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> run = qb.simulate(qb.QBSystem([[-1.0]]), [1.0], 1.0)
    >>> print(f"{run.t[-1]:g} {run.x[-1, 0]:.4f}")
    1 0.3679
    """

    t: Array
    x: Array
    u: Array
    outcome: str
    estimate: Array | None = None
    names: tuple[str, ...] = ()
    input_names: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Trajectory({self.outcome} at t={self.t[-1]:.6g}, {len(self.t)} points)"


def simulate(
    system: Any,
    x0: Any,
    t_final: float | None = None,
    *,
    K: Any = None,
    u: Any = None,
    w: Any = None,
    rtol: float = 1e-8,
) -> Trajectory:
    """Integrate from x0, in the user's coordinates, with the input K x + u.

    A state 1e8 times larger than both x0 and the system's own scale counts as blown up, and ends
    the trajectory, as does a pole of the equations. States in very different units are each
    measured in their own. The work is bounded: a `QBWarning` says if the trajectory ends early for
    that reason.

    Parameters
    ----------
    system : model, Region or Trap
        A result stands for its system under its own feedback, and a range for its first system.
        An observer's estimate starts at the equilibrium. Of a lifted model the original equations
        are integrated, and an angle that ends whole periods away has converged.
    x0 : (n,) array
    t_final : float, optional
        In discrete time, the number of steps. By default 20 of the slowest time constants, not
        counting conserved quantities, and for a trap 100.
    K : (m, n) array, optional
        For a lifted model it acts on the lifted states.
    u : (m,) array or a function of t, optional
        As K x, it is a deviation from the equilibrium's input.
    w : (q,) array or a function of t, optional
        For a trap with a forcing, the disturbance: ``trap.forcing @ w`` is added to x'.
    rtol : float
        The integrator's relative tolerance.

    Returns
    -------
    Trajectory

    Raises
    ------
    InputError
        The equations are not defined at x0, or no t_final follows from the poles.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> model = qb.from_equations("x' = -x + x^2")
    >>> qb.simulate(model, [0.5]).outcome, qb.simulate(model, [1.5]).outcome
    ('converged', 'blew up')
    """
    plant, gain = plant_and_gain(system, K)
    n, m = plant.n, plant.m
    deviation = arrays.vector("x0", x0, n) - plant.center
    if isinstance(plant, DescriptorSystem) and not plant.on_surface(deviation, roughly=True):
        raise InputError(
            "x0 does not meet J x = J_value, so no orbit starts there. The model's project(x0) is "
            "the nearest state that does."
        )
    model, gain = with_estimate(system) or (plant, gain)
    start = np.concatenate([wrapped(plant, deviation), np.zeros(model.n - n)])
    if t_final is None:
        horizon = default_horizon(model, gain, trapped=isinstance(system, Trap))
    else:
        horizon = arrays.number("t_final", t_final)
    given, push = _signal("u", u, m), _disturbance(system, w)
    if isinstance(model, QBSystem):
        rhs, sizes, limit = _quadratic_motion(model, gain, start, horizon, given, push)
    else:
        rhs, sizes, limit = _motion(model, gain, start, given, push)
    with silenced():
        if model.discrete:
            t, x, ending = _iterate(rhs, start, horizon, limit)
        else:
            rtol = arrays.number("rtol", rtol)
            # A given input may change where the state does not, so no step may skip over it.
            longest = horizon / 200 if callable(u) or callable(w) else math.inf
            most = min(_UNASKED_STEPS if t_final is None else MAX_STEPS, _MOST_NUMBERS // model.n)
            taken = steps(
                rhs, start, horizon, rtol=rtol, atol=1e-3 * rtol * sizes, max_step=longest
            )
            t, x, ending = _integrate(rhs, taken, start, horizon, limit, most)

    outcome = "converged" if _settled(model, x, limit) else "unsettled"
    if not np.all(np.abs(x[-1]) < limit / 2):
        outcome = _BLEW_UP
    elif ending == _LEFT and has_edge(model):
        outcome = outcome if outcome == "converged" else _LEFT
    elif ending:
        outcome = _BLEW_UP
    elif t[-1] < horizon or (model.discrete and t_final is None and horizon == MAX_STEPS):
        warnings.warn(Message(_CUT_SHORT, len(t) - 1, t[-1]), QBWarning, stacklevel=2)
    inputs = np.tile(plant.input_center, (len(t), 1))
    if gain is not None:
        inputs += model.lift(x) @ gain.T
    if given is not None:
        inputs += np.array([given(time) for time in t])
    states = frozen(x[:, :n] + (deviation - start[:n]) + plant.center)
    estimate = frozen(x[:, n:] + plant.center) if model.n > n else None
    return Trajectory(
        frozen(t), states, frozen(inputs), outcome, estimate, plant.names, plant.input_names
    )


def _signal(name: str, value: Any, size: int) -> Signal | None:
    if value is None:
        return None
    return lambda t: arrays.vector(name, value(t) if callable(value) else value, size)


def _disturbance(subject: Any, w: Any) -> Signal | None:
    """E w(t)."""
    E = subject.forcing if isinstance(subject, Trap) else None
    if E is None and w is not None:
        raise InputError(
            "w needs a trap with a forcing, from trapping_region(system, forcing=E) or "
            "max_forcing. An input is given as u."
        )
    if E is None or (signal := _signal("w", w, E.shape[1])) is None:
        return None
    return lambda t: E @ signal(t)


def _quadratic_motion(
    system: QBSystem,
    K: Array | None,
    start: Array,
    horizon: float,
    given: Signal | None,
    push: Signal | None,
) -> tuple[Rate, Array, Array]:
    """The right-hand side, the size that each state is expected to have, and its limit."""
    loop = closed_form(system, K)
    flow = Flow(loop)

    def driven(t: float, x: Array) -> Array:
        rate = flow(t, x) if push is None else flow(t, x) + push(t)
        return rate if given is None else rate + (system.B + (system.D @ x).T) @ given(t)

    scales = state_scales(loop)
    even = Flow(Units(scales, np.ones(loop.m), 1.0).scaled(loop)) if np.ptp(scales) else flow
    pushed = np.abs(driven(0.0, 0 * start)) / (even.rate or 1 / horizon)
    initial = np.maximum(np.abs(start), pushed)
    links = sp.csr_array(loop.A != 0) + quadratic_links(loop)
    if given is not None:
        links += sp.csr_array(system.D.any(axis=0))
    sizes = _largest_upstream(links, initial / scales)
    sizes[sizes == 0] = sizes.max() or even.scale or 1.0
    limit = _BLOW_UP * scales * max(sizes.max(), even.scale)
    rhs = flow if given is None and push is None else driven
    return rhs, np.minimum(scales * sizes, initial.max() or np.inf), limit


def _motion(
    model: Model, K: Array | None, start: Array, given: Signal | None, push: Signal | None
) -> tuple[Rate, Array, Array]:
    """The same for any model, by its own equations."""
    flow, scales = ModelFlow(model, K, np.ones(model.n)), natural_sizes(model)
    if not np.isfinite(flow(0.0, start)).all():
        raise InputError(
            "The equations are not defined at x0: a denominator is zero there, or the argument of "
            "a function is out of its range."
        )

    def rhs(t: float, x: Array) -> Array:
        rate = flow(t, x) if given is None else flow(t, x, given(t))
        return rate if push is None else rate + push(t)

    size = float(np.abs(start / scales).max()) or 1.0
    return rhs, scales * min(size, 1.0), _BLOW_UP * scales * max(size, 1.0)


def _settled(model: Model, x: Array, limit: Array) -> bool:
    """The limits are in proportion to the states' own units."""
    x = wrapped(model, x)
    peaks = np.abs(x).max(axis=0)
    peaks = np.minimum(limit * (peaks / limit).max(), peaks.max())
    return bool(np.all(np.abs(x[-1]) <= _SETTLED * peaks))


def _stalled(t: Any) -> bool:
    """Whether time has stopped advancing, as it does where a rate becomes infinite."""
    return len(t) > _STALL and t[-1] - t[-1 - _STALL] <= 1e-13 * t[-1]


def _largest_upstream(links: Any, values: Array) -> Array:
    """For each state, the largest value among itself and the states that act on it."""
    targets, sources = links.nonzero()
    while np.any(values[sources] > values[targets]):
        np.maximum.at(values, targets, values[sources])
    return values


def default_horizon(model: Model, K: Array | None, trapped: bool = False) -> float:
    """Long enough to see a trajectory settle; or, if `trapped`, to see it trace its attractor."""
    poles = _poles(model, K)
    if not _rates(poles, model.discrete).all():
        from ..models.invariants import with_first_integrals  # late, since it is seldom needed

        if isinstance(model, QBSystem):
            model, K = closed_form(model, K), None
        poles = _poles(with_first_integrals(model, K is not None), K)
    rates = _rates(poles, model.discrete)
    if trapped and poles.any():
        slowest = rates[rates > 0].min() if rates.any() else np.abs(poles).max()
        return 100 / max(slowest, np.abs(poles.imag).max() / _MOST_RADIANS)
    if not rates.all() and model.discrete:
        return MAX_STEPS
    if not rates.all():
        raise InputError(Message("A has a mode that neither grows nor decays, so give {t_final}."))
    horizon = 20 / rates.min()
    return min(math.ceil(horizon) + model.n, MAX_STEPS) if model.discrete else horizon


def _poles(model: Any, K: Array | None) -> Array:
    """The eigenvalues of small motions on the model's surface."""
    return np.linalg.eigvals(Coordinates(model).along(model, K)[0])


def _rates(poles: Array, discrete: bool) -> Array:
    """How fast each mode grows or decays; 0 where only rounding error says that it does."""
    rates = np.abs(np.log(np.maximum(np.abs(poles), 1e-9)) if discrete else poles.real)
    return np.where(rates > 1e-12 * np.abs(poles).max(), rates, 0.0)


def _iterate(rhs: Rate, start: Array, count: float, limit: Array) -> Path:
    if count != int(count) or count > MAX_STEPS:
        raise InputError(f"In discrete time t_final is a whole number of steps, up to {MAX_STEPS}.")
    states, ending = [start], None
    while len(states) <= count and (np.abs(states[-1]) < limit).all():
        states.append(rhs(len(states) - 1, states[-1]))
    if not np.isfinite(states[-1]).all():
        ending = _BLEW_UP if np.isinf(states.pop()).any() else _LEFT
    return np.arange(len(states), dtype=float), np.array(states), ending


def _integrate(
    rhs: Rate, taken: Iterator[Any], start: Array, horizon: float, limit: Array, most: int
) -> Path:
    times, states = [0.0], [start]
    for t, x in taken:
        times.append(t)
        states.append(x)
        if t >= horizon or len(times) > most or not (abs(x) < limit).all():
            return np.array(times), np.array(states), None
        if _stalled(times):
            break
    # At a pole the rate has outgrown the mean speed so far. At the edge of a domain it has not.
    speed = np.abs(rhs(times[-1], states[-1]) / limit).max() * times[-1]
    ending = _BLEW_UP if speed > _POLE * (np.ptp(states, axis=0) / limit).max() else _LEFT
    return np.array(times), np.array(states), ending


_CUT_SHORT = (
    "The simulation reached the bound on its work, {} steps, and stopped at t = {:.6g}. "
    "Give the {t_final} that you need, or go on from the last state."
)
