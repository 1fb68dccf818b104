"""Rounds of fitting and proving. Where either finds V at fault, the fit gets more samples."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._util.arrays import Array
from ..._util.deadline import checkpoint
from ...dynamics.basin import Basin
from ...linalg.affine import Affine
from ...linalg.intervals import Interval
from ...linalg.polynomial import Polynomial
from ...linalg.rounding import quiet
from ...proof.boxes import MAX_BOXES, is_too_fine, most_boxes
from ...proof.pieces import Cover, Decrease
from .fit import Fit, Samples

_ROUNDS, _SCREENINGS = 6, 6
_MARGINS = {1: 0.005, 2: 0.01, 3: 0.02, 4: 0.05}  # of V's rate, by the number of free states
_ADDED = 300  # samples for each free state, in one repair
_STUCK = 100  # as many, that break their conditions at any price
_BOXES = {1: 0.05, 2: 0.1, 3: 0.3, 4: 0.9}  # the share of the check's limit that a proof may use
_WORTH = 0.8  # a lower level is proved only in the last round
_GAP = 0.003  # a state at fault lowers the level to so far below its V
_ENOUGH = 0.99  # a level that ends the rounds

Merit = tuple[float, float]


class _Outcome(NamedTuple):
    """A level that is proved, or 0; the states that held it down; and whether boxes ran out."""

    level: float
    blamed: Array
    spent: bool = False


class Rounds:
    """Each `unit` of effort after the first asks less margin, and allows more boxes.

    `work` counts the boxes that were used, and the fit's share in boxes of equal cost.
    """

    def __init__(
        self, basin: Basin, samples: Samples, degree: int, unit: int, decay: float
    ) -> None:
        self.basin, self.samples, self.unit, self.decay, self.work = (
            basin,
            samples,
            unit,
            decay,
            0.0,
        )
        self._generator, self._tree = np.random.default_rng([degree, unit]), KDTree(samples.z)
        margin = min(_MARGINS[basin.k] / (1 + unit), _attainable(basin, samples, decay))
        self.fit = Fit(basin, samples, degree, decay, margin)

    def best(
        self, merit: Callable[[Polynomial, float], Merit], known: Merit, allowed: float
    ) -> tuple[Polynomial, float] | None:
        """The V and the level of most merit that are proved, if that is above the `known`."""
        best, fit, failures = None, self.fit, 0
        fit.descend()
        for left in reversed(range(_ROUNDS)):
            if not self._screened() or merit(V := fit.V, 1.0) <= known:
                break
            last = not left or self.work > allowed
            level, blamed, spent = self._proved(V, 0.0 if last else _WORTH)
            if level > 0 and merit(V, level) > known:
                best, known = (V, level), merit(V, level)
            if last or level > _ENOUGH or (failures := failures + spent) > 2:
                break
            fit.margin *= 3 if spent else 1  # the boxes grow with it
            blamed = self._generator.permutation(blamed)[: _ADDED * self.basin.k]
            self._mended(blamed, _is_rough(self.basin, blamed))
        return best

    def _screened(self) -> bool:
        """Mends what new points show, which is quicker than a proof. False if the fit is stuck."""
        basin, fit = self.basin, self.fit
        for _ in range(_SCREENINGS):
            checkpoint()
            z = _suspects(fit, len(self.samples.z), self._generator)
            faults = fit.faults(z, basin.leaves(z))
            if (count := int((faults > 0).sum())) < 3 or basin.deadline.passed:
                break
            if not self._mended(z[np.argsort(-faults)[:count]][:: 1 + count // (_ADDED * basin.k)]):
                return False
        return not basin.deadline.passed

    def _mended(self, z: Array, undefined: Array | bool = False) -> bool:
        """Neighbours say which are lost. A wrong answer costs only a little of the region."""
        lost = np.isinf(self.samples.costs[self._tree.query(z, 3)[1]]).all(axis=1)
        self.fit.add(z, lost | undefined | self.basin.leaves(z))
        self.work += len(self.fit.z) * (len(self.fit.w) + 30) / 100
        return self.fit.descend() < _STUCK * self.basin.k

    def _proved(self, V: Polynomial, lowest: float) -> _Outcome:
        """Lowers the level from 1 to what the boxes prove, and gives up below the `lowest`."""
        k, deadline, started = self.basin.k, self.basin.deadline, time.monotonic()
        decrease = Decrease(V, self.basin.window, self.decay)
        if not decrease.core:
            return _Outcome(0.0, 1e-5 * self._generator.standard_normal((_ADDED * k, k)))
        most = most_boxes(decrease) * (0.9 if self.unit else _BOXES[k])
        cover, level, blamed, spent = Cover(decrease), 1.0, [np.zeros((0, k))], False
        while level > lowest and cover.is_open(decrease.widened(level)):
            spent = cover.used + 2 * len(cover.bounds) > most
            # The next generation, and then the check, each take as long as all before them.
            late = deadline.passed or deadline.remaining < 3 * (time.monotonic() - started)
            if spent or late or is_too_fine(cover):
                level, lowest = float(cover.bounds.min()) - _GAP, 0.0
                blamed.append(cover.pieces.mid[cover.bounds <= np.median(cover.bounds)])
                break
            probes, values = cover.refine()
            blamed.append(probes[values <= 1])
            level = min(level, max(values.min() - _GAP, values.min() / 2))
        self.work += (cover.used + 500 * cover.generations) * MAX_BOXES / most_boxes(decrease)
        return _Outcome(level if level > lowest else 0.0, np.vstack(blamed), spent)


@quiet
def _attainable(basin: Basin, samples: Samples, decay: float) -> float:
    """A margin well within that of the linear part's own V, which is small if it is stiff."""
    P, A, discrete = basin.lyapunov[0], basin.linear[0], basin.window.discrete
    z = samples.z[np.isfinite(samples.costs)]
    size, speed = (np.linalg.norm(v, axis=1) for v in (z, (z @ A.T - discrete * z) / basin.rate))
    falls = size / np.hypot(size, speed) / (basin.rate if discrete else 1.0)
    spare = max(1 - decay / (2 * basin.rate), 0.05)
    return float(0.4 * spare * np.nanmin(falls) / np.quantile((z @ P * z).sum(axis=1), 0.9))


def _suspects(fit: Fit, count: int, generator: np.random.Generator) -> Array:
    """New points: everywhere, on the walls, near the equilibrium, and about the tight samples."""
    basin, parts = fit.basin, []
    if len(tight := fit.tight()):
        z = generator.choice(tight, 2 * count)
        sizes = np.minimum(np.abs(z).max(axis=1), 0.2) * np.geomspace(0.01, 0.5, len(z))
        z = z + sizes[:, None] * generator.standard_normal(z.shape)
        parts.append(z.clip(basin.low, basin.high))
    spread = basin.spread(2 * count, generator)
    walls = basin.on_walls(spread[: count // 2], generator)
    z = np.vstack([*parts, spread, walls, basin.near(count // 2, generator)])
    return z[basin.inside(z)]


def _is_rough(basin: Basin, z: Array) -> Array:
    """Whether f may fail to be Lipschitz close to each row."""
    x = basin.window.states(Affine.of_box(Interval.around(z, 1e-3)))
    slopes = [f.enclose_jacobian(x).low for f in basin.window.fields]
    return np.isnan(slopes).sum(axis=(0, 2, 3)) > 0
