"""That orbits from a region keep within its bounds on the states.

A wall x_i = b fixes all the loop's states that depend on x_i alone. If a linear function of those
is larger there than anywhere on the ellipsoid, then V > 1 on the wall, and no flow crosses it. The
region is what lies within the walls. A map may jump, so its function is x_i itself, and then the
whole ellipsoid lies on one side.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg import squares
from ..linalg.intervals import Interval
from ..systems.lifted import LiftedSystem
from ..systems.operations import operands
from .arithmetic import Arithmetic, Number
from .loops import inverse
from .report import BOUNDED, Condition
from .statement import Statement


def walls(model: Any, bounds: Array, center: Interval) -> Iterator[tuple[int, Array, Interval]]:
    """For each finite bound: its state, the loop's states that it fixes, and their values."""
    lifted = isinstance(model, LiftedSystem)
    alone = _sole_variables(model) if lifted else np.arange(model.n)
    for i, side in np.argwhere(np.isfinite(bounds)):
        fixed = np.flatnonzero(alone == i)
        if not lifted:
            yield i, fixed, Interval.of(bounds[i, side, None]) - center[fixed]
            continue
        wall = Interval.of(np.where(np.arange(model.n) == i, bounds[i, side], model.center))
        values = (model.lifting.enclose(wall) - model.lifting.enclose(center))[fixed]
        defined = np.isfinite(values.magnitude)  # a bound may be at a pole
        yield i, fixed[defined], values[defined]


def _sole_variables(model: LiftedSystem) -> Array:
    """The one state on which each lifted state depends, or -1."""
    used: list[set[int]] = []
    for step in model.lifting.steps:
        own = {step[1]} if step[0] == "variable" else set()
        used.append(own.union(*(used[k] for k in operands(step))))
    return np.array([min(used[k]) if len(used[k]) == 1 else -1 for k in model.lifting.outputs])


def conditions(
    region: Statement, ellipsoid: Array, P: Number, center: Interval, arithmetic: Arithmetic
) -> Iterator[Condition]:
    """Orbits keep to the ellipsoid P, near `ellipsoid`, about an equilibrium within `center`."""
    assert region.bounds is not None
    of: Number = arithmetic.of
    model, basis = region.system, region.certificate.data.get("basis")
    back: Number = None if basis is None else inverse(basis, arithmetic)
    for i, fixed, values in walls(model, region.bounds, center):
        name = f"{model.names[i]} keeps within its bounds"
        inside = region.bounds[i, 0] < center.low[i] and center.high[i] < region.bounds[i, 1]
        if not (inside and len(fixed)):
            yield Condition(name, -1.0)
            continue
        if basis is None:
            seen, near = P[np.ix_(fixed, fixed)], ellipsoid[np.ix_(fixed, fixed)]
        else:
            kept = slice(1 if model.discrete else None)
            rows = _squared_rows(back[fixed], len(fixed), len(basis), arithmetic)[kept]
            guess = squares.squared_rows(np.linalg.inv(basis)[fixed])[kept]
            seen, near = rows.times(P).times(rows.T), guess @ ellipsoid @ guess.T
            j, k = np.triu_indices(len(fixed))
            values = Interval.concatenate([values, values[j] * values[k]])[kept]
        sizes = np.sqrt(near.diagonal())  # any function is sound, and this one is the best
        a = np.linalg.pinv(near / sizes / sizes[:, None]) @ (values.mid / sizes) / sizes
        there = float(np.fmax((values * a).sum().low, 0.0))
        room = of([[there]]) * there - of(a[None]).times(seen).times(of(a[:, None]))
        yield Condition(name, room.definiteness(), BOUNDED * isinstance(model, LiftedSystem))


def _squared_rows(rows: Number, count: int, n: int, arithmetic: Any) -> Number:
    """`squares.squared_rows` in an arithmetic."""
    fold = arithmetic.operator(squares.folding(n))
    blocks = [[rows, arithmetic.of(np.zeros((count, n * (n + 1) // 2)))]]
    for j, k in zip(*np.triu_indices(count), strict=True):
        form = rows[j : j + 1].T @ rows[k : k + 1]
        folded = fold(((form + form.T) * 0.5).reshape(n * n, 1)).T
        blocks.append([arithmetic.of(np.zeros((1, n))), folded])
    return arithmetic.block(blocks)
