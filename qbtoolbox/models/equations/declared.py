"""Constraints that a user declares: reading their several forms, and refusing false ones."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._util import arrays
from ..._util.arrays import Array, Matrix
from ..._util.errors import InputError
from ...systems.coordinates import Coordinates
from ...systems.formulas import Formulas
from ...systems.invariance import INVARIANT, invariance_errors
from ...systems.lifted import LiftedSystem
from ...systems.model import Model
from ...systems.nonlinear import NonlinearSystem
from ...systems.system import QBSystem, altered
from ...systems.units import natural_units
from .lifting import constraints_of, equations_of, models_of
from .meaning import Scope
from .parser import Tree, negated, number, parse_constraints
from .symbolic import constraint_of
from .tokens import LineError, canonical
from .tracing import traced

_HOLDS = 1e-11  # at the equilibrium, beside the terms that cancel: the accuracy of finding one
_SHOWN = 1e-9  # a coefficient this small beside what cancelled in it is left out of a text
_MOST_TERMS = 24  # in a text
_INDEPENDENT = 1e-8  # singular value of the unit normals
_PROBE = 1e-3  # natural units; the distance at which a surface is tested for being smooth
_PROJECTIONS = 12
_FORMS = (
    'Give a constraint as text such as "x1^2 + x2^2 = 1", as a SymPy equation, as a function '
    "g(x) that is zero on the surface, or as a matrix with a row for each conserved sum."
)


def declared(model: Any, given: Any) -> Any:
    """The model with more constraints, in any of their forms."""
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
    if not steps:
        return model
    laws = scope.builder.formulas(n, steps)
    _require_at_equilibrium(laws, texts, model.center)
    if isinstance(model, QBSystem):
        surface = model.constraints + constraints_of(laws, texts, model.center)
        result: Any = altered(model, constraints=surface)
    elif isinstance(model, NonlinearSystem):
        both = scope.builder.formulas(n, scope.builder.include(model.laws) + steps)
        result = replace(model, laws=both, restrictions=(*model.restrictions, *texts))
    else:
        before = equations_of(model)
        both = scope.builder.formulas(n, scope.builder.include(before.laws) + steps)
        places = (*before.places, *texts)
        after = replace(before, laws=both, law_texts=(*before.law_texts, *texts), places=places)
        result = models_of([after], model.center)[0]
    return result


def require_invariant(model: Model, control: bool = False) -> None:
    """Refuse constraints that make no surface, or that orbits leave: under `control` for any
    input, and otherwise at the operating one."""
    if not (texts := model.restrictions):
        return
    lifted, system = isinstance(model, LiftedSystem), model.local
    center = model.lifting(model.center) if isinstance(model, LiftedSystem) else model.center
    rows = range(len(system.constraints) - len(texts), len(system.constraints))

    def leaks(control: bool) -> Array:
        if model.bilinear is None:
            return _sampled_leaks(model, control)
        return invariance_errors(system, control, rows, center)

    for text, error in zip(texts, leaks(False), strict=True):
        if not error <= INVARIANT:
            raise InputError(
                f"The constraint {text:.200} is not invariant: the {'lifted ' * lifted}equations "
                "do not keep orbits on it. Check it and give its numbers to full precision, or "
                "declare with it the other constraints that it depends on."
            )
    if control and (errors := leaks(True)).max() > INVARIANT:
        raise InputError(
            f"The constraint {texts[errors.argmax()]:.200} is not invariant under feedback: an "
            "input moves the state off it. Leave it out."
        )
    _require_surface(system, rows)


def _sampled_leaks(model: Model, control: bool) -> Array:
    """Infinite for each constraint that orbits are seen to leave. That none is proves nothing."""
    coordinates, generator = Coordinates(model), np.random.default_rng(0)
    units = natural_units([model.local], control)
    sizes = 1 / la.norm(coordinates.tangent / units.states[:, None], axis=0)
    x = coordinates.deviations(0.1 * sizes * generator.standard_normal((20, len(sizes))))
    u = 0.1 * control * units.inputs * generator.standard_normal((len(x), model.m))
    moved, normals = model.change(np.hstack([x, u])), model.off_surface(x)[1]
    terms = np.einsum("kpi,ki->kp", np.abs(normals), np.abs(moved) + np.abs(x) / units.time)
    leaks = (
        model.off_surface(moved)[0] if model.discrete else np.einsum("kpi,ki->kp", normals, moved)
    )
    return np.where((np.abs(leaks) > 1e-5 * terms).any(axis=0), np.inf, 0.0)


def law_text(linear: Array, form: Matrix, center: Array, names: Sequence[str]) -> str:
    """c' d + d' G d = 0, for the deviation d from `center`, in the user's coordinates."""
    both, entries = form + form.T, sp.coo_array(sp.triu(form) + sp.tril(form, -1).T)
    slopes, sizes = linear - both @ center, np.abs(linear) + abs(both) @ np.abs(center)
    terms = [
        (value, f"{names[i]}^2" if i == j else f"{names[i]}*{names[j]}")
        for i, j, value in zip(entries.row, entries.col, entries.data, strict=True)
    ]
    terms += [(slopes[i], names[i]) for i in np.flatnonzero(abs(slopes) > _SHOWN * sizes).tolist()]
    level = linear @ center - center @ (form @ center)
    level *= abs(level) > _SHOWN * (sizes @ np.abs(center))
    if len(terms) == 2 and len(entries.data) == 1 and not level:
        return f"{terms[1][1]} = {_sum_text([(-terms[0][0] / terms[1][0], terms[0][1])])}"
    first = terms[0][0]
    left = _sum_text([(value / first, name) for value, name in terms])
    return f"{left} = {level / first + 0.0:.6g}"


