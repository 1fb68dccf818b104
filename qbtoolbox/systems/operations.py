"""The operations of a table of formulas: their values, derivatives and changes.

`value` and `partials` serve arrays of floats, intervals and affine forms alike.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array
from ..linalg.elementary import FUNCTIONS, call
from ..linalg.rounding import EPS, quiet

# The position in this list is the code in saved files. The exponent of "^" is a constant step,
# and its base is not negative. sinc is sin(x)/x.
OPERATIONS = (
    *("variable", "constant", "+", "-", "*", "1/", "sin", "cos", "pi", "^", "min", "max"),
    *("exp", "log", "sqrt", "sinh", "cosh", "tanh", "asin", "acos", "atan"),
    *("asinh", "acosh", "atanh", "abs", "sign", "sinc"),
)
LEAVES = ("variable", "constant", "pi")
BINARY = ("+", "-", "*", "^", "min", "max")
NOISE = 16 * 2.0**-53  # a sum this small beside its terms is what rounding left of a zero

# An operation and one or two earlier steps; or a variable's index, or a constant's Fraction.
# What is not used is 0.
Step: TypeAlias = tuple[str, Any, int]

_OF_TWO: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "square": lambda a, _: a**2,  # a step times itself, whose enclosure is not negative
}


def operands(step: Step) -> tuple[int, ...]:
    """The earlier steps that a step reads."""
    operation, a, b = step
    return () if operation in LEAVES else (a, b) if operation in BINARY else (a,)


def value(operation: str, a: Any, b: Any = None) -> Any:
    """One operation on its operands."""
    return _OF_TWO[operation](a, b) if operation in _OF_TWO else call(operation, a)


@quiet
def apply(operation: str, a: float, b: float = 0.0) -> float:
    """One operation on two numbers; NaN or infinite where it is undefined."""
    return float(at_point(operation, np.float64(a), np.float64(b)))


def at_point(operation: str, a: Any, b: Any = None) -> Any:
    """As `value`, with the exact zero of an angle that is a multiple of pi/2 but for rounding."""
    y = value(operation, a, b)
    if operation in ("sin", "cos"):  # past some turns, rounding no longer marks a multiple
        return np.where(np.abs(y) <= NOISE * np.minimum(np.abs(a), 100.0), 0.0, y)
    return y


def partials(operation: str, a: Any, b: Any, y: Any) -> tuple[Any, Any]:
    """The derivatives of y by a and by b. At a kink, enclosures hold those of both sides."""
    if operation in ("+", "-"):
        return 1.0, 1.0 if operation == "+" else -1.0
    if operation in ("*", "square"):
        return (b, a) if operation == "*" else (2 * a, None)
    if operation == "^":
        return b * a ** (b - 1), None
    if operation in ("min", "max"):
        share = (1 + call("abs'", a - b if operation == "max" else b - a)) * 0.5
        return share, 1 - share
    slope: Any = FUNCTIONS[operation].slope
    return slope(a, y), None


def wave_slope(operation: str, angle: Array) -> Array:
    """The derivative of sin or cos, with the zeros of `at_point`."""
    return at_point("cos", angle) if operation == "sin" else -at_point("sin", angle)


def partials_at_point(operation: str, a: Any, b: Any, y: Any) -> tuple[Any, Any]:
    """As `partials`, with the zeros of `at_point`."""
    wave = operation in ("sin", "cos")
    return (wave_slope(operation, a), None) if wave else partials(operation, a, b, y)


def changer(operation: str, a: Any, b: Any, y: Any) -> Callable[[Any, Any], Any]:
    """y(a + da, b + db) - y(a, b) for da and db, with no difference of nearly equal values."""
    if operation in ("+", "-"):
        return _OF_TWO[operation]
    if operation in ("*", "square"):
        return lambda da, db: da * (b + db) + a * db
    if operation in ("min", "max"):
        return lambda da, db: value(operation, a - y + da, b - y + db)
    if operation == "1/":
        return lambda da, _: -da * y / (a + da)
    if operation == "exp":
        return lambda da, _: y * np.expm1(da)
    if operation == "tanh":
        return lambda da, _: np.tanh(da) * (1 - y * np.tanh(a + da))
    if operation in ("sin", "cos"):
        rate = wave_slope(operation, a)
        return lambda da, _: rate * np.sin(da) - 2 * y * np.sin(da / 2) ** 2

    def by_simpson(da: Any, _: Any) -> Any:
        """The rule is accurate where it agrees with the plain difference, and else that is."""
        points = a + np.multiply.outer([0, 0.5, 1], da)
        values = value(operation, points, b)
        first, middle, last = partials(operation, points, b, values)[0]
        plain, integral = values[2] - y, da * (first + 4 * middle + last) / 6
        rounding = 8 * EPS * (np.abs(y) + np.abs(values[2]) + np.abs(a * first))
        return np.where(np.abs(integral - plain) < rounding, integral, plain)

    return by_simpson
