"""A linear feedback as text, in the syntax of an equations file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..systems.builder import Builder

_LONGEST = 100_000  # characters of one lifted state; only a forged file comes near it


def terms(model: Any, K: Array, names: list[str], digits: int | None) -> Iterator[list[str]]:
    """The parts of each input's formula, in states with these names. None gives all digits."""

    def signed(value: float) -> str:
        size = float(abs(value))
        return f"{'-' if value < 0 else '+'} {size if digits is None else f'{size:.{digits}g}'}"

    at = model.center
    if lifting := getattr(model, "lifting", None):
        builder, at = Builder(), lifting(at)
        names = [builder.text(step, names, digits, _LONGEST) for step in builder.include(lifting)]
    factors = [
        f"({name} {signed(-value)})" if value else name if _is_factor(name) else f"({name})"
        for name, value in zip(names, at, strict=True)
    ]
    for name, middle, row in zip(model.input_names, model.input_center, K, strict=True):
        parts = [signed(middle)] * bool(middle)
        parts += [f"{signed(k)}*{factor}" for k, factor in zip(row, factors, strict=True) if k]
        first, *rest = parts or ["+ 0"]
        yield [f"{name} =", first[0].strip("+") + first[2:], *rest]


def _is_factor(name: str) -> bool:
    """Whether it has no sum outside brackets."""
    depths = np.cumsum([(c == "(") - (c == ")") for c in name])
    return not any(c in "+-" and not depth for c, depth in zip(name, depths, strict=True))
