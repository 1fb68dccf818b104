"""The right-hand side and its Jacobian, without the checks that would slow an integrator."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import LSODA
from scipy.interpolate import make_interp_spline

from .._util.arrays import Array, Matrix
from ..linalg import quadratic
from ..systems.model import Model
from ..systems.nonlinear import NonlinearSystem
from ..systems.system import QBSystem
from ..systems.units import natural_units

_ALWAYS_DENSE = 20
_CALLS_PER_TABLE = 10  # quadratic right-hand sides that cost what one table of formulas does
_RETRIES = 60
_MOST_INTERPOLATED = 2_000_000  # entries of the Jacobians along an orbit


class Flow:
    """A x + H (x kron x) in deviations: x', or a map's next state. `calls` counts evaluations."""

    polynomial, has_edge = True, False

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

    def jacobian_along(self, t: Array, x: Array) -> Callable[[float], Array]:
        """As a function of time, on an orbit."""
        path = spline(t, x)
        return lambda time: self.jacobian(time, path(time))

    def nonlinear_links(self) -> Array:
        """The n x n pattern of the states that each equation's nonlinear terms read."""
        return quadratic_links(self.system).toarray()


class ModelFlow(Flow):
    """Any model's own equations, under u = K y, for x - center over `scales`."""

    polynomial = False

    def __init__(self, model: Model, K: Array | None, scales: Array) -> None:
        self.n, self.calls, self.discrete = model.n, 0, model.discrete
        self._model, self._K, self._scales = model, K, scales
        self.periods, self.has_edge = model.periods / scales, has_edge(model)
        self._cost = _CALLS_PER_TABLE * (1 + (K is not None and model.local.n > model.n))
        self.A = self.jacobian(0.0, np.zeros(self.n))
        self.rate = float(np.abs(self.A - self.discrete * np.eye(self.n)).sum(axis=1).max())
        self.strength = self.rate / float((natural_sizes(model) / scales).max())

    def __call__(self, t: float, x: Array, u: Array | float = 0.0) -> Array:
        self.calls += self._cost
        return self._model.change(self._arguments(x, u)) / self._scales

    def jacobian(self, t: float, x: Array) -> Array:
        """At one point, or at each row."""
        self.calls += 3 * self._cost
        both = self._arguments(x, 0.0)
        J = self._model.jacobian(both)
        A, B = J[..., : self.n], J[..., self.n :]
        if self._K is not None:
            A = A + B @ self._K @ self._model.lift_jacobian(both[..., : self.n])
        return A * self._scales / self._scales[:, None]

    def jacobian_along(self, t: Array, x: Array) -> Callable[[float], Array]:
        """Formulas are far cheaper at all points at once than at each in turn."""
        if x.size * self.n > _MOST_INTERPOLATED:
            return super().jacobian_along(t, x)
        return spline(t, np.nan_to_num(self.jacobian(0.0, x)))

    def nonlinear_links(self) -> Array:
        points = self.scale * np.random.default_rng(0).standard_normal((8, self.n))
        return np.any([self.jacobian(0.0, x) != self.A for x in points], axis=0)

    def _arguments(self, x: Array, u: Array | float) -> Array:
        both = np.empty((*x.shape[:-1], self.n + self._model.m))
        both[..., : self.n] = deviation = self._scales * x
        both[..., self.n :] = u if self._K is None else u + self._model.lift(deviation) @ self._K.T
        return both


def spline(t: Array, values: Array) -> Callable[[float], Array]:
    """The values between the times at which they are known."""
    return make_interp_spline(t, values, k=min(3, len(t) - 1))


def has_edge(model: Model) -> bool:
    """Whether a rate can be NaN for another reason than an overflow or a pole."""
    partial = ("log", "sqrt", "^", "asin", "acos", "acosh", "atanh")
    return isinstance(model, NonlinearSystem) and any(s[0] in partial for s in model.formulas.steps)


def natural_sizes(model: Model) -> Array:
    """For each of the user's states, the deviation at which the equations' terms are alike."""
    units = natural_units([model.local]).states
    sizes = 1 / np.linalg.norm(model.lift_jacobian() / units[:, None], axis=0)
    return np.minimum(sizes, model.periods)


def steps(rate: Any, start: Array, horizon: float, **options: Any) -> Iterator[tuple[float, Array]]:
    """The time and state after each of LSODA's steps. They end early if the rate is not finite.

    A step that meets such a rate is tried again, shorter, since the orbit itself may not.
    """
    t, x, step = 0.0, start, 1e-6 * horizon
    stepper, retries = LSODA(rate, t, x, horizon, **options), 0
    while stepper.status == "running":
        stepper.step()
        if stepper.status != "failed" and np.isfinite(stepper.y).all():
            t, x, step = stepper.t, stepper.y.copy(), stepper.t - t
            yield t, x
        elif (retries := retries + 1) <= _RETRIES and t + (step := step / 4) > t:
            stepper = LSODA(rate, t, x, horizon, first_step=min(step, horizon - t), **options)
        else:
            return


def quadratic_links(system: QBSystem) -> Matrix:
    """The n x n pattern of the states that each equation's quadratic terms read."""
    n = system.n
    if not sp.issparse(system.H):
        return sp.csr_array(system.H.reshape(n, n, n).any(axis=1))
    k, i, _, values = quadratic.entries(system.H)
    return sp.csr_array((values != 0, (k, i)), shape=(n, n))
