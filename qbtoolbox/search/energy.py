"""Energies x' Q x that the quadratic terms conserve, and the global stability that they prove.

x' Q H (x kron x) = 0 is linear in Q. In that null space, look for a Q > 0 with A' Q + Q A < 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array, sym
from ..linalg import quadratic
from ..proof.statement import GLOBAL, Certificate
from ..proof.verify import verify
from ..results.notes import noted
from ..results.region import Region
from ..systems.system import QBSystem
from .descent import minimise
from .level import Search
from .loop import Frame, Loop
from .sizes import smooth_max

_MOST_FULL = 50  # states; past it only diagonal energies are sought for a region
_MOST_DIAGONAL = 1000
_MOST_FORMS = 4_000_000  # entries in the stack of a family's matrices
NULL = 1e-9  # a singular value this far below the largest counts as zero
_NEAR = 0.3  # an energy whose terms cancel to this share may still lead to a trap
_FAINT = 0.1  # terms below this share of the mean are not magnified
_GAP = 2.0  # defects this far apart mark the end of a family
_SINGULAR = 1e11  # an energy of this condition number is positive only by rounding
_VAST = 1e9  # natural sizes; the region of an energy that is conserved only up to rounding


@dataclass(frozen=True)
class Energies:
    """The matrices whose entries at `places` the columns of `basis` span, and a positive one, Q."""

    basis: Array
    places: tuple[Array, Array]
    Q: Array
    defect: float  # the share of the terms that does not cancel

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def exact(self) -> bool:
        """Whether they are conserved as far as floating point can tell."""
        return self.defect < NULL

    @cached_property
    def forms(self) -> Array:
        """The basis, as a stack of matrices."""
        forms = np.zeros((self.size, *self.Q.shape))
        forms[:, self.places[0], self.places[1]] = self.basis.T
        return forms + forms.transpose(0, 2, 1)

    @property
    def G(self) -> Array:
        """A frame for Q."""
        return np.linalg.inv(np.linalg.cholesky(self.Q)).T


def families(plants: Sequence[QBSystem], full: bool, near: bool = False) -> Iterator[Energies]:
    """The conserved energies, diagonal or `full`, if one of them falls under every linear part.

    With `near` it need only be positive, and families that are roughly conserved follow.
    """
    n = plants[0].n
    rows, columns = np.triu_indices(n) if full else np.diag_indices(n)
    unknowns = len(rows)
    points = min(4 * unknowns, unknowns + 600) + 20 if near else unknowns * 5 // 4 + 10
    x = np.random.default_rng(0).standard_normal((points, n))
    pushes = (quadratic.evaluate(plant.H, x) for plant in plants)
    equations = np.vstack([x[:, rows] * h[:, columns] + x[:, columns] * h[:, rows] for h in pushes])
    # A state whose equation has only noise for a quadratic term nearly conserves its own square.
    norms = np.linalg.norm(equations, axis=0)
    norms[norms == 0] = 1
    norms = np.maximum(norms, near * _FAINT * norms.mean())
    equations, most = equations / norms, min(unknowns, _MOST_FORMS // n**2) if near else unknowns
    gram = equations.T @ equations
    if not near and not la.lapack.dpotrf(gram - 1e-10 * np.eye(unknowns))[1]:
        return  # the usual case, and far cheaper than singular values
    axes = la.eigh(gram, subset_by_index=(0, most - 1))[1] if near else np.eye(unknowns)
    # The Gram matrix cannot tell defects below 1e-8 apart, but the equations themselves can.
    _, defects, turn = np.linalg.svd(np.linalg.qr(equations @ axes, mode="r"))
    defects, axes = np.append(defects[::-1], 1.0), axes @ turn[::-1].T / norms[:, None]
    exact = int((defects < NULL).sum())
    ends = [k for k in range(exact + 1, most + 1) if near and defects[k - 1] < _NEAR]
    gaps = sorted(((defects[k] / defects[k - 1], k) for k in ends), reverse=True)[:3]
    for size in filter(None, [exact, *sorted(k for gap, k in gaps if gap > _GAP)]):
        linear = [QBSystem(-np.eye(n))] if near else plants
        Q = _decreasing(linear, np.linalg.qr(axes[:, :size])[0], rows, columns)
        if Q is not None and (not near or np.linalg.cond(Q) < _SINGULAR):
            yield Energies(axes[:, :size], (rows, columns), Q, float(defects[size - 1]))


def seems_conserved(system: QBSystem, K: Array | None, P: Array) -> bool:
    """Whether the quadratic terms leave x' inv(P) x alone at one point, far within their size."""
    factor, z = np.linalg.cholesky(P), np.random.default_rng(0).standard_normal(system.n)
    x, slope = factor @ z, la.solve_triangular(factor.T, z)
    push, size = quadratic.evaluate(system.H, x), quadratic.evaluate(abs(system.H), np.abs(x))
    if K is not None:
        push += K @ x @ (system.D @ x)
        size += abs(K @ x) @ abs(system.D @ x)
    return bool(abs(slope @ push) <= NULL * np.abs(slope) @ size)


