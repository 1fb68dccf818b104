"""Questions about small matrices that rounding cannot settle, answered in rational arithmetic."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from .._util.arrays import Array

# The integers grow with the order. At these sizes an answer takes about a second at worst.
_MOST_STATES = 24
_MOST_KRYLOV_STATES = 14
_LARGEST_DENOMINATOR = 1000  # of the weights in a conservation law that is looked for


def decimal(value: Any) -> Fraction:
    """A number exactly. A float stands for its shortest decimal, so 0.1 is 1/10."""
    return Fraction(value if isinstance(value, int | Fraction) else repr(float(value)))


def on_the_boundary(A: Array, discrete: bool, shift: float) -> bool:
    """Whether A + shift I provably has an eigenvalue on the edge of the stable set, or a pair
    mirrored in that edge. False also if that is not known. A has floats or fractions."""
    n = len(A)
    if not discrete and sum(map(Fraction, [*np.diag(A), *[shift] * n])) == 0:
        return True
    still = 1.0 if discrete else -shift
    if _has_simple_eigenvector(A, still) or _has_simple_eigenvector(A.T, still):
        return True
    if n > _MOST_STATES:
        return False
    from sympy import QQ, Poly, Symbol  # late, since importing it takes a while

    own = (_matrix(A) + _matrix(shift * np.eye(n))).charpoly()
    mirrored = own[::-1] if discrete else [(-1) ** k * term for k, term in enumerate(own)]
    first, second = (Poly(terms, Symbol("s"), domain=QQ) for terms in (own, mirrored))
    return bool(first.gcd(second).degree() > 0)


def uncontrollable_part(A: Array, B: Array) -> tuple[Array, bool] | None:
    """A on the quotient by the controllable subspace, and whether floats hold that exactly.

    None if the pair is too large.
    """
    n = len(A)
    if n > _MOST_KRYLOV_STATES:
        return None
    transposed = _matrix(A.T)
    basis, pivots = _matrix(B.T).rref()
    rank = 0
    while rank < len(pivots) < n:
        rank = len(pivots)
        basis, pivots = basis[:rank, :].vstack(basis[:rank, :] * transposed).rref()
    free = [k for k in range(n) if k not in pivots]
    if not free or not pivots:
        return A[np.ix_(free, free)], True
    carried = transposed.extract(free, list(pivots)) * basis.extract(list(range(rank)), free)
    quotient = (transposed.extract(free, free) - carried).to_Matrix()
    entries = [Fraction(int(entry.p), int(entry.q)) for entry in quotient]
    rounded = [float(entry) for entry in entries]
    return np.reshape(rounded, (len(free), len(free))).T, rounded == entries


def rank(matrix: Array) -> int:
    """The exact rank."""
    return int(_matrix(matrix).rank())


def _has_simple_eigenvector(A: Array, eigenvalue: float) -> bool:
    """Whether the computed eigenvector, read as small fractions, is an exact one."""
    vector = np.linalg.svd(A.astype(float) - eigenvalue * np.eye(len(A)))[2][-1]
    vector = vector / vector[np.argmax(np.abs(vector))]
    weights = [Fraction(entry).limit_denominator(_LARGEST_DENOMINATOR) for entry in vector]
    return all(
        sum(Fraction(row[j]) * weights[j] for j in np.flatnonzero(row))
        == Fraction(eigenvalue) * weight
        for row, weight in zip(A, weights, strict=True)
    )


def _matrix(array: Array) -> Any:
    from sympy import QQ
    from sympy.polys.matrices import DomainMatrix

    rows = [[QQ(*entry.as_integer_ratio()) for entry in row] for row in array.tolist()]
    return DomainMatrix(rows, array.shape, QQ)
