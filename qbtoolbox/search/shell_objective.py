"""A shell's demands, and its size, as functions for the descent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsygvd

from .._util.arrays import Array, sym
from ..systems.system import QBSystem
from .bound import Weights
from .loop import Frame, Loop
from .shell import Plant, Shell, shifted
from .sizes import smooth_max
from .steps import Steps

_THINNEST = 1e-5  # a semi-axis costs more by falling below this share of the others


@dataclass(frozen=True)
class Freedom:
    """What a descent may change, besides the weights and the multipliers.

    With `energies`, a stack of matrices, inv(P) stays in their span, and there is no cubic term.
    """

    center: bool = True
    shape: bool = True
    energies: Array | None = None


class ShellObjective:
    """A function of a vector of steps from a base shell, for V to fall on the spheres of `radii`.

    It is the smoothed log of the largest demand. Where S is not positive definite, both sides of
    the condition are shifted, which keeps a demand's side of 1. To `shrink`, it is the log of the
    mean radius, with a barrier that keeps every demand below 1. With no radii only S > 0 is asked.
    """

    def __init__(
        self,
        plant: Plant,
        base: Shell,
        radii: Sequence[float],
        free: Freedom,
        power: float,
        shrink: bool = False,
    ) -> None:
        self._plant, self._base, self._radii, self._power = plant, base, radii, power
        self._cubic, self._shrink = (
            free.energies is None and not plant.linear and bool(radii),
            shrink,
        )
        S, self._shift = shifted(plant.terms(base, cubic=False).S)
        rates, modes = np.linalg.eigh(S)
        whiten = modes / np.sqrt(rates)
        self._steps: Steps | _EnergySteps
        if free.energies is None:
            slowed = QBSystem(plant.J - self._shift / 2 * np.eye(plant.n))
            self._steps = Steps(Loop((slowed,)), Frame(base.G, (base.weights,)), not free.shape)
        else:
            self._steps = _EnergySteps(free.energies, base, plant.F, whiten)
        self._moves = self._center_moves(whiten) if free.center else np.zeros((plant.n, 0))
        self.size = self._steps.size + self._moves.shape[1] + 2
        self.best, self.least_demand = base, math.inf

    def at(self, vector: Array) -> tuple[Shell, Array]:
        """The shell that a vector stands for, and its frame relative to the base's."""
        base, count = self._base, self._steps.size
        U, (weights,), _ = self._steps.at(vector[:count])
        center = base.center + self._moves @ vector[count:-2]
        multipliers = base.multipliers * np.exp(vector[-2:])
        return Shell(center, base.G @ U, weights, multipliers, base.amplitude), U

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """The value, which is inf outside the domain, and the gradient."""
        try:
            value, gradient = self._evaluate(vector)
        except np.linalg.LinAlgError:
            return math.inf, vector
        return (value, gradient) if math.isfinite(value + gradient.sum()) else (math.inf, vector)

    def _evaluate(self, vector: Array) -> tuple[float, Array]:
        plant, n, (shell, U) = self._plant, self._plant.n, self.at(vector)
        terms, shift = plant.terms(shell, self._cubic), self._shift * np.eye(n)
        loads = [terms.load(radius) + shift for radius in self._radii] or [shift]
        spectra = [dsygvd(load, terms.S + shift) for load in loads]
        demands = np.array([roots for roots, _, _ in spectra])
        largest = demands.max()
        if any(failed for _, _, failed in spectra) or not largest < (
            1 if self._shrink else math.inf
        ):
            raise np.linalg.LinAlgError("V does not fall")
        if largest < self.least_demand:
            self.best, self.least_demand = shell, largest
        if self._shrink:
            value, frame_bar = padded_size(shell.G)
            value -= np.log1p(-demands).sum() / (n * self._power)
            pulls = 1 / (n * self._power * (1 - demands))
        else:
            demands = np.maximum(demands, 1e-30 * largest)
            value, shares = smooth_max(np.log(demands), self._power)
            pulls, frame_bar = shares / demands, np.zeros((n, n))

        # Reverse mode. `frame_bar` is the gradient in X, for the change G -> G (I + X).
        S_bar, N_bar, push_bar = np.zeros((3, n, n))
        for k, (roots, modes, _) in enumerate(spectra):
            S_bar -= modes * (pulls[k] * roots) @ modes.T
            if self._radii:
                load_bar = modes * pulls[k] @ modes.T
                N_bar += load_bar * self._radii[k]
                push_bar += load_bar / self._radii[k]
        if self._cubic:
            bar = plant.bound.gradient(S_bar, N_bar)
            J_bar, logs_bar = bar.A, [bar.s, bar.t, np.zeros(1)]
            frame_bar += bar.frame
        else:
            J_bar, logs_bar = -2 * plant.inverse.T @ S_bar @ shell.G.T, [np.zeros(2 * n + 1)]
            frame_bar += 2 * (S_bar @ plant.F.T - plant.F.T @ S_bar)
        (a, a_forced), b, e, total = shell.multipliers, plant.b, plant.e, push_bar.trace()
        b_bar, e_bar = 2 / a * push_bar @ b, 2 * shell.amplitude / a_forced * push_bar @ e
        frame_bar -= np.outer(b_bar, b) + e_bar @ e.T
        multipliers_bar = [
            a * total - b_bar @ b / 2,
            a_forced * shell.amplitude * total * plant.forced - np.vdot(e_bar, e) / 2,
        ]
        center_bar = 2 * plant.H.reshape(n, -1) @ J_bar.T.ravel() + b_bar @ plant.inverse @ plant.J
        steps_bar = self._steps.gradient(U, np.linalg.solve(U.T, frame_bar), logs_bar, [])
        return value, np.concatenate([steps_bar, center_bar @ self._moves, multipliers_bar])

    def _center_moves(self, whiten: Array) -> Array:
        """Moves of the centre, each of which changes the demands by about their own size."""
        plant, G, n = self._plant, self._base.G, self._plant.n
        forms = (G @ whiten).T @ plant.H @ (plant.inverse.T @ whiten)
        effects = G.T @ (2 * (forms + forms.transpose(0, 2, 1))).reshape(n, -1)
        if self._radii:
            pushes = plant.F.T @ whiten / math.sqrt(self._base.multipliers[0] * self._radii[0])
            effects = np.hstack([effects, pushes])
        return G @ _evened(effects)


