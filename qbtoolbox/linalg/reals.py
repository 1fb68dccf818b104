"""Exact real numbers, and enclosures of them to 77 digits. Both are python-flint's.

A number is a rational, or a quotient of polynomials in symbols such as pi, sqrt(2) and sin(1).
What cancels here is truly zero. What does not may still be zero, by an identity that is not known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import wraps
from typing import Any, TypeAlias, TypeVar

import flint
from flint import arb, fmpq, fmpz

from .._util.errors import InputError
from .intervals import Interval

_BITS = 256
_LONGEST = 100_000  # bits of a rational, or 50 times the terms of a polynomial in symbols
_FACTORED = 80  # bits; the root of a longer whole number is one symbol

Real: TypeAlias = Any  # an fmpq or an Irrational
Ball: TypeAlias = Any  # an arb
Function = TypeVar("Function", bound=Callable[..., Any])

_OF_BALLS: dict[str, Callable[..., Ball]] = {
    "pi": arb.pi,
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "1/": lambda a: 1 / a,
    "^": lambda a, b: a**b,
    "abs": abs,
    "sign": arb.sgn,
}


def precise(function: Function) -> Function:
    """Balls have their 256 bits while the function runs."""

    @wraps(function)
    def wrapped(*arguments: Any, **options: Any) -> Any:
        before, flint.ctx.prec = flint.ctx.prec, _BITS
        try:
            return function(*arguments, **options)
        finally:
            flint.ctx.prec = before

    return wrapped  # type: ignore[return-value]


def exact(value: float | Fraction) -> Real:
    """The rational number that this is."""
    return fmpq(*value.as_integer_ratio())


def fraction(value: Real) -> Fraction:
    """A rational number in Python's own type."""
    return Fraction(int(value.numerator), int(value.denominator))


def on_balls(operation: str, *arguments: Ball) -> Ball:
    """One step of a formula; NaN where it may be undefined."""
    return (_OF_BALLS.get(operation) or getattr(arb, operation))(*arguments)


@precise
def ball(value: Real) -> Ball:
    """An enclosure."""
    if not isinstance(value, Irrational):
        return arb(value)
    return value.field.ball(value.above) / value.field.ball(value.below)


@precise
def intervals(balls: Iterable[Ball]) -> Interval:
    """Floats about each ball."""
    ends = [(_end(one.lower(), -1), _end(one.upper(), 1)) for one in balls]
    return Interval([low for low, _ in ends], [high for _, high in ends])


def rounded(value: Real) -> float:
    """The nearest float; 0 if its enclosure does not tell it from zero."""
    enclosure = ball(value)
    return 0.0 if enclosure.contains(0) else float(enclosure.mid())


