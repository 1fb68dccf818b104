"""Fitting V to samples: most that return lie under V = 1, and V falls wherever it is near or below.

V and its rate are linear in the coefficients. Each sample asks that V be above 1, or that V fall,
and is mended the cheaper way. Those that are known to be lost have only the first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Array
from ...dynamics.basin import Basin
from ...linalg.polynomial import Polynomial, lowered, monomials, powers
from ...linalg.rounding import quiet

_UNDER, _OVER = 0.97, 1.01  # V is wanted below the one, and must be above the other
_RATE_WEIGHT = 0.3  # of a rate beside a value
_LOST_WEIGHT = 1e-4  # of the lost samples in the basis, so that V may soar among them
_SOARING = 1e-3  # there V must exceed this share of what the basis reaches
_STEPS, _STALLED = 25, 2e-3
# How softly a sample above _UNDER counts as missed, and the price of a broken condition.
_STAGES = ((0.3, 3.0), (0.1, 30.0), *((0.03, 3.0 * 10**power) for power in range(2, 9)))
_FIRM = 4  # the first stage that may be the last
_RESUMED = 3  # the last to go on from: at a higher price, mending new samples wrecks the rest


@dataclass(frozen=True)
class Samples:
    """Rows of z, the cost of each orbit, and how much it is worth to have each inside."""

    z: Array
    costs: Array
    weights: Array

    def __add__(self, other: Samples) -> Samples:
        return Samples(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Fit:
    """The coefficients `w`, in a basis that is orthonormal on the samples that return."""

    def __init__(
        self, basin: Basin, samples: Samples, degree: int, decay: float, margin: float
    ) -> None:
        self.basin, self.degree, self._decay, self.margin = basin, degree, decay, margin
        z, kept = samples.z, np.isfinite(samples.costs)
        count = len(powers(basin.k, degree))
        some = np.random.default_rng(0).permutation(len(z))[: 20 * count + 1000]
        values, rates = self._rows(z[some])
        rows = [
            values * np.where(kept[some], 1, _LOST_WEIGHT)[:, None],
            0.05 * rates[kept[some], 0],
        ]
        # The ridge keeps the coefficients small enough for their rounding not to matter.
        ridge = np.diag(1e-8 * np.abs(values).max(axis=0))
        stacked = np.vstack([np.nan_to_num(np.vstack(rows)) / np.sqrt(kept[some].sum()), ridge])
        self._basis = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
        self._usual = np.quantile(np.linalg.norm(values[kept[some]] @ self._basis, axis=1), 0.99)
        self.z, self._parts, self._stage = z[:0], list[tuple[Array, ...]](), 0
        self.add(z, ~kept, samples.weights * kept / (samples.weights * kept).sum())
        self._count = int((kept & (samples.weights > 0)).sum())
        # Zubov's function, which tends to 1 at the edge of the basin.
        cost = np.where(kept, samples.costs, 0) / np.quantile(samples.costs[kept], 0.9)
        target = np.where(kept, np.tanh(cost), self._over + 0.15).astype(np.float32)
        gram = (self._values.T @ self._values).astype(float)
        self.w = np.linalg.solve(gram + 1e-6 * len(z) * np.eye(len(gram)), target @ self._values)

    @property
    def V(self) -> Polynomial:
        k = self.basin.k
        return Polynomial(k, self.degree, np.r_[np.zeros(k + 1), self._basis @ self.w])

    def add(self, z: Array, lost: Array, weights: Array | None = None) -> None:
        """More samples, by default only as conditions."""
        for part in np.array_split(np.arange(len(z)), 1 + len(z) // 2048):
            values, rates = self._rows(z[part])
            gone = lost[part] | ~np.isfinite(rates).all(axis=(1, 2))
            values, rates = values @ self._basis, rates[~gone]
            sizes = np.where(gone, np.maximum(np.linalg.norm(values, axis=1) / self._usual, 1), 1)
            self._parts.append(
                (
                    (values / sizes[:, None]).astype(np.float32),
                    (_RATE_WEIGHT * rates.reshape(-1, len(self._basis)) @ self._basis).astype(
                        np.float32
                    ),
                    _OVER / sizes + _SOARING * (1 - 1 / sizes),
                    gone,
                    np.zeros(len(part)) if weights is None else weights[part],
                )
            )
        self._parts = [tuple(map(np.concatenate, zip(*self._parts, strict=True)))]
        self._values, self._rates, self._over, self.lost, self._weights = self._parts[0]
        self.z = np.vstack([self.z, z])

    @quiet
    def faults(self, z: Array, lost: Array) -> Array:
        """By how much each row misses half the margin of its conditions."""
        V, basin = self.V, self.basin
        values = V(z)
        room, rise = (1 + _OVER) / 2 - values, np.full(len(z), np.inf)
        rows = np.flatnonzero((room > 0) & ~lost)
        rises = [self._change(z[rows], model, V) for model in range(len(basin.linear))]
        rise[rows] = _RATE_WEIGHT * (np.max(rises, axis=0) + self.margin / 2)
        return np.fmin(room, rise)

    def tight(self) -> Array:
        """The samples whose conditions hold V back."""
        return self.z[self._broken(*self._at(self.w))[0] > -1e-4]

    def descend(self) -> int:
        """Raises the price until the samples keep half their margin. Returns how many do not."""
        self._stage = min(self._stage, _RESUMED)
        while True:
            self._settle(*_STAGES[self._stage])
            spare = min(_RATE_WEIGHT * self.margin, _OVER - 1) / 2
            broken = self._broken(*self._at(self.w))[0] > spare
            if self._stage == len(_STAGES) - 1 or (self._stage >= _FIRM and broken.sum() <= 3):
                return int(broken.sum())
            self._stage += 1

    def _settle(self, soft: float, price: float) -> None:
        """Damped Gauss-Newton on the rows that count, with a search along each step."""
        damping, stalls = 1e-3, 0

        def loss(V: Array, rates: Array) -> float:
            missed = np.log1p((np.maximum(V - _UNDER, 0) / soft) ** 2)
            broken = np.maximum(self._broken(V, rates)[0], 0)
            return float(soft * self._weights @ missed + price / self._count * broken @ broken)

        V, rates = self._at(self.w)
        least = loss(V, rates)
        for _ in range(_STEPS):
            if stalls > 1 or self.basin.deadline.passed:
                break
            step = self._step(V, rates, soft, price / self._count, damping)
            dV, dr = self._at(step)
            length, value = _along(lambda t: loss(V + t * dV, rates + t * dr))  # noqa: B023
            damping = max(damping * (4 if length < 0.3 else 0.3 if length >= 1 else 1), 1e-7)
            stalls = stalls + 1 if value > (1 - _STALLED) * least and length > 0.02 else 0
            if value < least:
                self.w, least = self.w + length * step, value
                V, rates = V + length * dV, rates + length * dr

    def _at(self, w: Array) -> tuple[Array, Array]:
        w = w.astype(np.float32)
        return self._values @ w, (self._rates @ w).reshape(-1, len(self.basin.linear))

    def _broken(self, V: Array, rates: Array) -> tuple[Array, Array]:
        """By how much each sample breaks its condition, and whether a falling V is the nearer."""
        room, rise = self._over - V, np.full(len(V), np.inf)
        rise[~self.lost] = rates.max(axis=1) + _RATE_WEIGHT * self.margin
        return np.minimum(room, rise), rise < room

    def _step(self, V: Array, rates: Array, soft: float, price: float, damping: float) -> Array:
        broken, by_rate = self._broken(V, rates)
        missed = np.maximum(V - _UNDER, 0)
        pull = self._weights * soft / (soft**2 + missed**2) * (missed > 0)
        stiffness = price * np.where(
            broken > 0, 1.0, 0.1 * (broken > -0.1 / np.sqrt(price * self._count))
        )
        push, bend = price * np.maximum(broken, 0), pull + stiffness * ~by_rate
        a, b = np.flatnonzero(bend), np.flatnonzero(stiffness * by_rate)
        places = (np.cumsum(~self.lost) - 1)[b]
        places = places * rates.shape[1] + rates[places].argmax(axis=1)
        rows = np.vstack([self._values[a], self._rates[places]])
        gradient = np.r_[(pull * missed - push * ~by_rate)[a], push[b]].astype(np.float32) @ rows
        rows *= np.sqrt(np.r_[bend[a], stiffness[b]]).astype(np.float32)[:, None]
        hessian = (rows.T @ rows).astype(float)
        hessian += (damping + 1e-7 * hessian.diagonal().max()) * np.eye(len(hessian))
        return -np.linalg.solve(hessian, gradient)

    @quiet
    def _rows(self, z: Array) -> tuple[Array, Array]:
        """Each monomial's value, and its rate under each model."""
        k = self.basin.k
        rates = [self._change(z, model, None)[k + 1 :].T for model in range(len(self.basin.linear))]
        return monomials(z, self.degree)[k + 1 :].T, np.stack(rates, axis=1)

    def _change(self, z: Array, model: int, V: Polynomial | None) -> Array:
        """The rate of V, or of each monomial, over a weight that vanishes at 0 as they do."""
        basin, k, degree = self.basin, self.basin.k, self.degree
        f, table = basin.moved(z, model), monomials(z, degree)
        if basin.window.discrete:
            f[~basin.inside(f)] = np.nan
            change = (monomials(f, degree) - np.exp(-self._decay) * table) / basin.rate
            f = (f - z) / basin.rate
        else:
            change = self._decay / basin.rate * table
            for exponents, places, speed in zip(
                powers(k, degree).T, lowered(k, degree), f.T, strict=True
            ):
                change += exponents[:, None] * table[places] * speed
        size = (z * z).sum(axis=1)
        return (change if V is None else V.coefficients @ change) / np.sqrt(
            size * (size + (f * f).sum(axis=1))
        )


def _along(loss: Callable[[float], float]) -> tuple[float, float]:
    """The best power of 2 near 1, and the loss there."""
    length, least = 1.0, loss(1.0)
    for factor in 2.0, 0.5:
        while 1e-4 < length < 64 and (value := loss(factor * length)) < least:
            length, least = factor * length, value
        if length > 1:
            break
    return length, least
