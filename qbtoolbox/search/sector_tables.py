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
_EDGES = np.append(ranges.graded(_PIECES), np.geomspace(1, _END, 91)[1:])
_NODES = (_EDGES[1:] + _EDGES[:-1]) / 2
_PLACES = np.arange(len(_NODES), dtype=np.int16)
_NEAR, _SKEW = (-0.7, 0.4), 0.04  # logs of the reaches at which a table is kept, and their spread
_NORM = 4  # of the reaches of several forms, which stands for them all
_HUGE = 1e100
# A table has the axes: the upper bound and minus the lower; terms; the rays t < 0 and t > 0; nodes.
_SIGNS = np.array([[[-1.0, 1.0]], [[1.0, -1.0]]])


class Tables:
    """Call `prepare` for each stage, and then `sectors` and `pull` in turn.

    A term's `stretch` is its reach against that at which its table was made, and must keep below
    its `limits`. Its bend is its `lean` times the slope of psi's chord, and so follows the reach.
    """

    def __init__(self, split: Split, everywhere: bool = False) -> None:
        """Tables for `everywhere` hold the sectors of the whole line, at any reach."""
        self._split, self._everywhere = split, everywhere
        self._functions = list(ranges.by_function(split))
        self._table = np.ones((2, len(split.owner), 2, len(_NODES))) * _SIGNS[:, :, 1:, None]
        self._made: dict[int, tuple[Array, Array]] = {}  # each function's reach and weights
        self.limits = np.full(len(split.owner), float(_END))

    def prepare(self, reach: Array, leans: Array) -> None:
        """Make new tables for the functions whose own are too far from this reach."""
        split, entries, count = self._split, [np.zeros((3, 0))], len(self._split.owner)
        if self._everywhere and not self._made:
            psi = ranges.ranges(split, reach, np.zeros(count), everywhere=True)
            self._store(np.arange(count), np.stack([psi.high, -psi.low])[:, :, None, None])
            self._made[NONE] = reach, reach
        for owner, (function, terms) in enumerate(() if self._everywhere else self._functions):
            own, forms = reach[function.forms], function.forms
            logs = np.log(own / self._made.get(owner, (1e-3 * own,))[0])
            if not (_NEAR[0] < logs.mean() < _NEAR[1] and np.ptp(logs) < _SKEW):
                several = len(forms) > 1
                self._store(
                    terms, (_of_several if several else _of_one)(split, function, terms, reach)
                )
                weights = _weights(split, function, terms, reach) if several else np.ones((1, 1))
                self._made[owner], logs = (own, weights), 0 * logs
            parts = np.broadcast_arrays(
                terms[:, None], forms, self._made[owner][1] * np.exp(_NORM * logs)
            )
            entries.append(np.reshape(parts, (3, -1)))
        rows, columns, values = np.hstack(entries)
        places, shape = (rows.astype(int), columns.astype(int)), (count, len(reach))
        self._reach, self._weights = reach, sp.csr_array((values, places), shape)
        self._across = sp.csr_array(self._weights.T)

        table, stretch = self._table, (self._weights.sum(axis=1) + 1e-200) ** (1 / _NORM)
        peaks = np.maximum.accumulate(table, axis=3)
        self._highest = np.maximum.accumulate(np.where(table == peaks, _PLACES, 0), axis=3)
        here = np.minimum(np.searchsorted(_NODES, stretch), len(_NODES) - 1)
        widths = peaks[:, np.arange(count), :, here].max(axis=2, initial=-np.inf).sum(axis=1)
        uneven = np.abs(table[:, :, 0] - table[:, :, 1]).max(axis=(0, 2), initial=0)
        self.bent = (split.r == NONE) & (uneven > 1e-6 * peaks[..., -1].max(axis=2).sum(axis=0))
        self._softness = widths * self.bent * np.minimum(np.abs(leans), 1) / 2
        self._bent_table = table[:, self.bent]
        self._unit = np.where(self.bent, self._weights @ reach / stretch ** (_NORM + 1), np.inf)

    def _store(self, terms: Array, table: Array) -> None:
        """Where a function ends, so does its table."""
        table = np.broadcast_to(table, (2, len(terms), 2, len(_NODES)))
        defined = np.cumprod((np.abs(table) < _HUGE).all(axis=(0, 2)), axis=1).sum(axis=1)
        self.limits[terms] = np.where(
            defined > 1, _NODES[np.maximum(defined - 2, 0)], _NODES[0] / 2
        )
        last = np.minimum(_PLACES, np.maximum(defined - 1, 0)[:, None])
        table = np.take_along_axis(table, last[None, :, None], axis=3)
        self._table[:, terms] = np.where(defined[:, None, None] > 0, table, _HUGE)

    def sectors(self, reach: Array, leans: Array, power: float) -> tuple[Array, Array, Array]:
        """Each term's slope, bend and width: psi is within the width of slope + bend t."""
        self._ratios = (reach / self._reach) ** _NORM
        self.stretch = stretch = (self._weights @ self._ratios + 1e-200) ** (1 / _NORM)
        terms = np.arange(len(stretch))
        last = np.clip(np.searchsorted(_NODES, stretch) - 1, 0, len(_NODES) - 2)
        before, after = (self._table[:, terms, :, k].transpose(1, 0, 2) for k in (last, last + 1))
        rates = (after - before) / (_NODES[last + 1] - _NODES[last])[:, None]
        ends = before + rates * (stretch - _NODES[last])[:, None]
        self._chord = (ends * _SIGNS).sum(axis=(0, 2)) / 4 / stretch * self.bent
        chord_rate = ((rates * _SIGNS).sum(axis=(0, 2)) / 4 * self.bent - self._chord) / stretch
        self._tilt_rate, tilts = leans * chord_rate, _SIGNS * (leans * self._chord)[:, None]

        places = self._highest[:, terms, :, last].transpose(1, 0, 2)
        if self.bent.any():
            nodes = _NODES[: last[self.bent].max() + 1]
            inner = tilts[:, self.bent, :, None] * -nodes
            inner += self._bent_table[..., : len(nodes)]
            np.copyto(inner, -np.inf, where=_PLACES[: len(nodes)] > last[self.bent, None, None])
            places[:, self.bent] = inner.argmax(axis=3)
        inside = (
            np.take_along_axis(self._table, places[..., None], 3)[..., 0] - tilts * _NODES[places]
        )
        ends = ends - tilts * stretch[:, None]
        at_end = ends >= inside
        self._by_tilt = -_SIGNS * np.where(at_end, stretch[:, None], _NODES[places])
        self._by_stretch = at_end * (rates - tilts)
        # The best bend makes both rays tie, so their maximum is smoothed.
        peaks, softness = np.maximum(ends, inside), self._softness / power + 1e-300
        with np.errstate(over="ignore"):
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


def _of_one(split: Split, function: Function, terms: Array, reach: Array) -> Array:
    """The check's pieces are shorter, and its enclosures narrower in proportion."""
    psi = ranges.along_rays(split, function, terms, reach, _EDGES)[1]
    middle = (psi.low + psi.high) / 2
    radius = (psi.high - psi.low) * (0.6 * _PIECES / ranges.pieces(split))
    return np.stack([middle + radius, radius - middle]).transpose(0, 3, 1, 2)


def _of_several(split: Split, function: Function, terms: Array, reach: Array) -> Array:
    """The extremes over all rays, as two equal rays."""
    edges = np.append(ranges.graded(_PIECES_OF_SEVERAL), np.geomspace(1, _END, 23)[1:])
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
