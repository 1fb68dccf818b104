"""The condition behind enlarged and best regions. docs/larger-regions.md has the proof.

The certificate is a frame W and positive weights s and t. With x = G z and G = P W,

    V = z' Q z,    dV/dt + decay V = -z' S z + 2 C(z, z, z).

The region is proved if Q > I and S - diag(s) - M M' > 0, where M is C, weighted.
A map's V+ has a quartic term too, for which the certificate makes an allowance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._util.arrays import Array
from .._util.deadline import checkpoint
from ..linalg.cubic import is_sparse
from .arithmetic import ULP, Number, Rounded
from .claim import EllipsoidClaim
from .loops import ClosedLoop
from .report import Condition
from .sparse_bound import SparseBound
from .statement import LEVEL

_BATCH_ENTRIES = 1_000_000
# States up to which errors are bounded entry by entry: at once, and where their norms do not do.
_MOST_ENTRYWISE, _MOST_RETRIED = 40, 1000
_GRID = 2.0**48  # small sums of multiples of 1 / _GRID are exact in floating point


class LevelClaim(EllipsoidClaim):
    """The level bound."""

    kind, title = LEVEL, "enlarged"

    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """The inequalities for each loop, on the ellipsoid P of its states."""
        region = self.statement
        n, certificate, discrete = loops[0].n, region.certificate, region.system.discrete
        shape = (len(loops), n) if region.others else (n,)
        s, t = (certificate.part(name, *shape).reshape(-1, n) for name in ("weights", "shares"))
        allowances = certificate.part("allowance", len(loops)) if discrete else np.ones(len(loops))
        if not usable(s, t, allowances):
            yield Condition("the weights are positive", -1.0)
            return
        of: Number = loops[0].arithmetic.of
        W = of(certificate.part("frame", n, n))
        G = P.times(W)
        Q = W.T.times(G)
        yield Condition(
            "the region lies in the frame's unit ball",
            (Q - of(np.eye(n) * self.widening)).definiteness(),
        )

        for loop, weights, shares, allowance in zip(loops, s, t, allowances.tolist(), strict=True):
            out, loss = self.rest(loop, W, G)
            F = out.T.times(loop.drift(G))
            if discrete:
                # inv(P) = W inv(Q) W', so V+ is at most |W' x+|^2.
                room = of(np.eye(n)) * allowance - _quartic(loop, out, G, weights)
                yield Condition("the allowance covers the quartic term", room.definiteness())
                slack = Q * retained(region.decay) - F.T.times(F) - of(np.diag(weights)) * allowance
                left = out.times(F)
            else:
                slack, left = -(F + F.T + Q * region.decay), W
            for N in self.cubic_bounds(loop, left, G, weights, shares):
                if (margin := (room := slack - N - loss).definiteness()) > 0 or _hopeless(room):
                    break
            yield Condition("the linear decrease outweighs the cubic term", margin)

    def cubic_bounds(
        self, loop: ClosedLoop, W: Number, G: Number, s: Array, t: Array
    ) -> Iterator[Number]:
        """Enclosures of N, each slower and tighter than the last."""
        quick = isinstance(W, Rounded) and loop.n > _MOST_ENTRYWISE and not loop.formed
        if quick := quick and is_sparse(loop.H):
            yield Rounded.of(np.diag(s)) + SparseBound.of(loop, W, G).full(s, t)
        if not quick or loop.n <= _MOST_RETRIED:
            yield cubic_bound(loop, W, G, s, t)

    def widened(self, P: Number) -> Number:
        """P as it is: V decreases on the frame's unit ball, which holds the widened ellipsoid."""
        return P

    def rest(self, loop: ClosedLoop, W: Number, G: Number) -> tuple[Number, Number]:
        """For terms beyond the quadratic: the W that measures a map's step, and what S loses."""
        return W, loop.arithmetic.of(np.zeros((loop.n, loop.n)))


def _hopeless(room: Number) -> bool:
    """Whether it fails even with no error."""
    return not isinstance(room, Rounded) or Rounded.of(room.value).definiteness() <= 0


