"""Coordinates for the descent: a vector of changes to a base frame, scaled to act alike.

A unit of each changes the bound's eigenvalues by about their own size. Without that, stiff and
lightly damped systems take thousands of steps more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array
from .bound import Weights
from .loop import Channel, Frame, Loop

_STIFFNESS = 4.0  # how much more the bound curves along a change of S than along a change of size
_SMALL = 5  # states; up to here BFGS soon learns by itself how constraints overlap
_MOST_WHITENED = 1000  # constraints; past it each is only scaled
_OVERLAP = 1e-3  # a combination of them that does less than this share is not magnified further
_MOST_COMPLEX = 200  # states; past it complex products are worth avoiding


class Steps:
    """From a vector to a frame G (I + X), its weights and its gains, and gradients back.

    With `keep_shape`, I + X is a rotation.
    """

    def __init__(
        self, loop: Loop, base: Frame, keep_shape: bool = False, dtype: Any = float
    ) -> None:
        self._base, self._keep_shape, n = base, keep_shape, loop.n
        self._identity, inverse = np.eye(n), np.linalg.inv(base.G)
        F = inverse @ np.mean(loop.linear(base.gains), axis=0) @ base.G
        S = self._identity - F.T @ F if loop.discrete else -(F + F.T)
        self._frame = (ModalScaling if n <= _MOST_COMPLEX else _RealScaling)(F, S, dtype)
        self._gains = [
            _GainScaling(channel, base, inverse, S) if channel.free else None
            for channel in loop.channels
        ]
        sizes = [n * n, sum(part.size for part in base.weights)]
        sizes += [0 if scaling is None else scaling.scale.size for scaling in self._gains]
        ends = np.cumsum(sizes).tolist()
        self._places = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self.size = ends[-1]

    def at(self, vector: Array) -> tuple[Array, tuple[Weights, ...], tuple[Array, ...]]:
        """I + X, the weights and the gains."""
        base, identity, n = self._base, self._identity, len(self._identity)
        step, logs, *changes = (vector[place] for place in self._places)
        X = step.reshape(n, n)
        if self._keep_shape:
            U = np.linalg.solve(identity - (X - X.T), identity + (X - X.T))
        else:
            U = identity + self._frame(X)
        by_plant = zip(base.weights, accumulate(old.size for old in base.weights), strict=True)
        weights = tuple(old.moved(logs[end - old.size : end]) for old, end in by_plant)
        gains = tuple(
            old if scaling is None else old + scaling.change(change)
            for old, scaling, change in zip(base.gains, self._gains, changes, strict=True)
        )
        return U, weights, gains

    def frame(self, vector: Array) -> Frame:
        """The frame that a vector stands for."""
        U, weights, gains = self.at(vector)
        return Frame(self._base.G @ U, weights, gains)

    def gradient(
        self, U: Array, U_bar: Array, logs_bar: Sequence[Array], gains_bar: Sequence[Array]
    ) -> Array:
        """The gradient in the vector. `logs_bar` lists those in the weights' steps, by plant."""
        if self._keep_shape:
            # Cayley: dU = (I + U) dSkew (I + U) / 2.
            U_bar = (self._identity + U).T @ U_bar @ (self._identity + U).T / 2
            step = U_bar - U_bar.T
        else:
            step = self._frame(U_bar)
        pairs = zip(self._gains, gains_bar, strict=True)
        changes = [scaling.gradient(X_bar) for scaling, X_bar in pairs if scaling is not None]
        return np.concatenate([step.ravel(), *logs_bar, *changes])


class ModalScaling:
    """Shrinks the part of a change of frame that mixes two modes, by how much it upsets S.

    Mixing modes a and b changes F by their eigenvalues' difference, and that counts against the
    geometric mean of their rates of decrease. The map is linear and its own adjoint.
    """

    def __init__(self, F: Array, S: Array, dtype: Any = float) -> None:
        triangle, self._basis = la.schur(F, output="complex")
        self._adjoint, modes = self._basis.conj().T, triangle.diagonal()
        rates = np.abs((self._adjoint * (S @ self._basis).T).sum(axis=1)) + 1e-300
        self._scale = _modal_scales(modes, rates).astype(dtype)
        # Single precision keeps the small scales' digits only if they are not very small.
        kind = np.result_type(dtype if self._scale.min() > 1e-3 else float, np.complex64)
        self._basis, self._adjoint = self._basis.astype(kind), self._adjoint.astype(kind)

    def __call__(self, X: Array) -> Array:
        modal = self._scale * (self._adjoint @ X.astype(self._basis.dtype) @ self._basis)
        return (self._basis @ modal @ self._adjoint).real


