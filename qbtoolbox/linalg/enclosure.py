"""What intervals and affine forms share: every operation that follows from a few others."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .elementary import FUNCTIONS

Self = TypeVar("Self", bound="Enclosure")

_UFUNCS: dict[Any, str] = {
    **{function.value: name for name, function in FUNCTIONS.items() if "'" not in name},
    np.reciprocal: "1/",
}
_OPERATORS = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "truediv",
    np.matmul: "matmul",
    np.power: "pow",
}


def _method(name: str) -> Callable[[Self], Self]:
    return lambda self: self.apply(name)


class Enclosure(ABC):
    """An array of sets, each of which holds the true result of the same steps on real numbers.

    NaN says that a step may be undefined somewhere in its set. No later step removes it, so no
    comparison of an end succeeds. Other operands are exact: floats, arrays, or `Fraction`.
    """

    @abstractmethod
    def __add__(self: Self, other: Any) -> Self: ...

    @abstractmethod
    def __neg__(self: Self) -> Self: ...

    @abstractmethod
    def __mul__(self: Self, other: Any) -> Self: ...

    @abstractmethod
    def __pow__(self: Self, exponent: Any) -> Self: ...

    @abstractmethod
    def apply(self: Self, name: str) -> Self:
        """One of `elementary.FUNCTIONS`."""

    @abstractmethod
    def maximum(self: Self, other: Any) -> Self:
        """The larger of the two, entry by entry."""

    @classmethod
    @abstractmethod
    def of(cls: type[Self], value: Any) -> Self:
        """Exact numbers, or an enclosure that this kind can hold."""

    def __radd__(self: Self, other: Any) -> Self:
        return self + other

    def __sub__(self: Self, other: Any) -> Self:
        return self + -(other if isinstance(other, Enclosure) else self.of(other))

    def __rsub__(self: Self, other: Any) -> Self:
        return -self + other

    def __rmul__(self: Self, other: Any) -> Self:
        return self * other

    def __truediv__(self: Self, other: Any) -> Self:
        return self * (other if isinstance(other, Enclosure) else self.of(other)).apply("1/")

    def __rtruediv__(self: Self, other: Any) -> Self:
        return self.apply("1/") * other

    def __rpow__(self: Self, base: Any) -> Self:
        return (self * self.of(base).apply("log")).apply("exp")

    def __bool__(self) -> bool:
        raise TypeError("An enclosure is neither true nor false. Compare its ends.")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """Lets an array stand on the left, and np.exp and its like take an enclosure."""
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in _UFUNCS:
            return self.apply(_UFUNCS[ufunc])
        if ufunc is np.negative:
            return -self
        first = inputs[0] is self
        if ufunc in (np.maximum, np.minimum):
            return getattr(self, ufunc.__name__)(inputs[first])
        if ufunc not in _OPERATORS:
            return NotImplemented
        name = _OPERATORS[ufunc]
        return (
            getattr(operator, name)(*inputs) if first else getattr(self, f"__r{name}__")(inputs[0])
        )

    def minimum(self: Self, other: Any) -> Self:
        """The smaller of the two, entry by entry."""
        return -(-self).maximum(-(other if isinstance(other, Enclosure) else self.of(other)))

    def clip(self: Self, low: Any, high: Any) -> Self:
        """min(max(x, low), high)."""
        return self.maximum(low).minimum(high)

    def sat(self: Self) -> Self:
        """The unit saturation."""
        return self.clip(-1, 1)

    sin, cos, tan = _method("sin"), _method("cos"), _method("tan")
    asin, acos, atan = _method("asin"), _method("acos"), _method("atan")
    sinh, cosh, tanh = _method("sinh"), _method("cosh"), _method("tanh")
    asinh, acosh, atanh = _method("asinh"), _method("acosh"), _method("atanh")
    exp, log, sqrt = _method("exp"), _method("log"), _method("sqrt")
    abs, __abs__, sign = _method("abs"), _method("abs"), _method("sign")
    sinc = _method("sinc")  # sin(x)/x
