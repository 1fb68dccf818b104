"""What a model says, whether in text or in SymPy, before any name is looked up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from ...linalg.rational import decimal
from .spelling import NEXT


class Tree(NamedTuple):
    """A "number", "pi" or a "name"; or a "sum", "product", "/", "^" or "call" of parts.

    The derivatives of x are named x' and x'', and its next value x with a raised plus.
    """

    kind: str
    value: Any
    parts: tuple[Tree, ...]
    line: int

    def names(self) -> Iterator[str]:
        """The names in it, from left to right."""
        if self.kind == "name":
            yield self.value
        for part in self.parts:
            yield from part.names()

    def rates(self) -> list[str]:
        """Those of its names that are derivatives or next values."""
        return [name for name in self.names() if state_of(name) != name]


class Bound(NamedTuple):
    """The limits of a state, or of the next one if it has no name. None is no limit."""

    name: str | None
    low: Tree | None
    high: Tree | None
    line: int


@dataclass
class Source:
    """The statements of a model, and notes on how they were read. An equation is its two sides."""

    equations: list[tuple[Tree, Tree]] = field(default_factory=list)
    definitions: list[tuple[str, Tree]] = field(default_factory=list)
    inputs: list[tuple[str, Tree]] = field(default_factory=list)
    guesses: list[tuple[str | None, Tree]] = field(default_factory=list)
    constraints: list[tuple[str, Tree]] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def trees(self) -> Iterable[Tree]:
        """Every formula."""
        said = self.definitions + self.inputs + self.guesses + self.constraints
        yield from (side for sides in self.equations for side in sides)
        yield from (tree for _, tree in said)
        yield from (end for bound in self.bounds for end in (bound.low, bound.high) if end)


def state_of(name: str) -> str:
    """x, for x and for any derivative or next value of it."""
    return name.rstrip("'" + NEXT)


def number(value: float | Fraction, line: int) -> Tree:
    """The tree of a number, read as by `decimal`."""
    return Tree("number", decimal(value), (), line)


def call(function: str, *arguments: Tree) -> Tree:
    """The tree of one of the builder's functions."""
    return Tree("call", function, arguments, arguments[0].line)


def joined(kind: str, *parts: Tree) -> Tree:
    """A "sum", a "product" or a "^"."""
    return parts[0] if len(parts) == 1 else Tree(kind, None, parts, parts[0].line)


def negated(tree: Tree) -> Tree:
    """Minus a tree."""
    return joined("product", number(-1, tree.line), tree)
