"""BFGS for a function that is infinite outside its domain and nearly nonsmooth.

scipy's line searches give up on either, so this one brackets the weak Wolfe conditions.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2
from scipy.linalg.lapack import dtrtrs

from .._util.arrays import Array

_FULL_MEMORY = 700  # unknowns; up to here the whole inverse Hessian is cheap, and far better
_PAIRS, _PAIR_ENTRIES = 40, 4_000_000  # otherwise so many steps are kept, in at most so much room
_SINGLE_FROM = 5000  # unknowns; from here on reading those steps is slow, so they are kept short
_PATIENCE = 20  # steps over which progress is judged
_FIRST_STEP = 0.05  # the largest entry of the first move


def minimise(
    function: Callable[[Array], tuple[float, Array]],
    x: Array,
    spent: Callable[[], bool],
    progress: float = 1e-6,
) -> Array:
    """The last point reached. `spent` is asked before each call of `function` but the first.

    It stops when `_PATIENCE` steps have together gained less than `progress`.
    """
    value, gradient = function(x)
    memory = _FullMemory(len(x)) if len(x) <= _FULL_MEMORY else _LimitedMemory(len(x))
    values = deque([value], maxlen=_PATIENCE)
    while math.isfinite(value) and (steepest := np.abs(gradient).max()) > 1e-9:
        direction = -memory.solve(gradient) if memory.used else -_FIRST_STEP / steepest * gradient
        slope = gradient @ direction
        if not slope < 0:
            break
        low, high, step = 0.0, math.inf, min(1.0, 1 / np.abs(direction).max())
        for _ in range(25):
            if spent():
                return x
            new_value, new_gradient = function(x + step * direction)
            if not new_value <= value + 1e-4 * step * slope:
                high = step
                # The minimum of the parabola through what is known, kept away from the ends.
                parabola = -slope * step / (2 * (new_value - value - slope * step))
                step = (low + high) / 2 if low else step * min(max(parabola, 0.15), 0.5)
            elif new_gradient @ direction < 0.9 * slope and step < 1e3:
                low = step
                step = 3 * low if math.isinf(high) else (low + high) / 2
            else:
                break
        else:
            return x + low * direction
        move, turn = step * direction, new_gradient - gradient
        if move @ turn > 0:
            memory.learn(move, turn)
        x, value, gradient = x + move, new_value, new_gradient
        values.append(value)
        if len(values) == _PATIENCE and values[0] - value < progress:
            break
    return x


class _FullMemory:
    """The upper triangle of the inverse Hessian."""

    def __init__(self, size: int) -> None:
        self._inverse, self.used = np.eye(size, order="F"), False

    def solve(self, gradient: Array) -> Array:
        return dsymv(1.0, self._inverse, gradient)

    def learn(self, move: Array, turn: Array) -> None:
        curvature = move @ turn
        if not self.used:
            self._inverse *= curvature / (turn @ turn)
        guess, self.used = self.solve(turn), True
        other = ((1 + turn @ guess / curvature) / 2 * move - guess) / curvature
        self._inverse = dsyr2(1.0, move, other, a=self._inverse, overwrite_a=True)


class _LimitedMemory:
    """The last steps, in the compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, size: int) -> None:
        pairs = min(_PAIRS, max(_PAIR_ENTRIES // size, 10))
        self._dtype = np.float32 if size > _SINGLE_FROM else np.float64
        self._moves, self._turns = np.zeros((2, pairs, size), self._dtype)
        self._crossed, self._squared = np.zeros((2, pairs, pairs))
        self.used = 0

    def solve(self, gradient: Array) -> Array:
        pairs = len(self._moves)
        order = np.arange(max(self.used - pairs, 0), self.used) % pairs
        moves, turns = self._moves[: len(order)], self._turns[: len(order)]
        crossed, squared = (part[order][:, order] for part in (self._crossed, self._squared))
        scale = crossed[-1, -1] / squared[-1, -1]
        short = gradient.astype(self._dtype, copy=False)
        first = dtrtrs(crossed, (moves @ short)[order].astype(float))[0]
        right = crossed.diagonal() * first + scale * (squared @ first - (turns @ short)[order])
        on_moves, on_turns = np.empty((2, len(order)), self._dtype)
        on_moves[order], on_turns[order] = dtrtrs(crossed, right, trans=1)[0], first
        return scale * (gradient - on_turns @ turns) + on_moves @ moves

    def learn(self, move: Array, turn: Array) -> None:
        row, self.used = self.used % len(self._moves), self.used + 1
        self._moves[row], self._turns[row], kept = move, turn, slice(self.used)
        turn = self._turns[row]
        self._crossed[kept, row] = self._moves[kept] @ turn
        self._squared[kept, row] = self._squared[row, kept] = self._turns[kept] @ turn
