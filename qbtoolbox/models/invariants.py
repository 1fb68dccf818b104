"""Giving a model its constraints: those that the user declares, and those that can be found.

Floats suggest which terms a law has, and exact algebra then finds their weights.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.errors import InputError
from ..linalg import reals
from ..linalg.ideals import Monomial, Polynomial, relations_among
from ..linalg.rounding import EPS
from ..systems.algebra import Algebra
from ..systems.builder import Builder
from ..systems.constraints import Constraints
from ..systems.laws import standings, written
from ..systems.lifted import LiftedSystem
from ..systems.model import Model
from ..systems.rest_point import independent, rest_point
from ..systems.system import QBSystem
from .definitions import definitions
from .equations import liftings
from .equations.declared import declared, require_invariant, restricted
from .integrals import MAX_QUADRATIC_STATES, Law, first_integrals, may_conserve
from .law_texts import law_texts

_NOISE = 1e-13  # a number that floats gave may be off by this much of the terms that cancel in it


def with_declared(model: Model, constraints: Any, control: bool = False) -> Model:
    """The model on the surface of some constraints, in the user's coordinates.

    Each is text such as "s^2 + c^2 = 1", a SymPy equation or expression, a function g(x), or a
    matrix of linear laws, which keep their values at the equilibrium. A list may mix these.
    One that does not hold at the equilibrium, or is not invariant, is refused. Under `control`
    these and the model's own must be invariant for every input.
    """
    result = model if constraints is None else declared(model, constraints)
    require_invariant(result, control)
    return result


def with_first_integrals(model: Model, control: bool) -> Model:
    """The model on the level set, through its equilibrium, of all that it is found to conserve.

    Under `control` the laws hold for every input, and otherwise for the operating one. The result
    is the same object if there is none, or if they would leave only the equilibrium itself.
    """
    A = model.jacobian(0 * model.point) if isinstance(model, LiftedSystem) else model.local.A
    system = (
        model if isinstance(model, QBSystem) else QBSystem(A[:, : model.n], discrete=model.discrete)
    )
    singular = may_conserve(system)
    defined = definitions(system) if system is model and model.n <= MAX_QUADRATIC_STATES else []
    if not (singular or defined):
        return model
    search = _Search(model, control)
    conserved = [*search.conserved()] if singular else []
    steps = [*conserved, *map(search.nearest, defined)]
    builder, known = search.builder, search.builder.include(model.source.laws)
    while steps:
        chosen = independent(builder.formulas(model.n, known + steps), model.center)[0]
        new = [steps[row - len(known)] for row in chosen if row >= len(known)]
        if new and len(chosen) == model.n and new[-1] not in conserved:  # a guess too many
            steps.remove(new[-1])
            continue
        if not new or len(chosen) == model.n:
            break
        laws = builder.formulas(model.n, new)
        found = restricted(model, laws, law_texts(laws, model.names))
        last = standings(found, control)[len(known) :]
        if not (lost := {step for step, one in zip(new, last, strict=True) if not one.holds}):
            return found
        steps = [step for step in steps if step not in lost]
    return model


class _Search:
    """Laws of a model, as steps of one builder. They are yet to be checked."""

    def __init__(self, model: Model, control: bool) -> None:
        self.model, self.control, self.builder = model, control, Builder()
        self.rates: list[int] = []
        with suppress(InputError):  # too large for exact algebra
            self.rates = written(model.source, self.builder, control)
        self.algebra = Algebra(self.builder, model.n)
        self._field: dict[int, Polynomial] = {}

    def conserved(self) -> Iterator[int]:
        """Those that are exact; for floats also those that hold to rounding."""
        model, builder = self.model, self.builder
        if isinstance(model, QBSystem):
            for law in first_integrals(model, self.control, model.center):
                near = self.nearest(law)
                exact = self._exact(near)
                yield from exact or [near] * (not model.source.exact)
        if model.source.exact:
            yield from self._exact(builder.total([builder.variable(i) for i in range(model.n)]))
        # A quadratic law may show only once every square is a lifted state, where it is linear.
        for lifted in liftings(model)[:2] if isinstance(model, LiftedSystem) else ():
            center = lifted.lifting(model.center)
            for linear, form in first_integrals(lifted.lifted, self.control, center):
                surface = Constraints(linear[None], sp.coo_array(form).reshape((1, -1)), ("",))
                yield from self._exact(builder.include(lifted.written(surface))[0])

    def nearest(self, law: Law) -> int:
        """A law of deviations in the user's own states, with short numbers where they fit."""
        (linear, form), center = law, self.model.center
        both, entries = form + form.T, sp.coo_array(sp.triu(form) + sp.tril(form, -1).T)
        slopes, sizes = linear - both @ center, np.abs(linear) + abs(both) @ np.abs(center)
        terms: list[Any] = [
            ((i, j), v) for i, j, v in zip(entries.row, entries.col, entries.data, strict=True)
        ]
        terms += [((i,), slopes[i]) for i in np.flatnonzero(np.abs(slopes) > _NOISE * sizes)]
        builder, parts = self.builder, []
        for factors, value in terms:
            weight = _short(value / terms[0][1], 8 * EPS * abs(value / terms[0][1]))
            parts.append(builder.product(map(builder.variable, factors), weight))
        return self._levelled(builder.total(parts), exactly=False)

    def _exact(self, step: int) -> list[int]:
        """The conserved sums of the terms of a step."""
        algebra = self.algebra
        if self.rates:
            with suppress(InputError, ZeroDivisionError):
                law = algebra.polynomial(step).moving
                if law and not self._change(law):
                    return [self._levelled(algebra.step(law), exactly=True)]
                terms: list[Monomial] = sorted(law, key=lambda m: (-len(m), m))
                changes = [self._change(Polynomial({m: reals.exact(1)})) for m in terms]
                sums = (
                    Polynomial({terms[k]: w for k, w in found.items()})
                    for found in relations_among(changes)
                )
                return [self._levelled(algebra.step(law), exactly=True) for law in sums]
        return []

    def _change(self, law: Polynomial) -> Polynomial:
        algebra, builder = self.algebra, self.builder
        if self.model.discrete:
            after = builder.include(builder.formulas(self.model.n, [algebra.step(law)]), self.rates)
            return algebra.polynomial(after[0]) - law
        if not self._field or not all(k in self._field for m in law for k in m):
            self._field = algebra.field([algebra.polynomial(rate) for rate in self.rates])
        return algebra.rate(law, self._field)

    def _levelled(self, step: int, exactly: bool) -> int:
        """Less its value at the equilibrium, or a short number that rounding may have hidden."""
        model, builder, center = self.model, self.builder, self.model.center
        law = builder.formulas(model.n, [step])
        doubt = (_NOISE if exactly else 4 * EPS) * float(law.terms(center)[0])
        level = reals.simplest(float(law(center)[0]), doubt, 8)
        known = rest_point(model.source, model.point) if exactly else None
        if known is not None and known.exact is not None and (level is None or model.own):
            value = builder.include(law, builder.include(known.exact))[0]
        else:
            value = builder.constant(law(center)[0] if level is None else level)
        return builder.combine("-", step, value)


def _short(value: float, doubt: float) -> Fraction:
    short = reals.simplest(float(value), doubt, 8)
    return Fraction(float(value)) if short is None else short
