"""A small ellipsoid that is proved to return, for a simulation of any model to aim for."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from ..linalg.intervals import Interval
from ..linalg.lyapunov import Lyapunov
from ..systems.formulas import Formulas

_OCTAVES = -40.0, 8.0  # of its size, beside the natural one
_HALVINGS = 6


def target(f: Formulas, center: Array, basis: Array, back: Array, discrete: bool) -> Array | None:
    """R, such that x = center + basis v returns if |R v| <= 1; or None if rounding hides that.

    `back` takes deviations to v, and orbits keep to the span of `basis`. Since v' = J v with J a
    mean of the Jacobians on the ellipsoid's bounding box, one interval matrix shows that V falls.
    """
    A = back @ f.jacobian(center) @ basis
    P = Lyapunov(A.T, discrete).solve(np.eye(len(A)))
    try:
        R = la.cholesky(P / np.trace(P))
    except (la.LinAlgError, ValueError):
        return None
    reach = la.norm(la.solve_triangular(R, basis.T, trans="T"), axis=0)

    def falls(octave: float) -> bool:
        J = back @ f.enclose_jacobian(Interval.around(center, 2**octave * reach)) @ basis
        PJ = P @ J
        change = J.T @ PJ - P if discrete else PJ + PJ.T
        excess = (change + np.eye(len(A))).magnitude
        return bool(np.isfinite(excess).all() and la.norm(excess, 2) < 0.99)

    low, high = _OCTAVES
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if falls(middle) else (low, middle)
    return R / 2**low if low > _OCTAVES[0] else None