def simplest(value: float, doubt: float, most: int = 17) -> Fraction | None:
    """The shortest decimal or ratio within `doubt` of a number, if it has at `most` digits."""
    if abs(value) <= doubt:
        return Fraction(0)
    for digits in range(1, most + 1):
        decimal = Fraction(f"{value:.{digits}g}")
        ratio = Fraction(value).limit_denominator(10 ** (digits // 2))
        short = abs(ratio.numerator) * ratio.denominator < 10**digits
        for near in decimal, ratio:
            if abs(near - Fraction(value)) <= doubt and (near is decimal or short):
                return near
    return None


class Irrational:
    """above / below, in lowest terms. The value of `below` is not zero."""

    __slots__ = ("above", "below", "field")

    def __init__(self, field: Constants, above: Any, below: Any) -> None:
        self.field, self.above, self.below = field, above, below

    def __add__(self, other: Real) -> Real:
        above, below = self._parts(other)
        return self.field.ratio(self.above * below + above * self.below, self.below * below)

    def __mul__(self, other: Real) -> Real:
        above, below = self._parts(other)
        return self.field.ratio(self.above * above, self.below * below)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Real:
        return Irrational(self.field, -self.above, self.below)

    def __sub__(self, other: Real) -> Real:
        return self + -other

    def __rsub__(self, other: Real) -> Real:
        return -self + other

    def __truediv__(self, other: Real) -> Real:
        return self * (fmpq(1) / other)

    def __rtruediv__(self, other: Real) -> Real:
        if ball(self).contains(0):
            raise ZeroDivisionError
        return self.field.ratio(self.below * other, self.above)

    def __eq__(self, other: object) -> bool:
        return not self - other

    def _parts(self, other: Real) -> tuple[Any, Any]:
        if isinstance(other, Irrational) and other.field is not self.field:
            raise InputError("the constants are of one model")
        return _parts(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        return f"({self.above})/({self.below})"


class Constants:
    """The rationals, extended by up to `capacity` symbols as they turn up.

    `symbols` has the operation and arguments of each. Squares of roots and of cosines are known.
    """

    def __init__(self, capacity: int) -> None:
        self._ring = flint.fmpq_mpoly_ctx.get(("c", capacity), "lex")
        self.symbols: dict[int, tuple[Any, ...]] = {}
        self._known: dict[tuple[Any, ...], Irrational] = {}
        self._balls: dict[int, Ball] = {}
        self._relations: dict[int, Any] = {}

    @precise
    def apply(self, operation: str, *arguments: Real) -> Real:
        """A function of numbers. `InputError` if it may be undefined."""
        balls = [ball(argument) for argument in arguments]
        value = on_balls(operation, *balls)
        if not value.is_finite():
            raise InputError("a constant is not a finite real number.")
        if operation == "1/":
            return 1 / arguments[0]
        if value.is_exact() and abs(value.man_exp()[1]) < _LONGEST:
            mantissa, exponent = value.man_exp()
            return fmpq(mantissa) * fmpq(2) ** exponent
        if operation in ("abs", "min", "max"):
            one, other = (*arguments, -arguments[0])[:2]
            if not (gap := ball(one - other)).contains(0):
                return one if (gap < 0) == (operation == "min") else other
        if operation in ("sin", "cos"):
            return self._wave(operation, arguments[0], value)
        if operation == "sqrt":
            return self._root(arguments[0])
        return self._symbol(operation, *arguments)

    def ratio(self, above: Any, below: Any) -> Real:
        """The quotient of two polynomials in the symbols."""
        above, below = self._reduced(above), self._reduced(below)
        if len(above) + len(below) > _LONGEST // 50:
            raise InputError("the constants are too many to multiply out.")
        common = below if below.is_constant() else above.gcd(below) * below.leading_coefficient()
        above, below = above / common, below / common
        if above.is_constant() and below.is_constant():
            return above.leading_coefficient() / below.leading_coefficient() if above else fmpq(0)
        return Irrational(self, above, below)

    def ball(self, polynomial: Any) -> Ball:
        """The value of a polynomial in the symbols."""
        total = arb(0)
        for factors, value in terms_of(polynomial):
            total += math.prod((self._balls[k] for k in factors), start=arb(value))
        return total

    def _reduced(self, polynomial: Any) -> Any:
        if self._relations and polynomial.total_degree() > 1:
            for relation in reversed(self._relations.values()):
                polynomial %= relation
        return polynomial

    def _symbol(self, *definition: Any, square: Real = None) -> Irrational:
        if definition not in self._known:
            # Later symbols lead in the order, so that a square is replaced by earlier ones.
            if (k := self._ring.nvars() - 1 - len(self.symbols)) < 0:
                raise InputError("the equations have too many irrational constants.")
            self.symbols[k], symbol = definition, self._ring.gen(k)
            self._balls[k] = on_balls(definition[0], *map(ball, definition[1:]))
            self._known[definition] = Irrational(self, symbol, self._ring.constant(1))
            if square is not None and _parts(square)[1] == 1:
                self._relations[k] = symbol * symbol - _parts(square)[0]
        return self._known[definition]

    def _root(self, square: Real) -> Real:
        if isinstance(square, Irrational) or square.height_bits() > _FACTORED:
            return self._symbol("sqrt", square, square=square)
        root = fmpq(1, square.denominator)
        for prime, power in square.numerator.factor() + square.denominator.factor():
            root *= prime ** (power // 2)
            root *= self._symbol("sqrt", fmpq(prime), square=fmpq(prime)) if power % 2 else 1
        return root

    def _wave(self, operation: str, angle: Real, value: Ball) -> Real:
        sign = -1 if value < 0 else 1
        turns = angle / self._symbol("pi") if isinstance(angle, Irrational) else None
        if isinstance(turns, fmpq) and turns.denominator in (1, 2, 3, 4, 6) and value.rad() < 0.01:
            quarters = round(4 * float(value) ** 2)
            return self._root(fmpq(quarters, 4)) * sign if quarters else fmpq(0)
        negative = ball(angle) < 0
        sine = self._symbol("sin", angle := -angle if negative else angle)
        if operation == "sin":
            return -sine if negative else sine
        return self._symbol("cos", angle, square=1 - sine * sine)


def terms_of(polynomial: Any) -> list[tuple[list[int], Real]]:
    """The factors and the coefficient of each term of a polynomial in symbols."""
    return [
        ([k for k, power in enumerate(powers) if power for _ in range(power)], value)
        for powers, value in polynomial.terms()
    ]


def determinant(whole: Any) -> int:
    """That of a square array of whole numbers."""
    return int(flint.fmpz_mat([[int(entry) for entry in row] for row in whole]).det())


def too_long(value: Real) -> bool:
    """Whether a number has grown past what is worth computing with."""
    return isinstance(value, fmpq | fmpz) and value.height_bits() > _LONGEST


def _parts(value: Real) -> tuple[Any, Any]:
    return (value.above, value.below) if isinstance(value, Irrational) else (value, 1)


def _end(end: Ball, side: int) -> float:
    near = float(end)
    return near if arb(near) == end else math.nextafter(near, side * math.inf)
