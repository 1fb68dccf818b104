"""A quartic V: an ellipsoid in the states of a quadratic region and their products."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from .._util.deadline import Deadline
from ..linalg import squares
from ..systems.system import QBSystem
from . import schedule, starts
from .bound import Weights
from .loop import Channel, Frame, Loop, tensor_of
from .natural import decrease
from .objective import normalised
from .problem import STRETCH_LIMIT, Problem
from .proving import Proof, first_proved, proved
from .sizes import Rays, Slice

MAX_STATES = 14  # with their products, 119
SMALL = 5  # states; a richer lifting with more is not worth squaring
# Starts: the products' pull toward their surface, beside their own rates, and the length of their
# axes, beside the old ellipsoid's. With axes much longer the descent stalls at the quadratic V.
_STARTS = ((0.06, 6.0), (1.0, 6.0))
_ROUNDING = 250  # evaluations
_MOST_FRESH = 20  # states, with the products, up to which starts from scratch can win


def quartic(problem: Problem, frame: Frame) -> Proof | None:
    """From the frame of the best quadratic V. The new states are its z and the z_i z_j."""
    n, basis = len(frame.G), np.linalg.inv(frame.G)
    N, states = squares.squared_size(n), problem.units.states
    closed = Loop.of(problem.plants, problem.surface).closed(frame.gains)
    plants = [
        _squared(basis @ _forms(plant.A, plant.H, frame.G), plant.discrete) for plant in closed
    ]
    g = (
        _forms(problem.surface[0].C, problem.surface[0].Q, frame.G)
        if problem.surface
        else np.zeros((0, N))
    )
    linear, curved = _vanishing(n, g)
    channel = Channel(np.tile(np.eye(N), (len(plants), 1, 1)), linear, Q=curved)
    wide = Loop.of(plants, [channel], problem.decay * problem.units.time)
    wide = replace(wide, extent=STRETCH_LIMIT)

    def curve(v: Array) -> Array:
        return squares.with_squares(problem.curve(v) @ basis.T)

    tangent = np.eye(N, n) @ basis @ problem.tangent
    size = Rays(curve, tangent, problem.coordinates.reach, problem.objective == "radius")
    # Its many multipliers converge slowly, so a large one gets more than its size would.
    allowed = max(schedule.evaluations(wide) * (N < 10), min(3000, 3 * schedule.evaluations(wide)))
    with schedule.shaper(wide, size, problem.deadline, allowed) as shaper:
        if not (begun := list(_starts(wide, frame, closed, problem.deadline))):
            return None
        shaper.best_of(begun, allowed)

    def prove(found: Frame) -> Proof | None:
        own, rest = np.hsplit(found.gains[0] / problem.units.time, [len(squares.relations(n)[0])])
        data = problem.multiplier_data(frame.gains) | {
            "basis": basis / states,
            "square_multiplier": own,
        }
        if problem.surface:
            data["surface_multiplier"] = rest * np.tile(problem.rows, N + 1)
        return proved(problem.claim(shaper.status), wide, found, 1.0, problem.units.time, data=data)

    return first_proved(shaper.found, prove)


def _forms(linear: Array, curved: Array | None, G: Array) -> Array:
    """Quadratic functions of x = G z, as linear ones of (z, z_i z_j)."""
    n = len(G)
    in_z = np.zeros((len(linear), n * n)) if curved is None else curved @ np.kron(G, G)
    return np.hstack([linear @ G, in_z @ squares.folding(n).T])


def _squared(M: Array, discrete: bool) -> QBSystem:
    """The system of Y = (z, z_i z_j), given z' = M Y."""
    (n, N), (i, j) = M.shape, np.triu_indices(len(M))
    H = np.zeros((N, N, N))
    if discrete:
        H[n:] = M[i, :, None] * M[j, None, :]
    else:
        H[np.arange(n, N), i] += M[j]
        H[np.arange(n, N), j] += M[i]
    return QBSystem(np.eye(N, n) @ M, H.reshape(N, -1), discrete=discrete)


def _vanishing(n: int, g: Array) -> tuple[Array, sp.csr_array]:
    """The relations among the products; then the constraints g Y; then each Y_k times those."""
    (p, N), (linear, curved) = g.shape, squares.relations(n)
    products = sp.kron(sp.eye_array(N), sp.csr_array(g), format="csc")
    products = (products + products[:, np.arange(N * N).reshape(N, N).T.ravel()]) / 2
    stacked = sp.vstack([curved, sp.csr_array((p, N * N)), products], format="csr")
    return np.vstack([linear, g, np.zeros((N * p, N))]), stacked


def _starts(
    wide: Loop, frame: Frame, closed: list[QBSystem], deadline: Deadline
) -> Iterator[Frame]:
    """The quadratic V with long axes in the products, which are pulled toward their surface;
    and, for a small system, Lyapunov's equation under the products' own linear motion.
    """
    n, N, discrete = len(frame.G), wide.n, wide.discrete
    (i, j), C = np.triu_indices(n), wide.channels[0].C
    defining = np.argmax(squares.relations(n)[0][:, n:], axis=0)
    F = np.linalg.solve(frame.G, np.mean([plant.A for plant in closed], axis=0) @ frame.G)
    # A relation takes z_a z_b out of the quadratic term, and puts its own state in the linear one.
    tensor = np.mean([tensor_of(p.H, np.empty((N, N, N))) for p in wide.plants], axis=0)
    own = np.zeros((N, len(C)))
    own[:, defining] = (tensor[i, j] * np.where(i == j, 1, 2)[:, None]).T
    own /= (gain := wide.channels[0].B[0, 0, 0])  # which a map's decay rate has scaled
    rates = decrease(F, np.eye(n), discrete).diagonal()
    strength = np.linalg.norm(wide.plants[0].A[:n, n:], 2)

    def pulled(L: Array, pull: float) -> Array:
        extra, L = pull * (rates[i] + rates[j] + strength), L.copy()
        if discrete:
            L[n:] *= np.exp(-extra)[:, None]
        else:
            L[np.arange(n, N), defining] -= extra
        return L

    for pull, length in _STARTS[: 2 if N <= _MOST_FRESH else 1]:
        L = own.copy()
        L[:n, defining] = -np.mean([p.A[:n, n:] for p in wide.plants], axis=0) / gain
        L = pulled(L, pull)
        G = np.diag(np.concatenate([np.ones(n), length * np.where(i == j, 1, 0.5**0.5)]))
        weights = []
        for old, A in zip(frame.weights, wide.linear((L,)), strict=True):
            new = np.abs(decrease(A, G, discrete).diagonal()[n:])
            t = np.concatenate([old.t, new * np.median(old.t / np.abs(rates))])
            weights.append(Weights(np.concatenate([old.s, new / 2]), t, old.allowance + 0.1))
        with suppress(np.linalg.LinAlgError):
            yield normalised(wide, Frame(G, tuple(weights), (L,)))
    for pull in (0.0, 1.0, 4.0) if N <= _MOST_FRESH else ():
        for fresh in starts.frames(wide, (pulled(own, pull),), 3 if N < 9 else 1):
            yield _rounded(wide, fresh, deadline)


def _rounded(wide: Loop, frame: Frame, deadline: Deadline) -> Frame:
    """The frame made round in all its states, with L held. That leads to better optima."""
    held = replace(wide, channels=(replace(wide.channels[0], free=False),))
    with schedule.shaper(held, Slice(np.eye(wide.n), True), deadline, _ROUNDING) as shaper:
        return shaper.descend(shaper.measured(frame), ((4, 1), (16, 1)), _ROUNDING).frame
