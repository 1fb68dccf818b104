"""Functions of several variables, held as a table of elementary steps. Nothing here runs code."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array, real_array
from .._util.errors import InputError

# The position in this list is the code in saved files.
OPERATIONS = ("variable", "constant", "+", "-", "*", "1/", "sin", "cos")
BINARY = ("+", "-", "*")
NOISE = 16 * 2.0**-53  # a sum this small beside its terms is what rounding left of a zero
MAX_STEPS = 200_000

# An operation and two earlier steps; or a variable's index, or a constant's value, and 0.
Step: TypeAlias = tuple[str, Any, int]


@dataclass(frozen=True)
class Formulas:
    """A vector function of `variables` numbers, whose entries are the steps named in `outputs`."""

    variables: int
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    def __call__(self, point: Array) -> Array:
        """The outputs at one point; NaN or infinite where they are undefined."""
        return np.array(self.step_values(point))[list(self.outputs)]

    def step_values(self, point: Array) -> list[float]:
        """The value of every step at one point."""
        values: list[float] = []
        for operation, a, b in self.steps:
            if operation == "variable":
                values.append(float(point[a]))
            elif operation == "constant":
                values.append(a)
            else:
                values.append(apply(operation, values[a], values[b]))
        return values

    def change(self, point: Array, deviation: Array) -> Array:
        """f(point + deviation) - f(point) along the last axis, accurate for tiny deviations."""
        return self._gathered(self._changes(self.step_values(point), deviation), deviation.shape)

    def slope(self, point: Array, deviation: Array, direction: Array) -> Array:
        """The derivative along `direction` at point + deviation."""
        at = self.step_values(point)
        slopes: list[Any] = []
        with np.errstate(all="ignore"):
            moved = self._changes(at, deviation) if deviation.any() else [0.0] * len(at)
            there = [np.float64(value) + change for value, change in zip(at, moved, strict=True)]
            for here, (operation, a, b) in enumerate(self.steps):
                if operation in ("variable", "constant"):
                    slopes.append(direction[..., a] if operation == "variable" else 0.0)
                elif operation in ("+", "-"):
                    slopes.append(apply(operation, slopes[a], slopes[b]))
                elif operation == "*":
                    there[here] = there[a] * there[b]
                    slopes.append(slopes[a] * there[b] + there[a] * slopes[b])
                elif operation == "1/":
                    there[here] = 1 / there[a]
                    slopes.append(-slopes[a] * there[here] ** 2)
                else:
                    value, rate = _wave(operation, at[a])
                    slopes.append(slopes[a] * (rate * np.cos(moved[a]) - value * np.sin(moved[a])))
        return self._gathered(slopes, np.broadcast_shapes(deviation.shape, direction.shape))

    def jacobian(self, point: Array) -> Array:
        """The derivatives at one point, shape (outputs, variables)."""
        return self.slope(point, np.zeros(self.variables), np.eye(self.variables)).T

    def terms(self, point: Array, deviation: Array) -> tuple[Array, Array]:
        """The size of the terms that cancel in f(point), and in `change`: the scale of rounding."""
        at = np.array(self.step_values(point))
        moved = self._changes(at.tolist(), deviation)
        fixed: list[Any] = []
        moving: list[Any] = []
        with np.errstate(all="ignore"):
            for here, (operation, a, b) in enumerate(self.steps):
                if operation in ("variable", "constant"):
                    sizes = abs(at[here]), abs(moved[here])
                elif operation in ("+", "-"):
                    sizes = fixed[a] + fixed[b], moving[a] + moving[b]
                elif operation == "*":
                    first = moving[a] * (abs(at[b]) + abs(moved[b])) + abs(moved[a]) * fixed[b]
                    second = moving[b] * (abs(at[a]) + abs(moved[a])) + abs(moved[b]) * fixed[a]
                    sizes = fixed[a] * abs(at[b]) + abs(at[a]) * fixed[b], first + second
                elif operation == "1/":
                    there = 1 / abs(at[a] + moved[a])
                    shifted = abs(moved[here]) * fixed[a] * (abs(at[here]) + there)
                    sizes = fixed[a] * at[here] ** 2, moving[a] * there**2 + shifted
                else:
                    sizes = abs(at[here]) + fixed[a], moving[a] * (1 + fixed[a])
                fixed.append(sizes[0])
                moving.append(sizes[1])
        return np.array(fixed)[list(self.outputs)], self._gathered(moving, deviation.shape)

    def table(self) -> Array:
        """The steps as rows of three numbers."""
        rows = [(OPERATIONS.index(operation), a, b) for operation, a, b in self.steps]
        return np.array(rows, float).reshape(-1, 3)

    @classmethod
    def from_table(cls, variables: int, table: Any, outputs: Any) -> Formulas:
        """The inverse of `table`. It refuses a step that is unknown or refers to a later one."""
        table, outputs = real_array("A formula", table), real_array("A formula", outputs).ravel()
        if table.ndim != 2 or table.shape[1] != 3 or len(table) > MAX_STEPS:
            raise InputError(f"A table of formulas has 3 columns and at most {MAX_STEPS} rows.")

        def index(value: float, end: int) -> int:
            if not (0 <= value < end and value == int(value)):
                raise InputError("A table of formulas is damaged: it refers to a missing entry.")
            return int(value)

        steps: list[Step] = []
        for code, a, b in table.tolist():
            operation = OPERATIONS[index(code, len(OPERATIONS))]
            if operation != "constant":
                a = index(a, variables if operation == "variable" else len(steps))
            steps.append((operation, a, index(b, len(steps) if operation in BINARY else 1)))
        return cls(variables, tuple(steps), tuple(index(step, len(steps)) for step in outputs))

    def _changes(self, at: list[float], deviation: Array) -> list[Any]:
        """The change of every step, with no difference of nearly equal values."""
        moved: list[Any] = []
        with np.errstate(all="ignore"):
            for here, (operation, a, b) in enumerate(self.steps):
                if operation in ("variable", "constant"):
                    moved.append(deviation[..., a] if operation == "variable" else 0.0)
                elif operation in ("+", "-"):
                    moved.append(apply(operation, moved[a], moved[b]))
                elif operation == "*":
                    moved.append(moved[a] * (at[b] + moved[b]) + at[a] * moved[b])
                elif operation == "1/":
                    moved.append(np.divide(-moved[a] * at[here], at[a] + moved[a]))
                else:
                    value, rate = _wave(operation, at[a])
                    moved.append(rate * np.sin(moved[a]) - 2 * value * np.sin(moved[a] / 2) ** 2)
        return moved

    def _gathered(self, values: list[Any], shape: tuple[int, ...]) -> Array:
        result = np.empty((*shape[:-1], len(self.outputs)))
        for column, step in enumerate(self.outputs):
            result[..., column] = values[step]
        return result


def apply(operation: str, a: float, b: float) -> float:
    """One step on numbers."""
    if operation in BINARY:
        return a + b if operation == "+" else a - b if operation == "-" else a * b
    if operation == "1/":
        return 1 / a if a else math.inf
    return sine_and_cosine(a)[operation == "cos"]


def sine_and_cosine(angle: float) -> tuple[float, float]:
    """Both, with the exact zero of an angle that is a multiple of pi/2 but for its rounding."""
    if not math.isfinite(angle):
        return math.nan, math.nan
    sine, cosine = math.sin(angle), math.cos(angle)
    noise = NOISE * min(abs(angle), 100.0)  # past some turns, rounding no longer marks a multiple
    return (sine if abs(sine) > noise else 0.0), (cosine if abs(cosine) > noise else 0.0)


def _wave(operation: str, angle: float) -> tuple[float, float]:
    """The value of sin or cos, and its derivative."""
    sine, cosine = sine_and_cosine(angle)
    return (sine, cosine) if operation == "sin" else (cosine, -sine)
