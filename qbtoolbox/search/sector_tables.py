"""Tables of each term's psi, from which the descent reads its sector and that sector's gradient.

They come from the check's own enclosures, on fewer pieces, so the search sees what it will see.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from ..linalg.intervals import Interval
from ..proof import ranges
from ..proof.split import NONE, Function, Split

_END = 3  # the tables go to so many times the reach at which they are made
_PIECES, _PIECES_OF_SEVERAL = 128, 32
_EDGES = ranges.graded(_PIECES, _END)
_NODES = (_EDGES[1:] + _EDGES[:-1]) / 2
_NORM = 4  # of the reaches of several forms, which stands for them all
_HUGE = 1e100
# A table has the axes: the upper bound and minus the lower; terms; the rays t < 0 and t > 0; nodes.
_SIGNS = np.array([[[-1.0, 1.0]], [[1.0, -1.0]]])


class Tables:
    """Call `sectors`, and then `pull`. A term's `stretch` is its reach against that of the tables.

    Its bend is its `lean` times the slope of psi's chord, so that it follows the reach.
    """

    def __init__(self, split: Split, reach: Array, everywhere: bool = False) -> None:
        """Tables for `everywhere` hold the sectors of the whole line, at any reach."""
        self.reach, self._everywhere, count = reach, everywhere, len(split.owner)
        self._table = np.ones((2, count, 2, len(_NODES))) * np.array([1, -1])[:, None, None, None]
        weights = sp.lil_array((count, len(reach)))
        if everywhere:
            psi = ranges.ranges(split, reach, np.zeros(count), everywhere)
            self._table[:] = np.stack([psi.high, -psi.low])[:, :, None, None]
        for function, terms in () if everywhere else ranges.by_function(split):
            if len(function.forms) == 1:
                self._table[:, terms] = _of_one_form(split, function, terms, reach)
                weights[terms, function.forms[0]] = 1.0
            else:
                self._table[:, terms] = _of_several(split, function, terms, reach)
                weights[terms[:, None], function.forms] = _weights(split, function, terms, reach)
        self._weights = sp.csr_array(weights)
        self._across = sp.csr_array(weights.T)
        # Where a function ends, so does its table.
        defined = np.cumprod((np.abs(self._table) < _HUGE).all(axis=(0, 2)), axis=1).sum(axis=1)
        self.limits = np.where(defined > 1, _NODES[np.maximum(defined - 2, 0)], _NODES[0] / 2)
        last = np.minimum(np.arange(len(_NODES)), np.maximum(defined - 1, 0)[:, None])
        self._table = np.take_along_axis(self._table, last[None, :, None], axis=3)
        self._table[:, defined == 0] = 0
        self._widths = self._table[..., _NODES <= 1].max(axis=(2, 3)).sum(axis=0)
        uneven = np.abs(self._table[:, :, 0] - self._table[:, :, 1]).max(axis=(0, 2), initial=0)
        self.bent = (split.r == NONE) & (uneven > 1e-6 * self._table.max(axis=(2, 3)).sum(axis=0))
        self._unit = np.where(self.bent, self._weights @ reach, np.inf)

    def serves(self, reach: Array) -> bool:
        """Whether new tables for this reach would be no better."""
        logs = np.log(reach / self.reach)
        mean, spread = self._weights @ logs, self._weights @ logs**2
        return self._everywhere or bool(np.all((np.abs(mean) < 0.25) & (spread - mean**2 < 1e-4)))

    def sectors(self, reach: Array, leans: Array, power: float) -> tuple[Array, Array, Array]:
        """Each term's slope, bend and width: psi is within the width of slope + bend t."""
        self._ratios = (reach / self.reach) ** _NORM
        self.stretch = stretch = (self._weights @ self._ratios + 1e-200) ** (1 / _NORM)
        terms = np.arange(len(stretch))
        last = np.clip(np.searchsorted(_NODES, stretch) - 1, 0, len(_NODES) - 2)
        before, after = (self._table[:, terms, :, k].transpose(1, 0, 2) for k in (last, last + 1))
        rates = (after - before) / (_NODES[last + 1] - _NODES[last])[:, None]
        ends = before + rates * (stretch - _NODES[last])[:, None]
        self._chord = (ends * _SIGNS).sum(axis=(0, 2)) / 4 / stretch * self.bent
        chord_rate = ((rates * _SIGNS).sum(axis=(0, 2)) / 4 * self.bent - self._chord) / stretch
        self._tilt_rate, tilts = leans * chord_rate, _SIGNS * (leans * self._chord)[:, None]

        nodes = _NODES[: last.max(initial=0) + 1]
        inner = self._table[..., : len(nodes)] - tilts[..., None] * nodes
        inner += np.where(np.arange(len(nodes)) <= last[:, None], 0, -np.inf)[:, None]
        inside, ends = inner.max(axis=3), ends - tilts * stretch[:, None]
        at_end = ends >= inside
        self._by_tilt = -_SIGNS * np.where(at_end, stretch[:, None], nodes[inner.argmax(axis=3)])
        self._by_stretch = at_end * (rates - tilts)
        # The best bend makes both rays tie, so their maximum is smoothed.
        peaks, softness = np.maximum(ends, inside), self._widths / (2 * power) + 1e-300
        gap = (peaks[..., 1] - peaks[..., 0]) / softness
        high, minus_low = peaks.max(axis=2) + softness * np.log1p(np.exp(-np.abs(gap)))
        self._shares = (1 + np.tanh(gap / 2)[..., None] * [-1, 1]) / 2
        widths = np.maximum(high + minus_low, 0) / 2
        return (high - minus_low) / 2, leans * self._chord / self._unit, widths

    def pull(
        self, slopes_bar: Array, bends_bar: Array, widths_bar: Array, stretch_bar: Array
    ) -> tuple[Array, Array]:
        """The gradients in the logs of the reaches, and in the leans."""
        peaks_bar = np.stack([widths_bar + slopes_bar, widths_bar - slopes_bar])[..., None] / 2
        peaks_bar = peaks_bar * self._shares
        tilts_bar = (peaks_bar * self._by_tilt).sum(axis=(0, 2)) + bends_bar / self._unit
        stretch_bar = stretch_bar + (peaks_bar * self._by_stretch).sum(axis=(0, 2))
        stretch_bar += tilts_bar * self._tilt_rate
        logs_bar = self._across @ (stretch_bar * self.stretch ** (1 - _NORM)) * self._ratios
        return logs_bar, tilts_bar * self._chord


