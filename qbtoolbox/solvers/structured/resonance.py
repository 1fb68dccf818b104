"""A model of the Newton matrix for lightly damped systems.

The usual model rates f x + x f' by its two terms apart. Where two eigenvalues of f nearly cancel,
as each lightly damped pair does, that is far too high. This one inverts the sum itself.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array, sym
from ...core.lyapunov import solve_triangular

_CANCELLED = 0.02  # |a + conj(b)|^2 against |a|^2 + |b|^2
_FEW = 10  # so many poorly modelled directions cost CG less than this model would


def is_resonant(A: Array) -> bool:
    """Whether many pairs of oscillating modes nearly cancel. Real ones gain nothing here."""
    values = np.linalg.eigvals(A)
    values = values[np.abs(values.real) < 0.2 * np.abs(values.imag)]
    sizes = np.abs(values) ** 2
    cancelled = np.abs(values[:, None] + values.conj()) ** 2 < _CANCELLED * (sizes[:, None] + sizes)
    return bool(np.count_nonzero(cancelled) > _FEW)


class LyapunovModel:
    """The square root x -> T x + x T' of the model, in the orthogonal `basis`.

    T is the Schur form of the stable g = f - p with g' g = f' f + curvature, p being symmetric.
    """

    def __init__(self, f: Array, curvature: Array) -> None:
        n, size = len(f), np.linalg.norm(curvature) ** 0.5
        hamiltonian = np.block([[f, -size * np.eye(n)], [-curvature / size, -f.T]])
        _, U, stable = la.schur(hamiltonian, sort="lhp", check_finite=False)
        if stable != n:
            raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
        p = size * sym(np.linalg.solve(U[:n, :n].T, U[n:, :n].T))
        self._T, self.basis = la.schur(f - p, check_finite=False)
        self._flipped = np.ascontiguousarray(self._T.T[::-1, ::-1])

    def apply(self, x: Array, adjoint: bool = False) -> Array:
        """The map, or its adjoint, at a symmetric x."""
        half = x @ self._T if adjoint else self._T @ x
        return half + half.T

    def solve(self, y: Array, adjoint: bool = False) -> Array:
        """The inverse of `apply`."""
        order = slice(None, None, -1 if adjoint else 1)
        x = y[order, order].copy()
        solve_triangular(self._flipped if adjoint else self._T, x)
        return x[order, order]
