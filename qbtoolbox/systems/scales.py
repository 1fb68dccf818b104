"""Rescaling states, but only those of a system that needs it."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .system import QBSystem
from .units import natural_units, power_of_two

_COMPARABLE = 256  # states whose natural sizes lie within this factor do no harm as they are
_ALWAYS = 50  # up to this many states, finding the natural units costs next to nothing


def state_scales(system: QBSystem, control: bool = False) -> Array:
    """Powers of two with a mean near 1, in which the states are of comparable size."""
    if system.n > _ALWAYS and _comparable(la.matrix_balance(system.A, False, separate=True)[1][0]):
        return np.ones(system.n)
    scales = natural_units([system], control).states
    if _comparable(scales):
        return np.ones(system.n)
    return power_of_two(scales / np.exp(np.log(scales).mean()))


def _comparable(scales: Array) -> bool:
    return bool(scales.max() <= _COMPARABLE * scales.min())


def column_scales(B: Array) -> Array:
    """Powers of two that bring the columns to one size, if they are far from it."""
    sizes = np.linalg.norm(B, axis=0)
    if not sizes.any() or _comparable(sizes[sizes > 0]):
        return np.ones(len(sizes))
    return power_of_two(sizes.max() / np.where(sizes > 0, sizes, sizes.max()))
