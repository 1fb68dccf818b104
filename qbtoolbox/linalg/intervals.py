"""Interval arithmetic on arrays, rounded outward."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from .elementary import FUNCTIONS, ULPS
from .enclosure import Enclosure
from .rounding import EPS, HUGE, TINY, above, below, quiet, sum_above, sum_below

_HUGE = int(HUGE)


class Interval(Enclosure):
    """The real numbers from `low` to `high`, entry by entry.

    An infinite end means no bound. Both ends are NaN where the value may be undefined, as for
    1/x or sqrt(x) across zero. An exact sum stays exact, and so does a product with zero.
    """

    __slots__ = ("high", "low")

    def __init__(self, low: Any, high: Any) -> None:
        self.low: Array = np.asarray(low, dtype=float)
        self.high: Array = np.asarray(high, dtype=float)
        ordered = self.low <= self.high
        if self.low.shape != self.high.shape or not ordered.all():
            self.low, self.high = (np.where(ordered, end, np.nan) for end in (self.low, self.high))

    @classmethod
    def of(cls, value: Any) -> Interval:
        """Floats, whole numbers or fractions, taken as exact. An interval stays as it is."""
        if isinstance(value, Interval):
            return value
        if isinstance(value, Enclosure):
            raise TypeError("An interval cannot hold an affine form. Take its range.")
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        kind = array.dtype.kind
        if kind == "O" or (kind in "iu" and (np.abs(array.astype(float)) >= 2.0**53).any()):
            return cls.of_fractions(array)
        return cls(array, array)

    @classmethod
    def of_fractions(cls, value: Any) -> Interval:
        """The tightest intervals about one `Fraction`, or an array of them."""
        array = np.asarray(value, dtype=object)
        ends = np.array([_bracket(item) for item in array.flat]).reshape(*array.shape, 2)
        return cls(ends[..., 0], ends[..., 1])

    @classmethod
    @quiet
    def around(cls, mid: Any, radius: Any) -> Interval:
        """Everything within `radius` of `mid`."""
        mid, radius = np.asarray(mid, dtype=float), np.asarray(radius, dtype=float)
        return cls(sum_below(mid, -radius), sum_above(mid, radius))

    @classmethod
    def stack(cls, parts: Sequence[Any], axis: int = 0) -> Interval:
        """As `numpy.stack`."""
        return cls._joined(np.stack, parts, axis)

    @classmethod
    def concatenate(cls, parts: Sequence[Any], axis: int = 0) -> Interval:
        """As `numpy.concatenate`."""
        return cls._joined(np.concatenate, parts, axis)

    @classmethod
    def _joined(cls, join: Callable[..., Array], parts: Sequence[Any], axis: int) -> Interval:
        parts = [cls.of(part) for part in parts]
        return cls(join([p.low for p in parts], axis), join([p.high for p in parts], axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.low.shape

    @property
    def range(self) -> Interval:
        """The interval itself, as an affine form has a range."""
        return self

    @property
    def mid(self) -> Array:
        """A float near the middle."""
        middle = np.maximum(self.low, -HUGE) / 2 + np.minimum(self.high, HUGE) / 2
        return np.minimum(np.maximum(middle, self.low), self.high)

    @property
    @quiet
    def radius(self) -> Array:
        """An upper bound of the distance from `mid` to either end."""
        mid = self.mid
        return np.maximum(sum_above(self.high, -mid), sum_above(mid, -self.low))

    @property
    def magnitude(self) -> Array:
        """The largest absolute value."""
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @property
    def T(self) -> Interval:
        return self.rearranged(np.transpose)

    def __repr__(self) -> str:
        return f"Interval({self.low!r}, {self.high!r})"

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.low[index], self.high[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        value = Interval.of(value)
        if np.may_share_memory(self.low, self.high):
            self.low, self.high = self.low.copy(), self.high.copy()
        self.low[index], self.high[index] = value.low, value.high

    def rearranged(self, move: Callable[[Array], Array]) -> Interval:
        """After a function that only moves or repeats entries, such as `numpy.diag`."""
        return Interval(move(self.low), move(self.high))

    def reshape(self, *shape: Any) -> Interval:
        return self.rearranged(lambda end: end.reshape(*shape))

    def transpose(self, *axes: int) -> Interval:
        return self.rearranged(lambda end: end.transpose(*axes))

    def contains(self, other: Any) -> Array:
        """Whether each number or interval lies inside. False for NaN."""
        other = Interval.of(other)
        return (self.low <= other.low) & (other.high <= self.high)

    def hull(self, other: Any) -> Interval:
        """The least intervals that hold both."""
        other = Interval.of(other)
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def meet(self, other: Interval) -> Interval:
        """Narrowed by another enclosure of the same numbers, wherever that is not NaN."""
        low = np.where(other.low > self.low, other.low, self.low)
        return Interval(low, np.where(other.high < self.high, other.high, self.high))

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    @quiet
    def __add__(self, other: Any) -> Interval:
        if _is_richer(other):
            return NotImplemented
        other = Interval.of(other)
        return Interval(sum_below(self.low, other.low), sum_above(self.high, other.high))

    @quiet
    def __mul__(self, other: Any) -> Interval:
        if _is_richer(other):
            return NotImplemented
        other = Interval.of(other)
        a, b, c, d = self.low, self.high, other.low, other.high
        p, q, r, s = a * c, a * d, b * c, b * d
        # 0 * inf is NaN in floats, and 0 here. The other corners then bound the product.
        low, high = np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
        negative = ((a < 0) & (d > 0)) | ((b > 0) & (c < 0))
        positive = ((b > 0) & (d > 0)) | ((a < 0) & (c < 0))
        low, high = below(low), above(high)
        low = np.where(negative, low, np.fmax(low, 0))
        high = np.where(positive, high, np.fmin(high, 0))
        return Interval(np.where(np.isnan(a) | np.isnan(c), np.nan, low), high)

    @quiet
    def __pow__(self, exponent: Any) -> Interval:
        """A whole power of any number, or a real power of one that is not negative."""
        if is_whole(exponent):
            return self._whole_power(int(exponent))
        power = Interval.of(exponent)
        corners = [x**p for x in (self.low, self.high) for p in (power.low, power.high)]
        low = below(np.minimum(np.minimum(*corners[:2]), np.minimum(*corners[2:])), ULPS)
        high = above(np.maximum(np.maximum(*corners[:2]), np.maximum(*corners[2:])), ULPS)
        defined = ((self.low > 0) & ~np.isnan(power.low)) | ((self.low == 0) & (power.low > 0))
        return Interval(np.where(defined, low.clip(min=0), np.nan), high * (self.high != 0))

    def _whole_power(self, k: int) -> Interval:
        if k < 0:
            return self.apply("1/")._whole_power(-k)
        if k < 2:
            return self if k else self * 0 + 1
        if k % 2:  # it rises, so its ends decide
            ends = Interval.of(np.stack([self.low, self.high]))
            ends = ends * ends._whole_power(k - 1)
            return Interval(ends.low[0], ends.high[1])
        root = self._whole_power(k // 2).apply("abs")
        high = np.where(root.high == 0, 0.0, above(root.high * root.high))
        return Interval(np.maximum(below(root.low * root.low), 0), high)

    @quiet
    def apply(self, name: str) -> Interval:
        return Interval(*FUNCTIONS[name].enclose(self.low, self.high))

    def maximum(self, other: Any) -> Interval:
        if _is_richer(other):
            return other.maximum(self)
        other = Interval.of(other)
        return Interval(np.maximum(self.low, other.low), np.maximum(self.high, other.high))

    @quiet
    def sum(self, axis: int | tuple[int, ...] | None = None) -> Interval:
        """As `numpy.sum`."""

        def upper(end: Array) -> Array:
            roundings = np.maximum(np.count_nonzero(end, axis) - 1, 0)
            error = np.where(roundings, above(np.abs(end).sum(axis) * (roundings * EPS)), 0.0)
            return sum_above(end.sum(axis), error)

        return Interval(-upper(-self.low), upper(self.high))

    def __matmul__(self, other: Any) -> Interval:
        return NotImplemented if _is_richer(other) else _product(self, other)

    def __rmatmul__(self, other: Any) -> Interval:
        return _product(other, self)


PI = Interval(math.pi, math.nextafter(math.pi, 4))


def is_whole(value: Any) -> bool:
    """Whether it is a single whole number, of any type."""
    return isinstance(value, numbers.Real) and bool(value % 1 == 0)


def _is_richer(other: Any) -> bool:
    return isinstance(other, Enclosure) and not isinstance(other, Interval)


def _bracket(number: Any) -> tuple[float, float]:
    exact = Fraction(int(number) if isinstance(number, numbers.Integral) else number)
    near = float(exact) if abs(exact) < _HUGE else HUGE if exact > 0 else -HUGE
    low = near if near <= exact else math.nextafter(near, -math.inf)
    return low, near if near >= exact else math.nextafter(near, math.inf)


@quiet
def _product(left: Any, right: Any) -> Interval:
    """By midpoint and radius (Rump, 1999), in two or three products of floats.

    Either factor may be exact, and then sparse. The bound holds for any order of summation.
    """
    (a, a_radius), (b, b_radius) = _mid_and_radius(left), _mid_and_radius(right)
    a_size, b_size, inner = abs(a), abs(b), a.shape[-1]
    terms = np.max((a != 0).sum(axis=-1), initial=0) + 1  # zeros add no rounding
    spread = b_size * (terms * EPS)
    radius = a_size @ (spread if b_radius is None else spread + b_radius)
    if a_radius is not None:
        radius = radius + a_radius @ (b_size if b_radius is None else b_size + b_radius)
    radius = radius * (1 + (inner + 4) * EPS)
    least_a, least_b = _least(a_size, a_radius), _least(b_size, b_radius)
    if min(least_a, 1.0) * least_b < 2.0**-850:  # something may underflow
        radius = radius + TINY * (inner + 1) * (1 + a_size.max())
    mid = a @ b
    return Interval.around(mid, radius + 0 * mid)  # NaN if a partial sum overflowed


def _mid_and_radius(factor: Any) -> tuple[Matrix, Array | None]:
    if sp.issparse(factor):
        return sp.csr_array(factor, dtype=float), None
    factor = Interval.of(factor)
    if np.array_equal(factor.low, factor.high):
        return factor.low, None
    return factor.mid, factor.radius


def _least(*sizes: Matrix | None) -> float:
    """The least entry above zero."""
    arrays = [size.data if sp.issparse(size) else size for size in sizes if size is not None]
    return min(float(np.min(array, initial=np.inf, where=array > 0)) for array in arrays)
