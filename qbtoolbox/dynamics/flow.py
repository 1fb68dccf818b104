"""The right-hand side and its Jacobian, without the checks that would slow an integrator."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic
from ..systems.lifted import LiftedSystem
from ..systems.system import QBSystem
from ..systems.units import natural_units

_ALWAYS_DENSE = 20
_STEPS_PER_CALL = 3  # of a table of formulas, that cost what one quadratic right-hand side does


class Flow:
    """A x + H (x kron x) in deviations: x', or a map's next state. `calls` counts evaluations."""

    def __init__(self, system: QBSystem) -> None:
        self.n, self.A, self.calls = system.n, system.A, 0
        self.discrete, H, self.system = system.discrete, system.H, system
        self.periods = np.full(self.n, np.inf)
        H = H.toarray() if sp.issparse(H) and self.n <= _ALWAYS_DENSE else H
        self._unfolded = quadratic.unfolded(H)
        self.rate = float(np.abs(self.A - self.discrete * np.eye(self.n)).sum(axis=1).max())
        self.strength = float(abs(H).sum(axis=1).max())

    @property
    def scale(self) -> float:
        """The size of state at which quadratic terms rival linear ones; 0 if there are none."""
        return self.rate / self.strength if self.strength else 0.0

    def __call__(self, t: float, x: Array) -> Array:
        self.calls += 1
        return (self.A + (self._unfolded @ x).reshape(self.n, self.n)) @ x

    def motion(self, x: Array) -> Array:
        """What vanishes at an equilibrium."""
        return self(0.0, x) - self.discrete * x

    def motion_jacobian(self, x: Array) -> Array:
        return self.jacobian(0.0, x) - self.discrete * np.eye(self.n)

    def jacobian(self, t: float, x: Array) -> Array:
        self.calls += 1
        return self.A + 2 * (self._unfolded @ x).reshape(self.n, self.n)


class LiftedFlow(Flow):
    """The original equations of a lifted model, under u = K y, for x - center over `scales`."""

    def __init__(self, model: LiftedSystem, K: Array | None, scales: Array) -> None:
        self.n, self.calls, self.discrete = model.n, 0, False
        self._model, self._K, self._scales = model, K, scales
        self.periods = model.periods / scales
        self._point = np.concatenate([model.center, model.input_center])
        steps = len(model.equations.steps) + (K is not None) * len(model.lifting.steps)
        self._cost = 1 + steps // _STEPS_PER_CALL
        self.A = self.jacobian(0.0, np.zeros(self.n))
        self.rate = float(np.abs(self.A).sum(axis=1).max())
        self.strength = self.rate / float((natural_sizes(model) / scales).max())

    def __call__(self, t: float, x: Array, u: Array | float = 0.0) -> Array:
        self.calls += self._cost
        return self._model.equations.change(self._point, self._arguments(x, u)) / self._scales

    def jacobian(self, t: float, x: Array) -> Array:
        self.calls += 3 * self._cost
        model, both, nudges = self._model, self._arguments(x, 0.0), np.diag(self._scales)
        inputs = np.zeros((self.n, model.m))
        if self._K is not None:
            inputs = model.lifting.slope(model.center, both[: self.n], nudges) @ self._K.T
        slopes = model.equations.slope(self._point, both, np.hstack([nudges, inputs]))
        return (slopes / self._scales).T

    def _arguments(self, x: Array, u: Array | float) -> Array:
        both = np.empty(len(self._point))
        both[: self.n] = deviation = self._scales * x
        both[self.n :] = u if self._K is None else u + self._K @ self._model.lift(deviation)
        return both


def natural_sizes(model: LiftedSystem) -> Array:
    """For each of the user's states, the deviation at which the equations' terms are alike."""
    units = natural_units([model.lifted]).states
    sizes = 1 / np.linalg.norm(model.lift_jacobian() / units[:, None], axis=0)
    return np.minimum(sizes, model.periods)


def quadratic_links(system: QBSystem) -> Matrix:
    """The n x n pattern of the states that each equation's quadratic terms read."""
    n = system.n
    if not sp.issparse(system.H):
        return sp.csr_array(system.H.reshape(n, n, n).any(axis=1))
    k, i, _, values = quadratic.entries(system.H)
    return sp.csr_array((values != 0, (k, i)), shape=(n, n))
