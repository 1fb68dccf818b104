"""The condition that `proof.trap` checks, as numbers for a descent.

In the frame x = center + G z, V = |z|^2 falls on the sphere of radius r if S > r N + push / r.
S and N are the level bound's, for the Jacobian at the centre. The push bounds the constant term
b = inv(G) f(center) and the forcing e = inv(G) E. An eigenvalue of the right side against S is a
demand, and every demand must be below 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
from scipy.optimize import brentq, minimize_scalar

from .._util.arrays import Array
from ..linalg import quadratic
from ..systems.system import QBSystem
from .bound import Bound, Weights
from .loop import Loop, tensor_of
from .natural import natural_frame
from .tensors import Slabs

VAST = 1e9  # the largest ratio of two radii; rounding would spoil the proof of a larger one
_NEGLIGIBLE = 1e-40  # a push of zero still needs a multiplier, which takes this share of S
_OFF_CENTER = 1e-10  # and this share, where rounding the centre will leave some push
_LEAST_WEIGHT = 0.02  # of S; with less in s, a descent could not leave a conserved energy's shape
_ROOM = 1.25  # a start is this much larger than the push alone would need
_NEWTON_STEPS, _CONVERGED = 20, 1e-11
_SHIFT = 2.0  # where V rises, S is shifted by this many times the fastest rate of rise


@dataclass(frozen=True)
class Shell:
    """A centre and a frame, the bound's weights, and the multipliers of b and of e."""

    center: Array
    G: Array
    weights: Weights
    multipliers: Array
    amplitude: float = 1.0

    def scaled(self, factor: float) -> Shell:
        """The shell whose unit sphere is this one's sphere of radius `factor`."""
        weights, multipliers = self.weights.scaled(factor), self.multipliers / factor
        return replace(self, G=self.G * factor, weights=weights, multipliers=multipliers)

    @property
    def reach(self) -> float:
        """How far the unit sphere extends from the centre, in any one state."""
        return float(np.linalg.norm(self.G, axis=1).max())

    @property
    def log_size(self) -> float:
        """The log of the unit sphere's mean radius."""
        return float(np.linalg.slogdet(self.G)[1]) / len(self.G)


@dataclass(frozen=True)
class Terms:
    """The matrices of the condition. The push is `drift` + amplitude * `forced`."""

    S: Array
    N: Array
    drift: Array
    forced: Array
    amplitude: float

    def load(self, radius: float) -> Array:
        """What S must outweigh on a sphere."""
        return radius * self.N + (self.drift + self.amplitude * self.forced) / radius

    def demand(self, radius: float) -> float:
        """The largest; infinite if S is not positive definite."""
        return _ratio(self.load(radius), self.S)

    def edge(self, start: float, end: float) -> float:
        """The last radius at which V falls, from one where it does toward `end`."""
        if self.demand(end) < 1:
            return end
        if not self.demand(start) < 1:
            return start
        logs = math.log(start), math.log(end)
        return math.exp(brentq(lambda log: math.log(self.demand(math.exp(log))), *logs, xtol=1e-10))

    def most_forcing(self) -> tuple[float, float]:
        """The radius, near 1, that bears the largest amplitude; and that amplitude, or 0."""
        idle = replace(self, amplitude=0.0)
        demand = idle.demand(1)
        start = 1.0 if demand < 1 else 0.99 / demand
        if not (start and idle.demand(start) < 1):
            return 1.0, 0.0

        def loss(log: float) -> float:
            return math.log(_ratio(self.forced, self.S - idle.load(math.exp(log)))) - log

        ends = np.log([idle.edge(start, start / VAST), idle.edge(start, start * VAST)])
        found = minimize_scalar(loss, bounds=tuple(ends), method="bounded")
        return math.exp(found.x), math.exp(-found.fun)


