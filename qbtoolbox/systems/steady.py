"""The steady state of a large sparse flow, from a start at which Newton's method may fail."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from .._util import arrays
from .._util.arrays import Array, Matrix
from .._util.errors import InputError, SolverError
from .._util.messages import Message
from .descriptor import DescriptorSystem
from .steady_box import saddle, steady_box

_NEWTON_STEPS, _CONTINUATION_STEPS, _TIME_STEPS = 40, 60, 400
_SETTLED, _NOISE = 1e-11, 1e-7  # relative steps: small enough, and small enough if they stall
_TRUSTED = 0.5  # a step counts only if the correction after it is this much smaller


def at_steady_state(
    model: DescriptorSystem, guess: Any = None, operating_input: Any = None
) -> DescriptorSystem:
    """About one near the guess; or that which grows from the Stokes flow as H is turned on."""
    if operating_input is not None:
        if not model.m:
            raise InputError(
                "An operating input was given, but the model has no inputs. Give B or D."
            )
        model = replace(
            model, input_center=arrays.vector("The operating input", operating_input, model.m)
        )
    guess = None if guess is None else arrays.vector("The guess", guess, model.n)
    shared = {"plane": model.plane, "reduction": model.reduction}  # each may refuse the model
    with np.errstate(all="ignore"):
        for x in (x for x in _Solver(model).attempts(guess) if x is not None):
            if fault := model.plane.contradiction(x):
                raise InputError(fault)
            vars(found := replace(model, center=x)).update(shared)
            if steady_box(found) is not None:
                return found
    if fault := model.plane.contradiction(model.plane.sizes):
        raise InputError(fault)
    raise SolverError(
        Message(
            "No isolated steady state was found, by Newton's method, by continuation in the "
            "strength of H or by time stepping. Give a {guess} near one."
        )
    )


class _Solver:
    def __init__(self, model: DescriptorSystem) -> None:
        self._model, self._plane = model, model.plane

    def attempts(self, guess: Array | None) -> Iterator[Array | None]:
        rest = np.zeros(self._model.n)
        start = rest if guess is None else guess
        if not (self._model.force(start).any() or self._miss(start).any()):
            yield start
        if guess is None:
            yield self._continued(rest)
        yield self._newton(start, 1.0, patient=True)
        yield self._stepped(start)

    def _continued(self, x: Array) -> Array | None:
        """Raising the strength of H is raising the Reynolds number."""
        strength, rise, reached = 0.0, 1.0, self._newton(x, 0.0)
        for _ in range(_CONTINUATION_STEPS):
            if reached is None or strength == 1:
                return reached
            tried = min(strength + rise, 1.0)
            if (further := self._newton(reached, tried)) is None:
                rise = (tried - strength) / 3
            else:
                strength, rise, reached = tried, 2 * rise, further
        return None

    def _newton(self, x: Array, strength: float, patient: bool = False) -> Array | None:
        """Unless `patient`, it gives up when its steps stop shrinking, so it keeps to a branch."""
        last, first = math.inf, self._length(x)
        with suppress(RuntimeError):  # a singular Jacobian
            for _ in range(_NEWTON_STEPS):
                factors = self._factored(self._model.force_jacobian(x, strength))
                step = self._step(factors, self._model.force(x, strength=strength), x)
                x, length = x + step, self._length(step)
                slow, size = not length <= _TRUSTED * last, max(self._length(x), first)
                if length <= (_NOISE if slow else _SETTLED) * size < math.inf:
                    return x * (self._length(x) > _SETTLED * first)  # or it is the origin
                if slow and not patient:
                    break
                last = length
        return None

    def _stepped(self, x: Array) -> Array | None:
        """Implicit Euler steps, each as long as one linearisation can be trusted."""
        model = self._model
        rate = abs(model.force_jacobian(x)).sum() / abs(model.E).sum() or 1.0
        for _ in range(_TIME_STEPS):
            rate *= 4
            with suppress(RuntimeError):
                factors = self._factored(model.force_jacobian(x) - rate * model.E)
                step = self._step(factors, model.force(x), x)
                left = model.force(x + step) - rate * (model.E @ step)
                length = self._length(step)
                if self._length(self._step(factors, left, x + step)) <= _TRUSTED * length:
                    x, rate = x + step, rate / 8
                    near = length <= 1e-4 * self._length(x)
                    if near and (found := self._newton(x, 1.0)) is not None:
                        return found
        return None

    def _factored(self, jacobian: Matrix) -> SuperLU:
        return splu(saddle(jacobian, self._plane.rows))

    def _step(self, factors: SuperLU, force: Array, x: Array) -> Array:
        return -factors.solve(np.concatenate([force, self._miss(x)]))[: len(x)]

    def _miss(self, x: Array) -> Array:
        return self._plane.rows @ x - self._plane.values

    def _length(self, x: Array) -> float:
        return float(np.linalg.norm(x / self._plane.sizes))
