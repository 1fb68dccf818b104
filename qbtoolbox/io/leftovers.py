"""Variables that were not used. One that looks like a term stops the load; the rest are named."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from .._util.arrays import shape_text
from .._util.errors import InputError
from .._util.messages import Message, hint
from . import ambiguities
from .scope import Scope, split
from .variables import CELL, TEXT, Variable

_MOST_EXPLAINED = 12
_MOST_NAMED = 60


@dataclass(frozen=True)
class Model:
    """What is being read: the expression for each role, and those of them that the user named."""

    n: int
    names: dict[str, str]
    named: dict[str, str]
    has_quadratic: bool


def require_none(scope: Scope, model: Model) -> None:
    """Refuse the file while it has variables that look like part of the model."""
    meanings = _Judge(scope, model).meaning
    found = {
        v.name: meaning for v in _unused(scope) if "{" not in v.name and (meaning := meanings(v))
    }
    if not found:
        return
    lines = [
        Message("  - {} may be {}", _described(scope.variables[name]), meaning)
        for name, meaning in list(found.items())[:_MOST_EXPLAINED]
    ]
    recipe = None if "J" in model.names else ambiguities.flow_recipe(scope.variables)
    raise InputError(
        Message("\n").join(
            [
                "These variables look like part of the model, and without them it may be another "
                "system:",
                *lines,
                Message(
                    "Name each one's role, or dismiss those that have none: {}",
                    hint(ignore=[*map(scope.spelled, found)]),
                ),
                *filter(None, [recipe]),
            ]
        )
    )


def unused_notes(scope: Scope, n: int) -> list[str]:
    """The note that names each unused variable with the shape of some term."""
    unused = [v for v in _unused(scope) if v.numeric and ambiguities.fits_a_term(v.shape, n)]
    if not unused:
        return []
    unused.sort(key=lambda v: split(v.name)[0] != scope.prefix)
    listed, more = unused[:_MOST_NAMED], len(unused) - _MOST_NAMED
    names = dict.fromkeys(scope.spelled(v.name.partition("{")[0]) for v in listed)
    return [
        Message(
            "Not used, though shaped like a term of the model: {}{}. Name the role of any that "
            "has one. To dismiss them, use {}.",
            ", ".join(map(_described, listed)),
            f", and {more} more that qbtoolbox info lists" if more > 0 else "",
            hint(ignore=list(names)),
        )
    ]


def _unused(scope: Scope) -> Iterator[Variable]:
    settled = scope.used | scope.ignored | scope.contents.aside
    for name, variable in scope.variables.items():
        cell = name.partition("{")[0]
        if not (name in settled or cell in settled or variable.empty or variable.kind == TEXT):
            yield variable


def _described(variable: Variable) -> str:
    return f"{variable.name} ({shape_text(variable.shape) if variable.numeric else variable.kind})"


class _Judge:
    def __init__(self, scope: Scope, model: Model) -> None:
        self.scope, self.model = scope, model
        self.families = [
            family
            for role, expression in model.named.items()
            for name in sorted(scope.names_in(expression))
            for family in ambiguities.families(split(name)[1], role)
        ]
        # Beside pysindy's L, C is the constant. Beside A and B, it is the output matrix.
        linear = [split(name)[1] for name in scope.names_in(model.names["A"])]
        self.pysindy = all(re.fullmatch(r"L(?![a-z]{2}).*|Lhat|Lrom", own) for own in linear)
        squares = (v.name for v in _unused(scope) if v.numeric and v.shape == (model.n,) * 2)
        self.blocks = Counter(filter(None, map(_series, squares)))

    def meaning(self, variable: Variable) -> str | None:
        """What the variable may be, if that is enough to stop the load."""
        scope, n, name = self.scope, self.model.n, variable.name
        prefix, own = split(name)
        if name in scope.contents.terms:
            roles = Message("; ").join(hint(**{role: name}) for role in ("constant", "A", "H"))
            return Message("a term of any order, since opinf does not save which: {}", roles)
        if self._is_output(variable, own):
            return None
        meaning = None
        if prefix == scope.prefix:
            meaning = self._as_companion(variable, own) or ambiguities.by_shape(variable, own, n)
            meaning = meaning or ambiguities.by_name(variable, own, n)
            if "J" in (names := self.model.names):
                rows = [*scope.shape_of(names["J"]), 1][0]
                meaning = meaning or ambiguities.beside_constraints(variable, own, n, rows)
        elif not prefix and scope.prefix + own not in scope.variables:
            meaning = self._as_companion(variable, own) or ambiguities.by_name(variable, own, n)
        return meaning or (None if self.model.has_quadratic else self._as_quadratic(variable))

    def _is_output(self, variable: Variable, own: str) -> bool:
        """C of y = C x, in a model that has inputs."""
        letters = {own, *(match[1] for f in self.families if (match := f.fullmatch(own)))}
        rows = len(variable.shape) == 2 and variable.shape[1] == self.model.n
        return "C" in letters and rows and "B" in self.model.names and not self.pysindy

    def _as_companion(self, variable: Variable, own: str) -> str | None:
        letters = [match[1] for family in self.families if (match := family.fullmatch(own))]
        letters += ["C"] * (self.pysindy and own == "C")
        meanings = (ambiguities.by_letter(variable, letter, self.model.n) for letter in letters)
        return next(filter(None, meanings), None)

    def _as_quadratic(self, variable: Variable) -> str | None:
        """With no H the model would be called globally stable, so then more is suspected."""
        scope, n, name = self.scope, self.model.n, variable.name
        prefix, own = split(name)
        series = _series(name + "{1}" * (variable.kind == CELL))
        cure = Message("the quadratic term, since no other was found: {}", hint(H=name))
        if variable.numeric and ambiguities.is_quadratic(variable.shape, n):
            return cure
        if series and self.blocks[series] == n:
            blocks = [other for other in scope.variables if _series(other) == series]
            listed = hint(H=",".join(blocks) + ",")
            return (
                cure
                if variable.kind == CELL
                else Message("a block of the quadratic term: {}", listed)
            )
        if scope.local("H"):  # it is [], which says that there is none
            return None
        if prefix != scope.prefix:
            return ambiguities.by_shape(variable, own, n)
        if variable.kind == "function handle":
            return "the nonlinear term. Functions are never run: save its matrix H"
        unread = not variable.numeric and re.fullmatch(r"(?i)[fhq](_\w*|r|hat)?|quad\w*", own)
        if variable.kind == CELL or unread or (re.match(r"[FHQ]", own) and n in variable.shape):
            return cure
        return None


def _series(name: str) -> str | None:
    """What T1, T_2 or T{3} has in common with the other blocks of its kind."""
    match = re.fullmatch(r"(.*\D)\d+\}?", name)
    return match and match[1]
