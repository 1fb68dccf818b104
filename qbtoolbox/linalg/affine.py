"""Affine arithmetic on arrays: enclosures that keep their first-order dependence on a box."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array
from .elementary import FUNCTIONS
from .enclosure import Enclosure
from .intervals import Interval, is_whole
from .rounding import EPS, above, below, quiet

_UNDERFLOW = 2.0**-500  # far above underflow, so that even its products are not slow subnormals


@dataclass(eq=False)
class Affine(Enclosure):
    """Functions of e in [-1, 1]^k, each within `error` of `center` + `slopes` . e, and in `range`.

    `slopes` has one more axis than the others, the last, and `spread` bounds the sum of its sizes
    along that axis. On a box of width w the error is of order w^2, and of order w across a kink.
    The range is never wider than interval arithmetic makes it, and so keeps x^2 from below zero.
    """

    center: Array
    slopes: Array
    error: Array
    spread: Array
    range: Interval

    @classmethod
    @quiet
    def form(
        cls, center: Array, slopes: Array, error: Any, within: Interval | None = None
    ) -> Affine:
        """From its three parts, and perhaps intervals that are known to hold it."""
        spread = np.abs(slopes).sum(axis=-1) * (1 + slopes.shape[-1] * EPS)
        radius = above(spread + error)
        bound = Interval(below(center - radius), above(center + radius))
        bound = bound if within is None else within.meet(bound)
        return cls(center, slopes, np.where(np.isnan(bound.low), np.nan, error), spread, bound)

    @classmethod
    def of(cls, value: Any) -> Affine:
        """Numbers or intervals that do not depend on e. An affine form stays as it is."""
        if isinstance(value, Affine):
            return value
        value = Interval.of(value)
        return cls(
            value.mid, np.zeros((*value.shape, 1)), value.radius, np.zeros(value.shape), value
        )

    @classmethod
    def of_box(cls, box: Interval) -> Affine:
        """The coordinates x_i = mid_i + radius_i e_i of boxes of shape (..., k)."""
        k, radius = box.shape[-1], box.radius
        slopes = _slopes(box.shape, k)
        slopes[..., range(k), range(k)] = radius
        return cls(box.mid, slopes, 0 * np.minimum(radius, 1), radius, box)

    @classmethod
    def zeros(cls, shape: tuple[int, ...], k: int) -> Affine:
        """Forms in k variables, to be assigned to."""
        center, error, spread, low, high = np.zeros((5, *shape))
        return cls(center, _slopes(shape, k), error, spread, Interval(low, high))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.range.shape

    @property
    def low(self) -> Array:
        return self.range.low

    @property
    def high(self) -> Array:
        return self.range.high

    def __getitem__(self, index: Any) -> Affine:
        slopes = self.slopes[(*np.index_exp[index], slice(None))]
        return Affine(
            self.center[index], slopes, self.error[index], self.spread[index], self.range[index]
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        value = Affine.of(value)
        self.slopes[(*np.index_exp[index], slice(None))] = value.slopes
        self.center[index], self.error[index] = value.center, value.error
        self.spread[index], self.range[index] = value.spread, value.range

    def reshape(self, *shape: Any) -> Affine:
        center, error, spread = (a.reshape(*shape) for a in (self.center, self.error, self.spread))
        slopes = self.slopes.reshape(*center.shape, self.slopes.shape[-1])
        return Affine(center, slopes, error, spread, self.range.reshape(*shape))

    def transpose(self, *axes: int) -> Affine:
        center, error, spread = (a.transpose(axes) for a in (self.center, self.error, self.spread))
        slopes = self.slopes.transpose(*axes, len(axes))
        return Affine(center, slopes, error, spread, self.range.transpose(*axes))

    def __neg__(self) -> Affine:
        return Affine(-self.center, -self.slopes, self.error, self.spread, -self.range)

    @quiet
    def __add__(self, other: Any) -> Affine:
        other = Affine.of(other)
        return self._plus(other, self.range + other.range)

    @quiet
    def __mul__(self, other: Any) -> Affine:
        other = Affine.of(other)
        return self._times(other, self.range * other.range)

    @quiet
    def __pow__(self, exponent: Any) -> Affine:
        if isinstance(exponent, Affine):
            return (self.log() * exponent).exp()
        if is_whole(exponent) and exponent in (1, 2):
            return self if exponent == 1 else self._times(self, self.range**2)
        p = int(exponent) if is_whole(exponent) else Interval.of(exponent)
        return self._curved(
            lambda x: x**p, lambda x, _: x ** (p - 1) * p, lambda x, _: x ** (p - 2) * p * (p - 1)
        )

    @quiet
    def apply(self, name: str) -> Affine:
        if name == "abs":
            larger = self.maximum(-self)
            return Affine.form(larger.center, larger.slopes, larger.error, self.range.abs())
        slope, bend = FUNCTIONS[name].slope, FUNCTIONS[name].bend
        if slope is None or bend is None or not self.spread.any():
            return Affine.of(self.range.apply(name))
        return self._curved(lambda x: x.apply(name), slope, bend)

    @quiet
    def maximum(self, other: Any) -> Affine:
        """max(a, b) - (w a + (1 - w) b) = max((1 - w) d, -w d), for d = a - b and w in [0, 1]."""
        other = Affine.of(other)
        d = (self - other).range
        share = np.where(d.low >= 0, 1.0, np.nan_to_num(d.high / (d.high - d.low)).clip(0, 1))
        rest = 1 - share
        share = 1 - rest  # so that they sum to 1 exactly
        gap = Interval(0.0, np.maximum((d * rest).high, (d * -share).high))
        mixed = self * share + other * rest
        return mixed._plus(Affine.of(gap), self.range.maximum(other.range))

    @quiet
    def sum(self, axis: int = -1) -> Affine:
        """The sums along one axis."""
        axis %= len(self.shape)
        error = (self.error + (self.shape[axis] + 1) * EPS * self._size).sum(axis) + _UNDERFLOW
        center, slopes = self.center.sum(axis), self.slopes.sum(axis)
        return Affine.form(center, slopes, error, self.range.sum(axis))

    def __matmul__(self, other: Any) -> Affine:
        """Vectors along the last axis, times one vector or one small matrix."""
        other = Affine.of(other)
        return (self * other).sum() if len(other.shape) == 1 else (self[..., None] * other).sum(-2)

    def __rmatmul__(self, other: Any) -> Affine:
        """One vector or one small matrix, times a vector or matrices."""
        other = Affine.of(other)
        if len(self.shape) == 1:
            return (other * self).sum()
        return (other[..., None] * (self if len(other.shape) == 1 else self[..., None, :, :])).sum(
            -2
        )

    @property
    def _size(self) -> Array:
        return np.abs(self.center) + self.spread + self.error

    def _plus(self, other: Affine, within: Interval | None = None) -> Affine:
        error = self.error + other.error + 4 * EPS * (self._size + other._size) + _UNDERFLOW
        return Affine.form(self.center + other.center, self.slopes + other.slopes, error, within)

    def _times(self, other: Affine, within: Interval | None = None) -> Affine:
        center = self.center * other.center
        slopes = self.slopes * other.center[..., None] + other.slopes * self.center[..., None]
        error = np.abs(self.center) * other.error + np.abs(other.center) * self.error
        error = error + (self.spread + self.error) * (other.spread + other.error)
        if self.spread.any() and other.spread.any():
            squares = self.slopes * other.slopes / 2  # each e_i^2 is within 1/2 of 1/2
            center, error = center + squares.sum(axis=-1), error - np.abs(squares).sum(axis=-1)
        rounding = (slopes.shape[-1] + 8) * EPS * (self._size * other._size) + _UNDERFLOW
        return Affine.form(center, slopes, error + rounding, within)

    def _curved(
        self, f: Callable[[Interval], Interval], slope: Callable[..., Any], bend: Callable[..., Any]
    ) -> Affine:
        """f(x) = s (x - m) + g(x), with the slope s at the middle m of the range.

        Taylor's theorem bounds g from its tangent, and the error of interpolation from its chord.
        Where f is convex or concave, one side of each is attained.
        """
        x, image = self.range, f(self.range)
        m = Interval.of(x.mid)
        at = f(m)
        rate, step = slope(m, at), x - m
        s, curve = rate.mid, bend(x, image) * step**2 * 0.5
        first, last = (f(end) - (end - m) * s for end in map(Interval.of, (x.low, x.high)))
        g = (at + (rate - s) * step + curve).meet(first.hull(last) - curve)
        useful = g.high - g.low < image.high - image.low
        g = Interval(np.where(useful, g.low, image.low), np.where(useful, g.high, image.high))
        line = self._plus(Affine.of(-m))._times(Affine.of(np.where(useful, s, 0.0)))
        return line._plus(Affine.of(g), image)


def _slopes(shape: tuple[int, ...], k: int) -> Array:
    """Zeros, with the short last axis first in memory, where sums along it are fast."""
    return np.moveaxis(np.zeros((k, *shape)), 0, -1)
