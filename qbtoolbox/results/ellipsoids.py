"""Ellipsoids in the user's own states, whole or sliced by a plane."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..proof.arithmetic import Rounded
from ..proof.sizes import lengths_above, mapped, norm_above, whitening
from ..systems.builder import Builder
from ..systems.composed import surface_steps
from .sets import LevelSet


class SquaredNorm(LevelSet):
    """V = Y' inv(P) Y, for some `states` Y."""

    def __init__(self, model: Any, P: Array, bounds: Array | None = None) -> None:
        super().__init__(model, bounds)
        try:
            self.P, self._factor = P, np.linalg.cholesky(P)
        except np.linalg.LinAlgError:
            raise InputError("P is not positive definite, so it is no ellipsoid.") from None

    def states(self, deviations: Array) -> Array:
        """Y for each row."""
        return deviations

    def enclosed_states(self, deviations: Any) -> list[Any]:
        """Y, in parts, as affine forms or Taylor models."""
        return [deviations]

    def level(self, deviations: Array) -> Array:
        with np.errstate(all="ignore"):
            z = self._whitened(self.states(deviations).T)
            return np.nan_to_num((z * z).sum(axis=0), nan=np.inf, posinf=np.inf)

    def enclosed(self, deviations: Affine) -> Affine:
        return squared_norm(self.enclosed_states(deviations), *self._whitening)

    def written_states(self, builder: Builder, deviations: list[int]) -> list[int]:
        """Y, as steps."""
        return deviations

    def written(self, builder: Builder, deviations: list[int]) -> int:
        Y = self.written_states(builder, deviations)
        z = builder.linear(self._whitened(np.eye(len(Y))), Y)
        return builder.total([builder.combine("*", step, step) for step in z])

    @cached_property
    def _whitening(self) -> tuple[Array, float]:
        return whitening(self.P)

    def _whitened(self, columns: Array) -> Array:
        return la.solve_triangular(self._factor, columns, lower=True, check_finite=False)


class Ellipsoid(SquaredNorm):
    """x' inv(P) x <= 1, or its slice by the plane of linear constraints."""

    measured = False

    @property
    def trace(self) -> float:  # type: ignore[override]
        return math.nan if len(self.coordinates.surface) else float(np.trace(self.P))

    @cached_property
    def triangle(self) -> Array:
        # A factor that is already triangular keeps the digits of very unequal states.
        seen = self._whitened(self.coordinates.slope)
        return seen if len(seen) == seen.shape[1] else np.linalg.qr(seen)[1]

    @cached_property
    def mean_radius(self) -> float:
        return float(np.exp(-np.log(np.abs(self.triangle.diagonal())).mean()))

    def nearest(self, N: Array | None = None) -> float:
        seen, slope = self.triangle, self.coordinates.slope
        if N is not None:
            root = np.linalg.cholesky(slope.T @ N @ slope)
            seen = la.solve_triangular(root, seen.T, lower=True)
        return float(1 / np.linalg.eigvalsh(seen @ seen.T)[-1])

    def on_plane(self, frame: Array) -> Rounded:
        """frame (I - R C frame), which for any R leaves the plane C x = 0 as it is."""
        result, C = Rounded.of(frame), self.coordinates.surface.linear
        if not len(C):
            return result
        normals = Rounded.of(C) @ result
        sizes = np.linalg.norm(normals.value, axis=1) + 1e-300
        back = np.linalg.pinv(normals.value / sizes[:, None], 1e-10) / sizes
        return result - Rounded.of(frame @ back) @ normals

    def ball(self, frame: Rounded, N: Array) -> float:
        W, defect = self._whitening
        return math.sqrt(1 - defect) / norm_above(Rounded.of(W) @ frame)

    def along_axes(self) -> Array:
        W, defect = self._whitening
        return np.outer(math.sqrt(1 - defect) / lengths_above(Rounded.of(W.T)), [1, 1])

    def farthest(self) -> Array:
        """On the plane x = (I - R C) x for any R, so the rows of that stand for the states."""
        C, squares = self.coordinates.surface.linear, self.P.diagonal()
        if len(C):
            identity, PC = Rounded.of(np.eye(len(self.P))), Rounded.of(self.P) @ Rounded.of(C.T)
            sizes = np.sqrt(np.einsum("pi,ip->p", C, PC.value)) + 1e-300
            R = PC.value / sizes @ np.linalg.pinv(C @ PC.value / np.outer(sizes, sizes), 1e-13)
            rows = identity - Rounded.of(R / sizes) @ Rounded.of(C)
            sliced = rows.times(Rounded.of(self.P)).times(rows.T)
            squares = np.fmin(squares, (sliced.value + sliced.error).diagonal())
        return np.outer(np.sqrt(squares), [-1, 1])


class Everything(Ellipsoid):
    """Every state of the model's surface. P gives only the shape of V."""

    trace = radius = mean_radius = math.inf
    alone = None

    def contains(self, deviations: Array) -> Array:
        return self.on_surface(deviations)

    def written_limits(self, builder: Builder, deviations: list[int], level: int) -> list[int]:
        return surface_steps(builder, self.model)

    def inscribed(self, N: Array | None = None) -> float:
        return math.inf

    nearest = inscribed

    @cached_property
    def drawn(self) -> Ellipsoid:
        return Ellipsoid(self.model, self.P)

    def farthest(self) -> Array:
        """A state keeps its value if it is the only free one in some constraint."""
        used, free = self.coordinates.surface.linear != 0, np.ones(self.model.n, bool)
        while (alone := used[used.sum(axis=1) == 1].any(axis=0)).any():
            free &= ~alone
            used = used & free
        return np.outer(np.where(free, math.inf, 0.0), [-1, 1])


class Shell(Ellipsoid):
    """A trap's inner ellipsoid, about a centre of its own."""

    title, promise = "inner ellipsoid", "stays inside"

    def __init__(self, model: Any, P: Array, center: Array, width: float) -> None:
        super().__init__(model, P)
        self.center, self.width = center, width


def squared_norm(parts: list[Affine], W: Array, defect: float) -> Affine:
    """Y' inv(P) Y, from Y in parts and the `whitening` of P."""
    columns = np.split(W, np.cumsum([part.shape[-1] for part in parts[:-1]]), axis=1)
    z: Any = sum(map(mapped, parts, columns))
    return (z**2).sum() / Interval.around(1.0, defect)
