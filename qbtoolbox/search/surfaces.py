"""The surface on which a result holds: finding it, and telling the user."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.deadline import Deadline
from ..results.region import Region
from ..systems.coordinates import restrictions
from ..systems.lifted import LiftedSystem, period_text
from ..systems.mixtures import mismatch, vertices_of
from ..systems.model import Model
from .level import Search
from .problem import Problem

_MOST_LISTED = 4
_SHARED = 0.4  # of the usual work, for each of several liftings


def constrained(models: tuple[Any, ...], declared: Any, control: bool) -> tuple[Model, ...]:
    """The models with the declared constraints, and with the laws that they all conserve."""
    from ..models.invariants import with_declared, with_first_integrals

    models = tuple(with_declared(model, declared, control) for model in models)
    vertices_of(models)
    found = tuple(with_first_integrals(model, control) for model in models)
    return models if mismatch(found) else found


def searches(problem: Problem) -> Iterator[Search]:
    """For the problem and, while there is time, under richer liftings, which may prove more."""
    richer: list[tuple[Model, ...]] = []
    if lifted := [model for model in problem.models if isinstance(model, LiftedSystem)]:
        from ..models.equations import liftings

        choices = zip(*(liftings(model)[1:] for model in lifted), strict=False)
        richer = [choice for choice in choices if not mismatch(choice)]
    yield Search(problem, _SHARED if richer else 1.0)
    for models in richer:
        if not problem.deadline.passed:
            yield Search(replace(problem, models=models), _SHARED)


def described(region: Region, deadline: Deadline) -> Region:
    """The region with notes on where it holds, and on work that was cut short."""
    model, notes = region.system, []
    if texts := restrictions(model).texts:
        more = len(texts) - _MOST_LISTED
        listed = "; ".join(texts[:_MOST_LISTED]) + (f"; and {more} more" if more > 0 else "")
        notes.append(
            f"The result holds on the surface {listed}, which passes through the equilibrium and "
            "which the model keeps to. Nothing is proved of states off it."
        )
        coordinates = region.set.coordinates
        if coordinates.curved and not region.globally_stable:
            free = ", ".join(model.names[index] for index in coordinates.free[:12])
            notes[-1] += f" Sizes are measured in {free}{', ...' * (coordinates.dimension > 12)}."
    if (
        isinstance(model, LiftedSystem)
        and (angles := np.flatnonzero(np.isfinite(model.periods))).size
    ):
        listed = ", ".join(
            f"{model.names[i]} modulo {period_text(model.periods[i])}" for i in angles
        )
        notes.append(
            f"Angles count modulo their period, so a state may return whole turns away: {listed}."
        )
    if deadline.passed and not region.globally_stable:
        notes.append("The time limit cut the work short. The region is still valid.")
        region = replace(region, status="time limit")
    return replace(region, notes=(*notes, *region.notes)) if notes else region
