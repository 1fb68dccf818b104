"""A quartic V: an ellipsoid in the states of a quadratic region and their products."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, sym
from ..linalg import squares
from ..systems.system import QBSystem
from . import schedule
from .bound import Weights
from .level import Proof, Search
from .loop import Channel, Frame, Loop, tensor_of
from .natural import decrease
from .objective import normalised
from .problem import Problem
from .scaled import STRETCH_LIMIT
from .sizes import Slice

MAX_STATES = 14  # with their products, 119
SMALL = 5  # states; a richer lifting with more is not worth squaring
# Starts: the products' pull toward their surface, beside their own rates, and the length of their
# axes, beside the old ellipsoid's. With axes much longer the descent stalls at the quadratic V.
_STARTS = ((0.06, 6.0), (1.0, 6.0))
_ROUNDING = 250  # evaluations
_MOST_FRESH = 20  # states, with the products, up to which starts from scratch can win


def wanted(problem: Problem) -> bool:
    """With "auto" it is not for a lifted model, whose default that is, as it takes minutes."""
    first, *others = problem.models
    if problem.degree != "auto":
        return problem.degree == 4
    return isinstance(first, QBSystem) and first.n <= MAX_STATES and not (others and first.discrete)


class Quartic(Search):
    """From the frame of the best quadratic V. The new states are its z and the z_i z_j."""

    flat = lifted = False  # its starts are of many kinds, and each is worth following

    def __init__(self, quadratic: Search, base: Frame) -> None:
        super().__init__(quadratic.problem)
        self._base, self._basis, n = base, np.linalg.inv(base.G), len(base.G)
        self.units = quadratic.units
        self.tangent = np.eye(squares.squared_size(n), n) @ self._basis @ quadratic.tangent

    def proof(self) -> Proof | None:
        """The largest region that the descents reach, checked."""
        G, n, N = self._base.G, len(self._basis), len(self.tangent)
        closed = Loop.of(self.plants, self.surface).closed(self._base.gains)
        plants = [_squared(self._basis @ _forms(p.A, p.H, G), p.discrete) for p in closed]
        g = _forms(self.surface[0].C, self.surface[0].Q, G) if self.surface else np.zeros((0, N))
        linear, curved = _vanishing(n, g)
        # Whitening these relations loses up to 3% in size, and takes longer.
        channel = Channel(np.tile(np.eye(N), (len(plants), 1, 1)), linear, Q=curved, whitened=False)
        wide = Loop.of(plants, [channel], self.problem.decay * self.units.time)
        wide = replace(wide, extent=STRETCH_LIMIT, walls=self.walls(N))
        with np.errstate(all="ignore"):
            return self.shaped(wide, list(_starts(self, wide, self._base, closed)))

    def lift(self, deviations: Array) -> Array:
        return squares.with_squares(super().lift(deviations) @ self._basis.T)

    def walls(self, n: int) -> tuple[tuple[Array, Array], ...]:
        """A wall fixes products too, but the proof for a map cannot use them."""
        kept = slice(1 if self.problem.models[0].discrete else None)
        return tuple(
            (squares.squared_rows(R @ self._base.G)[kept], squares.with_squares(p)[kept])
            for R, p in super().walls(len(self._basis))
        )

    def evaluations(self, loop: Loop) -> int:
        """Its many multipliers converge slowly, so a large one gets more than its size would."""
        usual = schedule.evaluations(loop)
        return max(usual * (loop.n < 10), min(3000, 3 * usual))

    def roomy(self, loop: Loop, begun: Sequence[Frame]) -> Loop:
        return loop

    def ellipsoid(self, frame: Frame) -> tuple[Array, Array]:
        return frame.G, sym(frame.G @ frame.G.T)

    def data(self, gains: Sequence[Array]) -> dict[str, Array]:
        count = len(squares.relations(len(self._basis))[0])
        own, rest = np.hsplit(gains[0] / self.units.time, [count])
        data = {"basis": self._basis / self.units.states, "square_multiplier": own}
        if self.surface:
            data["surface_multiplier"] = rest * np.tile(self.rows, len(own) + 1)
        return super().data(self._base.gains) | data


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


def _starts(search: Search, wide: Loop, frame: Frame, closed: list[QBSystem]) -> Iterator[Frame]:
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
        for fresh in search.frames(wide, (pulled(own, pull),), 3 if N < 9 else 1):
            yield _rounded(search, wide, fresh)


def _rounded(search: Search, wide: Loop, frame: Frame) -> Frame:
    """The frame made round in all its states, with L held. That leads to better optima."""
    held = replace(wide, channels=(replace(wide.channels[0], free=False),))
    with search.shaper(held, Slice(np.eye(wide.n), True)) as shaper:
        return shaper.descend(shaper.measured(frame), ((4, 1), (16, 1)), _ROUNDING).frame
