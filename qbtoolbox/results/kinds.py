"""The set that each kind of certificate speaks of. A method with a new set adds it here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..proof.boxes import BOXES
from .curved import CurvedSet
from .ellipsoids import Ellipsoid, Everything
from .polynomial import PolynomialSet
from .sets import LevelSet

_SETS: dict[str, Callable[[Any], LevelSet]] = {
    BOXES: PolynomialSet.of,
}


def set_of(region: Any) -> LevelSet:
    """An ellipsoid in some states, unless its certificate's kind has a set of its own."""
    return _SETS.get(region.certificate.kind, _ellipsoid)(region)


def _ellipsoid(region: Any) -> LevelSet:
    model, certificate = region.system, region.certificate
    if region.P is None:
        P = certificate.part("ellipsoid", region.claim.states, region.claim.states)
        return CurvedSet(model, P, region.bounds, certificate.data.get("basis"))
    if region.globally_stable:
        return Everything(model, region.P)
    if model.curved:
        return CurvedSet(model, region.P, region.bounds, None)
    return Ellipsoid(model, region.P, region.bounds)