def usable(*weights: Array) -> bool:
    """Whether weights are positive, and far from overflow and underflow."""
    return all(np.all((part > 1e-100) & (part < 1e100)) for part in weights)


def retained(decay: float) -> float:
    """At most exp(-decay): the share of V that one step of a map may leave."""
    return math.exp(-decay) * (1 - 2 * ULP) if decay else 1.0


def cubic_bound(loop: ClosedLoop, W: Number, G: Number, s: Array, t: Array) -> Number:
    """N = diag(s) + M M', summed slab by slab. On the unit ball, 2 C(z, z, z) <= z' N z."""
    of: Number = loop.arithmetic.of
    d, gram = (s[:, None] + s) / 2, of(np.zeros((loop.n, loop.n)))
    for i, slab in enumerate(cubic_slabs(loop, W, G)):
        M = slab * _split(t, d, i) * _over_root(d[i])
        gram = gram + M @ M.T
    return of(np.diag(s)) + gram / 36


def cubic_slabs(loop: ClosedLoop, W: Number, G: Number) -> Iterator[Number]:
    """6 C[:, i, :] for each i, where C(z, z, z) = z' W' (the loop's quadratic term at G z)."""
    n, (along_state, along_equation) = loop.n, loop.contractions()
    feedback = _feedback(loop, W, G)
    pairs = zip(_slabs(along_state, G, n), _slabs(along_equation, W, n), strict=True)
    for i, (jacobian, form) in enumerate(pairs):
        half = (W.T @ jacobian * 2.0 + G.T @ form) @ G
        for bilinear, gain in feedback:
            here = slice(i, i + 1)
            scaled = (bilinear.reshape(n * n, 1) @ gain[:, here]).reshape(n, n)
            half = half + scaled + (bilinear[:, here] + bilinear[here].T) @ gain
        yield half + half.T


def _quartic(loop: ClosedLoop, W: Number, G: Number, s: Array) -> Number:
    """The Gram matrix of T_kij / sqrt(d_ij), where T(z, z) = W' (the quadratic term at G z)."""
    n, feedback = loop.n, _feedback(loop, W, G)
    gram: Number = loop.arithmetic.of(np.zeros((n, n)))
    for i, jacobian in enumerate(_slabs(loop.contractions()[0], G, n)):
        slab, here = W.T @ jacobian @ G, slice(i, i + 1)
        for bilinear, gain in feedback:
            scaled = (bilinear.reshape(n * n, 1) @ gain[:, here]).reshape(n, n)
            slab = slab + (scaled + bilinear[:, here] @ gain) * 0.5
        slab = slab * _over_root((s[i] + s) / 2)
        gram = gram + slab @ slab.T
    return gram


def _feedback(loop: ClosedLoop, W: Number, G: Number) -> list[tuple[Number, Number]]:
    of: Number = loop.arithmetic.of
    return [(W.T @ of(D).times(G), of(gain[None]).times(G)) for D, gain in loop.bilinear]


def _slabs(contraction: Number, columns: Number, n: int) -> Iterator[Number]:
    batch = max(1, _BATCH_ENTRIES // n**2)
    for start in range(0, n, batch):
        if start:
            checkpoint()
        several = contraction(columns[:, start : start + batch])
        for place in range(min(batch, n - start)):
            yield several[:, place].reshape(n, n)


def _over_root(d: Array) -> Array:
    """Rounded up, so that the weight of (z_i z_j)^2 that it stands for is at most d_ij."""
    return (1 + 4 * ULP) / np.sqrt(d)


def _split(t: Array, d: Array, i: int) -> Array:
    """w[k, j], near 3 t_k d_ij / (t_k d_ij + t_i d_jk + t_j d_ki).

    The proof needs the three rotations of (k, i, j) to add up to exactly 3. So each share is
    rounded to a grid, by a formula that gives the same bits in every slab, and the shortfall of
    their sum is added back.
    """
    first, second = t[:, None] * d[i], t[i] * d
    third = first.T

    def share(own: Array, one: Array, other: Array) -> Array:
        return np.round(own / (own + (one + other)) * _GRID) / _GRID

    own = share(first, second, third)
    return 3 * own + (1 - (own + share(second, first, third) + own.T))
