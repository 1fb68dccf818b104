"""Traps and forcing for equations that are not quadratic, from regions with room to spare."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from .._util.arrays import Array, sym
from .._util.deadline import Deadline
from .._util.errors import SolverError
from .._util.messages import Message
from .._util.rounding import down
from .._util.threads import one_blas_thread
from ..linalg.lyapunov import Lyapunov
from ..proof.arithmetic import Rounded
from ..proof.level import cubic_bound
from ..proof.sector_traps import BoundedTermsClaim, SectorTrapClaim, bounded_terms
from ..proof.statement import Certificate
from ..results.notes import noted
from ..results.region import Region
from ..results.trap import Trap
from . import driver, sectors
from .problem import Problem
from .proving import COARSE, retreating
from .sizes import Size, Slice
from .trap_problem import TrapProblem

_DECAYS = (0.6, 1.3)  # of V, in the slowest mode's rates; x' = -x + x^2 + w is best served by 1
_EFFORT = 0.3  # of each descent
_WIDE = 1000.0  # the width of a trap that no forcing limits
_NEAR_LEAST = 1.1  # the inner ellipsoid may grow so much, for a wider outer one
_FAINT = 1e-3  # a push on every state, beside the true ones, which keeps P definite


class _Pushed(sectors.SectorSearch):
    """Its measure is the largest multiple of the forcing that lies in the ellipsoid."""

    def __init__(self, problem: Problem, forcing: Array) -> None:
        super().__init__(problem)
        self._forcing = forcing

    def size(self, n: int) -> Size:
        return Slice(self._forcing / self.units.states[:, None], radius=True)


@one_blas_thread()
def found(problem: TrapProblem, width: float | None, deadline: Deadline) -> Trap:
    """The smallest trap of this width; with None, the one that bears the most forcing."""
    model, E = problem.system, problem.forcing
    question = Problem((model,), deadline=deadline, K=problem.K)
    whole = None if problem.K is not None else _of_bounded_terms(model, E, width is None)
    regions: list[Region] = []
    if E is None or not E.any():
        near = _unforced(driver.best(question, [sectors.REGIONS]), max(_WIDE, width or 1))
        traps = [whole or near] if near and near.width < math.inf else [near, whole]
    else:
        regions = [*_regions(question, E)]
        traps = [*filter(None, [*(_about_rest(one, E, width) for one in regions), whole])]
        # One that attracts every state may be twice as large.
        traps.sort(
            key=lambda trap: trap.mean_radius / (1 + (trap is whole)) if width else -trap.amplitude
        )
    for trap in filter(None, traps):
        if trap.width >= (width or 1):
            return noted(trap, *problem.limit_notes(trap))
    if E is None or not (borne := [*filter(None, (_about_rest(r, E, None) for r in regions))]):
        raise SolverError(_NONE)
    raise SolverError(Message(_TOO_STRONG, width, down(max(trap.amplitude for trap in borne), 3)))


def _regions(question: Problem, E: Array) -> Iterator[Region]:
    """The shape of what the linear part reaches, and those that leave most room for the forcing."""
    search = sectors.SectorSearch(question := replace(question, effort=_EFFORT))
    loop, gains = search.given()
    A, units = loop.linear(gains)[0], search.units
    if not (rate := -np.linalg.eigvals(A).real.max()) > 0:
        return
    reached = _reached(A, [E / units.states[:, None]], np.array([rate]))
    P, rate = reached * np.outer(units.states, units.states), rate / units.time
    yield from filter(
        None, [driver.best(replace(question, P=P, decay=rate / 4), [sectors.MULTIPLES])]
    )
    for decay in () if question.deadline.passed else _DECAYS:
        search = _Pushed(replace(question, objective="radius", decay=decay * rate), E)
        yield from (proof.region for proof in sectors.regions(search))


def _reached(A: Array, pushes: list[Array], shares: Array) -> Array:
    """P with A P + P A' + sum(shares) P + the sum of push push' / share a little below zero."""
    load = sum(push @ push.T / share for push, share in zip(pushes, shares, strict=True))
    load = load + _FAINT**2 * np.trace(load) * np.eye(len(A))
    return sym(Lyapunov(A + shares.sum() / 2 * np.eye(len(A)), False).solve(load))


def _about_rest(region: Region, E: Array, width: float | None) -> Trap | None:
    """A smaller outer ellipsoid has narrower sectors, and so may have a smaller inner one."""
    tried: list[tuple[float, float, float]] = []
    for scale in [1.0] if region.globally_stable else 0.7 ** np.arange(30):
        product, rate = _borne(_scaled(region, scale), E)
        if tried and (product < tried[-1][1] if width is None else product < width < tried[-1][1]):
            break
        tried.append((scale, product, rate))
        if width and tried[1:] and scale / product > 0.98 * tried[-2][0] / tried[-2][1]:
            break
    if width is not None and not region.globally_stable:
        tried = [one for one in tried if one[1] > width]
        least = min((scale / product for scale, product, _ in tried), default=0.0)
        tried = [one for one in tried if one[0] / one[1] <= _NEAR_LEAST * least][:1]
    if not tried or not (chosen := max(tried, key=lambda one: one[1]))[1] > 0:
        return None
    scale, product, rate = chosen

    def claim(retreat: float) -> Trap:
        kept = product * (1 - retreat)
        if region.globally_stable:
            return _trap(_scaled(region, 1 / kept), rate, math.inf, E, 1.0 if width else math.inf)
        return _trap(
            _scaled(region, scale), rate, kept if width else 1.0, E, 1.0 if width else kept
        )

    return passed[0] if (passed := retreating(claim, COARSE[:4])) else None


def _unforced(region: Region | None, width: float) -> Trap | None:
    if region is None or (math.isinf(width) and not region.globally_stable):
        return None

    def claim(retreat: float) -> Trap:
        kept = _scaled(region, 1 - retreat)
        rate = max(np.linalg.eigvalsh(_slack(kept))[0] / 4, 0.0)
        if region.globally_stable:
            return noted(_trap(kept, rate, math.inf, None, 0.0), _ALL_RETURN)
        return noted(_trap(kept, rate, width, None, 0.0), _BASIN)

    return passed[0] if (passed := retreating(claim, COARSE[1:4])) else None


def _trap(outer: Region, rate: float, width: float, E: Array | None, amplitude: float) -> Trap:
    data = {**outer.certificate.data, "rate": np.array([rate])}
    P = outer.P / (width**2 if math.isfinite(width) else 1.0)
    certificate = Certificate(SectorTrapClaim.kind, data)
    return Trap(outer.system, outer.center, P, width, certificate, E, amplitude, outer.K)


def _scaled(region: Region, scale: float) -> Region:
    data = dict(region.certificate.data)
    data["frame"] = data["frame"] / scale
    data["weights"] = data["weights"] * (1.0 if region.globally_stable else scale)
    return replace(
        region, P=region.P * scale**2, certificate=replace(region.certificate, data=data)
    )


def _slack(region: Region) -> Array:
    """dV/dt <= -z' slack z on the region."""
    claim, data = region.claim, region.certificate.data
    (loop,), W = claim.loops(Rounded), Rounded.of(data["frame"])  # type: ignore[attr-defined]
    G = Rounded.of(region.P).times(W)
    F, loss = W.T.times(loop.drift(G)), claim.rest(loop, W, G)[1]  # type: ignore[attr-defined]
    return -sym((F + F.T + loss + cubic_bound(loop, W, G, data["weights"], data["shares"])).value)