class _EnergySteps:
    """As `Steps`, for inv(P) in the span of some matrices. The weights stay as they are."""

    def __init__(self, energies: Array, base: Shell, F: Array, whiten: Array) -> None:
        forms, self._weights = base.G.T @ energies @ base.G, (base.weights,)
        rates = whiten.T @ forms @ (F @ whiten)
        effects = np.hstack([rates + rates.transpose(0, 2, 1), forms]).reshape(len(forms), -1)
        self._forms = _evened(effects).T @ forms.reshape(len(forms), -1)
        self._identity, self.size = np.eye(len(F)), len(self._forms)

    def at(self, vector: Array) -> tuple[Array, tuple[Weights, ...], tuple[Array, ...]]:
        Q = self._identity + (vector @ self._forms).reshape(self._identity.shape)
        return np.linalg.inv(np.linalg.cholesky(Q)).T, self._weights, ()

    def gradient(
        self, U: Array, U_bar: Array, logs_bar: Sequence[Array], gains_bar: Sequence[Array]
    ) -> Array:
        return self._forms @ (U @ sym(U.T @ U_bar) @ U.T).ravel() / -2


def padded_size(G: Array) -> tuple[float, Array]:
    """The log of the mean radius, with a price on being very thin; and its gradient in X.

    An attractor may lie in a subspace, and then the volume itself has no minimum.
    """
    n, gram = len(G), G.T @ G
    padding = _THINNEST**2 / n
    padded = gram + padding * gram.trace() * np.eye(n)
    inverse = np.linalg.inv(padded)
    gradient = gram @ inverse + padding * inverse.trace() * gram
    value = np.linalg.slogdet(padded)[1] - np.linalg.slogdet(G)[1]
    return float(value) / n, (2 * gradient - np.eye(n)) / n


def _evened(effects: Array) -> Array:
    """Combinations of the rows that are orthonormal, leaving out those that do nothing."""
    norms = np.linalg.norm(effects, axis=1, keepdims=True)
    norms[norms <= 1e-12 * norms.max()] = math.inf
    values, axes = np.linalg.eigh((effects / norms) @ (effects / norms).T)
    useful = values > 1e-13 * max(values[-1], 1)
    return axes[:, useful] / np.sqrt(values[useful]) / norms
