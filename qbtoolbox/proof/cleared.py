"""A region of a flow with quotients, proved after its denominators have been cleared.

Where p > 0, the flow p f has the orbits of f, at another speed. So a V that falls under p f, on a
compact set on which no denominator vanishes, falls under f too. No rate of decay carries over.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.intervals import Interval
from ..systems.builder import Builder
from ..systems.formulas import Formulas
from ..systems.lifted import LiftedSystem
from .arithmetic import Arithmetic
from .level import LevelClaim
from .report import BOUNDED, Condition
from .statement import LEVEL, Certificate

_HALVINGS, _PIECES = 120, 2000
_MOST_FACTORS = 24


def cleared(model: Any) -> tuple[Formulas, list[Formulas]]:
    """p f, and the denominators of f. Up to a constant, p is a product of them."""
    builder, variables = Builder(), model.formulas.variables
    rates = builder.include(model.formulas)
    parts: dict[int, tuple[int, Counter[int]]] = {}  # a step's numerator, and its factors below
    divisors: list[int] = []

    def above(step: int, below: Counter[int]) -> int:
        return builder.product([parts[step][0], *(below - parts[step][1]).elements()])

    for step in builder.reached(rates):
        operation, a, b = builder.steps[step]
        parts[step] = step, Counter()
        if operation == "1/" and builder.value(step) is None:
            divisors.append(a)
            parts[step] = builder.product(parts[a][1].elements()), Counter([parts[a][0]])
        elif operation == "*":
            if (below := parts[a][1] + parts[b][1]).total() <= _MOST_FACTORS:
                parts[step] = builder.combine("*", parts[a][0], parts[b][0]), below
        elif operation in ("+", "-"):
            below = parts[a][1] | parts[b][1]
            parts[step] = builder.combine(operation, above(a, below), above(b, below)), below
    below = Counter()
    for rate in rates:
        below |= parts[rate][1]
    # The constant makes p about 1 at the equilibrium, so positive, and keeps the poles in place.
    p = builder.formulas(variables, [builder.product(below.elements())])
    there = p.enclose(Interval.of(model.point))[0]
    factor = 1 / float(there.mid) if there.low > 1e-300 or there.high < -1e-300 else 0.0
    scaled = [builder.product([above(rate, below)], factor) for rate in rates]
    return builder.formulas(variables, scaled), [builder.formulas(variables, [d]) for d in divisors]


def keeps_sign(denominator: Formulas, box: Interval) -> bool:
    """Whether it is shown to have no root in a box, by halving along its finite sides in turn."""
    used = [a for operation, a, _ in denominator.steps if operation == "variable"]
    axes = [axis for axis in used if np.isfinite(box.magnitude[axis])]
    low, high = box.low[None], box.high[None]
    for turn in range(_HALVINGS):
        values = denominator.enclose(Interval(low, high))[:, 0]
        doubtful = ~((values.low > 0) | (values.high < 0))
        if not (0 < (count := doubtful.sum()) <= _PIECES and axes):
            return not count
        axis = axes[turn % len(axes)]
        low, high = np.tile(low[doubtful], (2, 1)), np.tile(high[doubtful], (2, 1))
        low[count:, axis] = high[:count, axis] = (low[:count, axis] + high[:count, axis]) / 2
    return False


def box_about(model: Any, reach: Any, bounds: Any) -> Interval:
    """States within reach of the centre and within bounds, at any angle; and then any input."""
    reach = np.append(np.where(np.isfinite(model.periods), np.inf, reach), [np.inf] * model.m)
    box = Interval.of(model.point) + Interval(-reach, reach)
    if bounds is not None:
        box[: model.n] = box[: model.n].meet(Interval(*bounds.T))
    return box


class ClearedClaim(LevelClaim):
    """The level bound, where each model's lifted equations are those of p f."""

    kind = "cleared"

    @cached_property
    def _retimed(self) -> LevelClaim:
        region: Any = self.statement
        first, *others = (replace(m, equations=cleared(m)[0]) for m in region.models)
        certificate = Certificate(LEVEL, region.certificate.data)
        return LevelClaim(replace(region, system=first, others=others, certificate=certificate))

    @property
    def _fits(self) -> bool:
        lifted = all(isinstance(model, LiftedSystem) for model in self.statement.models)
        return lifted and self.degree == 2 and not self.statement.decay

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._retimed.assumptions if self._fits else ()

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        if not self._fits:
            yield Condition("a cleared flow is lifted, with degree 2 and no decay rate", -1.0)
            return
        yield from self._retimed.conditions(arithmetic)
        region, lifting = self.statement, self.statement.system.lifting
        reach = np.full(region.system.n, np.inf)
        for step, square in zip(lifting.outputs, self.ellipsoid.diagonal(), strict=True):
            if lifting.steps[step][0] == "variable":
                reach[lifting.steps[step][1]] = 3 * np.sqrt(square)  # with any widening
        for model in region.models:
            box = box_about(model, reach, region.bounds)
            kept = all(keeps_sign(denominator, box) for denominator in cleared(model)[1])
            yield Condition("no denominator vanishes on the region", 1.0 if kept else -1.0, BOUNDED)
