"""What the descent asks of a bound, for one plant of a loop. Each bound has such a class."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dsygvd

from .._util.arrays import Array
from .bound import Bound, Gradient, Weights
from .loop import Frame, Loop, tensor_of
from .tensors import Slabs

_DOUBLE_REBASE = 250  # states; past it three more tensors in double precision take too much memory


class PlantBound:
    """The level bound. Call `rebase` for each stage, and then `demands` and `pull` in turn."""

    def __init__(self, loop: Loop, plant: int, slabs: Slabs) -> None:
        self.loop, self.plant, self._slabs = loop, plant, slabs
        self._bound, self._H = Bound(slabs, loop.discrete), slabs.empty()
        self._in_H = any(c.free and (c.D is not None or c.Q is not None) for c in loop.channels)
        # In the base's own coordinates nothing cancels, so single precision will do.
        # A constraint's Q would fill in, so such a loop stays where it is.
        self._moved = all(channel.Q is None for channel in loop.channels)

    def rebase(self, base: Frame, inverse: Array) -> None:
        """Frames will be given relative to this one. `inverse` is that of its G."""
        loop, plant, G = self.loop, self.loop.plants[self.plant], base.G
        self._base, self._A, self._channels = (G, inverse), plant.A, list(loop.channels)
        wide = Slabs(loop.n) if loop.n <= _DOUBLE_REBASE else self._slabs
        H = tensor_of(plant.H, self._H if wide.dtype == self._H.dtype else wide.empty())
        if self._moved:
            self._A = inverse @ plant.A @ G
            self._channels = [channel.moved(G, inverse) for channel in loop.channels]
            wide.transform(H, inverse, G, wide.empty(), self._H)

    def demands(
        self, U: Array, U_inverse: Array, weights: Weights, gains: tuple[Array, ...]
    ) -> Array:
        """Numbers that must be at most 1 in the frame base.G @ U. `LinAlgError` if V rises."""
        A, H = self._closed(gains)
        if not self._moved:
            U, U_inverse = self._base[0] @ U, U_inverse @ self._base[1]
        self._bound.evaluate(A, H, U, U_inverse, weights, definite=True)
        return self._eigenvalues(weights)

    def pull(self, pulls: Array, gains_bar: list[Array]) -> tuple[Array, Array]:
        """From the gradient in the demands, those in X for G -> G (I + X) and in the weights' step.

        The gradients in the gains are added to `gains_bar`.
        """
        bar, weights_bar = self._gradient(self._in_S(pulls), pulls, gains_bar)
        return bar.frame, weights_bar

    def _closed(self, gains: tuple[Array, ...]) -> tuple[Array, Array]:
        A, H, plant = self._A, self._H, self.plant
        for channel, X in zip(self._channels, gains, strict=True):
            A, H = A + channel.B[plant] @ X @ channel.C, channel.add_quadratic(H, X, plant)
        return A, H

    def _eigenvalues(self, weights: Weights) -> Array:
        self._roots, self._modes, failed = dsygvd(self._bound.N, self._bound.S)
        if failed:
            raise np.linalg.LinAlgError("the bound has no eigenvalues")
        if not self.loop.discrete:
            return self._roots
        self._allowance = weights.allowance
        self._quartic = np.linalg.eigh(self._bound.quartic / weights.allowance)
        return np.concatenate([self._roots, self._quartic[0]])

    def _in_S(self, pulls: Array) -> Array:
        return self._modes * (pulls[: self.loop.n] * -self._roots) @ self._modes.T

    def _gradient(
        self, S_bar: Array, pulls: Array, gains_bar: list[Array]
    ) -> tuple[Gradient, Array]:
        n, modes, quartic_bar, direct = self.loop.n, self._modes, None, 0.0
        if self.loop.discrete:
            values, directions = self._quartic
            quartic_bar = directions * (pulls[n:] / self._allowance) @ directions.T
            direct = pulls[n:] @ values
        bar = self._bound.gradient(S_bar, modes * pulls[:n] @ modes.T, quartic_bar, in_H=self._in_H)
        for channel, X_bar in zip(self._channels, gains_bar, strict=True):
            if channel.free:
                X_bar += channel.gradient(bar.A, bar.H, self.plant)
        return bar, np.concatenate([bar.s, bar.t, [bar.allowance - direct]])
