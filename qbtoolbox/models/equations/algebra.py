"""Formulas as polynomials in atoms: the states, the sines and cosines of angles, and reciprocals.

SymPy does the algebra in rational numbers. While the equations are multiplied out, a coefficient
that is only what the rounding of the data left of a zero is dropped. What follows from them is
exact, since its terms must go on cancelling.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ..._util.errors import InputError
from ...systems.formulas import NOISE, sine_and_cosine
from .angles import INPUT_CURE, Angles
from .builder import MAX_DEGREE, Builder

MAX_TERMS = 200_000  # formed in all while brackets are multiplied out: a few seconds
MAX_ATOMS = 400
_DIGITS = 400  # binary, of a coefficient that is kept exact

Polynomial: TypeAlias = Any  # an element of a SymPy ring
Monomial: TypeAlias = tuple[int, ...]  # the indices of its factors, in order: x0^2 x1 is (0, 0, 1)


class Algebra:
    """Polynomials in the atoms and then in the inputs' deviations.

    A variable is its atom's deviation from the equilibrium if `centred`, and else the atom itself.
    `atoms` maps each variable in use to its step in the builder, `values` holds every step's value
    at the equilibrium, and `relations` are the polynomials that vanish for every state.
    """

    def __init__(
        self,
        builder: Builder,
        outputs: Sequence[int],
        angles: Angles,
        point: Array,
        n: int,
        centred: bool,
    ) -> None:
        import sympy

        self.builder, self.angles, self.n, self.centred = builder, angles, n, centred
        quotients = sum(builder.steps[step][0] == "1/" for step in builder.reached(outputs))
        self.first_input = n + len(angles.bases) + quotients
        if self.first_input > MAX_ATOMS:
            raise InputError(f"The lifted system is past the limit of {MAX_ATOMS} states.")
        count = self.first_input + len(point) - n
        self.ring = sympy.ring([f"y{index}" for index in range(count)], sympy.QQ, "grlex")[0]
        self.atoms: dict[int, int] = {}
        self.relations: list[Polynomial] = []
        self._denominators: dict[int, Polynomial] = {}
        self._circles: dict[int, tuple[int, int]] = {}
        self._states: dict[int, int] = {}
        self._polynomials: dict[int, Polynomial] = {}
        self._terms, self._exact = 0, False
        base_angles = {i: self._base_angle(slopes) for i, slopes in angles.bases.items()}
        for i in range(n):
            if i in base_angles:
                self._circles[i] = (
                    self._atom("sin", base_angles[i]),
                    self._atom("cos", base_angles[i]),
                )
            else:
                self._states[i] = self._atom("variable", i)
        every = range(len(builder.steps))
        self.values = builder.formulas(len(point), every).step_values(point)
        self._origins = {k: self.number(self.origin(k)) for k in self.atoms}
        for sine, cosine in self._circles.values():
            if centred:
                self._origins[sine], self._origins[cosine] = self._on_circle(sine, cosine)
            squares = [self.product(self.atom(k), self.atom(k)) for k in (sine, cosine)]
            self.relations.append(self.sum([*squares, -self.ring.one]))

    def origin(self, variable: int) -> float:
        """What is taken from an atom to give its variable."""
        return self.values[self.atoms[variable]] if self.centred else 0.0

    def atom(self, variable: int) -> Polynomial:
        """The atom of a variable, as a polynomial."""
        return self.ring.gens[variable] + self._origins[variable]

    def number(self, value: float) -> Polynomial:
        """A constant polynomial."""
        if not np.isfinite(value):
            raise InputError("the equations are not finite at the equilibrium.")
        return self.ring(self.ring.domain(*float(value).as_integer_ratio()))

    def polynomial(self, step: int) -> Polynomial:
        """A step of the builder, multiplied out."""
        for here in self.builder.reached([step], stop=("sin", "cos")):
            if here not in self._polynomials:
                self._polynomials[here] = self._rounded(self._expanded(here))
        return self.reduced(self._polynomials[step])

    def field(self, rates: Sequence[Polynomial]) -> dict[int, Polynomial]:
        """The rate of each atom, from those of the states. From here on no term is dropped."""
        self._exact = True
        if self.centred:  # a constant is what rounding left of the equilibrium's residual
            rates = [rate - rate.coeff(1) for rate in rates]
        field = {variable: rates[i] for i, variable in self._states.items()}
        for i, (sine, cosine) in self._circles.items():
            slopes = self.angles.bases[i]
            turn = self.sum(
                self.number(k) * rate for k, rate in zip(slopes, rates, strict=True) if k
            )
            field[sine] = self.reduced(self.product(self.atom(cosine), turn))
            field[cosine] = self.reduced(self.product(-self.atom(sine), turn))
        for variable, denominator in self._denominators.items():
            square = self.product(-self.atom(variable), self.atom(variable))
            field[variable] = self.reduced(self.product(square, self.rate(denominator, field)))
        return field

    def rate(self, polynomial: Polynomial, field: dict[int, Polynomial]) -> Polynomial:
        """The derivative along a field."""
        used = sorted({variable for monomial in self.terms(polynomial) for variable in monomial})
        return self.reduced(self.sum(polynomial.diff(self.ring.gens[k]) * field[k] for k in used))

    def monomial(self, factors: Monomial) -> Polynomial:
        """A product of variables."""
        powers = np.bincount(np.array(factors, int), minlength=self.ring.ngens)
        return self.ring.term_new(tuple(powers.tolist()), 1)

    def terms(self, polynomial: Polynomial) -> dict[Monomial, float]:
        """The coefficient of each monomial."""
        return {_factors(powers): _float(value) for powers, value in polynomial.items()}

    def leading(self, polynomial: Polynomial) -> Monomial:
        """The monomial of a relation that `reduced` replaces."""
        return _factors(polynomial.LM)

    def sum(self, parts: Iterable[Polynomial]) -> Polynomial:
        """A sum, without the noise of what cancels in it."""
        total = self.ring.zero
        sizes: dict[Any, Any] = {}
        for part in parts:
            for m in total.keys() & part.keys():
                sizes[m] = sizes.get(m, abs(total[m])) + abs(part[m])
            total += part
        return total if self._exact else _denoised(total, sizes)

    def product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """A product, without the noise of what cancels in it."""
        self._terms += len(a) * len(b)
        if self._terms > MAX_TERMS:
            raise InputError(
                f"multiplied out, the equations are past the limit of {MAX_TERMS} terms."
            )
        if a and b and sum(a.LM) + sum(b.LM) > 2 * MAX_DEGREE:
            raise InputError(f"multiplied out, the degree is past the limit of {2 * MAX_DEGREE}.")
        if self._exact or min(len(a), len(b)) < 2:
            return a * b
        return _denoised(a * b, _absolute(a) * _absolute(b))

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """The same function of the states, with the relations used to lower its degree."""
        if not (polynomial and self.relations):
            return polynomial
        powers = np.array(list(polynomial))
        while found := [r for r in self.relations if np.all(powers >= r.LM, axis=1).any()]:
            quotients = polynomial.div(found)[0]
            taken = [self.product(-q, r) for q, r in zip(quotients, found, strict=True)]
            polynomial = self.sum([polynomial, *taken])
            powers = np.array(list(polynomial)).reshape(-1, self.ring.ngens)
        return polynomial

    def _rounded(self, exact: Polynomial) -> Polynomial:
        """With long coefficients rounded, or the digits would pile up along a long formula."""
        long = {m: c for m, c in exact.items() if c.numerator.bit_length() > _DIGITS}
        long |= {m: c for m, c in exact.items() if c.denominator.bit_length() > _DIGITS}
        rounded = {m: self.ring.domain(*_float(c).as_integer_ratio()) for m, c in long.items()}
        return exact.new({**exact, **rounded})

    def _on_circle(self, sine: int, cosine: int) -> tuple[Polynomial, Polynomial]:
        """A rational point exactly on the circle, so that what cancels by it cancels exactly."""
        s, c = self.origin(sine), self.origin(cosine)
        half = self.ring.domain(*(s / (1 + abs(c))).as_integer_ratio())
        along = (1 - half**2) / (1 + half**2)
        return self.ring(2 * half / (1 + half**2)), self.ring(along if c > 0 else -along)

    def _base_angle(self, slopes: Array) -> int:
        builder = self.builder
        parts = [
            builder.product([builder.variable(int(j))], slopes[j]) for j in np.flatnonzero(slopes)
        ]
        return builder.total(parts)

    def _atom(self, operation: str, a: int) -> int:
        variable = operation == "variable"
        step = self.builder.variable(a) if variable else self.builder.combine(operation, a)
        self.atoms[len(self.atoms)] = step
        return len(self.atoms) - 1

    def _expanded(self, step: int) -> Polynomial:
        operation, a, b = self.builder.steps[step]
        known = self._polynomials
        if operation == "constant":
            return self.number(float(a))
        if operation == "variable" and a < self.n:
            return self.atom(self._states[a])
        if operation == "variable":
            return self.ring.gens[self.first_input + a - self.n] + self.number(self.values[step])
        if operation == "*":
            return self.product(known[a], known[b])
        if operation in ("+", "-"):
            return self.sum([known[a], known[b] if operation == "+" else -known[b]])
        if operation == "1/":
            return self._reciprocal(a, self.reduced(known[a]))
        return self._sine_and_cosine(a)[operation == "cos"]

    def _sine_and_cosine(self, argument: int) -> tuple[Polynomial, Polynomial]:
        """By the addition theorems, one base angle at a time."""
        phase = self.builder.formulas(self.n, [argument])(np.zeros(self.n))[0]
        sine, cosine = map(self.number, sine_and_cosine(phase))
        for i, multiple in self.angles.multiples[argument].items():
            s, c = map(self.atom, self._circles[i])
            s = s if multiple > 0 else -s
            for _ in range(abs(multiple)):
                sine, cosine = (
                    self.sum([self.product(sine, c), self.product(cosine, s)]),
                    self.sum([self.product(cosine, c), self.product(sine, -s)]),
                )
        return sine, cosine

    def _reciprocal(self, step: int, denominator: Polynomial) -> Polynomial:
        if any(any(powers[self.first_input :]) for powers in denominator):
            raise InputError(f"an input is in a denominator, which is not bilinear. {INPUT_CURE}")
        if not (denominator.coeff(1) if self.centred else denominator) or not self.values[step]:
            raise InputError("a denominator is zero at the equilibrium. Give another guess.")
        if denominator.is_ground:
            return self.number(1 / float(denominator.LC))
        for variable, other in self._denominators.items():
            ratio = self.ring(other.LC / denominator.LC)
            if not self.sum([other, -ratio * denominator]):
                return self.product(ratio, self.atom(variable))
        variable = self._atom("1/", step)
        self._denominators[variable] = denominator
        self._origins[variable] = self.ring(1 / denominator.coeff(1) if self.centred else 0)
        relation = self.sum([self.product(self.atom(variable), denominator), -self.ring.one])
        self.relations.append(relation)
        return self.atom(variable)


def _denoised(result: Polynomial, sizes: Mapping[Any, Any]) -> Polynomial:
    noise = result.ring.domain(*NOISE.as_integer_ratio())
    lost = {m for m in sizes.keys() & result.keys() if abs(result[m]) <= noise * sizes[m]}
    return (
        result.new({m: value for m, value in result.items() if m not in lost}) if lost else result
    )


def _float(value: Any) -> float:
    try:
        if rounded := float(value):
            return rounded
    except OverflowError:
        pass
    raise InputError("a coefficient is out of floating point's range. Use other units.")


def _absolute(polynomial: Polynomial) -> Polynomial:
    return polynomial.new({powers: abs(value) for powers, value in polynomial.items()})


def _factors(powers: tuple[int, ...]) -> Monomial:
    return tuple(k for k, power in enumerate(powers) if power for _ in range(power))
