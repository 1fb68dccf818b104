"""The condition behind enlarged regions. docs/larger-regions.md has the proof.

The certificate is a frame W and positive weights s and t. With x = G z and G = P W,

    V = z' Q z,    dV/dt + decay V = -z' S z + 2 C(z, z, z).

The region is proved if Q > I and S - diag(s) - M M' > 0, where M is C, weighted.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core import quadratic
from ..core.arrays import Array
from ..core.region import Region
from .arithmetic import ULP, Arithmetic, Number
from .report import Condition

_BATCH_ENTRIES = 1_000_000
_GRID = 2.0**48  # small sums of multiples of 1 / _GRID are exact in floating point


def conditions(region: Region, arithmetic: Arithmetic) -> Iterator[Condition]:
    """The two inequalities, with M M' summed slab by slab."""
    n, certificate = region.system.n, region.certificate
    s, t = certificate.part("weights", n), certificate.part("shares", n)
    if not all(np.all((part > 1e-100) & (part < 1e100)) for part in (s, t)):
        yield Condition("the weights are positive", -1.0)
        return
    of: Number = arithmetic.of
    W = of(certificate.part("frame", n, n))
    G = of(region.P).times(W)
    Q = W.T.times(G)
    yield Condition("the region lies in the frame's unit ball", (Q - of(np.eye(n))).definiteness())

    linear = W.T.times(closed_loop_drift(region, G, arithmetic))
    d = (s[:, None] + s) / 2
    gram = of(np.zeros((n, n)))
    for i, slab in enumerate(cubic_slabs(region, W, G, arithmetic)):
        # Rounded up, so that the weight of (z_i z_j)^2 that it stands for is at most d_ij.
        M = slab * _split(t, d, i) * ((1 + 4 * ULP) / np.sqrt(d[i]))
        gram = gram + M @ M.T
    slack = -(linear + linear.T + Q * region.decay + of(np.diag(s)) + gram / 36)
    yield Condition("the linear decrease outweighs the cubic term", slack.definiteness())


def closed_loop_drift(region: Region, G: Number, arithmetic: Arithmetic) -> Number:
    """(A + B K) G."""
    of: Number = arithmetic.of
    drift = of(region.system.A).times(G)
    return drift if region.K is None else drift + of(region.system.B).times(of(region.K).times(G))


def cubic_slabs(region: Region, W: Number, G: Number, arithmetic: Arithmetic) -> Iterator[Number]:
    """6 C[:, i, :] for each i, where C(z, z, z) = z' W' (the loop's quadratic term at G z)."""
    system, n = region.system, region.system.n
    of: Number = arithmetic.of
    along_state: Number = arithmetic.operator(quadratic.unfolded(system.H))
    along_equation: Number = arithmetic.operator(system.H.T)
    feedback = [
        (W.T @ of(bilinear).times(G), of(gain[None]).times(G))
        for bilinear, gain in zip(system.D, () if region.K is None else region.K, strict=False)
        if bilinear.any()
    ]
    batch = max(1, _BATCH_ENTRIES // n**2)
    for start in range(0, n, batch):
        columns = slice(start, start + batch)
        jacobians, forms = along_state(G[:, columns]), along_equation(W[:, columns])
        for place, i in enumerate(range(n)[columns]):
            jacobian, form = (part[:, place].reshape(n, n) for part in (jacobians, forms))
            half = (W.T @ jacobian * 2.0 + G.T @ form) @ G
            for bilinear, gain in feedback:
                here = slice(i, i + 1)
                scaled = (bilinear.reshape(n * n, 1) @ gain[:, here]).reshape(n, n)
                half = half + scaled + (bilinear[:, here] + bilinear[here].T) @ gain
            yield half + half.T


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
