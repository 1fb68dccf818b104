"""The options that `best_region` and `best_feedback` share."""

from __future__ import annotations

from typing import Any

from .._util import arrays
from .._util.deadline import Deadline
from .._util.errors import InputError
from ..search.problem import Problem

OBJECTIVES = ("volume", "radius")
_FASTEST_MAP = 36.0  # a step that left exp(-36) of V would be lost in rounding


def checked_problem(
    models: tuple[Any, ...], objective: Any, decay: Any, deadline: Deadline, **checked: Any
) -> Problem:
    """The problem that these options state."""
    objective = arrays.choice("objective", objective, OBJECTIVES)
    decay = arrays.number("decay", decay, zero_ok=True)
    if models[0].discrete and decay > _FASTEST_MAP:
        raise InputError(
            f"For a map, decay counts per step, and may be at most {_FASTEST_MAP:g}, not "
            f"{decay:g}. Multiply a rate by the length of the step."
        )
    return Problem(models, objective, decay, deadline, **checked)
