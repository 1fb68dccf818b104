"""M M' for a sparse cubic, with its gradient: separable in O(n^3), or in full and streamed."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, sym
from .._util.threads import in_threads
from ..linalg.cubic import Bands, CubicForm, FullSlabs, rotations

# What an operation costs beside a flop of a matrix product: one of a sparse product, and a pass
# over an entry of an array.
_SPARSE, _PASS = 12, 35


class SeparableGram:
    """The separable bound's M M' is `value`. The bands of the frame's columns begin at `starts`."""

    def __init__(self, form: CubicForm, U: Array, s: Array, t: Array, starts: Array) -> None:
        self._form, self._U, self._s, self._starts = form, U, s, starts
        self._bands, self._parts = Bands(starts, s, t), []
        self.value = np.zeros((len(s), len(s)))
        for pair in self._bands:
            KU, factors = form.crossed(*pair.metrics(U)) @ U, pair.factors.astype(U.dtype)
            gram = U.T @ KU * factors * factors[:, None]
            self._parts.append((pair, KU, gram))
            self.value += gram

    def pull(self, gram_bar: Array) -> tuple[Array, Array, Array]:
        """The gradients in U, log s and log t."""
        U, bands, count = self._U, self._bands, len(self._starts)
        gram_bar, U_bar, s_bar = gram_bar.astype(U.dtype), np.zeros_like(U), np.zeros(len(self._s))
        # These three are in the logs of the bands' shares, their d and their sigma.
        shares_bar, mean_bar, sigma_bar = (np.zeros((count,) * axes) for axes in (3, 2, 1))
        for pair, KU, gram in self._parts:
            (first, second), factors = pair.bands, pair.factors.astype(U.dtype)
            mixing, (X, Y) = gram_bar * factors * factors[:, None], pair.metrics(U)
            U_bar += KU @ (2 * mixing)
            K_bar, by_row = U @ mixing @ U.T, np.einsum("kl,kl->k", gram_bar, gram)
            shares_bar[:, first, second] = 2 * np.add.reduceat(by_row, self._starts)
            sides = [(first, second, pair.first, pair.alpha * (1 + (X is Y)), Y)]
            sides += [(second, first, pair.second, pair.beta, X)] * (X is not Y)
            for i, j, columns, weights, other in sides:
                half = self._form.crossed(K_bar, other) @ U[:, columns] * weights.astype(U.dtype)
                U_bar[:, columns] += 2 * half
                logs_bar, theta = np.einsum("ai,ai->i", half, U[:, columns]), bands.theta[i, j]
                tilt = theta * (1 - theta) * logs_bar @ np.log(bands.sigma[i] / self._s[columns])
                s_bar[columns] -= theta * logs_bar
                sigma_bar[i] += theta * logs_bar.sum() + tilt
                sigma_bar[j] -= tilt
                mean_bar[i, j] -= logs_bar.sum() / 2
        own_bar = shares_bar - bands.shares / 3 * rotations(shares_bar)
        sigma_bar += (2 * sym(mean_bar + own_bar.sum(axis=0)) * bands.theta).sum(axis=1)
        spread = np.repeat([sigma_bar, own_bar.sum(axis=(1, 2))] / bands.lengths, bands.lengths, 1)
        return U_bar, s_bar + spread[0], spread[1]


class StreamedGram:
    """The full bound's M M' is `value`. Its gradient forms each slab again, so none is kept."""

    def __init__(self, form: CubicForm, U: Array, s: Array, t: Array) -> None:
        self._form, self._slabs, self._s, self._t = form, FullSlabs(form, U, s, t), s, t
        self.value = self._slabs.gram()

    def pull(self, gram_bar: Array) -> tuple[Array, Array, Array]:
        """The gradients in U, log s and log t."""
        slabs, U, s, t = self._slabs, self._slabs.U, self._s, self._t
        mixing = (gram_bar * slabs.factors).astype(U.dtype)

        def part(group: range) -> Array:
            later, copies = slice(group.start, None), slabs.copies(group)
            stacked, columns = np.zeros((len(U) + 2 * len(s), len(s)), U.dtype), U[:, later].copy()
            U_bar, d_bar, a_bar = np.split(stacked, [len(U), len(U) + len(s)])
            for i, matrix, half, denominator, E in slabs.slabs(group):
                C_bar = E @ mixing
                d_bar[i, later] = copies * np.einsum("jk,jk->j", C_bar, E)
                C_bar *= (2 * copies * slabs.d[i, later]).astype(U.dtype)[:, None]
                C_bar /= denominator
                E *= C_bar
                a_bar[later] -= E
                a_bar[i] -= E.sum(axis=0)
                a_bar[i, later] -= E.sum(axis=1)
                V = U @ C_bar.T
                U_bar += half @ C_bar
                U_bar[:, later] += matrix @ V
                U_bar[:, i] += self._form.summed(V, columns)
            return stacked

        total = sum(in_threads(part, slabs.groups), np.zeros((len(U) + 2 * len(s), len(s))))
        U_bar, d_bar, a_bar = np.split(total, [len(U), len(U) + len(s)])
        s_bar = s * (sym(d_bar).sum(axis=1) + sym(a_bar) @ t)
        t_bar = t * (sym(a_bar) @ s) + 2 * (gram_bar * self.value).sum(axis=1)
        return U_bar.astype(U.dtype), s_bar, t_bar


def gram_of(
    form: CubicForm, U: Array, s: Array, t: Array, starts: Array | None
) -> SeparableGram | StreamedGram:
    """For these bands; with None, in full."""
    return StreamedGram(form, U, s, t) if starts is None else SeparableGram(form, U, s, t, starts)


def cost(form: CubicForm, n: int, bands: int | None, gradient: bool = False) -> float:
    """That of M M' for so many bands, or in full, in flops of a product in single precision."""
    size, pairs, entries = form.size, len(form.first) / 2, form.fibres.nnz / 2
    if bands is None:
        value = (size + n / 2 + 3 * _PASS) * n**3 + 2 * _SPARSE * pairs * n**2
        return value * (4 if gradient else 1)
    crossed = pairs * (_PASS * (2 if bands == 1 else 4) * pairs + _SPARSE * entries)
    each = 2 * size * n * (size + n + size / bands) + crossed + 6 * _PASS * size**2
    return each * bands * (bands + 1) / 2 * (2.8 if gradient else 1)
