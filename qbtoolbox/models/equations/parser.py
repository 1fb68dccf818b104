"""The statements of a model, from its text."""

from __future__ import annotations

import re
from collections.abc import Collection

from . import doubts
from .dialects import clauses, entries
from .grammar import formula
from .names import MATHEMATICA, TYPED, TYPESET, Names
from .spelling import LATEX
from .tokens import Token, code_lines, enclosed, error_at, spaced, split, statements, written
from .trees import Bound, Source, Tree, joined, negated, number, state_of

_AT_A_TIME = re.compile(r"([^(\[']+)'*[(\[][0-9]+[)\]]")
_MATHEMATICA = re.compile(r"(?:['\]]\[t\]|\bD\[\w+\[t\])[^=]{0,200}==")
_ENDLESS = re.compile(r"(?i)([-+] )?(?:\w+\.)?inf(?:inity)?")
_BELOW, _ABOVE = ("<", "<="), (">", ">=")
_BOUND_FORMS = "Write bounds x = (-1, 1), or bounds -1 <= x <= 1, or bounds x <= 1."


def parse(text: str, given: Collection[str] = ()) -> Source:
    """The statements of a model, in which the names `given` get their values from outside."""
    names = _names(text, given)
    source = Source(notes=names.notes)
    for keyword, tokens in names.clauses:
        line = tokens[0].line
        if keyword == "constraint":
            source.constraints.append(_constraint(tokens, names))
        elif keyword == "bound":
            source.bounds.append(_bound(tokens, names))
        elif keyword == "guess" and len(_sides(tokens)) == 1:
            source.guesses += [(None, _value(entry, names, line)) for entry in _row(tokens)]
        elif keyword == "input" and len(tokens) == 1 and tokens[0].kind == "name":
            source.inputs.append((tokens[0].text, number(0, line)))
        elif keyword == "guess":
            source.guesses.append(_assignment(tokens, names))
        elif keyword:
            listed = source.inputs if keyword == "input" else source.definitions
            listed.append(_assignment(tokens, names))
        else:
            _relation(tokens, names, source)
    return source


def parse_constraints(text: str, states: Collection[str] = ()) -> list[tuple[str, Tree]]:
    """Constraints without a model, each with its text. The word "constraint" may be left out."""
    names = _names(text, (), states)
    if foreign := [
        tokens for keyword, tokens in names.clauses if keyword not in ("", "constraint")
    ]:
        raise error_at(foreign[0][0].line, "a constraint is an equation in the states.")
    return [_constraint(tokens, names) for _, tokens in names.clauses]


def _names(text: str, given: Collection[str], states: Collection[str] = ()) -> Names:
    lines = code_lines(text)
    listed = list(statements(lines))
    for tokens in listed:
        doubts.refuse_decimal_commas(tokens)
    typeset = any(not line.isascii() or LATEX.search(line) for line in lines)
    style = MATHEMATICA if any(map(_MATHEMATICA.search, lines)) else TYPESET if typeset else TYPED
    names = Names(clauses(listed), given, states, style)
    doubts.refuse_doubts(names)
    return names


def _sides(tokens: list[Token]) -> list[list[Token]]:
    sides = split(tokens, "=")
    if len(sides) > 2:
        line = tokens[len(sides[0]) + len(sides[1]) + 1].line
        raise error_at(line, "there is a second =. Is the line before it unfinished?")
    return sides


def _value(tokens: list[Token], names: Names, line: int) -> Tree:
    doubts.refuse_unit(tokens, names.notes)
    return formula(tokens, names, line)


def _assignment(tokens: list[Token], names: Names) -> tuple[str, Tree]:
    left, *right = _sides(tokens)
    if not right or len(left) != 1 or left[0].kind != "name":
        raise error_at(tokens[0].line, f"expected name = value, but found {written(tokens):.40}.")
    return left[0].text, _value(right[0], names, tokens[0].line)


