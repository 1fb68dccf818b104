"""What the bound is applied to: plants, and the free gains that close a loop around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic
from ..systems.system import QBSystem
from .bound import Weights


@dataclass(frozen=True)
class Channel:
    """The input v = X (C x + Q (x kron x)), which enters as B v + sum_j D_j x v_j.

    A state feedback, an observer's gain and the multiplier of a constraint are all such an X.
    B and D have one entry for each plant. D and Q are None where zero, and never both present.
    """

    B: Array
    C: Array
    D: Array | None = None
    Q: Matrix | None = None
    limits: Array | None = None  # on each |v_j| over the region; inf for none
    cap: float = math.inf  # on the norm of those rows of X that have no limit
    free: bool = True
    whitened: bool = True  # whether the descent scales the multipliers of Q's rows together

    def moved(self, G: Array, inverse: Array) -> Channel:
        """The channel in the frame x = G z. Q must be None."""
        D = None if self.D is None else inverse @ self.D @ G
        return replace(self, B=inverse @ self.B, C=self.C @ G, D=D)

    def limited_rows(self, X: Array) -> Array:
        """The limits hold on the ellipsoid of G if no row of this times G is longer than 1."""
        return self.C[:0] if self.limits is None else X @ self.C / self.limits[:, None]

    def add_quadratic(self, H: Array, X: Array, plant: int) -> Array:
        """A tensor with this channel's quadratic term added."""
        if self.Q is not None:
            return H + (self.Q.T @ (self.B[plant] @ X).T).reshape(H.shape)
        if self.D is None:
            return H
        half = (X @ self.C / 2).T.astype(H.dtype) @ self._bilinear(plant, H)
        half = half.reshape(H.shape)
        return H + half + half.transpose(1, 0, 2)

    def gradient(self, A_bar: Array, H_bar: Array | None, plant: int) -> Array:
        """The gradient in X, from those in the closed loop's terms."""
        linear = self.B[plant].T @ A_bar
        if H_bar is not None and self.D is not None:
            linear += self._bilinear(plant, H_bar) @ H_bar.reshape(len(H_bar), -1).T
        X_bar = linear @ self.C.T
        if H_bar is not None and self.Q is not None:
            X_bar += (self.Q @ H_bar.reshape(-1, len(H_bar)) @ self.B[plant]).T
        return X_bar

    def _bilinear(self, plant: int, like: Array) -> Array:
        assert self.D is not None
        return self.D[plant].transpose(0, 2, 1).reshape(len(self.D[plant]), -1).astype(like.dtype)


@dataclass(frozen=True)
class Frame:
    """Coordinates x = G z, the bound's weights for each plant, and each channel's X."""

    G: Array
    weights: tuple[Weights, ...]
    gains: tuple[Array, ...] = ()

    def scaled(self, factor: float) -> Frame:
        """The frame that demands `factor` times as much."""
        weights = tuple(part.scaled(factor) for part in self.weights)
        return replace(self, G=self.G * factor, weights=weights)

    @property
    def log_size(self) -> float:
        """The log of the mean radius of its ellipsoid."""
        return float(np.linalg.slogdet(self.G)[1]) / len(self.G)


@dataclass(frozen=True)
class Loop:
    """Plants that one V must serve, with the decay rate taken into their terms.

    Only their A, H and time base count. No state of the region may be larger than `extent`.
    For each of the `walls` (R, p), the region must have no point with R x = p.
    """

    plants: tuple[QBSystem, ...]
    channels: tuple[Channel, ...] = ()
    extent: Array | float = math.inf
    walls: tuple[tuple[Array, Array], ...] = ()

    @classmethod
    def of(
        cls, plants: Sequence[QBSystem], channels: Sequence[Channel] = (), decay: float = 0.0
    ) -> Loop:
        """The loop on which a plain decrease of V means one at the rate `decay`."""
        if not decay:
            return cls(tuple(plants), tuple(channels))
        if not plants[0].discrete:
            shift = decay / 2 * np.eye(plants[0].n)
            return cls(tuple(QBSystem(p.A + shift, p.H) for p in plants), tuple(channels))
        factor = math.exp(decay / 2)
        return cls(
            tuple(QBSystem(factor * p.A, factor * p.H, discrete=True) for p in plants),
            tuple(
                replace(c, B=factor * c.B, D=None if c.D is None else factor * c.D)
                for c in channels
            ),
        )

    @property
    def n(self) -> int:
        return self.plants[0].n

    @property
    def discrete(self) -> bool:
        return self.plants[0].discrete

    def linear(self, gains: Sequence[Array]) -> list[Array]:
        """Each plant's A in closed loop."""
        return [
            plant.A + sum(c.B[index] @ X @ c.C for c, X in zip(self.channels, gains, strict=True))
            for index, plant in enumerate(self.plants)
        ]

    def closed(self, gains: Sequence[Array]) -> list[QBSystem]:
        """Each plant in closed loop."""
        systems = []
        for index, (plant, A) in enumerate(zip(self.plants, self.linear(gains), strict=True)):
            H = plant.H
            for channel, X in zip(self.channels, gains, strict=True):
                if channel.Q is not None:
                    H = H + channel.B[index] @ X @ channel.Q
                if channel.D is not None:
                    bilinear = QBSystem(A, H, D=channel.D[index])
                    H = bilinear.closed_loop(X @ channel.C).H
            systems.append(QBSystem(A, H, discrete=self.discrete))
        return systems

    def limited_rows(self, gains: Sequence[Array]) -> Array:
        """The rows of `Channel.limited_rows`, of all channels."""
        rows = [c.limited_rows(X) for c, X in zip(self.channels, gains, strict=True)]
        return np.vstack([np.zeros((0, self.n)), *rows])

    def state_rows(self, G: Array) -> Array:
        """The ellipsoid of G keeps to the walls and the extent if none of these is longer than 1.

        Each is r G for the r that separates best, so r may be held in taking their gradients.
        """
        rows = []
        for R, p in self.walls:
            seen = R @ G
            a = np.linalg.solve(seen @ seen.T, p) if len(p) > 1 else p
            rows.append(a @ seen / (a @ p))
        return np.vstack([*rows, (G.T / self.extent).T])


def feedback(plants: Sequence[QBSystem], limits: Array | None) -> Channel:
    """The channel of u = K x."""
    D = np.stack([p.D for p in plants]) if any(p.D.any() for p in plants) else None
    return Channel(np.stack([p.B for p in plants]), np.eye(plants[0].n), D, limits=limits)


def tensor_of(H: Matrix, out: Array) -> Array:
    """A system's H, written to a tensor as `tensors` indexes it."""
    n = len(out)
    if sp.issparse(H):
        k, i, j, values = quadratic.entries(H)
        out.fill(0)
        out[i, j, k] = values
    else:
        out.reshape(n * n, n)[:] = H.T
    return out
