"""A sparse cubic form, and the Gram matrices of the level bound for it, with no n^3 array.

In a frame, z' L' H (G z kron G z) is a sparse cubic in y = U z, where U stacks L and G. With C its
tensor of third derivatives, M[k, (i, j)] = w_kij C(U_k, U_i, U_j) / (6 sqrt(d_ij)).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise, permutations
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from .._util.threads import in_threads
from . import quadratic

_PAIRS_AT_ONCE, _CACHED = 128, 1 << 16  # columns and entries of a piece that stays in the cache
_SLABS_AT_ONCE, _ROWS_AT_ONCE = 16, 48


def is_sparse(H: Matrix) -> bool:
    """Whether so few entries are not zero that a `CubicForm` serves, however H is stored."""
    return (H.nnz if sp.issparse(H) else np.count_nonzero(H)) <= H.shape[1] / 2


class CubicForm:
    """The symmetric tensor C of the third derivatives of sum(values * y[a] * y[b] * y[c]).

    Only the entries `used` of y count, and the arguments of its methods have a row for each.
    """

    def __init__(self, a: Array, b: Array, c: Array, values: Array) -> None:
        self.used, places = np.unique([a, b, c], return_inverse=True)
        self.size = size = len(self.used)
        a, b, c = np.hstack(list(permutations(places.reshape(3, -1).astype(np.int64))))
        pairs, place = np.unique(b * size + c, return_inverse=True)
        self.first, self.second = np.divmod(pairs, max(size, 1))
        # Row (b, c) is C[:, b, c]. Only rows that are not zero are there.
        self.fibres = sp.csr_array((np.tile(values, 6), (place, a)), shape=(len(pairs), size))
        self._starts = np.searchsorted(self.first, np.arange(size + 1))

    @classmethod
    def of(cls, H: Matrix, bilinear: Sequence[Matrix] = ()) -> CubicForm:
        """w' (H (x kron x) + sum_j D_j x u_j), as a form in y = (w, x, u)."""
        n, (k, i, j, values) = H.shape[0], quadratic.entries(H)
        terms = [(k, n + i, n + j, values)]
        for place, D in enumerate(map(sp.coo_array, bilinear)):
            terms.append((D.row, n + D.col, np.full(D.nnz, 2 * n + place), D.data))
        return cls(*map(np.concatenate, zip(*terms, strict=True)))

    def astype(self, dtype: type) -> CubicForm:
        """The form in another precision."""
        form = copy(self)
        form.fibres = self.fibres.astype(dtype)
        vars(form).pop("_pieces", None)
        return form

    def __call__(self, u: Array, v: Array) -> Array:
        """The vector C(., u, v)."""
        return self.fibres.T @ (u[self.first] * v[self.second])

    def along(self, u: Array) -> Matrix:
        """The sparse matrix C(., ., u), in the precision of u."""
        values = (self.fibres @ u).astype(u.dtype, copy=False)
        return sp.csr_array((values, self.second, self._starts), shape=(self.size,) * 2)

    def summed(self, U: Array, V: Array) -> Array:
        """The sum of C(., U_j, V_j) over the columns j."""
        products = [
            (U[rows] @ V[columns].T).ravel()[places] for rows, columns, places in self._blocks
        ]
        return self.fibres.T @ np.concatenate(products)

    def crossed(self, X: Array, Y: Array) -> Array:
        """C (X kron Y) C' for symmetric X and Y, in O(nnz^2) time and the memory of X.

        <Z, crossed(X, Y)> is symmetric in X, Y and Z, so this is also its own adjoint.
        """

        def part(piece: tuple) -> tuple[Array, Array]:
            b, c, rows, block, partners = piece
            Xb, Xc = X[b].T.copy(), X[c].T.copy()
            Yb, Yc = (Xb, Xc) if Y is X else (Y[b].T.copy(), Y[c].T.copy())
            total = np.zeros((self.size, len(b)), X.dtype)
            for d, e, places, partner in partners:
                products = Xb[d] * Yc[e]
                products += Xb[e] * Yc[d]
                if Y is not X:
                    products += Xc[d] * Yb[e]
                    products += Xc[e] * Yb[d]
                total[places] += partner @ products
            return rows, block @ total.T

        half = np.zeros_like(X)
        for rows, values in in_threads(part, self._pieces):
            half[rows] += values
        half *= 1 + (Y is X)
        return half + half.T

    @cached_property
    def _blocks(self) -> list[tuple[slice, Array, Array]]:
        """Runs of b, the c that they pair with, and the pairs' places in that dense block."""
        blocks = []
        for start in range(0, self.size, _ROWS_AT_ONCE):
            rows = slice(start, min(start + _ROWS_AT_ONCE, self.size))
            part = slice(self._starts[rows.start], self._starts[rows.stop])
            columns, places = np.unique(self.second[part], return_inverse=True)
            blocks.append((rows, columns, (self.first[part] - start) * len(columns) + places))
        return blocks

    @cached_property
    def _pieces(self) -> list[tuple[Array, Array, Array, Matrix, list[tuple]]]:
        """Blocks of the pairs b <= c. Each meets half of itself, and all the later ones."""
        kept = np.flatnonzero(self.first <= self.second)
        b, c = self.first[kept], self.second[kept]
        halved = sp.csr_array(self.fibres[kept].multiply(np.where(b == c, 0.5, 1)[:, None]))
        halved = halved.astype(self.fibres.dtype)

        def piece(start: int, stop: int, factor: float = 1.0) -> tuple:
            part = halved[start:stop]
            rows = np.unique(part.indices)
            return b[start:stop], c[start:stop], rows, sp.csr_array(part[:, rows].T * factor)

        wide, pieces = _CACHED // _PAIRS_AT_ONCE, list[Any]()
        later = [piece(start, start + wide) for start in range(0, len(b), wide)]
        for start in range(0, len(b), _PAIRS_AT_ONCE):
            stop, place = start + _PAIRS_AT_ONCE, start // wide + 1
            partners = [piece(start, stop, 0.5), piece(stop, place * wide), *later[place:]]
            pieces.append((*piece(start, stop), [one for one in partners if len(one[0])]))
        return pieces


