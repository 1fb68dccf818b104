"""Functions of several variables, held as a table of elementary steps. Nothing here runs code."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from .._util.arrays import Array, real_array
from .._util.errors import InputError
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..linalg.rounding import HUGE, quiet
from . import operations
from .fused import Fused
from .layers import Layers, blank, pieces
from .operations import BINARY, OPERATIONS, Step, operands

MAX_STEPS = 200_000
MAX_BITS = 4096  # of a constant's numerator or denominator

# A constant that is no float is saved as digits of its numerator and denominator, highest first:
# rows with the code _DIGITS, which are no steps, and then one with the code _RATIO.
_DIGITS, _RATIO, _BASE = -1, -2, 2**52

Enclosed = TypeVar("Enclosed", Interval, Affine)


@dataclass(frozen=True)
class Formulas:
    """A vector function of `variables` numbers, whose entries are the steps named in `outputs`.

    Its constants are exact. Points and boxes lie along the last axis, and there may be many.
    """

    variables: int
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    @quiet
    def __call__(self, points: Array) -> Array:
        """The outputs in floats; NaN or infinite where they are undefined."""
        return self._mapped(self._fused.values, np.asarray(points, float), self._fused.size)

    @quiet
    def enclose(self, boxes: Enclosed) -> Enclosed:
        """The true outputs on each box; NaN unless every step is defined on all of it."""
        layers = self.layers
        return self._mapped(lambda box: layers.values(box)[layers.outputs], boxes, len(self.steps))

    @quiet
    def jacobian(self, points: Array) -> Array:
        """The derivatives in floats, shape (..., outputs, variables). At a kink, the mean."""
        points = np.asarray(points, float)
        return self._fused.jacobian(points) if points.ndim == 1 else self._jacobian(points)

    def enclose_jacobian(self, boxes: Enclosed) -> Enclosed:
        """Every derivative on each box, with both sides of a kink; NaN if not shown Lipschitz.

        For x and y in a box, f(y) - f(x) = J (y - x) for a J in the range of the result.
        """
        return self._jacobian(boxes)

    @quiet
    def change(self, point: Array, deviation: Array) -> Array:
        """f(point + deviation) - f(point), accurate for tiny deviations."""
        changes = partial(self._fused.changes, np.asarray(point, float))
        return self._mapped(changes, deviation, self._fused.size)

    @quiet
    def terms(self, point: Array) -> Array:
        """The size of the terms that cancel in each output: the scale of its rounding."""
        layers, at = self.layers, self.layers.at(np.asarray(point, float))
        sizes = np.abs(at)
        for here in np.flatnonzero(layers.moves).tolist():
            operation, a, b = self.steps[here]
            if operation in ("+", "-", "min", "max"):
                sizes[here] = sizes[a] + sizes[b]
            elif operation == "*":
                sizes[here] = sizes[a] * abs(at[b]) + abs(at[a]) * sizes[b]
            elif operation == "1/":
                sizes[here] = sizes[a] * at[here] ** 2
            elif operation in ("sin", "cos"):
                sizes[here] += sizes[a]
            elif operation != "variable":
                rate = abs(operations.partials(operation, at[a], at[b], at[here])[0])
                sizes[here] += rate * sizes[a] if np.isfinite(rate) else 0.0
        return sizes[layers.outputs]

    def sympy(self, symbols: Sequence[Any], exact: bool = True) -> list[Any]:
        """The outputs as SymPy expressions. Unless `exact`, only whole numbers stay rational."""
        import sympy

        special: dict[str, Callable[..., Any]] = {
            "1/": lambda a: 1 / a,
            "^": sympy.Pow,
            "abs": sympy.Abs,
            "min": lambda a, b: sympy.Min(a, b, evaluate=False),
            "max": lambda a, b: sympy.Max(a, b, evaluate=False),
        }
        made: list[Any] = []
        for step in self.steps:
            operation, a, _ = step
            parts = [made[k] for k in operands(step)]
            if operation == "variable":
                made.append(symbols[a])
            elif operation == "constant":
                rational = sympy.Rational(a.numerator, a.denominator)
                whole = a.denominator == 1 and abs(a) < 10**15
                made.append(rational if exact or whole else sympy.Float(float(a), 17))
            elif operation in ("+", "-", "*"):
                made.append(operations.value(operation, *parts))
            else:
                function = special.get(operation) or getattr(sympy, operation)
                made.append(function(*parts) if parts else function)
        return [made[step] for step in self.outputs]

    def table(self) -> Array:
        """The steps as rows of three floats, which hold every constant exactly."""
        rows: list[tuple[int, Any, int]] = []
        for operation, a, b in self.steps:
            if operation == "constant" and float(a) != a:
                rows += _ratio_rows(a)
            else:
                rows.append((OPERATIONS.index(operation), a, b))
        return np.array(rows, float).reshape(-1, 3)

    @classmethod
    def from_table(cls, variables: int, table: Any, outputs: Any) -> Formulas:
        """The inverse of `table`. It refuses a step that is unknown or refers to a later one."""
        table, outputs = real_array("A formula", table), real_array("A formula", outputs).ravel()
        if table.ndim != 2 or table.shape[1] != 3 or np.sum(table[:, 0] != _DIGITS) > MAX_STEPS:
            raise InputError(f"A table of formulas has 3 columns and at most {MAX_STEPS} steps.")

        def index(value: float, end: int) -> int:
            if not (0 <= value < end and value == int(value)):
                raise InputError("A table of formulas is damaged: it refers to a missing entry.")
            return int(value)

        steps: list[Step] = []
        moves: list[bool] = []
        for code, a, b in _with_fractions(table):
            operation = OPERATIONS[index(code, len(OPERATIONS))]
            if operation != "constant":
                a = index(a, {"variable": variables, "pi": 1}.get(operation, len(steps)))
            steps.append((operation, a, index(b, len(steps) if operation in BINARY else 1)))
            moves.append(operation == "variable" or any(moves[k] for k in operands(steps[-1])))
            if operation == "^" and moves[int(b)]:
                raise InputError("A table of formulas is damaged: an exponent is not constant.")
        return cls(variables, tuple(steps), tuple(index(step, len(steps)) for step in outputs))

    @cached_property
    def layers(self) -> Layers:
        """The order of evaluation."""
        return Layers(self.steps, self.outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formulas, (self.variables, self.steps, self.outputs)

    @cached_property
    def _fused(self) -> Fused:
        return Fused(self.variables, self.layers)

    def _mapped(self, function: Callable[[Any], Any], points: Any, rows: int) -> Any:
        """From a function of columns, which holds so many `rows` on the way."""
        if len(points.shape) == 1:
            return function(points[:, None])[:, 0]
        count = math.prod(points.shape[:-1])
        columns = points.reshape(count, points.shape[-1]).transpose(1, 0)
        result = blank(points, (len(self.outputs), count))
        for piece in pieces(count, rows):
            result[:, piece] = function(columns[:, piece])
        return result.transpose(1, 0).reshape(*points.shape[:-1], len(self.outputs))

    @quiet
    def _jacobian(self, points: Any) -> Any:
        layers, n, count = self.layers, self.variables, math.prod(points.shape[:-1])
        columns = points.reshape(count, points.shape[-1]).transpose(1, 0)
        result = blank(points, (len(self.outputs), n, count))
        for piece in pieces(count, n * len(self.steps)):
            values = layers.values(columns[:, piece])
            partials = layers.partials(values)
            undefined = values[layers.outputs][:, None] * 0.0  # log has a slope where x < 0
            for some in pieces(n, math.prod(values.shape)):
                axes = np.eye(n)[:, some, None]
                directions = blank(points, (*axes.shape[:2], values.shape[1]))
                directions[...] = axes
                result[:, some, piece] = layers.tangents(partials, directions) + undefined
        return result.transpose(2, 0, 1).reshape(*points.shape[:-1], len(self.outputs), n)


def _ratio_rows(value: Fraction) -> list[tuple[int, int, int]]:
    above, below, sign = abs(value.numerator), value.denominator, -1 if value < 0 else 1
    rows: list[tuple[int, int, int]] = []
    while above or below:
        rows.append((_DIGITS if rows else _RATIO, sign * (above % _BASE), below % _BASE))
        above, below = above // _BASE, below // _BASE
    return rows[::-1]


def _with_fractions(table: Array) -> Iterator[tuple[float, Any, float]]:
    """The rows that are steps, with each constant as a Fraction."""
    damaged = InputError("A table of formulas is damaged: one of its constants is no number.")
    constant, above, below = OPERATIONS.index("constant"), 0, 0
    for code, a, b in table.tolist():
        if code in (_DIGITS, _RATIO):
            above, below = above * _BASE + int(a), below * _BASE + int(b)
            if a % 1 or b % 1 or max(above.bit_length(), below.bit_length()) > MAX_BITS:
                raise damaged
        if code == _RATIO:
            if below <= 0 or abs(above) > int(HUGE) * below:
                raise damaged
            yield constant, Fraction(above, below), 0
            above = below = 0
        elif code != _DIGITS:
            if above or below:
                raise damaged
            yield code, Fraction(a) if code == constant else a, b
