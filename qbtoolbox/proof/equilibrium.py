"""What every claim needs of its models: one true equilibrium, and a surface that orbits keep to.

A claim speaks of the true equilibrium (x*, u*), of which `center` and `input_center` are the
floats, and of the law u = u* + K (x - x*). docs/assumptions.md says what may be assumed here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._util.errors import InputError
from ..linalg.intervals import Interval
from ..systems import laws
from ..systems.rest_point import RestPoint, rest_point
from .report import ASSUMED, BOUNDED, EXACT, Condition

UNPROVED = (
    "The centre is not proved to be an equilibrium, or not an isolated one. The Jacobian there is "
    "singular or nearly so, as at a multiple root, or where a sum of states is nearly conserved."
)
_ROUNDED = "the stored numbers are the model, though they were rounded or sampled from the original"


def enclose(model: Any, control: bool = False) -> Interval:
    """A tiny box, shape (n,), in which one true equilibrium lies, on the surface if there is one.

    It is in the user's coordinates, and holds provided that the `conditions` do. `InputError` if
    there is no proof. `true_point` says more.
    """
    return Interval.of(model.center) if model.own else true_point(model, control).box[: model.n]


def true_point(model: Any, control: bool = False) -> RestPoint:
    """The equilibrium and its input. Under `control` it need not be isolated in the open loop."""
    found = rest_point(model.source, model.point, control and model.m > 0)
    if found is None or not found.rounds_to_point(model.source.rounded):
        raise InputError(UNPROVED)
    return found


def true_points(models: Sequence[Any], control: bool) -> list[RestPoint]:
    """For each of a list. They are all the first model's, unless that is only assumed."""
    first = true_point(models[0], control)
    return [first if _rests_at(m, models[0], control) else true_point(m, control) for m in models]


def plain(models: Sequence[Any]) -> bool:
    """Whether they are matrices as given, about one point, so that there is nothing to show."""
    point = models[0].point
    return all(m.own and not m.restrictions and np.array_equal(m.point, point) for m in models)


def conditions(models: Sequence[Any], control: bool) -> Iterator[Condition]:
    """Under `control` they hold for every input, and otherwise for the operating one."""
    first = models[0]
    if plain(models):
        return
    if any(model.source.rounded for model in models):
        yield Condition(_ROUNDED, 1.0, ASSUMED)
    for model in models:
        yield from _on_the_surface(model, control)
    name = "there is an equilibrium at the centre"
    try:
        point = true_point(first, control)
    except InputError:
        yield Condition(name, -1.0, BOUNDED, about="equilibrium")
        return
    yield Condition(name, 1.0, BOUNDED if point.exact is None else EXACT)
    for model in models[1:]:
        yield from _alike(model, first, control)


def assumptions(models: Sequence[Any], control: bool) -> tuple[str, ...]:
    """The names of the conditions that are assumed."""
    found = conditions(models, control)
    return tuple(dict.fromkeys(one.name for one in found if one.method == ASSUMED))


def _identity(name: str, exact: bool, nearly: bool) -> Condition:
    """One that is exact; or else, if floats meet it to rounding, assumed."""
    if not exact and nearly:
        return Condition(f"{name}, which the floats show only to rounding", 1.0, ASSUMED)
    return Condition(name, 1.0 if exact else -1.0, EXACT)


def _on_the_surface(model: Any, control: bool) -> Iterator[Condition]:
    standings, source = laws.standings(model, control), model.source
    if standings and all(one.exact for one in standings):
        yield Condition("orbits stay on the surface of the constraints", 1.0, EXACT)
    elif standings:
        for one in (one for one in standings if not one.exact):
            name = f"{one.text} follows from the other constraints"
            yield _identity(
                name if one.dependent else f"orbits keep to {one.text}", False, one.holds
            )
        # The equations that the laws replace vanish only if those are exact.
        allowed = 1e-11 if source.rounded else laws.FEW_ULPS
        if not np.all(
            source.residual(model.point).magnitude <= allowed * source.terms(model.point)
        ):
            yield Condition("every equation is at rest at the centre", -1.0, BOUNDED)


def _alike(model: Any, first: Any, control: bool) -> Iterator[Condition]:
    """A mixture of two models needs the same equilibrium, surface and lifted states in both."""
    sources, nearly = (model.source, first.source), False
    floats = not all(source.exact for source in sources)
    exact = _rests_at(model, first, control)
    if floats and not exact:
        with suppress(InputError):
            one, other = (true_point(m, control).box for m in (model, first))
            size, allowed = np.maximum(one.magnitude, other.magnitude), 1e-12
            if not any(source.rounded for source in sources):
                allowed = laws.FEW_ULPS
            nearly = bool(np.all(np.abs(one.mid - other.mid) <= allowed * size.max()))
    yield _identity("the models share their equilibrium", exact, nearly)
    if model.restrictions or model.local.n > model.n:
        exact = laws.same_surface(*(source.laws for source in sources))
        exact &= getattr(model, "lifting", None) == getattr(first, "lifting", None)
        yield _identity("the models share their surface", exact, floats)  # as `mismatch` has seen


def _rests_at(model: Any, first: Any, control: bool) -> bool:
    """Whether the first model's true equilibrium is shown to be the other's too."""
    if model is first or (model.own and first.own and np.array_equal(model.point, first.point)):
        return True
    return laws.rests_at(model.source, first.source, first.point, control and first.m > 0)
