"""The search for a flow with a mass matrix or a pressure, in coordinates on its plane."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array, Matrix, sym
from ..linalg import quadratic
from ..linalg.cubic import CubicForm
from ..proof.statement import DESCRIPTOR, Certificate
from ..results.region import Region
from ..systems.descriptor import DescriptorSystem
from ..systems.system import QBSystem
from ..systems.units import Units
from .level import Search
from .loop import Frame, Loop
from .problem import Problem
from .proving import whitening
from .sparse import SparseSearch, bands_of
from .sparse_bound import SparseTerm

_NOISE = 1e-14


class OnPlane(Search):
    """The loop's states are the v of the model's `reduction`. So few that a tensor is cheap."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model: DescriptorSystem = problem.models[0]
        self.reduction = self.model.reduction

    @cached_property
    def forms(self) -> list[QBSystem]:
        H, basis = self.model.H, self.reduction.basis
        slabs = [self._reduced(quadratic.slopes(H, column)) / 2 for column in basis.T]
        D = list(map(self._reduced, self.model.D))
        return [QBSystem(self._linear[0], np.hstack(slabs), self._linear[1], D or None)]

    @cached_property
    def _linear(self) -> tuple[Array, Array]:
        A, B = self.model.linearised
        return self._reduced(A), self.reduction.left.T @ B

    def _reduced(self, matrix: Matrix) -> Array:
        """Without the entries that are only rounding, which would set the natural units."""
        left, basis = self.reduction.left.T, self.reduction.basis
        value, terms = left @ (matrix @ basis), np.abs(left) @ (abs(matrix) @ np.abs(basis))
        return value * (np.abs(value) > _NOISE * terms)

    @cached_property
    def basis(self) -> Array:
        """x - center from the loop's states."""
        return self.reduction.basis * self.units.states

    @cached_property
    def tangent(self) -> Array:
        return self.lift(self.coordinates.slope.T).T

    def lift(self, deviations: Array) -> Array:
        return deviations @ self.reduction.coordinates.T / self.units.states

    def walls(self, n: int) -> tuple[tuple[Array, Array], ...]:
        if (bounds := self.problem.bounds) is None:
            return ()
        finite, room = np.argwhere(np.isfinite(bounds)), bounds - self.model.center[:, None]
        return tuple((self.basis[i, None], room[i, side, None]) for i, side in finite)

    def gains(self, gains: Sequence[Array]) -> dict[str, Any]:
        fields = super().gains(gains)
        return fields and {"K": fields["K"] @ self.reduction.coordinates}

    def claim(
        self, loop: Loop, frame: Frame, retreat: float, fields: dict[str, Any]
    ) -> Region | None:
        """Across the plane, where it means nothing, P is about as wide as along it."""
        kept, wider, weights = 1 - retreat, 1 + retreat / 8, frame.weights[0]
        G, plane, given = kept * self.basis @ frame.G, self.model.plane, self.problem.P
        try:
            if given is None:
                normal = plane.normal - self.basis @ self.lift(plane.normal.T).T
                width = np.linalg.norm(G / plane.sizes[:, None]) / np.sqrt(loop.n)
                whole = np.hstack([G, width * normal])
                P = sym(whole @ whole.T)
                W = whitening(P, whole)[:, : loop.n]
            else:
                W = la.cho_solve(la.cho_factor(given), G)
                factor = np.vdot(W, G) / loop.n
                P, W = factor * given, W / factor
        except (np.linalg.LinAlgError, ValueError):
            return None
        # This W magnifies dV/dt by wider^2, and s must keep step.
        s, t = weights.s / self.units.time * kept * wider**3, weights.t / weights.t.max()
        data = {"frame": W * wider, "weights": s, "shares": t}
        if (starts := bands_of(frame)) is not None:
            data["bands"] = starts
        if not all(np.isfinite(part).all() for part in (P, *data.values())):
            return None
        return Region(P=P, certificate=Certificate(DESCRIPTOR, data), **fields)


class SparseOnPlane(OnPlane, SparseSearch):
    """With many states. The plants have only the linear part, and H stays in the user's states."""

    @cached_property
    def forms(self) -> list[QBSystem]:
        return [QBSystem(self._linear[0], None, self._linear[1])]

    @cached_property
    def units(self) -> Units:
        """One for all the states, which are already alike in their energy."""
        A, B = self._linear
        rate = float(np.median(np.linalg.norm(A, axis=1))) or 1.0
        size = rate / np.sqrt(len(A)) / (self.model.strength / len(A) or 1.0)
        pushes = np.linalg.norm(B, axis=0)
        return Units(np.full(len(A), size), rate * size / np.where(pushes, pushes, 1), 1 / rate)

    def terms(self, loop: Loop) -> list[SparseTerm]:
        units, form = self.units, CubicForm.of(self.model.H, self.model.D if loop.channels else ())
        left = self.reduction.left * (units.time / units.states)
        return [SparseTerm(form, left, self.basis, units.inputs)]
