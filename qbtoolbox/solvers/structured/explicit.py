"""Parts of the Newton matrix written out: rows of K, and all of G. For a diagonal model."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, sym
from .newton import NewtonMatrix

_SLAB_ENTRIES = 500_000  # rows are formed in slabs that stay in the cache


def lmi_rows(matrix: NewtonMatrix, chosen: Array) -> Array:
    """These rows of K for the LMI, numbered as the packed entries of a symmetric matrix."""
    model, packing = matrix.model, matrix.packing
    a, b = np.divmod(packing.flat[chosen], len(matrix.t))
    needed = np.flatnonzero(np.bincount(np.concatenate([a, b])))
    left = model.left[:, needed]
    plain = (left.T @ model.right)[:, None]
    drift = (left.T @ matrix.iterate.F @ model.right)[:, None]
    terms = matrix.iterate.problem.pi.between(left, model.right)
    # Row (a, b) is drift_a' plain_b + plain_a' drift_b + sum_i (left_a' H_i)' (left_b' H_i).
    first = np.concatenate([drift, plain, terms], axis=1)
    second = np.concatenate([plain, drift, terms], axis=1)
    rows = _outer_rows(matrix, first, second, *np.searchsorted(needed, [a, b]))
    if limits := matrix.limits:
        inputs, to_left = limits.inputs.T[:, :, None], limits.to_left.T[:, None]
        in_y = (inputs[a] * to_left[b] + inputs[b] * to_left[a]) * matrix.gain_scale
        rows = np.hstack([rows, in_y.reshape(len(a), matrix.gain_scale.size)])
    rows *= packing.weights[chosen, None]
    return rows


def limit_rows(matrix: NewtonMatrix) -> Array:
    """The rows of K for the input limits."""
    if matrix.limits is None:
        return np.zeros((0, matrix.size))
    rows = []
    for nu in np.diag(matrix.limits.weights):
        rows.append(matrix.gradient(*matrix.iterate.limit_adjoint(nu)))
    return np.array(rows)


def curvature(matrix: NewtonMatrix) -> Array:
    """G."""
    packing, entries = matrix.packing, matrix.entries
    barrier = [] if matrix.v is None else [matrix.v]
    first = np.stack([matrix.z, matrix.t, *barrier], axis=1)
    second = np.stack([matrix.t, matrix.z, *barrier], axis=1)
    G = _outer_rows(matrix, first, second, *np.divmod(packing.flat, len(matrix.t)))
    G *= (matrix.scale * packing.weights)[:, None]
    if matrix.floor is not None:
        t, q = (packing.pack(part) * matrix.scale for part in (matrix.t, matrix.floor))
        G -= 2 * sym(np.outer(t, q))
    if (limits := matrix.limits) is None:
        return G
    # The limits add 2 nu |y - gains x from_right|^2, and Y' Y adds 2 z y^2.
    inputs, states = np.indices(matrix.gain_scale.shape).reshape(2, -1)
    in_x = _outer_rows(matrix, limits.gains[:, None], limits.from_right.T[:, None], inputs, states)
    turn = np.hstack([-in_x, np.diag(matrix.gain_scale.ravel())]) * np.sqrt(2 * limits.nu[inputs])
    whole = turn.T @ turn
    whole[:entries, :entries] += G
    whole[entries:, entries:] += np.diag((2 * limits.z * matrix.gain_scale**2).ravel())
    return whole


def _outer_rows(matrix: NewtonMatrix, first: Array, second: Array, a: Array, b: Array) -> Array:
    """For each pair (a, b), the functional x -> <first[a]' second[b], x>, as a row."""
    packing, n = matrix.packing, first.shape[2]
    mirrored = packing.flat % n * n + packing.flat // n
    rows = np.empty((len(a), matrix.entries))
    count = max(1, _SLAB_ENTRIES // (n * max(n, first.shape[1])))
    for start in range(0, len(a), count):
        slab = slice(start, start + count)
        products = (first[a[slab]].transpose(0, 2, 1) @ second[b[slab]]).reshape(-1, n * n)
        np.add(products.take(packing.flat, axis=1), products.take(mirrored, axis=1), out=rows[slab])
    rows *= matrix.scale * packing.weights / 2
    return rows


def row_weights(matrix: NewtonMatrix, probes: int = 4) -> Array:
    """An estimate of the squared norm of each row of K for the LMI, by random probing."""
    generator = np.random.default_rng(0)
    total = np.zeros(matrix.entries)
    for _ in range(probes):
        signs = generator.integers(0, 2, matrix.size) * 2.0 - 1
        total += matrix.packing.pack(matrix.rows(*matrix.expand(signs))) ** 2
    return total / probes


def multipliers(matrix: NewtonMatrix, chosen: Array, t: Array) -> tuple[Array, Array]:
    """The dZ, in the cone's basis, and the dnu that add rows' t to the response, for the
    `chosen` rows of the LMI followed by those of the limits."""
    packed = np.zeros(matrix.entries)
    packed[chosen] = t[: len(chosen)]
    rotation, on_limits = matrix.model.rotation, t[len(chosen) :]
    dZ = rotation @ matrix.packing.unpack(packed) @ rotation.T
    return dZ, matrix.limits.weights * on_limits if matrix.limits else on_limits
