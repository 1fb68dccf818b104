"""A table of formulas rearranged for speed in floats, as simulations need it.

Numbers are drawn out of products, so that equal monomials are formed once, and all the sums of a
layer are one sparse matrix. That changes the rounding, so no enclosure is made this way.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from . import operations
from .layers import Layers, index_of

_LONGEST = 500  # terms of a sum that is still merged into others

Sum: TypeAlias = dict[int, float]  # the coefficient of each node


class Fused:
    """Values have a row for each node: the variables, the number 1, and then each layer's."""

    def __init__(self, variables: int, layers: Layers) -> None:
        self._one, self._depths = variables, [0] * (variables + 1)
        self._known: dict[Any, int] = {}
        self._groups: dict[tuple[int, str], list[Any]] = defaultdict(list)
        sums: list[Sum] = []
        for here, (operation, a, b) in enumerate(layers.steps):
            if not layers.moves[here]:
                sums.append({self._one: float(layers.floats[here, 0])})
            elif operation == "variable":
                sums.append({a: 1.0})
            else:
                sums.append(self._combined(operation, sums[a], sums[b]))
        ends = [sums[step] for step in layers.outputs]
        self.size = len(self._depths)
        self._outputs = _Sums(ends, self.size)
        self._layers: list[Any] = []
        for (_, operation), group in sorted(self._groups.items()):
            nodes, left, right = zip(*group, strict=True)
            summed = operation == "sum"
            parts = (_Sums(left, self.size), None) if summed else map(index_of, (left, right))
            self._layers.append((operation, index_of(nodes), *parts))
        self._changers: tuple[bytes | None, list[Any]] = None, []

    def values(self, columns: Array) -> Array:
        """The outputs, for each column of variables."""
        return self._outputs(self._nodes(columns))

    def changes(self, point: Array, columns: Array) -> Array:
        """How they change from a point. The last point is kept, as a flow asks for it again."""
        key, functions = self._changers
        if key != point.tobytes():
            at = self._nodes(point[:, None])
            functions = [
                b is None or operations.changer(operation, at[a], at[b], at[here])
                for operation, here, a, b in self._layers
            ]
            self._changers = point.tobytes(), functions
        return self._outputs(self._run(functions, columns, 0.0))

    def jacobian(self, point: Array) -> Array:
        """The derivatives at one point."""
        at = self._nodes(point[:, None])
        functions = [
            b is None or _tangent(operation, at[a], at[b], at[here])
            for operation, here, a, b in self._layers
        ]
        slopes = self._outputs(self._run(functions, np.eye(self._one), 0.0))
        return slopes + 0 * self._outputs(at)  # log has a slope where it has no value

    def _nodes(self, columns: Array) -> Array:
        value = operations.at_point if columns.shape[1] == 1 else operations.value
        return self._run([partial(value, layer[0]) for layer in self._layers], columns, 1.0)

    def _run(self, functions: list[Any], columns: Array, one: float) -> Array:
        nodes = np.empty((self.size, columns.shape[1]))
        nodes[: self._one], nodes[self._one] = columns[: self._one], one
        for function, (_, here, a, b) in zip(functions, self._layers, strict=True):
            nodes[here] = a(nodes) if b is None else function(nodes[a], nodes[b])
        return nodes

    def _combined(self, operation: str, a: Sum, b: Sum) -> Sum:
        if operation in ("+", "-"):
            total = dict(a)
            for node, factor in b.items():
                total[node] = operations.value(operation, total.get(node, 0.0), factor)
            return total if len(total) < _LONGEST else {self._whole(total): 1.0}
        if operation == "*":
            (i, p), (j, q) = sorted([self._term(a), self._term(b)])
            node = i + j - self._one if self._one in (i, j) else self._node("*", i, j)
            if 1e-200 < abs(p * q) < 1e200:
                return {node: p * q}
        other = b if operation in operations.BINARY else a
        return {self._node(operation, self._whole(a), self._whole(other)): 1.0}

    def _term(self, terms: Sum) -> tuple[int, float]:
        """A number is not spread over a sum, whose terms may cancel."""
        return next(iter(terms.items())) if len(terms) == 1 else (self._whole(terms), 1.0)

    def _whole(self, terms: Sum) -> int:
        if list(terms.values()) == [1.0]:
            return next(iter(terms))
        return self._node("sum", tuple(terms.items()), None)

    def _node(self, operation: str, a: Any, b: Any) -> int:
        if (operation, a, b) not in self._known:
            here = self._known[operation, a, b] = len(self._depths)
            read = dict(a) if b is None else (a, b)
            self._depths.append(1 + max(self._depths[node] for node in read))
            self._groups[self._depths[here], operation].append((here, read if b is None else a, b))
        return self._known[operation, a, b]


def _tangent(operation: str, a: Array, b: Array, y: Array) -> Callable[[Array, Array], Array]:
    by_a, by_b = operations.partials_at_point(operation, a, b, y)
    return lambda da, db: by_a * da if by_b is None else by_a * da + by_b * db


class _Sums:
    """A sparse matrix. A dense one would spread one NaN to every row."""

    def __init__(self, rows: Any, size: int) -> None:
        self._factors = np.array([factor for row in rows for factor in row.values()], float)
        self._nodes = np.array([node for row in rows for node in row], int)
        self._starts = np.cumsum([0, *map(len, rows)])
        self._matrix = sp.csr_array((self._factors, self._nodes, self._starts), (len(rows), size))

    def __call__(self, nodes: Array) -> Array:
        if nodes.shape[1] != 1:
            return self._matrix @ nodes
        terms = nodes.take(self._nodes) * self._factors  # quicker than SciPy's checks alone
        return np.add.reduceat(terms, self._starts[:-1])[:, None]
