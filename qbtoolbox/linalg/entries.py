"""Some entries of a symmetric matrix that is held in another basis."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array

_GATHER_COST = 30  # of one entry that is gathered and multiplied, in multiply-adds of a product


class Entries:
    """The entries (j, k) of basis x basis', sorted by j. A few cost one product in place of two."""

    def __init__(self, basis: Array, j: Array, k: Array) -> None:
        n = len(basis)
        self._basis, self._j, self._flat = basis, j, j * n + k
        self._few = _GATHER_COST * len(j) < n * n
        if self._few:
            starts = np.searchsorted(j, np.arange(n + 1))
            self._pattern = sp.csr_array((np.ones(len(j), basis.dtype), k, starts), shape=(n, n))
            self._at_k = basis[k]

    def read(self, x: Array) -> Array:
        """Their values."""
        half = self._basis @ x
        if self._few:
            return np.einsum("ij,ij->i", half.take(self._j, axis=0), self._at_k)
        return (half @ self._basis.T).take(self._flat)

    def adjoint(self, values: Array) -> Array:
        """basis' M basis, for the M that has these values there."""
        if self._few:
            self._pattern.data[:] = values
            return self._basis.T @ (self._pattern @ self._basis)
        matrix = np.zeros(self._basis.size, self._basis.dtype)
        matrix[self._flat] = values
        return self._basis.T @ matrix.reshape(self._basis.shape) @ self._basis
