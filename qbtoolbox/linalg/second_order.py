"""Enclosures on batches of boxes that keep their terms of second order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from .affine import Affine
from .intervals import Interval
from .rounding import EPS, above

UNDERFLOW = 2.0**-500
_ROUNDING = 64 * EPS  # of a few sums of products, in up to 4 variables


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """d functions of e in [-1, 1]^k on each of N boxes, within `error` of c + s . e + e' Q e.

    The boxes are along the last axis, and the functions along the first. Terms of second order
    cancel here as those of first order do in `Affine`, which matters most for a slow spiral.
    """

    center: Array
    slopes: Array
    bends: Array
    error: Array

    @cached_property
    def affine(self) -> Affine:
        """The same, with the shape (N, d). Each e_i^2 is within 1/2 of 1/2."""
        squares = np.einsum("diin->din", self.bends) / 2
        both = np.abs(self.bends + self.bends.transpose(0, 2, 1, 3)).sum(axis=(1, 2)) / 2
        error = self.error + both - np.abs(squares).sum(axis=1) + _ROUNDING * self._size
        center = self.center + squares.sum(axis=1)
        return Affine.form(center.T, self.slopes.transpose(2, 0, 1), error.T)

    def widened(self, error: Any) -> SecondOrder:
        """With so much more error in each function."""
        wider = above(self.error + np.reshape(error, (-1, 1)))
        return SecondOrder(self.center, self.slopes, self.bends, wider)

    def plus(self, other: SecondOrder, factor: Interval) -> SecondOrder:
        """With a multiple of the other added."""
        m, size = float(factor.mid), float(factor.magnitude)
        error = self.error + size * other.error + float(factor.radius) * other._size
        error += _ROUNDING * (self._size + size * other._size) + UNDERFLOW
        parts = self.center + m * other.center, self.slopes + m * other.slopes
        return SecondOrder(*parts, self.bends + m * other.bends, error)

    def dot(self, f: Affine) -> SecondOrder:
        """The sum of the products with the d forms in each row of f."""
        center, slopes = f.center.T, f.slopes.transpose(1, 2, 0).copy()
        size, cubic = (np.abs(f.center) + f.spread + f.error).T, np.abs(self.bends).sum(axis=(1, 2))
        error = self.error * size + self._size * (f.error.T + _ROUNDING * size) + cubic * f.spread.T
        terms = (
            np.einsum("dn,dn->n", self.center, center),
            np.einsum("dn,den->en", self.center, slopes)
            + np.einsum("den,dn->en", self.slopes, center),
            np.einsum("dabn,dn->abn", self.bends, center)
            + np.einsum("dan,dbn->abn", self.slopes, slopes),
            error.sum(axis=0) + UNDERFLOW,
        )
        return SecondOrder(*(term[None] for term in terms))

    @cached_property
    def _size(self) -> Array:
        rest = np.abs(self.slopes).sum(axis=1) + np.abs(self.bends).sum(axis=(1, 2))
        return np.abs(self.center) + rest + self.error
