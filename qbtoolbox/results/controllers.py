"""The feedback of a result: none, one from the states, or one from an observer's estimate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message
from ..proof.arithmetic import ULP, Rounded
from ..systems.builder import Builder
from ..systems.composed import input_steps, rate_steps
from . import laws

_NO_FEEDBACK = Message("This region has no feedback. Design one with {best_feedback()}.")


class Controller:
    """The open loop, whose inputs stay at their operating values. It is false, and others true."""

    title = "region"
    dynamic = False  # whether it has states of its own

    def __init__(self, region: Any) -> None:
        self._region, self.model, self.K = region, region.system, region.K

    def __bool__(self) -> bool:
        return self.K is not None

    def control(self, x: Any) -> Array:
        """The input to apply, in the user's coordinates."""
        raise InputError(_NO_FEEDBACK)

    def written_control(self, builder: Builder) -> list[int]:
        """The same as steps of formulas, whose first variables are the states."""
        raise InputError(_NO_FEEDBACK)

    def to_control(self) -> Any:
        """As a system of python-control."""
        raise InputError(_NO_FEEDBACK)

    def observer(self, estimate: Any, y: Any) -> Array:
        """The estimate's rate of change, or its next value."""
        raise InputError("This region has no observer. Give best_feedback the outputs.")

    def terms(self, digits: int | None = None) -> list[list[str]]:
        """The parts of each input's formula, to so many digits or to all."""
        return []

    def level(self, run: Any) -> Array:
        """The V of the whole loop, along a trajectory."""
        return self._region.level(run.x)

    def peak(self) -> Array | None:
        """A bound on each |u_j - operating input|, along every trajectory from the region."""
        return None

    def poles(self) -> Array:
        """Those of the user's own loop, along its surface, for each of the region's systems."""
        coordinates, n, poles = self._region.set.coordinates, self.model.n, []
        slope, free = coordinates.slope, coordinates.free
        for model in self._region.models:
            A, B = np.hsplit(model.jacobian(np.zeros(n + model.m)), [n])
            A = A if self.K is None else A + B @ (self.K @ model.lift_jacobian())
            poles.append(np.linalg.eigvals(np.linalg.solve(slope[free], A[free] @ slope)))
        return np.concatenate(poles)


class StateFeedback(Controller):
    """u = K y, in deviations from the equilibrium. y is the state, lifted if the model is."""

    title = "feedback"

    def control(self, x: Any) -> Array:
        deviation = arrays.points("x", x, self.model.n) - self.model.center
        return self.model.input_center + self.model.lift(deviation) @ self.K.T

    def written_control(self, builder: Builder) -> list[int]:
        return input_steps(builder, self.model, self.K)

    def to_control(self) -> Any:
        model, control = self.model, _python_control()
        signals = {"inputs": _signals(model.names), "outputs": _signals(model.input_names)}
        if self.K.shape[1] == model.n and not model.point.any():
            return control.ss([], [], [], self.K, model.discrete, **signals)
        return control.nlsys(None, lambda t, _, x, p: self.control(x), dt=model.discrete, **signals)

    def terms(self, digits: int | None = None) -> list[list[str]]:
        names = [name + "_hat" * self.dynamic for name in self.model.names]
        return [*laws.terms(self.model, self.K, names, digits)]

    def peak(self) -> Array:
        claim, K = self._region.claim, self.K
        if claim.everywhere:
            return np.where(K.any(axis=1), math.inf, 0.0)
        P, gain = Rounded.of(claim.ellipsoid[-K.shape[1] :, -K.shape[1] :]), Rounded.of(K)
        squares = gain.times(P).times(gain.T) * claim.widening
        peaks = np.sqrt((squares.value + squares.error).diagonal()) * (1 + 2 * ULP) * K.any(axis=1)
        limits = self._region.input_limit  # which the check has proved
        return peaks if limits is None else np.minimum(peaks, limits)


class Observer(StateFeedback):
    """u = K x_hat, where x_hat' = f(x_hat, u) + L (y - C x_hat) starts at the equilibrium."""

    title, dynamic = "output feedback", True

    def observer(self, estimate: Any, y: Any) -> Array:
        model, L, C = self.model, self._region.L, self._region.outputs
        estimate = arrays.points("estimate", estimate, model.n)
        surprise = arrays.points("y", y, len(C)) - estimate @ C.T
        deviation = estimate - model.center
        change = model.rhs(deviation, deviation @ self.K.T) + surprise @ L.T
        return change + model.discrete * model.center

    def written_observer(self, builder: Builder, x: list[int], y: list[int]) -> list[int]:
        """The same as steps, of the estimate x, which is the builder's first variables, and y."""
        rates = rate_steps(builder, self.model, self.written_control(builder))
        surprise = [*map(builder.combine, "-" * len(y), y, builder.linear(self._region.outputs, x))]
        return [
            *map(builder.total, zip(rates, builder.linear(self._region.L, surprise), strict=True))
        ]

    def _output_names(self) -> list[str]:
        """That of the state, for an output that is one."""
        names, rows = self.model.names, self._region.outputs
        found = [
            names[row.argmax()] if row.sum() == np.count_nonzero(row) == 1 else "" for row in rows
        ]
        return (
            found
            if all(found) and len({*found}) == len(rows)
            else [f"y[{k}]" for k in range(len(rows))]
        )

    def to_control(self) -> Any:
        return _python_control().nlsys(
            lambda t, estimate, y, p: self.observer(estimate, y),
            lambda t, estimate, y, p: self.control(estimate),
            inputs=_signals(self._output_names()),
            outputs=_signals(self.model.input_names),
            states=_signals(f"{name}_hat" for name in self.model.names),
            dt=self.model.discrete,
        )

    def level(self, run: Any) -> Array:
        if run.estimate is None:
            raise InputError("This design's V needs the estimate too. Use simulate(design, x0).")
        both = np.hstack([run.x - self.model.center, run.estimate - self.model.center])
        factor = np.linalg.cholesky(self._region.claim.ellipsoid)
        return (la.solve_triangular(factor, both.T, lower=True) ** 2).sum(axis=0)

    def poles(self) -> Array:
        A = self.model.jacobian(np.zeros(self.model.n + self.model.m))[:, : self.model.n]
        error = np.linalg.eigvals(A - self._region.L @ self._region.outputs)
        return np.concatenate([super().poles(), error])


def _python_control() -> Any:
    try:
        import control
    except ImportError:
        raise InputError("to_control needs python-control: pip install control.") from None
    return control


def _signals(names: Iterable[str]) -> list[str]:
    """python-control keeps the dot for system.signal."""
    return [name.replace(".", "_") for name in names]


def controller_of(region: Any) -> Controller:
    """The one that a region's gains describe."""
    if region.K is None:
        return Controller(region)
    return (StateFeedback if region.L is None else Observer)(region)
