"""Giving a model its constraints: those that the user declares, and those that can be found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array
from .._util.errors import InputError
from ..systems.constraints import Constraints
from ..systems.formulas import Formulas
from ..systems.invariance import INVARIANT, invariance_errors
from ..systems.lifted import LiftedSystem
from ..systems.model import Model
from ..systems.system import QBSystem, altered
from ..systems.units import natural_units
from .definitions import definitions
from .equations import liftings
from .equations.builder import Builder
from .equations.declared import declared, law_text, require_invariant
from .equations.lifting import constraints_of, equations_of, lift
from .integrals import MAX_QUADRATIC_STATES, Law, first_integrals, may_conserve

_INDEPENDENT = 1e-8  # the sine of the angle between a law's normal and those before it


def with_declared(model: Model, constraints: Any, control: bool = False) -> Model:
    """The model on the surface of some constraints, in the user's coordinates.

    Each is text such as "s^2 + c^2 = 1", a SymPy equation or expression, a function g(x), or a
    matrix of linear laws, which keep their values at the equilibrium. A list may mix these.
    One that does not hold at the equilibrium, or is not invariant, is refused. Under `control`
    these and the model's own must be invariant for every input.
    """
    result = model if constraints is None else declared(model, constraints)
    # Closing a loop, or shifting to another input, may have broken a system's own constraints.
    if control or result is not model or isinstance(model, QBSystem):
        require_invariant(result, control)
    return result


def with_first_integrals(model: Model, control: bool) -> Model:
    """The model on the level set, through its equilibrium, of all that it is found to conserve.

    Under `control` the laws hold for every input, and otherwise for the operating one. The result
    is the same object if there is none, or if they would leave only the equilibrium itself.
    """
    if isinstance(model, LiftedSystem):
        return _lifted_with_integrals(model, control)
    if not isinstance(model, QBSystem):
        return model
    found = model
    if may_conserve(model):
        laws = first_integrals(model, control, model.center)
        found = _extended(found, laws, control, model.center, model.names)
    if model.n <= MAX_QUADRATIC_STATES:
        found = _extended(found, definitions(model), control, model.center, model.names)
    return found


def _lifted_with_integrals(model: LiftedSystem, control: bool) -> LiftedSystem:
    """A quadratic law may show only once every square is a state, where it is linear."""
    point = np.concatenate([model.center, model.input_center])
    linearised = QBSystem(model.equations.jacobian(point)[:, : model.n])
    if not (may_conserve(linearised) or may_conserve(model.lifted)):
        return model
    found = _restricted(model, control)
    for richer in liftings(found)[1:2] if may_conserve(linearised) else ():
        if (more := _restricted(richer, control)) is not richer:
            relifted = lift([equations_of(more)], model.center)[0]
            found = relifted if isinstance(relifted, LiftedSystem) else more
    return found


def _restricted(model: LiftedSystem, control: bool) -> LiftedSystem:
    system, center = model.lifted, model.lifting(model.center)
    names = [name if name in model.names else f"[{name}]" for name in system.names]
    found = _extended(system, first_integrals(system, control, center), control, center, names)
    if found is system:
        return model
    new = found.constraints.chosen(range(len(system.constraints), len(found.constraints)))
    laws = equations_of(replace(model, lifted=found, restrictions=new.texts)).laws
    texts = [_plain_text(laws, row, model) or text for row, text in enumerate(new.texts)]
    found = altered(system, constraints=system.constraints + replace(new, texts=tuple(texts)))
    return replace(model, lifted=found, restrictions=(*model.restrictions, *texts))


def _plain_text(laws: Formulas, row: int, model: LiftedSystem) -> str | None:
    """A law in the user's own states, if it is quadratic in them."""
    builder = Builder()
    law = builder.formulas(model.n, [builder.include(laws)[row]])
    try:
        plain = constraints_of(law, [""], model.center)
    except InputError:
        return None
    form = sp.csr_array(plain.quadratic.reshape((model.n, model.n)))
    return law_text(plain.linear[0], form, model.center, model.names)


def _extended(
    system: QBSystem, laws: list[Law], control: bool, center: Array, names: Sequence[str]
) -> QBSystem:
    """With those of the laws that add a normal direction and are invariant together."""
    if not laws:
        return system
    scales, known = natural_units([system], control).states, len(system.constraints)
    normals = [row * scales for row in system.constraints.linear if row.any()]
    spanned = np.zeros((0, system.n))
    if normals:
        spanned = la.orth(np.array([row / la.norm(row) for row in normals]).T, _INDEPENDENT).T
    new = Constraints.none(system.n)
    for linear, form in laws:
        normal = linear * scales / la.norm(linear * scales)
        for _ in range(2):
            normal -= spanned @ normal @ spanned
        if la.norm(normal) > _INDEPENDENT:
            spanned = np.vstack([spanned, normal / la.norm(normal)])
            text = law_text(linear, form, center, names)
            new += Constraints(linear[None], sp.coo_array(form).reshape((1, -1)), (text,))
    while len(new) and len(spanned) < system.n:
        extended = altered(system, constraints=system.constraints + new)
        errors = invariance_errors(extended, control, range(known, known + len(new)), center)
        if np.all(errors <= INVARIANT):
            return extended
        new = new.chosen(np.flatnonzero(errors <= INVARIANT))
    return system
