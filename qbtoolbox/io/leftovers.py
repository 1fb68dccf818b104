"""Variables that look like part of the model but were not understood. They stop the load."""

from __future__ import annotations

import math
import re

from ..core.arrays import shape_text
from ..core.errors import InputError
from .options import option
from .scope import Scope, split
from .variables import CELL, SPARSE, TEXT, Variable

_MOST_LISTED = 12


def require_none(scope: Scope, n: int, linear: bool, reserved: set[str]) -> None:
    """Refuse the file while it has such variables. `reserved` ones are about to be read.

    A model that so far is `linear` would be called globally stable, so then more is suspected.
    """
    found = {}
    for name, variable in scope.variables.items():
        prefix, own = split(name)
        beside = prefix == scope.prefix
        settled = name in scope.used or name in scope.ignored or name in reserved
        if settled or variable.empty or variable.kind == TEXT or "{" in own:
            continue
        if beside:
            meaning = _by_shape(variable, own, n) or _by_name(variable, own, n)
            meaning = meaning or (_missing_term(variable, own, n) if linear else None)
        elif not prefix and scope.prefix + own not in scope.variables:
            meaning = _by_shape(variable, own, n) if linear else None
            meaning = meaning or _by_name(variable, own, n)
        else:
            meaning = _by_shape(variable, own, n) if linear else None
        if meaning:
            found[name] = meaning
    if not found:
        return
    lines = [
        f"  - {name} ({_size(scope.variables[name])}) may be {meaning}"
        for name, meaning in list(found.items())[:_MOST_LISTED]
    ]
    raise InputError(
        "\n".join(
            [
                "These variables look like part of the model, and without them it may be another "
                "system:",
                *lines,
                "Name each one's role, or dismiss those that have none: "
                f"{option('ignore', list(found))}",
            ]
        )
    )


def _size(variable: Variable) -> str:
    return shape_text(variable.shape) if variable.numeric else variable.kind


def _by_shape(variable: Variable, own: str, n: int) -> str | None:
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
        return "a cubic term, which a quadratic system cannot have. Lift it with extra states"
    if shape == (n, n, n) or sides in ([n, n * n], [n, n * (n + 1) // 2]):
        if re.fullmatch(r"N\w?", own):
            return _bilinear_or_quadratic(name)
        return f"the quadratic term: {option('H', name)}"
    return None


def _by_name(variable: Variable, own: str, n: int) -> str | None:
    shape, name = variable.shape, variable.name
    unread = not variable.numeric and variable.kind not in ("function handle", CELL)
    square = shape == (n, n) or unread
    # A row named C is an output matrix, and one named F a gain.
    column = variable.numeric and variable.size == n and not (shape[:1] == (1,) and own.isupper())
    fits = n in shape or unread or variable.kind == CELL
    if re.fullmatch(r"[EM]r?|(?i:mass\w*)", own) and square:
        return f"a mass matrix, as in {own} x' = ...: {option('E', name)}; or an ellipsoid's shape"
    if own == "J" and fits and (shape != (n, n) or variable.kind == SPARSE):
        return (
            "a constraint such as div v = 0. A constrained model is no quadratic-bilinear system: "
            "project it onto the null space of J first"
        )
    if re.fullmatch(r"N(_?\d+|r|[xu]{2})?", own) and fits and variable.size != 1:
        return _bilinear_or_quadratic(name)
    if (
        re.fullmatch(r"[HD](_?\d+)?|Q_?\d+|Qs", own)
        and fits
        and (variable.size != 1 or own in "HD")
    ):
        choices = f"{option('H', name)}; {option('D', name)}"
        return f"a quadratic or bilinear term, or one block of it: {choices}"
    if re.fullmatch(r"[AL](_?\d+)?", own) and square:
        return f"a further linear term: {option('A', 'A+' + name)}, with the right signs"
    if re.fullmatch(r"[bcCfF]0?|fv|(?i:const\w*|forcing|bias)", own) and column:
        return f"a constant term: {option('constant', name)}; or an input: {option('B', name)}"
    if re.search(r"(?i)cubic", own) and fits:
        return "a cubic term, which a quadratic system cannot have"
    return None


def _missing_term(variable: Variable, own: str, n: int) -> str | None:
    if variable.kind == "function handle":
        return (
            "the nonlinear term. Functions are never run: save its matrix H, "
            "or use QBSystem.from_function"
        )
    if variable.kind == CELL or (re.match(r"[FHQ]", own) and n in variable.shape):
        return f"the quadratic term, since no other was found: {option('H', variable.name)}"
    return None


def _bilinear_or_quadratic(name: str) -> str:
    return (
        f"bilinear (opinf, MORwiki): {option('D', name)}; or quadratic (QQR): {option('H', name)}"
    )
