"""The quadratic term H, dense or sparse. H[k, i*n + j] multiplies x_i x_j in equation k.

Nothing here makes an n^3 array out of a sparse H.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix

_BATCH_ENTRIES = 4_000_000  # the largest temporary array when many points are evaluated


def entries(H: Matrix) -> tuple[Array, Array, Array, Array]:
    """The nonzero entries as (k, i, j, value)."""
    if sp.issparse(H):
        H = H.tocsr()
        k, columns, values = np.repeat(np.arange(H.shape[0]), np.diff(H.indptr)), H.indices, H.data
    else:
        k, columns = np.nonzero(H)
        values = H[k, columns]
    i, j = np.divmod(columns.astype(np.int64), H.shape[0])
    return k.astype(np.int64), i, j, values


def from_entries(n: int, k: Array, i: Array, j: Array, values: Array) -> Matrix:
    """The sparse H with these entries; repeated ones add up."""
    H = sp.csr_array((values, (k, np.asarray(i, np.int64) * n + j)), shape=(n, n * n))
    H.sum_duplicates()
    H.eliminate_zeros()
    return H


def is_zero(H: Matrix) -> bool:
    """Whether there is no quadratic term."""
    return not np.any(H.data if sp.issparse(H) else H)


def symmetrise(H: Matrix) -> Matrix:
    """The H of the same dynamics with H (x kron y) = H (y kron x)."""
    n = H.shape[0]
    if sp.issparse(H):
        k, i, j, values = entries(H)
        return from_entries(n, k, i, j, values / 2) + from_entries(n, k, j, i, values / 2)
    result = np.empty((n, n, n))
    for target, form in zip(result, H.reshape(n, n, n), strict=True):
        target[:] = form / 2 + form.T / 2
    return result.reshape(n, n * n)


def evaluate(H: Matrix, x: Array) -> Array:
    """H (x kron x) for points along the last axis of x."""
    n = H.shape[0]
    flat = x.reshape(-1, n)
    i, j = np.unravel_index(H.indices if sp.issparse(H) else np.arange(n * n), (n, n))
    if sp.issparse(H):
        H = sp.csr_array((H.data, np.arange(H.nnz), H.indptr), shape=(n, H.nnz))
    result = np.empty(flat.shape)
    batch = max(1, _BATCH_ENTRIES // max(len(i), 1))
    for start in range(0, len(flat), batch):
        part = flat[start : start + batch].T
        result[start : start + batch] = (H @ (part[i] * part[j])).T
    return result.reshape(x.shape)


def contract(H: Matrix, x: Array) -> Array:
    """sum_i x_i H_i, which is half the Jacobian of H (x kron x) when H is symmetric."""
    n = H.shape[0]
    if sp.issparse(H):
        k, i, j, values = entries(H)
        return np.bincount(k * n + j, values * x[i], n * n).reshape(n, n).astype(float)
    return x @ H.reshape(n, n, n)


def slopes(H: Matrix, x: Array) -> Matrix:
    """The Jacobian of H (x kron x), sparse. H need not be symmetric."""
    k, i, j, values = entries(H)
    places = np.tile(k, 2), np.concatenate([i, j])
    return sp.csr_array((np.concatenate([values * x[j], values * x[i]]), places), (len(x),) * 2)


def unfolded(H: Matrix) -> Matrix:
    """The n^2 x n matrix U with (U @ x).reshape(n, n) = contract(H, x), for a symmetric H."""
    n = H.shape[0]
    if not sp.issparse(H):
        return H.reshape(n * n, n)
    k, i, j, values = entries(H)
    return sp.csr_array((values, (k * n + i, j)), shape=(n * n, n))


def trimmed(block: Array) -> tuple[Array, Array, Array]:
    """A matrix as (its nonzero rows, its nonzero columns, the dense part on them)."""
    rows, columns = np.flatnonzero(block.any(axis=1)), np.flatnonzero(block.any(axis=0))
    return rows, columns, block[np.ix_(rows, columns)]


def blocks(H: Matrix) -> Iterator[tuple[Array, Array, Array]]:
    """Each nonzero H_i = H[:, i*n:(i+1)*n] as (rows, columns, the dense part on them)."""
    n = H.shape[0]
    if not sp.issparse(H):
        for block in H.reshape(n, n, n).transpose(1, 0, 2):
            if block.any():
                yield trimmed(block)
        return
    k, i, j, values = entries(H)
    order = np.argsort(i, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(i[order])) + 1):
        if len(group):
            rows, row_of = np.unique(k[group], return_inverse=True)
            columns, column_of = np.unique(j[group], return_inverse=True)
            block = np.zeros((len(rows), len(columns)))
            block[row_of, column_of] = values[group]
            yield rows, columns, block
