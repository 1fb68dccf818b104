"""The statements of Modelica, Mathematica, MATLAB and Python, as clauses of the one format."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._util.messages import Message
from .spelling import NEXT
from .tokens import Token, enclosed, error_at, outermost, spaced, split

LABEL = r"(?:[A-Z]\.?)?[0-9]+(?:[.-][0-9]+)*[a-h']?"  # of an equation, as in (2.4a)

_KEYWORD = re.compile(
    r"(?i)(input|guess|constraint|parameter|bound)(?:e?s)?"
    rf"(?: :)?(?! [='*/^{NEXT}]| \+ =| [(\[] \w+ \+ 1 [)\]] =)(?: |$)"
)
# Statements that frame a model and say nothing about it.
_FRAME = re.compile(
    r"equation|end(?:function| \w+)?|(?:model|block|class) \w+|annotation \(.*\)"
    r"|import [\w.]+(?: as \w+| = [\w.]+)?|from [\w.]+ import [\w ,]+|syms [\w ()]+"
    r"|function \w+ = \w+ \(.*\)|d\w+ = (?:\w+\.)?zeros(?:_like)? \(.*\)"
    rf"|[(\[] (?:{LABEL.replace('[a-h', ' ?[a-h')}) [)\]]"
)
_DECLARATION = re.compile(
    r"(?:final )?(?:(parameter|constant|input|output) )?"
    r"(?:Real|Integer|(?:Modelica|SI|SIunits|Units)\.[\w.]+) (?=[^\W\d])"
)
_VECTOR = re.compile(
    r"(?:d(\w+?)(?:_?dt)?|(\w+?)_?dot|(\w+) '|\w+(?= = @ \( \S+ , (\w+) \))) = "
    r"(?:@ \( \S+ , \w+ \) )?((?:np|numpy)\.array \( )?(?=\[)"
)
_PROGRAM = re.compile(r"(?:def|for|while|if|when) [^\W\d]|return [\[(\w]|\w+ = lambda \w+ [,:]")


class Clause(NamedTuple):
    """What stands between commas, with the keyword that its statement starts with, if any."""

    keyword: str
    tokens: list[Token]


def clauses(statements: Iterable[list[Token]]) -> Iterator[Clause]:
    """The clauses of all statements."""
    for tokens in statements:
        text = spaced(tokens)
        if _FRAME.fullmatch(text):
            continue
        if declared := _DECLARATION.match(text):
            yield from _declared(declared[1], _after(declared, tokens))
        elif text == "initial equation":
            raise error_at(
                tokens[0].line, "initial equations play no part. Leave that section out."
            )
        elif _PROGRAM.match(text):
            cause = "this is a program. Give its formulas, or a function to {from_function()}."
            raise error_at(tokens[0].line, Message(cause))
        elif keyword := _KEYWORD.match(text):
            parts = split(_after(keyword, tokens), ",")
            if not all(parts := parts[:-1] if len(parts) > 1 and not parts[-1] else parts):
                raise error_at(tokens[0].line, f"something is missing after {tokens[0].text}.")
            yield from (Clause(keyword[1].lower(), part) for part in parts)
        else:
            listed = tokens[2:] if re.match(r"\w+ = \{.* = ", text) else tokens
            listed = listed[1:-1] if listed[0].text == "{" and enclosed(listed) else tokens
            for part in filter(None, split(listed, ",")):
                if not _FRAME.fullmatch(spaced(part)):
                    yield from (Clause("", row) for row in _rows(part))


def entries(tokens: list[Token], loose: bool = True) -> list[list[Token]]:
    """The values in a row of MATLAB, where [1 -2] has two. Unless `loose`, 2 pi is one."""
    cuts = [0]
    for place in list(outermost(tokens))[1:]:
        token, following = tokens[place], tokens[place + 1 : place + 2]
        signed = token.text in "+-" and following and not following[0].gap
        starts = token.starts_value if loose else token.kind == "number"
        if token.gap and tokens[place - 1].ends_value and (signed or starts):
            cuts.append(place)
    return [tokens[a:b] for a, b in zip(cuts, [*cuts[1:], len(tokens)], strict=True)]


def _after(found: re.Match[str], tokens: list[Token]) -> list[Token]:
    return tokens[len(found[0].split()) :]


def _declared(kind: str | None, tokens: list[Token]) -> Iterator[Clause]:
    """Modelica's `parameter Real k(unit = "s") = 1`. A name with no value only has a type."""
    for part in filter(None, split(tokens, ",")):
        head, *value = split(split(part, "annotation")[0], "=")
        if not head or (head[1:] and not enclosed(head[1:])):
            raise error_at(part[0].line, "a declaration is a type, a name and perhaps = a value.")
        if value or kind == "input":
            rest = split(part, "annotation")[0][len(head) :]
            yield Clause("input" if kind == "input" else "", [head[0], *rest])


def _rows(tokens: list[Token]) -> Iterator[list[Token]]:
    """An equation for each entry of dxdt = [x(2); -x(1)], or of the same with x[0] and x[1]."""
    found = _VECTOR.match(spaced(tokens))
    vector = _after(found, tokens)[: -1 if found[5] else None] if found else []
    name = next(filter(None, found.groups())) if found else ""
    style = re.search(rf" {name} ([(\[]) [0-9]+ [)\]]", spaced(vector))
    short = found and len(name) == 1  # not the elta of delta = [a; b]
    if not (enclosed(vector) and (style or (short and len(split(vector[1:-1], ";")) > 1))):
        yield tokens
        return
    python, inside = bool(style and style[1] == "["), vector[1:-1]
    for place in reversed([] if python else list(outermost(inside))):
        if inside[place].fresh:
            inside.insert(place, inside[place]._replace(kind="sign", text=";"))
    rows = [row for row in split(inside, "," if python else ";") if row]
    if len(rows) == 1 and len(entries(rows[0])) > 1 and not python:
        raise error_at(tokens[0].line, "the rates are a row. Put a semicolon between them.")
    for index, row in enumerate(rows):
        state = f"{name}[{index}]'" if python else f"{name}({index + 1})'"
        yield [Token("name", state, row[0].line, 1), Token("sign", "=", row[0].line, 1), *row]
