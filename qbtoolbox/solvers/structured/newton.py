"""The Newton matrix H = K' K + G, as an operator. See docs/structured-solver.md.

K is the LMI's derivative in Nesterov-Todd scaling, with one more row for each input limit.
G is the curvature of X X, of the barrier on X and of the limits. The unknowns are
dX = right x right' and dY = y gain_basis', held in one vector in which the model is the identity.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._util.arrays import Array, sym
from .iterate import Iterate
from .models import Model
from .scaled_pi import ScaledPi, ScaledSparsePi, scaled_pi

_FLUSHED = 1e-12  # this share of a matrix is added in single precision, against slow subnormals


class Packing:
    """Symmetric matrices as vectors of the same norm."""

    def __init__(self, n: int) -> None:
        rows, columns = np.triu_indices(n)
        self.flat, self.weights = rows * n + columns, np.where(rows == columns, 1.0, np.sqrt(2))
        self.entry = np.empty((n, n), np.intp)  # the entry that each position of the matrix holds
        self.entry[rows, columns] = self.entry[columns, rows] = np.arange(len(rows))

    def pack(self, matrix: Array) -> Array:
        """The vector of a symmetric matrix."""
        return matrix.take(self.flat) * self.weights

    def unpack(self, vector: Array) -> Array:
        """The inverse of `pack`."""
        return (vector / self.weights).take(self.entry)


packing = lru_cache(maxsize=2)(Packing)


class Limits(NamedTuple):
    """The input limits, in a `basis` of the states in which inv(X) is I and Z is diag(z)."""

    basis: Array
    z: Array
    inputs: Array  # E left
    to_left: Array  # basis' left
    gains: Array  # K right, so that K dX is gains x from_right in this basis
    from_right: Array
    slopes: Array  # K basis
    nu: Array
    weights: Array  # of their rows in K


class NewtonMatrix:
    """H at one iterate. With `single` its products, and with `rough` its pi, have 7 digits."""

    def __init__(
        self, iterate: Iterate, model: Model, single: bool = False, rough: bool = False
    ) -> None:
        self.iterate, self.model, self._dtype = iterate, model, np.float32 if single else np.float64
        self.pi = iterate.problem.pi.rough() if rough else iterate.problem.pi
        self.packing = packing(iterate.problem.n)
        left, right = self._cast(model.left), self._cast(model.right)
        self._bases = left, right
        # F dX is drift x plain' in the rows' basis. Z dX is z x t, and V dX V is v x v.
        self.drift = left.T @ self._cast(iterate.F) @ right
        self.plain = None if model.dual is model.left else left.T @ right
        self.z, self.t = _gram(self._cast(iterate.duals.lmi).T @ right), _gram(right)
        self.v = None if iterate.shape is None else _gram(self._cast(iterate.shape.R).T @ right)
        self.floor = self._floor_term()
        self.limits = self._limits() if len(iterate.limited) else None

        self.entries = len(self.packing.flat)
        self.scale = 1.0 if model.root else self.diagonal().take(self.packing.flat) ** -0.5
        self._expansion = self.scale / self.packing.weights
        self._compression = self.scale * self.packing.weights / 2
        self.gain_scale = self._gain_scale()
        self.size = self.entries + self.gain_scale.size

    @cached_property
    def scaled_pi(self) -> ScaledPi | ScaledSparsePi:
        """pi's part of K."""
        return scaled_pi(self.pi, *self._bases)

    def _cast(self, matrix: Array) -> Array:
        if self._dtype is np.float64:
            return matrix
        result = matrix.astype(np.float32)
        result += _FLUSHED * result.max()
        return result

    def _floor_term(self) -> Array | None:
        """The q with which the floor turns v x v into v x v - <t, x> q - <q, x> t."""
        iterate = self.iterate
        if not iterate.problem.floor or iterate.V is None:
            return None
        share, V = iterate.problem.floor / iterate.problem.n, iterate.V
        return share * (_gram(V @ self.model.right) - share / 2 * np.vdot(V, V) * self.t)

    def _limits(self) -> Limits:
        iterate, left, right = self.iterate, self.model.left, self.model.right
        z, basis = la.eigh(iterate.Z, iterate.inverse, check_finite=False)
        return Limits(
            basis,
            np.abs(z),
            inputs=iterate.E @ left,
            to_left=basis.T @ left,
            gains=iterate.gains @ right,
            from_right=right.T @ iterate.inverse @ basis,
            slopes=iterate.gains @ basis,
            nu=iterate.duals.nu[:, None],
            weights=np.sqrt(iterate.duals.nu / iterate.room),
        )

    def diagonal(self) -> Array:
        """The diagonal model's weight of each entry of x."""
        iterate, model = self.iterate, self.model
        f = self.drift if self.plain is None else model.dual.T @ iterate.F @ model.right
        side = np.einsum("ij,ij->j", f, f, dtype=float) + iterate.lmi.d.mean() / 2 * np.diag(self.t)
        v = np.zeros(len(f)) if self.v is None else np.diag(self.v).astype(float)
        return 2 * (side[:, None] + side) + np.outer(v, v)

    def _gain_scale(self) -> Array:
        if self.limits is None:
            return np.zeros((0, len(self.t)))
        dual, limits = self.model.dual, self.limits
        in_lmi = np.outer(_squares((self.iterate.E @ dual).T), _squares(dual.T @ limits.basis))
        return (2 * (limits.z + limits.nu + in_lmi)) ** -0.5

    def expand(self, vector: Array, exact: bool = False) -> tuple[Array, Array]:
        """(x, y) from a vector of unknowns. With `exact`, x is in double precision."""
        packed = vector[: self.entries] * self._expansion
        x = np.asarray(packed, float if exact else self._dtype).take(self.packing.entry)
        y = vector[self.entries :].reshape(self.gain_scale.shape) * self.gain_scale
        return self.model.root.solve(x) if self.model.root else x, y

    def compress(self, gx: Array, gy: Array) -> Array:
        """The adjoint of `expand`: a gradient as a vector. Only the symmetric part of gx counts."""
        gx = gx + gx.T
        gx = self.model.root.solve(gx, adjoint=True) if self.model.root else gx
        vector = gx.take(self.packing.flat) * self._compression
        return np.append(vector, gy * self.gain_scale) if self.limits else vector

    def step(self, vector: Array) -> tuple[Array, Array]:
        """(dX, dY) from a vector of unknowns."""
        x, y = self.expand(vector, exact=True)
        dX = self.model.right @ x @ self.model.right.T
        return (dX + dX.T) / 2, y @ self.limits.basis.T if self.limits else y

    def coordinates(self, dX: Array, dY: Array) -> Array:
        """The inverse of `step`, for a diagonal model."""
        vector = self.packing.pack(self.model.dual.T @ dX @ self.model.dual) / self.scale
        if self.limits is None:
            return vector
        return np.append(vector, dY @ self.iterate.inverse @ self.limits.basis / self.gain_scale)

    def gradient(self, gX: Array, gY: Array) -> Array:
        """The adjoint of `step`."""
        right = self.model.right
        return self.compress(right.T @ gX @ right, gY @ self.limits.basis if self.limits else gY)

    def gradient_in(self, basis: Array) -> Callable[[Array], tuple[Array, Array]]:
        """The map from a `gradient` back to gX in this basis, and to gY in that of the limits."""
        change, root = self.model.dual.T @ basis, self.model.root

        def restored(vector: Array) -> tuple[Array, Array]:
            gx = self.packing.unpack(vector[: self.entries] / self.scale)
            gx = 2 * sym(gx @ root.g) if root else gx
            gy = vector[self.entries :].reshape(self.gain_scale.shape) / self.gain_scale
            return change.T @ gx @ change, gy

        return restored

    def __call__(self, vector: Array) -> Array:
        """H times a vector."""
        x, y = self.expand(vector)
        rows = self.rows(x, y)
        return self.response(x, y, rows, rows)

    def rows(self, x: Array, y: Array) -> Array:
        """The LMI's rows of K, applied: a symmetric matrix."""
        half = self.lyapunov_half(x, y)
        half += self.scaled_pi(x) / 2
        return half + half.T

    def lyapunov_half(self, x: Array, y: Array) -> Array:
        """With its transpose, the part of `rows` that is not pi's."""
        half = self.drift @ x if self.plain is None else self.drift @ x @ self.plain.T
        if self.limits:
            half += self.limits.inputs.T @ (y @ self.limits.to_left)
        return half

    def lyapunov_adjoint(self, rows: Array) -> tuple[Array, Array]:
        """The adjoint of that part."""
        gx = self.drift.T @ rows if self.plain is None else self.drift.T @ rows @ self.plain
        gx *= 2
        if self.limits is None:
            return gx, self.gain_scale
        return gx, 2 * self.limits.inputs @ rows @ self.limits.to_left.T

    def response(self, x: Array, y: Array, rows: Array, rows_for_pi: Array) -> Array:
        """G (x, y) + K' rows. pi's part of K' is given its own rows, and the limits' are exact."""
        gx, gy = self.lyapunov_adjoint(rows)
        gx += self.scaled_pi.adjoint(rows_for_pi)
        gx += self.z @ (x + x) @ self.t
        if self.v is not None:
            gx += self.v @ x @ self.v
        if self.floor is not None:
            gx -= np.vdot(self.t, x) * self.floor + np.vdot(self.floor, x) * self.t
        if limits := self.limits:
            turn = y - limits.gains @ x @ limits.from_right
            used = limits.weights**2 * np.einsum("ij,ij->i", limits.slopes, y + turn)
            pushed = used[:, None] * limits.slopes
            on_turn = 2 * limits.nu * turn + pushed
            gx = gx - limits.gains.T @ (on_turn @ limits.from_right.T)
            gy = gy + 2 * limits.z * y + on_turn + pushed
        return self.compress(gx, gy)


def _gram(matrix: Array) -> Array:
    return matrix.T @ matrix


def _squares(matrix: Array) -> Array:
    """The squared norm of each column."""
    return np.einsum("ij,ij->j", matrix, matrix)
