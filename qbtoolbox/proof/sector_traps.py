"""Traps for equations that are not quadratic. docs/sectors.md has the proofs.

Both show dV/dt < -rate (V - 1) throughout the outer ellipsoid, by 2 a b <= a^2 / share + share b^2.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg.intervals import Interval
from ..systems.nonlinear import NonlinearSystem
from .arithmetic import Arithmetic, Number, Rounded
from .claim import Claim, positive_definite
from .equilibrium import true_point
from .level import usable
from .ranges import by_function
from .report import BOUNDED, Condition
from .sectors import SectorClaim, rounded
from .split import NONE, Split, split
from .statement import MalformedCertificate, Statement, TrapStatement


class SectorTrapClaim(Claim):
    """About a stable equilibrium: the outer ellipsoid is a region, with room for the forcing."""

    kind, title = "sector_trap", "trap"

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        claim = _Forced(self.statement)
        if not (_fits(self.statement) and usable(np.array([claim.statement.decay, claim.scale]))):
            raise MalformedCertificate("the model is a flow, and the rate is positive")
        yield from claim.conditions(arithmetic)


class _Forced(SectorClaim):
    """With U = V / scale^2: dU/dt < -rate U + rate / scale^2, under the forcing.

    V counts from the trap's own centre, where f is not quite zero. That is one more forcing.
    """

    def __init__(self, trap: Any) -> None:
        region = Statement()
        vars(region).update(dict.fromkeys(("L", "outputs", "eps", "input_limit", "bounds")))
        region.system, region.P, region.K, region.others = trap.system, trap.P, trap.K, ()
        region.certificate = trap.certificate
        region.decay = float(trap.certificate.part("rate", 1)[0])
        super().__init__(region)
        self._trap, self.everywhere = trap, math.isinf(trap.width)  # type: ignore[misc]
        self.scale = 1.0 if self.everywhere else trap.width

    def widened(self, P: Number) -> Number:
        return P * self.scale * self.scale

    def splits(self) -> list[Split]:
        return [split(self._trap.system.formulas, self._point())]

    def rest(self, loop: Any, W: Number, G: Number) -> tuple[Number, Number]:
        miss = self._trap.system.formulas.enclose(self._point())[:, None]
        # The reciprocal squares of these factors are the two shares, and add up to less than 1.
        both = [_disturbance(self._trap) * (1 + 2.0**-20), miss * 2.0**10]
        pushes = W.T.times(rounded(Interval.concatenate(both, axis=1) * self.scale))
        return W, super().rest(loop, W, G)[1] + pushes @ pushes.T / self.statement.decay

    def _point(self) -> Interval:
        return _with_input(self._trap.system, self._trap.center, self._trap.K)


class BoundedTermsClaim(Claim):
    """Bounded functions act on a stable linear part as a forcing does, so every state is caught."""

    kind, title = "bounded_terms", "trap"

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        trap, found = self.statement, list(self.plants.conditions())
        yield from found
        if not all(condition.ok for condition in found):
            return
        positive = positive_definite("P is symmetric positive definite", trap.P, Rounded)
        yield Condition(positive.name, positive.margin, BOUNDED)
        if not (
            _fits(trap) and trap.K is None and (parts := bounded_terms(trap.system, trap.center))
        ):
            raise MalformedCertificate("the model is a flow, and is linear but for bounded terms")
        A, miss, columns = parts
        pushes = [
            *(columns[:, j : j + 1] for j in range(columns.shape[1])),
            miss,
            _disturbance(trap),
        ]
        shares = trap.certificate.part("shares", len(pushes))
        if not usable(shares):
            raise MalformedCertificate("the shares are positive")
        P = Rounded.of(trap.P)
        drift = rounded(A).times(P)
        slack = -(drift + drift.T) - P * float(Interval.of(shares).sum().high)
        for push, share in zip(map(rounded, pushes), shares.tolist(), strict=True):
            slack = slack - push @ push.T / share
        yield Condition("V falls outside the inner ellipsoid", slack.definiteness(), BOUNDED)


def bounded_terms(model: Any, center: Array) -> tuple[Interval, Interval, Interval] | None:
    """A, b and E, such that f(center + x) = A x + b + E w with every |w_j| <= 1, if it is so."""
    point = _with_input(model, center, None)
    parts = split(model.formulas, point)
    if (parts.along == NONE).any():
        return None
    miss, columns = model.formulas.enclose(point), [Interval.of(np.zeros((model.n, 0)))]
    for (formulas, forms, fixed), terms in by_function(parts):
        line = Interval(np.full(len(forms), -np.inf), np.full(len(forms), np.inf))
        line, column = Interval.concatenate([line, parts.center[fixed]]), parts.columns[:, terms[0]]
        values = formulas.enclose(line)
        if (
            not np.isfinite(values.magnitude).all()
            or np.isnan(formulas.enclose_jacobian(line).low).any()
        ):
            return None
        miss = miss + column * (values.mid - formulas.enclose(parts.center[forms + fixed]))
        columns.append((column * values.radius)[:, None])
    return parts.linear[:, : model.n], miss[:, None], Interval.concatenate(columns, axis=1)


def _with_input(model: Any, x: Array, K: Array | None) -> Interval:
    """A state, and the true input there."""
    true, held = np.split(np.arange(model.n + model.m), [model.n])
    box = true_point(model, K is not None).box
    return Interval.concatenate([x, box[held] if K is None else box[held] + K @ (x - box[true])])


def _fits(trap: TrapStatement) -> bool:
    model = trap.system
    plain = isinstance(model, NonlinearSystem) and not (model.discrete or model.restrictions)
    return plain and (math.isfinite(trap.amplitude) or math.isinf(trap.width))


def _disturbance(trap: TrapStatement) -> Interval:
    """If every amplitude is claimed, the ellipsoids are those of 1: the bound is homogeneous."""
    if trap.forcing is None:
        return Interval.of(np.zeros((trap.system.n, 1)))
    return Interval.of(trap.forcing) * (trap.amplitude if math.isfinite(trap.amplitude) else 1.0)
