"""What the statements about a model speak of: its equations as typed, or its arrays as given.

A model's own matrices, which were shifted to a float and perhaps lifted, only approximate that.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from ..linalg import quadratic, reals
from ..linalg.intervals import Interval
from ..linalg.reals import Ball
from ..linalg.rounding import EPS, quiet
from .algebra import constants
from .builder import Builder, quadratic_formulas
from .formulas import Formulas
from .operations import operands

_MOST_TERMS = 20_000  # of arrays that are written as formulas, for exact algebra
_UNDERFLOW = 1e-250  # a smaller product may lose digits that are then charged to the error


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(ABC):
    """x' = f(x, u), or x+ = f(x, u), on the surface laws(x) = 0, in the user's coordinates.

    `held` is the operating input. If `rounded`, the numbers were rounded on their way here from
    others, which are lost.
    """

    laws: Formulas
    held: Formulas
    discrete: bool
    rounded: bool = False

    @property
    def n(self) -> int:
        return self.laws.variables

    @property
    @abstractmethod
    def formulas(self) -> Formulas | None:
        """f, unless it is too large."""

    @abstractmethod
    def written(self) -> Formulas:
        """f, of any size."""

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether its numbers are the user's own, so that an identity holds or does not."""

    @abstractmethod
    def residual(self, point: Array) -> Interval:
        """f, less x for a map, at a state and input. Terms that cancel cost it no digits."""

    @abstractmethod
    def terms(self, point: Array) -> Array:
        """The size of the terms that cancel in each equation."""

    @abstractmethod
    def slopes(self, box: Interval) -> Interval:
        """Every derivative of f on a box of states and inputs."""

    def holding(self, inputs: Array) -> Source:
        """At another operating input."""
        return replace(self, held=constants(inputs))

    def closed(self, point: Array, K: Array, loop: Any) -> Source:
        """That of the system `loop`, which is this one under a gain about the point."""
        if self.formulas is None:
            return of_matrices(loop, rounded=True)
        builder, n = Builder(), self.n
        pairs = builder.include(self.held), builder.linear(K, builder.deviations(point[:n]))
        law = [builder.combine("+", *pair) for pair in zip(*pairs, strict=True)]
        rates = builder.include(self.formulas, [*map(builder.variable, range(n)), *law])
        parts = {"laws": self.laws, "discrete": self.discrete, "rounded": self.rounded}
        return Typed(rates=builder.formulas(n, rates), held=constants(()), **parts)  # type: ignore[arg-type]

    @cached_property
    def known(self) -> dict[Any, Any]:
        """What has been derived from it."""
        return {}

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **{f.name: getattr(self, f.name) for f in fields(self)}), ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Typed(Source):
    """Equations, with exact constants."""

    rates: Formulas

    @property
    def formulas(self) -> Formulas:
        return self.rates

    def written(self) -> Formulas:
        return self.rates

    @property
    def exact(self) -> bool:
        return not self.rounded

    @reals.precise
    def residual(self, point: Array) -> Interval:
        values = on_balls(self.rates, point)
        return reals.intervals(v - float(x) * self.discrete for v, x in zip(values, point))  # noqa: B905

    def terms(self, point: Array) -> Array:
        return self.rates.terms(point)

    def slopes(self, box: Interval) -> Interval:
        return self.rates.enclose_jacobian(box)


