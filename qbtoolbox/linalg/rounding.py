"""Bounds on what floating point has rounded, with no change of the processor's rounding mode."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .._util.arrays import Array

EPS = 2.0**-52  # |x| EPS is at least one unit in the last place of x
TINY = 2.0**-1022  # the least normal number: more than any underflow loses
HUGE = float(np.finfo(float).max)

_Callable = TypeVar("_Callable", bound=Callable[..., Any])


def quiet(function: _Callable) -> _Callable:
    """The function, with no warning of an overflow or a NaN, which are answers here."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **options)

    return cast(_Callable, call)


def above(value: Array, ulps: float = 1) -> Array:
    """An upper bound of a number that `value` misses by less than `ulps` in the last place."""
    value = np.maximum(value, -HUGE)
    return value + (np.abs(value) * (ulps * EPS) + TINY)


def below(value: Array, ulps: float = 1) -> Array:
    """The lower bound that matches `above`."""
    value = np.minimum(value, HUGE)
    return value - (np.abs(value) * (ulps * EPS) + TINY)


def sum_above(a: Array, b: Array) -> Array:
    """a + b, rounded upward. An exact sum stays as it is."""
    total = np.add(a, b)
    # Taking away the larger term is exact (Dekker), so this tells the sign of the rounding.
    short = (total - a < b) | (total - b < a)
    bits = total.view(np.int64)
    return (bits + short * ((bits >> 63) | 1)).view(np.float64)


def sum_below(a: Array, b: Array) -> Array:
    """a + b, rounded downward."""
    return -sum_above(-a, -b)
