"""The level bound for equations of any kind. docs/sectors.md has the proof.

On the frame's unit ball each term of the `split` has psi = slope + bend t, to within a width
delta. Slopes and bends go into A and H. For any v, and any nu > 0 for each term, the rest r obeys

    2 v' W' r <= v' (sum of delta l l' / nu) v + z' (sum of delta nu q q') z,

where l = W' column and q = G' form. The certificate adds the `bends`, and `balances` that give nu.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from ..linalg.intervals import Interval
from ..linalg.rounding import above
from ..systems.builder import Builder
from ..systems.formulas import Formulas
from ..systems.nonlinear import NonlinearSystem
from .arithmetic import ULP, Arithmetic, Number, Rounded
from .claim import labelled
from .equilibrium import true_points
from .level import LevelClaim, usable
from .loops import ClosedLoop
from .ranges import ranges
from .report import Condition
from .split import NONE, Split, split
from .statement import MalformedCertificate


@dataclass(frozen=True, kw_only=True)
class SectorLoop(ClosedLoop):
    """With the rest: each column times a number that is at most width * |factor @ y|."""

    columns: Rounded
    factors: Rounded
    widths: Array
    balances: Array

    def costs(self, W: Rounded, G: Rounded) -> tuple[Rounded, Rounded]:
        """The two sums of the bound on the rest."""
        pushes, feels = W.T.times(self.columns).T, self.factors.times(G)
        nu = self.balances * _lengths(pushes) / _lengths(feels)  # any nu is sound
        widths = Interval.of(self.widths)
        pushed = pushes.T @ (pushes * (widths / nu).high[:, None])
        return pushed, feels.T @ (feels * (widths * nu).high[:, None])


class SectorClaim(LevelClaim):
    """The level bound, with sectors for what is not quadratic."""

    kind, title = "sector", "sectors"

    def misfit(self) -> str | None:
        region = self.statement
        if not all(isinstance(model, NonlinearSystem) for model in region.models):
            return "a sector certificate is for equations that are not lifted"
        if self.degree != 2 or (
            region.L is not None and (region.others or region.system.restrictions)
        ):
            return "the region's parts are of kinds that go together"
        return super().misfit()

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        """Enclosures are not rational, so there is no exact form of these."""
        yield from labelled(super().conditions(Rounded), Rounded)

    def loops(self, arithmetic: Arithmetic) -> Sequence[ClosedLoop]:
        region, n = self.statement, self.states
        G = self.widened(Rounded.of(self.ellipsoid)).times(
            Rounded.of(region.certificate.part("frame", n, n))
        )
        splits = self.splits()
        ends = np.cumsum([np.sum(one.owner != NONE) for one in splits])
        bends, balances = (
            np.split(region.certificate.part(name, int(ends[-1])), ends[:-1])
            for name in ("bends", "balances")
        )
        return [self._loop(*parts, G) for parts in zip(splits, bends, balances, strict=True)]

    def splits(self) -> list[Split]:
        """Those of the loops."""
        region = self.statement
        return loop_splits(region.models, region.K is not None, region.L is not None)

    def rest(self, loop: Any, W: Number, G: Number) -> tuple[Number, Number]:
        """For a map, |y + W' r|^2 is the largest 2 v' (y + W' r) - |v|^2."""
        pushed, felt = loop.costs(W, G)
        if not self.statement.system.discrete:
            return W, pushed + felt
        identity = Rounded.of(np.eye(loop.n))
        try:
            R = Rounded.of(np.linalg.inv(np.linalg.cholesky((identity - pushed).value)).T)
        except np.linalg.LinAlgError:
            R = identity
        miss = R.T.times((identity - pushed).times(R)) - identity
        size = float(above((np.abs(miss.value) + miss.error).sum(axis=1).max(), loop.n))
        if not size < 0.25:
            raise MalformedCertificate("the sectors of a step are narrower than the region")
        # Now inv(I - pushed) <= R R' / (1 - size).
        return W.times(R) * (1 + size + 4 * ULP), felt

    def _loop(self, parts: Split, own_bends: Array, balances: Array, G: Rounded) -> SectorLoop:
        region, n, bounded = self.statement, self.states, parts.owner != NONE
        closing = np.eye(parts.forms.shape[1], n)
        products: tuple[tuple[Array, Array], ...] = ()
        if region.K is not None:  # on the estimate, if there is one
            closing[n:, n - region.system.n :] = region.K
        if region.L is not None and region.outputs is not None:
            C = region.outputs
            products = ((np.vstack([0 * region.L, region.L]), np.hstack([C, -C])),)
        forms = parts.forms @ closing
        reach = _lengths(rounded(forms).times(G))

        single, own = parts.r == NONE, [*(one.forms for one in parts.functions), []]
        bent = single & np.array([len(own[k]) == 1 for k in parts.owner], bool)
        bends = np.zeros(len(single))
        bends[bounded] = own_bends
        if not usable(balances) or bends[~bent].any():
            raise MalformedCertificate("the balances are positive, and only a curve has a bend")
        curved = (~single | (bends != 0)) & parts.columns.magnitude.any(axis=0)
        if self.everywhere and curved.any():
            raise MalformedCertificate("no term of a global result grows faster than the state")
        psi = ranges(parts, reach, bends, self.everywhere)
        if not np.isfinite(psi.magnitude).all():
            raise MalformedCertificate("the equations are defined and Lipschitz on the region")

        columns, factors = parts.columns, forms[parts.q]
        A = parts.linear @ closing + (columns * (psi.mid * single)) @ factors
        A = A + self._across(n)
        partners = np.where(bent, [own[k][0] if own[k] else 0 for k in parts.owner], parts.r)
        strong = (columns * np.where(single, bends, psi.mid))[:, curved]
        H = _quadratic(strong, factors[curved], forms[partners[curved].astype(int)])
        widths = (Interval.of(psi.radius) * np.where(single, 1.0, reach[parts.r])).high
        rest = {"columns": rounded(columns[:, bounded]), "factors": rounded(factors[bounded])}
        inputs = None if region.K is None else closing[n:]
        return SectorLoop(
            Rounded, n, rounded(A), H, products, (), inputs,
            widths=widths[bounded], balances=balances, **rest,
        )  # fmt: skip

    def _across(self, n: int) -> Interval:
        """L times the laws, which must be linear. That is zero on their plane."""
        model = self.statement.system
        if not model.restrictions:
            return Interval.of(0.0)
        laws = split(model.source.laws, Interval.of(model.center))
        if len(laws.owner):
            raise MalformedCertificate("the constraints are linear")
        return (
            self.statement.certificate.part("multiplier", n, len(model.restrictions)) @ laws.linear
        )


class GlobalSectorClaim(SectorClaim):
    """With sectors on the whole line and no quadratic term, the bound holds at every size."""

    kind, everywhere = "global_sector", True


def loop_splits(models: Sequence[Any], control: bool, observed: bool = False) -> list[Split]:
    """Those of the models about their true equilibrium; if `observed`, with an observer's copy."""
    boxes = [point.box for point in true_points(models, control)]
    if observed:
        box, (model,) = boxes[0], models
        return [split(_twice(model.formulas), Interval.concatenate([box[: model.n], box]))]
    return [split(model.formulas, box) for model, box in zip(models, boxes, strict=True)]


@lru_cache(maxsize=2)
def _twice(formulas: Formulas) -> Formulas:
    table, n = Builder(), len(formulas.outputs)
    variables = [table.variable(k) for k in range(n + formulas.variables)]
    first = table.include(formulas, variables[:n] + variables[2 * n :])
    return table.formulas(len(variables), first + table.include(formulas, variables[n:]))


def _quadratic(columns: Interval, first: Interval, second: Interval) -> Any:
    """The symmetric H of the sum of column (first @ y) (second @ y)."""
    n = columns.shape[0]
    if not columns.shape[1]:
        return sp.csr_array((n, n * n))
    H = Rounded.of(np.zeros((n, n, n)))
    for i in range(n):
        used = first[:, i].magnitude != 0
        half = rounded((columns[:, used] * first[used, i]) @ second[used] * 0.5)
        H.add_at((slice(None), i), half)
        H.add_at((slice(None), slice(None), i), half)
    return H.reshape(n, n * n)


def rounded(interval: Interval) -> Rounded:
    return Rounded(interval.mid, interval.radius)


def _lengths(rows: Rounded) -> Array:
    """At least the length of each row, and above zero."""
    squares = ((np.abs(rows.value) + rows.error) ** 2).sum(axis=1)
    return above(np.sqrt(squares + 1e-280), rows.value.shape[1] + 4)
