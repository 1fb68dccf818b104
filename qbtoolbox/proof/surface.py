"""That a region proved on a surface, or in lifted states, is one of the user's equations.

These conditions are identities, which rounded coefficients can meet only up to rounding. Each
compares what is left with the terms that cancel, so its margin does not depend on units.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._util.arrays import Array
from ..linalg import quadratic
from ..systems.constraints import Constraints
from ..systems.formulas import BINARY, Formulas
from ..systems.invariance import INVARIANT, invariance_errors
from ..systems.lifted import LiftedSystem
from ..systems.model import Model
from ..systems.system import QBSystem
from ..systems.units import natural_units
from .report import Condition

_IDENTITY = 1e-12  # of the terms that cancel; each step of multiplying out has rounded once
_AT_REST = 1e-11  # the accuracy to which an equilibrium is found
_DECADES = np.arange(
    -6.0, 6.5
)  # of the points, about the natural size of each variable, and its own
_SPREAD_POINTS = 16  # at each size, besides those along each axis
_MOST_AXES = 32  # at each size; a larger model has others at the next size
_LEAST_DEFINED = 0.5  # the share of the points at which no formula may overflow


def conditions(model: Model, control: bool) -> Iterator[Condition]:
    """Under `control` they hold for every input, and otherwise for the operating one."""
    if isinstance(model, QBSystem):
        if len(model.constraints):
            errors = invariance_errors(model, control)
            yield _within("orbits stay on the surface of the constraints", errors, INVARIANT)
        return
    if not isinstance(model, LiftedSystem):
        if model.restrictions:  # nothing shows it yet for equations that are not lifted
            yield Condition("orbits stay on the surface of the constraints", -1.0)
        return
    with np.errstate(all="ignore"):
        found = list(_lifting_conditions(model, control))
    yield from found


def _lifting_conditions(model: LiftedSystem, control: bool) -> Iterator[Condition]:
    lifted, surface = model.lifted, model.lifted.constraints
    point, at = np.concatenate([model.center, model.input_center]), model.lifting(model.center)
    resting = model.equations.terms(point, 0 * point)[0]
    yield _within("the centre is an equilibrium", _ratio(model.equations(point), resting), _AT_REST)
    determined = np.isfinite(at).all() and _determines_state(model)
    yield Condition("the lifted states determine the state", 1.0 if determined else -1.0)
    if not determined:
        return
    x, u = _points(model, control)
    y, size = model.lift(x), model.lifting.terms(model.center, x)[1]
    both = np.hstack([x, u])
    rate, rate_terms = model.equations.change(point, both), model.equations.terms(point, both)[1]
    expected, terms = np.zeros((2, *y.shape))
    for i, (axis, start) in enumerate(zip(np.eye(model.n), model.lift_jacobian().T, strict=True)):
        slope = model.lifting.slope(model.center, x, axis)
        expected += slope * rate[:, i, None]
        terms += np.abs(slope) * rate_terms[:, i, None] + np.abs(slope - start) * resting[i]
    found = y @ lifted.A.T + quadratic.evaluate(lifted.H, y) + u @ lifted.B.T
    # The shift to the equilibrium has moved terms into A and B, where they may have cancelled.
    linear = np.abs(lifted.A) + 2 * quadratic.contract(abs(lifted.H), np.abs(at))
    terms += size @ linear.T + quadratic.evaluate(abs(lifted.H), size)
    terms += np.abs(u) @ np.abs(lifted.B).T
    for column, bilinear in zip(u.T, lifted.D, strict=True):
        found += column[:, None] * (y @ bilinear.T)
        terms += np.abs(column[:, None]) * ((size + np.abs(at)) @ np.abs(bilinear).T)
    yield _sampled("the lifted equations follow from the original ones", found - expected, terms)

    count = len(surface) - len(model.restrictions)
    relations = surface.chosen(range(count))
    sizes = Constraints(np.abs(relations.linear), abs(relations.quadratic), relations.texts)
    sizes = Constraints(sizes.jacobian(np.abs(at)), sizes.quadratic, sizes.texts)
    pieces = np.array_split(np.arange(len(y)), 1 + len(y) * count * lifted.n // 4_000_000)
    values, terms = (
        np.vstack([g(v[p]) for p in pieces]) for g, v in ((relations, y), (sizes, size))
    )
    yield _sampled("the relations among the lifted states hold", values, terms)
    if model.restrictions:
        errors = invariance_errors(lifted, control, range(count, len(surface)), at)
        yield _within("orbits stay on the surface of the constraints", errors, INVARIANT)


def _determines_state(model: LiftedSystem) -> bool:
    """Each state is itself a lifted state, or is fixed up to its period by linear angles whose
    sines and cosines are: their turns in each period are a whole matrix with a whole inverse."""
    steps = model.lifting.steps
    kept = {steps[step][:2] for step in model.lifting.outputs}
    plain = np.array([("variable", i) in kept for i in range(model.n)])
    if np.isfinite(model.periods[plain]).any():
        return False
    linear: list[bool] = []
    for operation, a, b in steps:
        scaled = operation != "*" or not model.lifting.layers.moves[a]
        composed = operation in BINARY and scaled and linear[a] and linear[b]
        linear.append(
            composed or operation == "variable" or not model.lifting.layers.moves[len(linear)]
        )
    angles = tuple(a for kind, a in kept if kind == "sin" and ("cos", a) in kept and linear[a])
    slopes = Formulas(model.n, steps, angles).jacobian(model.center)[:, ~plain]
    turns = slopes * model.periods[~plain] / (2 * np.pi)
    whole = np.round(turns)
    if turns.shape[0] != turns.shape[1] or not np.all(np.abs(turns - whole) < _IDENTITY):
        return False
    return bool(abs(abs(np.linalg.det(whole)) - 1) < 0.5)


def _points(model: LiftedSystem, control: bool) -> tuple[Array, Array]:
    """Deviations of states and inputs at which each term in turn stands out: tiny to huge, in all
    variables at once, in a few, and in each alone."""
    generator, count = np.random.default_rng(0), model.n + model.m
    units = natural_units([model.lifted], control)
    natural = 1 / np.abs(model.lift_jacobian() / units.states[:, None]).max(axis=0)
    pairs = np.eye(count) + np.eye(count)[generator.permutation(count)]
    spread = 10 ** generator.uniform(-2, 2, (_SPREAD_POINTS, count))
    spread[::2] *= generator.random((len(spread[::2]), count)) < 0.5
    axes = [generator.permutation(count)[:_MOST_AXES] for _ in _DECADES]
    shapes = np.array([np.vstack([np.eye(count)[some], pairs[some], spread]) for some in axes])
    shapes *= 10 ** _DECADES[:, None, None]
    points = (shapes * generator.standard_normal(shapes.shape)).reshape(-1, count)
    given = np.abs(np.concatenate([model.center, model.input_center]))
    anchors = np.concatenate([natural, units.inputs]), np.where(given > 0, given, 1.0)
    x, u = np.hsplit(np.vstack([points * anchor for anchor in anchors]), [model.n])
    return np.fmod(x, 2 * model.periods), u * control


def _ratio(residual: Array, terms: Array) -> Array:
    return np.abs(residual) / np.where(residual != 0, terms, 1.0)


def _sampled(name: str, residual: Array, terms: Array) -> Condition:
    defined = np.isfinite(terms).all(axis=1)
    if defined.mean() < _LEAST_DEFINED:
        return Condition(name, -1.0)
    return _within(name, _ratio(residual[defined], terms[defined]), _IDENTITY)


def _within(name: str, errors: Array, tolerance: float) -> Condition:
    margin = 1 - np.max(errors, initial=0.0) / tolerance
    return Condition(name, float(margin) if margin > -1 else -1.0)
