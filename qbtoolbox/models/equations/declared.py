"""Constraints that a user declares: reading their several forms, and refusing false ones."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.arrays import Array
from ..._util.errors import InputError
from ...linalg.rounding import EPS
from ...systems.builder import Builder
from ...systems.coordinates import Coordinates
from ...systems.formulas import Formulas
from ...systems.laws import standings
from ...systems.lifted import LiftedSystem
from ...systems.model import Model
from ...systems.rest_point import polished
from ...systems.system import QBSystem, altered, sourced
from ..law_texts import law_texts
from .lifting import constraints_of, equations_of, models_of
from .meaning import Scope
from .parser import parse_constraints
from .spelling import canonical
from .symbolic import constraint_of
from .tokens import LineError
from .tracing import traced
from .trees import Tree, negated, number

_HOLDS = 1e-11  # at the equilibrium, beside the terms that cancel: the accuracy of finding one
_NEAR = 1e-9  # relative; so far may the equilibrium then move, to lie on the constraint
_LEFT = (
    "The constraint {:.200} is not invariant: the equations do not keep orbits on it. Check it and "
    "give its numbers exactly, as 1/3 or sqrt(2), or declare with it the other constraints that it "
    "depends on."
)
_DEPENDENT = (
    "The constraint {:.200} adds no direction to the others at the equilibrium, yet does not "
    "follow from them, so a region on it could be a single point. Leave it out."
)
_FORMS = (
    'Give a constraint as text such as "x1^2 + x2^2 = 1", as a SymPy equation, as a function '
    "g(x) that is zero on the surface, or as a matrix with a row for each conserved sum."
)


def declared(model: Any, given: Any) -> Any:
    """The model with more constraints, in any of their forms."""
    laws, texts = laws_of(model, given)
    if not texts:
        return model
    _require_at_equilibrium(laws, texts, model.center)
    return restricted(model, laws, texts)


def laws_of(model: Any, given: Any) -> tuple[Formulas, list[str]]:
    """Constraints as functions of the model's states, and their texts."""
    n, scope = model.n, Scope([canonical(name) for name in model.names])
    try:
        texts, steps = [], []
        for text, tree in _trees(given, model):
            texts.append(text)
            steps.append(scope.step(tree))
    except LineError as error:
        cause = str(error).split(": ", 1)[1].split(" Give it a value")[0]
        states = ", ".join(model.names if n <= 12 else (*model.names[:3], "...", model.names[-1]))
        raise InputError(f"In a constraint, {cause} The states are {states}.") from None
    return scope.builder.formulas(n, steps), texts


def restricted(model: Any, laws: Formulas, texts: Sequence[str]) -> Any:
    """The model with more laws, which its equilibrium nearly meets. They are not yet checked."""
    builder, texts = Builder(), (*model.restrictions, *texts)
    laws = builder.formulas(model.n, builder.include(model.source.laws) + builder.include(laws))
    source, point = replace(model.source, laws=laws), model.point
    if (true := polished(source, point)) is not None:
        gaps, sizes = np.abs(true - point), np.abs(point)
        if np.any(gaps > 2 * EPS * sizes) and np.all(gaps <= _NEAR * sizes.max()):
            point = true
    center = point[: model.n]
    if isinstance(model, QBSystem):
        moved = model if point is model.point else model.about(point)
        return sourced(altered(moved, constraints=constraints_of(laws, texts, center)), source)
    if isinstance(model, LiftedSystem):
        return models_of([replace(equations_of(model), laws=laws, law_texts=texts)], center)[0]
    return replace(model, laws=laws, restrictions=texts, center=center)


def require_invariant(model: Model, control: bool = False) -> None:
    """Refuse constraints that make no surface, or that orbits leave: under `control` for any
    input, and otherwise at the operating one."""
    if not (found := standings(model, False)):
        return
    for one in sorted(found, key=lambda one: not one.dependent):
        if not one.holds:
            raise InputError((_DEPENDENT if one.dependent else _LEFT).format(one.text))
    for one in standings(model, control):
        if not one.holds:
            raise InputError(
                f"The constraint {one.text:.200} is not invariant under feedback: an input moves "
                "the state off it. Leave it out."
            )
    if (free := model.n - sum(not one.dependent for one in found)) == 0:
        raise InputError("The constraints leave only the equilibrium itself. Declare fewer.")
    if Coordinates(model).dimension != free:
        raise InputError("The constraints are too nearly dependent to tell apart. Declare fewer.")


def _trees(given: Any, model: Any) -> Iterator[tuple[str, Tree]]:
    """The text and the tree of each constraint."""
    listed = isinstance(given, list | tuple)
    if isinstance(given, str):
        yield from parse_constraints(given)
    elif type(given).__module__.startswith("sympy") and not getattr(given, "is_Matrix", False):
        yield constraint_of(given)
    elif callable(given):
        yield from traced(given, model.names)
    elif listed and not (given and all(isinstance(entry, numbers.Real) for entry in given)):
        for part in given:
            yield from _trees(part, model)
    elif getattr(given, "free_symbols", None):
        yield from map(constraint_of, given)
    elif listed or hasattr(given, "shape"):
        yield from _linear_laws(given, model)
    else:
        raise InputError(f"A constraint cannot be a {type(given).__name__}. {_FORMS}")


def _linear_laws(given: Any, model: Any) -> Iterator[tuple[str, Tree]]:
    for row in arrays.points("A linear law", given, model.n).reshape(-1, model.n):
        if not row.any():
            raise InputError("A linear law is all zeros.")
        terms = [
            Tree(
                "product",
                None,
                (number(row[i], 1), Tree("name", canonical(model.names[i]), (), 1)),
                1,
            )
            for i in np.flatnonzero(row)
        ]
        tree = Tree("sum", None, (*terms, negated(number(row @ model.center, 1))), 1)
        scope = Scope([canonical(name) for name in model.names])
        yield law_texts(scope.builder.formulas(model.n, [scope.step(tree)]), model.names)[0], tree


def _require_at_equilibrium(laws: Formulas, texts: list[str], center: Array) -> None:
    for text, value, terms in zip(texts, laws(center), laws.terms(center), strict=True):
        if not abs(value) <= _HOLDS * terms < np.inf:
            raise InputError(
                f"The constraint {text:.200} does not hold at the equilibrium, where it is off by "
                f"{value:.3g}. Write it in the coordinates of the model's center, or shift the "
                "model to an equilibrium that is on it."
            )
