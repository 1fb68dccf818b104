"""Sums of squares that bound a polynomial's length on a ball, for `length_on_ball` to check."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._util.arrays import Array
from ..linalg.taylor import Monomials, arrangements, part_sizes
from ..proof.sizes import gram_maps

_WORK = 1e9  # steps times the cube of the order of G
_STEP, _RELAXATION = 0.3, 1.7
_CONVERGED = 2e-4


class SquaresFit:
    """The least constant that |z|^2 + m' G m + (1 - |u|^2) m' S m can be, with G and S positive.

    It is the splitting of Douglas and Rachford. Each call goes on from where the last one ended.
    """

    def __init__(self, monomials: Monomials) -> None:
        self._factors = monomials.products[0]
        # In Bombieri's scaling the problem does not change when the ball is turned.
        scales = np.sqrt(arrangements(monomials.factors))
        self._scales = scales, scales[monomials.orders < monomials.degree]
        self._whole, inner = gram_maps(monomials)
        columns = np.concatenate([np.outer(part, part).ravel() for part in self._scales])
        self._map = sp.csr_array(sp.hstack([self._whole, inner]) @ sp.diags_array(columns))
        self._equations = self._map[1:]
        self._solve = splu(sp.csc_array(self._equations @ self._equations.T)).solve
        self._point = np.zeros(len(columns))
        self._steps = int(np.clip(_WORK / len(scales) ** 3, 160, 1500))

    def __call__(self, z: Array) -> tuple[Array, Array]:
        target, pull = self._whole @ (z.T @ z).ravel(), _STEP * self._map[[0]].toarray()[0]
        best, roots = np.inf, [np.zeros((1, len(part))) for part in self._scales]
        for step in range(self._steps):
            found = self._roots()
            positive = np.concatenate([(root.T @ root).ravel() for root in found])
            moved = 2 * positive - self._point - pull
            moved -= self._equations.T @ self._solve(self._equations @ moved + target[1:])
            self._point += _RELAXATION * (moved - positive)
            if step % 20 == 19:
                if (bound := part_sizes(target + self._map @ positive, self._factors).sum()) < best:
                    best, roots = bound, found
                if np.linalg.norm(moved - positive) < _CONVERGED * min(best, 1):
                    break
        self._steps = max(self._steps // 2, 60)
        return roots[0] * self._scales[0], roots[1] * self._scales[1]

    def _roots(self) -> list[Array]:
        """Factors of the positive matrices that are nearest to the point's two."""
        roots = []
        for flat, scales in zip(
            np.split(self._point, [len(self._scales[0]) ** 2]), self._scales, strict=True
        ):
            values, axes = np.linalg.eigh(flat.reshape(len(scales), -1))
            roots.append((axes * np.sqrt(values.clip(min=0))).T)
        return roots
