"""The true equations of a statement's models, in deviations from their true equilibrium."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from .._util.errors import InputError
from ..linalg import quadratic, reals
from ..linalg.intervals import Interval
from ..systems.rest_point import RestPoint
from ..systems.source import on_balls
from ..systems.units import natural_units
from . import equilibrium
from .arithmetic import Arithmetic, Exact, Rounded
from .remainder import Remainder
from .report import EXACT, Condition
from .statement import MalformedCertificate

_FAITHFUL = 1e-9  # in natural units; matrices that are further off were not made from their source
_REMAINDERS: WeakKeyDictionary[Any, dict[Any, Remainder | str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Plant:
    """y' = A y + H (y kron y) + B u + sum of (D y) u, where linear y + curved (y kron y) = 0.

    A, B and `linear` may be `Rounded`. At each point of a box, the truth is one of their values.
    """

    A: Any
    H: Any
    B: Any
    D: Array
    linear: Any
    curved: Matrix
    system: Any
    remainder: Remainder | None = None

    def terms(self, K: Array | None) -> tuple[Array, ...]:
        """The true quadratic terms under a gain: value * factor * y_i y_j in equation k.

        A value is a float, or an exact real.
        """
        n, D = self.system.n, self.system.D
        j, k, i = np.nonzero(D)
        parts = [quadratic.entries(self.system.H), (k, i, n + j, D[j, k, i])]
        rest = [] if self.remainder is None else self.remainder.terms
        if self.remainder is not None and not self.remainder.bilinear:
            raise MalformedCertificate("the equations are quadratic-bilinear, on a plane")
        if more := [(row, *at, value) for row, at, value in rest if len(at) == 2]:
            *places, values = np.array(more, object).T
            parts.append((*(place.astype(int) for place in places), values))
        k, i, j, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        gains = np.zeros((len(D), n)) if K is None else K
        factors = sp.coo_array(sp.csr_array(sp.vstack([sp.eye_array(n), sp.csr_array(gains)]))[j])
        return k[factors.row], i[factors.row], factors.col, values[factors.row], factors.data


class Plants:
    """Under `control` they hold for every input, and otherwise for the operating one."""

    def __init__(self, models: Sequence[Any], control: bool) -> None:
        self.models, self.control = models, control

    def conditions(self) -> Iterator[Condition]:
        """All else here may be used only if these hold."""
        found = list(equilibrium.conditions(self.models, self.control))
        yield from found
        if all(condition.ok for condition in found):
            faults = [one for one in self._remainders if isinstance(one, str)]
            yield from (Condition(fault, -1.0, EXACT) for fault in faults)

    @cached_property
    def offset(self) -> Array:
        """A bound on the true equilibrium's y, where y counts from the first model's centre."""
        first = self.models[0]
        if not self._points:
            return np.zeros(first.n)
        return np.max([_offset(first, point) for point in self._points], axis=0)

    @property
    def center(self) -> Interval:
        """A box that holds the true equilibrium, in the user's coordinates."""
        box = Interval.of(self.models[0].center)
        for point in self._points:
            box = box.hull(point.box[: box.shape[0]])
        return box

    def arithmetic(self, wanted: Arithmetic, corrected: bool = True) -> Arithmetic:
        """Exact arithmetic needs rational matrices: the floats themselves, unless `corrected`."""
        for model, one in zip(self.models, self._remainders, strict=True):
            if wanted is Exact and one is not None:
                fits = not one.terms or (corrected and model.bilinear is model and one.bilinear)
                rational = not any(isinstance(value, reals.Irrational) for *_, value in one.terms)
                wanted = Exact if one.exact and fits and rational else Rounded
        return wanted

    def within(self, reach: Array, K: Array | None, arithmetic: Arithmetic) -> list[Plant]:
        """For y within `reach` of the true equilibrium, under the gain K."""
        plants = []
        for model, one in zip(self.models, self._remainders, strict=True):
            system, n = model.bilinear, len(reach)
            if system is None:
                raise MalformedCertificate("the equations are quadratic-bilinear, or lifted")
            surface = system.constraints
            plant = Plant(
                system.A,
                system.H,
                system.B,
                system.D,
                surface.linear,
                surface.quadratic,
                system,
                one,
            )
            if one is not None and arithmetic is Exact:
                plant = _corrected(plant, one) if one.terms else plant
            elif one is not None:
                inputs = np.zeros(system.m) if K is None else (Interval.of(np.abs(K)) @ reach).high
                error = one.error(np.concatenate([reach, inputs]))
                parts: Any = {"A": error[:n, :n], "B": error[:n, n:], "linear": error[n:, :n]}
                parts = {name: Rounded(getattr(plant, name), e) for name, e in parts.items()}
                plant = replace(plant, **parts)
            plants.append(plant)
        return plants

    def faithful(self) -> bool:
        """Whether each model's matrices are its source's, to rounding. No proof needs that, but
        `rhs`, `observer` and programs that read a file use the matrices."""
        pairs = zip(self.models, self._remainders, strict=True)
        return all(one is None or _faithful(model, one) for model, one in pairs)

    @cached_property
    def _points(self) -> list[RestPoint]:
        if equilibrium.plain(self.models):
            return []
        return equilibrium.true_points(self.models, self.control)

    @cached_property
    def _remainders(self) -> list[Any]:
        if not self._points or self.models[0].bilinear is None:
            return [None] * len(self.models)
        return [_remainder(*pair) for pair in zip(self.models, self._points, strict=True)]


