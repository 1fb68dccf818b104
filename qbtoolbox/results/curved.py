"""Ellipsoids in lifted states, or in the states and their products, or on a curved surface."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.threads import one_blas_thread
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..linalg.squares import with_squares
from ..linalg.taylor import Monomials, Taylor
from ..proof.arithmetic import Rounded
from ..proof.sizes import least, length_on_ball, lengths_above, mapped, whitening
from ..systems.builder import Builder
from ..systems.composed import lifted_steps
from ..systems.formulas import Formulas
from ..systems.operations import operands, value
from .ellipsoids import SquaredNorm, squared_norm
from .sets import SHORT
from .squares_fit import SquaresFit

_FEW = 3  # states, up to which halving boxes is quick and tight
_HIGHEST_DEGREE, _MOST_MONOMIALS, _CHEAP = 6, 240, 120  # of a Taylor model
_NO_REMAINDER = 1e-3
_TRIALS, _CLOSE = 5, 0.99  # of a ball's radius; and a level on it that is near enough to 1


class CurvedSet(SquaredNorm):
    """Y is the model's lifted state y, or `with_squares` of basis y."""

    def __init__(self, model: Any, P: Array, bounds: Array | None, basis: Array | None) -> None:
        super().__init__(model, P, bounds)
        self._basis, builder = basis, Builder()
        own = builder.formulas(model.n, [builder.variable(i) for i in range(model.n)])
        self._lifting: Formulas = getattr(model, "lifting", own)

    def states(self, deviations: Array) -> Array:
        y = self.coordinates.lift(deviations)
        return y if self._basis is None else with_squares(y @ self._basis.T)

    def enclosed_states(self, deviations: Any) -> list[Any]:
        y = self.lifted(deviations)
        if self._basis is None:
            return [y]
        w, (i, j) = mapped(y, self._basis), np.triu_indices(len(self._basis))
        return [w, w[..., i] * w[..., j]]

    def written_states(self, builder: Builder, deviations: list[int]) -> list[int]:
        y = lifted_steps(builder, self.model)
        if self._basis is None:
            return y
        w = builder.linear(self._basis, y)
        return w + [builder.product(pair) for pair in combinations_with_replacement(w, 2)]

    @cached_property
    def triangle(self) -> Array:
        tangent = self.coordinates.tangent
        if self._basis is not None:
            tangent = np.eye(len(self.P), len(self._basis)) @ self._basis @ tangent
        return np.linalg.qr(self._whitened(tangent))[1]

    @one_blas_thread()
    def ball(self, frame: Rounded, N: Array) -> float:
        if self.model.n <= _FEW:
            return super().ball(frame, N)
        # The level on a ball grows about as a power of its radius, which two trials reveal.
        radius, power, best, before = 0.9995 * math.sqrt(self.nearest(N)), 1.0, 0.0, None
        monomials = self._monomials(frame.value * radius)
        fit, (W, defect) = SquaresFit(monomials), self._whitening
        for trial in range(10 * _TRIALS):
            u = Taylor.variables(monomials) * radius
            Y = Taylor.joined(self.enclosed_states(self._settled(u.mapped(frame.value))))
            length = length_on_ball(W, Y, fit) / math.sqrt(1 - defect)
            best = max(best, radius) if length <= 1 else best
            if best and (_CLOSE < length <= 1 or trial >= _TRIALS - 1 or not trial):
                break
            length = length if length < 1e3 else 1e3
            if before and before[1] != length:
                power = min(max(math.log(length / before[1]) / math.log(radius / before[0]), 1), 4)
            before, radius = (radius, length), radius * max((0.999 / length) ** (1 / power), 0.4)
        return best

    def hull(self) -> Array:
        """An angle counts over one period, which its walls may push off centre. Any other state is
        a lifted one too."""
        periods, (low, high) = self.model.periods / SHORT, self.walls.T
        half, turn = periods / 2, np.where(np.isfinite(periods), periods, 0.0)
        for step, square in zip(self._lifting.outputs, self._lifted_P.diagonal(), strict=True):
            if self._lifting.steps[step][0] == "variable":
                half[self._lifting.steps[step][1]] = math.sqrt(square) / SHORT
        ends = np.column_stack([np.minimum(-half, high - turn), np.maximum(half, low + turn)])
        return ends.clip(low[:, None], high[:, None])

    def inside(self, deviations: Affine) -> list[Affine]:
        """At a pole V is undefined. But 1/p is a lifted state, so p keeps away from 0."""
        lifting, limits = self._lifting, super().inside(deviations)
        largest = self._at.magnitude + np.sqrt(self._lifted_P.diagonal())
        for step, size in zip(lifting.outputs, largest / SHORT, strict=True):
            if lifting.steps[step][0] == "1/":
                below = replace(lifting, outputs=(lifting.steps[step][1],))
                limits.append((below.enclose(deviations + self.model.center)[:, 0] * size) ** 2 - 1)
        return limits

    def farthest(self) -> Array:
        """With many states, each is bounded by the lifted states that depend on it alone."""
        if self.model.n <= _FEW:
            return super().farthest()
        uses = np.isfinite(self._lifting(np.where(np.eye(self.model.n), np.nan, self.model.center)))
        uses = ~uses & ((~uses).sum(axis=0) == 1)
        blocks = np.where((uses.T @ uses) | np.eye(uses.shape[1], dtype=bool), self._lifted_P, 0)
        (W, defect), ends = whitening(blocks), np.abs(self.hull()).reshape(-1, 1)
        rays = np.kron(np.eye(self.model.n), [[-1.0], [1.0]])

        def inside(t: Affine, ray: Array) -> tuple[Affine, list[Affine]]:
            y = self.lifted(t * rays[ray]) * uses[ray // 2].astype(float)
            return -t[:, 0], [1 - squared_norm([y], W, defect)]

        return least(inside, Interval(0 * ends, ends)).reshape(-1, 2) * [1, -1]

    @cached_property
    def _at(self) -> Interval:
        return self._lifting.enclose(Interval.of(self.model.center))

    @cached_property
    def _lifted_P(self) -> Array:
        """The P of an ellipsoid that holds every y of the set."""
        if self._basis is None:
            return self.P
        scale = np.exp2(-np.frexp(np.abs(self._basis).max(axis=0))[1].astype(float))
        back = Rounded.of(self._basis * scale).inverse() * scale[:, None]
        P = back @ Rounded.of(self.P[: len(scale), : len(scale)]) @ back.T
        sizes = np.sqrt(P.value.diagonal())
        slack = lengths_above(Rounded.of((P.error + P.error.T) / np.outer(sizes, sizes))).sum()
        return (P.value + P.value.T) / 2 + np.diag(sizes**2 * (slack + len(sizes) * 2.0**-50))

    def lifted(self, deviations: Any) -> Any:
        x = deviations + self.model.center
        if isinstance(x, Affine):
            return self._lifting.enclose(x) - self._at
        layers, values = self._lifting.layers, list[Any]()
        for here, (operation, a, b) in enumerate(self._lifting.steps):
            if not layers.moves[here]:
                values.append(x.constant(layers.intervals[here, 0]))
            elif operation == "variable":
                values.append(x[a : a + 1])
            elif len(operands((operation, a, b))) == 1:
                values.append(values[a].apply(operation))
            else:
                values.append(value(operation, values[a], values[b]))
        return Taylor.joined([values[step] for step in self._lifting.outputs]) - self._at

    def _settled(self, x: Taylor) -> Taylor:
        """A Newton step toward the surface, which leaves the states on it where they are."""
        if not (len(self.coordinates.surface) and self.model.bilinear):
            return x
        g, linear = self.laws(x), slice(1, self.model.n + 1)
        normals = g.coefficients[:, linear]
        sizes = np.linalg.norm(normals, axis=1) + 1e-300
        back = np.linalg.pinv(normals / sizes[:, None], 1e-10) / sizes
        return x - g.mapped(x.coefficients[:, linear] @ back)

    def _monomials(self, frame: Array) -> Monomials:
        """Those of the least degree that leaves no remainder, or else of a cheaper one."""
        n = self.model.n
        counts = {d: math.comb(n + d, d) for d in range(2, _HIGHEST_DEGREE + 1)}
        for degree in (1, *(d for d in counts if counts[d] <= _MOST_MONOMIALS)):
            x = Taylor.variables(monomials := Monomials(n, degree)).mapped(frame)
            tails = Taylor.joined(self.enclosed_states(x)).tail
            if np.linalg.norm(np.abs(self._whitening[0]) @ tails) < _NO_REMAINDER:
                return monomials
        return Monomials(n, max([min(degree, 2), *(d for d in counts if counts[d] <= _CHEAP)]))
