"""Gains from which to start, and the loop of a plant with its observer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .._util.silence import silenced
from ..linalg import quadratic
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
