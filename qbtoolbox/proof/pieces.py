"""Where in a box a polynomial V may fail to be a Lyapunov function, and how low V is there.

A state is bad if f is not Lipschitz there, if V does not fall there, or if its orbit may leave the
box there. Every state with V <= c returns if V > c on all the bad states but the equilibrium.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from .._util.arrays import Array
from .._util.deadline import checkpoint
from .._util.threads import available_threads
from ..linalg.affine import Affine
from ..linalg.intervals import Interval
from ..linalg.polynomial import Polynomial
from ..linalg.rounding import quiet
from ..linalg.second_order import SecondOrder
from .window import Window

_BATCH = 4096  # pieces that are enclosed at once
_FEWEST = 700  # pieces in a generation: fewer would cost as much
_PROBES = 200
_ASPECT = 64  # a piece is never split along a side that is so much shorter than its longest
_CORES = 0.5 ** np.arange(1, 36)  # the half-widths that are tried
_ROUGH = ("sqrt", "^", "sign", "asin", "acos", "acosh")  # defined where they are not Lipschitz


class Decrease:
    """The conditions on W = V - V(z*) - grad V(z*) . (z - z*), for the true equilibrium z*.

    W is within `shift` of V on the whole box, and has its critical point exactly at z*.
    """

    def __init__(self, V: Polynomial, window: Window, decay: float) -> None:
        self.V, self.window, self.discrete = V, window, window.discrete
        self._fields, self._point = window.fields, window.scaled(window.equilibrium)
        self._rough = any(step[0] in _ROUGH for f in self._fields for step in f.steps)
        self._decays = [Interval.of(rate) for rate in {0.0, decay}]
        value, gradient = (
            p.affine.range[0] for p in V.enclose(Affine.of_box(self._point[None]), 1)
        )
        self._tilt = gradient.magnitude
        self.shift = float((value.sum() + (gradient * (window.box - self._point)).sum()).magnitude)

    def widened(self, level: float) -> float:
        """A c such that W <= c wherever V <= level, with a little room for V's own rounding."""
        return (level + self.shift) * (1 + 1e-6)

    @cached_property
    @quiet
    def core(self) -> float:
        """An r such that W falls wherever all |z_i| <= r, but at z*. It is 0 if none is found.

        There grad W = H d, W = d' G d / 2 and f = J d, with d = z - z*, for some means H and G of
        the Hessian, which differ, and J of the Jacobian. So the rate of W is a quadratic form in d.
        """
        window, radii = self.window, _CORES[_CORES > self._point.magnitude.max()]
        z = Affine.of_box(Interval.around(np.zeros(window.k), radii[:, None]))
        H, forms = self._hessians(z.range), []
        for f in self._fields:
            J = _times(f.enclose_jacobian(window.states(z)).range, window.slope[None])
            J = J[:, window.free] / window.scale[:, None]
            if self.discrete:
                image = window.scaled(f.enclose(window.states(z))).range.hull(z.range)
                after = self._hessians(image)
                forms += [
                    _times(J.transpose(0, 2, 1), _times(after, J)) - H * (-rate).exp()
                    for rate in self._decays
                ]
            else:
                forms += [_times(H, J) + H * rate / 2 for rate in self._decays]
        falling = np.all([_negative(form) for form in forms], axis=0)
        return float(radii[falling].max(initial=0.0))

    @quiet
    def least(self, pieces: Interval) -> tuple[Array, Array]:
        """A lower bound of W on the bad states of each piece, and the axis that loosens it most."""
        window, z = self.window, Affine.of_box(pieces)
        x = window.states(z)
        value, gradient = self.V.enclose(z, 1)
        value, gradient = value.widened(self.shift), gradient.widened(self._tilt)
        W = value.affine[:, 0]
        core = (pieces.magnitude <= self.core).all(axis=1)
        bound, blur = np.full(pieces.shape[0], np.inf), np.zeros(pieces.shape)
        for f in self._fields:
            image = f.enclose(x)
            moved = window.scaled(image) if self.discrete else window.steps(image)
            for rise in self._rises(value, gradient, moved):
                bound = np.minimum(bound, np.where(core, np.inf, _least(W, rise.affine[:, 0])))
            for rows, least in self._exits(W, x, image):
                bound[rows] = np.minimum(bound[rows], least)
            known = np.isfinite(image.range.magnitude).all(axis=1)
            if self._rough:
                known &= np.isfinite(f.enclose_jacobian(x.range).magnitude).all(axis=(1, 2))
            bound = np.where(known, bound, np.minimum(bound, W.low))
            blur += _blur(gradient.affine, moved)
        outside = ((x.high < window.walls[:, 0]) | (x.low > window.walls[:, 1])).any(axis=1)
        widths = pieces.high - pieces.low
        blur = np.where(np.isfinite(blur).all(axis=1, keepdims=True), blur, 0.0) + 1e-200 * widths
        blur[widths * _ASPECT < widths.max(axis=1, keepdims=True)] = -1.0
        return np.where(outside, np.inf, np.fmax(bound, -np.inf)), blur.argmax(axis=1)

    def _hessians(self, boxes: Interval) -> Interval:
        k = self.window.k
        return self.V.enclose(Affine.of_box(boxes), 2)[2].affine.range.reshape(-1, k, k)

    def _rises(self, W: SecondOrder, gradient: SecondOrder, moved: Affine) -> Iterator[SecondOrder]:
        """What must be negative, for W to fall at all and to fall at the stated rate."""
        if self.discrete:
            # The shift holds in the box. A state whose image is not in it is bad anyway.
            after = self.V.enclose(moved)[0].widened(self.shift)
            return (after.plus(W, -(-rate).exp()) for rate in self._decays)
        change = gradient.dot(moved)
        return (change.plus(W, rate) if rate.high else change for rate in self._decays)

    def _exits(self, W: Affine, x: Affine, image: Affine) -> Iterator[tuple[Array, Array]]:
        """For each wall, the pieces whose orbits may cross it, and a bound of W where they do."""
        for state, ends in enumerate(self.window.walls):
            for sign, wall in zip((-1, 1), ends, strict=True):
                place = (image if self.discrete else x).range[:, state]
                inside = place.high < wall if sign > 0 else place.low > wall
                if not (rows := np.flatnonzero(~inside)).size:
                    continue
                outward = image[rows, state] if sign > 0 else -image[rows, state]
                if self.discrete:
                    yield rows, _least(W[rows], outward - sign * wall)
                else:
                    beyond = (x[rows, state] - wall) * sign
                    yield rows, np.maximum(_least(W[rows], outward), _least(W[rows], beyond))