def _sum_text(terms: list[tuple[float, str]]) -> str:
    parts = [f"{value:+.6g}*{name}" for value, name in terms]
    parts = [f"{part[0]} {part[1:].removeprefix('1*')}" for part in parts]
    if len(parts) > _MOST_TERMS:
        parts = [*parts[:3], "+ ...", parts[-1]]
    text = " ".join(parts)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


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
        yield law_text(row, sp.csr_array((model.n, model.n)), model.center, model.names), tree


def _require_at_equilibrium(laws: Formulas, texts: list[str], center: Array) -> None:
    for text, value, terms in zip(
        texts, laws(center), laws.terms(center, 0 * center)[0], strict=True
    ):
        if not abs(value) <= _HOLDS * terms < np.inf:
            raise InputError(
                f"The constraint {text:.200} does not hold at the equilibrium, where it is off by "
                f"{value:.3g}. Write it in the coordinates of the model's center, or shift the "
                "model to an equilibrium that is on it."
            )


def _require_surface(system: QBSystem, rows: range) -> None:
    """A constraint whose linear part adds nothing must follow from the others, as x1 z23 = x2 z13
    does. Otherwise it shrinks the surface unseen, as x^2 + y^2 = 0 does."""
    surface, scales = system.constraints, natural_units([system]).states
    lengths = la.norm(surface.linear * scales, axis=1)
    normals = surface.linear * scales / np.where(lengths > 0, lengths, 1.0)[:, None]
    chosen: list[int] = []
    for row in np.flatnonzero(lengths).tolist():
        if np.linalg.matrix_rank(normals[[*chosen, row]], _INDEPENDENT) > len(chosen):
            chosen.append(row)
    if len(chosen) == system.n:
        raise InputError("The constraints leave only the equilibrium itself. Declare fewer.")
    x = _PROBE * scales * np.random.default_rng(0).standard_normal(system.n)
    for _ in range(_PROJECTIONS if chosen else 0):
        slopes = surface.jacobian(x)[chosen] * scales / lengths[chosen, None]
        x -= scales * np.linalg.lstsq(slopes, surface(x)[chosen] / lengths[chosen], rcond=None)[0]
    for row in set(rows) - set(chosen):
        if not surface.chosen([row]).hold_at(x, _PROBE * scales):
            raise InputError(
                f"The constraint {surface.texts[row]:.200} is no smooth surface at the "
                "equilibrium, so a region on it could be a single point. Leave it out."
            )
