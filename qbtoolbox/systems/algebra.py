"""Formulas as exact polynomials in atoms: the states, the inputs, and functions of them.

Two formulas are the same function if their difference reduces to zero by the `relations`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg import reals
from ..linalg.ideals import Ideal, Polynomial
from ..linalg.reals import Irrational, Real
from .builder import MAX_DEGREE, Builder
from .formulas import Formulas
from .operations import NOISE, operands

MAX_TERMS = 400_000  # formed in all while brackets are multiplied out: a few seconds
MAX_MULTIPLE = 12  # sin(k a) has degree k in sin(a) and cos(a)
INPUT = 10**6  # the variable of the first input. That of state i is 3 i, with room for its circle.
_ARITHMETIC = ("variable", "constant", "+", "-", "*")


class Algebra:
    """Polynomials for the steps of a builder, which has n states and then the inputs.

    A variable is its atom less an origin. The `origins` are zero unless those of the states and
    inputs are given; the others then follow, to rounding. `atoms` has the step of each variable.
    If `rounded`, angles and denominators that agree to rounding are taken to be the same.
    """

    def __init__(
        self,
        builder: Builder,
        n: int,
        origins: Sequence[int] = (),
        rounded: bool = False,
        most: int = MAX_TERMS,
    ) -> None:
        self.builder, self.n, self._rounded = builder, n, rounded
        functions = sum(step[0] not in _ARITHMETIC for step in builder.steps)
        self._constants = reals.Constants(32 * (2 + functions // 8))
        self.atoms: dict[int, int] = {}
        self.origins: dict[int, Real] = {}
        self.relations = Ideal()
        self.exact = True  # whether each origin is its atom's true value at those given
        self.angles: dict[int, Polynomial] = {}  # for the variable of each sine
        self._arguments: dict[int, Polynomial] = {}
        self._functions: dict[Any, int] = {}
        self._polynomials: dict[int, Polynomial] = {}
        self._bases: list[int] = []
        self._terms, self._most, self._next = 0, most, 3 * n
        self._given = [self.polynomial(step).get((), 0) for step in origins]

    def number(self, value: Real) -> Polynomial:
        """A constant polynomial."""
        return Polynomial.of([((), reals.exact(value) if isinstance(value, int) else value)])

    def atom(self, variable: int) -> Polynomial:
        """The atom of a variable."""
        return Polynomial.of([((variable,), reals.exact(1)), ((), self.origins[variable])])

    def variable(self, index: int) -> int:
        """The variable of a state or an input."""
        variable = 3 * index if index < self.n else INPUT + index - self.n
        if variable not in self.atoms:
            self.atoms[variable] = self.builder.variable(index)
            self.origins[variable] = self._rational(self._given[index] if self._given else 0)
        return variable

    def polynomial(self, step: int) -> Polynomial:
        """A step, multiplied out."""
        pending = [step]
        while pending:
            here = pending[-1]
            missing = [k for k in operands(self.builder.steps[here]) if k not in self._polynomials]
            pending += reversed(missing)
            if not missing and pending.pop() not in self._polynomials:
                self._polynomials[here] = self._expanded(here)
        return self.relations.reduced(self._polynomials[step])

    def circle(self, angle: int, variable: int | None = None) -> None:
        """Make atoms of the sine and cosine of a step, in which its multiples are then written."""
        self._bases.append(self._circle(angle, variable))

    def field(self, rates: Sequence[Polynomial]) -> dict[int, Polynomial]:
        """The rate of each variable whose atom is smooth, from those of the states."""
        field, one = {3 * i: rate for i, rate in enumerate(rates)}, self.number(1)
        for variable, argument in list(self._arguments.items()):
            operation, atom = self.builder.steps[self.atoms[variable]][0], self.atom(variable)
            if operation in ("sin", "cos"):
                slope = (
                    self.atom(variable + 1) if operation == "sin" else self.atom(variable - 1) * -1
                )
            elif operation in ("1/", "tanh"):
                slope = one * (operation == "tanh") - self.product(atom, atom)
            elif operation == "exp":
                slope = atom
            elif operation == "log":
                inverse = self.builder.combine("1/", self.builder.steps[self.atoms[variable]][1])
                slope = self.polynomial(inverse)
            else:
                continue
            if all(k in field for monomial in argument for k in monomial):
                field[variable] = self.relations.reduced(
                    self.product(slope, self.rate(argument, field))
                )
        return field

    def rate(self, polynomial: Polynomial, field: dict[int, Polynomial]) -> Polynomial:
        """The derivative along a field."""
        if any(k not in field for monomial in polynomial for k in monomial):
            raise InputError("its derivative is not known exactly.")
        return self.relations.reduced(polynomial.along(field))

    def product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """a b, within the limits."""
        self._terms += len(a) * len(b)
        if self._terms > self._most:
            raise InputError(f"multiplied out, the equations have more than {self._most} terms.")
        if a.degree + b.degree > 2 * MAX_DEGREE:
            raise InputError(f"multiplied out, the degree is past the limit of {2 * MAX_DEGREE}.")
        if any(map(reals.too_long, (product := a * b).values())):
            raise InputError("multiplied out, a number has too many digits.")
        return product

    def step(self, polynomial: Polynomial) -> int:
        """A step of the builder that computes a polynomial."""
        builder = self.builder
        factors = {
            k: builder.combine("-", self.atoms[k], self._constant(self.origins[k]))
            for k in sorted({k for monomial in polynomial for k in monomial})
        }
        terms = sorted(polynomial.items(), key=lambda term: (-len(term[0]), term[0]))
        return builder.total(
            [builder.product([self._constant(v), *(factors[k] for k in m)]) for m, v in terms]
        )

    def _constant(self, value: Real) -> int:
        builder = self.builder
        if not isinstance(value, Irrational):
            return builder.constant(reals.fraction(value))

        def symbol(k: int) -> int:
            operation, *arguments = self._constants.symbols[k]
            parts = map(self._constant, arguments)
            return builder.combine(operation, *parts) if arguments else builder.pi()

        above, below = (
            builder.total([builder.product(map(symbol, k), reals.fraction(v)) for k, v in terms])
            for terms in map(reals.terms_of, (value.above, value.below))
        )
        return builder.quotient(above, below)

    def _rational(self, value: Real) -> Real:
        if isinstance(value, Irrational):
            self.exact = False
            return reals.exact(reals.rounded(value))
        return value + reals.exact(0)

    def _expanded(self, here: int) -> Polynomial:
        operation, a, _ = step = self.builder.steps[here]
        if operation == "constant":
            return self.number(reals.exact(a))
        if operation == "variable":
            return self.atom(self.variable(a))
        parts = [self._polynomials[k] for k in operands(step)]
        if operation in ("+", "-"):
            return parts[0] + parts[1] if operation == "+" else parts[0] - parts[1]
        if operation == "*":
            return self.product(*parts)
        parts = [self.relations.reduced(part) for part in parts]
        if not any(part.degree for part in parts):
            return self._applied(operation, *parts)
        if operation in ("sin", "cos"):
            return self._sine_and_cosine(a, parts[0])[operation == "cos"]
        if operation == "1/":
            return self._reciprocal(here, parts[0])
        key = (operation, *(frozenset(part.items()) for part in parts))
        if key not in self._functions:
            self._functions[key] = self._added(here, parts[0], reals.exact(0))
            self.exact = False
            if operation == "sqrt":
                root = self.atom(self._functions[key])
                self.relations.add(root * root - parts[0])
        return self.atom(self._functions[key])

    def _applied(self, operation: str, *arguments: Polynomial) -> Polynomial:
        """A function of the constant terms."""
        values = (argument.get((), reals.exact(0)) for argument in arguments)
        return self.number(self._constants.apply(operation, *values))

    def _added(self, step: int, argument: Polynomial, origin: Real, at: int | None = None) -> int:
        if at is None:
            at, self._next = self._next, self._next + 1
        self.atoms[at], self.origins[at], self._arguments[at] = step, origin, argument
        return at

    def _reciprocal(self, step: int, denominator: Polynomial) -> Polynomial:
        lead = denominator.leading
        for variable, other in self._arguments.items():
            if self.builder.steps[self.atoms[variable]][0] == "1/" and lead in other:
                ratio = self._applied("1/", self.number(denominator[lead])) * other[lead]
                if self.same(other, ratio * denominator):
                    return ratio * self.atom(variable)
        origin = self._applied("1/", denominator)[()] if self._given else 0
        variable = self._added(step, denominator, self._rational(origin))
        self.relations.add(self.product(self.atom(variable), denominator) - self.number(1))
        return self.atom(variable)

    def _circle(self, step: int, variable: int | None) -> int:
        angle, sine, cosine = self.polynomial(step), reals.exact(0), reals.exact(0)
        if self._given:
            sine, cosine = self._on_circle(angle.get((), sine))
        first = self._added(self.builder.combine("sin", step), angle, sine, variable)
        self._added(self.builder.combine("cos", step), angle, cosine, variable and variable + 1)
        s, c = self.atom(first), self.atom(first + 1)
        self.relations.add(s * s + c * c - self.number(1))
        self.angles[first], self._functions[frozenset(angle.moving.items())] = angle, first
        return first

    def _on_circle(self, angle: Real) -> tuple[Real, Real]:
        """A rational point exactly on the circle, so that what cancels by it cancels exactly."""
        near = reals.rounded(angle)
        s, c = (
            f(near) * (abs(f(near)) > NOISE * min(abs(near), 100)) for f in (math.sin, math.cos)
        )
        self.exact &= not angle
        half = reals.exact(s / (1 + abs(c)))
        return 2 * half / (1 + half**2), (1 - half**2) / (1 + half**2) * (1 if c > 0 else -1)

    def _sine_and_cosine(self, step: int, angle: Polynomial) -> tuple[Polynomial, Polynomial]:
        """By the addition theorems, one base angle at a time."""
        multiples = self._multiples(angle.moving) or {self._circle(step, None): 1}
        phase = angle - Polynomial.sum(self.angles[k] * count for k, count in multiples.items())
        sine, cosine = self._applied("sin", phase), self._applied("cos", phase)
        for variable, count in multiples.items():
            s, c = self.atom(variable) * (1 if count > 0 else -1), self.atom(variable + 1)
            for _ in range(abs(count)):
                sine, cosine = (
                    self.product(sine, c) + self.product(cosine, s),
                    self.product(cosine, c) - self.product(sine, s),
                )
        return sine, cosine

    def _multiples(self, angle: Polynomial) -> dict[int, int]:
        """The angle as a whole combination of known ones. Floats suggest it."""
        for sign in (1, -1):
            if (known := self._functions.get(frozenset((angle * sign).items()))) is not None:
                return {known: sign}
        if not self._bases:
            return {}
        rows = matrix_of([angle, *(self.angles[k].moving for k in self._bases)])
        rows /= np.abs(rows).max(axis=0).clip(min=1e-300)
        counts: Any = np.round(np.linalg.lstsq(rows[1:].T, rows[0], rcond=None)[0])
        found = {k: int(count) for k, count in zip(self._bases, counts, strict=True) if count}
        total = Polynomial.sum(self.angles[k].moving * count for k, count in found.items())
        return found if np.abs(counts).max() <= 2 * MAX_MULTIPLE and self.same(angle, total) else {}

    def same(self, one: Polynomial, other: Polynomial) -> bool:
        """Whether two polynomials are equal; to rounding, if the algebra is `rounded`."""
        if not self._rounded:
            return not one - other
        first, second = matrix_of([one, other])
        return bool(np.all(np.abs(first - second) <= 32 * NOISE * np.abs(first).max()))


def matrix_of(polynomials: Iterable[Polynomial]) -> Array:
    """Their coefficients in floats, with a row for each and a column for each monomial."""
    rows = list(polynomials)
    columns = {m: k for k, m in enumerate(sorted({m for row in rows for m in row}))}
    matrix = np.zeros((len(rows), len(columns)))
    for line, row in zip(matrix, rows, strict=True):
        line[[columns[m] for m in row]] = [reals.rounded(value) for value in row.values()]
    return matrix


def constants(values: Iterable[Any]) -> Formulas:
    """Formulas of no variable, for floats or fractions."""
    builder = Builder()
    return builder.formulas(0, [builder.constant(value) for value in values])
