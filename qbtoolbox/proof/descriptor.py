"""The level bound for E x' = f(x) + J' p on the plane J x = J_value. docs/flows.md has the proof.

No float basis lies exactly in the plane, so the certificate's frame W only points at one: what is
enclosed is its exact projection, for which J P W = 0. With x - x* = G z and G = P W, and any Y
whose columns span the plane,

    V = z' Q z,    (Y' E G) z' = Y' f,    dV/dt = 2 z' L' f,    L' = Q inv(Y' E G) Y'.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg import krawczyk
from ..systems.descriptor import DescriptorSystem
from ..systems.steady_box import jacobian, steady_box
from .arithmetic import ULP, Arithmetic, Rounded
from .claim import Claim, positive_definite
from .level import usable
from .report import ASSUMED, BOUNDED, Condition
from .sparse_bound import SparseBound, bands
from .statement import DESCRIPTOR, Statement


class DescriptorClaim(Claim):
    """With the full bound, or with the separable one if the certificate has bands."""

    kind, title = DESCRIPTOR, "region"
    statement: Statement

    @property
    def states(self) -> int:
        return 0

    @property
    def ellipsoid(self) -> Array:
        """P, of which the region is a slice."""
        return self.statement.P

    @property
    def assumptions(self) -> tuple[str, ...]:
        model = self.statement.system
        return model.plane.assumptions if isinstance(model, DescriptorSystem) else ()

    @property
    def widening(self) -> float:
        """At least the largest V on the region, where V counts from the true steady state."""
        return (1 + 2 * self._offset[1]) ** 2

    @cached_property
    def _box(self) -> Any:
        return steady_box(self.statement.system)

    @cached_property
    def _offset(self) -> tuple[Array, float]:
        """The diagonal of a P that holds the centre, and a guess above the centre's sqrt(V)."""
        spread = len(self._box) * (self._box + 1e-140) ** 2 * (1 + 8 * ULP)
        moved = np.sqrt(2 * spread @ np.linalg.inv(self.ellipsoid).diagonal())
        return spread, float(moved) + 8 * ULP

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        """The steady state is irrational, so all are bounded, whatever the arithmetic."""
        region, model = self.statement, self.statement.system
        extras = region.others or region.L is not None or region.eps is not None
        if extras or not isinstance(model, DescriptorSystem):
            yield Condition("the certificate is for one descriptor system, with no observer", -1.0)
            return
        positive = positive_definite("P is symmetric positive definite", region.P, Rounded)
        yield replace(positive, method=BOUNDED)
        yield from (Condition(name, 1.0, ASSUMED) for name in self.assumptions)
        box = self._box
        yield Condition(
            "there is a steady state at the centre", -1.0 if box is None else 1.0, BOUNDED
        )
        met = model.plane.contradiction(model.center) is None and model.centred
        yield Condition("the constraints can be met there", 1.0 if met else -1.0, BOUNDED)
        if box is None or not positive.ok:
            return
        try:
            for name, margin in self._inequalities(model, box):
                yield Condition(name, margin, BOUNDED)
        except np.linalg.LinAlgError:
            yield Condition("J has its rank, and E is regular on its null space", -1.0, BOUNDED)

    def _inequalities(self, model: DescriptorSystem, box: Array) -> Iterator[tuple[str, float]]:
        region, of, n = self.statement, Rounded.of, model.n - len(model.plane.kept)
        s, t = (region.certificate.part(name, n) for name in ("weights", "shares"))
        if not usable(s, t):
            yield "the weights are positive", -1.0
            return
        L, G, Q = _frame(model, of(region.P), of(region.certificate.part("frame", model.n, n)))
        spread, moved = self._offset
        inside = of(region.P) * moved * moved - of(np.diag(spread))
        yield "the centre is well within the region", inside.definiteness()
        room = Q - of(np.eye(n) * self.widening)
        yield "the region lies in the frame's unit ball", room.definiteness()

        drift, D, inputs = Rounded(*jacobian(model, box)).times(G), (), []
        if region.K is not None:
            KG, x = of(region.K).times(G), Rounded(model.center[:, None], box[:, None])
            B = of(model.B) + Rounded.block([[Rounded.operator(one)(x) for one in model.D]])
            drift, D, inputs = drift + B @ KG, model.D, [KG[j : j + 1] for j in range(model.m)]
            if region.input_limit is not None:
                yield "the inputs keep within their limits", _within(KG, region.input_limit)
        if region.bounds is not None:
            sides = (region.bounds.T - model.center) * [[-1], [1]] * (1 - 2 * ULP) - box
            yield "the states keep within their bounds", _within(G, sides.min(axis=0))
        F, bound = L.T.times(drift), SparseBound(model.H, D, L, G, inputs)
        separable = "bands" in region.certificate.data
        gram = (
            bound.separable(s, t, bands(region.certificate, n)) if separable else bound.full(s, t)
        )
        slack = -(F + F.T + Q * region.decay + of(np.diag(s)) + gram)
        yield "the linear decrease outweighs the cubic term", slack.definiteness()


def _frame(model: DescriptorSystem, P: Rounded, W: Rounded) -> tuple[Rounded, Rounded, Rounded]:
    """L, G and Q. Y is taken near L, so that errors are not spread by the inverse of Y' E G."""
    plane, reduction, J = model.plane, model.reduction, Rounded.of(model.plane.rows.toarray())
    W = _annulled(W, J.times(P), J.T)
    G = P.times(W)
    near = np.linalg.solve(reduction.coordinates @ G.value, reduction.left.T).T
    Y = _annulled(Rounded.of(near), J, Rounded.of(plane.normal))
    Q, mass = W.T.times(G), Y.T.times(Rounded.of(model.E.toarray()).times(G))
    return Y.times(mass.inverse().T @ Q), G, Q


def _annulled(X: Rounded, rows: Rounded, along: Rounded) -> Rounded:
    """X, moved along these columns until rows @ X = 0. That shows the rows to be independent."""
    if not len(rows.value):
        return X
    crossed = rows.times(along)
    scale = np.outer(*krawczyk.balancing(np.abs(crossed.value)))
    return X - along @ ((crossed * scale).inverse() * scale.T @ rows.times(X))


def _within(rows: Rounded, limits: Array) -> float:
    """Positive if no row is as long as its limit."""
    lengths = np.linalg.norm(np.abs(rows.value) + rows.error, axis=1)
    shares = lengths * (1 + (rows.value.shape[1] + 8) * ULP) / limits
    return float(1 - shares.max()) if np.all(limits > 0) else -1.0
