"""Guessing which states an author added as products of others, z = k x_i x_j.

Where z - k x_i x_j is not conserved but only stays zero, the true orbits are the stable manifold of
the lifted equations. Along each stable mode that manifold has a power series, and a definition
shows as two series that are proportional. These are only candidates, for the test of invariance.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array
from ..systems.system import QBSystem
from ..systems.units import natural_units
from .integrals import Law

_ORDER = 6  # of the series; a power past this is not told from zero
_MARGINAL = 1e-9  # an eigenvalue's real part, beside the largest eigenvalue
_RESONANT = 1e-6  # relative distance from a multiple of one eigenvalue to another
_SILENT = 1e-9  # a series this small, beside the largest, is rounding
_PARALLEL = 1e-12  # one minus the squared cosine between two series
_SAME_FACTOR = 1e-6


def definitions(system: QBSystem) -> list[Law]:
    """The candidates for a flow, as laws in deviations. There are none if it is stable."""
    n, poles = system.n, np.linalg.eigvals(system.A)
    edge = _MARGINAL * np.abs(poles).max()
    if system.discrete or poles.real.max() < -edge or poles.real.min() >= -edge:
        return []
    units = natural_units([system]).exact()
    scaled, center = units.scaled(system), system.center / units.states
    H = sp.csr_array(scaled.H).toarray().reshape(n, n, n)
    series = _series(scaled.A, H, center)
    if not series.size:
        return []
    products = np.stack(
        [
            np.einsum("mai,maj->mij", series[:, : k + 1], series[:, k::-1])
            for k in range(_ORDER + 1)
        ],
        1,
    ).reshape(-1, n * n)
    states = series.reshape(-1, n)
    lengths, sizes = la.norm(states, axis=0), la.norm(products, axis=0)
    overlap = (states.conj().T @ products).real
    parallel = overlap**2 > (1 - _PARALLEL) * np.outer(lengths, sizes) ** 2
    parallel &= np.outer(lengths > _SILENT * lengths.max(), sizes > _SILENT * sizes.max())
    laws = []
    for k, i, j in np.argwhere(parallel.reshape(n, n, n)):
        if i > j or k in (i, j):
            continue
        factor = _exact_factor(
            overlap[k, i * n + j] / sizes[i * n + j] ** 2, scaled.A, H, center, k, i, j
        )
        factor *= units.states[k] / (units.states[i] * units.states[j])
        # x' = x + y^2, y' = -y has such a manifold too, and is simply unstable.
        if poles.real.max() <= edge or abs(factor - 1) < _SAME_FACTOR or H[k, k].any():
            linear = np.eye(n)[k]
            np.subtract.at(linear, [i, j], factor * system.center[[j, i]])
            laws.append((linear, sp.csr_array(([-factor], ([i], [j])), shape=(n, n))))
    return laws


def _series(A: Array, H: Array, center: Array) -> Array:
    """X[mode, k], such that the sum of X[mode, k] exp(k pole t) is an orbit."""
    poles, modes = np.linalg.eig(A)
    found, orders = [], np.arange(_ORDER + 1)
    for pole, mode in zip(poles, modes.T, strict=True):
        gap = np.abs(np.subtract.outer(orders[2:] * pole, poles)).min()
        if pole.real < -_MARGINAL * np.abs(poles).max() and gap > _RESONANT * abs(pole):
            X = np.zeros((_ORDER + 1, len(A)), complex)
            X[1] = mode
            for k in orders[2:]:
                forcing = np.tensordot(H, X[1:k].T @ X[k - 1 : 0 : -1])
                X[k] = np.linalg.solve(k * pole * np.eye(len(A)) - A, forcing)
            growth = la.norm(X[2:], axis=1) ** (1 / (orders[2:] - 1))
            X *= (1 / np.clip(growth.max(), 1e-3, None)) ** orders[:, None]
            X /= max(la.norm(X[1]), 1.0) ** orders[:, None]
            X[0] = center
            found.append(X)
    return np.array(found)


def _exact_factor(
    estimate: float, A: Array, H: Array, center: Array, k: int, i: int, j: int
) -> float:
    """k to its last digits, from the equilibrium or from a term that z' and (x_i x_j)' share."""
    product = center[i] * H[j] + center[j] * H[i]
    for one, other in ((i, j), (j, i)):
        product[one] += A[other] / 2
        product[:, one] += A[other] / 2
    above = np.append(center[k], H[k])
    below = np.append(center[i] * center[j], product)
    ratios = above[below != 0] / below[below != 0]
    close = ratios[np.abs(ratios - estimate) < _SAME_FACTOR * abs(estimate)]
    return float(close[0]) if len(close) else estimate
