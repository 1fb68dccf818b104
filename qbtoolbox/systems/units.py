"""Units of state, input and time in which a system's numbers are near 1.

The logs of the scales bring the logs of the nonzero entries nearest to 0, in least squares. That
is covariant: whatever units the system came in, the scaled system is the same. Entries that are
faint in those units hardly count, or the noise of a fitted model would outvote its true terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic

# An entry whose log is this far below the largest of its matrix is faint. No round ratio ties.
_FAINT = 7.0
_FAINT_WEIGHT = 1e-5  # such entries still settle the scales that nothing else does
_MOST_ENTRIES = 200_000  # of one matrix; a sample of this many stands for the rest
_FEW_EXPONENTS = 40_000  # up to so many, dense arithmetic is faster
_REFITS = 8

System: TypeAlias = Any  # a QBSystem, whose module builds on this one


@dataclass(frozen=True)
class Units:
    """x = states * x~, u = inputs * u~ and t = time * t~. A map's `time` is 1."""

    states: Array
    inputs: Array
    time: float

    def exact(self) -> Units:
        """The nearest powers of two, by which scaling does not round."""
        time = float(power_of_two(self.time))
        return Units(power_of_two(self.states), power_of_two(self.inputs), time)

    def scaled(self, system: System) -> System:
        """The matrices in these units, about the origin."""
        x, u, rows = self.states, self.inputs, self.time / self.states
        D = system.D * np.outer(rows, x) * u[:, None, None] if system.D.any() else None
        return type(system)(
            system.A * np.outer(rows, x),
            scaled_quadratic(system.H, rows, x),
            system.B * np.outer(rows, u),
            D,
            system.discrete,
        )


def power_of_two(value: Array | float) -> Array:
    """The power of two nearest to each positive number."""
    return np.exp2(np.round(np.log2(value)))


def scaled_quadratic(H: Matrix, rows: Array, states: Array) -> Matrix:
    """diag(rows) H (diag(states) kron diag(states))."""
    if not sp.issparse(H):
        return H * rows[:, None] * np.kron(states, states)
    H = sp.coo_array(H)
    i, j = np.divmod(H.col.astype(np.int64), len(states))
    values = H.data * rows[H.row] * (states[i] * states[j])
    return sp.csr_array((values, (H.row, H.col)), shape=H.shape)


def natural_units(systems: Sequence[System], control: bool = False) -> Units:
    """One set of units for systems of the same sizes. B and D count only under `control`."""
    n, m = systems[0].n, systems[0].m
    terms = [term for system in systems for term in _terms(system, control) if len(term[1])]
    logs = np.zeros(n + m + 1)
    kept = [np.ones(len(sizes), bool) for _, sizes, _ in terms]
    for refit in range(_REFITS):
        normal, right = 1e-11 * np.eye(len(logs)), np.zeros(len(logs))
        for (exponents, sizes, weight), real in zip(terms, kept, strict=True):
            weighted = exponents.T * (weight * np.where(real, 1, _FAINT_WEIGHT))
            gram = weighted @ exponents
            normal += gram.toarray() if sp.issparse(gram) else gram
            right -= weighted @ (sizes + exponents @ logs)
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12
        logs += la.cho_solve(la.cho_factor(normal), right)
        scaled = [sizes + exponents @ logs for exponents, sizes, _ in terms]
        before, kept = kept, [sizes > sizes.max() - _FAINT for sizes in scaled]
        # The second fit removes what the first one's regularisation left.
        if refit and all(map(np.array_equal, before, kept)):
            break
    scales = np.exp(np.clip(logs, -120, 120))
    return Units(scales[:n], scales[n:-1], 1.0 if systems[0].discrete else float(scales[-1]))


def _terms(system: System, control: bool) -> list[tuple[Matrix, Array, float]]:
    """For each matrix: the power of each scale in each entry, the entries' logs, their weight."""
    n, unknowns = system.n, system.n + system.m + 1

    def term(values: Array, equation: Array, *factors: Array) -> tuple[Matrix, Array, float]:
        total = len(values)
        chosen = np.arange(total)
        if total > _MOST_ENTRIES:
            chosen = np.random.default_rng(0).choice(total, _MOST_ENTRIES, replace=False)
        columns = [part[chosen] for part in (equation, *factors, np.full(total, unknowns - 1))]
        powers = np.repeat([-1.0] + [1.0] * (len(columns) - 1), len(chosen))
        rows = np.tile(np.arange(len(chosen)), len(columns))
        places, shape = (rows, np.concatenate(columns)), (len(chosen), unknowns)
        if len(chosen) * unknowns <= _FEW_EXPONENTS:
            np.add.at(exponents := np.zeros(shape), places, powers)
        else:
            exponents = sp.csr_array((powers, places), shape)
        return exponents, np.log(np.abs(values[chosen])), total / max(len(chosen), 1)

    # A map with a short step is a flow in disguise, whose rates are in A - I.
    A = system.A - system.discrete * np.eye(n)
    k, i, j, values = quadratic.entries(system.H)
    terms = [term(A[A != 0], *np.nonzero(A)), term(values, k, i, j)]
    if control:
        k, j = np.nonzero(system.B)
        terms.append(term(system.B[k, j], k, n + j))
        j, k, i = np.nonzero(system.D)
        terms.append(term(system.D[j, k, i], k, i, n + j))
    return terms
