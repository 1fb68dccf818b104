"""Building a table of formulas step by step, and writing a step as text."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Matrix
from .._util.errors import InputError
from ..linalg import elementary, quadratic
from ..linalg.intervals import PI, Interval
from ..linalg.rounding import HUGE
from . import operations
from .formulas import MAX_BITS, MAX_STEPS, Formulas
from .operations import BINARY, LEAVES, OPERATIONS, Step, operands

MAX_POWER = 1000
MAX_DEGREE = 24  # of equations that are multiplied out
_LONGEST_NAME = 200  # characters of a step's text; shared steps can double it at each level

_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_OTHER_NAMES = {f"arc{name}": f"a{name}" for name in (*_INVERSES, "tan2")} | {"ln": "log"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "coth": "tanh"}
_UNARY = set(OPERATIONS) - {*LEAVES, *BINARY, "1/"} | {"tan", "log10", "log2", *_RECIPROCALS}
# How many arguments each function may have.
ARGUMENTS: dict[str, Sequence[int]] = dict.fromkeys(_UNARY, (1,))
ARGUMENTS |= dict.fromkeys(("min", "max"), range(2, MAX_STEPS))
ARGUMENTS |= {"atan2": (2,), "hypot": (2,), "clip": (3,), "sat": (1, 2, 3)}
ARGUMENTS |= {other: ARGUMENTS[name] for other, name in _OTHER_NAMES.items()}
FUNCTIONS = frozenset(ARGUMENTS)

# Twice the sine of k pi/6, where it is rational. No other rational part of pi has one (Niven).
_DOUBLE_SINES = {0: 0, 1: 1, 3: 2, 5: 1, 6: 0, 7: -1, 9: -2, 11: -1}


class Builder:
    """A growing table of steps. Equal steps are shared, and rational constants folded exactly.

    A constant that is irrational, or too long, stays as the steps that compute it.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._known: dict[Step, int] = {}
        self._reciprocals: dict[int, int] = {}
        self._degrees: list[int] = []
        self._values: dict[int, float] = {}
        self._enclosures: dict[int, Interval] = {}
        self._multiples_of_pi: dict[int, Fraction] = {}

    def variable(self, index: int) -> int:
        """The step of a state or an input."""
        return self._step(("variable", int(index), 0))

    def constant(self, value: Any) -> int:
        """The step of a Fraction, a whole number, or a float, which is taken as exact."""
        if not abs(value) <= HUGE:
            raise InputError("a number is too large for floating point. Use other units.")
        if isinstance(value, numbers.Rational):
            exact = Fraction(int(value.numerator), int(value.denominator))
        else:
            exact = Fraction(float(value))
        if _bits(exact) > MAX_BITS:
            raise InputError("a number has too many digits. Round it.")
        step = self._step(("constant", exact, 0))
        self._values[step] = float(exact)
        return step

    def pi(self) -> int:
        """The step of pi."""
        step = self._step(("pi", 0, 0))
        self._values[step], self._enclosures[step] = math.pi, PI
        self._multiples_of_pi[step] = Fraction(1)
        return step

    def value(self, step: int) -> float | None:
        """The step's value as a float, if it is constant."""
        return self._values.get(step)

    def exact(self, step: int) -> Fraction | None:
        """The step's value, if it has been folded to a rational number."""
        operation, value, _ = self.steps[step]
        return value if operation == "constant" else None

    def enclosure(self, step: int) -> Interval:
        """The true value of a constant step."""
        exact = self.exact(step)
        return self._enclosures[step] if exact is None else Interval.of_fractions(exact)

    def degree(self, step: int) -> int:
        """A bound on its degree in the variables and in the functions of them."""
        return self._degrees[step]

    def combine(self, operation: str, a: int, b: int = 0) -> int:
        """One of OPERATIONS, on one step or two."""
        b = b if operation in BINARY else 0
        left, right = self.exact(a), self.exact(b) if operation in BINARY else Fraction(0)
        if operation == "1/" and left == 0:
            raise InputError("there is a division by zero.")
        folded = None if left is None or right is None else _folded(operation, left, right)
        if operation in ("sin", "cos") and a in self._multiples_of_pi:
            sixths = (6 * self._multiples_of_pi[a] + 3 * (operation == "cos")) % 12
            folded = Fraction(_DOUBLE_SINES[int(sixths)], 2) if sixths in _DOUBLE_SINES else None
        if folded is not None and _bits(folded) <= MAX_BITS:
            return self.constant(folded)
        if operation == "*" and 0 in (left, right):
            return self.constant(0)
        neutral = 1 if operation == "*" else 0
        if operation in ("+", "-", "*") and right == neutral:
            return a
        if operation in ("+", "*") and left == neutral:
            return b
        if operation in ("+", "*", "min", "max"):
            ranks = [(self.exact(k) is None) + (k not in self._values) for k in (a, b)]
            if ranks[0] > ranks[1] or (ranks[0] == ranks[1] and a > b and operation != "*"):
                a, b = b, a
        step = (operation, a, b)
        if step not in self._known and all(k in self._values for k in operands(step)):
            return self._irrational(step)
        return self._step(step)

    def total(self, steps: Sequence[int]) -> int:
        """A sum, added in pairs so that its depth stays small."""
        if len(steps) < 2:
            return steps[0] if steps else self.constant(0)
        half = len(steps) // 2
        return self.combine("+", self.total(steps[:half]), self.total(steps[half:]))

    def product(self, steps: Iterable[int], factor: Any = 1) -> int:
        """A product of steps and a number."""
        result = self.constant(factor)
        for step in steps:
            result = self.combine("*", result, step)
        return result

    def linear(self, matrix: Matrix, steps: Sequence[int]) -> list[int]:
        """A dense or sparse matrix of floats, times a vector of steps."""
        rows = sp.lil_array(matrix)
        return [
            self.total([self.product([steps[j]], v) for j, v in zip(*row, strict=True)])
            for row in zip(rows.rows, rows.data, strict=True)
        ]

    def deviations(self, point: Iterable[Any]) -> list[int]:
        """Each variable less its value at a point."""
        return [self.combine("-", self.variable(i), self.constant(v)) for i, v in enumerate(point)]

    def quotient(self, a: int, b: int) -> int:
        """a / b."""
        return self.combine("*", a, self._reciprocal(b))

    def power(self, base: int, exponent: int) -> int:
        """A whole power of any step, or any power of one that is not negative."""
        power = self.exact(exponent)
        if self.value(exponent) is None:
            if (value := self.value(base)) is not None and value <= 0:
                raise InputError(f"{value:g} to a power that varies is not a real number.")
            return self.combine("exp", self.combine("*", exponent, self.combine("log", base)))
        if power is not None and abs(power) == Fraction(1, 2):
            return self.power(self.combine("sqrt", base), self.constant(2 * power))
        if power is None or power.denominator > 1:
            return self.combine("^", base, exponent)
        if abs(power) > MAX_POWER:
            if (self.value(base) or 0) > 0:
                return self.combine("^", base, exponent)
            raise InputError(f"the power {float(power):g} is past the limit of {MAX_POWER}.")
        base, result = base if power >= 0 else self._reciprocal(base), self.constant(1)
        for digit in f"{abs(power.numerator):b}":
            result = self.combine("*", result, result)
            result = self.combine("*", result, base) if digit == "1" else result
        return result

    def call(self, function: str, *arguments: int) -> int:
        """One of FUNCTIONS. sat(x) limits x to [-1, 1], sat(x, a) to [-a, a], and sat(x, a, b) is
        clip(x, a, b). sinc is sin(x)/x. atan2 is undefined on its cut."""
        if len(arguments) not in (counts := ARGUMENTS[function]):
            allowed = " or ".join(map(str, counts[:3])) if len(counts) < 4 else "2 or more"
            raise InputError(
                f"{function} takes {allowed} argument{'s' * (allowed != '1')}, "
                f"not {len(arguments)}."
            )
        function, (x, *others) = _OTHER_NAMES.get(function, function), arguments
        if function in _RECIPROCALS:
            return self._reciprocal(self.call(_RECIPROCALS[function], x))
        if function == "tan":
            return self.quotient(self.combine("sin", x), self.combine("cos", x))
        if function in ("log10", "log2"):
            return self._logarithm(x, int(function[3:]))
        if function in ("sat", "clip"):
            return self._clipped(function, x, others or [self.constant(1)])
        if function == "hypot":
            return self.combine("sqrt", self.total([self.combine("*", k, k) for k in arguments]))
        if function == "atan2":
            return self._angle(x, *others)
        for other in others:
            x = self.combine(function, x, other)
        return x if others else self.combine(function, x)

    def include(self, formulas: Formulas, arguments: Sequence[int] | None = None) -> list[int]:
        """Add other formulas, of the steps `arguments` or else of our variables. It returns the
        steps of their outputs."""
        moved: list[int] = []
        for operation, a, b in formulas.steps:
            if operation == "variable":
                moved.append(self.variable(a) if arguments is None else arguments[a])
            elif operation in LEAVES:
                moved.append(self.pi() if operation == "pi" else self.constant(a))
            else:
                moved.append(self.combine(operation, moved[a], moved[b]))
        return [moved[step] for step in formulas.outputs]

    def reached(self, outputs: Iterable[int], stop: Sequence[str] = ()) -> list[int]:
        """The steps that these need, in order, without looking inside the operations in `stop`."""
        found, pending = set(), list(outputs)
        while pending:
            step = pending.pop()
            if step not in found:
                found.add(step)
                pending += () if self.steps[step][0] in stop else operands(self.steps[step])
        return sorted(found)

    def formulas(self, variables: int, outputs: Sequence[int]) -> Formulas:
        """These outputs, with only the steps that they need."""
        place = {step: index for index, step in enumerate(self.reached(outputs))}
        steps = []
        for operation, a, b in (self.steps[step] for step in place):
            if operation not in LEAVES:
                a, b = place[a], place[b] if operation in BINARY else 0
            steps.append((operation, a, b))
        return Formulas(variables, tuple(steps), tuple(place[step] for step in outputs))

    def text(
        self, step: int, names: Sequence[str], digits: int | None = 6, longest: int = _LONGEST_NAME
    ) -> str:
        """A step as a user would write it, with each constant to so many digits, or to all."""
        sums: dict[int, str] = {}
        factors: dict[int, list[str]] = {}
        for here in self.reached([step]):
            operation, a, b = self.steps[here]
            if here in self._values:
                operation, value = "constant", float(self._values[here])
                text = repr(value) if digits is None else f"{value:.{digits}g}"
            elif operation == "variable":
                text = names[a]
            elif operation == "*":
                factors[here] = (factors[a] + factors[b])[:longest]
                text = product_text(factors[here])
            elif operation in ("+", "-"):
                added = sums[b] if operation == "+" else product_text(factors[b])
                text = f"{sums[a]} {operation} {added}".replace("+ -", "- ").replace("- -", "+ ")
            elif operation == "1/":
                text = (
                    f"1/({sums[a]})" if len({*factors[a]}) > 1 else f"1/{product_text(factors[a])}"
                )
            elif operation == "^":
                text = f"{sums[a] if sums[a] in names else f'({sums[a]})'}^{sums[b]}"
            else:
                text = f"{operation}({', '.join(sums[k] for k in operands(self.steps[here]))})"
            sums[here] = text if len(text) <= longest else f"{text[:longest]}..."
            loose = operation in ("+", "-", "1/", "^")
            factors.setdefault(here, [f"({sums[here]})" if loose else sums[here]])
        return sums[step]

    def _reciprocal(self, step: int) -> int:
        """1 / step, factor by factor, so that 1/p^2 and 1/p need one new state between them."""
        for here in self.reached([step], stop=[name for name in OPERATIONS if name != "*"]):
            operation, a, b = self.steps[here]
            if operation == "*":
                result = self.combine("*", self._reciprocals[a], self._reciprocals[b])
            else:
                result = a if operation == "1/" else self.combine("1/", here)
            self._reciprocals[here] = result
        return self._reciprocals[step]

    def _logarithm(self, x: int, base: int) -> int:
        result = self.quotient(self.combine("log", x), self.combine("log", self.constant(base)))
        whole = round(self.value(result) or 0)
        return self.constant(whole) if Fraction(base) ** whole == self.exact(x) else result

    def _clipped(self, function: str, x: int, limits: list[int]) -> int:
        low, high = limits if len(limits) == 2 else (self.product(limits, -1), *limits)
        if self._values.get(low, -math.inf) > self._values.get(high, math.inf):
            raise InputError(
                f"{function}(x, low, high) has its limits out of order: {self._values[low]:g} is "
                f"above {self._values[high]:g}."
            )
        return self.combine("min", self.combine("max", x, low), high)

    def _angle(self, y: int, x: int) -> int:
        """By the tangent of half the angle."""
        if self.exact(y) == 0 and (self.value(x) or 0) < 0:
            return self.pi()
        tangent = self.quotient(y, self.combine("+", self.call("hypot", x, y), x))
        return self.product([self.combine("atan", tangent)], 2)

    def _irrational(self, step: Step) -> int:
        operation, a, b = step
        values = [self._values[k] for k in operands(step)]
        value = operations.apply(operation, *values)
        enclosure = operations.value(operation, *map(self.enclosure, operands(step)))
        if not (math.isfinite(value) and np.isfinite(enclosure.magnitude)):
            if operation in ("+", "-", "*"):
                raise InputError("a number is too large for floating point. Use other units.")
            if operation == "1/":
                raise InputError("there is a division by zero, or by what rounds to it.")
            shown = "({:g})^{:g}" if operation == "^" else operation + "({:g})"
            raise InputError(f"{shown.format(*values)} is not a finite real number.")
        here, multiples = self._step(step), self._multiples_of_pi
        self._values[here], self._enclosures[here] = value, enclosure
        first = self.exact(a) if operation == "*" else multiples.get(a)
        if operation in ("+", "-", "*") and first is not None and b in multiples:
            multiple = operations.value(operation, first, multiples[b])
            multiples.update({here: multiple} if _bits(multiple) <= MAX_BITS else {})
        return here

    def _step(self, step: Step) -> int:
        if step not in self._known:
            if len(self.steps) >= MAX_STEPS:
                raise InputError(f"the equations are past the limit of {MAX_STEPS} operations.")
            degrees = [self._degrees[k] for k in operands(step)]
            degree = int(step[0] == "variable" or any(degrees))
            if step[0] in ("+", "-", "*"):
                degree = min(sum(degrees), MAX_STEPS) if step[0] == "*" else max(degrees)
            self._degrees.append(degree)
            self._known[step] = len(self.steps)
            self.steps.append(step)
        return self._known[step]


