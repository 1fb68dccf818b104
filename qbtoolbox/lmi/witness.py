"""The proof that no gain serves an eps: a Z that is not zero, with

    Z >= 0,  B' Z = 0,  A' Z + Z A + eps Pi*(Z) >= 0,

since no gain changes that sum. For a map, (A + B K)' Z (A + B K) - Z takes the place of the first
two terms, at the K that makes it least, and then B' Z need not vanish.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array, sym
from ..linalg import rational
from ..systems.units import power_of_two

_MARGIN = 1e-13  # relative, and for each state: some hundreds of rounding errors
_NEGLIGIBLE = (0.0, 1e-8, 1e-4)  # a state with this share of Z may have none in the limit


def is_witness(
    Z: Array, A: Array, B: Array, spread: Callable[[Array], Array], discrete: bool
) -> bool:
    """Whether Z, or a part of it, is a witness by a margin above rounding. `spread` is eps Pi*."""
    weights, B = np.diag(Z), B[:, B.any(axis=0)]
    B = B / power_of_two(np.linalg.norm(B, axis=0))

    def holds(root: Array, kept: Array, condition: float) -> bool:
        """For root root', of which the best gain leaves kept kept'."""
        Z, gained = root @ root.T, spread(root @ root.T)
        drift = A.T @ kept @ kept.T @ A - Z if discrete else 2 * Z @ A
        # A state that no term reaches has a row of exact zeros, and needs no margin.
        reached = Z.any(axis=1) | (np.abs(A.T) @ np.abs(Z)).any(axis=1) | gained.any(axis=1)
        size = la.norm(Z) * (la.norm(A) ** (1 + discrete) + discrete) + la.norm(gained)
        total = sym(drift + gained)[np.ix_(reached, reached)]
        return bool(Z.any() and np.linalg.eigvalsh(total)[0] > _MARGIN * len(Z) * condition * size)

    supports = {tuple(np.flatnonzero(weights > share * weights.max())) for share in _NEGLIGIBLE}
    for states in map(list, filter(None, supports)):
        basis, least = _null_space(B[states], exact=True)
        axes = np.eye(len(Z))[:, states]
        root = _root(Z, axes @ basis)
        if holds(root, root, 1 / least):
            return True
        if discrete and (root := _root(Z, axes)).any():
            basis, least = _null_space(root.T @ B / la.norm(root), exact=False)
            if holds(root, root @ basis, 1 / least if basis.size else 1.0):
                return True
    return False


def _root(Z: Array, basis: Array) -> Array:
    """A factor of the positive part of Z, cut down to the span of an orthonormal basis."""
    values, vectors = np.linalg.eigh(basis.T @ Z @ basis)
    return basis @ vectors * np.sqrt(np.maximum(values, 0))


def _null_space(B: Array, exact: bool) -> tuple[Array, float]:
    """A basis of the z with B' z = 0, and the singular value that limits its accuracy."""
    if not B.any():
        return np.eye(len(B)), 1.0
    basis, singular, _ = np.linalg.svd(B)
    rank = rational.rank(B) if exact and singular[-1] < _MARGIN else len(singular)
    return basis[:, rank:], float(np.clip(singular[rank - 1], _MARGIN, 1))