def by_energy(search: Search, loop: Loop, gains: tuple[Array, ...]) -> Region | None:
    """Global stability under these gains, or a vast region if only rounding stands in its way."""
    if not search.flat or loop.walls or not search.problem.bilinear:
        return None
    plants = loop.closed(gains)
    if all(quadratic.is_zero(plant.H) for plant in plants):
        frames = search.frames(loop, gains, 3)
        linear = (everywhere(search, f.gains, sym(f.G @ f.G.T), _LINEAR) for f in frames)
        return next(filter(None, linear), None)
    for Q in _falling(plants):
        with suppress(np.linalg.LinAlgError):
            P = sym(np.linalg.inv(Q))
            if region := everywhere(search, gains, P, GLOBAL_NOTE, Q):
                return region
            frame = search.frame(replace(loop, extent=_VAST), P, gains)
            vast = np.linalg.norm(frame.G, 2) > np.max(loop.extent)
            if vast and (proof := search.proved(loop, frame)):
                return noted(proof.region, _NEARLY_GLOBAL)
    return None


def bounded_starts(search: Search, loop: Loop, gains: tuple[Array, ...]) -> list[Frame]:
    """Where bounds rule global stability out, the energy that would prove it is a start."""
    with suppress(np.linalg.LinAlgError):
        for Q in (
            _falling(loop.closed(gains))
            if search.flat and loop.walls and search.problem.bilinear
            else ()
        ):
            return [search.frame(loop, sym(np.linalg.inv(Q)), gains)]
    return []


def _falling(plants: Sequence[QBSystem]) -> Iterator[Array]:
    """Diagonal first: it is cheap, and the likeliest to be conserved exactly."""
    n, flow = plants[0].n, not plants[0].discrete
    for full in [False] * (flow and n <= _MOST_DIAGONAL) + [True] * (flow and 1 < n <= _MOST_FULL):
        yield from (cleaned(family.Q) for family in families(plants, full))


def everywhere(
    search: Search, gains: Sequence[Array], P: Array, note: str, energy: Array | None = None
) -> Region | None:
    """Global stability, if x' inv(P) x or an energy near it proves that. Both are in its units."""
    scale = np.outer(search.units.states, search.units.states)
    data = search.data(gains) | ({} if energy is None else {"energy": energy / scale})
    fields = search.problem.fields() | search.gains(gains)
    region = Region(P=P * scale, certificate=Certificate(GLOBAL, data), notes=(note,), **fields)
    return region if verify(region) else None


def cleaned(Q: Array, noise: float = NULL) -> Array:
    """Q without the entries that are only rounding."""
    sizes = np.sqrt(np.abs(Q.diagonal()))
    return np.where(np.abs(Q) > noise * np.outer(sizes, sizes), Q, 0)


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


GLOBAL_NOTE = (
    "The equilibrium is globally stable: the quadratic terms conserve V exactly, and the linear "
    "ones decrease it. P gives only the shape of V."
)
_LINEAR = (
    "The system is linear, so the equilibrium is globally stable. P gives only the shape of V."
)
_NEARLY_GLOBAL = (
    "The quadratic terms conserve an energy up to the rounding of their data, so the region is "
    "vast. With exact data the equilibrium may be globally stable."
)
