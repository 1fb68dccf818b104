"""Models of the Newton matrix that leave pi out, and can be inverted in O(n^3).

Each gives the bases in which `NewtonMatrix` works: dX = right x right', and the rows of K are
the entries of left' J(dX) left, where left = R rotation for the cone's R.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Array, sym
from ...linalg.lyapunov_root import ModalRoot, SchurRoot, lyapunov_root
from .iterate import Iterate

_ROUNDING = 1e-15  # eigenvalues below this share of the largest are noise
_MAX_DOUBLINGS = 40  # enough for rates that are 12 decades apart
_SETTLED = 0.03  # the error after such a change is about its square, which a model can bear
_SLOWEST = 1e-4  # against the mean rate; a slower one is F's alone, and p will speed it up


@dataclass(frozen=True)
class Model:
    """Bases, and the model in them: diagonal, or the square of `root`.

    `dual` is inv(right)'. It is `left` itself unless the rows are in W's eigenvectors.
    """

    rotation: Array
    left: Array
    right: Array
    dual: Array
    root: SchurRoot | ModalRoot | None = None


def _one_sided(iterate: Iterate, dual: Array, right: Array) -> tuple[Array, Array]:
    """f, which is F in these bases, and the c for which G is about x -> 2 (c x + x c)."""
    # X X has the curvature 2 Z dX, and in these bases Z is near the multiple mean(d) of I.
    c = iterate.lmi.d.mean() / 2 * (right.T @ right)
    if iterate.shape is not None:
        half = right.T @ iterate.shape.R
        v = half @ half.T
        c += v @ v.T / 4
    return dual.T @ iterate.F @ right, c


def _diagonalising(iterate: Iterate, dual: Array, right: Array) -> Array:
    f, c = _one_sided(iterate, dual, right)
    return np.linalg.eigh(f.T @ f + c)[1]


def diagonal_model(iterate: Iterate) -> Model:
    """|f x|^2 + |x f'|^2 and G, without the cross term of |f x + x f'|^2."""
    R, right = iterate.lmi.R, iterate.lmi.inverse_basis()
    rotation = _diagonalising(iterate, R, right)
    left = R @ rotation
    return Model(rotation, left, right @ rotation, left)


def clipped_model(iterate: Iterate, clipped: int) -> Model:
    """The diagonal model of a W whose `clipped` largest eigenvalues are cut down to the next.

    The rows are in W's eigenvectors, in rising order, so that the heavy ones stand apart.
    """
    R = iterate.lmi.R
    w, rotation = np.linalg.eigh(R.T @ R)
    w = np.maximum(w, _ROUNDING * w[-1])
    left = R @ rotation
    dual = left * np.sqrt(np.minimum(w[max(len(w) - 1 - clipped, 0)] / w, 1))
    right = np.linalg.inv(dual).T
    basis = _diagonalising(iterate, dual, right)
    return Model(rotation, left, right @ basis, dual @ basis)


def lyapunov_model(iterate: Iterate, cancellation: float = 1.0) -> Model:
    """|g x + x g'|^2, for the stable g = f - p with g' g = f' f + c. It keeps the cross term."""
    R, right = iterate.lmi.R, iterate.lmi.inverse_basis()
    f, c = _one_sided(iterate, R, right)
    root = lyapunov_root(f - _riccati(f, c, _middle_rate(iterate.F)), cancellation)
    rotation = np.eye(len(f)) if root.basis is None else root.basis
    left = R @ rotation
    return Model(rotation, left, right @ rotation, left, root)


def _riccati(f: Array, c: Array, rate: float) -> Array:
    """The p with f' p + p f - p p + c = 0 that makes f - p stable, by structured doubling.

    Each step squares the Cayley transform of the Hamiltonian about `rate`. See Chu, Fan and Lin,
    Linear Algebra and its Applications 396 (2005).
    """
    identity = np.eye(len(f))
    inverse = np.linalg.inv(f - rate * identity)
    weighted = c @ inverse
    w = 2 * rate * np.linalg.inv(f.T - rate * identity + weighted)
    a, g, p = identity + w.T, sym(inverse @ w), sym(w @ weighted)
    for _ in range(_MAX_DOUBLINGS):
        inverse = np.linalg.inv(identity + g @ p)
        half = inverse @ a
        change = sym(a.T @ p @ half)
        p += change
        if np.all(np.diag(change) <= _SETTLED * np.diag(p)):
            return p
        a, g = a @ half, g + sym(a @ inverse @ g @ a.T)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def _middle_rate(F: Array) -> float:
    """About the geometric mean of F's fastest and slowest rate, where doubling is quickest."""
    fastest = np.linalg.norm(F)
    return float(
        np.sqrt(max(fastest / np.linalg.norm(np.linalg.inv(F)), _SLOWEST * fastest**2 / len(F)))
    )
