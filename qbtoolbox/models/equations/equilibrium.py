"""The equilibrium of equations, on their constraints if they have any."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..._util.arrays import Array
from ..._util.errors import InputError
from ...systems.equilibria import find, point_text
from ...systems.operations import NOISE
from ...systems.rest_point import polished, settled
from .meaning import Equations

_AT_REST = 1e-12  # each equation's residual, beside its terms, at a point that is worth a proof
_SAME_ANGLE = 1e-6
_STEPS = 60  # of Gauss-Newton; enough to come in from a far start by halving
_STARTS = 16
_WORK, _LEAST_CALLS = 400_000, 60  # steps of formulas evaluated in one search; whole calls
_BALANCING_SWEEPS = 12


def locate(equations: Equations, guess: Array | None, periods: Array) -> tuple[Array, list[str]]:
    """The equilibrium, and what to tell the user about it."""
    field, names = _Field(equations), equations.names
    start = np.zeros(len(names)) if guess is None else guess
    source = "the origin" if guess is None else "the guess"

    def proved(state: Array) -> Array:
        return settled(equations.source, field.point(state), start)[: len(names)]

    with np.errstate(all="ignore"):
        at_origin = not start.any() and field.at_rest(start)
        if at_origin:
            true = polished(equations.source, field.point(start))
            at_origin = true is not None and not true[: len(names)].any()
        if at_origin and not np.isfinite(field.jacobian(start)).all():
            return start, ["The origin is an equilibrium, but the equations have no slope there."]
        # An unstable origin that no input can hold is seldom the equilibrium that was meant.
        if at_origin and (equations.input_names or equations.law_texts or field.growth(start) <= 0):
            return start, []
        if equations.law_texts:
            state = proved(field.on_constraints(start, guess is not None))
            return state, [
                f"The system was shifted to the equilibrium {point_text(state, names)}, found on "
                f"its constraints from {source}. To take another, give a guess."
            ]
    found = find(field.rationed(), field.jacobian, start, discrete=equations.discrete)
    near = _wrapped(found.taken.state, start, periods)
    if not np.array_equal(near, found.taken.state):
        found = find(field.rationed(), field.jacobian, near)
    distinct = [replace(found.taken, state=start if at_origin else proved(found.taken.state))]
    for other in found.others:
        copies = [_wrapped(other.state, known.state, periods) - known.state for known in distinct]
        if np.isinf(periods).all() or not any(np.all(np.abs(c) < _SAME_ANGLE) for c in copies):
            distinct.append(replace(other, state=_wrapped(other.state, start, periods)))
    notes = replace(found, taken=distinct[0], others=tuple(distinct[1:])).notes(source, names)
    if at_origin:
        return start, [f"The origin is an unstable equilibrium. {note}" for note in notes[1:]]
    return distinct[0].state, notes


def _wrapped(state: Array, near: Array, periods: Array) -> Array:
    turns = np.round((state - near) / periods)
    return state - turns * np.where(turns != 0, periods, 0.0)


class _Field:
    """The equations at the operating input."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.n = equations, len(equations.names)

    def point(self, x: Array) -> Array:
        return np.concatenate([x, self.equations.operating_input])

    def rates(self, x: Array) -> Array:
        return self.equations.rates(self.point(x))

    def rationed(self) -> Callable[[Array], Array]:
        """The rates, undefined after some seconds' worth of calls, which ends a long search."""
        calls, most = itertools.count(), max(_LEAST_CALLS, _WORK // len(self.equations.rates.steps))
        return lambda x: self.rates(x) if next(calls) < most else np.full(self.n, np.nan)

    def jacobian(self, x: Array) -> Array:
        return self.equations.rates.jacobian(self.point(x))[:, : self.n]

    def residual(self, x: Array) -> Array:
        return np.concatenate([self.rates(x) - self.equations.discrete * x, self.equations.laws(x)])

    def slopes(self, x: Array) -> Array:
        motion = self.jacobian(x) - self.equations.discrete * np.eye(self.n)
        return np.vstack([motion, self.equations.laws.jacobian(x)])

    def at_rest(self, x: Array) -> bool:
        rates, laws, point = self.equations.rates, self.equations.laws, self.point(x)
        terms = np.concatenate([rates.terms(point), laws.terms(x)])
        return bool(np.isfinite(terms).all() and np.all(abs(self.residual(x)) <= _AT_REST * terms))

    def growth(self, x: Array) -> float:
        """Positive if the equilibrium is unstable along the surface."""
        J, normals = self.jacobian(x), self.equations.laws.jacobian(x)
        if not (np.isfinite(J).all() and np.isfinite(normals).all()):
            return np.inf
        along = la.null_space(normals) if len(normals) else np.eye(self.n)
        poles = np.linalg.eigvals(along.T @ J @ along)
        return float(
            np.max(np.abs(poles) - 1 if self.equations.discrete else poles.real, initial=-1)
        )

    def on_constraints(self, guess: Array, given: bool) -> Array:
        """The equilibrium next to a given guess; or else the most stable from scattered starts."""
        laws, generator = self.equations.laws, np.random.default_rng(0)

        def solved(x: Array) -> list[Array]:
            x = _gauss_newton(self.residual, self.slopes, _gauss_newton(laws, laws.jacobian, x))
            return [x] if self.at_rest(x) else []

        found = solved(guess)
        sizes = np.where(guess != 0, np.abs(guess), 1.0)
        if found and (given or self.growth(found[0]) < 0):
            return found[0]
        for _ in range(_STARTS):
            found += solved(guess + sizes * generator.standard_normal(self.n))
        if not found:
            raise InputError(
                f"No equilibrium was found on {'; '.join(self.equations.law_texts):.300}. Check "
                "the constraints, or give a nearer guess, as in guess x = 1."
            )
        return min(found, key=self.growth)


def _gauss_newton(
    f: Callable[[Array], Array], jacobian: Callable[[Array], Array], x: Array
) -> Array:
    """Least squares with balanced rows and columns, so that units do not matter."""
    largest = np.abs(x)
    for _ in range(_STEPS):
        residual, J = f(x), jacobian(x)
        if not (np.isfinite(residual).all() and np.isfinite(J).all()):
            break
        columns = np.ones(len(x))
        for _ in range(_BALANCING_SWEEPS):
            rows = 1 / np.where(J.any(axis=1), np.abs(J) @ columns, 1.0)
            columns = 1 / np.where(J.any(axis=0), rows @ np.abs(J), 1.0)
        balanced = J * columns * rows[:, None]
        if not np.isfinite(balanced).all():
            break
        step = columns * np.linalg.lstsq(balanced, rows * residual, rcond=None)[0]
        x = np.where(np.abs(x - step) > NOISE * largest, x - step, 0.0)
        largest = np.maximum(largest, np.abs(x))
        if np.all(np.abs(step) <= NOISE * np.abs(x)):
            break
    return x
