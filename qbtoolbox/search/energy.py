"""Global stability from an energy x' Q x that the quadratic terms conserve.

x' Q H (x kron x) = 0 is linear in Q. In that null space, look for a Q > 0 with A' Q + Q A < 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array, sym
from ..api.enlarge import GLOBAL_NOTE
from ..linalg import quadratic
from ..proof.verify import verify
from ..results.notes import noted
from ..results.region import GLOBAL, Certificate, Region
from ..systems.system import QBSystem
from . import starts
from .descent import minimise
from .loop import Loop
from .natural import natural_frame
from .problem import Problem
from .proving import proved
from .sizes import smooth_max

_MOST_FULL = 50  # states; past it only diagonal energies are sought
_MOST_DIAGONAL = 1000
NULL = 1e-9  # a singular value this far below the largest counts as zero
_SINGULAR = 1e11  # an energy of this condition number is positive only by rounding
_VAST = 1e9  # natural sizes; the region of an energy that is conserved only up to rounding


def by_energy(
    problem: Problem, loop: Loop, gains: tuple[Array, ...], claim: dict[str, Any]
) -> Region | None:
    """Global stability under these gains, or a vast region if only rounding stands in its way."""
    plants, states = loop.closed(gains), problem.units.states
    if not problem.coordinates.flat:
        return None
    if all(quadratic.is_zero(plant.H) for plant in plants):
        for frame in starts.frames(loop, gains, 3):
            P = sym(frame.G @ frame.G.T) * np.outer(states, states)
            certificate = Certificate(GLOBAL, problem.multiplier_data(frame.gains))
            if verify(region := Region(P=P, certificate=certificate, **claim)):
                return noted(region, _LINEAR)
        return None
    data = problem.multiplier_data(gains)
    for Q in () if loop.discrete else _energies(plants):
        P, scale = sym(np.linalg.inv(Q)), np.outer(states, states)
        certificate = Certificate(GLOBAL, data | {"energy": Q / scale})
        if verify(region := Region(P=P * scale, certificate=certificate, **claim)):
            return noted(region, GLOBAL_NOTE)
        with suppress(np.linalg.LinAlgError):
            frame = natural_frame(replace(loop, extent=_VAST), P, gains)
            if np.linalg.norm(frame.G, 2) > np.max(loop.extent) and (
                proof := proved(claim, loop, frame, states, problem.units.time, data=data)
            ):
                return noted(proof.region, _NEARLY_GLOBAL)
    return None


def _energies(plants: Sequence[QBSystem]) -> Iterator[Array]:
    """Diagonal first: it is cheap, and the likeliest to be conserved exactly."""
    n = plants[0].n
    patterns = [np.diag_indices(n)] * (n <= _MOST_DIAGONAL) + [np.triu_indices(n)] * (
        1 < n <= _MOST_FULL
    )
    for rows, columns in patterns:
        basis = _conserved(plants, rows, columns)
        if basis.size and (Q := _decreasing(plants, basis, rows, columns)) is not None:
            yield cleaned(Q)


def energy_equations(
    plants: Sequence[QBSystem], rows: Array, columns: Array, points: int
) -> tuple[Array, Array]:
    """x' Q H (x kron x) at random points, as a matrix that acts on these entries of Q.

    Its columns are scaled to unit length, and their former lengths come with it.
    """
    x = np.random.default_rng(0).standard_normal((points, plants[0].n))
    pushes = (quadratic.evaluate(plant.H, x) for plant in plants)
    equations = np.vstack([x[:, rows] * h[:, columns] + x[:, columns] * h[:, rows] for h in pushes])
    norms = np.linalg.norm(equations, axis=0)
    norms[norms == 0] = 1
    return equations / norms, norms


def positive_energy(n: int, basis: Array, rows: Array, columns: Array) -> Array | None:
    """A Q > 0 in the span of a basis for these entries, if one is found."""
    Q = _decreasing([QBSystem(-np.eye(n))], np.linalg.qr(basis)[0], rows, columns)
    return Q if Q is not None and np.linalg.cond(Q) < _SINGULAR else None


def cleaned(Q: Array, noise: float = NULL) -> Array:
    """Q without the entries that are only rounding."""
    sizes = np.sqrt(Q.diagonal())
    return np.where(np.abs(Q) > noise * np.outer(sizes, sizes), Q, 0)


def _conserved(plants: Sequence[QBSystem], rows: Array, columns: Array) -> Array:
    """A basis for these entries of Q, from the equation at somewhat more points than unknowns."""
    equations, norms = energy_equations(plants, rows, columns, len(rows) * 5 // 4 + 10)
    with suppress(np.linalg.LinAlgError):  # the usual case, and far cheaper than singular values
        np.linalg.cholesky(equations.T @ equations - 1e-10 * np.eye(len(rows)))
        return np.zeros((len(rows), 0))
    null = la.null_space(np.linalg.qr(equations, mode="r"), NULL) / norms[:, None]
    return np.linalg.qr(null)[0]


def _decreasing(
    plants: Sequence[QBSystem], basis: Array, rows: Array, columns: Array
) -> Array | None:
    """A Q of the basis with -(A' Q + Q A) > 0, by raising the least eigenvalue, which is concave.

    A stable A then makes Q positive. The trace is held, and the scaling follows Q's diagonal.
    """
    n, rates = plants[0].n, [np.linalg.norm(plant.A, 2) for plant in plants]
    trace = basis[rows == columns].sum(axis=0)
    if not np.linalg.norm(trace) > NULL:
        return None
    along = trace / np.linalg.norm(trace)
    best: list = [0.0, None]

    def least(vector: Array, power: float) -> tuple[float, Array]:
        Q = np.zeros((n, n))
        Q[rows, columns] = basis @ (vector - along * (along @ vector) + trace / (trace @ trace))
        Q += Q.T
        spectra = [
            np.linalg.eigh(sym(Q @ p.A) / rate) for p, rate in zip(plants, rates, strict=True)
        ]
        growth = np.array([values for values, _ in spectra])
        if growth.max() < best[0]:
            best[:] = growth.max(), Q
        value, shares = smooth_max(growth, power)
        Q_bar: Any = sum(
            modes * share @ modes.T @ plant.A.T / rate
            for (_, modes), share, plant, rate in zip(spectra, shares, plants, rates, strict=True)
        )
        gradient = (Q_bar + Q_bar.T)[rows, columns] @ basis
        return value * power, (gradient - along * (along @ gradient)) * power

    vector = np.zeros(len(trace))
    for power in n * np.geomspace(10, 1e10, 10):
        calls, allowed = count(), 200 if n <= _MOST_FULL else 30
        vector = minimise(lambda v: least(v, power), vector, lambda: next(calls) > allowed, 1e-3)  # noqa: B023
        # The smoothing hides at most log(n) / power, so a larger value rules a solution out.
        if best[1] is not None or least(vector, power)[0] > 3 + np.log(n * len(plants)):
            break
    return best[1] if best[1] is not None and np.linalg.eigvalsh(best[1])[0] > 0 else None


_LINEAR = (
    "The system is linear, so the equilibrium is globally stable. P gives only the shape of V."
)
_NEARLY_GLOBAL = (
    "The quadratic terms conserve an energy up to the rounding of their data, so the region is "
    "vast. With exact data the equilibrium may be globally stable."
)
