"""The model and the gain that a system, a region or a trap stands for."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message
from ..linalg import quadratic
from ..models.foreign import accepted
from ..results.region import Region
from ..results.trap import Trap
from ..systems.builder import Builder
from ..systems.model import Model, bilinear_form, require_model
from ..systems.nonlinear import NonlinearSystem
from ..systems.system import QBSystem


def plant_and_gain(subject: Any, K: Any) -> tuple[Model, Array | None]:
    """The open loop, and the gain: the result's own, or else the one given."""
    if isinstance(subject, Region | Trap):
        if K is not None and subject.K is not None:
            raise InputError("This result has its own K. For another gain, give its .system.")
        subject, K = subject.system, subject.K if K is None else K
    model = require_model(accepted(subject))
    if K is None:
        return model, None
    if not model.m:
        raise InputError("The system has no inputs, so there is no loop to close. Give B or D.")
    form = model.local
    if form.n > model.n and arrays.real_array("K", K).size != model.m * form.n:
        raise InputError(
            Message(
                "K acts on the lifted states, so it must be {} x {}, with a column for each of "
                "{}. {best_feedback()} designs one.",
                model.m,
                form.n,
                ", ".join(form.names),
            )
        )
    return model, arrays.matrix("K", K, model.m, form.n)


def with_estimate(subject: Any) -> tuple[Model, Array] | None:
    """For a design with an observer: the system of plant and estimate, and its gain [0, K]."""
    if not isinstance(subject, Region) or subject.L is None or subject.K is None:
        return None
    plant, n = subject.system, subject.system.n
    correction, gain = subject.L @ subject.outputs, np.hstack([0 * subject.K, subject.K])
    if not isinstance(plant, QBSystem):
        return _observed_formulas(plant, correction), gain
    k, i, j, values = quadratic.entries(plant.H)
    k, i, j = (np.concatenate([index, index + n]) for index in (k, i, j))
    both = QBSystem(
        np.block([[plant.A, 0 * plant.A], [correction, plant.A - correction]]),
        quadratic.from_entries(2 * n, k, i, j, np.tile(values, 2)),
        np.vstack([plant.B, plant.B]),
        [la.block_diag(D, D) for D in plant.D],
        plant.discrete,
    )
    return both, gain


def _observed_formulas(plant: Model, correction: Array) -> NonlinearSystem:
    builder, n = Builder(), plant.n
    variables = [builder.variable(index) for index in range(2 * n + plant.m)]
    x, estimate, u = variables[:n], variables[n : 2 * n], variables[2 * n :]
    errors = [builder.combine("-", a, b) for a, b in zip(x, estimate, strict=True)]
    terms = builder.include(plant.formulas, estimate + u), builder.linear(correction, errors)
    rates = [*builder.include(plant.formulas, x + u), *map(builder.total, zip(*terms, strict=True))]
    formulas, center = builder.formulas(len(variables), rates), np.tile(plant.center, 2)
    return NonlinearSystem(formulas, center, plant.input_center, discrete=plant.discrete)


def closed_form(model: Model, K: Array | None) -> QBSystem:
    """The quadratic system of the loop, in lifted states if it has any."""
    form = bilinear_form(model)
    return form if K is None else form.closed_loop(K)


def wrapped(model: Model, deviations: Array) -> Array:
    """Deviations with whole periods taken off the angles."""
    if np.isinf(model.periods).all():
        return deviations
    periods = np.where(np.isfinite(model.periods), model.periods, 0.0)
    return deviations - periods * np.round(deviations / model.periods)