class Plant:
    """x' = A x + H (x kron x) + E w. `bound` is at the shell last given to `terms`."""

    def __init__(self, system: QBSystem, E: Array) -> None:
        self.system, self.E, self.n, self.slabs = system, E, system.n, Slabs(system.n)
        self.forced, self.linear = bool(E.any()), quadratic.is_zero(system.H)
        self.H, self.bound = tensor_of(system.H, self.slabs.empty()), Bound(self.slabs, False)

    def about(self, center: Array) -> tuple[Array, Array]:
        """The Jacobian and the right-hand side at a point."""
        half = (center @ self.H.reshape(self.n, -1)).reshape(self.n, self.n).T
        return self.system.A + 2 * half, (self.system.A + half) @ center

    def resting_point(self, x: Array) -> Array | None:
        """The stable equilibrium that Newton's method reaches from x, if it does."""
        for _ in range(_NEWTON_STEPS):
            J, f = self.about(x)
            if not np.linalg.eigvals(J).real.max() < 0:
                break
            x = x - (step := np.linalg.solve(J, f))
            if np.abs(step).max() <= _CONVERGED * (1 + np.abs(x).max()):
                return x
        return None

    def collapses(self, shell: Shell) -> bool:
        """Whether, for want of forcing, the shell can shrink onto an equilibrium without end."""
        point = None if self.forced else self.resting_point(shell.center)
        return point is not None and self.terms(replace(shell, center=point)).demand(1) < 1

    def terms(self, shell: Shell, cubic: bool = True) -> Terms:
        """Without the `cubic` term N is zero, as it is for a conserved energy."""
        (J, f), inverse = self.about(shell.center), np.linalg.inv(shell.G)
        a, a_forced = shell.multipliers
        self.J, self.inverse, self.b, self.e = J, inverse, inverse @ f, inverse @ self.E
        self.F, identity = inverse @ J @ shell.G, np.eye(self.n)
        if cubic:
            self.bound.evaluate(J, self.H, shell.G, inverse, shell.weights)
        return Terms(
            -(self.F + self.F.T),
            self.bound.N if cubic else 0 * identity,
            np.outer(self.b, self.b) / a + a * identity,
            self.e @ self.e.T / a_forced + a_forced * self.forced * identity,
            shell.amplitude,
        )

    def bare(self, center: Array, G: Array, amplitude: float = 1.0) -> Shell:
        """A shell with the multipliers that suit it, and weights that mean nothing yet."""
        ones = np.ones(self.n)
        shell = Shell(center, G, Weights(ones, ones), np.ones(2), amplitude)
        S = shifted(self.terms(shell, cubic=False).S)[0]
        slowest = np.linalg.eigvalsh(S)[0]
        sizes = [_ratio(push @ push.T, S) for push in (self.b[:, None], self.e)]
        multipliers = np.sqrt(slowest * np.array(sizes))
        least = slowest * np.array([_OFF_CENTER if center.any() else _NEGLIGIBLE, _NEGLIGIBLE])
        return replace(shell, multipliers=np.maximum(multipliers, least))

    def weighted(self, shell: Shell) -> Shell:
        """The same ellipsoid, in the frame and with the weights that it suggests."""
        shift = shifted(self.terms(shell, cubic=False).S)[1]
        slowed = QBSystem(self.J - shift / 2 * np.eye(self.n), self.system.H)
        extent = VAST * np.linalg.norm(shell.G, axis=1)
        frame = natural_frame(Loop((slowed,), extent=extent), shell.G @ shell.G.T)
        frame = frame.scaled(float(np.linalg.norm(shell.G) / np.linalg.norm(frame.G)))
        return replace(shell, G=frame.G, weights=frame.weights[0])

    def balanced(self, shell: Shell, width: float) -> Shell:
        """A multiple from which to seek a fall of V on the spheres of radius 1 and `width`."""
        terms = self.terms(shell)
        S = shifted(terms.S)[0]
        push, cubic = _ratio(terms.drift + terms.amplitude * terms.forced, S), _ratio(terms.N, S)
        if not (shell.amplitude and self.forced) and self.at_rest(shell):
            return shell.scaled(0.5 / cubic / width)
        even = math.sqrt(push / cubic / width)  # the inner sphere's push then matches the outer's N
        if not shell.amplitude:
            return shell.scaled(even)
        shell = shell.scaled(min(even, _ROOM * push))
        s = shell.weights.s
        s = s * max(1, _LEAST_WEIGHT / width / _ratio(np.diag(s), S))
        return replace(shell, weights=replace(shell.weights, s=s))

    def at_rest(self, shell: Shell) -> bool:
        """Whether the centre is a stable equilibrium."""
        point = self.resting_point(shell.center)
        return point is not None and np.allclose(point, shell.center, rtol=1e-9, atol=0)


def shifted(S: Array) -> tuple[Array, float]:
    """S, plus a multiple of the identity if it is not positive definite; and that multiple."""
    rates = np.linalg.eigvalsh(S)
    shift = 0.0 if rates[0] > 0 else float(_SHIFT * -rates[0] + np.abs(rates).max() / VAST)
    return S + shift * np.eye(len(S)), shift


def _ratio(load: Array, S: Array) -> float:
    try:
        return float(la.eigh(load, S, eigvals_only=True, check_finite=False)[-1])
    except np.linalg.LinAlgError:
        return math.inf
