"""Gains from which to start, and the loop of a plant with its observer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .._util.silence import silenced
from ..linalg import quadratic
from ..systems.model import Model
from ..systems.system import QBSystem
from .loop import Channel


def regulators(A: Array, B: Array, discrete: bool, prices: list[Array]) -> Iterator[Array]:
    """LQR gains, for u = +K x, with the state's weight I and each of these on the inputs."""
    for price in prices:
        with silenced(), suppress(np.linalg.LinAlgError, ValueError):
            scaled, identity = B / np.sqrt(price), np.eye(B.shape[1])
            if discrete:
                X = la.solve_discrete_are(A, scaled, np.eye(len(A)), identity)
                K = -np.linalg.solve(identity + scaled.T @ X @ scaled, scaled.T @ X @ A)
            else:
                K = -scaled.T @ la.solve_continuous_are(A, scaled, np.eye(len(A)), identity)
            yield K / np.sqrt(price)[:, None]


def with_observer(
    plant: QBSystem, C: Array, limits: Array | None
) -> tuple[QBSystem, Channel, Channel]:
    """The plant beside its copy, and the channels of K (estimate) and of L (y - C estimate)."""
    n, (k, i, j, values) = plant.n, quadratic.entries(plant.H)
    k, i, j = (np.concatenate([index, index + n]) for index in (k, i, j))
    H = quadratic.from_entries(2 * n, k, i, j, np.tile(values, 2))
    both = QBSystem(la.block_diag(plant.A, plant.A), H, discrete=plant.discrete)
    D = np.stack([la.block_diag(one, one) for one in plant.D])[None] if plant.D.any() else None
    estimate = np.eye(n, 2 * n, n)
    feedback = Channel(np.vstack([plant.B, plant.B])[None], estimate, D, limits=limits)
    return both, feedback, Channel(estimate.T[None], np.hstack([C, -C]))


def output_matrix(outputs: Any, model: Model) -> Array:
    """C, from a matrix, one row of it, or the names of the states that are measured."""
    listed = [outputs] if isinstance(outputs, str) else outputs
    if (
        isinstance(listed, list | tuple)
        and listed
        and all(isinstance(name, str) for name in listed)
    ):
        if unknown := [name for name in listed if name not in model.names]:
            raise InputError(
                f"outputs names {unknown[0]!r}, which is no state. The states are "
                f"{', '.join(model.names[:12])}{', ...' * (model.n > 12)}."
            )
        return np.eye(model.n)[[model.names.index(name) for name in listed]]
    C = np.atleast_2d(arrays.real_array("outputs", outputs))
    if C.ndim != 2 or C.shape[1] != model.n or not len(C):
        raise InputError(
            f"outputs must be the matrix C of y = C x, with {model.n} columns, or a list of the "
            f"measured states' names, such as [{model.names[0]!r}]. It is "
            f"{arrays.shape_text(np.shape(outputs))}."
        )
    return C
