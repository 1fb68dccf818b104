"""The terms of an expression such as ``-A/Re - 0.5*L'``, in the variables of a file."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from .._util.errors import InputError
from .variables import Variable

NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TERM = re.compile(rf"([+-]?)\s*((?:(?<![\w.]){NUMBER.pattern}|[^+-])+)")


class Term(NamedTuple):
    """A matrix with its factors, each a number or a parameter's name, to the power 1 or -1."""

    sign: int
    variable: Variable
    transposed: bool
    factors: tuple[tuple[str, int], ...] = ()

    def __str__(self) -> str:
        factors = "".join("/*"[power > 0] + name for name, power in self.factors)
        return "+-"[self.sign < 0] + self.variable.name + "'" * self.transposed + factors


def terms_of(
    expression: str, find: Callable[[str], Variable | None], parameters: Collection[str]
) -> list[Term] | str:
    """The terms, or else the name that `find` does not know."""
    if whole := find(expression):
        return [Term(1, whole, False)]
    terms = []
    for sign, text in filter(lambda term: term[1].strip(), _TERM.findall(expression)):
        parts = _factors(text.strip(), find)
        found = [(find(name.rstrip("'")), k) for k, (name, power) in enumerate(parts) if power > 0]
        known = [(variable, k) for variable, k in found if variable]
        if not known:
            return next(
                (n for n, _ in parts if not NUMBER.fullmatch(n) and n not in parameters), text
            )
        variable, k = max(
            known, key=lambda pair: (pair[0].size != 1, pair[0].name not in parameters)
        )
        if any(name.endswith("'") or not name for name, _ in parts[:k] + parts[k + 1 :]):
            raise InputError(f"{text!r} must be one matrix, times or over numbers and parameters.")
        factors = (*parts[:k], *parts[k + 1 :])
        terms.append(Term(-1 if sign == "-" else 1, variable, parts[k][0].endswith("'"), factors))
    return terms or expression


def _factors(text: str, find: Callable[[str], Variable | None]) -> list[tuple[str, int]]:
    """A slash divides, unless it is part of a variable's path."""
    factors = []
    for product in [text] if find(text.rstrip("'")) else text.split("*"):
        pieces, power = [piece.strip() for piece in product.split("/")], 1
        while pieces:
            paths = (k for k in range(len(pieces), 0, -1) if find("/".join(pieces[:k]).rstrip("'")))
            count = next(paths, 1)
            factors.append(("/".join(pieces[:count]), power))
            pieces, power = pieces[count:], -1
    return factors
