"""Which term of a model a variable may be, by its shape and its name."""

from __future__ import annotations

import math
import re
from collections.abc import Container

from .._util.messages import Message, hint
from .variables import CELL, SPARSE, Variable

_USUAL_LETTERS = {"A": "AL", "H": "HQFN", "B": "B", "D": "DN", "E": "EM", "constant": "CF"}
_CUBIC = "a cubic term, which a quadratic system cannot have. Lift it with extra states"


def fits_a_term(shape: tuple[int, ...], n: int) -> bool:
    """An input matrix may have any number of columns, and any term may be stored transposed."""
    if len(shape) > 2:
        return shape.count(n) >= 2
    return n in shape or math.prod(shape) in (n, n**3)


def is_quadratic(shape: tuple[int, ...], n: int) -> bool:
    """Whether some layout of H, or its transpose, has this shape."""
    sides = sorted(length for length in shape if length > 1)
    return not sides if n == 1 else sides in ([n] * 3, [n, n * n], [n, n * (n + 1) // 2], [n**3])


def families(own: str, role: str) -> list[re.Pattern[str]]:
    """Patterns for the names that go with this one, as E_r with A_r, or h with a.

    The pattern's group is the letter of the term.
    """
    affixes = {
        (own[:place], own[place + 1 :])
        for place, letter in enumerate(own)
        if letter.upper() in _USUAL_LETTERS[role]
        and (place in (0, len(own) - 1) or letter.isupper() or own[place - 1] == "_")
    }
    if len(own) == 1 or (own[:1].isupper() and own[1:].islower()):  # as in k or Khat
        affixes.add(("", own[1:]))
    if "_" in own:  # as in linear_r or rom_linear
        affixes |= {("", own[own.index("_") :]), (own[: own.rindex("_") + 1], "")}
    if own.isupper():
        affixes.discard(("", ""))  # the usual names
    return [
        re.compile(rf"{re.escape(before)}([A-Za-z])(?:_?\d+)?{re.escape(after)}(?:_?\d+)?")
        for before, after in sorted(affixes)
    ]


def by_letter(variable: Variable, letter: str, n: int) -> str | None:
    """For a variable that is named like the model's terms, and so needs only a shape that fits."""
    shape, name, letter = variable.shape, variable.name, letter.upper()
    unread = not variable.numeric
    square = unread or shape == (n, n) or variable.size == n == 1
    vector = variable.numeric and variable.size == n == max(shape, default=1)
    wide = unread or (fits_a_term(shape, n) and variable.size % (n * n) == 0)
    if letter in "EM" and square:
        return Message("a mass matrix: {}", hint(E=name))
    if letter in "HQFG" and (is_quadratic(shape, n) or (letter in "HQ" and wide)):
        return Message("the quadratic term, or one block of it: {}", hint(H=name))
    if letter in "ND" and wide:
        return _bilinear_or_quadratic(name)
    if letter in "AL" and square:
        return Message(
            "a further linear term: {}, with the right names and signs", hint(A="A+" + name)
        )
    if letter in "ABCDFG" and vector:
        return Message("a constant term: {}; or an input: {}", hint(constant=name), hint(B=name))
    if letter == "B" and (unread or n in shape):
        return Message("the input matrix: {}", hint(B=name))
    return by_name(variable, letter, n) if letter == "J" else None


def by_shape(variable: Variable, own: str, n: int) -> str | None:
    """Shapes that little else has. With few states they are common, so the name must fit too."""
    shape, name = variable.shape, variable.name
    if (
        not variable.numeric
        or n == 1
        or (n == 2 and not re.match(r"[A-HNQT]|.*(?i:quad|cub)", own))
    ):
        return None
    sides = sorted(shape)
    compressed_cubic = sides == [n, math.comb(n + 2, 3)] and n > 2  # at n = 2, that of H
    if shape == (n,) * 4 or sides == [n, n**3] or compressed_cubic:
        return _CUBIC
    if is_quadratic(shape, n) and n in shape:
        if re.fullmatch(r"N\w?", own):
            return _bilinear_or_quadratic(name)
        return Message("the quadratic term: {}", hint(H=name))
    return None


def by_name(variable: Variable, own: str, n: int) -> str | None:
    """Names that other tools give to terms."""
    shape, name = variable.shape, variable.name
    unread = not variable.numeric and variable.kind not in ("function handle", CELL)
    square = shape == (n, n) or unread
    # A row named C is an output matrix, and one named F a gain.
    column = variable.numeric and variable.size == n and not (shape[:1] == (1,) and own.isupper())
    fits = n in shape or unread or variable.kind == CELL
    if re.fullmatch(r"[EM]r?|(?i:mass\w*)", own) and square:
        return Message(
            "a mass matrix, as in {} x' = ...: {}; or an ellipsoid's shape", own, hint(E=name)
        )
    if own == "J" and fits and (shape != (n, n) or variable.kind == SPARSE):
        return Message("a constraint such as div v = 0, with a pressure: {}", hint(J=name))
    if re.fullmatch(r"N(_?\d+|r|[xu]{2})?", own) and fits and variable.size != 1:
        return _bilinear_or_quadratic(name)
    if (
        re.fullmatch(r"[HD](_?\d+)?|Q_?\d+|Qs", own)
        and fits
        and (variable.size != 1 or own in "HD")
    ):
        choices = Message("{}; {}", hint(H=name), hint(D=name))
        return Message("a quadratic or bilinear term, or one block of it: {}", choices)
    if re.fullmatch(r"[AL](_?\d+)?", own) and square:
        return Message("a further linear term: {}, with the right signs", hint(A="A+" + name))
    if re.fullmatch(r"[bcCfF]0?|fv|(?i:const\w*|forcing|bias)", own) and column:
        return Message("a constant term: {}; or an input: {}", hint(constant=name), hint(B=name))
    if re.search(r"(?i)cubic", own) and fits:
        return _CUBIC
    return None


def beside_constraints(variable: Variable, own: str, n: int, rows: int) -> str | None:
    """A flow's boundary values go into several vectors, and each is part of the model."""
    name, vector = (
        variable.name,
        variable.numeric and variable.size == max(variable.shape, default=1),
    )
    if vector and variable.size == rows and re.fullmatch(r"(fp|g|J_value)(_\w+)?", own):
        return Message("the right side of the constraints, or a part of it: {}", hint(J_value=name))
    if vector and variable.size == n and re.fullmatch(r"fv_\w+", own):
        return Message("a part of the constant term: {}", hint(constant="fv+" + name))
    return None


def flow_recipe(names: Container[str]) -> str | None:
    """For the names that dolfin_navier_scipy gives to the Navier-Stokes equations."""
    parts = ("M", "A", "L1", "L2", "H", "J", "fv", "fv_diff", "fv_conv", "fp", "fp_div")
    if not all(name in names for name in parts):
        return None
    terms = {"E": "M", "A": "-A/Re-L1-L2", "H": "-H", "constant": "fv+fv_diff/Re+fv_conv"}
    return Message(
        "These are the usual names of a flow with a pressure, M v' = fv + fv_diff/Re + fv_conv - "
        "(A/Re + L1 + L2) v - H (v kron v) + J' p with J v = fp + fp_div. If the file means that, "
        "read it, here at Re = 100, with {}",
        hint(**terms, J="J", J_value="fp+fp_div", Re=100),
    )


def _bilinear_or_quadratic(name: str) -> str:
    return Message(
        "bilinear (opinf, MORwiki): {}; or quadratic (QQR): {}", hint(D=name), hint(H=name)
    )
