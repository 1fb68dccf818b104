"""The O(n^4) part of the level bound, and its adjoint.

A tensor here is indexed [i, j, k]: the coefficient of z_i z_j in equation k, symmetric in i and j.
Work goes slab by slab over i, and only for j from the slab's first i on. That halves it, keeps it
in the cache, and lets threads share it.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import pairwise
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.deadline import checkpoint

_WHOLE = 32  # up to this many states the calls cost more than the arithmetic, so there is one slab
_LONG = 100  # states; past it a pass over a tensor is worth giving up when time is out
_THINNEST = 16  # rows of a slab; matrix products with fewer run well below full speed


class Slabs:
    """How tensors of one size and precision are cut up, and who works on the pieces."""

    def __init__(
        self, n: int, dtype: Any = float, pool: Executor | None = None, helpers: int = 1
    ) -> None:
        self.n, self.dtype, self._pool = n, np.dtype(dtype), pool
        self._helpers = helpers
        count = 1 if n <= _WHOLE else min(n // _THINNEST, 16)
        edges = np.linspace(0, n, count + 1).round().astype(int).tolist()
        self._parts = [(slice(a, b), slice(a, n)) for a, b in pairwise(edges)]
        # How many entries of the whole tensor each computed (i, j) stands for.
        self.copies = np.zeros((n, n))
        for rows, _ in self._parts:
            self.copies[rows, rows], self.copies[rows, rows.stop :] = 1, 2

    def empty(self) -> Array:
        """Room for one tensor."""
        return np.empty((self.n,) * 3, self.dtype)

    def cast(self, matrix: Array) -> Array:
        """A matrix in the working precision."""
        return matrix.astype(self.dtype, copy=False)

    def each(self, work: Callable[[slice, slice], Any]) -> list[Any]:
        """work(i, j) for every slab, in an order that does not depend on the threads."""
        if self.n > _LONG:
            checkpoint()
        if self._pool is None:
            return [work(*part) for part in self._parts]

        results: list[Any] = [None] * len(self._parts)
        waiting = enumerate(self._parts)  # shared, and the largest slab first

        def take_turns() -> None:
            with np.errstate(all="ignore"):  # a thread does not inherit its caller's setting
                for place, part in waiting:
                    results[place] = work(*part)

        # This thread works too, which halves the waking of others.
        others = [self._pool.submit(take_turns) for _ in range(self._helpers)]
        take_turns()
        for other in others:
            other.result()
        return results

    def total(self, work: Callable[[slice, slice], Array]) -> Array:
        """The sum over the slabs, in double precision."""
        first, *rest = self.each(work)
        return sum(rest, first.astype(float, copy=False))

    def transform(self, H: Array, left: Array, right: Array, spare: Array, out: Array) -> Array:
        """left H(right z, right z), written to `out`, which may be H."""
        n, left, right = self.n, self.cast(left.T), self.cast(right.T)

        def second_state(i: slice, j: slice) -> None:
            np.matmul(right, H[i], out=spare[i])

        def the_rest(i: slice, j: slice) -> None:
            piece = (right[i] @ spare[:, j].reshape(n, -1)).reshape(-1, n) @ left
            store(out, i, j, piece.reshape(i.stop - i.start, -1, n))

        self.each(second_state)
        self.each(the_rest)
        return out

    def frame_gradient(self, T: Array, T_bar: Array) -> Array:
        """The gradient in X, where the frame G that gave T becomes G (I + X)."""
        n, copies = self.n, self.cast(self.copies)[:, :, None]

        def part(i: slice, j: slice) -> Array:
            through_states = T[:, i].reshape(n, -1) @ T_bar[:, i].reshape(n, -1).T
            weighted = T_bar[i, j] * copies[i, j]
            return 2 * through_states - weighted.reshape(-1, n).T @ T[i, j].reshape(-1, n)

        return self.total(part)


class Cubic:
    """M M' for the cubic form z' T(z, z), with the weights s and t.

    With E = (the cyclic sum of T) / (t_k d_ij + t_i d_jk + t_j d_ki), which is fully symmetric,
    M[k, (i, j)] = t_k sqrt(d_ij) E_ijk. The denominator is a_ij + a_jk + a_ki, a = sym(t s').
    """

    def __init__(self, slabs: Slabs) -> None:
        self._slabs, self._M, self.spare = slabs, slabs.empty(), slabs.empty()

    def gram(self, T: Array, s: Array, t: Array) -> Array:
        """M M'."""
        slabs, n = self._slabs, len(s)
        # Centred on 1, so that their products stay within single precision's range.
        self._unit = float(np.sqrt(s.max() * s.min()))
        self._s, self._t = s, t = s / self._unit, t / np.sqrt(t.max() * t.min())
        self._d, half = (s[:, None] + s) / 2, t[:, None] * (s / 2)
        self._a = slabs.cast(half + half.T)
        root = slabs.cast(np.sqrt(self._d * slabs.copies))[:, :, None]

        def part(i: slice, j: slice) -> Array:
            piece = self._divided_cyclic_sum(T, i, j)
            piece *= root[i, j]
            self._M[i, j] = piece
            piece = piece.reshape(-1, n)
            return piece.T @ piece

        self._gram = slabs.total(part) * (t[:, None] * (t / self._unit))
        return self._gram

    def pull(self, gram_bar: Array) -> tuple[Array, Array, Array]:
        """The gradients in T, log s and log t. The first lasts until the next `gram`."""
        slabs, M, R, s, t, d = self._slabs, self._M, self.spare, self._s, self._t, self._d
        n, copies = len(s), np.maximum(slabs.copies, 1)
        mixing = slabs.cast(gram_bar * (t[:, None] * (2 * t / self._unit)))
        root = slabs.cast(np.sqrt(d / copies))[:, :, None]
        d_bar, a_bar = np.zeros((2, n, n))

        def through_gram(i: slice, j: slice) -> None:
            piece = M[i, j] @ mixing
            d_bar[i, j] = np.einsum("ijk,ijk->ij", piece, M[i, j])
            piece *= root[i, j]
            store(R, i, j, piece)

        def through_sum(i: slice, j: slice) -> None:
            piece = self._divided_cyclic_sum(R, i, j)
            a_bar[i, j] = np.einsum("ijk,ijk->ij", piece, M[i, j])
            store(M, i, j, piece)

        slabs.each(through_gram)
        slabs.each(through_sum)
        d_bar = (d_bar + d_bar.T) / (4 * d)
        a_bar *= np.sqrt(copies / d)
        a_bar = (a_bar + a_bar.T) / -2
        s_bar = s * (d_bar.sum(axis=1) + a_bar @ t)
        t_bar = t * (a_bar @ s) + 2 * (gram_bar * self._gram).sum(axis=1)
        return M, s_bar, t_bar

    def _divided_cyclic_sum(self, T: Array, i: slice, j: slice) -> Array:
        a = self._a
        piece = T[i, j] + T[i, :, j].transpose(0, 2, 1)
        # Copied first, since a transpose that strides through the whole tensor misses the cache.
        piece += np.ascontiguousarray(T[j, :, i]).transpose(2, 0, 1)
        denominator = a[i, None, :] + a[j]
        denominator += a[i, j, None]
        piece /= denominator
        return piece


def store(out: Array, i: slice, j: slice, piece: Array) -> None:
    """Write a slab, and its mirror image."""
    out[i, j] = piece
    if i.stop < j.stop:
        out[i.stop :, i] = piece[:, i.stop - i.start :].transpose(1, 0, 2)
