"""A polynomial V of a few states, proved to fall by splitting a box into small ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._util.arrays import Array
from ..linalg.polynomial import Polynomial
from ..systems.coordinates import Coordinates
from ..systems.mixtures import mismatch
from ..systems.model import Model
from . import equilibrium
from .arithmetic import Arithmetic
from .claim import Claim
from .pieces import Cover, Decrease
from .report import BOUNDED, Condition
from .statement import Certificate, MalformedCertificate, Statement
from .window import Window

BOXES = "boxes"
MAX_FREE, MAX_DEGREE, MAX_TERMS = 4, 14, 700
MAX_BOXES = 2_000_000  # for the cheapest V and f; `most_boxes` allows dearer ones fewer
_GENERATIONS = 45  # for each free state: by then a side has shrunk to its rounding


class BoxClaim(Claim):
    """The states of the box with V <= level return, and never leave it.

    V is the sum of coefficients[j] z^powers[j], with z as `Window` has it. The free states are
    those with a power.
    """

    kind, title = BOXES, "polynomial level set"
    statement: Statement

    @cached_property
    def parts(self) -> tuple[Polynomial, float, Window]:
        """V, its level and the box."""
        region, n = self.statement, self.statement.system.n
        part = region.certificate.part
        powers, walls, level = part("powers", None, n), part("box", n, 2), part("level", 1)[0]
        values, free = part("coefficients", len(powers)), np.flatnonzero(powers.any(axis=0))
        orders = powers.sum(axis=1)
        whole = np.all((powers >= 0) & (powers % 1 == 0)) and np.all(orders >= 2)
        if not (whole and is_within_limits(len(free), int(orders.max(initial=0)))):
            raise MalformedCertificate(
                f"V has terms of degree 2 to {MAX_DEGREE} in 1 to {MAX_FREE} states, and at "
                f"most {MAX_TERMS} of them"
            )
        if len(np.unique(powers, axis=0)) < len(powers):
            raise MalformedCertificate("V has each of its terms once")
        if not (level > 0 and np.all(walls[:, 0] < walls[:, 1])):
            raise MalformedCertificate("the level is positive, and the box is not empty")
        V = Polynomial.of_terms(powers[:, free], values)
        return V, float(level), Window(region.models, walls, free)

    @property
    def states(self) -> int:
        return 0  # intervals do all the work, whatever the arithmetic

    @property
    def degree(self) -> int:
        return int(self.statement.certificate.part("powers", None, None).sum(axis=1).max(initial=0))

    @property
    def has_P(self) -> bool:
        return False

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        region = self.statement
        turning = np.isfinite(periods(region.system, region.bounds)).any()
        for condition in itertools.chain(
            # Of the lifting, only the periods are used.
            self.plants.conditions() if turning else equilibrium.conditions(region.models, False),
            (Condition(name, float(margin), BOUNDED) for name, margin in self._margins()),
        ):
            yield condition
            if not condition.ok:  # the later ones rest on it
                return

    def _margins(self) -> Iterator[tuple[str, float]]:
        region, (V, level, window) = self.statement, self.parts
        if any(part is not None for part in (region.K, region.L, region.eps)):
            yield "a certificate by boxes is for an open loop, and has no eps", -1.0
        if fault := mismatch(region.models):
            yield f"the systems can be mixed ({fault})", -1.0
        if region.others and window.discrete:
            yield "a certificate by boxes is for one map, not their mixtures", -1.0
        if len(window.tied) != region.system.n - Coordinates(region.system).dimension:
            yield "V depends on as many states as are free", -1.0
        (low, high), point = window.walls.T, window.equilibrium
        room = np.minimum(point.low - low, high - point.high) / (high - low)
        yield "the equilibrium is inside the box", room.min()
        if (bounds := region.bounds) is not None:
            kept = np.all((bounds[:, 0] <= low) & (high <= bounds[:, 1]))
            yield "the box keeps within the bounds", 1.0 if kept else -1.0
        decrease = Decrease(V, window, region.decay)
        yield "V falls on a core about the equilibrium", decrease.core or -1.0
        yield self._elsewhere(decrease, decrease.widened(level))

    def _elsewhere(self, decrease: Decrease, level: float) -> tuple[str, float]:
        name = "in the rest of the region f is Lipschitz, V falls, and orbits keep to the box"
        cover, most = Cover(decrease), most_boxes(decrease)
        while cover.is_open(level):
            if cover.used + 2 * len(cover.bounds) > most or is_too_fine(cover):
                where = self._place(cover.pieces.mid[cover.bounds.argmin()])
                return f"{name} (undecided near {where}, within the limit of {most:,} boxes)", -1.0
            probes, values = cover.refine()
            if values.min() <= level:
                return f"{name} (not so at {self._place(probes[values.argmin()])})", -1.0
        return name, 1 - level / cover.settled

    def _place(self, z: Array) -> str:
        window, names = self.parts[2], self.statement.system.names
        x = window.center + window.slope.mid @ z
        return ", ".join(f"{names[i]} = {x[i]:.6g}" for i in window.free)


def certificate(V: Polynomial, window: Window, level: float) -> Certificate:
    """The one that `BoxClaim` reads."""
    terms = np.flatnonzero(V.coefficients)
    powers = np.zeros((len(terms), len(window.center)))
    powers[:, window.free] = V.powers[terms]
    data = {"powers": powers, "coefficients": V.coefficients[terms], "box": window.walls}
    return Certificate(BOXES, data | {"level": np.array([level])})


def periods(model: Model, bounds: Array | None) -> Array:
    """Those modulo which the states count: the model's, but for an angle that has bounds."""
    return np.where(bounds is not None and np.isfinite(bounds).any(axis=1), np.inf, model.periods)


def is_within_limits(free: int, degree: int) -> bool:
    """Whether the check takes a V of this degree in so many states."""
    small = 1 <= free <= MAX_FREE and degree <= MAX_DEGREE
    return small and math.comb(free + degree, free) <= MAX_TERMS


def most_boxes(decrease: Decrease) -> int:
    """The limit on boxes. It falls as the terms of V and the steps of f make each one dearer."""
    terms, steps = len(decrease.V.coefficients), sum(len(f.steps) for f in decrease.window.fields)
    return MAX_BOXES // math.ceil((terms + terms**2 / 400 + 6 * steps) / 800)


def is_too_fine(cover: Cover) -> bool:
    """Whether more halving is of no use."""
    return cover.generations >= _GENERATIONS * cover.decrease.window.k