class Cover:
    """The pieces of the box that may still hold a bad state with W <= level."""

    def __init__(self, decrease: Decrease) -> None:
        self.decrease, self.pieces = decrease, decrease.window.box[None]
        self.bounds, self._axes = np.full(1, -np.inf), np.zeros(1, int)
        self.used, self.generations, self.settled = 0, 0, np.inf

    def is_open(self, level: float) -> bool:
        """Drops the pieces that are settled at this level, and says whether any are left."""
        kept = ~(self.bounds > level)
        self.settled = float(self.bounds[~kept].min(initial=self.settled))
        self.pieces, self.bounds, self._axes = (
            self.pieces[kept],
            self.bounds[kept],
            self._axes[kept],
        )
        return bool(kept.any())

    def refine(self) -> tuple[Array, Array]:
        """Halves every piece. Returns some points of them, and W at each that is bad; else inf."""
        probes = self._probes()
        pieces = _halved(self.pieces, self._axes)
        while pieces.shape[0] < _FEWEST:
            pieces = _halved(pieces, (pieces.high - pieces.low).argmax(axis=1))
        window, count = self.decrease.window, pieces.shape[0]
        rounding = 1e-14 * (1 + np.abs(window.center[window.free]) / window.scale)
        both = Interval.concatenate([pieces, Interval.around(probes, rounding)])  # on a wall still
        size = -(-both.shape[0] // -(-both.shape[0] // _BATCH))
        batches = [both[start : start + size] for start in range(0, both.shape[0], size)]
        with ThreadPoolExecutor(min(available_threads(), len(batches), 4)) as pool:
            found: list[tuple[Array, Array]] = []
            for start in range(0, len(batches), 16):
                checkpoint()
                found += pool.map(self.decrease.least, batches[start : start + 16])
        bounds, axes = map(np.concatenate, zip(*found, strict=True))
        self.pieces, self.bounds, self._axes = pieces, bounds[:count], axes[:count]
        self.used, self.generations = self.used + count, self.generations + 1
        return probes, bounds[count:]

    def _probes(self) -> Array:
        """Middles of pieces, the lowest first, and the points of their faces on the box's walls."""
        order, box = np.argsort(self.bounds), self.decrease.window.box
        spread = np.linspace(0, 1, min(_PROBES, len(order))) ** 2 * (len(order) - 1)
        some = self.pieces[order[np.unique(spread.astype(int))]]
        face = np.where(some.high == box.high, box.high, some.mid)
        face = np.where(some.low == box.low, box.low, face)
        return np.vstack([some.mid, face[(face != some.mid).any(axis=1)]])


def _halved(pieces: Interval, axes: Array) -> Interval:
    chosen, middle = axes[:, None] == np.arange(pieces.shape[1]), pieces.mid
    low, high = np.where(chosen, middle, pieces.low), np.where(chosen, middle, pieces.high)
    return Interval(np.vstack([pieces.low, low]), np.vstack([high, pieces.high]))


def _least(W: Affine, g: Affine) -> Array:
    """A lower bound of W where g >= 0 or g is undefined. There W >= W - m g, for any m >= 0.

    The best m for the linear parts is 0, or cancels one of W's slopes.
    """
    trials = np.nan_to_num(W.slopes / g.slopes, posinf=0.0).T.clip(min=0)
    rest = np.abs(W.slopes.T - trials[:, None] * g.slopes.T).sum(axis=1)
    best = np.argmin(trials * (g.center + g.error) + rest, axis=0)
    m = trials[best, np.arange(len(best))]
    return np.where(g.high < 0, np.inf, np.fmax(W.low, (W - g * m).low))


def _blur(gradient: Affine, moved: Affine) -> Array:
    """What each axis adds to the error of the product of the two. It only steers the splitting."""
    pairs = (gradient, moved), (moved, gradient)
    return np.add(*(np.einsum("nie,ni->ne", abs(a.slopes), b.spread + b.error) for a, b in pairs))


def _times(a: Interval, b: Interval) -> Interval:
    """The products of two stacks of small matrices."""
    return (a[..., None] * b[:, None]).sum(axis=2)


def _negative(M: Interval) -> Array:
    """Whether d' M d < 0 for each stack entry: by Gershgorin, in a basis that makes it near -I."""
    M = M + M.transpose(0, 2, 1)
    sizes, vectors = np.linalg.eigh(np.nan_to_num(M.mid).clip(-1e100, 1e100))
    basis = Interval.of(vectors / np.sqrt(np.abs(sizes) + 1e-100)[:, None])
    M, identity = _times(basis.transpose(0, 2, 1), _times(M, basis)), np.eye(M.shape[1])
    return Interval.of((M + identity).magnitude).sum(axis=2).high.max(axis=1) < 1