class _RealScaling:
    """The same at a quarter of the cost: the real Schur basis, and a turn of each complex pair."""

    def __init__(self, F: Array, S: Array, dtype: Any = float) -> None:
        triangle, basis = la.schur(F)
        first, modes = np.flatnonzero(triangle.diagonal(-1)), triangle.diagonal().astype(complex)
        upper, n = triangle[first, first + 1], len(F)
        frequency = np.sqrt(np.abs(upper * triangle[first + 1, first]))
        modes[first], modes[first + 1] = (
            modes[first] + 1j * frequency,
            modes[first] - 1j * frequency,
        )
        cos, sin = np.ones(n), np.zeros(n - 1, complex)
        cos[first] = cos[first + 1] = upper / np.hypot(upper, frequency)
        sin[first] = 1j * frequency / np.hypot(upper, frequency)
        turn = sp.diags([sin, cos, sin], [-1, 0, 1], format="csr", dtype=complex)
        rates = abs(turn).power(2) @ np.abs(np.einsum("ij,ij->j", basis, S @ basis)) + 1e-300
        scale = _modal_scales(modes, rates)
        kind = dtype if scale.min() > 1e-3 else float
        self._scale, self._basis = scale.astype(kind), basis.astype(kind)
        self._turn = turn.astype(np.result_type(kind, np.complex64))

    def __call__(self, X: Array) -> Array:
        basis, turn, back = self._basis, self._turn, self._turn.conj()
        modal = self._scale * (back @ (basis.T @ X.astype(basis.dtype) @ basis) @ turn)
        return basis @ np.ascontiguousarray((turn @ modal @ back).real) @ basis.T


def _modal_scales(modes: Array, rates: Array) -> Array:
    upset = np.abs(modes[:, None] - modes) ** 2 / np.outer(rates, rates)
    return (1 + _STIFFNESS * upset) ** -0.5


class _GainScaling:
    """A change of X is left (scale * step) right, which whitens what it does to S and N."""

    def __init__(self, channel: Channel, base: Frame, inverse: Array, S: Array) -> None:
        G, (rates, modes) = base.G, np.linalg.eigh(S)
        whiten = (modes / np.sqrt(np.abs(rates))).T
        typical = math.sqrt(np.mean(1 / np.abs(rates)))
        effects = [whiten @ inverse @ B for B in channel.B]
        if channel.D is not None:
            bilinear = (whiten @ inverse @ channel.D @ G).transpose(0, 2, 3, 1)
            effects.append(bilinear.reshape(-1, bilinear.shape[-1]) / math.sqrt(len(G)))
        self._left = _whitening(np.vstack(effects))
        seen = channel.C @ G
        self._right: Array | None
        if channel.Q is None:
            self._right = _whitening(whiten @ seen.T).T
            reach = ((self._right @ seen) ** 2).sum(axis=1)
            curvature = np.ones((len(self._left), len(seen)))
            if channel.limits is not None:
                curvature += np.outer(channel.limits**-2 @ self._left**2, reach)
        elif channel.whitened and _SMALL < len(G) < len(seen) <= _MOST_WHITENED:
            # So many constraints overlap in what they do to S, and to M with weights sqrt(s s').
            n, p, linear = len(G), len(seen), seen @ whiten.T
            P = G / np.sqrt(base.weights[0].s) @ G.T
            forms = (P @ channel.Q.toarray().reshape(p, n, n) @ P).reshape(p, -1)
            gram = linear @ linear.T + channel.Q @ forms.T / 2
            factor = np.linalg.cholesky(gram + _OVERLAP * np.diag(gram.diagonal()))
            self._right = la.solve_triangular(factor, np.eye(p), lower=True)
            curvature = np.full((n, p), 1.5)
        else:
            self._right, extents = None, (G * G).sum(axis=1)
            curved = channel.Q.power(2) @ np.kron(extents, extents) * typical**2
            curvature = np.tile(((seen @ whiten.T) ** 2).sum(axis=1) + curved, (len(G), 1))
        self.scale = curvature**-0.5

    def change(self, step: Array) -> Array:
        change = self._left @ (self.scale * step.reshape(self.scale.shape))
        return change if self._right is None else change @ self._right

    def gradient(self, X_bar: Array) -> Array:
        X_bar = X_bar if self._right is None else X_bar @ self._right.T
        return (self.scale * (self._left.T @ X_bar)).ravel()


def _whitening(effect: Array) -> Array:
    """W such that effect @ W has orthonormal columns, but for directions that do nothing."""
    norms = np.linalg.norm(effect, axis=0)
    norms[norms == 0] = 1
    padded = np.vstack(
        [effect / norms, np.zeros((max(0, -np.subtract(*effect.shape)), len(norms)))]
    )
    _, values, directions = np.linalg.svd(padded, full_matrices=False)
    useful = values > 1e-9
    return directions.T / norms[:, None] * (useful / np.maximum(values, 1e-9))
