"""A table of formulas in layers, so that one call of NumPy serves many steps and many points."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array
from ..linalg.affine import Affine
from ..linalg.intervals import PI, Interval
from . import operations
from .operations import Step, operands

_PIECE = 2**19  # numbers that are held at once for each part of a value, to stay near the cache


class _Operand(NamedTuple):
    """Some steps, which either all depend on the variables or are all constant."""

    steps: Any
    moves: bool

    def of(self, moving: Any, fixed: Any) -> Any:
        return (moving if self.moves else fixed)[self.steps]


class _Layer(NamedTuple):
    """Steps of one operation, none of which reads another. With one operand, `b` is `a`."""

    operation: str
    steps: Any
    a: _Operand
    b: _Operand


class Layers:
    """The order of evaluation. Values have a row for each step, and a column for each point."""

    def __init__(self, steps: Sequence[Step], outputs: Sequence[int]) -> None:
        self.steps = steps
        depths: list[int] = []  # 0 for a constant
        groups = defaultdict(list)
        for here, step in enumerate(steps):
            operation, read = step[0], operands(step)
            deepest = max((depths[k] for k in read), default=0)
            depths.append(deepest + 1 if deepest or operation == "variable" else 0)
            if deepest:
                a, b = read[0], read[-1]
                operation = "square" if operation == "*" and a == b else operation
                groups[deepest, operation, depths[a] > 0, depths[b] > 0].append((here, a, b))
        self._layers = []
        for (_, operation, a_moves, b_moves), group in sorted(groups.items()):
            here, a, b = map(index_of, zip(*group, strict=True))
            self._layers.append(_Layer(operation, here, _Operand(a, a_moves), _Operand(b, b_moves)))
        self.moves = np.array(depths) > 0
        self._inputs = index_of([k for k, step in enumerate(steps) if step[0] == "variable"])
        self._variables = index_of([step[1] for step in steps if step[0] == "variable"])
        self.outputs = np.array(outputs, int)
        self._constant_outputs = self.outputs[~self.moves[self.outputs].astype(bool)]

    @cached_property
    def floats(self) -> Array:
        """A column with the value of each constant step."""
        column = np.zeros((len(self.steps), 1))
        for here, (operation, a, b) in self._constants():
            if operation in operations.LEAVES:
                column[here] = math.pi if operation == "pi" else float(a)
            else:
                column[here] = operations.apply(operation, column[a, 0], column[b, 0])
        return column

    @cached_property
    def intervals(self) -> Interval:
        """The same, enclosed."""
        column = Interval.of_fractions([[s[1] if s[0] == "constant" else 0] for s in self.steps])
        for here, (operation, a, b) in self._constants():
            if operation == "pi":
                column[here] = PI
            elif operation != "constant":
                column[here] = operations.value(operation, column[a], column[b])
        return column

    def values(self, columns: Any) -> Any:
        """The outputs and all that moves, from floats or enclosures of the variables."""
        single = isinstance(columns, np.ndarray) and columns.shape[1] == 1
        store, fixed = self._store(columns), self._fixed(columns)
        store[self._constant_outputs] = fixed[self._constant_outputs]
        value = operations.at_point if single else operations.value
        for operation, steps, a, b in self._layers:
            store[steps] = value(operation, a.of(store, fixed), b.of(store, fixed))
        return store

    def at(self, point: Array) -> Array:
        """Every step's value at one point."""
        return np.where(self.moves, self.values(point[:, None])[:, 0], self.floats[:, 0])

    def partials(self, store: Any) -> list[tuple[Any, Any]]:
        """The derivatives of each layer by its operands, at these values."""
        fixed = self._fixed(store)
        return [
            operations.partials(operation, a.of(store, fixed), b.of(store, fixed), store[steps])
            for operation, steps, a, b in self._layers
        ]

    def tangents(self, partials: list[tuple[Any, Any]], directions: Any) -> Any:
        """The outputs' derivatives along directions of shape (variables, count, points)."""
        store = self._store(directions)
        store[self._constant_outputs] = 0.0
        for (operation, steps, a, b), rates in zip(self._layers, partials, strict=True):
            if operation in ("+", "-") and a.moves and b.moves:
                store[steps] = operations.value(operation, store[a.steps], store[b.steps])
                continue
            terms = [
                store[operand.steps] * (rate if isinstance(rate, float) else rate[:, None])
                for operand, rate in zip((a, b), rates, strict=True)
                if operand.moves and rate is not None
            ]
            store[steps] = sum(terms[1:], terms[0])
        return store[self.outputs]

    def _constants(self) -> Iterator[tuple[int, Step]]:
        return ((here, self.steps[here]) for here in np.flatnonzero(~self.moves).tolist())

    def _fixed(self, like: Any) -> Any:
        return self.floats if isinstance(like, np.ndarray) else self.intervals

    def _store(self, rows: Any) -> Any:
        store = blank(rows, (len(self.steps), *rows.shape[1:]))
        store[self._inputs] = rows[self._variables]
        return store


def pieces(count: int, numbers: int) -> Iterator[slice]:
    """Slices of `count` points, each of which takes so many numbers."""
    size = max(_PIECE // max(numbers, 1), 1)
    return (slice(start, start + size) for start in range(0, count, size))


def blank(like: Any, shape: tuple[int, ...]) -> Any:
    """An array of floats, intervals or affine forms, to be assigned to."""
    if isinstance(like, np.ndarray):
        return np.empty(shape)
    if isinstance(like, Affine):
        return Affine.zeros(shape, like.slopes.shape[-1])
    return Interval(np.zeros(shape), np.zeros(shape))


def index_of(steps: Sequence[int]) -> Any:
    """A slice where one will do, since it copies nothing."""
    stride = steps[1] - steps[0] if len(steps) > 1 else 1
    if steps and stride > 0 and list(steps) == list(range(steps[0], steps[-1] + 1, stride)):
        return slice(steps[0], steps[-1] + 1, stride)
    return np.array(steps, int)
