"""The size that the level bound proves, smoothed, as a function for the descent."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dsygvd

from .._util.arrays import Array
from .bound import Bound, Weights
from .loop import Channel, Frame, Loop, tensor_of
from .sizes import Size, Slice, smooth_max
from .steps import Steps
from .tensors import Slabs

_DOUBLE_REBASE = 250  # states; past it three more tensors in double precision take too much memory
_CAP_STIFFNESS = 3.0  # a gain 10% above its cap costs 3% of the region's size
_TINY = 1e-30


class Objective:
    """Minus the log of the size proved, as a function of a vector of `Steps` from a base frame.

    Each condition is a demand that must be at most 1: an eigenvalue of N against S, an input
    against its limit, a state against its largest extent. All grow in proportion when the frame
    is scaled, so the ellipsoid of G / kappa is proved, where kappa is the largest. That maximum
    is smoothed into a norm of `power`. No eigenvector is differentiated, so repeated eigenvalues
    do no harm. `best` is the frame of the largest true size met so far, scaled to kappa = 1.
    """

    def __init__(self, loop: Loop, size: Size, slabs: Slabs) -> None:
        self.loop, self._size, self._slabs = loop, size, slabs
        self._bounds = [Bound(slabs, loop.discrete) for _ in loop.plants]
        self._tensors = [slabs.empty() for _ in loop.plants]
        self._in_H = any(c.free and (c.D is not None or c.Q is not None) for c in loop.channels)

    def rebase(self, base: Frame, power: float, keep_shape: bool = False) -> None:
        """Start a stage at this frame, which should have kappa near 1."""
        loop, slabs, n = self.loop, self._slabs, self.loop.n
        self._base, self._power, self._base_inverse = base, power, np.linalg.inv(base.G)
        self.steps = Steps(loop, base, keep_shape, slabs.dtype)
        self._measure = self._size.near(self._base_inverse)
        self.best, self.best_size, self.first_size = base, -math.inf, math.inf
        # In the base's own coordinates nothing cancels, so single precision will do.
        # A constraint's Q would fill in, so such a loop stays where it is.
        self._moved = all(channel.Q is None for channel in loop.channels)
        self._linear, self._channels = [p.A for p in loop.plants], list(loop.channels)
        if self._moved:
            self._linear = [self._base_inverse @ A @ base.G for A in self._linear]
            self._channels = [c.moved(base.G, self._base_inverse) for c in loop.channels]
        wide = Slabs(n) if n <= _DOUBLE_REBASE else slabs
        for plant, out in zip(loop.plants, self._tensors, strict=True):
            H = tensor_of(plant.H, out if wide.dtype == out.dtype else wide.empty())
            if self._moved:
                wide.transform(H, self._base_inverse, base.G, wide.empty(), out)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """The value, which is inf where V does not decrease near the origin, and the gradient."""
        try:
            with np.errstate(all="ignore"):
                value, gradient = self._evaluate(vector)
        except np.linalg.LinAlgError:
            return math.inf, vector
        return (value, gradient) if math.isfinite(value + gradient.sum()) else (math.inf, vector)

    def _evaluate(self, vector: Array) -> tuple[float, Array]:
        loop, (U, weights, gains) = self.loop, self.steps.at(vector)
        U_inverse = np.linalg.inv(U)
        G, W = self._base.G @ U, U_inverse @ self._base_inverse
        frame = (U, U_inverse) if self._moved else (G, W)
        spectra = [self._spectra(plant, frame, part, gains) for plant, part in enumerate(weights)]
        limited = [c.limited_rows(X) for c, X in zip(loop.channels, gains, strict=True)]
        rows = np.vstack([*(part @ G for part in limited), (G.T / loop.extent).T])
        lengths = np.sqrt((rows * rows).sum(axis=1))
        demands = np.concatenate([*(values for pair in spectra for values, _ in pair), lengths])
        largest = demands.max()
        demands = np.maximum(demands, _TINY * largest)
        kappa, shares = smooth_max(np.log(demands), self._power)

        size, true_size, size_bar = self._measure(W * math.exp(kappa), self._power)
        elasticity = size_bar.trace()  # 1 for an ellipsoid
        penalty, gains_bar = _penalty(loop.channels, gains)
        true_size += elasticity * (kappa - math.log(largest)) - penalty
        if true_size > self.best_size:
            self.first_size = min(self.first_size, true_size)
            self.best, self.best_size = Frame(G, weights, gains).scaled(1 / largest), true_size

        # Reverse mode. `frame_bar` is the gradient in X, for the change G -> G (I + X).
        pulls, n = elasticity * shares / demands, loop.n
        rows_bar = rows * (pulls[-len(rows) :] / demands[-len(rows) :])[:, None]
        frame_bar, logs_bar, done = rows.T @ rows_bar - size_bar, [], 0
        for channel, part, X_bar in zip(loop.channels, limited, gains_bar, strict=True):
            if channel.limits is not None and channel.free:
                X_bar += (
                    rows_bar[done : done + len(part)] @ (channel.C @ G).T / channel.limits[:, None]
                )
            done += len(part)
        by_plant = pulls[: -len(rows)].reshape(len(weights), -1, n)
        for plant, (pair, pull) in enumerate(zip(spectra, by_plant, strict=True)):
            (roots, modes), quartic_bar, direct = pair[0], None, 0.0
            if loop.discrete:
                values, directions = pair[1]
                quartic_bar = directions * (pull[1] / weights[plant].allowance) @ directions.T
                direct = pull[1] @ values
            weighted = modes * pull[0]
            bar = self._bounds[plant].gradient(
                weighted * -roots @ modes.T, weighted @ modes.T, quartic_bar, in_H=self._in_H
            )
            frame_bar += bar.frame
            logs_bar += [bar.s, bar.t, np.array([bar.allowance - direct])]
            for channel, X_bar in zip(self._channels, gains_bar, strict=True):
                if channel.free:
                    X_bar += channel.gradient(bar.A, bar.H, plant)
        return penalty - size, self.steps.gradient(U, U_inverse.T @ frame_bar, logs_bar, gains_bar)

    def _spectra(
        self, plant: int, frame: tuple[Array, Array], weights: Weights, gains: tuple[Array, ...]
    ) -> list[tuple[Array, Array]]:
        """One plant's demands, with their eigenvectors."""
        A, H, bound = self._linear[plant], self._tensors[plant], self._bounds[plant]
        for channel, X in zip(self._channels, gains, strict=True):
            A, H = A + channel.B[plant] @ X @ channel.C, channel.add_quadratic(H, X, plant)
        bound.evaluate(A, H, *frame, weights, definite=True)
        roots, modes, failed = dsygvd(bound.N, bound.S)
        if failed:
            raise np.linalg.LinAlgError("the bound has no eigenvalues")
        if not self.loop.discrete:
            return [(roots, modes)]
        return [(roots, modes), np.linalg.eigh(bound.quartic / weights.allowance)]


def normalised(loop: Loop, frame: Frame) -> Frame:
    """The frame, scaled to kappa = 1. `LinAlgError` unless V decreases near the origin."""
    objective = Objective(loop, Slice(np.eye(loop.n)), Slabs(loop.n))
    objective.rebase(frame, 1.0)
    objective(np.zeros(objective.steps.size))
    if objective.best_size == -math.inf:
        raise np.linalg.LinAlgError("V does not decrease near the origin")
    return objective.best


def _penalty(channels: tuple[Channel, ...], gains: tuple[Array, ...]) -> tuple[float, list[Array]]:
    """The price of gains above their caps, and its gradient in each."""
    total, gradients = 0.0, []
    for channel, X in zip(channels, gains, strict=True):
        gradients.append(np.zeros(X.shape))
        if math.isfinite(channel.cap):
            capped = X if channel.limits is None else X * np.isinf(channel.limits)[:, None]
            norm = math.sqrt(np.vdot(capped, capped))
            if norm > channel.cap:
                excess = math.log(norm / channel.cap)
                total += _CAP_STIFFNESS * excess**2
                gradients[-1] = 2 * _CAP_STIFFNESS * excess / norm**2 * capped
    return total, gradients
