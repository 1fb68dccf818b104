"""Lists of systems that stand for all their mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from .lifted import LiftedSystem
from .model import Model, require_model
from .units import natural_units

MAX_VERTICES = 64
_SAME_POINT = 1e-12  # relative; equilibria that were found separately differ by rounding


def vertices_of(argument: Any) -> tuple[Model, ...]:
    """One system, or a list of systems that can be mixed."""
    if not isinstance(argument, list | tuple):
        return (require_model(argument),)
    if not 0 < len(argument) <= MAX_VERTICES:
        raise InputError(f"Give from 1 to {MAX_VERTICES} systems, not {len(argument)}.")
    models = tuple(map(require_model, argument))
    if fault := mismatch(models):
        raise InputError(f"One region cannot serve these systems: {fault}.")
    return models


def mismatch(models: Sequence[Model]) -> str | None:
    """Why the systems cannot be mixed, or None if they can."""
    first = models[0]
    for place, other in enumerate(models[1:], 2):
        pair = f"systems 1 and {place}"
        if hasattr(first, "plane") or hasattr(other, "plane"):
            return "a model with a mass matrix or a pressure cannot be one of several"
        if (first.n, first.m, first.discrete) != (other.n, other.m, other.discrete):
            return f"{pair} differ in their number of states or inputs, or in their time base"
        if first.names != other.names and set(first.names) == set(other.names):
            return f"{pair} list their states in different orders"
        inputs, others = first.input_names, other.input_names
        if inputs != others and set(inputs) == set(others):
            return f"{pair} list their inputs in different orders"
        if not _same_point(first, other, "center"):
            return f"{pair} have different equilibria, and must share one"
        if not _same_point(first, other, "input_center"):
            return f"{pair} have different operating inputs, and must share one"
        if not _same_surface(first, other):
            return f"{pair} are lifted or constrained in different ways"
        if first.discrete and first.curved:
            return "a mixture of maps need not keep to a curved surface that each of them keeps to"
    return None


def _same_point(first: Model, other: Model, name: str) -> bool:
    one, two = getattr(first, name), getattr(other, name)
    if _close(one, two):
        return True
    units = natural_units([first.local], name == "input_center")
    sizes = units.states if name == "center" else units.inputs
    if name == "center":
        sizes = 1 / np.abs(first.lift_jacobian() / sizes[:, None]).max(axis=0)
    return _close(one, two, _noise(one, sizes))


def _noise(rows: Array, sizes: Array) -> Array:
    """Beside a large entry a small one may be noise, but not if it is only in other units."""
    given, natural = (np.abs(part).max(axis=-1, keepdims=True) for part in (rows, rows / sizes))
    return np.minimum(np.finfo(float).eps * given, _SAME_POINT * natural * sizes)


def _close(one: Array, other: Array, noise: Array | float = 0.0) -> bool:
    if one.shape != other.shape:
        return False
    size = np.maximum(abs(one), abs(other))
    return bool(np.all(np.abs(one - other) <= _SAME_POINT * size + noise))


def _same_surface(first: Any, other: Any) -> bool:
    if type(first) is not type(other):
        return False
    if first.bilinear is None:
        return getattr(first, "laws", None) == getattr(other, "laws", None)
    if isinstance(first, LiftedSystem):
        same_steps = _close(first.lifting.table(), other.lifting.table())
        if not same_steps or first.lifting.outputs != other.lifting.outputs:
            return False
        first, other = first.lifted, other.lifted
    one, two = first.constraints, other.constraints
    noise = _noise(one.linear, 1 / natural_units([first]).states) if len(one) else 0.0
    if not _close(one.linear, two.linear, noise):
        return False
    excess = abs(one.quadratic - two.quadratic) - _SAME_POINT * abs(one.quadratic)
    return not np.any(excess.data > 0)
