"""An `InfeasibleError` is a statement too, and must hold for the true model, not for its floats.

Unlike a region, it rests on trials with a wide margin, and not on an enclosure.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InfeasibleError, SolverError
from .._util.messages import Message
from ..linalg import rational
from ..linalg.rounding import EPS
from ..systems.descriptor import DescriptorSystem
from ..systems.steady_box import jacobian, steady_box
from ..systems.system import QBSystem, altered
from . import equilibrium
from .arithmetic import Exact, Rounded
from .plants import Plants

_PATTERNS, _SAFETY = 2, 4
_MOST_STATES = 300  # past these, each trial takes seconds, and only the first pair is made


def refusing(models: Sequence[Any], judge: Callable[[Sequence[Any]], None]) -> None:
    """Run a judge of the models' linear parts. Its "infeasible" stands only if it says the same of
    them when each entry is moved by more than its error, or if they are exactly marginal."""
    try:
        judge(models)
    except InfeasibleError as error:
        if all(_refused(judge, trial) for trial in _trials(models)) or any(map(_marginal, models)):
            raise
        raise SolverError(
            Message(
                "Rounding leaves the question open, since the model's matrices are not exact. Of "
                "the rounded ones: {}",
                error,
            )
        ) from None


def _refused(judge: Callable[[Sequence[Any]], None], models: Sequence[Any]) -> bool:
    try:
        judge(models)
    except (InfeasibleError, SolverError) as error:
        return isinstance(error, InfeasibleError)
    return False


def _trials(models: Sequence[Any]) -> Iterator[list[QBSystem]]:
    if all(equilibrium.plain([model]) for model in models):
        return
    errors, generator = [_errors(model) for model in models], np.random.default_rng(0)
    if not any(error.any() for error in errors):
        return
    for pattern in range(1 + _PATTERNS * (models[0].n <= _MOST_STATES)):
        moves = [e * generator.uniform(-1, 1, e.shape) if pattern else e for e in errors]
        for size in (_SAFETY, -_SAFETY):
            yield [
                altered(m.local, A=m.local.A + size * A, B=m.local.B + size * B)
                for m, move in zip(models, moves, strict=True)
                for A, B in [np.hsplit(move, [m.local.n])]
            ]


def _errors(model: Any) -> Array:
    """Of A and B side by side. An entry that has any is given enough to move it."""
    if isinstance(model, DescriptorSystem):
        return _flow_errors(model)
    system, plants = model.local, Plants([model], model.m > 0 and not model.restrictions)
    linear = np.hstack([system.A, system.B])
    rounding = 4 * EPS * np.abs(linear)
    if equilibrium.plain([model]):
        return 0 * linear
    if not all(condition.ok for condition in plants.conditions()):
        return rounding
    if model.bilinear is None:
        error = (
            model.source.slopes(equilibrium.true_point(model, plants.control).box) - linear
        ).magnitude
    else:
        plant = plants.within(np.zeros(system.n), None, Rounded)[0]
        error = np.hstack([plant.A.error, plant.B.error])
    # Keeping to a surface mixes the entries, in floats.
    return error + rounding * ((error > 0) | bool(len(system.constraints)))


def _flow_errors(model: DescriptorSystem) -> Array:
    """Its A and B are products with a computed inverse of E."""
    mobility, (A, B) = np.abs(model.reduction.mobility), model.linearised
    doubt = jacobian(model, np.zeros(model.n) if (box := steady_box(model)) is None else box)[1]
    terms = np.hstack([abs(A).toarray(), np.abs(B)]) * (model.n * EPS)
    terms[:, : model.n] += doubt * (doubt > 1e-150)  # a term that is absent stays so
    return mobility @ (abs(model.E) @ (mobility @ terms) + terms)


def _marginal(model: Any) -> bool:
    """Whether the true A is rational, and provably on the edge, with no input to move it."""
    plants = Plants([model], False)
    if model.bilinear is not model or model.restrictions or model.m:
        return False
    if not all(one.ok for one in plants.conditions()) or plants.arithmetic(Exact) is not Exact:
        return False
    A = plants.within(np.zeros(model.n), None, Exact)[0].A
    return rational.on_the_boundary(A, model.discrete, 0.0)
