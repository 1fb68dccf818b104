"""Limits on the inputs, as users give them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array, frozen
from .._util.errors import InputError
from .._util.messages import Message


def input_limits(value: Any, m: int) -> Array | None:
    """One positive bound for each input, from one number or m of them. inf means no bound."""
    if value is None:
        return None
    try:
        limits = np.array(np.broadcast_to(np.squeeze(value), m)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            Message(
                "{input_limit} must be one number, or one for each of the {} inputs, not {!r}.",
                m,
                value,
            )
        ) from None
    if not np.all(limits > 0):
        raise InputError(
            Message("{input_limit} must be positive (inf for no limit), not {!r}.", value)
        )
    return frozen(limits) if np.isfinite(limits).any() else None


def input_bounds(value: Any, m: int) -> Array | None:
    """Rows (lower, upper) on the inputs themselves, if the value is of that form, else None.

    It is if it has a pair for each input, or one pair that cannot be two inputs' limits.
    """
    try:
        bounds = np.array(value, float) if np.ndim(value) else np.zeros(0)
    except (TypeError, ValueError):
        raise InputError(Message(_FORMS, m, value)) from None
    if bounds.size == 2 and (m != 2 or (bounds.flat[0] <= 0 and bounds.flat[0] < bounds.flat[1])):
        return np.tile(bounds.ravel(), (m, 1))
    if bounds.shape == (m, 2):
        return bounds
    if bounds.shape == (2, m) and m > 1:
        return bounds.T
    if bounds.size not in (0, 1, m):
        raise InputError(Message(_FORMS, m, value))
    return None


def limits_about(
    value: Any, operating: Array, names: tuple[str, ...]
) -> tuple[Array | None, list[str]]:
    """Limits on |u - operating|, from those or from bounds on u itself, and what to say of it."""
    if value is None or (bounds := input_bounds(value, len(operating))) is None:
        one_pair = isinstance(value, list | tuple) and np.shape(value) == (1, 2)
        if one_pair and np.all((value[0][0] < operating) & (operating < value[0][1])):
            raise InputError(Message(_EITHER, value, [tuple(value[0])] * 2, list(value[0])))
        return input_limits(value, len(operating)), []
    room = np.column_stack([operating - bounds[:, 0], bounds[:, 1] - operating])
    for name, (low, high), middle, sides in zip(names, bounds, operating, room, strict=True):
        if not np.all(sides > 0):
            raise InputError(
                f"The bounds of {name}, {low:g} to {high:g}, must hold its operating value, "
                f"{middle:g}, strictly inside. Give (lower, upper) for each input, or move the "
                + Message("operating point with {operating_input}.")
            )
    nearer = room.min(axis=1)
    limits = np.where(
        np.isfinite(nearer), np.nextafter(nearer, 0), nearer
    )  # as a difference rounds
    uneven = [
        f"{name} stays within {limit:.6g} of {middle:.6g}"
        for name, limit, middle, sides in zip(names, limits, operating, room, strict=True)
        if sides.max() > 1.001 * limit
    ]
    notes = [f"The law is symmetric, so the nearer bound decides: {'; '.join(uneven)}."]
    return input_limits(limits, len(operating)), notes if uneven else []


_EITHER = (
    "{input_limit} {!r} has two readings. For these bounds on both inputs give {}, and for a limit "
    "on each input's change {}."
)
_FORMS = (
    "{input_limit} must be one number, one for each of the {} inputs, or (lower, upper) bounds on "
    "the input itself, as one pair or a pair for each input; not {!r}."
)
