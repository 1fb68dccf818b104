"""pi between two bases: x -> left' pi(right x right') left, and its adjoint.

Results are not symmetrised. Only their symmetric part counts.
"""

from __future__ import annotations

from ..._util.arrays import Array
from ...linalg.entries import Entries
from ...linalg.pi import Pi, SparsePi


class ScaledPi:
    """For any pi, by way of the states' own coordinates."""

    def __init__(self, pi: Pi, left: Array, right: Array) -> None:
        self._pi, self._left, self._right = pi, left, right

    def __call__(self, x: Array) -> Array:
        image = self._pi(self._right @ x @ self._right.T)
        return self._left.T @ image.astype(x.dtype, copy=False) @ self._left

    def adjoint(self, z: Array) -> Array:
        """right' pi*(left z left') right."""
        image = self._pi.adjoint(self._left @ z @ self._left.T)
        return self._right.T @ image.astype(z.dtype, copy=False) @ self._right


class ScaledSparsePi:
    """For a sparse pi, by way of the entries that it reads and writes."""

    def __init__(self, pi: SparsePi, left: Array, right: Array) -> None:
        read, written, self._core, self._transposed = pi.entrywise
        self._read, self._written = Entries(right, *read), Entries(left, *written)
        self._weight = pi.weight

    def __call__(self, x: Array) -> Array:
        return self._written.adjoint(self._weight * (self._core @ self._read.read(x)))

    def adjoint(self, z: Array) -> Array:
        """right' pi*(left z left') right."""
        return self._read.adjoint(self._weight * (self._transposed @ self._written.read(z)))


def scaled_pi(pi: Pi, left: Array, right: Array) -> ScaledPi | ScaledSparsePi:
    """The faster form for this pi."""
    if isinstance(pi, SparsePi):
        return ScaledSparsePi(pi, left, right)
    return ScaledPi(pi, left, right)
