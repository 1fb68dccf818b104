"""A constraint as a user would write it."""

from __future__ import annotations

from collections.abc import Sequence

from .._util.errors import InputError
from ..linalg import reals
from ..linalg.rounding import EPS
from ..systems.algebra import Algebra
from ..systems.builder import Builder
from ..systems.formulas import Formulas

_MOST_TERMS = 24


def law_texts(laws: Formulas, names: Sequence[str]) -> tuple[str, ...]:
    """Each law, multiplied out, with all the digits that are not rounding."""
    builder = Builder()
    steps = builder.include(laws)
    algebra = Algebra(builder, laws.variables)
    return tuple(_text(algebra, step, names) for step in steps)


def _text(algebra: Algebra, step: int, names: Sequence[str]) -> str:
    builder = algebra.builder
    try:
        law = algebra.polynomial(step)
        monomials = sorted(law.moving, key=lambda m: (-len(m), m))
        law = law * (1 / law[monomials[0]])
    except (InputError, IndexError, ZeroDivisionError):
        return f"{builder.text(step, names, None)} = 0"
    factors = [
        builder.text(builder.product(algebra.atoms[k] for k in m), names, None) for m in monomials
    ]
    terms = [(reals.rounded(law[m]), text) for m, text in zip(monomials, factors, strict=True)]
    if [len(m) for m in monomials] == [2, 1] and () not in law:
        return f"{terms[1][1]} = {_sum([(-1 / terms[1][0], terms[0][1])])}"
    return f"{_sum(terms)} = {_number(0.0 - reals.rounded(law.get((), 0)))}"


def _number(value: float) -> str:
    texts = (f"{value:.{digits}g}" for digits in range(6, 18))
    return next(text for text in texts if not abs(float(text) - value) > 2 * EPS * abs(value))


def _sum(terms: list[tuple[float, str]]) -> str:
    parts = [
        f"{'-' if value < 0 else '+'} {f'{_number(abs(value))}*{name}'.removeprefix('1*')}"
        for value, name in terms
    ]
    if len(parts) > _MOST_TERMS:
        parts = [*parts[:3], "+ ...", parts[-1]]
    text = " ".join(parts)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
