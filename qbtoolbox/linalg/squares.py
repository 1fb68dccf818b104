"""The states of a quartic V: Y = (w, then w_i w_j for i <= j, row by row).

Saved certificates depend on the order of these states and of their relations.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, Matrix, frozen


def squared_size(n: int) -> int:
    """The length of Y."""
    return n * (n + 3) // 2


def with_squares(w: Array) -> Array:
    """Y, for each w along the last axis."""
    i, j = np.triu_indices(w.shape[-1])
    return np.concatenate([w, w[..., i] * w[..., j]], axis=-1)


def folding(n: int) -> Matrix:
    """The matrix that takes a symmetric form's n^2 entries to its coefficients of w_i w_j."""
    i, j = np.triu_indices(n)
    rows = np.arange(len(i))
    return sp.csr_array((np.where(i == j, 1.0, 2.0), (rows, i * n + j)), (len(i), n * n))


def squared_rows(rows: Array) -> Array:
    """The matrix that takes Y to `with_squares` of rows @ w."""
    (a, b), n = np.triu_indices(len(rows)), rows.shape[1]
    forms = rows[a, :, None] * rows[b, None, :]
    products = (forms + forms.transpose(0, 2, 1)).reshape(-1, n * n) @ folding(n).T / 2
    return la.block_diag(rows, products)


@lru_cache(maxsize=4)
def relations(n: int) -> tuple[Array, Matrix]:
    """C and a symmetric Q such that C Y + Q (Y kron Y) = 0, with entries that do not round.

    Pairs Y_a Y_b, a <= b, are taken row by row. Each that is a monomial met before, as a state or
    as an earlier pair, gives one relation: that first spelling, less Y_a Y_b.
    """
    monomials: list[tuple[int, ...]] = [(i,) for i in range(n)]
    monomials += combinations_with_replacement(range(n), 2)
    N, entries = len(monomials), []
    linear: list[Array] = []
    first: dict[tuple[int, ...], tuple[int, ...]] = {m: (a,) for a, m in enumerate(monomials)}
    for pair in combinations_with_replacement(range(N), 2):
        spelling = first.setdefault(tuple(sorted(monomials[pair[0]] + monomials[pair[1]])), pair)
        if spelling == pair:
            continue
        for factors, sign in (spelling, 0.5), (pair, -0.5):
            if len(factors) == 2:
                a, b = factors
                entries += [(len(linear), a * N + b, sign), (len(linear), b * N + a, sign)]
        linear.append(np.eye(1, N, spelling[0])[0] * (len(spelling) == 1))
    rows, columns, values = zip(*entries, strict=True)
    return frozen(np.array(linear)), sp.csr_array((values, (rows, columns)), (len(linear), N * N))
