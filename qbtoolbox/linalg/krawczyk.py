"""Krawczyk's test: a proof that n equations have exactly one root in a small box."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array
from .intervals import Interval
from .rounding import quiet

_BOXES, _INFLATIONS = 4, 12
_BALANCING_SWEEPS = 12
_FLOOR = 1e-290  # a box needs an interior


@quiet
def root(residual: Interval, jacobian: Callable[[Array], Interval]) -> Interval | None:
    """An enclosure of the step from a point to the one root beside it, or None if not proved.

    `residual` holds f at the point, and `jacobian(radius)` every slope of f within that distance.
    With any matrix Y, if -Y residual + (I - Y jacobian) X is in the interior of X, then X holds
    exactly one root and each of those slopes is invertible. The test is the same in any units.
    """
    radius = np.zeros(residual.shape)
    for _ in range(_BOXES):
        J = jacobian(radius)
        if (Y := _inverse(J.mid)) is None:
            return None
        newton, miss = -(Y @ residual), np.eye(len(Y)) - Y @ J
        step = newton
        for _ in range(_INFLATIONS):
            size = 1.25 * step.magnitude + _FLOOR
            step = newton + miss @ Interval(-size, size)
            if np.all(step.magnitude < size):
                break
        else:
            return None
        if np.all(size <= radius):
            return newton + miss @ step
        radius = 2 * size
    return None


def balancing(sizes: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns, which bring their sums near to 1."""
    columns = np.ones(sizes.shape[1])
    for _ in range(_BALANCING_SWEEPS):
        rows = 1 / np.where((sums := sizes @ columns) > 0, sums, 1.0)
        columns = 1 / np.where((sums := sizes.T @ rows) > 0, sums, 1.0)
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


def _inverse(J: Array) -> Array | None:
    if not np.isfinite(J).all():
        return None
    rows, columns = balancing(np.abs(J))
    try:
        return np.linalg.inv(J * rows[:, None] * columns) * columns[:, None] * rows
    except np.linalg.LinAlgError:
        return None
