"""A model is a quadratic-bilinear system, or a system that has been lifted to one."""

from __future__ import annotations

from typing import Any, TypeAlias

from .lifted import LiftedSystem
from .system import QBSystem, require_system

Model: TypeAlias = QBSystem | LiftedSystem


def require_model(model: Any) -> Model:
    """The argument, if it is a model."""
    return model if isinstance(model, LiftedSystem) else require_system(model)


def bilinear_form(model: Model) -> QBSystem:
    """The model's quadratic-bilinear equations, in lifted states if it has any."""
    return model.lifted if isinstance(model, LiftedSystem) else model
