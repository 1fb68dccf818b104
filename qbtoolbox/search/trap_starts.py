"""Where to look for a trap: energies that are conserved, or nearly, and simulations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.integrate import LSODA

from .._util.arrays import Array
from .._util.silence import silenced
from ..dynamics.flow import Flow
from .energy import NULL, energy_equations, positive_energy
from .shell import Plant

_ALWAYS_FULL = 30  # states; up to here every symmetric matrix is a candidate energy
_MOST_FULL = 70  # and up to here, if no diagonal one has a defect below _GOOD
_GOOD = 0.02
_MOST_FORMS = 4_000_000  # entries in the stack of a family's matrices
_NEAR = 0.3  # an energy whose terms cancel to this share may still lead to a trap
_FAINT = 0.1  # terms below this share of the mean are not magnified
_GAP = 2.0  # defects this far apart mark the end of a family
_STARTS = (0.01, 0.01, 1.0, 1.0, 10.0, 10.0)  # natural sizes of the simulations' first states
_STEPS, _TIME_CONSTANTS = 2500, 60
_BLOWN = 1e8  # natural sizes


@dataclass(frozen=True)
class Energies:
    """A stack of matrices whose span the quadratic term conserves, and a frame for one of them."""

    forms: Array
    G: Array
    defect: float  # the share of its terms that does not cancel

    @property
    def exact(self) -> bool:
        """Whether they are conserved as far as floating point can tell."""
        return self.defect < NULL


def energies(plant: Plant) -> list[Energies]:
    """Families of energies with a positive member: diagonal and full, exact and approximate."""
    n, found = plant.n, list(_families(plant, *np.diag_indices(plant.n)))
    if 1 < n <= (_ALWAYS_FULL if any(one.defect < _GOOD for one in found) else _MOST_FULL):
        known = {(len(one.forms), one.exact) for one in found if one.exact}
        full = _families(plant, *np.triu_indices(n))
        found += [one for one in full if (len(one.forms), one.exact) not in known]
    return found


def _families(plant: Plant, rows: Array, columns: Array) -> Iterator[Energies]:
    n, count = plant.n, len(rows)
    equations, norms = energy_equations(
        [plant.system], rows, columns, min(4 * count, count + 600) + 20
    )
    # A state whose equation has only noise for a quadratic term conserves its own square.
    floored = np.maximum(norms, _FAINT * norms.mean())
    equations, norms = equations * (norms / floored), floored
    most = min(count, _MOST_FORMS // n**2)
    axes = la.eigh(equations.T @ equations, subset_by_index=(0, most - 1))[1]
    # The Gram matrix cannot tell defects below 1e-8 apart, but the equations themselves can.
    _, defects, turn = np.linalg.svd(equations @ axes, full_matrices=False)
    defects, axes = np.append(defects[::-1], 1.0), axes @ turn[::-1].T / norms[:, None]
    exact = int((defects < NULL).sum())
    gaps = {
        k: defects[k] / defects[k - 1] for k in range(exact + 1, most + 1) if defects[k - 1] < _NEAR
    }
    near = [k for k in sorted(gaps, key=gaps.__getitem__, reverse=True)[:3] if gaps[k] > _GAP]
    for size in filter(None, [exact, *sorted(near)]):
        if (Q := positive_energy(n, axes[:, :size], rows, columns)) is not None:
            forms = np.zeros((size, n, n))
            forms[:, rows, columns] = axes[:, :size].T
            G = np.linalg.inv(np.linalg.cholesky(Q)).T
            yield Energies(forms + forms.transpose(0, 2, 1), G, float(defects[size - 1]))


@dataclass(frozen=True)
class Runs:
    """The later half of each simulation that stayed bounded, and how many did not."""

    tails: list[Array]
    blown: int

    def clouds(self) -> list[tuple[Array, Array]]:
        """The mean of the tails, with frames for their spread: state by state, and rounder."""
        if not self.tails:
            return []
        states = np.vstack(self.tails)
        mean, covariance = states.mean(axis=0), np.atleast_2d(np.cov(states.T))
        variances = covariance.diagonal() + 1e-12 * (1 + covariance.trace())
        rounder = covariance + 0.1 * variances.mean() * np.eye(len(mean))
        return [(mean, np.linalg.cholesky(rounder)), (mean, np.diag(np.sqrt(variances)))]


def simulated(plant: Plant, amplitude: float) -> Runs:
    """Runs from states of several sizes, each under a constant forcing of this amplitude."""
    flow, generator, tails = Flow(plant.system), np.random.default_rng(0), []
    rates = np.abs(np.linalg.eigvals(flow.A).real)
    horizon = _TIME_CONSTANTS / max(rates.min(), 1e-3 * np.median(rates), 1e-6)
    for place, size in enumerate(_STARTS):
        if place % 2 == 0:
            way, w = generator.standard_normal(plant.n), generator.standard_normal(plant.E.shape[1])
        way, w = -way, -w
        push = amplitude * plant.E @ (w / np.linalg.norm(w))
        if (states := _run(flow, size * way, push, horizon)) is not None:
            tails.append(states[len(states) // 2 :])
    return Runs(tails, len(_STARTS) - len(tails))


def _run(flow: Flow, start: Array, push: Array, horizon: float) -> Array | None:
    """The states at the integrator's steps, or None if they blow up."""
    states = [start, start]
    with silenced():
        solver = LSODA(
            lambda t, x: flow(t, x) + push,
            0,
            start,
            horizon,
            rtol=1e-4,
            atol=1e-7,
            jac=flow.jacobian,
        )
        while solver.status == "running" and len(states) < _STEPS:
            solver.step()
            if not np.abs(solver.y).max() < _BLOWN:
                return None
            states.append(solver.y.copy())
    return np.array(states)
