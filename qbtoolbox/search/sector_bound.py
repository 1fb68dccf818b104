"""The level bound with the terms of a split, as the descent takes it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array, sym
from .loop import Frame, Loop
from .objective import Objective
from .plant_bound import PlantBound
from .sector_terms import SectorWeights, Terms, magnifier
from .tensors import Slabs, store

_LESS = (0, *np.geomspace(3e-4, 5, 13))  # logs of the factors by which less is covered
_CHUNK = 2**21  # numbers of a product that is formed piece by piece


class SectorBound(PlantBound):
    """S may now vanish while N is small, so a `barrier` keeps the descent away from there."""

    def __init__(self, loop: Loop, plant: int, slabs: Slabs, terms: Terms) -> None:
        super().__init__(loop, plant, slabs)
        self.terms, self.power, self._of_gains = terms, 1.0, self._in_H

    def rebase(self, base: Frame, inverse: Array) -> None:
        super().rebase(base, inverse)
        self._in_H = self._of_gains or len(self.terms.curved) > 0

    def demands(self, U: Array, U_inverse: Array, weights: Any, gains: tuple[Array, ...]) -> Array:
        terms, (A, H) = self.terms, self._closed(gains)
        terms.evaluate(U, U_inverse, weights, gains, self.power)
        self._loop = A, H = A + terms.linear, self._curved(H)
        loss, logs = terms.felt + terms.pushed, 0.0
        if self.loop.discrete:
            self._R = R = magnifier(terms.pushed)
            loss, logs = terms.felt, -np.log(R.diagonal()).sum()
            self._out = U_inverse = R @ U_inverse
        self._bound.evaluate(A, H, U, U_inverse, weights, definite=True, loss=loss)
        spectrum = self._eigenvalues(weights)
        self._weight = 1 / (len(U) * self.power)
        self.barrier = -self._weight * (2 * logs + np.linalg.slogdet(self._bound.S)[1])
        return np.concatenate([spectrum, terms.demands])

    def pull(self, pulls: Array, gains_bar: list[Array]) -> tuple[Array, Array]:
        pulls, own = np.split(pulls, [-len(self.terms.demands)])
        S_bar = self._in_S(pulls) - self._weight * self._modes @ self._modes.T
        bar, weights_bar = self._gradient(S_bar, pulls, gains_bar)
        frame_bar, pushed_bar = bar.frame, -S_bar
        if self.loop.discrete:
            # Z is the gradient in Y, where the next state becomes (I + Y) times itself.
            (A, H), R, n = self._loop, self._R, self.loop.n
            Z = bar.A @ A.T
            if bar.H is not None:
                Z = Z + bar.H.reshape(-1, n).T @ H.reshape(-1, n)
            Z = sym(np.linalg.solve(self._out.T, Z) @ self._out.T)
            frame_bar = frame_bar + Z - R.T @ np.linalg.solve(R, Z).T
            pushed_bar = R.T @ (Z / 2 + self._weight * np.eye(n)) @ R
        by_frame, by_weights, by_gain = self.terms.pull(
            bar.A, self._curved_bar(bar.H), pushed_bar, -S_bar, own
        )
        if len(by_gain) and self.loop.channels[0].free:
            gains_bar[0] += by_gain
        return frame_bar + by_frame, np.concatenate([weights_bar, by_weights])

    def _curved(self, H: Array) -> Array:
        """H, with each curved term's strength times its column times its two factors."""
        terms, cast, n = self.terms, self._slabs.cast, len(H)
        if not len(terms.curved):
            return H
        p, q = (cast(factor.T) for factor in terms.factors)
        columns, out = (
            cast(terms.columns[:, terms.curved] * terms.strengths / 2).T,
            np.empty_like(H),
        )

        def part(i: slice, j: slice) -> None:
            piece = H[i, j].copy()
            for k in _chunks(len(columns), piece.size // n):
                pairs = p[i, None, k] * q[j, k] + q[i, None, k] * p[j, k]
                piece += (pairs.reshape(-1, pairs.shape[2]) @ columns[k]).reshape(piece.shape)
            store(out, i, j, piece)

        self._slabs.each(part)
        return out

    def _curved_bar(self, H_bar: Array | None) -> tuple[Array, Array, Array]:
        terms, cast, n = self.terms, self._slabs.cast, self.loop.n
        (p, q), columns = terms.factors, cast(terms.columns[:, terms.curved])
        on_p, on_q = np.zeros((2, len(p), n))
        for k in _chunks(len(p), n * n) if H_bar is not None else ():
            forms = (columns[:, k].T @ H_bar.reshape(-1, n).T).reshape(-1, n, n)  # type: ignore[union-attr]
            on_p[k], on_q[k] = (forms @ cast(np.stack([q[k], p[k]], axis=2))).transpose(2, 0, 1)
        return (
            (on_p * p).sum(axis=1),
            on_p * terms.strengths[:, None],
            on_q * terms.strengths[:, None],
        )


class SectorObjective(Objective):
    """With the barriers, which count in the smoothed size and not in the true one."""

    def rebase(self, base: Frame, power: float, keep_shape: bool = False) -> None:
        weights = []
        for bound, part in zip(self.bounds, base.weights, strict=True):
            bound.power = power
            weights.append(fitted(self.loop, bound.plant, bound.terms, base, part, power))
        super().rebase(replace(base, weights=tuple(weights)), power, keep_shape)

    def _evaluate(self, vector: Array) -> tuple[float, Array]:
        value, gradient = super()._evaluate(vector)
        return value + sum(bound.barrier for bound in self.bounds), gradient


class Linearised:
    """One plant's S in a fixed frame, which costs no tensor."""

    def __init__(self, loop: Loop, plant: int, terms: Terms, frame: Frame, weights: Any) -> None:
        self._terms, self._gains, self._discrete = terms, frame.gains, loop.discrete
        self._F = np.linalg.solve(frame.G, loop.linear(frame.gains)[plant] @ frame.G)
        self._identity = np.eye(loop.n)
        self.whole = self._decrease(self._F)
        seen = loop.channels[0].C if loop.channels else self._identity
        terms.rebase(frame.G, seen, frame.gains, weights)

    def keeps(self, weights: SectorWeights, share: float, power: float) -> bool:
        """Whether the sectors are defined, and leave more than this share of S."""
        terms = self._terms
        terms.evaluate(self._identity, self._identity, weights, self._gains, power)
        try:
            F, loss = self._F + terms.linear, terms.felt + terms.pushed
            if self._discrete:
                F, loss = magnifier(terms.pushed) @ F, terms.felt
            root = np.linalg.cholesky(self._decrease(F) - loss - share * self.whole)
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(root).all())

    def balanced(self, weights: SectorWeights) -> SectorWeights:
        """With the balances at which each term alone would cost least."""
        self._terms.evaluate(self._identity, self._identity, weights, self._gains, math.inf)
        return replace(weights, balances=self._terms.even_balances(self.whole))

    def _decrease(self, F: Array) -> Array:
        return self._identity - F.T @ F if self._discrete else -(F + F.T)


def fitted(
    loop: Loop, plant: int, terms: Terms, frame: Frame, weights: Any, power: float
) -> SectorWeights:
    """The weights, covering less if new tables or another power have left nothing of S."""
    for less in _LESS:
        trial = replace(weights, covered=weights.covered * math.exp(-less))
        if Linearised(loop, plant, terms, frame, trial).keeps(trial, min(less, 0.1) / 10, power):
            break
    return trial


def _chunks(count: int, each: int) -> list[slice]:
    size = max(_CHUNK // each, 64)
    return [slice(start, start + size) for start in range(0, count, size)]
