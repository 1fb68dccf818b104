"""From E x' = c + A x + ... to a system with no mass matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message, hint
from ..linalg import quadratic
from ..systems.system import QBSystem, altered, as_rounded
from .variables import MAX_ENTRIES, too_large

_SINGULAR = 1e12


def without_mass(name: str, E: Array, system: QBSystem, constant: Array) -> tuple[QBSystem, Array]:
    """Every term, divided by E."""
    rows = np.abs(E).max(axis=1, keepdims=True)
    if not rows.all() or not np.linalg.cond(E / rows) < _SINGULAR:
        raise InputError(
            Message(
                "The mass matrix {} is singular, so the model has algebraic constraints. "
                "Eliminate them first. If it is no mass matrix, use {}.",
                name,
                hint(ignore=[name]),
            )
        )
    n, inverse = system.n, np.linalg.inv(E / rows) / rows.T
    if sp.issparse(system.H):
        k, i, j, values = quadratic.entries(system.H)
        columns, place = np.unique(i * n + j, return_inverse=True)
        if np.count_nonzero(inverse, axis=0).max() * len(columns) > MAX_ENTRIES / 4:
            raise too_large(f"inv({name}) H", f"{n} x {len(columns)} nonzero columns")
        packed = sp.csr_array((values, (k, place)), shape=(n, len(columns)))
        product = (sp.csr_array(inverse) @ packed).tocoo()
        i, j = np.divmod(columns[product.col], n)
        H = quadratic.from_entries(n, product.row, i, j, product.data)
    else:
        H = inverse @ system.H
    D = inverse @ system.D if system.D.any() else None
    folded = altered(system, A=inverse @ system.A, H=H, B=inverse @ system.B, D=D)
    exact = np.count_nonzero(E) == n and np.all(np.abs(np.frexp(E[E != 0])[0]) == 0.5)
    return folded if exact else as_rounded(folded), inverse @ constant
