"""A claim is an argument for a statement. There is one class for each kind of certificate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._util.arrays import Array
from ..linalg import squares
from ..linalg.intervals import Interval
from ..linalg.rounding import EPS
from ..systems.lifted import LiftedSystem
from ..systems.mixtures import mismatch
from . import bounds, equilibrium
from .arithmetic import Arithmetic, Number, Rounded
from .loops import ClosedLoop, closed_loops, inverse
from .plants import Plants
from .report import BOUNDED, Condition
from .statement import PETERSEN, Statement


class Claim(ABC):
    """The conditions under which a statement is true."""

    kind: ClassVar[str]  # that of its certificate, as saved
    title: ClassVar[str]  # for a picture's legend
    everywhere: ClassVar[bool] = False  # whether it speaks of every state, and not of V <= 1

    def __init__(self, statement: Any) -> None:
        self.statement = statement

    @abstractmethod
    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        """Together they prove the statement. `MalformedCertificate` fails it."""

    @property
    def states(self) -> int:
        """The order of the matrices that the arithmetic must hold."""
        return self.statement.system.n

    @property
    def degree(self) -> int:
        """That of V."""
        return 2

    @property
    def has_P(self) -> bool:
        """Whether V is quadratic in the user's states."""
        return self.degree == 2 and not isinstance(self.statement.system, LiftedSystem)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The names of the conditions that are assumed."""
        return equilibrium.assumptions(self.plants.models, self.plants.control)

    @cached_property
    def plants(self) -> Plants:
        """The true equations. Every claim yields their conditions."""
        models = getattr(self.statement, "models", (self.statement.system,))
        return Plants(models, self.statement.K is not None)


class EllipsoidClaim(Claim):
    """V = y' inv(ellipsoid) y decreases, in the states y of the closed loops.

    y counts from the true equilibrium. The region, which is about the centre, lies within
    V <= `widening`, and V must decrease on all of that.
    """

    statement: Statement

    @abstractmethod
    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """That V decreases on the ellipsoid, given that P is positive definite."""

    def widened(self, P: Number) -> Number:
        """The ellipsoid that `decrease` is given."""
        return P if self.widening == 1 else P * self.widening

    @property
    def degree(self) -> int:
        return 4 if "basis" in self.statement.certificate.data else 2

    @property
    def states(self) -> int:
        n = getattr(self.statement.system, "lifted", self.statement.system).n
        if self.degree == 4:
            return squares.squared_size(n)
        return n if self.statement.L is None else 2 * n

    @property
    def ellipsoid(self) -> Array:
        """P, in all the states of the loop."""
        if self.has_P and self.statement.L is None:
            return self.statement.P
        return self.statement.certificate.part("ellipsoid", self.states, self.states)

    def loops(self, arithmetic: Arithmetic) -> Sequence[ClosedLoop]:
        """One for each of the statement's models."""
        region = self.statement
        plants = self.plants.within(self._reach(), region.K, arithmetic)
        return closed_loops(region, plants, arithmetic)

    @cached_property
    def widening(self) -> float:
        """At least the largest V on the region."""
        offset, basis = self.plants.offset, self.statement.certificate.data.get("basis")
        if self.everywhere or not offset.any():
            return 1.0
        squares = self.ellipsoid.diagonal()
        if basis is not None:  # the loop's states are w = basis y, and their products
            n = len(offset)
            w, moved = (
                np.sqrt(squares[:n]),
                np.abs(self.statement.certificate.part("basis", n, n)) @ offset,
            )
            products = np.outer(moved, w + moved) + np.outer(w, moved)
            offset = np.concatenate([moved, products[np.triu_indices(n)]])
        # That is the least eigenvalue of P, once its diagonal is scaled to between 1/2 and 2.
        least = max(Rounded.of(self.ellipsoid).definiteness(), 0.0)
        distance = 2 * np.sqrt(
            np.sum(np.resize(offset, len(squares)) ** 2 / squares) / np.float64(least)
        )
        return float((1 + distance) ** 2 * (1 + 8 * EPS))

    def _reach(self) -> Array:
        """How far from the true equilibrium the model's states go. A global claim has none."""
        n, basis = len(self.plants.offset), self.statement.certificate.data.get("basis")
        reach = (Interval.of(self.ellipsoid.diagonal()) * self.widening).sqrt().high
        if basis is not None:
            back = inverse(self.statement.certificate.part("basis", n, n), Rounded)
            return (Interval.around(back.value, back.error).abs() @ reach[:n]).high
        return reach.reshape(-1, n).max(axis=0) * (not self.everywhere)

    def misfit(self) -> str | None:
        """The first thing that should hold of the statement's parts, and does not."""
        if self.kind != PETERSEN and self.statement.eps is not None:
            return "eps is set only where the paper's LMI is the certificate"
        if self.everywhere and self.statement.bounds is not None:
            return "a global result claims no bounds"
        if (limits := self.statement.bounds) is not None and np.any(limits[:, 0] >= limits[:, 1]):
            return "each bound goes from low to high"
        if fault := mismatch(self.statement.models):
            return f"the systems can be mixed ({fault})"
        return None

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        positive = positive_definite("P is symmetric positive definite", self.ellipsoid, arithmetic)
        yield positive
        if fault := self.misfit():
            yield Condition(fault, -1.0)
            return
        if not positive.ok:
            return
        found = list(self.plants.conditions())
        yield from found
        if not all(condition.ok for condition in found):
            return
        if not self.widening < 4:
            yield Condition("the region is larger than the rounding of its centre", -1.0, BOUNDED)
            return
        possible = self.plants.arithmetic(arithmetic, corrected=self.statement.L is None)
        yield from labelled(self._inequalities(possible), possible)

    def _inequalities(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        region, of = self.statement, arithmetic.of
        P: Number = of(self.ellipsoid)
        loops = self.loops(arithmetic)
        yield from self.decrease(loops, self.widened(P))
        yield from self._input_limits(loops[0], P)
        if region.bounds is not None:
            wide = EllipsoidClaim.widened(self, P)
            yield from bounds.conditions(
                region, self.ellipsoid, wide, self.plants.center, arithmetic
            )
        if region.L is not None:
            yield positive_definite("the plant's P is positive definite", region.P, arithmetic)
            start = of(np.pad(region.P, (0, len(region.P))))
            yield Condition("the loop starts inside its ellipsoid", (P - start).definiteness())

    def _input_limits(self, loop: ClosedLoop, P: Number) -> Iterator[Condition]:
        """The largest |u_j| on the ellipsoid is sqrt(K_j P K_j')."""
        limits = self.statement.input_limit
        if loop.inputs is None or limits is None:
            return
        of: Number = loop.arithmetic.of
        for j in np.flatnonzero(np.isfinite(limits)):
            gain, limit = of(loop.inputs[j : j + 1]), float(limits[j])
            peak = EllipsoidClaim.widened(self, gain.times(P).times(gain.T))
            margin = (of([[limit]]) * limit - peak).definiteness()
            unbounded = self.everywhere and loop.inputs[j].any()
            yield Condition(f"input {j + 1} keeps within its limit", -1.0 if unbounded else margin)


class PlainClaim(EllipsoidClaim):
    """One that takes a whole ellipsoid of one system, under at most a state feedback."""

    takes_maps: ClassVar[bool] = False

    def misfit(self) -> str | None:
        region = self.statement
        if region.system.discrete and region.decay:
            return "a discrete-time region claims no decay rate"
        if region.system.discrete and not self.takes_maps:
            return f"a {self.kind} certificate is for continuous time"
        if not region.plain:
            return f"a {self.kind} certificate is for one system, with no constraint or observer"
        return super().misfit()


def labelled(conditions: Iterator[Condition], arithmetic: Arithmetic) -> Iterator[Condition]:
    """With their method, where errors had to be bounded though an exact check was asked for."""
    for condition in conditions:
        yield replace(condition, method=condition.method or BOUNDED * (arithmetic is Rounded))


def positive_definite(name: str, matrix: Array, arithmetic: Arithmetic) -> Condition:
    """That data are a symmetric positive definite matrix."""
    symmetric = np.array_equal(matrix, matrix.T)
    return Condition(name, arithmetic.of(matrix).definiteness() if symmetric else -1.0)
