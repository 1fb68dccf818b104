"""Sparse families that are not built in. They use only the public interface of any release."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

import qbtoolbox as qb


def member(family: str, n: int, seed: int = 0) -> qb.QBSystem:
    """The system of n states from one of these families, or from a built-in one."""
    if family == "ring":
        return ring(n, seed)
    return grid(n) if family == "grid" else getattr(qb.models, family)(n)


def ring(n: int, seed: int) -> qb.QBSystem:
    """Far from normal: x_k' = -a x_k + 1.4 x_k+1 - 0.5 x_k-3 + b x_k x_k+1 + c x_k+2 x_k+5."""
    generator, k = np.random.default_rng(seed), np.arange(n)
    A = np.diag(-generator.uniform(2, 6, n))
    A[k, (k + 1) % n] += 1.4
    A[k, (k - 3) % n] -= 0.5
    products = [(k + i) % n * n + (k + j) % n for i, j in ((0, 1), (2, 5))]
    places = np.tile(k, 2), np.concatenate(products)
    return qb.QBSystem(A, sp.csr_array((generator.normal(size=2 * n), places), shape=(n, n * n)))


def grid(n: int) -> qb.QBSystem:
    """u_t = Laplacian u - u / 2 - u (u_x + u_y), on the squarest grid of n points, 1 apart."""
    rows = max(k for k in range(1, math.isqrt(n) + 1) if n % k == 0)

    def both_axes(before: float, here: float, after: float) -> np.ndarray:
        one, other = (
            before * np.eye(k, k=-1) + here * np.eye(k) + after * np.eye(k, k=1)
            for k in (rows, n // rows)
        )
        return np.kron(one, np.eye(n // rows)) + np.kron(np.eye(rows), other)

    slopes = sp.coo_array(both_axes(0.5, 0, -0.5))
    H = sp.csr_array((slopes.data, (slopes.row, slopes.row * n + slopes.col)), shape=(n, n * n))
    return qb.QBSystem(both_axes(1, -2.25, 1), H)
