"""Where to look for a trap: energies that are conserved, or nearly, and simulations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA

from .._util.arrays import Array
from .._util.silence import silenced
from ..dynamics.flow import Flow
from .energy import Energies, families
from .shell import Plant

_ALWAYS_FULL = 30  # states; up to here every symmetric matrix is a candidate energy
_MOST_FULL = 70  # and up to here, if no diagonal one has a defect below _GOOD
_GOOD = 0.02
_STARTS = (0.01, 0.01, 1.0, 1.0, 10.0, 10.0)  # natural sizes of the simulations' first states
_STEPS, _TIME_CONSTANTS = 2500, 60
_BLOWN = 1e8  # natural sizes


def energies(plant: Plant) -> list[Energies]:
    """Families of energies with a positive member: diagonal and full, exact and approximate."""
    found = list(families([plant.system], full=False, near=True))
    if 1 < plant.n <= (_ALWAYS_FULL if any(one.defect < _GOOD for one in found) else _MOST_FULL):
        known = {one.size for one in found if one.exact}
        full = families([plant.system], full=True, near=True)
        found += [one for one in full if not (one.exact and one.size in known)]
    return found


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
