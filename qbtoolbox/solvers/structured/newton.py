"""The Newton matrix, as an operator: H = K' K + G.

K is the LMI's derivative in Nesterov-Todd scaling, with one more row for each input limit.
G is the curvature of X X, of the barrier on X and of the limits. The unknowns are written in a
basis that diagonalises a model of H, and scaled so that this model is the identity.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array, sym
from .iterate import Iterate
from .resonance import LyapunovModel

LYAPUNOV_COST = 10  # of one solve, in n x n products
_CACHE_ENTRIES = 8_000_000
_BATCHED = 30  # up to this n, a loop over the rows would cost more than their arithmetic


@lru_cache(maxsize=4)
def packing(n: int) -> tuple[Array, Array, Array, Array]:
    """Symmetric matrices as vectors of the same norm: each entry's row, column and weight,
    and the entry that each position of the matrix holds."""
    rows, columns = np.triu_indices(n)
    entry = np.empty((n, n), np.intp)
    entry[rows, columns] = entry[columns, rows] = np.arange(len(rows))
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2)), entry


def _diagonalised(model: Array, barrier: Array | None) -> tuple[Array, Array]:
    """A basis, and the diagonal there of x -> 2 (model x + x model) + barrier x barrier."""
    if barrier is None:
        total, basis = np.linalg.eigh(model)
        d, v = total, np.zeros(len(total))
    else:
        total, basis = np.linalg.eigh(model + barrier @ barrier.T / 4)
        d, v = (np.einsum("ij,ij->j", basis, part @ basis) for part in (model, barrier))
    d = np.maximum(d, 1e-15 * total[-1])
    return basis, 2 * (d[:, None] + d) + np.outer(v, v)


class NewtonMatrix:
    """H at one iterate.

    The model keeps the terms F dX and dX F' of K, without their cross term or pi. That is poor
    for the few directions where the LMI is nearly active, which make the heaviest rows of K.
    Those rows are left to an exact treatment, so the `capped` largest weights are cut down.
    A `resonant` model keeps the cross term, and pays with a Lyapunov solve each way.
    """

    def __init__(self, iterate: Iterate, capped: int, resonant: bool = False) -> None:
        self.iterate = iterate
        n, R = iterate.problem.n, iterate.lmi.R
        w, self._rotation = np.linalg.eigh(R.T @ R)
        self.left = R @ self._rotation  # W = left left', with orthogonal columns of rising norm
        w = np.maximum(w, 1e-15 * w[-1])
        cut = self.left * np.sqrt(np.minimum(w[max(n - 1 - capped, 0)] / w, 1))
        right = la.inv(cut, check_finite=False).T

        # X X has the curvature 2 Z dX, and in this basis Z is near the multiple mean(d) of I.
        f, square = cut.T @ iterate.F @ right, iterate.lmi.d.mean() / 2 * right.T @ right
        self._shape = iterate.V
        barrier = None if self._shape is None else sym(right.T @ self._shape @ right)
        self._lyapunov: LyapunovModel | None = None
        if resonant:
            with suppress(np.linalg.LinAlgError):  # then the diagonal model has to do
                bend = square if barrier is None else square + barrier @ barrier.T / 4
                self._lyapunov = LyapunovModel(f, bend)
        if self._lyapunov is None:
            basis, self._diagonal = _diagonalised(f.T @ f + square, barrier)
        else:
            basis, self._diagonal = self._lyapunov.basis, np.ones((n, n))
        self.right, self._right_inverse = right @ basis, (cut @ basis).T

        self._rows, self._columns, self._weights, self._entry = packing(n)
        self._flat = self._rows * n + self._columns
        self._scale = self._diagonal.take(self._flat) ** -0.5
        self._limit_weight = np.sqrt(iterate.duals.nu / iterate.room)
        self._gain_basis, self._gain_scale = self._gain_model(cut)
        self.size = len(self._flat) + self._gain_scale.size
        # Single precision serves until the weights spread so far that they magnify its errors.
        self.pi = iterate.problem.pi.rough() if w[-1] < 1e6 * w[0] else iterate.problem.pi

    @property
    def cost(self) -> float:
        """Of one product with H, in multiply-adds."""
        products = 11 + 2 * (self._shape is not None) + 2 * LYAPUNOV_COST * bool(self._lyapunov)
        return products * len(self.left) ** 3 + 2 * self.pi.cost

    def _gain_model(self, cut: Array) -> tuple[Array, Array]:
        iterate = self.iterate
        if not len(iterate.limited):
            return np.zeros((0, 0)), np.zeros((0, 0))
        z, basis = la.eigh(iterate.Z, iterate.inverse)
        lmi = np.outer(((iterate.E @ cut) ** 2).sum(axis=1), ((cut.T @ basis) ** 2).sum(axis=0))
        return basis, (2 * (np.abs(z) + iterate.duals.nu[:, None] + lmi)) ** -0.5

    def expand(self, x: Array) -> tuple[Array, Array]:
        """(dX, dY) from a vector of unknowns."""
        count = len(self._flat)
        inner = (x[:count] * self._scale / self._weights).take(self._entry)
        inner = self._lyapunov.solve(inner) if self._lyapunov else inner
        dX = self.right @ inner @ self.right.T
        if count == len(x):
            return dX, self.iterate.E
        return dX, (x[count:].reshape(-1, len(dX)) * self._gain_scale) @ self._gain_basis.T

    def coordinates(self, dX: Array, dY: Array) -> Array:
        """The inverse of `expand`."""
        inner = self._right_inverse @ dX @ self._right_inverse.T
        inner = self._lyapunov.apply(inner) if self._lyapunov else inner
        x = inner.take(self._flat) * self._weights / self._scale
        if not len(dY):
            return x
        return np.append(x, np.linalg.solve(self._gain_basis, dY.T).T / self._gain_scale)

    def compress(self, gX: Array, gY: Array) -> Array:
        """The adjoint of `expand`: a gradient as a vector. Only the symmetric part of gX counts."""
        return self._packed(self.right.T @ gX @ self.right, gY)

    def _packed(self, inner: Array, gY: Array) -> Array:
        inner = inner + inner.T
        inner = self._lyapunov.solve(inner, adjoint=True) if self._lyapunov else inner
        x = inner.take(self._flat) * (self._scale * self._weights / 2)
        return np.append(x, gY @ self._gain_basis * self._gain_scale) if len(gY) else x

    def __call__(self, x: Array) -> Array:
        """H x."""
        dX, dY = self.expand(x)
        dZ = self.left @ self._scaled_change(dX, dY) @ self.left.T
        dnu = self._limit_weight**2 * self.iterate.limit_derivative(dX, dY)
        return self._gradient(dX, dY, dZ, dnu)

    def response(self, dX: Array, dY: Array, dZ: Array, dnu: Array) -> Array:
        """H x as it is when the multipliers change by dZ, in the cone's basis, and by dnu."""
        return self._gradient(dX, dY, self.iterate.lmi.unscaled(dZ), dnu)

    def _gradient(self, dX: Array, dY: Array, dZ: Array, dnu: Array) -> Array:
        gX, gY = self._curvature(dX, dY)
        hX, hY = self.iterate.adjoint(dZ, self.pi)
        if len(dY):
            lX, lY = self.iterate.limit_adjoint(dnu)
            hX, hY = hX + lX, hY + lY
        return self.compress(gX + hX, gY + hY)

    def multipliers(self, chosen: Array, t: Array) -> tuple[Array, Array]:
        """The dZ, in the cone's basis, and the dnu that add rows(chosen)' t to the `response`."""
        spread = self._spread(chosen, t[: len(chosen)])
        return self._rotation @ spread @ self._rotation.T, self._limit_weight * t[len(chosen) :]

    def apply_rows(self, chosen: Array, x: Array) -> Array:
        """These rows of K times x, without the rows."""
        change = self._scaled_change(*self.expand(x))
        return change.take(self._flat[chosen]) * self._weights[chosen]

    def combine_rows(self, chosen: Array, t: Array) -> Array:
        """The adjoint of `apply_rows`."""
        spread = self.left @ self._spread(chosen, t) @ self.left.T
        return self.compress(*self.iterate.adjoint(spread, self.pi))

    def _spread(self, chosen: Array, t: Array) -> Array:
        """The symmetric matrix, in the basis `left`, that has t at the places of these rows."""
        matrix = np.zeros_like(self.left)
        i, j = self._rows[chosen], self._columns[chosen]
        matrix[i, j] = matrix[j, i] = t / self._weights[chosen]
        return matrix

    def gradient_in(self, basis: Array) -> Callable[[Array], Array]:
        """The map from a compressed gradient back to its X part, written in this basis."""
        change = self._right_inverse @ basis
        factor = 1 / (self._scale * self._weights)

        def gradient(g: Array) -> Array:
            inner = (g[: len(factor)] * factor).take(self._entry)
            inner = self._lyapunov.apply(inner, adjoint=True) if self._lyapunov else inner
            return change.T @ inner @ change

        return gradient

    def _scaled_change(self, dX: Array, dY: Array) -> Array:
        return self.left.T @ self.iterate.derivative(dX, dY, self.pi) @ self.left

    def _curvature(self, dX: Array, dY: Array) -> tuple[Array, Array]:
        iterate, floor = self.iterate, self.iterate.problem.above_floor
        gX, gY = 2 * iterate.Z @ dX, dY
        if self._shape is not None:
            gX += floor(self._shape @ floor(dX) @ self._shape)
        if len(dY):
            turn = 2 * iterate.duals.nu[:, None] * (dY - iterate.gains @ dX) @ iterate.inverse
            gX, gY = gX - iterate.gains.T @ turn, 2 * dY @ iterate.Z + turn
        return gX, gY

    def curvature_matrix(self) -> Array:
        """G, dense."""
        if len(self.iterate.limited):
            unit = np.eye(self.size)
            return np.array([self.compress(*self._curvature(*self.expand(x))) for x in unit])
        right, problem = self.right, self.iterate.problem
        z, t = right.T @ self.iterate.Z @ right, right.T @ right
        G = self._kron(z, t) + self._kron(t, z)
        if self._shape is not None:
            v = right.T @ self._shape @ right
            G += self._kron(v, v)
            if problem.floor:
                share, square = problem.floor / problem.n, self._shape @ self._shape
                trace = self._packed(t, self.iterate.E)
                cross = self.compress(square, self.iterate.E) - share / 2 * np.trace(square) * trace
                G -= 2 * share * sym(np.outer(trace, cross))
        return G

    def _kron(self, a: Array, b: Array) -> Array:
        """The matrix of x -> sym(a x b)."""
        i, j, scale = self._rows, self._columns, self._scale * self._weights
        ai, bj = a[i], b[j]
        return (ai[:, i] * bj[:, j] + ai[:, j] * bj[:, i]) * np.outer(scale / 2, scale)

    def entry_gram(self, j: Array, k: Array) -> Array:
        """The inner products of the functionals x -> dX[j, k].

        The reciprocal of the model's diagonal is nearly a Cauchy matrix, of low numerical rank.
        Each of its terms is a congruence, whose Gram matrix is a product of entries.
        """
        gram = np.zeros((len(j), len(j)))
        size = np.diag(self._diagonal) ** -0.5
        values, vectors = np.linalg.eigh(0.5 / self._diagonal / size / size[:, None])
        kept = np.abs(values) > 1e-14 * values[-1]
        for value, term in zip(values[kept], vectors[:, kept].T * size, strict=True):
            M = self.right * term @ self.right.T
            first, second = M[j], M[k]
            cross = first.take(k, axis=1)
            gram += value * (first.take(j, axis=1) * second.take(k, axis=1) + cross * cross.T)
        return gram

    def row_weights(self, probes: int = 4) -> Array:
        """An estimate of the squared norm of each row of K for the LMI, by random probing."""
        generator = np.random.default_rng(0)
        total = np.zeros(len(self._flat))
        for _ in range(probes):
            x = generator.integers(0, 2, self.size) * 2.0 - 1
            total += self._scaled_change(*self.expand(x)).take(self._flat) ** 2
        return total * self._weights**2 / probes

    def rows(self, chosen: Array) -> Array:
        """These rows of K for the LMI, and then all its rows for the input limits."""
        iterate, left, right = self.iterate, self.left, self.right
        n = len(left)
        plain, drift, inputs = left.T @ right, left.T @ iterate.F @ right, iterate.E @ left

        # Row (a, b) is drift_a' plain_b + plain_a' drift_b + sum_i (l_a' H_i)' (l_b' H_i).
        @lru_cache(maxsize=max(2, _CACHE_ENTRIES // n**2))
        def stacked(a: int) -> Array:
            return np.vstack([drift[a], plain[a], iterate.problem.pi.rows(left[:, a]) @ right])

        result = np.empty((len(chosen) + len(inputs), self.size))
        if len(chosen) and n <= _BATCHED and not len(inputs) and not self._lyapunov:
            every = np.array([stacked(a) for a in range(n)])
            swapped = every[:, [1, 0, *range(2, every.shape[1])]]
            inner = every[self._rows[chosen]].transpose(0, 2, 1) @ swapped[self._columns[chosen]]
            packed = inner[:, self._rows, self._columns] + inner[:, self._columns, self._rows]
            return packed * np.outer(self._weights[chosen], self._scale * self._weights / 2)
        # In the order of the heavier index, which few values take, so that the cache serves.
        previous, swapped = -1, plain
        for place in np.argsort(self._columns[chosen], kind="stable"):
            row, index = result[place], chosen[place]
            a, b = self._rows[index], self._columns[index]
            if b != previous:
                previous, swapped = b, stacked(b).copy()
                swapped[:2] = plain[b], drift[b]
            gY = inputs[:, a, None] * left[:, b] + inputs[:, b, None] * left[:, a]
            row[:] = self._weights[index] * self._packed(stacked(a).T @ swapped, gY)
        for row, nu in zip(result[len(chosen) :], np.diag(self._limit_weight), strict=True):
            row[:] = self.compress(*iterate.limit_adjoint(nu))
        return result
