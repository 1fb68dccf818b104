"""Bounds on the sizes of a set. Each errs on the side on which the statement stays true."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..linalg.taylor import Monomials, Taylor, part_sizes
from .arithmetic import ULP, Rounded

_ROUNDS, _CHILDREN = 60, 4000  # of halving; and the boxes that a round may make
_PRECISION = 1e-4  # boxes are split until the objective varies by this share of itself
_PLAIN = 1e-10  # a defect above this is worth the slower, more accurate product


def whitening(matrix: Array) -> tuple[Array, float]:
    """W and a defect d, with |W matrix W' - I| <= d. `LinAlgError` unless it is definite.

    So x' inv(matrix) x is within |W x|^2 / (1 +- d), and x' matrix x <= 1 puts x = W' u with
    |u|^2 <= 1 / (1 - d).
    """
    identity = np.eye(len(matrix))
    W = Rounded.of(la.solve_triangular(np.linalg.cholesky(matrix), identity, lower=True))
    for product in Rounded.__matmul__, Rounded.times:
        miss = product(product(W, Rounded.of(matrix)), W.T) - Rounded.of(identity)
        size = np.abs(miss.value) + miss.error
        defect = float(max(size.sum(axis=0).max(), size.sum(axis=1).max())) * 1.001 + 4 * ULP
        if defect < _PLAIN * len(matrix):
            break
    return W.value, defect if defect < 1 else 1.0


def norm_above(matrix: Rounded) -> float:
    """An upper bound on the spectral norm."""
    if not (np.isfinite(matrix.value).all() and np.isfinite(matrix.error).all()):
        return math.inf
    size = np.linalg.norm(matrix.value, 2) + np.linalg.norm(matrix.error)
    return float(size * (1 + 4 * (max(matrix.value.shape) + 1) * ULP))


def lengths_above(rows: Rounded) -> Array:
    """An upper bound on the length of each row."""
    sizes = np.linalg.norm(np.abs(rows.value) + rows.error, axis=1)
    return sizes * (1 + (rows.value.shape[1] + 8) * ULP)


def mapped(x: Any, matrix: Array) -> Any:
    """x @ matrix.T for affine forms or Taylor models, without a term for each entry."""
    if isinstance(x, Taylor):
        return x.mapped(matrix)
    spread = x.error + (matrix.shape[1] + 2) * ULP * (np.abs(x.center) + x.spread + x.error)
    slopes = np.moveaxis(np.moveaxis(x.slopes, -1, 0) @ matrix.T, 0, -1)
    error = spread @ np.abs(matrix.T) * (1 + 2.0**-36) + 1e-150
    return Affine.form(x.center @ matrix.T, slopes, error, x.range @ matrix.T)


def least(
    problem: Callable[[Affine, Array], tuple[Affine, Sequence[Affine]]], boxes: Interval
) -> Array:
    """For each box, a lower bound on an objective where some functions are all at least 0.

    `problem` gives both on pieces of the boxes, from their coordinates and their boxes' numbers.
    The pieces with the lowest bounds are halved along every axis. A piece on which a function is
    undefined is kept. The bound is infinite where no piece is left.
    """
    count, k = boxes.shape
    corners = np.array(list(itertools.product([False, True], repeat=k)))
    share = max(_CHILDREN // (count << k), 2)
    low, high, owner = boxes.low, boxes.high, np.arange(count)
    kept: list[Array] = []
    for _ in range(_ROUNDS):
        bound, spread = _bounded(*problem(Affine.of_box(Interval(low, high)), owner))
        pool = [low, high, owner, bound, spread]
        pool = [np.concatenate(pair) for pair in zip(kept, pool, strict=True)] if kept else pool
        order = np.lexsort((pool[3], pool[2]))
        low, high, owner, bound, spread = pool = [a[order[pool[3][order] < np.inf]] for a in pool]
        first = np.searchsorted(owner, owner)
        coarse = ~(spread <= _PRECISION * np.abs(bound))
        split = coarse & coarse[first] & (np.arange(len(owner)) - first < share)
        if not split.any():
            break
        kept, middle = [a[~split] for a in pool], (low[split, None] + high[split, None]) / 2
        low = np.where(corners, middle, low[split, None]).reshape(-1, k)
        high = np.where(corners, high[split, None], middle).reshape(-1, k)
        owner = np.repeat(owner[split], len(corners))
    result = np.full(count, np.inf)
    np.minimum.at(result, pool[2], pool[3])
    return result


def _bounded(objective: Affine, limits: Sequence[Affine]) -> tuple[Array, Array]:
    """Where the g are at least 0, f >= f - sum of m g for any m >= 0. These m cancel f's slopes."""
    slopes = np.nan_to_num(np.stack([g.slopes for g in limits], axis=1)).clip(-1e150, 1e150)
    lengths = np.linalg.norm(slopes, axis=2) + 1e-300
    slopes /= lengths[..., None]
    gram = slopes @ slopes.transpose(0, 2, 1) + 1e-9 * np.eye(len(limits))
    multipliers = np.linalg.solve(gram, slopes @ objective.slopes[..., None])[..., 0] / lengths
    # An equality comes as g and -g, which share its multiplier, so it is doubled.
    opposed = (gram < -1 + 1e-6).any(axis=2)
    relaxed = objective
    for g, m in zip(limits, (multipliers * (1 + opposed)).clip(min=0).T, strict=True):
        relaxed = relaxed - g * np.nan_to_num(m, posinf=0)
    empty = np.any([g.high < 0 for g in limits], axis=0)
    bound = np.fmax(objective.low, relaxed.low)
    return np.where(
        empty, np.inf, np.where(np.isnan(bound), -np.inf, bound)
    ), objective.range.radius


