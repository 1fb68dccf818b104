"""The search for a large flow with a sparse H, in counted work and O(n^2) memory.

The separable bound with one band gives a first region. Then the bounds are tried on the best start,
and the descent takes the one that promises most for the work that is allowed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array, sym
from .._util.deadline import Deadline, OutOfTime, checkpoint
from .._util.threads import blas_threads_for
from ..linalg.cubic import CubicForm
from ..proof.statement import SEPARABLE, Certificate
from ..results.region import Region
from .level import Proof, Search
from .loop import Frame, Loop
from .natural import decrease
from .proving import FINE, retreating
from .shaping import Shaper
from .sizes import Size
from .sparse_bound import BandedWeights, SparseBound, SparseTerm
from .sparse_gram import cost
from .tensors import Slabs

# Work is in flops of a matrix product in single precision.
_WORK, _WORK_FROM = 2.5e12, 250  # of one unit of descent, from so many states on
_LEAST_PRODUCTS, _MOST_WORK = 2800, 3.5e13  # but so many n x n products at least, up to this
_AROUND = 45  # n x n products that an evaluation takes beside M M'
_TRIAL_SHARE = 0.25  # of a unit, that one M M' of a tighter bound may cost
_FEWEST, _MOST = 5, 400  # evaluations of a descent
_BANDS = (1, 2, 3, 5, None)
_FREER = 0.05  # what a descent on the full bound gains beyond one on bands, in log size
_WORTH_A_BAND = 0.01  # no more bands are tried once the last gained less
_SINGLE_ERROR = 1e-4  # of M M', up to which single precision will do


class SparseSearch(Search):
    """`bands` is the bound of new frames: a number of bands, or None for the full bound."""

    bands: int | None = 1
    dtype: Any = None  # of M M'; the first frame decides

    def terms(self, loop: Loop) -> list[SparseTerm]:
        """The quadratic term of each plant."""
        D = loop.channels[0].D if loop.channels else None
        forms = (CubicForm.of(p.H, () if D is None else D[k]) for k, p in enumerate(loop.plants))
        return list(map(SparseTerm, forms))

    @cached_property
    def _known_terms(self) -> list[SparseTerm]:
        return []

    def _terms(self, loop: Loop) -> list[SparseTerm]:
        if not self._known_terms:
            self._known_terms.extend(self.terms(loop))
        return self._known_terms

    def work(self, loop: Loop) -> float:
        """That of one unit."""
        usual = _WORK * min(loop.n / _WORK_FROM, 1) ** 2
        return min(max(usual, _LEAST_PRODUCTS * 2 * loop.n**3), _MOST_WORK)

    def cost(self, loop: Loop, bands: int | None, gradient: bool = False) -> float:
        """That of M M' for all the plants, or of a whole evaluation."""
        around = gradient * _AROUND * 2 * loop.n**3
        return sum(cost(term.form, loop.n, bands, gradient) + around for term in self._terms(loop))

    def affordable(self, loop: Loop) -> list[int | None]:
        """The bounds worth trying, from the cheapest to the tightest."""
        costs, work = {bands: self.cost(loop, bands) for bands in _BANDS}, self.work(loop)
        cheapest, most = min(costs, key=costs.__getitem__), min(_TRIAL_SHARE * work, costs[None])
        tried = [bands for bands in _BANDS if costs[bands] <= most and bands is not None]
        # Bands keep little of a flow whose H is so wide that the full bound costs hardly more.
        wide = costs[None] <= 3 * costs[5] and costs[None] <= _MOST_WORK / 2
        full = costs[None] <= _TRIAL_SHARE * work or wide
        return list(dict.fromkeys([cheapest, *tried, *[None] * full]))

    def evaluations(self, loop: Loop) -> int:
        return int(min(max(self._paid_for(loop, self.bands), _FEWEST), _MOST))

    def _paid_for(self, loop: Loop, bands: int | None) -> float:
        return self.work(loop) / self.cost(loop, bands, gradient=True)

    def descends(self, loop: Loop) -> bool:
        """Whether one unit of work pays for a descent."""
        return self._paid_for(loop, self.bands) >= _FEWEST

    def chosen(self, loop: Loop, start: Frame) -> Frame:
        """The start under the bound that promises most, which becomes that of new frames."""
        own, tried = self.bands, dict[int | None, Frame]()
        for bands in self.affordable(loop):
            if tried and self.problem.deadline.passed:
                break
            sizes = [frame.log_size for frame in tried.values()]
            if bands is not None and sizes[1:] and sizes[-1] < sizes[-2] + _WORTH_A_BAND:
                continue
            self.bands = bands
            tried[bands] = start if bands == own else self.balanced(loop, start)

        def promise(bands: int | None) -> float:
            # A descent gains about half in size, and half of that in its first 8 evaluations.
            gain = _FREER * (bands is None) - 4 / (8 + min(self._paid_for(loop, bands), _MOST))
            return tried[bands].log_size + gain

        self.bands = max(tried, key=promise)
        return tried[self.bands]

    def frame(self, loop: Loop, P: Array, gains: tuple[Array, ...] = ()) -> Frame:
        """The largest multiple of P that is proved with S diagonal, and s and t in proportion."""
        factor = np.linalg.cholesky(P)
        decreases = [decrease(A, factor, False) for A in loop.linear(gains)]
        for S in decreases:
            np.linalg.cholesky(S)
        return self.balanced(loop, Frame(factor @ np.linalg.eigh(sum(decreases))[1], (), gains))

    def balanced(self, loop: Loop, frame: Frame) -> Frame:
        """Its largest multiple under the present bound. It has the axes of S, in rising order."""
        G, gains, inverse = frame.G, frame.gains, np.linalg.inv(frame.G)
        rows = np.vstack([loop.limited_rows(gains) @ G, loop.state_rows(G)])
        kappa = usage = float(np.linalg.norm(rows, axis=1).max())
        decreases, found = [-2 * sym(inverse @ A @ G) for A in loop.linear(gains)], []
        starts = _starts(np.sum([S.diagonal() for S in decreases], axis=0), self.bands)
        for plant, S in enumerate(decreases):
            checkpoint()
            rates, spread = S.diagonal(), 1.0
            if not rates.min() > 0:
                raise np.linalg.LinAlgError("V does not decrease near the origin")
            weights = BandedWeights(
                rates, rates / math.sqrt(rates.min() * rates.max()), 1.0, starts
            )
            gram, scale = self._gram(loop, plant, frame, inverse, weights), np.sqrt(rates)
            if decreases[1:]:  # only their sum is diagonal
                spread = 1 / np.linalg.eigvalsh(S / scale / scale[:, None])[0]
            gamma = spread * max(np.linalg.eigvalsh(gram / scale / scale[:, None])[-1], 0)
            # With s = balance * rates, the demand is at most gamma / balance + balance * spread.
            balance = max(math.sqrt(gamma / spread), usage / 2 / spread) or 1.0
            kappa = max(kappa, gamma / balance + balance * spread)
            found.append(replace(weights, s=balance * rates))
        return Frame(G, tuple(found), gains).scaled(1 / kappa)

    def _gram(
        self, loop: Loop, plant: int, frame: Frame, inverse: Array, weights: BandedWeights
    ) -> Array:
        """Terms may cancel in M, and that is seen where the two precisions first disagree."""

        def formed(dtype: Any) -> Array:
            bound = SparseBound(loop, plant, self._terms(loop)[plant], dtype)
            bound.rebase(frame, inverse)
            with np.errstate(all="ignore"):
                return bound.gram(weights, frame.gains)

        if self.dtype is not None:
            return formed(self.dtype)
        gram, scale = formed(float), np.sqrt(np.outer(weights.s, weights.s))
        error, size = (np.abs(part / scale).max() for part in (formed(np.float32) - gram, gram))
        self.dtype = np.float32 if error <= _SINGLE_ERROR * size else float
        return gram

    def bound(self, loop: Loop, plant: int, slabs: Slabs) -> SparseBound:
        return SparseBound(loop, plant, self._terms(loop)[plant], self.dtype)

    @contextmanager
    def shaper(
        self, loop: Loop, size: Size, keep_shape: bool = False, deadline: Deadline | None = None
    ) -> Iterator[Shaper]:
        """An evaluation that is given up leaves what was proved before it."""
        with super().shaper(loop, size, keep_shape, deadline) as shaper, ExitStack() as stack:
            if self.bands is not None:  # the full bound shares out its slabs instead
                stack.enter_context(blas_threads_for(loop.n))
            with suppress(OutOfTime):
                yield shaper

    def proved(self, loop: Loop, frame: Frame, status: str = "optimal") -> Proof | None:
        fields = self.problem.fields(status) | self.gains(frame.gains)
        ladder = FINE[3 + (loop.n > 700) :]  # errors that are bounded by norms need this room
        with blas_threads_for(loop.n * (bands_of(frame) is not None)):
            passed = retreating(lambda retreat: self.claim(loop, frame, retreat, fields), ladder)
        return Proof(passed[0], frame=frame, kept=1 - passed[1]) if passed else None

    def claim(
        self, loop: Loop, frame: Frame, retreat: float, fields: dict[str, Any]
    ) -> Region | None:
        region, starts = super().claim(loop, frame, retreat, fields), bands_of(frame)
        if region is None or starts is None:
            return region
        data = {**region.certificate.data, "bands": starts}
        return replace(region, certificate=Certificate(SEPARABLE, data))

    def ellipsoid(self, frame: Frame) -> tuple[Array, Array]:
        (G, P), given = super().ellipsoid(frame), self.problem.P
        return G, P if given is None else np.trace(P) / np.trace(given) * given


def bands_of(frame: Frame) -> Array | None:
    """The columns at which its bands begin, if it is one of the separable bound."""
    return getattr(frame.weights[0], "starts", None)


def _starts(rates: Sequence[float] | Array, bands: int | None) -> Array | None:
    """For rising rates: halfway between bands of equal length and bands of equal ratio."""
    if bands is None:
        return None
    logs = np.maximum.accumulate(np.log(np.abs(rates)))
    places = (logs - logs[0]) / (logs[-1] - logs[0] or 1) + np.linspace(0, 1, len(logs))
    return np.unique(np.searchsorted(places, places[-1] * np.arange(bands) / bands))
