"""The size that the level bound proves, smoothed, as a function for the descent."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arrays import Array
from .loop import Channel, Frame, Loop
from .plant_bound import PlantBound
from .sizes import Size, Slice, smooth_max
from .steps import Steps
from .tensors import Slabs

_CAP_STIFFNESS = 3.0  # a gain 10% above its cap costs 3% of the region's size
_TINY = 1e-30


class Objective:
    """Minus the log of the size proved, as a function of a vector of `Steps` from a base frame.

    Each condition is a demand that must be at most 1: an eigenvalue of N against S, an input
    against its limit, a state against its bounds. All grow in proportion when the frame
    is scaled, so the ellipsoid of G / kappa is proved, where kappa is the largest. That maximum
    is smoothed into a norm of `power`. No eigenvector is differentiated, so repeated eigenvalues
    do no harm. `best` is the frame of the largest true size met so far, scaled to kappa = 1.
    """

    def __init__(
        self, loop: Loop, size: Size, slabs: Slabs, bound: Callable[..., Any] = PlantBound
    ) -> None:
        self.loop, self.size, self._dtype = loop, size, slabs.dtype
        self.bounds = [bound(loop, plant, slabs) for plant in range(len(loop.plants))]

    def rebase(self, base: Frame, power: float, keep_shape: bool = False) -> None:
        """Start a stage at this frame, which should have kappa near 1."""
        self._base, self._power, self._base_inverse = base, power, np.linalg.inv(base.G)
        self.steps = Steps(self.loop, base, keep_shape, self._dtype)
        self._measure = self.size.near(self._base_inverse)
        self.best, self.best_size, self.first_size = base, -math.inf, math.inf
        for bound in self.bounds:
            bound.rebase(base, self._base_inverse)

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
        pairs = zip(self.bounds, weights, strict=True)
        spectra = [bound.demands(U, U_inverse, part, gains) for bound, part in pairs]
        limited = [c.limited_rows(X) for c, X in zip(loop.channels, gains, strict=True)]
        rows = np.vstack([*(part @ G for part in limited), loop.state_rows(G)])
        lengths = np.sqrt((rows * rows).sum(axis=1))
        demands = np.concatenate([*spectra, lengths])
        largest = demands.max()
        demands = np.maximum(demands, _TINY * largest)
        kappa, shares = smooth_max(np.log(demands), self._power)

        spare = kappa - math.log(largest)
        size, true_size, size_bar = self._measure(W * math.exp(kappa), self._power, spare)
        elasticity = size_bar.trace()  # 1 for an ellipsoid
        penalty, gains_bar = _penalty(loop.channels, gains)
        true_size -= penalty
        if true_size > self.best_size:
            self.first_size = min(self.first_size, true_size)
            self.best, self.best_size = Frame(G, weights, gains).scaled(1 / largest), true_size

        # Reverse mode. `frame_bar` is the gradient in X, for the change G -> G (I + X).
        pulls = elasticity * shares / demands
        rows_bar = rows * (pulls[-len(rows) :] / demands[-len(rows) :])[:, None]
        frame_bar, logs_bar, done = rows.T @ rows_bar - size_bar, [], 0
        for channel, part, X_bar in zip(loop.channels, limited, gains_bar, strict=True):
            if channel.limits is not None and channel.free:
                X_bar += (
                    rows_bar[done : done + len(part)] @ (channel.C @ G).T / channel.limits[:, None]
                )
            done += len(part)
        for bound, spectrum in zip(self.bounds, spectra, strict=True):
            by_frame, by_weights = bound.pull(pulls[: len(spectrum)], gains_bar)
            pulls = pulls[len(spectrum) :]
            frame_bar += by_frame
            logs_bar.append(by_weights)
        return penalty - size, self.steps.gradient(U, U_inverse.T @ frame_bar, logs_bar, gains_bar)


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
