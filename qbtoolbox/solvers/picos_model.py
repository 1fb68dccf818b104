"""The LMI as a PICOS problem."""

from __future__ import annotations

import math
from typing import Any

import cvxopt
import numpy as np
import picos
import scipy.sparse as sp

from .._util.arrays import Array, Matrix, sym
from .problem import Point, Problem


class PicosModel:
    """The constraints and objective of a `Problem`, with X and Y as affine expressions.

    `unit` is the size expected of X, so that the solver's own unknowns are near 1.
    With `free_gain`, Y is an unknown even where -B' is known to be optimal.
    """

    def __init__(self, problem: Problem, unit: float = 1.0, free_gain: bool = False) -> None:
        n, m = problem.n, problem.m
        self.problem, self.unit = problem, unit
        self.picos = picos.Problem()
        X = picos.SymmetricVariable("X", n)
        free = m > 0 and (free_gain or problem.discrete or np.isfinite(problem.limits).any())
        Y = picos.RealVariable("Y", (m, n)) if free else None
        self.X, self.Y = unit * X, None if Y is None else unit * Y

        self._spread = (constant(problem.pi.matrix()) * X.vec).reshaped((n, n))
        drift = constant(problem.A) * X
        if Y is not None:
            drift += constant(problem.B) * Y
        stack = np.sqrt(unit) * (X if Y is None else X // Y)
        rows = stack.shape[0]
        if problem.discrete:
            slack = picos.block([[X - self._spread, drift], [drift.T, X]])
            stack = picos.block([[picos.O(rows, n), stack]])
        else:
            slack = -(drift + drift.T + self._spread)
            if m and Y is None:
                slack += constant(problem.B @ problem.B.T / unit)
        lmi = picos.block([[slack, stack.T], [stack, picos.I(rows)]])
        self._lmi = self.picos.add_constraint(lmi.hermitianized >> 0)

        if m:  # without inputs, the LMI implies X > 0
            # Doubled, since PICOS hands a bare X >> 0 to MOSEK by a far slower route.
            self.picos.add_constraint(2 * X >> 2 * problem.floor / n * picos.trace(X) * picos.I(n))
        self._limits = []
        for j in np.flatnonzero(np.isfinite(problem.limits)):
            assert Y is not None
            row = Y[int(j), :] * (np.sqrt(unit) / problem.limits[j])
            limit = picos.block([[picos.I(1), row], [row.T, X]]) >> 0
            self._limits.append(self.picos.add_constraint(limit))

        self.size = picos.trace(X) / n
        if problem.objective != "trace":
            self.size = picos.RealVariable("size")
            if problem.objective == "radius":
                self.picos.add_constraint(X >> self.size * picos.I(n))
            else:
                self.picos.add_constraint(picos.DetRootN(X) >= self.size)
        self.picos.set_objective("max", self.size)

    def point(self) -> Point:
        """The values that a solver has assigned."""
        n, m = self.problem.n, self.problem.m
        Y = -self.problem.B.T if self.Y is None else values(self.Y.value, m, n)
        return Point(sym(values(self.X.value, n, n)), Y)

    def sensitivity(self) -> float:
        """The objective's elasticity to eps, by the envelope theorem."""
        n = self.problem.n
        if any(constraint.dual is None for constraint in (self._lmi, *self._limits)):
            return math.nan
        dual = values(self._lmi.dual, *self._lmi.size)[:n, :n]
        size = self.size.safe_value if self.size.valued else 0.0
        sensitivity = float(np.vdot(dual, values(self._spread.value, n, n)))
        sensitivity += sum(limit.dual[0, 0] for limit in self._limits)
        return float(sensitivity / size) if size else math.nan


def constant(matrix: Matrix) -> Any:
    """A PICOS constant, sparse if it is mostly zeros. PICOS does not take scipy's arrays."""
    if not sp.issparse(matrix) and np.count_nonzero(matrix) > matrix.size / 4:
        return picos.Constant(cvxopt.matrix(np.ascontiguousarray(matrix)))
    coo = sp.coo_array(matrix)
    parts = coo.data.tolist(), coo.row.tolist(), coo.col.tolist()
    return picos.Constant(cvxopt.spmatrix(*parts, size=coo.shape, tc="d"))


def values(value: Any, rows: int, columns: int) -> Array:
    """A PICOS value as an array."""
    return np.array(cvxopt.matrix(value), dtype=float).reshape(rows, columns)
