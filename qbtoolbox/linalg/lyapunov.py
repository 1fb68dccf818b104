"""Many Lyapunov equations with one A, through one Schur form."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dtrsyl

from .._util.arrays import Array, sym

_LEAF = 32  # LAPACK's triangular solver is unblocked, so larger sizes are split into products


class Lyapunov:
    """The inverse of L(X) = -(A X + X A'), or of L(X) = X - A X A' if discrete, for a stable A.

    X = outward x outward', where triangle x + x triangle' = -inward L(X) inward'.
    """

    def __init__(self, A: Array, discrete: bool = False) -> None:
        # Balancing is exact, and saves the digits of states in very different units.
        A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
        inward = np.diag(1 / scale)
        if discrete:
            # The Cayley transform C = (A - I) inv(A + I) gives an equivalent continuous equation.
            resolvent = la.inv(A + np.eye(len(A)))
            A, inward = np.eye(len(A)) - 2 * resolvent, np.sqrt(2) * resolvent @ inward
        self.triangle, basis = la.schur(A)
        self.inward, self.outward = basis.T @ inward, scale[:, None] * basis

    def solve(self, Q: Array) -> Array:
        """The X with L(X) = Q."""
        X = self.inward @ -Q @ self.inward.T
        solve_triangular(self.triangle, X)
        return sym(self.outward @ X @ self.outward.T)


def _middle(T: Array) -> int:
    """Where to halve a quasi-triangular matrix without cutting a 2 x 2 block."""
    half = len(T) // 2
    return half + int(T[half, half - 1] != 0)


def solve_triangular(T: Array, C: Array) -> None:
    """Overwrite the symmetric C with the X of T X + X T' = C, for a quasi-triangular T."""
    if len(T) <= _LEAF:
        return _sylvester(T, T, C)
    k = _middle(T)
    solve_triangular(T[k:, k:], C[k:, k:])
    C[:k, k:] -= T[:k, k:] @ C[k:, k:]
    _sylvester(T[:k, :k], T[k:, k:], C[:k, k:])
    C[k:, :k] = C[:k, k:].T
    C[:k, :k] -= 2 * sym(T[:k, k:] @ C[k:, :k])
    solve_triangular(T[:k, :k], C[:k, :k])


def _sylvester(S: Array, T: Array, C: Array) -> None:
    """Overwrite C with the X of S X + X T' = C."""
    if max(C.shape) <= _LEAF:
        X, scale, _ = dtrsyl(S, T, C, tranb="T")
        C[:] = X / scale
    elif len(S) < len(T):
        _sylvester(T, S, C.T)
    else:
        k = _middle(S)
        _sylvester(S[k:, k:], T, C[k:])
        C[:k] -= S[:k, k:] @ C[k:]
        _sylvester(S[:k, :k], T, C[:k])
