"""A surface through the equilibrium on which a system's true orbits lie."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, Matrix, frozen
from .._util.errors import InputError

ON_SURFACE = 8 * np.finfo(float).eps  # g may be this far from 0, beside the terms that cancel in it


@dataclass(frozen=True, eq=False)
class Constraints:
    """g(x) = linear x + quadratic (x kron x) = 0, with x a deviation from the equilibrium.

    Attributes
    ----------
    linear : (p, n) array
    quadratic : (p, n^2) sparse array, stored symmetrised
    texts : tuple of str
        Each constraint as a user would write it, in their own coordinates.
    """

    linear: Array
    quadratic: Matrix
    texts: tuple[str, ...]

    def __post_init__(self) -> None:
        linear, texts = arrays.real_array("A constraint", self.linear), tuple(self.texts)
        given = sp.coo_array(self.quadratic)
        if linear.ndim != 2 or given.shape != (len(linear), linear.shape[1] ** 2):
            raise InputError("p constraints on n states need a p x n and a p x n^2 matrix.")
        if len(texts) != len(linear):
            raise InputError("Each constraint needs one line of text.")
        n, half = linear.shape[1], arrays.real_array("A constraint", given.data) / 2
        i, j = np.divmod(given.col.astype(np.int64), n)
        places = np.tile(given.row, 2), np.concatenate([i * n + j, j * n + i])
        quadratic = sp.csr_array((np.tile(half, 2), places), shape=given.shape)
        quadratic.eliminate_zeros()
        vars(self).update(linear=frozen(linear), quadratic=quadratic, texts=texts)

    @classmethod
    def none(cls, n: int) -> Constraints:
        """No constraint on n states."""
        return cls(np.zeros((0, n)), sp.csr_array((0, n * n)), ())

    def __len__(self) -> int:
        return len(self.linear)

    def __add__(self, other: Constraints) -> Constraints:
        return Constraints(
            np.vstack([self.linear, other.linear]),
            sp.vstack([self.quadratic, other.quadratic]),
            self.texts + other.texts,
        )

    def chosen(self, rows: Iterable[int]) -> Constraints:
        """Some of the constraints."""
        kept = np.fromiter(rows, int)
        texts = tuple(self.texts[row] for row in kept)
        return Constraints(self.linear[kept], self.quadratic[kept], texts)

    def __call__(self, x: Array) -> Array:
        """g at each point along the last axis of x."""
        return np.einsum("...pi,...i->...p", self.linear + _contracted(self.quadratic, x), x)

    def jacobian(self, x: Array) -> Array:
        """dg/dx at each point, shape (..., p, n)."""
        return self.linear + 2 * _contracted(self.quadratic, x)

    def steps(self, builder: Any, x: Sequence[int]) -> list[int]:
        """g in a `Builder`, in which x has these steps."""
        rows, entries = [[step] for step in builder.linear(self.linear, x)], self.quadratic.tocoo()
        for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
            rows[row].append(builder.product([x[i] for i in divmod(column, len(x))], value))
        return [builder.total(row) for row in rows]


def _contracted(quadratic: Matrix, x: Array) -> Array:
    p, n = quadratic.shape[0], x.shape[-1]
    flat = x.reshape(-1, n)
    return (quadratic.reshape((p * n, n)) @ flat.T).T.reshape(*x.shape[:-1], p, n)
