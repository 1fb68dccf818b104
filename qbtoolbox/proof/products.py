"""Equations as sums of products: of linear forms, and of functions of those forms.

Every step is an identity in exact arithmetic. The results are steps of one new table, whose
variable 2 j is the j-th form and whose variable 2 j + 1 is that form's value at the equilibrium.
The first forms are the states and inputs themselves.
"""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Mapping
from functools import cache
from itertools import product
from typing import Any, TypeAlias

from ..systems.builder import Builder
from ..systems.formulas import Formulas
from ..systems.operations import BINARY

_MOST_PRODUCTS, _MOST_FACTORS = 2000, 24  # past these, two factors are not multiplied out
_ODD = ("1/", "sin", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "sign")
_EVEN = ("cos", "cosh", "abs", "sinc")

Sum: TypeAlias = dict[tuple[int, ...], int]  # the coefficient of each sorted product of factors
Direction: TypeAlias = tuple[tuple[int, int], ...]  # a sparse vector: places and coefficients


class Products:
    """`sums` are the outputs of the formulas.

    A factor is either a function, or in `affine`, as scale * form + offset.
    """

    def __init__(self, formulas: Formulas) -> None:
        self.table = table = Builder()
        self.zero, self.one, self._minus = (table.constant(k) for k in (0, 1, -1))
        self.forms: dict[Direction, int] = {((i, self.one),): i for i in range(formulas.variables)}
        self._directions = list(self.forms)
        self.affine: dict[int, tuple[int, int, int]] = {}
        self.forms_in = cache(self._forms_in)
        # A step of the formulas is a sum of earlier steps, which is kept so, or multiplied out.
        self._parts: dict[int, list[tuple[int, int]]] = {}
        self._sums: dict[int, Sum] = {}
        constants: dict[int, int] = {}
        for here, (operation, a, b) in enumerate(formulas.steps):
            if not formulas.layers.moves[here]:
                if operation in ("constant", "pi"):
                    constants[here] = table.pi() if operation == "pi" else table.constant(a)
                else:
                    constants[here] = table.combine(operation, constants[a], constants.get(b, 0))
                self._sums[here] = {(): constants[here]}
            elif operation == "variable":
                self._sums[here] = {(self._affine(a, self.one, self.zero),): self.one}
            elif operation in ("+", "-"):
                self._parts[here] = [
                    (a, self.one),
                    (b, self._minus if operation == "-" else self.one),
                ]
            elif operation == "*" and (a in constants or b in constants):
                self._parts[here] = [(b, constants[a]) if a in constants else (a, constants[b])]
            elif operation == "*":
                self._sums[here] = self._product(self._collected(a), self._collected(b))
            else:
                self._sums[here] = self._function(operation, a, b)
        self.sums = [self._collected(step) for step in formulas.outputs]

    def times(self, a: int, b: int) -> int:
        return self.table.combine("*", a, b)

    def add(self, total: dict[Any, int], key: Hashable, step: int) -> None:
        """Add a step to one entry of a sparse sum."""
        total[key] = self.table.combine("+", total[key], step) if key in total else step

    def direction(self, vector: Mapping[int, int]) -> tuple[int, Direction]:
        """A scale and a direction. Parallel vectors of rational numbers get the same direction."""
        entries = sorted(vector.items())
        if len(entries) == 1:
            return entries[0][1], ((entries[0][0], self.one),)
        scale = entries[0][1] if self.table.exact(entries[0][1]) else self.one
        over = self.table.combine("1/", scale)
        return scale, tuple((place, self.times(over, step)) for place, step in entries)

    def form(self, combination: Mapping[int, int]) -> tuple[int, int]:
        """A scale and a form, for a combination of forms."""
        if len(combination) == 1:
            return next((scale, form) for form, scale in combination.items())
        vector: dict[int, int] = {}
        for form, weight in combination.items():
            for variable, step in self._directions[form]:
                self.add(vector, variable, self.times(weight, step))
        vector = {variable: step for variable, step in vector.items() if step != self.zero}
        scale, direction = self.direction(vector or {0: self.zero})
        if direction not in self.forms:
            self.forms[direction] = len(self._directions)
            self._directions.append(direction)
        return scale, self.forms[direction]

    def step(self, terms: Sum) -> int:
        """The sum, as one step."""
        table = self.table
        return table.total([self.times(c, table.product(key)) for key, c in sorted(terms.items())])

    def _forms_in(self, step: int) -> tuple[int, ...]:
        """Those with which a step varies."""
        steps = (self.table.steps[k] for k in self.table.reached([step]))
        return tuple(sorted(a // 2 for name, a, _ in steps if name == "variable" and a % 2 == 0))

    def _collected(self, step: int) -> Sum:
        """From the last step back, so that each part is visited once."""
        total: Sum = {}
        weights, pending = {step: self.one}, [-step]
        while pending:
            weight = weights.pop(here := -heapq.heappop(pending))
            for key, coefficient in self._sums.get(here, {}).items():
                self.add(total, key, self.times(weight, coefficient))
            for part, coefficient in self._parts.get(here, ()):
                if part not in weights:
                    heapq.heappush(pending, -part)
                self.add(weights, part, self.times(weight, coefficient))
        return total

    def _affine(self, form: int, scale: int, offset: int) -> int:
        step = self.table.combine("+", self.times(scale, self.table.variable(2 * form)), offset)
        self.affine.setdefault(step, (form, scale, offset))
        return step

    def _linear(self, terms: Sum) -> tuple[tuple[int, int, int] | None, Sum]:
        """The affine part, if any, as in `affine`; and the rest."""
        rest: Sum = {}
        combination: dict[int, int] = {}
        for key, coefficient in terms.items():
            if len(key) == 1 and key[0] in self.affine:
                form, scale, offset = self.affine[key[0]]
                self.add(combination, form, self.times(coefficient, scale))
                self.add(rest, (), self.times(coefficient, offset))
            else:
                self.add(rest, key, coefficient)
        if not combination:
            return None, rest
        scale, form = self.form(combination)
        return (form, scale, rest.pop(())), rest

    def _grouped(self, terms: Sum) -> Sum:
        """With the affine part as one factor. Multiplied out, (T - 300)^4 would cancel."""
        if len(terms) > 1:
            linear, terms = self._linear(terms)
            if linear:
                self.add(terms, (self._affine(*linear),), self.one)
        return terms

    def _product(self, first: Sum, second: Sum) -> Sum:
        pair = [self._grouped(first), self._grouped(second)]
        large = len(pair[0]) * len(pair[1]) > _MOST_PRODUCTS
        large |= sum(max(map(len, terms)) for terms in pair) > _MOST_FACTORS
        for place, terms in enumerate(pair):
            forms = {form for key in terms for factor in key for form in self.forms_in(factor)}
            if large or len(forms) == 1 < len(terms):
                pair[place] = {(self.step(terms),): self.one}
        total: Sum = {}
        for (left, a), (right, b) in product(pair[0].items(), pair[1].items()):
            self.add(total, tuple(sorted(left + right)), self.times(a, b))
        return total

    def _function(self, operation: str, a: int, b: int) -> Sum:
        """The sign of an argument is made standard, so that sin(y - x) is -sin(x - y)."""
        arguments, sign = [], self.one
        for operand in (a, b) if operation in BINARY else (a,):
            linear, rest = self._linear(self._collected(operand))
            if linear:
                form, scale, offset = linear
                if operation in _ODD + _EVEN and not rest and (self.table.exact(scale) or 0) < 0:
                    scale, offset = self.times(self._minus, scale), self.times(self._minus, offset)
                    sign = self._minus if operation in _ODD else sign
                self.add(rest, (self._affine(form, scale, offset),), self.one)
            arguments.append(self.step(rest))
        return {(self.table.combine(operation, *arguments),): sign}
