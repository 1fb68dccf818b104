"""Formulas that are put together from a model's own and from a gain."""

from __future__ import annotations

from .._util.arrays import Array
from .builder import Builder
from .formulas import Formulas
from .lifted import LiftedSystem
from .model import Model


def lifted_steps(builder: Builder, model: Model) -> list[int]:
    """y = `model.lift(x - center)`, in a builder whose first variables are x."""
    if not isinstance(model, LiftedSystem):
        return builder.deviations(model.center)
    pairs = zip(builder.include(model.lifting), model.lifting(model.center), strict=True)
    return [builder.combine("-", step, builder.constant(value)) for step, value in pairs]


def loop_formulas(model: Model, K: Array | None) -> Formulas:
    """f of the states alone, under u = K y or else at the operating input."""
    if not model.m:
        return model.formulas
    builder = Builder()
    inputs = [builder.constant(value) for value in model.input_center]
    if K is not None:
        changes = builder.linear(K, lifted_steps(builder, model))
        inputs = [builder.total(pair) for pair in zip(inputs, changes, strict=True)]
    states = [builder.variable(index) for index in range(model.n)]
    return builder.formulas(model.n, builder.include(model.formulas, states + inputs))
