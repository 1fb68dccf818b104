"""A range of one parameter, as the two models of which every model in it is a mixture."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.errors import InputError
from ...systems.builder import Builder
from ...systems.formulas import Formulas
from ...systems.laws import rests_at
from ...systems.model import Model
from ...systems.operations import operands
from .declared import require_invariant
from .lifting import models_of
from .meaning import interpret, parameter
from .reading import read_source, settled
from .spelling import canonical
from .trees import Source, Tree, number

_CURE = "Certify each value by itself, with a sweep."
_MOST_POWERS = 12  # of the parameter, in any part of a formula


def range_ends(
    text: Any,
    name: str,
    low: float,
    high: float,
    parameters: Mapping[str, Any] | None = None,
    guess: Any = None,
    operating_input: Any = None,
) -> tuple[list[Model], tuple[str, ...]]:
    """The models at both ends, with one equilibrium, lifting and surface, and the notes on them.

    The right-hand sides must be affine in the parameter, or all in its reciprocal.
    """
    ends, name = arrays.vector("The range", [low, high], 2), canonical(name)
    given = {canonical(key): value for key, value in (parameters or {}).items()}
    if not ends[0] < ends[1]:
        raise InputError(f"A range goes from low to high, not from {ends[0]:g} to {ends[1]:g}.")
    if name in given:
        raise InputError(f"{name} has both a value and a range. Give one of them.")
    source, notes = read_source(text, [*given, name])
    first, start = interpret(source, given | {name: ends[0]})
    first, center, more = settled(first, start if guess is None else guess, operating_input)
    last = interpret(source, given | {name: ends[1]})[0]
    last = replace(last, operating_input=first.operating_input, held=first.source.held)
    _require_affine(source, name, given, ends[0] <= 0 <= ends[1], operating_input is None)
    point = np.concatenate([center, first.operating_input])
    if not rests_at(last.source, first.source, point, control=len(point) > len(center)):
        raise InputError(
            f"The equilibrium moves with {name}, so no one region serves the range. Write the "
            f"equations in deviations from the equilibrium, if they stay affine. {_CURE}"
        )
    models = models_of([first, last], center)
    for model in models:
        require_invariant(model)
    return models, (*notes, *more)


def _require_affine(
    source: Source, name: str, given: Mapping[str, Any], holds_zero: bool, own_inputs: bool
) -> None:
    """In exact algebra, with the parameter as a last input. Samples could miss a small bend."""
    definitions = {key: tree for key, tree in source.definitions if key != name}

    def moves(trees: list[Tree]) -> bool:
        seen: set[str] = set()
        while trees:
            fresh = set(trees.pop().names()) - seen
            seen |= fresh
            trees += [definitions[key] for key in fresh - given.keys() if key in definitions]
        return name in seen

    held = [tree for key, tree in source.inputs if own_inputs and key not in given]
    if name in dict(source.inputs) or moves(held):
        raise InputError(f"The operating input moves with {name}, and must be fixed. {_CURE}")
    if moves([tree for _, tree in source.constraints]):
        raise InputError(f"A constraint moves with {name}, and must be fixed. {_CURE}")
    if moves([end for bound in source.bounds for end in (bound.low, bound.high) if end]):
        raise InputError(f"A bound moves with {name}, and must be fixed. {_CURE}")
    inputs = [(key, number(0, 0)) for key in (*dict(source.inputs), name)]
    valued = definitions | {key: parameter(key, value) for key, value in given.items()}
    others = [(key, tree) for key, tree in valued.items() if key not in dict(inputs)]
    varied = interpret(Source(source.equations, others, inputs), {})[0]
    powers, divides = _powers(varied.rates)
    curved = [place for place, own in zip(varied.places, powers, strict=False) if own - {0, 1}]
    if curved and any(own - {0, -1} for own in powers):
        raise InputError(
            f"{curved[0]}: a range needs equations that are all affine in {name}, or all in "
            f"1/{name}, and these are not. {_CURE}"
        )
    if divides and holds_zero:
        raise InputError(f"The equations divide by {name}, so its range cannot hold 0.")


def _powers(rates: Formulas) -> tuple[list[set[int]], bool]:
    """The powers of the last variable in each rate, and whether it is ever in a denominator.

    Each step is expanded in that variable. One that cannot be gets a power that is too high.
    """
    builder, divides = Builder(), False
    outputs, zero = builder.include(rates), builder.constant(0)
    series = {builder.variable(rates.variables - 1): {1: builder.constant(1)}}
    for here in builder.reached(outputs):
        step = builder.steps[here]
        if series.keys().isdisjoint(operands(step)):
            continue
        parts = [series.get(k, {0: k}) for k in operands(step)]
        terms: dict[int, int] = {}
        if step[0] == "*":
            for (i, a), (j, b) in itertools.product(*(part.items() for part in parts)):
                terms[i + j] = builder.total([terms.get(i + j, zero), builder.product([a, b])])
        elif step[0] in ("+", "-"):
            for i in parts[0] | parts[1]:
                a, b = (part.get(i, zero) for part in parts)
                terms[i] = zero if step[0] == "-" and a == b else builder.combine(step[0], a, b)
        elif step[0] == "1/" and len(parts[0]) == 1:
            terms, divides = {-i: builder.combine("1/", a) for i, a in parts[0].items()}, True
        else:
            return [{_MOST_POWERS} if here in builder.reached([k]) else {0} for k in outputs], True
        series[here] = {i: a for i, a in terms.items() if a != zero}
        if len(terms) > _MOST_POWERS:
            return [{_MOST_POWERS}] * len(outputs), True
    return [set(series.get(k, {0})) for k in outputs], divides