def _remainder(model: Any, point: RestPoint) -> Remainder | str:
    """Or what does not hold, if there is none."""
    known = _REMAINDERS.setdefault(model, {})
    if point not in known:
        try:
            known[point] = Remainder(model, point)
        except InputError as fault:
            known[point] = str(fault)
    return known[point]


def _faithful(model: Any, remainder: Remainder) -> bool:
    system, surface = model.bilinear, model.bilinear.constraints
    units = natural_units([system], control=True)
    at = np.abs(
        np.concatenate(
            [model.center if system is model else model.lifting(model.center), model.input_center]
        )
    )
    surface = replace(surface, linear=np.abs(surface.linear), quadratic=abs(surface.quadratic))
    for factor in (1, 100):
        sizes = remainder.sizes(at + factor * np.concatenate([units.states, units.inputs]))
        y, u = np.split(sizes, [system.n])
        rates = np.abs(system.A) @ y + quadratic.evaluate(abs(system.H), y) + y / units.time
        rates += np.abs(system.B) @ u + u @ (np.abs(system.D) @ y)
        if np.any(remainder.error(sizes) @ sizes > _FAITHFUL * np.concatenate([rates, surface(y)])):
            return False
    return True


@reals.precise
def _offset(model: Any, point: RestPoint) -> Array:
    true, given = point.balls[: model.n], [reals.ball(at) for at in model.center.tolist()]
    if hasattr(model, "lifting"):
        if not point.offset.magnitude.any() and np.array_equal(point.point, model.point):
            return np.zeros(model.bilinear.n)
        true, given = on_balls(model.lifting, true), on_balls(model.lifting, given)
    return reals.intervals(a - b for a, b in zip(true, given, strict=True)).magnitude


def _corrected(plant: Plant, remainder: Remainder) -> Plant:
    """In fractions, with the remainder's terms added."""
    n = len(plant.A)
    fractions: Any = np.frompyfunc(Fraction, 1, 1)
    linear = fractions(
        np.block([[plant.A, plant.B], [plant.linear, np.zeros((len(plant.linear), len(plant.D)))]])
    )
    H, D = fractions(sp.csr_array(plant.H).toarray().reshape(n, n, n)), fractions(plant.D)
    for row, (i, *other), exact in remainder.terms:
        value = reals.fraction(exact)
        if not other:
            linear[row, i] += value
        elif other[0] >= n:
            D[other[0] - n, row, i] += value
        else:
            H[row, i, other[0]] += value / 2
            H[row, other[0], i] += value / 2
    parts = {"A": linear[:n, :n], "B": linear[:n, n:], "linear": linear[n:, :n]}
    return replace(plant, H=H.reshape(n, n * n), D=D, **parts)
