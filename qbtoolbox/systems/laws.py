"""Whether orbits keep to a model's constraints.

They do if each dg/dt, or g(x+) for a map, is a combination of the constraints g. Exact algebra
decides that. Only floats may fall short by a few units in the last place, and it is then assumed.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg.ideals import Ideal, Polynomial
from ..linalg.rounding import EPS, quiet
from .algebra import Algebra
from .builder import Builder
from .formulas import Formulas
from .invariance import invariance_errors
from .rest_point import RestPoint, independent, rest_point, vanishes
from .source import Arrays, Source
from .units import natural_units

# Beside the terms that cancel. What was rounded on its way here has been through many more steps.
FEW_ULPS, MANY_ULPS = 8 * EPS, 1e-13
_PROBE = 1e-3  # natural units; the distance at which a constraint is compared with the others
_PROJECTIONS = 12


@dataclass(frozen=True)
class Standing:
    """What is known of one constraint: that orbits keep to it or, if it is `dependent`, that it
    follows from the others. If it `holds` and is not `exact`, it does so to rounding."""

    text: str
    dependent: bool
    exact: bool
    holds: bool


def standings(model: Any, control: bool) -> list[Standing]:
    """For each constraint. Under `control` for every input, and else for the operating one."""
    if not model.restrictions:
        return []
    source, control = model.source, control and model.m > 0
    key = "standings", model.point.tobytes(), model.restrictions, control
    if key not in source.known:
        chosen, exact = independent(source.laws, model.center)[0], np.zeros(len(key[2]), bool)
        with suppress(InputError):  # past the limits of exact algebra
            exact = _exactly(source, chosen, control)
        holds = exact if exact.all() or source.exact else exact | _nearly(model, chosen, control)
        source.known[key] = [
            Standing(text, row not in chosen, bool(exact[row]), bool(holds[row]))
            for row, text in enumerate(model.restrictions)
        ]
    return source.known[key]


def tolerance(source: Source) -> float:
    """How far its floats may miss an identity that is then assumed."""
    return MANY_ULPS if source.rounded else FEW_ULPS


def written(source: Source, builder: Builder, control: bool) -> list[int]:
    """The steps of f, at the operating input unless under `control`."""
    if source.formulas is None:
        raise InputError("the model is too large for exact algebra.")
    states = [builder.variable(i) for i in range(source.n)]
    return builder.include(
        source.formulas, None if control else states + builder.include(source.held)
    )


def follow(builder: Builder, n: int, steps: list[int], given: list[int]) -> list[bool]:
    """Whether each of the steps is shown to vanish wherever the given ones all do."""
    algebra = Algebra(builder, n)
    return _members(algebra, [algebra.polynomial(step) for step in steps], given)


def same_surface(one: Formulas, other: Formulas) -> bool:
    """Whether two sets of laws are shown to have the same zeros."""
    if one == other:
        return True
    builder = Builder()
    steps = builder.include(one), builder.include(other)
    with suppress(InputError):
        return all(all(follow(builder, one.variables, *pair)) for pair in (steps, steps[::-1]))
    return False


def rests_at(source: Source, first: Source, point: Array, control: bool) -> bool:
    """Whether the first source's equilibrium beside the point is shown to be the other's too."""
    key = "rests at", first, point.tobytes(), control
    if key not in source.known:
        source.known[key] = False
        with suppress(InputError):  # past the limits of exact algebra
            source.known[key] = _rests_at(source, first, rest_point(first, point, control))
    return source.known[key]


def _rests_at(source: Source, first: Source, rest: RestPoint | None) -> bool:
    builder, n, both = Builder(), source.n, (source, first)
    held = zip(*(builder.include(one.held) for one in both), strict=True)
    if not all(follow(builder, n, [builder.combine("-", *pair) for pair in held], [])):
        return False
    if rest is not None and rest.exact is not None and vanishes(source, rest.exact):
        return True
    sides = [written(one, builder, rest is not None and not rest.held) for one in both]
    for side, one in zip(sides, both, strict=True):
        for k in range(n if one.discrete else 0):
            side[k] = builder.combine("-", side[k], builder.variable(k))
        side += builder.include(one.laws)
    return all(follow(builder, n, *sides))


def _members(algebra: Algebra, polynomials: list[Polynomial], given: list[int]) -> list[bool]:
    generators = [algebra.polynomial(step) for step in given]
    return Ideal(algebra.relations.generators + generators).holds(polynomials)


def _exactly(source: Source, chosen: list[int], control: bool) -> Array:
    builder = Builder()
    rates, laws = written(source, builder, control), builder.include(source.laws)
    after = builder.include(source.laws, rates) if source.discrete else []
    algebra = Algebra(builder, source.n)
    tested = [algebra.polynomial(law) for law in laws]
    field = {} if after else algebra.field([algebra.polynomial(rate) for rate in rates])
    for row in chosen:
        tested[row] = algebra.polynomial(after[row]) if after else algebra.rate(tested[row], field)
    return np.array(_members(algebra, tested, [laws[row] for row in chosen]))


@quiet
def _nearly(model: Any, chosen: list[int], control: bool) -> Array:
    """Whether each constraint holds to rounding. That proves nothing, and only limits what may be
    assumed."""
    source, system, count = model.source, model.bilinear, len(model.restrictions)
    if system is None:
        return np.zeros(count, bool)
    allowed, ties = tolerance(source), len(system.constraints) - count
    center = model.lifting(model.center) if system is not model else model.center
    near = invariance_errors(system, control, range(ties, ties + count), center, allowed) <= allowed
    if isinstance(source, Arrays) and source.constant.any():
        # The shift has taken the constant away. A conserved sum must not gain by it.
        base, W = source.system, system.constraints.linear
        held, A = model.input_center - base.input_center, base.A - base.discrete * np.eye(base.n)
        conserved = np.all(np.abs(W @ A) <= allowed * (np.abs(W) @ np.abs(base.A)), axis=1)
        pushes = np.column_stack([source.constant, base.B * held])
        gains = np.abs(W @ pushes.sum(axis=1)) > allowed * (np.abs(W) @ np.abs(pushes).sum(axis=1))
        near &= ~(conserved & gains & (np.diff(system.constraints.quadratic.indptr) == 0))
    if len(chosen) < count:
        scales = natural_units([system]).states
        sizes = 1 / np.abs(model.lift_jacobian() / scales[:, None]).max(axis=0)
        x = _PROBE * sizes * np.random.default_rng(0).standard_normal(model.n)
        for _ in range(_PROJECTIONS if chosen else 0):
            values, slopes = (part[chosen] for part in model.off_surface(x))
            lengths = np.linalg.norm(slopes * sizes, axis=1)
            x -= (
                sizes
                * np.linalg.lstsq(slopes * sizes / lengths[:, None], values / lengths, None)[0]
            )
        values, slopes = model.off_surface(x)
        terms = np.abs(slopes) @ (np.abs(x) + np.abs(model.center))
        near = np.where(np.isin(range(count), chosen), near, np.abs(values) <= allowed * terms)
    return near
