"""The level bound that `proof.level` checks, with its gradient in (A, H, G, s, t).

In the frame x = G z a loop has the linear term F and the quadratic term T. V = |z|^2 decreases on
the unit ball if S > N, where

    S = -(F + F'),    N = M M' + diag(s)                    for a flow, and
    S = I - F' F,     N = M M' + (1 + allowance) diag(s)    for a map.

A map's M comes from F' T, and its allowance must be above the Gram matrix of T_ijk / sqrt(d_ij).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._util.arrays import Array
from .tensors import Cubic, Slabs


@dataclass(frozen=True)
class Weights:
    """The free numbers of the bound, for one plant. A bound with more of them has a subclass."""

    s: Array
    t: Array
    allowance: float = 1.0

    @property
    def size(self) -> int:
        """The length of a step."""
        return 2 * len(self.s) + 1

    def moved(self, step: Array) -> Weights:
        """After a step in the logs of s, t and the allowance."""
        by, n = np.exp(step), len(self.s)
        s, t, allowance = self.s * by[:n], self.t * by[n : 2 * n], self.allowance * by[2 * n]
        return replace(self, s=s, t=t, allowance=allowance)

    def scaled(self, factor: float) -> Weights:
        """For a frame that is `factor` times as large."""
        return replace(self, s=self.s * factor)


@dataclass(frozen=True)
class Gradient:
    """Derivatives in A and H, in X for the change G -> G (I + X), and in the weights' logs."""

    A: Array
    H: Array | None
    frame: Array
    s: Array
    t: Array
    allowance: float


class Bound:
    """Call `evaluate`, read S, N, `gram` = M M' and a map's `quartic`, then call `gradient`.

    H is a tensor as in `tensors`. The object owns its work arrays, so each loop needs its own.
    """

    def __init__(self, slabs: Slabs, discrete: bool) -> None:
        self._slabs, self._discrete = slabs, discrete
        self._cubic, self._T = Cubic(slabs), slabs.empty()

    def evaluate(
        self,
        A: Array,
        H: Array,
        G: Array,
        inverse: Array,
        weights: Weights,
        definite: bool = False,
        loss: Array | float = 0.0,
    ) -> None:
        """`inverse` is that of G. An S that should be `definite`, and is not, raises early.

        `loss` is taken from S, and counts as fixed in the gradient.
        """
        slabs, s, n = self._slabs, weights.s, len(A)
        self._G, self._inverse, self._weights = G, inverse, weights
        self._F = F = inverse @ A @ G
        self.S = (np.eye(n) - F.T @ F if self._discrete else -(F + F.T)) - loss
        if definite and dpotrf(self.S)[1]:
            raise np.linalg.LinAlgError("V does not decrease near the origin")
        T = slabs.transform(H, inverse, G, self._cubic.spare, self._T)
        if self._discrete:
            self._weighted = T / slabs.cast((s[:, None] + s) / 2)[:, :, None]
            self.quartic = (T.reshape(-1, n).T @ self._weighted.reshape(-1, n)).astype(float)
            T, s = T @ slabs.cast(F), s * (1 + weights.allowance)
        self.gram = self._cubic.gram(T, weights.s, weights.t)
        self.N = self.gram + np.diag(s)

    def gradient(
        self, S_bar: Array, N_bar: Array, quartic_bar: Array | None = None, *, in_H: bool = False
    ) -> Gradient:
        """From symmetric gradients in S, N and `quartic`. That in H costs half as much again."""
        slabs, F, T, G, inverse = self._slabs, self._F, self._T, self._G, self._inverse
        s, n = self._weights.s, len(F)
        T_bar, s_bar, t_bar = self._cubic.pull(N_bar)
        direct, allowance_bar = s * N_bar.diagonal(), 0.0
        if self._discrete:
            allowance_bar = self._weights.allowance * direct.sum()
            direct *= 1 + self._weights.allowance
            F_bar = T.reshape(-1, n).T @ T_bar.reshape(-1, n) - 2 * F @ S_bar
            T_bar = T_bar @ slabs.cast(F.T)
            if quartic_bar is not None:
                pulled = self._weighted @ slabs.cast(quartic_bar)
                direct -= s * np.einsum("ijk,ijk->i", pulled, self._weighted)
                T_bar += 2 * pulled
        else:
            F_bar = -2 * S_bar
        frame = F.T @ F_bar - F_bar @ F.T + slabs.frame_gradient(T, T_bar)
        H_bar = slabs.transform(T_bar, inverse.T, G.T, self._cubic.spare, T_bar) if in_H else None
        return Gradient(inverse.T @ F_bar @ G.T, H_bar, frame, s_bar + direct, t_bar, allowance_bar)
