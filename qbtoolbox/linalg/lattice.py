"""Points that fill a cube more evenly than random ones."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array


def lattice(count: int, k: int, generator: np.random.Generator | None = None) -> Array:
    """Rows in [0, 1)^k: multiples of the powers of 1/g, for g^(k + 1) = g + 1, modulo 1."""
    g = 2.0
    for _ in range(60):
        g = (1 + g) ** (1 / (k + 1))
    start = 0.5 if generator is None else generator.random(k)
    return (start + np.arange(count)[:, None] * g ** -np.arange(1.0, k + 1)) % 1
