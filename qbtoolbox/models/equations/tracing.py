"""A constraint that is given as a Python function."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..._util.arrays import Array
from ...systems import tracing
from .symbolic import constraint_of
from .trees import Tree


def traced(g: Callable[[Array], Any], names: Sequence[str]) -> Iterator[tuple[str, Tree]]:
    """The text and the tree of each entry of a constraint g(x)."""
    import sympy

    laws, symbols = tracing.traced(g, len(names)), [sympy.Symbol(name) for name in names]
    for shown, exact in zip(laws.sympy(symbols, exact=False), laws.sympy(symbols), strict=True):
        yield constraint_of(shown)[0], constraint_of(exact)[1]
