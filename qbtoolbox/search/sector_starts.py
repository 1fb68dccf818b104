"""Where a descent with sectors begins: its plants, and the first sectors of an ellipsoid."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count

import numpy as np

from ..linalg import quadratic
from ..proof.split import NONE, Split
from ..systems.model import Model
from ..systems.system import QBSystem
from .descent import minimise
from .loop import Frame
from .sector_bound import Linearised, SectorBound, SectorObjective
from .sector_terms import SectorWeights, at_center

POWER = 16.0  # of the smooth maximum, for a start
_FIRST_SIZE = 1.0  # natural sizes, from which a start grows or shrinks
_FACTORS = 0.8 ** np.arange(-4, 25)  # of the size
_ROUNDS = 5  # of those, each with new tables
_NEAR, _WIDENINGS, _STEPS = 1e-3, 12, 40  # past kinks: a size, descents, and the steps of each


def plant_of(model: Model, split: Split) -> QBSystem:
    """The derivatives at the centre, and the products of two states."""
    n, forms, columns = split.linear.shape[0], split.forms.mid, split.columns.mid
    slopes = at_center(split) * (split.r == NONE)
    A, B = np.hsplit(split.linear.mid + columns * slopes @ forms[split.q], [n])
    fed, entries = np.count_nonzero(forms[:, n:], axis=1) > 0, [np.zeros((4, 0))]
    for k in np.flatnonzero((split.owner == NONE) & ~fed[split.q] & ~fed[split.r]):
        vectors = columns[:, k], forms[split.q[k]], forms[split.r[k]]
        places = np.meshgrid(*map(np.flatnonzero, vectors))
        values = math.prod(vector[at] for vector, at in zip(vectors, places, strict=True))
        entries.append(np.reshape([*places, values], (4, -1)))
    row, first, second, values = np.hstack(entries)
    H = quadratic.from_entries(n, row.astype(int), first.astype(int), second.astype(int), values)
    return QBSystem(A, H, B, discrete=model.discrete, constraints=model.local.constraints)


def started(objective: SectorObjective, frame: Frame, lean: float, spared: float = 0.4) -> Frame:
    """A frame of the quadratic terms alone, scaled so that the sectors spare this share of S."""
    frame = frame.scaled(min(1.0, _FIRST_SIZE / np.linalg.norm(frame.G, axis=1).max()))
    weights = [_first_weights(bound, frame, lean, spared) for bound in objective.bounds]
    covered = min(part.covered for part in weights)
    G = frame.G * (covered / math.exp(frame.log_size))
    weights = [replace(part, covered=covered) for part in weights]
    return _descended(objective, Frame(G, tuple(weights), frame.gains), POWER, 0)


def past_kinks(objective: SectorObjective, frame: Frame) -> Frame:
    """A start where a kink at the centre leaves sectors that are wide at every size.

    They count with a `share` that rises to 1, each time as far as the last descent made room for.
    """
    loop, bounds = objective.loop, objective.bounds
    objective.loop = replace(loop, extent=_NEAR)  # so that only the barrier has anything to gain

    def counted(share: float) -> bool:
        for bound in bounds:
            bound.terms.share = share
        pairs = zip(linear, frame.weights, strict=False)
        return all(one.keeps(weights, 0.0, POWER) for one, weights in pairs)  # type: ignore[arg-type]

    linear: list[Linearised] = []
    try:
        counted(share := 1e-3)
        frame = started(objective, frame, 0.0)
        for _ in range(_WIDENINGS):
            frame = _descended(objective, frame, 1.0, _STEPS)
            linear = [
                Linearised(loop, bound.plant, bound.terms, frame, weights)
                for bound, weights in zip(bounds, frame.weights, strict=True)
            ]
            if counted(1.0):
                return frame
            most = next((more for more in np.geomspace(1, share, 30) if counted(more)), share)
            counted(share := 0.9 * most + 0.1 * share)
    finally:
        linear, objective.loop = [], loop
        counted(1.0)
    raise np.linalg.LinAlgError(_TOO_WIDE)


def _descended(objective: SectorObjective, frame: Frame, power: float, steps: int) -> Frame:
    objective.rebase(frame, power)
    calls = count()
    vector = minimise(objective, np.zeros(objective.steps.size), lambda: next(calls) >= steps, 1e-3)
    if steps:  # the last frame is wanted, and not the largest
        objective.best_size = -math.inf
        objective(vector)
    if objective.best_size == -math.inf:
        raise np.linalg.LinAlgError("V does not decrease near the origin")
    return objective.best


def _first_weights(bound: SectorBound, frame: Frame, lean: float, spared: float) -> SectorWeights:
    """They cover the largest multiple of this frame on which the sectors leave some of S."""
    terms, ones = bound.terms, np.ones(len(bound.terms.split.owner))
    found, covered = None, math.exp(frame.log_size)
    for _ in range(_ROUNDS):
        weights = SectorWeights(ones, ones, 0.1, balances=ones, leans=lean * ones, covered=covered)
        linear = Linearised(bound.loop, bound.plant, terms, frame, weights)
        rates = linear.whole.diagonal()
        weights = linear.balanced(replace(weights, s=spared / 2 * rates, t=rates))
        for factor in _FACTORS:
            weights = replace(weights, covered=covered * factor)
            if kept := linear.keeps(weights, spared, POWER) and terms.defined:
                found = weights
                break
        if found and not (kept and factor == _FACTORS[0]):
            break
        covered = weights.covered
    if found is None:
        raise np.linalg.LinAlgError(_TOO_WIDE)
    return found


_TOO_WIDE = "the sectors outweigh the decrease of V at every size"
