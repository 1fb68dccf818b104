"""Thousands of orbits of a small model at once, each with its own steps, stiff or not."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline

_TOLERANCE = 1e-3  # of one step, beside the distance from the origin
_STRIDE = 0.15  # the longest step, so that an orbit is seen to leave a box of width 1 or 2
_NUDGE = 1e-5  # for the Jacobian, beside the same distance
_MOST_STEPS = {False: 2000, True: 20_000}  # of a flow, and of a map

Field = Callable[[Array], Array]  # of the rows of an array


def orbit_costs(
    f: Field, starts: Array, remaining: Field, horizon: float, discrete: bool, deadline: Deadline
) -> Array:
    """The integral of |z|^2 along the orbit from each row; for a map, the sum.

    `remaining` ends an orbit. It gives the cost from there on, which is infinite for a state that
    is lost, or NaN to go on. An orbit that has not ended by the time `horizon` is lost.
    """
    costs = np.full(len(starts), np.inf)
    live: Array = np.arange(len(starts))
    z, spent, time = np.array(starts.T, order="C"), *np.zeros((2, len(starts)))
    h = np.full(len(starts), 1.0 if discrete else 1e-4 * horizon)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS[discrete]):
            rest = remaining(z.T)
            going = np.isnan(rest) & (time < horizon) & (h > 1e-14 * horizon)
            if not going.all():
                costs[live[~going]] = np.fmin(spent + rest, np.inf)[~going]
                live, z = live[going], z[:, going]
                spent, time, h = spent[going], time[going], h[going]
            if not len(live) or deadline.passed:
                break
            if discrete:
                z, spent, time = f(z.T).T, spent + (z * z).sum(axis=0), time + 1
                continue
            step, error = _rosenbrock(lambda columns: f(columns.T).T, z, h)
            excess = np.abs(error).max(axis=0) / (_TOLERANCE * np.abs(z).max(axis=0))
            excess = np.maximum(excess, (np.abs(step).max(axis=0) / _STRIDE) ** 4)
            taken, z = h * (excess <= 1), np.where(excess <= 1, z + step, z)
            spent = spent + np.fmax(taken * ((z - step / 2) ** 2).sum(axis=0), 0)
            time = time + taken
            h = h * np.fmin(np.fmax(0.85 / np.sqrt(np.sqrt(excess)), 0.15), 4.0)
    return costs


def _rosenbrock(f: Field, z: Array, h: Array) -> tuple[Array, Array]:
    """A step of order 4 for each column, and its error: Kaps and Rentrop's, as Shampine set it."""
    k, nudge = len(z), _NUDGE * np.abs(z).max(axis=0)
    nudged = z[:, None] + nudge * np.eye(k, k + 1, 1)[..., None]
    slopes = f(nudged.reshape(k, -1)).reshape(nudged.shape)
    slope, matrix = slopes[:, 0], (slopes[:, :1] - slopes[:, 1:]) / nudge
    matrix[range(k), range(k)] += 2 / h
    inverse = _inverses(matrix)

    def solved(vectors: Array) -> Array:
        return np.einsum("ijn,jn->in", inverse, vectors)

    a = solved(slope)
    b = solved(f(z + 2 * a) - 8 * a / h)
    last = f(z + 48 / 25 * a + 6 / 25 * b)
    c = solved(last + (372 / 25 * a + 12 / 5 * b) / h)
    d = 125 / 108 * solved(last - (112 / 125 * a + 54 / 125 * b + 2 / 5 * c) / h)
    return 19 / 9 * a + b / 2 + 25 / 108 * c + d, 17 / 54 * a + 7 / 36 * b + d


def _inverses(matrices: Array) -> Array:
    """Gauss and Jordan's, in place, along the first two axes. A bad pivot only rejects a step."""
    for i in range(len(matrices)):
        column = matrices[:, i].copy()
        matrices[:, i] = 0.0
        matrices[i, i] = 1.0
        row = matrices[i] / column[i]
        matrices -= column[:, None] * row
        matrices[i] = row
    return matrices
