"""From a model with a constant term and a constant input to deviations from its equilibrium."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg import quadratic
from . import equilibria
from .units import System, natural_units

_MOST_SIZED = 500  # states; natural units serve the search for other equilibria, which ends sooner


def at_operating_point(
    system: System,
    constant: Array,
    guess: Any,
    operating_input: Any,
    source: Any = None,
    origin: str = "",
) -> tuple[System, list[str]]:
    """The system with a constant added, about the equilibrium found; and what to tell the user.

    The guess and the input, either of which may be None, are in the user's coordinates. `source`
    has the whole equations, if the system and the constant only approximate them. `origin`
    says where the guess came from, if not from the user.
    """
    if guess is None and operating_input is None and not constant.any():
        return system, []
    if operating_input is not None and not system.m:
        raise InputError("An operating input was given, but the model has no inputs. Give B or D.")
    from .rest_point import settled  # late, since most systems need neither
    from .source import forced

    start, held, exact = system.center, system.input_center, source or forced(system, constant)
    if guess is not None:
        start = arrays.vector("The guess", guess, system.n)
    if operating_input is not None:
        held = arrays.vector("The operating input", operating_input, system.m)
        exact = exact.holding(held)
    u = held - system.input_center
    A = system.A + np.einsum("j,jkl->kl", u, system.D)
    forcing, center = constant + system.B @ u, system.center

    def rhs(x: Array) -> Array:
        change = forcing + A @ (x - center) + quadratic.evaluate(system.H, x - center)
        return center + change if system.discrete else change

    found = equilibria.find(
        rhs,
        lambda x: A + 2 * quadratic.contract(system.H, x - center),
        start,
        discrete=system.discrete,
        sizes=natural_units([system]).states if system.n <= _MOST_SIZED else None,
    )
    shifted = system.about(settled(exact, np.concatenate([found.taken.state, held]), start), exact)
    found = replace(found, taken=replace(found.taken, state=shifted.center))
    usual = "the guess" if guess is not None else "its centre" if center.any() else "the origin"
    return shifted, found.notes(origin or usual) + input_notes(shifted)


def input_notes(system: System) -> list[str]:
    """What u means, if the operating input is not zero."""
    if not system.input_center.any():
        return []
    return [
        f"The operating input is {equilibria.point_text(system.input_center)}. The feedback is "
        "added to it, and input limits count from it, not from zero."
    ]