@dataclass(frozen=True, eq=False, kw_only=True)
class Arrays(Source):
    """The matrices of a `QBSystem`, in deviations from its own centre, and a constant term."""

    system: Any
    constant: Array

    @cached_property
    def formulas(self) -> Formulas | None:
        parts = self.system.A, self.system.H, self.system.B, self.system.D
        count = sum(part.nnz if sp.issparse(part) else np.count_nonzero(part) for part in parts)
        return self.written() if count <= _MOST_TERMS else None

    def written(self) -> Formulas:
        return quadratic_formulas(self.system, self.constant)

    @property
    def exact(self) -> bool:
        return False

    @quiet
    def residual(self, point: Array) -> Interval:
        """Each product is split into floats that add up to it exactly, and is rounded once."""
        origin = self.system.point
        moved = point - origin
        back = moved - point
        lost = (point - (moved - back)) - (origin + back)  # point - origin = moved + lost exactly
        v, sums = np.concatenate([[1.0], moved]), np.zeros((2, self.n))
        for k in range(self.n):
            i, j, values = self._row(k)
            parts = np.concatenate([p for q in _product(values, v[i]) for p in _product(q, v[j])])
            sizes = np.abs(values * v[i]) * np.minimum(np.abs(v[j]), 1)
            faint = np.count_nonzero((sizes < _UNDERFLOW) & (v[i] != 0) & (v[j] != 0))
            parts = np.append(parts, -moved[k] * self.discrete)
            total = math.fsum(parts.tolist()) if np.isfinite(np.abs(parts).sum()) else math.nan
            sums[:, k] = total, EPS * abs(total) + faint * _UNDERFLOW * max(np.abs(v).max(), 1)
        residual = Interval.around(*sums)
        if not lost.any():
            return residual
        slopes = self.slopes(Interval.around(point, np.abs(lost)))
        return residual + slopes @ lost - lost[: self.n] * self.discrete

    def terms(self, point: Array) -> Array:
        v = np.concatenate([[1.0], np.abs(point - self.system.point) + np.abs(self.system.point)])
        return np.array([np.abs(c) @ (v[i] * v[j]) for i, j, c in map(self._row, range(self.n))])

    def slopes(self, box: Interval) -> Interval:
        system, n = self.system, self.n
        moved = box - system.point
        A = (_exact(quadratic.unfolded(system.H)) @ moved[:n]).reshape(n, n) * 2 + system.A
        B = Interval(system.B.copy(), system.B.copy())
        for j, bilinear in enumerate(system.D):
            if bilinear.any():
                A, B[:, j] = A + moved[n + j] * bilinear, B[:, j] + bilinear @ moved[:n]
        return Interval.concatenate([A, B], axis=1)

    def _row(self, k: int) -> tuple[Array, Array, Array]:
        """One equation as a sum of value * v_i v_j, where v is 1, the states and the inputs."""
        system, n = self.system, self.n
        linear = np.concatenate([self.constant[k : k + 1], system.A[k], system.B[k]])
        if sp.issparse(H := system.H):
            span = slice(*H.indptr[k : k + 2])
            columns, values = H.indices[span].astype(np.int64), H.data[span]
        else:
            values = H[k, columns := np.flatnonzero(H[k])]
        single, (inputs, states) = np.flatnonzero(linear), np.nonzero(system.D[:, k])
        return (
            np.concatenate([single, 1 + columns // n, 1 + states]),
            np.concatenate([0 * single, 1 + columns % n, 1 + n + inputs]),
            np.concatenate([linear[single], values, system.D[inputs, k, states]]),
        )


def of_matrices(system: Any, rounded: bool = False) -> Arrays:
    """A `QBSystem` as its own source."""
    builder = Builder()
    moved = builder.deviations(system.center) if system.restrictions else []
    return Arrays(
        system=system,
        constant=np.zeros(system.n),
        laws=builder.formulas(system.n, system.constraints.steps(builder, moved)),
        held=constants(system.input_center),
        discrete=system.discrete,
        rounded=rounded,
    )


def forced(system: Any, constant: Array) -> Source:
    """The source of a `QBSystem` to which a constant term is added."""
    if not constant.any():
        return system.source
    return replace(of_matrices(system, rounded=not system.own), constant=constant)


@reals.precise
def on_balls(formulas: Formulas, point: Sequence[Any] | Array = ()) -> list[Ball]:
    """The outputs at floats or balls, to many more digits than a float has."""
    values: list[Ball] = []
    for step in formulas.steps:
        operation, a, _ = step
        if operation in ("variable", "constant"):
            values.append(reals.ball(reals.exact(a) if operation == "constant" else point[a]))
        else:
            values.append(reals.on_balls(operation, *(values[k] for k in operands(step))))
    return [values[step] for step in formulas.outputs]


def _exact(matrix: Any) -> Any:
    return matrix if sp.issparse(matrix) else Interval(matrix, matrix)


def _product(a: Array, b: Array) -> tuple[Array, Array]:
    """Two floats whose sum is a b exactly, but for underflow (Dekker, 1971)."""
    (a1, a2), (b1, b2), rounded = _halves(a), _halves(b), a * b
    return rounded, a2 * b2 - (((rounded - a1 * b1) - a2 * b1) - a1 * b2)


def _halves(a: Array) -> tuple[Array, Array]:
    spread = (2.0**27 + 1) * a
    high = spread - (spread - a)
    return high, a - high