def gram_maps(monomials: Monomials) -> tuple[Matrix, Matrix]:
    """From G to the coefficients of m' G m, and from S to those of (1 - |u|^2) m' S m.

    m has all the monomials for G, and those below the highest degree for S.
    """
    (factors, places), k = monomials.products, monomials.k
    lower = np.flatnonzero(monomials.orders < monomials.degree)
    raised = [places[np.ix_(lower, lower)].ravel()]
    raised += [places[np.ix_(row, row)].ravel() for row in places[1 : k + 1][:, lower]]
    signs = np.repeat([1.0] + [-1.0] * k, len(lower) ** 2)
    entries = signs, (np.concatenate(raised), np.tile(np.arange(len(lower) ** 2), k + 1))
    return (
        sp.csr_array((np.ones(places.size), (places.ravel(), np.arange(places.size)))),
        sp.csr_array(entries, shape=(len(factors), len(lower) ** 2)),
    )


def length_on_ball(W: Array, Y: Taylor, suggest: Callable[[Array], tuple[Array, Array]]) -> float:
    """An upper bound on |W Y(u)| for |u| <= 1.

    Let z be the polynomial part of W Y. `suggest` takes its coefficients to any R and L. Then |z|^2
    is at most the polynomial |z|^2 + |R m|^2 + (1 - |u|^2) |L m|^2, which good ones make constant.
    """
    z = W @ Interval.of(Y.coefficients)
    if not np.isfinite(z.magnitude.sum() + Y.tail.sum() + Y.noise.sum()):
        return math.inf
    (whole, inner), (R, L) = gram_maps(Y.monomials), map(Interval.of, suggest(z.mid))
    total = whole @ (z.T @ z + R.T @ R).reshape(-1) + inner @ (L.T @ L).reshape(-1)
    polynomial = math.sqrt(part_sizes(total.magnitude, Y.monomials.products[0]).sum())
    # The squares of the remainders, each over its tail, add up to at most their supports' overlap.
    overlap = Y.support[Y.tail > 1e-100].sum(axis=0).max(initial=0) + 1e-6
    tails = norm_above(Rounded.of(W) * Y.tail) * math.sqrt(overlap)
    return (polynomial + tails + np.linalg.norm(np.abs(W) @ (Y.noise + 1e-100))) * (1 + 2.0**-36)
