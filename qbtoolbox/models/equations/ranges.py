"""A range of one parameter, as the two models of which every model in it is a mixture."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.errors import InputError
from ...systems.model import Model
from .builder import MAX_DEGREE
from .declared import require_invariant
from .equilibrium import at_rest
from .lifting import models_of
from .meaning import PI, first_order, in_order, interpret
from .parser import Source, Tree, number
from .reading import read_source, settled
from .tokens import canonical

_CURE = "Certify each value by itself, with a sweep."
_MOST_TERMS = 2000  # operations in one equation that is simplified; more could take minutes
_LARGEST = 200_000  # parts of all the equations, with their definitions written out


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
    source, notes = read_source(text)
    first, center, more = settled(source, given | {name: ends[0]}, guess, operating_input)
    last = interpret(source, given | {name: ends[1]})[0]
    last = replace(last, operating_input=first.operating_input)
    _require_affine(source, name, given, ends[0] <= 0 <= ends[1], operating_input is None)
    if not at_rest(last, center):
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
    """In exact algebra. Sampled values could miss a small curvature."""
    import sympy

    states, rates = first_order(source)
    varied, inputs = sympy.Dummy("p"), dict(source.inputs)
    known = {key: sympy.Dummy(real=True) for key in (*states, *inputs)}
    values = PI | {key: np.asarray(value).item() for key, value in given.items()}
    known = {key: _expression(number(value, 0), {}) for key, value in values.items()} | known
    known[name] = varied
    definitions = {key: tree for key, tree in source.definitions if key not in (*given, name)}
    sizes: dict[str, int] = {}
    for key in in_order(definitions):
        sizes[key] = _size(definitions[key], sizes)
    if sum(_size(tree, sizes) for tree in rates) + max(sizes.values(), default=0) > _LARGEST:
        raise InputError(f"Written out, the equations are too long to take a range. {_CURE}")
    for key in sizes:
        known[key] = _expression(definitions[key], known)
    held = [tree for key, tree in source.inputs if own_inputs and key not in given]
    if name in inputs or any(_expression(tree, known).has(varied) for tree in held):
        raise InputError(f"The operating input moves with {name}, and must be fixed. {_CURE}")
    if any(_expression(tree, known).has(varied) for _, tree in source.constraints):
        raise InputError(f"A constraint moves with {name}, and must be fixed. {_CURE}")
    sides = [_expression(tree, known) for tree in rates]

    def curved(inverse: bool) -> list[int]:
        """The lines whose second derivative, by p or by 1/p, is not seen to vanish."""
        slopes = [side.diff(varied) * varied ** (2 * inverse) for side in sides]
        bends = [slope.diff(varied) for slope in slopes]
        return [
            tree.line
            for tree, bend in zip(rates, bends, strict=True)
            if bend != 0 and (bend.count_ops() > _MOST_TERMS or sympy.cancel(bend) != 0)
        ]

    if not (lines := curved(inverse=False)):
        return
    if curved(inverse=True):
        raise InputError(
            f"Line {lines[0]}: a range needs equations that are all affine in {name}, or all in "
            f"1/{name}, and these are not. {_CURE}"
        )
    if holds_zero:
        raise InputError(f"The equations divide by {name}, so its range cannot hold 0.")


def _expression(tree: Tree, known: Mapping[str, Any]) -> Any:
    """Only SymPy's constructors are used, which evaluate no text."""
    import sympy

    if tree.kind == "number":
        return sympy.Rational(*tree.value.as_integer_ratio())
    if tree.kind == "name":
        return known[tree.value]
    parts = [_expression(part, known) for part in tree.parts]
    if tree.kind == "/":
        return 1 / parts[0]
    if tree.kind in ("sum", "product"):
        return (sympy.Add if tree.kind == "sum" else sympy.Mul)(*parts)
    if tree.kind == "^" and parts[1].is_Integer and abs(parts[1]) <= MAX_DEGREE:
        return sympy.Pow(*parts)
    # Left opaque, since SymPy would find no curvature in (p^2)^0.5.
    return sympy.Function(tree.value or "power")(*parts)


def _size(tree: Tree, sizes: Mapping[str, int]) -> int:
    if tree.kind == "name":
        return sizes.get(tree.value, 1)
    return 1 + sum(_size(part, sizes) for part in tree.parts) * (1 + (tree.kind == "^"))
