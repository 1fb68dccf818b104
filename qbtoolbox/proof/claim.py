"""A claim is an argument for a statement. There is one class for each kind of certificate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from .._util.arrays import Array
from ..linalg import squares
from ..linalg.intervals import Interval
from ..systems.lifted import LiftedSystem
from ..systems.mixtures import mismatch
from . import bounds, surface
from .arithmetic import Arithmetic, Number
from .loops import ClosedLoop, closed_loops
from .report import Condition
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
        return ()


class EllipsoidClaim(Claim):
    """V = y' inv(ellipsoid) y decreases, in the states y of the closed loops."""

    statement: Statement

    @abstractmethod
    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """That V decreases on the ellipsoid, given that P is positive definite."""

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
        return closed_loops(self.statement, arithmetic)

    def misfit(self) -> str | None:
        """The first thing that should hold of the statement's parts, and does not."""
        if self.kind != PETERSEN and self.statement.eps is not None:
            return "eps is set only where the paper's LMI is the certificate"
        if self.everywhere and self.statement.bounds is not None:
            return "a global result claims no bounds"
        if fault := mismatch(self.statement.models):
            return f"the systems can be mixed ({fault})"
        return None

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        region, of = self.statement, arithmetic.of
        positive = positive_definite("P is symmetric positive definite", self.ellipsoid, arithmetic)
        yield positive
        if fault := self.misfit():
            yield Condition(fault, -1.0)
            return
        if not positive.ok:
            return
        P: Number = of(self.ellipsoid)
        loops = self.loops(arithmetic)
        yield from self.decrease(loops, P)
        yield from self._input_limits(loops[0], P)
        if region.bounds is not None:
            center = Interval.of(region.system.center)
            yield from bounds.conditions(region, self.ellipsoid, P, center, arithmetic)
        if region.L is not None:
            yield positive_definite("the plant's P is positive definite", region.P, arithmetic)
            start = of(np.pad(region.P, (0, len(region.P))))
            yield Condition("the loop starts inside its ellipsoid", (P - start).definiteness())
        if not region.plain:
            for model in region.models:
                yield from surface.conditions(model, region.K is not None)

    def _input_limits(self, loop: ClosedLoop, P: Number) -> Iterator[Condition]:
        """The largest |u_j| on the ellipsoid is sqrt(K_j P K_j')."""
        limits = self.statement.input_limit
        if loop.inputs is None or limits is None:
            return
        of: Number = loop.arithmetic.of
        for j in np.flatnonzero(np.isfinite(limits)):
            gain, limit = of(loop.inputs[j : j + 1]), float(limits[j])
            margin = (of([[limit]]) * limit - gain.times(P).times(gain.T)).definiteness()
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


def positive_definite(name: str, matrix: Array, arithmetic: Arithmetic) -> Condition:
    """That data are a symmetric positive definite matrix."""
    symmetric = np.array_equal(matrix, matrix.T)
    return Condition(name, arithmetic.of(matrix).definiteness() if symmetric else -1.0)