@dataclass(frozen=True)
class BandPair:
    """For i in `first` and j in `second`, 1 / d_ij = alpha_i beta_j and w_kij = shares[k]."""

    bands: tuple[int, int]
    first: slice
    second: slice
    alpha: Array
    beta: Array
    shares: Array

    @property
    def factors(self) -> Array:
        """Those of the rows of M. Two different bands stand for their mirror image too."""
        return self.shares * (np.sqrt(1 + (self.first != self.second)) / 6)

    def metrics(self, U: Array) -> tuple[Array, Array]:
        """The sums of alpha_i U_i U_i' and of beta_j U_j U_j'."""
        left = U[:, self.first] * np.sqrt(self.alpha).astype(U.dtype)
        X = left @ left.T
        if self.first == self.second:
            return X, X
        right = U[:, self.second] * np.sqrt(self.beta).astype(U.dtype)
        return X, right @ right.T


class Bands:
    """The separable bound's d and w, for runs of the frame's columns that begin at `starts`.

    A band has the geometric means sigma of s and tau of t, and w is that of the full bound for
    those. With theta = sigma_I / (sigma_I + sigma_J), the weighted mean

        d_ij = (sigma_I + sigma_J) / 2 (s_i / sigma_I)^theta (s_j / sigma_J)^(1 - theta)

    is at most (s_i + s_j) / 2. With one band it is sqrt(s_i s_j), and w = 1.
    """

    def __init__(self, starts: Array, s: Array, t: Array) -> None:
        self._s, self.lengths = s, np.diff(starts, append=len(s))
        self._slices = [slice(*ends) for ends in pairwise([*starts, len(s)])]
        self.sigma, tau = np.exp(np.add.reduceat(np.log([s, t]), starts, axis=1) / self.lengths)
        self._mean = (self.sigma[:, None] + self.sigma) / 2
        self.theta = self.sigma[:, None] / (2 * self._mean)
        own = tau[:, None, None] * self._mean
        self.shares = 3 * own / rotations(own)

    def __iter__(self) -> Iterator[BandPair]:
        for i, j in combinations_with_replacement(range(len(self.sigma)), 2):
            shares = np.repeat(self.shares[:, i, j], self.lengths)
            first, second = self._slices[i], self._slices[j]
            yield BandPair((i, j), first, second, self._weights(i, j), self._weights(j, i), shares)

    def _weights(self, i: int, j: int) -> Array:
        ratios = self.sigma[i] / self._s[self._slices[i]]
        return ratios ** self.theta[i, j] / np.sqrt(self._mean[i, j])


def rotations(tensor: Array) -> Array:
    """The sum over the three rotations of (k, i, j)."""
    return tensor + tensor.transpose(1, 2, 0) + tensor.transpose(2, 0, 1)


class FullSlabs:
    """The full bound's M, slab by slab over i, and only for j from near i on.

    With a = sym(t s') and E_ijk = C(U_i, U_j, U_k) / (a_ij + a_jk + a_ki), the formula for w gives
    M[k, (i, j)] = t_k sqrt(d_ij) E_ijk / 2.
    """

    def __init__(self, form: CubicForm, U: Array, s: Array, t: Array) -> None:
        self._form, self.U, n = form, U, len(s)
        self.d, self.factors = (s[:, None] + s) / 2, np.outer(t, t) / 4
        self._a = ((np.outer(t, s) + np.outer(s, t)) / 2).astype(U.dtype)
        self.groups = [range(i, min(i + _SLABS_AT_ONCE, n)) for i in range(0, n, _SLABS_AT_ONCE)]

    def gram(self) -> Array:
        """M M'."""

        def part(group: range) -> Array:
            total = np.zeros(self.d.shape, self.U.dtype)
            for i, _, _, _, E in self.slabs(group):
                roots = np.sqrt(self.d[i, group.start :] * self.copies(group))
                E *= roots.astype(E.dtype)[:, None]
                total += E.T @ E
            return total

        return sum(in_threads(part, self.groups), np.zeros(self.d.shape)) * self.factors

    def copies(self, group: range) -> Array:
        """How many pairs (i, j) each computed one stands for."""
        return 1.0 + (np.arange(group.start, len(self.d)) >= group.stop)

    def slabs(self, group: range) -> Iterator[tuple[int, Matrix, Array, Array, Array]]:
        """i, the matrix C(., ., U_i), that times the U_j, the denominators, and E[i]."""
        U, a, later = self.U, self._a, slice(group.start, None)
        columns = U[:, later].copy()
        for i in group:
            matrix = self._form.along(U[:, i])
            half, denominator = matrix @ columns, a[later] + a[i]
            denominator += a[i, later, None]
            E = half.T @ U
            E /= denominator
            yield i, matrix, half, denominator, E
