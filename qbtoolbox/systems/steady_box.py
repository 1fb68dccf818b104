"""A proof that a flow with a pressure has one steady state at its centre."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import krawczyk, quadratic
from ..linalg.intervals import Interval
from .descriptor import DescriptorSystem

_ULP = float(np.finfo(float).eps)  # twice the unit roundoff, which covers the bounds' own rounding
_NEAR = 1e-6  # beside its own size, the farthest that a centre may be from the steady state
_TINY = 1e-200  # covers underflow


def steady_box(model: DescriptorSystem) -> Array | None:
    """How far each unknown of the one steady state near the centre is from it, if that is proved.

    It is Krawczyk's test for f(x) + J' p = 0 and J x = J_value, with the independent rows of J.
    """
    x, rows, n = model.center, model.plane.rows, model.n
    force, sizes = model.force(x), model.plane.sizes
    pressure = np.linalg.lstsq(rows.T.toarray() * sizes[:, None], -force * sizes, rcond=None)[0]
    u, size = np.abs(model.input_center), np.abs(x)
    terms = np.abs(model.constant) + abs(model.A) @ size + quadratic.evaluate(abs(model.H), size)
    terms += sum((by * (abs(D) @ size) for by, D in zip(u, model.D, strict=True)), abs(model.B) @ u)
    terms = np.append(
        terms + abs(rows.T) @ np.abs(pressure), abs(rows) @ size + abs(model.plane.values)
    )
    residual = np.append(force + rows.T @ pressure, rows @ x - model.plane.values)
    J = saddle(sp.csr_array((n, n)), rows).toarray()

    def slopes(radius: Array) -> Interval:
        value, error = (np.pad(part, (0, len(J) - n)) for part in jacobian(model, radius[:n]))
        return Interval.around(J + value, error)

    step = krawczyk.root(Interval.around(residual, _rounding(model) * terms + _TINY), slopes)
    if (
        step is None
        or not np.max(step.magnitude[:n] / sizes) <= _NEAR * np.max(size / sizes) + 1e-140
    ):
        return None
    return step.magnitude[:n]


def jacobian(model: DescriptorSystem, radius: Array) -> tuple[Array, Array]:
    """That of f at the centre, and its error anywhere within these distances."""
    u, H = np.abs(model.input_center), abs(model.H)
    linear = sum((by * abs(D) for by, D in zip(u, model.D, strict=True)), abs(model.A))
    terms = linear + quadratic.slopes(H, np.abs(model.center) + radius)
    error = _rounding(model) * terms + 2 * quadratic.slopes(H, radius)
    return model.linearised[0].toarray(), error.toarray() + _TINY


def _rounding(model: DescriptorSystem) -> float:
    """Of any sum in an equation or its derivative, beside the sum of the sizes of its terms."""
    matrices = (model.A, model.H, model.H, model.J, sp.csr_array(model.J.T), *model.D)
    longest = sum(np.diff(matrix.indptr).max(initial=0) for matrix in matrices)
    return float(longest + 3 * model.m + 10) * _ULP


def saddle(matrix: Matrix, rows: Matrix) -> Matrix:
    """[[matrix, rows'], [rows, 0]], which acts on the unknowns and the pressure."""
    return sp.csc_array(sp.bmat([[matrix, rows.T], [rows, None]]) if rows.shape[0] else matrix)
