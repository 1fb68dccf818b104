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
from ..results.region import Region
from ..results.trap import Trap
from ..systems.lifted import LiftedSystem
from ..systems.model import Model, bilinear_form, require_model
from ..systems.system import QBSystem


def plant_and_gain(subject: Any, K: Any) -> tuple[Model, Array | None]:
    """The open loop, and the gain: the result's own, or else the one given."""
    if isinstance(subject, Region | Trap):
        if K is not None and subject.K is not None:
            raise InputError("This result has its own K. For another gain, give its .system.")
        subject, K = subject.system, subject.K if K is None else K
    model = require_model(subject)
    if K is None:
        return model, None
    if not model.m:
        raise InputError("The system has no inputs, so there is no loop to close. Give B or D.")
    form = bilinear_form(model)
    if isinstance(model, LiftedSystem) and arrays.real_array("K", K).size != model.m * form.n:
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


def with_estimate(subject: Any) -> tuple[QBSystem, Array] | None:
    """For a design with an observer: the system of plant and estimate, and its gain [0, K]."""
    if not isinstance(subject, Region) or subject.L is None or subject.K is None:
        return None
    plant, n = subject.system, subject.system.n
    correction = subject.L @ subject.outputs
    k, i, j, values = quadratic.entries(plant.H)
    k, i, j = (np.concatenate([index, index + n]) for index in (k, i, j))
    both = QBSystem(
        np.block([[plant.A, 0 * plant.A], [correction, plant.A - correction]]),
        quadratic.from_entries(2 * n, k, i, j, np.tile(values, 2)),
        np.vstack([plant.B, plant.B]),
        [la.block_diag(D, D) for D in plant.D],
        plant.discrete,
    )
    return both, np.hstack([0 * subject.K, subject.K])


def closed_form(model: Model, K: Array | None) -> QBSystem:
    """The quadratic system of the loop, in lifted states if it has any."""
    form = bilinear_form(model)
    return form if K is None else form.closed_loop(K)


def wrapped(model: Model, deviations: Array) -> Array:
    """Deviations with whole periods taken off the angles."""
    if not isinstance(model, LiftedSystem):
        return deviations
    periods = np.where(np.isfinite(model.periods), model.periods, 0.0)
    return deviations - periods * np.round(deviations / model.periods)
