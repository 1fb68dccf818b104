"""The options that `best_region` and `best_feedback` share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.deadline import Deadline
from .._util.errors import InputError
from .._util.messages import Message
from ..linalg.intervals import Interval
from ..proof.bounds import walls
from ..search.problem import Problem
from ..systems.lifted import LiftedSystem
from ..systems.shapes import places, shape_matrix

OBJECTIVES = ("volume", "radius")
_FASTEST_MAP = 36.0  # a step that left exp(-36) of V would be lost in rounding


def checked_problem(
    models: tuple[Any, ...],
    objective: Any,
    decay: Any,
    deadline: Deadline,
    shape: Any = None,
    bounds: Any = None,
    include: Any = None,
    effort: Any = 1,
    **checked: Any,
) -> Problem:
    """The problem that these options state."""
    objective, first = arrays.choice("objective", objective, OBJECTIVES), models[0]
    decay = arrays.number("decay", decay, zero_ok=True)
    if first.discrete and decay > _FASTEST_MAP:
        raise InputError(
            f"For a map, decay counts per step, and may be at most {_FASTEST_MAP:g}, not "
            f"{decay:g}. Multiply a rate by the length of the step."
        )
    if shape is not None:
        objective, shape = "shape", shape_matrix(shape, first)
    bounds = _bounds(bounds, first)
    include, effort = _include(include, first, bounds), arrays.number("effort", effort)
    return Problem(models, objective, decay, deadline, shape, bounds, include, effort, **checked)


def _bounds(value: Any, model: Any) -> Array | None:
    """A pair for each state. Where it names states, the others keep the model's own bounds."""
    own = getattr(model, "bounds", None)
    pairs = np.tile([-math.inf, math.inf], (model.n, 1)) if own is None else np.array(own)
    if isinstance(value, Mapping):
        rows = places("bounds", value, model)
        pairs[rows] = _pairs(list(value.values()), len(rows))
    elif value is not None:
        pairs = _pairs(value, model.n)
    for name, (low, high), middle in zip(model.names, pairs, model.center, strict=True):
        if not low < middle < high:
            raise InputError(Message(_LEFT_OUT, name, low, high, middle))
    if not np.isfinite(pairs).any():
        return None
    if isinstance(model, LiftedSystem):
        for i, fixed, _ in walls(model, pairs, Interval.of(model.center)):
            if not len(fixed):
                raise InputError(Message(_COUPLED, model.names[i]))
    return frozen(pairs)


def _pairs(value: Any, count: int) -> Array:
    """None stands for no bound, on one side or on both."""
    try:
        listed = [value] if count == 1 and len(value) == 2 else value
        ends = [(None, None) if pair is None else pair for pair in listed]
        filled = [(-math.inf if a is None else a, math.inf if b is None else b) for a, b in ends]
        return np.array(filled).astype(float, casting="same_kind").reshape(count, 2)
    except (TypeError, ValueError):
        raise InputError(Message(_PAIRS, count, value)) from None


def _include(value: Any, model: Any, bounds: Array | None) -> Array | None:
    """One state in each row. One that is given by names is at the equilibrium in the others."""

    def whole(state: Any) -> Any:
        if not isinstance(state, Mapping):
            return state
        x, given = model.center.copy(), list(state.values())
        x[places("include", state, model)] = arrays.vector("include", given, len(state))
        return x

    if value is None or (isinstance(value, list | tuple) and not value):
        return None
    value = list(map(whole, value)) if isinstance(value, list | tuple) else whole(value)
    states = arrays.real_array("include", value)
    states = (states if model.n == 1 else arrays.points("include", states, model.n)).reshape(
        -1, model.n
    )
    if (
        bounds is not None
        and (outside := (states <= bounds[:, 0]) | (states >= bounds[:, 1])).any()
    ):
        k, i = np.argwhere(outside)[0]
        raise InputError(Message(_BEYOND, model.names[i], states[k, i], *bounds[i]))
    return states if len(states) else None


_PAIRS = (
    "{bounds} must give each of {} states a pair (low, high), in a list or by name, with None or "
    "inf for no bound; not {!r:.80}."
)
_LEFT_OUT = (
    "The bounds of {}, {:g} to {:g}, must hold the equilibrium, {:g}, strictly inside. {bounds} "
    "are (low, high) on the state itself, not on its deviation."
)
_COUPLED = (
    "No bound on the angle {} can be proved, since it enters only in a sum with other states. Take "
    "that sum as the state, or leave this one out of {bounds}."
)
_BEYOND = (
    "A state to {include} has {} = {:g}, which is not strictly inside its {bounds}, {:g} to {:g}. "
    "Change one of them."
)
