"""The surface on which a result holds, and the liftings under which it is sought."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._util.errors import InputError
from .._util.messages import Message
from ..systems.descriptor import DescriptorSystem
from ..systems.lifted import LiftedSystem
from ..systems.mixtures import mismatch, vertices_of
from ..systems.model import Model
from .driver import Finding
from .level import Search
from .problem import Problem

_SHARED = 0.4  # of the usual work, for each of several liftings
_RICH, _RICHEST = 36, 60  # states


def constrained(models: tuple[Any, ...], declared: Any, control: bool) -> tuple[Model, ...]:
    """The models with the declared constraints, and with the laws that they all conserve."""
    from ..models.invariants import with_declared, with_first_integrals

    if isinstance(models[0], DescriptorSystem):
        if declared is not None:
            raise InputError(Message("Give this model's {constraints} as further rows of {J}."))
        return models
    models = tuple(with_declared(model, declared, control) for model in models)
    vertices_of(models)
    found = tuple(with_first_integrals(model, control) for model in models)
    return models if mismatch(found) else found


def over_liftings(
    problem: Problem, routes: Callable[[Search], Iterable[Finding]]
) -> Iterator[Finding]:
    """For the models and their richer liftings. A much richer one waits for more effort."""
    richer, first = _richer(problem.models), problem.models[0]
    if (bounds := problem.bounds) is not None:
        # V is periodic in an angle, so a wall more than half a turn away stands for a nearer one.
        half = first.center[:, None] + np.outer(first.periods, [-0.5, 0.5])
        near = np.where(np.isfinite(bounds), np.clip(bounds, half[:, :1], half[:, 1:]), bounds)
        problem = replace(problem, bounds=near)
    # The nearest point of the edge gains most from a richer lifting, so a shape waits for less.
    shaped = problem.shape is not None and not problem.control
    rich = _richer(problem.models, _RICH)[len(richer) :] if shaped else []
    share = _SHARED if richer or rich else 1.0
    for models in (problem.models, *richer):
        if models is problem.models or not problem.deadline.passed:
            yield from routes(Search(replace(problem, models=models), share))
    if rich and not problem.deadline.passed:
        yield from routes(Search(replace(problem, models=rich[-1])))
    if problem.effort > 1:
        for models in _richer(problem.models, _RICHEST)[len(richer + rich) :][-1:]:
            yield partial(routes, Search(replace(problem, models=models)))


def _richer(models: tuple[Model, ...], *most: int) -> list[tuple[Model, ...]]:
    if not (lifted := [model for model in models if isinstance(model, LiftedSystem)]):
        return []
    from ..models.equations import liftings

    choices = zip(*(liftings(model, *most)[1:] for model in lifted), strict=False)
    return [choice for choice in choices if not mismatch(choice)]