def _of_one_form(split: Split, function: Function, terms: Array, reach: Array) -> Array:
    """The check's pieces are shorter, and its enclosures narrower in proportion."""
    psi = ranges.along_rays(split, function, terms, reach, _EDGES)[1]
    middle = (psi.low + psi.high) / 2
    radius = (psi.high - psi.low) * (0.6 * _PIECES / ranges.PIECES)
    return np.stack([middle + radius, radius - middle]).transpose(0, 3, 1, 2)


def _of_several(split: Split, function: Function, terms: Array, reach: Array) -> Array:
    """The extremes over all rays, as two equal rays."""
    edges = ranges.graded(_PIECES_OF_SEVERAL, _END)
    psi = ranges.along_rays(split, function, terms, reach, edges)[1]
    extremes = np.stack([psi.high.max(axis=0).T, -psi.low.min(axis=0).T])
    return np.apply_along_axis(lambda row: np.interp(_NODES, edges[1:], row), 2, extremes)[
        :, :, None
    ]


def _weights(split: Split, function: Function, terms: Array, reach: Array) -> Array:
    """How much of each term's width is due to each form, from boxes that are shorter in one."""
    count = len(function.forms)
    radii = np.zeros((count + 1, function.formulas.variables))
    radii[:, :count] = reach[function.forms] * (1 - 0.2 * np.eye(count + 1, count))
    boxes = split.center[function.forms + function.fixed] + Interval(-radii, radii)
    slopes = function.formulas.enclose_jacobian(boxes).radius[:, 0, :count]
    widths = np.hstack([slopes, function.formulas.enclose(boxes).radius])[:, split.along[terms]]
    with np.errstate(all="ignore"):
        losses = np.nan_to_num(1 - widths[:-1] / widths[-1], nan=0.0, neginf=0.0).clip(min=0).T
    losses += 1e-2 * losses.max(axis=1, keepdims=True) + 1e-30
    return losses / losses.sum(axis=1, keepdims=True)
