"""Building a table of formulas step by step, and writing a step as text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

from ..._util.errors import InputError
from ...systems.formulas import BINARY, MAX_STEPS, Formulas, Step, apply

MAX_POWER = 20
MAX_DEGREE = 24
_LONGEST_NAME = 200  # characters of a step's text; shared steps can double it at each level

# Sines, cosines and tangents take states. These take constants only.
_OF_CONSTANTS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "log10", "log2", "sqrt")},
    **{name: getattr(math, name) for name in ("sinh", "cosh", "tanh", "asin", "acos", "atan")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
    "abs": abs,
    "sign": lambda value: (value > 0) - (value < 0),
}
FUNCTIONS = frozenset({"sin", "cos", "tan", *_OF_CONSTANTS})


class Builder:
    """A growing table of steps. Constants are folded, and equal steps are shared."""

    def __init__(self, most_degree: float = math.inf) -> None:
        self.most_degree = most_degree
        self.steps: list[Step] = []
        self._known: dict[Step, int] = {}
        self._reciprocals: dict[int, int] = {}
        self._degrees: list[int] = []

    def variable(self, index: int) -> int:
        """The step of a state or an input."""
        return self._step(("variable", index, 0))

    def constant(self, value: float) -> int:
        """The step of a number."""
        if not math.isfinite(value):
            raise InputError("a number is too large for floating point. Use other units.")
        return self._step(("constant", float(value), 0))

    def value(self, step: int) -> float | None:
        """The step's value, if it is constant."""
        operation, value, _ = self.steps[step]
        return value if operation == "constant" else None

    def combine(self, operation: str, a: int, b: int = 0) -> int:
        """An elementary operation on one step or two."""
        left, right = self.value(a), self.value(b) if operation in BINARY else 0.0
        if operation == "1/" and left == 0:
            raise InputError("there is a division by zero.")
        if left is not None and right is not None:
            return self.constant(apply(operation, left, right))
        if operation == "*" and 0 in (left, right):
            return self.constant(0)
        neutral = 1 if operation == "*" else 0
        if operation in BINARY and right == neutral:
            return a
        if operation in ("+", "*"):
            if left == neutral:
                return b
            if right is not None or (left is None and a > b and operation == "+"):
                a, b = b, a
        return self._step((operation, a, b))

    def total(self, steps: Sequence[int]) -> int:
        """A sum, added in pairs so that its depth stays small."""
        if len(steps) < 2:
            return steps[0] if steps else self.constant(0)
        half = len(steps) // 2
        return self.combine("+", self.total(steps[:half]), self.total(steps[half:]))

    def product(self, steps: Iterable[int], factor: float = 1.0) -> int:
        """A product of steps and a number."""
        result = self.constant(factor)
        for step in steps:
            result = self.combine("*", result, step)
        return result

    def quotient(self, a: int, b: int) -> int:
        """a / b."""
        above, below = self.value(a), self.value(b)
        if above is not None and below:
            return self.constant(above / below)
        return self.combine("*", a, self._reciprocal(b))

    def power(self, base: int, exponent: int) -> int:
        """A whole power of a step, or any power of a constant."""
        value, power = self.value(base), self.value(exponent)
        if power is None:
            raise InputError(_not_liftable("a power with a state or an input in its exponent"))
        if value is not None:
            return self._evaluated(f"({value:g})^{power:g}", lambda: math.pow(value, power))
        if power != round(power):
            raise InputError(_not_liftable(f"the power {power:g} of a state or an input"))
        if abs(power) > MAX_POWER:
            raise InputError(f"the power {power:g} is past the limit of {MAX_POWER}.")
        return self.product([base if power >= 0 else self._reciprocal(base)] * abs(round(power)))

    def call(self, function: str, argument: int) -> int:
        """One of FUNCTIONS."""
        if function == "tan":
            return self.quotient(self.combine("sin", argument), self.combine("cos", argument))
        if function in ("sin", "cos"):
            return self.combine(function, argument)
        value = self.value(argument)
        if value is None:
            raise InputError(_not_liftable(f"{function} of a state or an input"))
        return self._evaluated(f"{function}({value:g})", lambda: _OF_CONSTANTS[function](value))

    def include(self, formulas: Formulas) -> list[int]:
        """Add other formulas of the same variables, and return the steps of their outputs."""
        moved: list[int] = []
        for operation, a, b in formulas.steps:
            if operation in ("variable", "constant"):
                moved.append(self._step((operation, a, 0)))
            else:
                moved.append(self.combine(operation, moved[a], moved[b] * (operation in BINARY)))
        return [moved[step] for step in formulas.outputs]

    def reached(self, outputs: Iterable[int], stop: tuple[str, ...] = ()) -> list[int]:
        """The steps that these need, in order, without looking inside the operations in `stop`."""
        found, pending = set(), list(outputs)
        while pending:
            step = pending.pop()
            if step not in found:
                found.add(step)
                operation, a, b = self.steps[step]
                if operation not in ("variable", "constant", *stop):
                    pending += (a, b) if operation in BINARY else (a,)
        return sorted(found)

    def formulas(self, variables: int, outputs: Sequence[int]) -> Formulas:
        """These outputs, with only the steps that they need."""
        place = {step: index for index, step in enumerate(self.reached(outputs))}
        steps = []
        for operation, a, b in (self.steps[step] for step in place):
            if operation not in ("variable", "constant"):
                a, b = place[a], place[b] if operation in BINARY else 0
            steps.append((operation, a, b))
        return Formulas(variables, tuple(steps), tuple(place[step] for step in outputs))

    def text(self, step: int, names: Sequence[str]) -> str:
        """A step as a user would write it."""
        sums: dict[int, str] = {}
        factors: dict[int, list[str]] = {}
        for here in self.reached([step]):
            operation, a, b = self.steps[here]
            if operation == "*":
                factors[here] = (factors[a] + factors[b])[:_LONGEST_NAME]
                text = product_text(factors[here])
            elif operation in BINARY:
                added = sums[b] if operation == "+" else product_text(factors[b])
                text = f"{sums[a]} {operation} {added}".replace("+ -", "- ").replace("- -", "+ ")
            elif operation in ("variable", "constant"):
                text = names[a] if operation == "variable" else f"{a:.6g}"
            else:
                text = f"1/{product_text(factors[a])}" if operation == "1/" else ""
                text = text or f"{operation}({sums[a]})"
            sums[here] = text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}..."
            loose = operation in ("+", "-", "1/")
            factors.setdefault(here, [f"({sums[here]})" if loose else sums[here]])
        return sums[step]

    def _reciprocal(self, step: int) -> int:
        """1 / step, factor by factor, so that 1/p^2 and 1/p need one new state between them."""
        for here in self.reached([step], stop=("+", "-", "1/", "sin", "cos")):
            operation, a, b = self.steps[here]
            if operation == "*":
                result = self.combine("*", self._reciprocals[a], self._reciprocals[b])
            else:
                result = a if operation == "1/" else self.combine("1/", here)
            self._reciprocals[here] = result
        return self._reciprocals[step]

    def _evaluated(self, text: str, compute: Callable[[], float]) -> int:
        try:
            value = compute()
        except (ValueError, OverflowError):
            raise InputError(f"{text} is not a finite real number.") from None
        return self.constant(value)

    def _step(self, step: Step) -> int:
        if step not in self._known:
            if len(self.steps) >= MAX_STEPS:
                raise InputError(f"the equations are past the limit of {MAX_STEPS} operations.")
            operation, a, b = step
            degree = int(operation != "constant")
            if operation in BINARY:
                left, right = self._degrees[a], self._degrees[b]
                degree = left + right if operation == "*" else max(left, right)
            if degree > self.most_degree:
                raise InputError(f"the degree is past the limit of {self.most_degree}.")
            self._degrees.append(degree)
            self._known[step] = len(self.steps)
            self.steps.append(step)
        return self._known[step]


def product_text(factors: Sequence[str]) -> str:
    """Factors joined by *, with repeated ones as powers."""
    if len(factors) > 1 and factors[0] == "-1":
        return "-" + product_text(factors[1:])
    counts = {factor: factors.count(factor) for factor in factors}
    return "*".join(name if count == 1 else f"{name}^{count}" for name, count in counts.items())


def _not_liftable(what: str) -> str:
    return (
        f"{what} cannot be lifted, since a proof needs polynomial relations that tie each new "
        "state to the old ones. Polynomials, quotients, sin, cos and tan are lifted. Change "
        "variables, or fit one of those, which is then the model that is proved."
    )