def _borne(region: Region, E: Array) -> tuple[float, float]:
    """The largest amplitude times width that the slack pays for, and the rate that gives it."""
    values, axes = np.linalg.eigh(_slack(region))
    if not values[0] > 0:
        return 1e-300, 0.0
    pushes = axes.T @ region.certificate.data["frame"].T @ E

    def cost(share: float) -> float:
        rate = share * values[0]
        return float(np.linalg.norm(pushes / np.sqrt(values - rate)[:, None], 2) / math.sqrt(rate))

    best = minimize_scalar(cost, bounds=(1e-6, 1 - 1e-5), options={"xatol": 1e-6})
    return 1 / best.fun, best.x * values[0]


def _of_bounded_terms(model: Any, E: Array | None, every: bool) -> Trap | None:
    """Centred where the linear part would rest with each bounded term at its middle value."""
    if (parts := bounded_terms(model, model.center)) is None:
        return None
    units = sectors.SectorSearch(Problem((model,))).units
    states, A = units.states[:, None], parts[0].mid
    rate = -np.linalg.eigvals(A := A * states.T / states).real.max()
    if not (rate > 0 and parts[2].shape[1]):
        return None
    center = model.center - (np.linalg.solve(A, parts[1].mid / states) * states)[:, 0]
    pushes = [
        *(parts[2].mid / states).T[:, :, None],
        0 * states,
        (0 * states if E is None else E) / states,
    ]

    def shaped(total: float) -> tuple[Array, Array]:
        """Each share is best in proportion to its push, as V measures that."""
        shares = np.full(len(pushes), total / len(pushes))
        for _ in range(4):
            inverse = np.linalg.inv(_reached(A, pushes, shares))
            sizes = np.sqrt([np.sum(push * (inverse @ push)) for push in pushes])
            shares = total * (sizes + 1e-6 * sizes.max()) / (sizes + 1e-6 * sizes.max()).sum()
        return _reached(A, pushes, shares), shares

    def claim(retreat: float) -> Trap:
        certificate = Certificate(BoundedTermsClaim.kind, {"shares": shares})
        amplitude = 0.0 if E is None else math.inf if every else 1.0
        P = inner * (states * states.T) * (1 + retreat) ** 2
        return Trap(model, center, P, math.inf, certificate, E, amplitude, notes=(_BOUNDED,))

    with suppress(np.linalg.LinAlgError):
        best = minimize_scalar(
            lambda share: np.linalg.slogdet(shaped(share * rate)[0])[1],
            bounds=(0.02, 1.98),
            options={"xatol": 0.02},
        )
        inner, shares = shaped(best.x * rate)
        return passed[0] if (passed := retreating(claim, COARSE[:4])) else None
    return None


_BOUNDED = (
    "The terms that are not linear are bounded, and the linear part is stable, so every state is "
    "attracted. The trap holds all the model's equilibria and cycles."
)
_ALL_RETURN = (
    "The equilibrium is globally stable and there is no forcing, so every state returns to it. "
    "The inner ellipsoid could be as small as you like."
)
_BASIN = (
    "The centre is a stable equilibrium and there is no forcing, so the inner ellipsoid could be "
    "as small as you like. The outer one is a region of attraction."
)
_NONE = (
    "No trap was found. For equations that are not quadratic one is proved only about a stable "
    "equilibrium, or where a stable linear part has nothing added but bounded terms, such as tanh "
    "or sin. That is no proof that the model is unbounded."
)
_TOO_STRONG = (
    "No trap of width {:g} was found about the equilibrium. The largest amplitude that was proved "
    "is {} times this forcing, at a width of 1, and a width of w bears 1/w of that. Lower the "
    "forcing or the {width}, or use {max_forcing()}."
)
