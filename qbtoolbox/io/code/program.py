"""Formulas as statements of a language, with large matrices kept as data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._util.arrays import Array, Matrix
from ...systems.builder import Builder
from ...systems.operations import operands

_MOST_WRITTEN_OUT = 64  # entries of a matrix; one with more is data, unless it is mostly zeros
_SPARSE = 0.05
_LONGEST = 60  # characters of an expression, past which it gets a name
_SUM, _PRODUCT, _ATOM = range(3)  # how tightly an expression binds


class Function(NamedTuple):
    """One that is exported. `arguments` have their sizes, and `body` fills the vector `out`."""

    name: str
    summary: str
    arguments: dict[str, int]
    size: int
    body: list[str]


class Language(ABC):
    """The templates of statements, and the file around them."""

    first = 0  # the index of a vector's first entry
    entry: str  # of a {vector} at an {index}
    declare: str  # a {vector} of a {size}
    assign: str  # a {value} to a {target}
    define: str  # a new number
    multiply: str  # a new {vector}, which is a {matrix} of {rows} x {columns} times a {factor}
    level: str  # a new vector V, which holds level(x)
    times, over = "*", "/"
    calls: ClassVar[dict[str, str]]  # for operations that are not written as `call`
    call = "{name}({0})"
    helpers: ClassVar[dict[str, str]] = {}  # the text of each function that a template may call

    def __init__(self, stem: str) -> None:
        self.stem = stem

    @abstractmethod
    def file(
        self,
        header: list[str],
        facts: dict[str, Any],
        data: dict[str, Array],
        functions: list[Function],
    ) -> Iterator[str]:
        """The parts of the file. Each fact is a list of names, or a vector."""

    def used_helpers(self, text: str) -> list[str]:
        """Those that this code calls."""
        return [helper for name, helper in self.helpers.items() if f"{name}(" in text]


class Program(Builder):
    """A builder whose variables are entries of named vectors, some of which are products."""

    def __init__(self, language: Language) -> None:
        super().__init__()
        self.language = language
        self.data: dict[str, Array] = {}
        self._entries: list[tuple[str, int]] = []
        self._vectors: dict[str, list[int]] = {}
        self._products: dict[str, tuple[str, list[int]]] = {}

    def vector(self, name: str, size: int) -> list[int]:
        """The steps of a vector's entries."""
        if name not in self._vectors:
            self._vectors[name] = [self.variable(len(self._entries) + i) for i in range(size)]
            self._entries += [(name, i) for i in range(size)]
        return self._vectors[name]

    def linear(self, matrix: Matrix, steps: Sequence[int]) -> list[int]:
        count = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
        if count <= max(_MOST_WRITTEN_OUT, _SPARSE * np.prod(matrix.shape)):
            return super().linear(matrix, steps)
        dense = matrix.toarray() if sp.issparse(matrix) else matrix
        known = (name for name, other in self.data.items() if np.array_equal(other, dense))
        self.data[name := next(known, f"M{len(self.data) + 1}")] = dense
        self._products[product := f"z{len(self._products) + 1}"] = name, list(steps)
        return self.vector(product, len(dense))

    def function(self, name: str, summary: str, arguments: list[str], out: list[int]) -> Function:
        """The statements that compute these steps."""
        sizes = {argument: len(self._vectors[argument]) for argument in arguments}
        return Function(name, summary, sizes, len(out), [*self._statements(arguments, out)])

    def _statements(self, arguments: list[str], out: list[int]) -> Iterator[str]:
        language, (order, uses) = self.language, self._needed(out)
        texts: dict[int, tuple[str, int]] = {}
        made, named = set(arguments), 0

        def filled(vector: str, steps: list[int]) -> Iterator[str]:
            for index, step in enumerate(steps, language.first):
                target = language.entry.format(vector=vector, index=index)
                yield language.assign.format(target=target, value=texts[step][0])

        for step in order:
            operation, a, _ = self.steps[step]
            if operation == "variable" and (vector := self._entries[a][0]) not in made:
                made.add(vector)
                if vector not in self._products:
                    yield language.level
                else:
                    matrix, steps = self._products[vector]
                    whole = (name for name, own in self._vectors.items() if own == steps)
                    if (factor := next(whole, None)) is None:
                        factor = f"w{vector[1:]}"
                        yield language.declare.format(vector=factor, size=len(steps))
                        yield from filled(factor, steps)
                    rows, columns = self.data[matrix].shape
                    yield language.multiply.format(
                        vector=vector, matrix=matrix, factor=factor, rows=rows, columns=columns
                    )
            texts[step] = text, _ = self._expression(step, texts)
            leaf = operation == "variable" or self.value(step) is not None
            if not leaf and (uses[step] > 1 or (len(text) > _LONGEST and step not in out)):
                named += 1
                texts[step] = f"t{named}", _ATOM
                yield language.define.format(target=f"t{named}", value=text)
        yield from filled("out", out)

    def _needed(self, out: list[int]) -> tuple[list[int], Counter[int]]:
        """The steps in order, and how often each is read."""
        uses, pending, opened = Counter[int](), list(out), set()
        while pending:
            uses[step := pending.pop()] += 1
            operation, a, _ = self.steps[step]
            if operation == "variable" and (vector := self._entries[a][0]) not in opened:
                opened.add(vector)
                pending += self._products.get(vector, ("", []))[1]
            elif uses[step] == 1 and self.value(step) is None:
                pending += operands(self.steps[step])
        return sorted(uses), uses

    def _expression(self, step: int, texts: dict[int, tuple[str, int]]) -> tuple[str, int]:
        language, (operation, a, b) = self.language, self.steps[step]

        def operand(k: int, least: int) -> str:
            return texts[k][0] if texts[k][1] >= least else f"({texts[k][0]})"

        if (value := self.value(step)) is not None:
            return repr(value), _PRODUCT if value < 0 else _ATOM
        if operation == "variable":
            vector, index = self._entries[a]
            return language.entry.format(vector=vector, index=index + language.first), _ATOM
        if operation in ("+", "-"):
            a, b = (b, a) if operation == "+" and self.value(a) is not None else (a, b)
            right = operand(b, _PRODUCT)
            if right.startswith("-"):
                operation, right = "+-"[operation == "+"], right[1:]
            return f"{texts[a][0]} {operation} {right}", _SUM
        if operation == "*":
            return f"{operand(a, _PRODUCT)} {language.times} {operand(b, _ATOM)}", _PRODUCT
        if operation == "1/":
            return f"1.0 {language.over} {operand(a, _ATOM)}", _PRODUCT
        parts = [texts[k][0] for k in operands(self.steps[step])]
        return language.calls.get(operation, language.call).format(*parts, name=operation), _ATOM
