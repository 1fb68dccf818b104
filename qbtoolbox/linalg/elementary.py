"""The elementary functions, each defined once: its value, its range, and two derivatives.

NumPy's functions are not correctly rounded. Its vector routines promise 4 units in the last place,
and the C libraries behind the others do as well. Every range here allows `ULPS`, and the tests
compare each function with Arb on the machine at hand.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from .._util.arrays import Array
from .rounding import EPS, above, below

ULPS = 8

Ends: TypeAlias = tuple[Array, Array]
_SINC_SERIES = [0 if k % 2 else (-1) ** (k // 2) / math.factorial(k + 1) for k in range(23)]


@dataclass(frozen=True)
class Function:
    """A function of one variable.

    `ends(self, low, high)` encloses its values on an interval, with NaN if it is undefined
    anywhere there. `slope` and `bend` are its first two derivatives, as formulas of x and of the
    value y that serve floats and enclosures alike. `exact` is a point (x, y) of its graph.
    """

    value: Callable[[Array], Array]
    ends: Callable[[Function, Array, Array], Ends]
    slope: Callable[[Any, Any], Any] | None = None
    bend: Callable[[Any, Any], Any] | None = None
    exact: tuple[float, float] = (0, 0)
    image: tuple[float, float] = (-math.inf, math.inf)
    poles: tuple[float, ...] = ()

    def at(self, x: Array) -> Ends:
        """The value at floats, enclosed."""
        y, exact = self.value(x), x == self.exact[0]
        return np.where(exact, y, below(y, ULPS)), np.where(exact, y, above(y, ULPS))

    def enclose(self, low: Array, high: Array) -> Ends:
        """The values on intervals, enclosed."""
        least, most = self.ends(self, low, high)
        undefined = np.isnan(low)
        for pole in self.poles:
            undefined = undefined | ((low <= pole) & (pole <= high))
        least = np.where(undefined, np.nan, least)
        return np.maximum(least, self.image[0]), np.minimum(most, self.image[1])


def call(name: str, x: Any) -> Any:
    """One of FUNCTIONS, of floats or of an enclosure."""
    return x.apply(name) if hasattr(x, "apply") else FUNCTIONS[name].value(x)


def _rising(f: Function, low: Array, high: Array) -> Ends:
    return f.at(low)[0], f.at(high)[1]


def _falling(f: Function, low: Array, high: Array) -> Ends:
    return _rising(f, high, low)


def _sizes(_: Function, low: Array, high: Array) -> Ends:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _even(f: Function, low: Array, high: Array) -> Ends:
    return _rising(f, *_sizes(f, low, high))


def _reciprocals(_: Function, low: Array, high: Array) -> Ends:
    least, most = below(1 / high), above(1 / low)
    return np.where(low > 0, least.clip(min=0), least), np.where(low < 0, most.clip(max=0), most)


def _meets(low: Array, high: Array, phase: float, period: float) -> Array:
    """Whether the interval may hold (phase + k) period, for a whole k."""
    first, last = low / period, high / period
    first = first - phase - 4 * EPS * (np.abs(first) + 1)
    last = last - phase + 4 * EPS * (np.abs(last) + 1)
    return ~(np.ceil(first) > np.floor(last))


def _wave(crest: float, f: Function, low: Array, high: Array) -> Ends:
    (a, b), (c, d) = f.at(low), f.at(high)
    # The slack allows for an argument that was reduced with a rounded pi.
    first, last = EPS * np.abs(low), EPS * np.abs(high)
    least, most = np.minimum(a - first, c - last), np.maximum(b + first, d + last)
    return (
        np.where(_meets(low, high, crest + 0.5, 2 * math.pi), -1.0, least),
        np.where(_meets(low, high, crest, 2 * math.pi), 1.0, most),
    )


def _tangents(f: Function, low: Array, high: Array) -> Ends:
    least, most = _rising(f, low - 2 * EPS * np.abs(low), high + 2 * EPS * np.abs(high))
    return np.where(_meets(low, high, 0.5, math.pi), np.nan, least), most


def _sinc(order: int, x: Array) -> Array:
    """A derivative s_k of sin(x)/x, from x s_k + k s_(k-1) = sin^(k) x, or from the series."""
    small = np.abs(x) < 1
    far, value = np.where(small, 1.0, x), np.zeros(())
    for k in range(order + 1):
        value = ((np.cos(far) if k == 1 else (1 - k) * np.sin(far)) - k * value) / far
    series = polynomial.polyval(np.where(small, x, 0.0), polynomial.polyder(_SINC_SERIES, order))
    return np.where(small, series, value)


def _sincs(order: int, f: Function, low: Array, high: Array) -> Ends:
    """|s_k| <= 1/(k + 1) bounds the sag from the chord. Also |s_k| <= 2/|x|."""
    first, last = f.value(low), f.value(high)
    slack = (high - low) ** 2 / (7 * (order + 3)) + 16 * ULPS * EPS
    size = np.minimum(above(2 / _sizes(f, low, high)[0]), (1 + 2 * EPS) / (order + 1))
    least, most = np.minimum(first, last) - slack, np.maximum(first, last) + slack
    return np.fmax(least, -size), np.fmin(most, size)


def _bell(x: Any) -> Any:
    """1 - x^2, accurate near its roots and tight on an interval."""
    return 1 - x**2 if hasattr(x, "apply") else (1 - x) * (1 + x)


_UNIT, _POSITIVE = (-1, 1), (0, math.inf)
FUNCTIONS: dict[str, Function] = {
    "1/": Function(
        lambda x: np.divide(1.0, x),
        _reciprocals,
        lambda x, y: -(y**2),
        lambda x, y: 2 * y**3,
        exact=(1, 1),
        poles=(0,),
    ),
    "sin": Function(
        np.sin, partial(_wave, 0.25), lambda x, y: call("cos", x), lambda x, y: -y, image=_UNIT
    ),
    "cos": Function(
        np.cos, partial(_wave, 0), lambda x, y: -call("sin", x), lambda x, y: -y, (0, 1), _UNIT
    ),
    "tan": Function(np.tan, _tangents, lambda x, y: 1 + y**2, lambda x, y: 2 * (y + y**3)),
    "exp": Function(np.exp, _rising, lambda x, y: y, lambda x, y: y, (0, 1), _POSITIVE),
    "log": Function(
        np.log, _rising, lambda x, y: 1 / x, lambda x, y: -((1 / x) ** 2), (1, 0), poles=(0,)
    ),
    "sqrt": Function(
        np.sqrt, _rising, lambda x, y: 0.5 / y, lambda x, y: -0.25 * (1 / y) ** 3, image=_POSITIVE
    ),
    "sinh": Function(np.sinh, _rising, lambda x, y: call("cosh", x), lambda x, y: y),
    "cosh": Function(
        np.cosh, _even, lambda x, y: call("sinh", x), lambda x, y: y, (0, 1), (1, math.inf)
    ),
    "tanh": Function(
        np.tanh,
        _rising,
        lambda x, y: (1 / call("cosh", x)) ** 2,
        lambda x, y: -2 * y * _bell(y),
        image=_UNIT,
    ),
    "asin": Function(
        np.arcsin,
        _rising,
        lambda x, y: 1 / call("sqrt", _bell(x)),
        lambda x, y: x / call("sqrt", _bell(x)) ** 3,
    ),
    "acos": Function(
        np.arccos,
        _falling,
        lambda x, y: -1 / call("sqrt", _bell(x)),
        lambda x, y: -x / call("sqrt", _bell(x)) ** 3,
        (1, 0),
        _POSITIVE,
    ),
    "atan": Function(
        np.arctan, _rising, lambda x, y: 1 / (1 + x**2), lambda x, y: -2 * x / (1 + x**2) ** 2
    ),
    "asinh": Function(
        np.arcsinh,
        _rising,
        lambda x, y: 1 / call("sqrt", 1 + x**2),
        lambda x, y: -x / call("sqrt", 1 + x**2) ** 3,
    ),
    "acosh": Function(
        np.arccosh,
        _rising,
        lambda x, y: 1 / call("sqrt", -_bell(x)),
        lambda x, y: -x / call("sqrt", -_bell(x)) ** 3,
        (1, 0),
        _POSITIVE,
    ),
    "atanh": Function(
        np.arctanh,
        _rising,
        lambda x, y: 1 / _bell(x),
        lambda x, y: 2 * x / _bell(x) ** 2,
        poles=_UNIT,
    ),
    "abs": Function(np.abs, _sizes, lambda x, y: call("abs'", x)),
    "sign": Function(
        np.sign, lambda f, low, high: (np.sign(low), np.sign(high)), lambda x, y: call("sign'", x)
    ),
    "sinc": Function(
        partial(_sinc, 0),
        partial(_sincs, 0),
        lambda x, y: call("sinc'", x),
        lambda x, y: call("sinc''", x),
        (0, 1),
        (-0.2173, 1),
    ),
    # Derivatives that have no formula in the others. At the kink of abs every slope counts.
    "abs'": Function(np.sign, lambda f, low, high: (2.0 * (low > 0) - 1, 1 - 2.0 * (high < 0))),
    "sign'": Function(
        lambda x: np.where(np.abs(x) > 0, 0.0, np.nan),
        lambda f, low, high: (np.zeros_like(low), np.zeros_like(low)),
        poles=(0,),
    ),
    "sinc'": Function(partial(_sinc, 1), partial(_sincs, 1)),
    "sinc''": Function(partial(_sinc, 2), partial(_sincs, 2)),
}