def _relation(tokens: list[Token], names: Names, source: Source) -> None:
    """An equation of motion, or a definition."""
    sides, line, name = _sides(tokens), tokens[0].line, tokens[0].text
    if len(sides) == 1:
        raise error_at(
            line,
            f"{written(tokens):.40} is not a statement, since it has no =. Write x' = ..., "
            "dx/dt = ..., x+ = ... or name = value, or start with input, guess, bounds or "
            "constraint. Start a comment with #.",
        )
    moves = any(
        token.kind == "name" and token.text != state_of(token.text) in names.states
        for token in tokens
    )
    if (
        len(sides[0]) == 1
        and tokens[0].kind == "name"
        and not (moves and name not in names.defined)
    ):
        timed = _AT_A_TIME.fullmatch(name)
        if timed and timed[1] in names.states:
            source.notes.append(
                f"{name} = ... was left out, since a region does not depend on the state at one "
                "time. To choose an equilibrium, write a guess."
            )
            return
        if timed and "'" in name:
            raise error_at(line, "the prime of an entry comes after its number, as in x[1]'.")
        if not (moves and name in names.states):
            source.definitions.append(_assignment(tokens, names))
            return
    if not moves and re.fullmatch(r"\S+ [(\[] [^\W\d]\w*(?: , \w+)* [)\]]", spaced(sides[0])):
        raise error_at(
            line,
            f"{written(sides[0]):.40} cannot be defined as a function. Write it out, or name its "
            "value, as in r = x^2. The time of a derivative is t, and a map is x(k+1) = ...",
        )
    if not moves:
        raise error_at(
            line,
            "this equation has no derivative by t, and no name alone on its left. Solve it for a "
            "name, or declare a surface that orbits keep to with constraint. The derivative of an "
            "expression must be multiplied out.",
        )
    source.equations.append((formula(sides[0], names, line), formula(sides[1], names, line)))


def _constraint(tokens: list[Token], names: Names) -> tuple[str, Tree]:
    left, *right = (formula(side, names, tokens[0].line) for side in _sides(tokens))
    return written(tokens) + " = 0" * (not right), joined("sum", left, *map(negated, right))


def _row(tokens: list[Token]) -> list[list[Token]]:
    """The values in [1, 2], [1; 2], [1 2] or (1, 2)."""
    if not enclosed(tokens):
        return entries(tokens, loose=False)
    parts = split(tokens[1:-1], ",", ";")
    return entries(parts[0], loose=tokens[0].text == "[") if len(parts) == 1 else parts


def _bound(tokens: list[Token], names: Names) -> Bound:
    line, name, text = tokens[0].line, None, spaced(tokens)
    ends: list[list[Token] | None] = []
    if re.match(r"[^\W\d]\S* (?:=|in|:) ", text):
        name, tokens = tokens[0].text, tokens[2:]
    elif size := re.match(r"abs \( (\S+) \) <=? ", text):
        high = _value(tokens[5:], names, line)
        return Bound(size[1], negated(high), high, line)
    for signs, step in ((_BELOW, 1), (_ABOVE, -1)):
        parts = split(tokens, *signs)[::step]
        alone = [k for k, part in enumerate(parts) if state_of(spaced(part)) in names.states]
        if name is None and len(parts) > 1 and len(alone) == 1 and len(parts) - alone[0] < 3:
            name = parts[alone[0]][0].text
            ends = [*([None] * (alone[0] == 0)), *parts[: alone[0]], [*parts, None][alone[0] + 1]]
    if not ends:
        ends = [*(_row(tokens) if enclosed(tokens) else split(tokens, ":", "to"))]
    if len(ends) != 2:
        raise error_at(line, f"{text:.40} is not the range of one state. {_BOUND_FORMS}")
    limits = []
    for end, minus in zip(ends, (True, False), strict=True):
        endless = _ENDLESS.fullmatch(spaced(end or []))
        unlimited = end is None or (endless and (endless[1] == "- ") == minus)
        limits.append(None if unlimited else _value(end or [], names, line))
    return Bound(name, limits[0], limits[1], line)