def quadratic_formulas(system: Any, constant: Iterable[float]) -> Formulas:
    """The right-hand side of a QBSystem's matrices and a constant, in the user's coordinates."""
    builder, n = Builder(), system.n
    both = builder.deviations(system.point)
    rows = [[step] for step in builder.linear(np.hstack([system.A, system.B]), both)]
    for k, i, j, value in zip(*quadratic.entries(system.H), strict=True):
        if i <= j:
            monomial = builder.combine("*", both[i], both[j])
            rows[k].append(builder.product([monomial], value if i == j else 2 * value))
    for j, k, i in np.argwhere(system.D):
        rows[k].append(builder.product([both[i], both[n + j]], system.D[j, k, i]))
    for row, *values in zip(rows, constant, system.center * system.discrete, strict=True):
        row += map(builder.constant, values)
    return builder.formulas(len(both), [builder.total(row) for row in rows])


def product_text(factors: Sequence[str]) -> str:
    """Factors joined by *, with repeated ones as powers."""
    if len(factors) > 1 and factors[0] == "-1":
        return "-" + product_text(factors[1:])
    counts = {factor: factors.count(factor) for factor in factors}
    return "*".join(name if count == 1 else f"{name}^{count}" for name, count in counts.items())


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _folded(operation: str, a: Fraction, b: Fraction) -> Fraction | None:
    """The result of an operation on rational numbers, where it is plainly rational."""
    if operation in ("+", "-", "*"):
        return operations.value(operation, a, b)
    if operation in ("min", "max", "abs"):
        return min(a, b) if operation == "min" else max(a, b if operation == "max" else -a)
    if operation in ("1/", "sign"):
        return 1 / a if operation == "1/" else Fraction((a > 0) - (a < 0))
    if operation in ("sqrt", "^"):
        above, below = (b if operation == "^" else Fraction(1, 2)).as_integer_ratio()
        if a < 0 or (a == 0 and above < 0) or _bits(a) * max(abs(above), below) > 1000:
            return None
        root = Fraction(*(round(part ** (1 / below)) for part in a.as_integer_ratio()))
        return root**above if root**below == a else None
    x, y = elementary.FUNCTIONS[operation].exact
    return Fraction(y) if a == x else None
