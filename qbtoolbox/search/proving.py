"""From a frame that the descent found to a region that has passed the check."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.arrays import Array, sym
from ..proof.arithmetic import Rounded
from ..proof.verify import verify
from ..results.region import LEVEL, Certificate, Region
from ..systems.lifted import LiftedSystem
from .loop import Frame, Loop
from .schedule import SINGLE_FROM, Found

_RETREATS = (1e-7, 3e-6, 5e-5, 1e-3, 5e-3, 0.03, 0.15, 0.5, 0.9, 0.99, 0.999, 0.9999, 1 - 1e-6)
_TRIED = 6  # frames that are checked, should the best ones fail or lose much to rounding
_KEPT_ENOUGH = 0.99


@dataclass(frozen=True)
class Proof:
    """A checked region, the frame that it came from, and the share of that frame's size."""

    region: Region
    frame: Frame
    kept: float


def first_proved(found: Sequence[Found], prove: Callable[[Frame], Proof | None]) -> Proof | None:
    """The best frame's proof. If rounding spoils it, earlier and better conditioned ones follow."""
    ranked = sorted(found, reverse=True)
    places = np.unique(np.geomspace(1, len(ranked), _TRIED).round().astype(int)) - 1
    best, best_size = None, -math.inf
    for one in (ranked[place] for place in places):
        if one.size <= best_size - math.log(_KEPT_ENOUGH):
            break
        if (proof := prove(one.frame)) and one.size + math.log(proof.kept) > best_size:
            best, best_size = proof, one.size + math.log(proof.kept)
    return best


def proved(
    claim: Mapping[str, Any],
    loop: Loop,
    frame: Frame,
    states: Array | float = 1.0,
    time: float = 1.0,
    *,
    P: Array | None = None,
    data: Mapping[str, Array] | None = None,
) -> Proof | None:
    """The ellipsoid of a frame with kappa = 1, shrunk until it passes the check.

    `claim` has the fields of the region other than P, and `data` the certificate's other parts.
    `states` and `time` are the loop's units. P is G G' in the user's units, unless given.
    """
    # A map's loop was magnified to take its decay in, and V+ with it.
    magnified = math.exp(claim["decay"]) if loop.discrete else time
    weights = tuple(replace(part, s=part.s / magnified) for part in frame.weights)
    own = Frame((frame.G.T * states).T, weights)
    P, room = sym(own.G @ own.G.T) if P is None else P, 1.0
    if loop.discrete:  # a wider frame adds to V+ at once, and only S can pay for that
        steps = (np.linalg.solve(frame.G, A @ frame.G) for A in loop.linear(frame.gains))
        room = 1 - max(float(np.linalg.norm(F, 2)) for F in steps) ** 2
    # A check of many states is slow, and the descent's single precision would fail the first ones.
    for retreat in _RETREATS[2 * (loop.n >= SINGLE_FROM) :]:
        region = _claim(claim, own, P, dict(data or {}), retreat, room)
        if region is not None and verify(region):
            return Proof(region, frame, 1 - retreat)
    return None


def _claim(
    claim: Mapping[str, Any],
    frame: Frame,
    P: Array,
    data: dict[str, Any],
    retreat: float,
    room: float,
) -> Region | None:
    kept, system = 1 - retreat, claim["system"]
    # The frame's unit ball lies between the shrunken ellipsoid and the bound's limit.
    wider = 1 + retreat * room / 8
    P = kept**2 * P
    try:
        W = whitening(P, frame.G * kept) * wider
    except np.linalg.LinAlgError:
        return None
    # This W magnifies dV/dt by wider^2, and s must keep step.
    s = np.array([part.s for part in frame.weights]) * (kept * wider**3)
    t = np.array([part.t / part.t.max() for part in frame.weights])
    data |= {"frame": W, "weights": s if len(s) > 1 else s[0], "shares": t if len(t) > 1 else t[0]}
    if system.discrete:
        data["allowance"] = np.array([part.allowance for part in frame.weights])
    own: Array | None = P
    if isinstance(system, LiftedSystem) or "basis" in data:
        own, data["ellipsoid"] = None, P
    elif claim.get("L") is not None:
        # The slice in which the estimate is at the equilibrium.
        inverse = np.linalg.inv(np.linalg.qr(W[: system.n].T, mode="r"))
        own, data["ellipsoid"] = sym(inverse @ inverse.T) * kept, P
    if not all(np.isfinite(part).all() for part in (P, *data.values())):
        return None
    return Region(P=own, certificate=Certificate(LEVEL, data), **claim)


def whitening(P: Array, G: Array) -> Array:
    """W near inv(G)', with W' P W = I for P as it was rounded."""
    sizes = np.linalg.norm(G, axis=1, keepdims=True)
    W = Rounded.of(np.linalg.inv(G / sizes).T / sizes)
    values, axes = np.linalg.eigh(W.T.times(Rounded.of(P).times(W)).value)
    if not values[0] > 0:
        raise np.linalg.LinAlgError("rounding has left P indefinite")
    return W.value @ (axes / np.sqrt(values) @ axes.T)
