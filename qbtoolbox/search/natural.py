"""The frame and weights that an ellipsoid suggests, before any tuning."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array, sym
from .._util.deadline import checkpoint
from ..linalg import quadratic
from ..linalg.cubic import CubicForm, FullSlabs, is_sparse
from ..linalg.spectra import largest_ratio
from ..systems.system import QBSystem
from .bound import Bound, Weights
from .loop import Frame, Loop, tensor_of
from .tensors import Slabs

MAX_STATES = 1000  # the time grows as n^4
_STREAMED = 250  # states; past it a flow's M M' is summed without holding a tensor


def natural_frame(loop: Loop, P: Array, gains: tuple[Array, ...] = ()) -> Frame:
    """The largest multiple of P that is proved with S diagonal, and s and t in proportion to it.

    It raises `LinAlgError` unless V decreases near the origin.
    """
    factor, plants = np.linalg.cholesky(P), loop.closed(gains)
    decreases = [decrease(plant.A, factor, loop.discrete) for plant in plants]
    turn = np.linalg.eigh(sum(decreases))[1]
    G = factor @ turn
    rows = np.vstack([loop.limited_rows(gains) @ G, loop.state_rows(G)])
    usage = np.linalg.norm(rows, axis=1).max()
    found = [
        _balanced(plant, G, turn.T @ S @ turn, usage)
        for plant, S in zip(plants, decreases, strict=True)
    ]
    kappa = max(usage, *(demand for _, demand in found))
    return Frame(G, tuple(weights for weights, _ in found), gains).scaled(1 / kappa)


def decrease(A: Array, factor: Array, discrete: bool) -> Array:
    """S, in the frame of a lower triangular factor."""
    F = la.solve_triangular(factor, A @ factor, lower=True)
    return np.eye(len(F)) - F.T @ F if discrete else -(F + F.T)


def _balanced(plant: QBSystem, G: Array, S: Array, usage: float) -> tuple[Weights, float]:
    """The multiple of diag(S) that is best for s, and the demand that it leaves."""
    rates = S.diagonal()
    if not rates.min() > 0:
        raise np.linalg.LinAlgError("V does not decrease near the origin")
    gram, quartic = _grams(plant, G, rates)
    gamma, spread = largest_ratio(gram, S), largest_ratio(np.diag(rates), S)
    # With s = balance * rates, the demand is at most gamma / balance + balance * spread.
    # Rounding sets a floor under gamma.
    floor = 1e-16 * _strength(plant, G) / rates.min()
    balance = max(math.sqrt(max(gamma, quartic / 100) / spread), floor, usage / 2 / spread) or 1.0
    linear, square = gamma / balance + balance * spread, quartic * spread
    # A map adds square / demand to that, through the allowance.
    demand = (linear + math.sqrt(linear**2 + 4 * square)) / 2
    return Weights(balance * rates, rates, max(quartic / balance / demand, 1e-12)), demand


def _strength(plant: QBSystem, G: Array) -> float:
    """The size of the quadratic term in z, before anything cancels."""
    size = quadratic.evaluate(abs(plant.H), np.linalg.norm(G, axis=1))
    return float(np.linalg.norm(np.linalg.inv(G) * size) / plant.n)


def _grams(plant: QBSystem, G: Array, s: Array) -> tuple[Array, float]:
    """M M' for t = s, and the largest eigenvalue of a map's quartic term."""
    n, inverse = plant.n, np.linalg.inv(G)
    if n > _STREAMED and not plant.discrete and is_sparse(plant.H):
        form = CubicForm.of(plant.H)
        return FullSlabs(form, np.vstack([inverse.T, G])[form.used], s, s).gram(), 0.0
    if n > _STREAMED and not plant.discrete:
        return _streamed_gram(plant, G, inverse, s), 0.0
    slabs = Slabs(n)
    bound = Bound(slabs, plant.discrete)
    bound.evaluate(plant.A, tensor_of(plant.H, slabs.empty()), G, inverse, Weights(s, s))
    return bound.gram, float(np.linalg.eigvalsh(bound.quartic)[-1]) if plant.discrete else 0.0


def _streamed_gram(plant: QBSystem, G: Array, inverse: Array, s: Array) -> Array:
    n, H = plant.n, plant.H
    unfolded, transposed = quadratic.unfolded(H), H.T
    gram, pairs = np.zeros((n, n)), np.outer(s, s)
    for i in range(n):
        jacobian = (unfolded @ G[:, i]).reshape(n, n)
        form = (transposed @ inverse[i]).reshape(n, n)
        M = sym((2 * inverse @ jacobian + G.T @ form) @ G) * np.outer(s, np.sqrt((s[i] + s) / 2))
        M /= pairs + s[i] * (s[:, None] + s)
        gram += M @ M.T
        checkpoint()
    return gram
