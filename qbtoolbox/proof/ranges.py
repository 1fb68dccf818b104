"""The values that the coefficients psi of a split take, while each form keeps within its reach.

A function's box is cut into rays from the centre, and each ray into pieces. The slope at a point
is the mean of the derivative over the pieces that lead to it, so nothing is divided by a small t.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import pairwise, product

import numpy as np

from .._util.arrays import Array
from .._util.deadline import checkpoint
from ..linalg.intervals import Interval
from ..linalg.rounding import EPS, TINY
from .split import NONE, Function, Split

PIECES, PIECES_OF_SEVERAL = 4096, 128  # of a ray, for a function of one form and of several
_CUTS = {2: 16, 3: 4, 4: 2}  # of each edge of the box, by the number of forms
_MANY = 400  # functions
_MOST_CUT = 12  # functions of several forms; the boxes of more than this are not cut
# In reaches: fine pieces where a function has its features, and then one without end.
_WHOLE_LINE = np.concatenate([[0], np.geomspace(1e-7, 1e7, PIECES), [np.inf]])


def ranges(split: Split, reach: Array, bends: Array, everywhere: bool = False) -> Interval:
    """psi - bend t for each term, where |t| <= reach or `everywhere`; NaN if it may be undefined.

    Only a function of one form has a bend, and t is that form.
    """
    low, high = np.ones((2, len(split.owner)))
    for function, terms in by_function(split):
        single = len(function.forms) == 1
        edges = graded(pieces(split) if single else PIECES_OF_SEVERAL)
        if everywhere:
            edges = _WHOLE_LINE if single else np.append(_WHOLE_LINE[:-1:32], np.inf)
        t, psi = along_rays(split, function, terms, reach, edges)
        if single:
            psi = psi - t * bends[terms]
        low[terms], high[terms] = psi.low.min(axis=(0, 1)), psi.high.max(axis=(0, 1))
    return Interval(low, high)


def pieces(split: Split) -> int:
    """Those of a ray of one form. Very many functions get fewer each, to keep the check quick."""
    return PIECES if len(split.functions) <= _MANY else PIECES // 8


def graded(pieces: int) -> Array:
    """Edges from 0 to 1: so many even pieces, but ever closer toward the centre."""
    knee = round(pieces**0.5)
    near = (1 + 1 / knee) ** np.arange(-9 * knee, 0) * knee
    return np.concatenate([[0], near, np.arange(knee, pieces + 1)]) / pieces


def by_function(split: Split) -> Iterator[tuple[Function, Array]]:
    """Each function, with the indices of its terms."""
    for owner, function in enumerate(split.functions):
        yield function, np.flatnonzero(split.owner == owner)


def along_rays(
    split: Split, function: Function, terms: Array, reach: Array, edges: Array
) -> tuple[Interval, Interval]:
    """t and psi on each piece, of shapes (rays, pieces, forms) and (rays, pieces, terms).

    The pieces lie between `edges`, which rise from 0 and count in reaches.
    """
    checkpoint()
    forms, count = function.forms, len(function.forms)
    cut = sum(len(other.forms) > 1 for other in split.functions) <= _MOST_CUT
    spans = Interval(edges[:-1], edges[1:])[:, None]
    t = (_rays(count, cut) * reach[forms])[:, None] * spans
    center = split.center[forms + function.fixed]
    points = t.rearranged(lambda end: np.pad(end, [(0, 0), (0, 0), (0, len(function.fixed))]))
    points = points + center
    values = function.formulas.enclose(points)
    derivatives = function.formulas.enclose_jacobian(points)[:, :, 0, :count]
    slopes = _means(derivatives, edges)
    if count == 1:  # far out the quotient itself is the sharper
        slopes = slopes.meet((values - function.formulas.enclose(center)) / t)
    # A value counts as undefined too where the function is not Lipschitz.
    psi = Interval.concatenate([slopes, values + derivatives[:, :, :1] * 0.0], axis=2)
    return t, psi[:, :, np.where(split.along[terms] == NONE, count, split.along[terms])]


def _means(derivatives: Interval, edges: Array) -> Interval:
    """Across a piece the bounds on the mean move one way, so those at its two edges hold them."""
    finite = len(edges) - 1 - np.isinf(edges[-1])
    outer, inner = Interval.of(edges[1 : finite + 1, None]), edges[:finite, None]
    parts = derivatives[:, :finite] * (outer - inner)
    error = (finite + 2) * EPS * np.cumsum(parts.magnitude, axis=1) + TINY * finite
    sums = Interval(np.cumsum(parts.low, axis=1) - error, np.cumsum(parts.high, axis=1) + error)
    means = Interval.concatenate(
        [derivatives[:, :1], sums / outer, derivatives[:, finite:]], axis=1
    )
    return means[:, :-1].hull(means[:, 1:])


@cache
def _rays(forms: int, cut: bool) -> Interval:
    """Boxes that cover the surface of the cube |t_j| <= 1."""
    if forms > 1 and not (cut and forms in _CUTS):
        return Interval(-np.ones((1, forms)), np.ones((1, forms)))
    edges = np.linspace(-1, 1, _CUTS.get(forms, 1) + 1)
    cells = list(product(pairwise(edges), repeat=forms - 1))
    faces = product(range(forms), (-1.0, 1.0), cells)
    ends = np.array([[*cell[:axis], (side, side), *cell[axis:]] for axis, side, cell in faces])
    return Interval(ends[..., 0], ends[..., 1])
