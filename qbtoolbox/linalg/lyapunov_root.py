"""The map x -> g x + x g' of a stable g, made ready for many solves."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .lyapunov import solve_triangular

_ILL_CONDITIONED = 1e9  # the squared condition number of eigenvectors that leaves 7 digits


class SchurRoot:
    """For any g. It works in the Schur `basis`."""

    def __init__(self, g: Array) -> None:
        self.g, self.basis = la.schur(g, check_finite=False)
        self._flipped = np.ascontiguousarray(self.g.T[::-1, ::-1])

    def solve(self, y: Array, adjoint: bool = False) -> Array:
        """The symmetric x with g x + x g' = y, or with g' x + x g = y."""
        order = slice(None, None, -1 if adjoint else 1)
        x = y[order, order].copy()
        solve_triangular(self._flipped if adjoint else self.g, x)
        return x[order, order]


class ModalRoot:
    """For a g with well-conditioned eigenvectors: four products, in real arithmetic.

    In the real and imaginary parts of the eigenvectors g is diag(a) + J, where J swaps the two
    rows of each pair and multiplies them by b. As J J = -b^2, the inverse of the map is a sum of
    y, J y, y J' and J y J', each weighted entry by entry.
    """

    basis = None

    def __init__(self, g: Array) -> None:
        values, vectors = np.linalg.eig(g)
        a, b = values.real[:, None], values.imag[:, None]
        self.g = g
        self._partner = np.arange(len(g)) + np.sign(values.imag).astype(int)
        self.modes = np.where(values.imag < 0, -vectors.imag, vectors.real)
        self.inverse = np.linalg.inv(self.modes)
        self.condition = float(np.vdot(self.inverse, self.inverse)) / len(g)
        a = a + a.T
        denominator = (a**2 + (b + b.T) ** 2) * (a**2 + (b - b.T) ** 2)
        self._plain = a * (a**2 + b**2 + b.T**2) / denominator / 2
        self._once = -b * (a**2 + b**2 - b.T**2) / denominator
        self._twice = a * b * b.T / denominator

    def solve(self, y: Array, adjoint: bool = False) -> Array:
        """The symmetric x with g x + x g' = y, or with g' x + x g = y."""
        inward, outward = self.inverse, self.modes
        inward, outward = (outward.T, inward.T) if adjoint else (inward, outward)
        return outward @ self.solve_in_modes(inward @ y @ inward.T, adjoint) @ outward.T

    def solve_in_modes(self, y: Array, adjoint: bool = False) -> Array:
        """The same, with x and y written in the `modes`."""
        swapped = y[self._partner]
        half = self._plain * y + self._twice * swapped.T[self._partner]
        half += (-self._once if adjoint else self._once) * swapped
        return half + half.T


def well_conditioned_root(g: Array, limit: float) -> ModalRoot | None:
    """The modal form, if the squared condition number of g's eigenvectors is below the limit."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # g may be defective
        if (modal := ModalRoot(g)).condition < limit:
            return modal
    return None


def lyapunov_root(g: Array, cancellation: float = 1.0) -> SchurRoot | ModalRoot:
    """The faster form, if it is accurate even where its result cancels to this share."""
    return well_conditioned_root(g, _ILL_CONDITIONED * min(cancellation, 1)) or SchurRoot(g)
