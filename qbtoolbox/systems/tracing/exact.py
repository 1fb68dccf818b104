"""Floats that know their exact values, so that 0.1 + 0.2 in a traced function cancels 0.3."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ...linalg.rational import decimal

_MOST_BITS = 1000


def exactly(number: Any) -> Fraction:
    """The exact value of a number. A plain float stands for its shortest decimal."""
    return number.exact if isinstance(number, Exact) else decimal(number)


def _operation(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Exact, other: Any) -> Any:
        value = getattr(float, f"__{'r' * reflected}{name}__")(self, other)
        whole = name != "pow" or (isinstance(other, int) and abs(other) < 20)
        if not (isinstance(value, float) and whole and math.isfinite(other)):
            return value
        pair = (exactly(other), self.exact) if reflected else (self.exact, exactly(other))
        return Exact.of(value, getattr(operator, name)(*pair))

    return method


class Exact(float):
    """It is the float that Python would have computed, so a function takes the same path."""

    exact: Fraction

    @classmethod
    def of(cls, value: float, exact: Fraction | None = None) -> float:
        """The float itself, where it is not finite or its exact value is too long to keep."""
        if not math.isfinite(value) or (exact is not None and exact.denominator >> _MOST_BITS):
            return value
        made = cls(value)
        made.exact = decimal(value) if exact is None else exact
        return made

    def __neg__(self) -> float:
        return Exact.of(-float(self), -self.exact)

    __add__, __radd__ = _operation("add"), _operation("add", True)
    __sub__, __rsub__ = _operation("sub"), _operation("sub", True)
    __mul__, __rmul__ = _operation("mul"), _operation("mul", True)
    __truediv__, __rtruediv__ = _operation("truediv"), _operation("truediv", True)
    __pow__ = _operation("pow")
