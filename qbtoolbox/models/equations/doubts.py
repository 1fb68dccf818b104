"""What the grammar would take as a product or a sum, though its writer may mean something else."""

from __future__ import annotations

import itertools
import re

from .dialects import LABEL, entries
from .names import Names
from .spelling import NEXT
from .tokens import CLOSING, OPENING, Token, error_at, spaced, written
from .trees import state_of

_WIDE = 3  # spaces that set a remark off from a formula
_PREFIXES = ("k", "G", "u", "\u03bc", "n", "p")
_UNIT = re.compile(
    r"[kMGcdmu\u03bcnp]?(?:m|s|g|L|l|A|V|W|J|N|F|H|C|M|Pa|Hz|mol|bar|\u03a9|[oO]hms?)"
    r"|K|T|h|d|hr|min|sec|days?|years?|yr|rad|deg|rpm|ft|lbs?|atm|Nm"
)


def refuse_doubts(names: Names) -> None:
    """Raise for the first place that has two readings."""
    typed_products = any(
        a.kind == "number" and b.kind == "name" and not b.gap
        for _, tokens in names.clauses
        for a, b in itertools.pairwise(tokens)
    )
    for keyword, tokens in names.clauses:
        if not keyword:
            _leading(tokens)
        opened = []
        for place, token in enumerate(tokens):
            if token.text in OPENING:
                opened.append(place)
            elif token.text in CLOSING:
                _bracket(tokens, opened.pop(), place, names, keyword)
            elif token.kind == "number":
                _exponent(tokens, place, names, typed_products)
            elif token.kind == "name":
                _marked(tokens[place : place + 4], names)
            elif token.text in "+-" and tokens[place - 1].ends_value:
                _signs(tokens[place : place + 3])
        _wide_unit(tokens, names)


def refuse_decimal_commas(tokens: list[Token]) -> None:
    """In 1,05 and in min(x, 0,5), the comma may be a decimal one."""
    lists: list[list[int]] = [[]]
    closed = []
    for place, token in enumerate(tokens[:-1]):
        if token.text in OPENING:
            lists.append([])
        elif token.text in CLOSING:
            closed.append(lists.pop())
        elif token.text == "," and place:
            lists[-1].append(place)
    values = tokens[0].text.lower().startswith("guess") and "=" not in spaced(tokens)
    for commas in lists + closed:
        loose = any(tokens[place + 1].gap for place in commas)
        loose |= commas is lists[0] and not values
        for before, comma, after in (tokens[place - 1 : place + 2] for place in commas):
            tight = before.text.isdigit() and after.kind == "number" and not after.gap + comma.gap
            if tight and "." not in after.text and (loose or re.match("0[0-9]", after.text)):
                cause = "a comma is out of place. Write decimals with a point, as in 9.81."
                raise error_at(comma.line, cause)


def refuse_unit(value: list[Token], notes: list[str]) -> None:
    """A value such as 0.5 m is a product only if the m is no unit."""
    named = (p for p, t in enumerate(value) if t.kind == "name" and t.text not in ("pi", "\u03c0"))
    start = next(named, 0)
    if start and (value[start - 1].text in OPENING or _per(value, start)):
        start -= 1
    if start and value[start - 1].ends_value and _is_unit(value[start:]):
        raise _unit_error(value[start:])
    if len(value) == 2 and value[0].kind == "number" and value[1].text in _PREFIXES:
        notes.append(f"{written(value)} was read as a product, not as a prefix of a unit.")


def _per(tokens: list[Token], place: int) -> bool:
    return tokens[place - 1].text == "/" and tokens[place - 1].gap > 0 == tokens[place].gap


def _is_unit(tokens: list[Token]) -> bool:
    text = re.sub(r"\^ (?:\( )?(?:- )?[0-9]|(?<!\S)1 /", " ", spaced(tokens))
    units = re.sub(r"[*/()\[\]]", " ", text).split()
    # No unit is written like the m g or the m L^2 of mechanics.
    product = len(units) > 1 and units[0] != "N" and len(units[0]) == 1
    product &= not any(token.text in "/-" for token in tokens)
    return bool(units) and all(map(_UNIT.fullmatch, units)) and not product


def _unit_error(unit: list[Token]) -> Exception:
    cure = "Put a unit in a comment, after #, and write a product with *."
    return error_at(unit[0].line, f"{written(unit):.30} may be a unit or a factor. {cure}")


def _wide_unit(tokens: list[Token], names: Names) -> None:
    """A unit that is set off at the end of an equation."""
    for place in range(max(len(tokens) - 12, 1), len(tokens)):
        tail = tokens[place:]
        set_off = tail[0].gap >= _WIDE and tail[0].kind == "name" and tokens[place - 1].ends_value
        if set_off and _is_unit(tail) and names.states.isdisjoint(token.text for token in tail):
            raise _unit_error(tail)


def _leading(tokens: list[Token]) -> None:
    """The number or the bullet of a list, which would be taken for a mass or a sign."""
    label = rf"[(\[](?:{LABEL}|[a-z]|[ivx]+)[)\]] ?-?[\w(]|(?:[0-9.]+\. ?|1 )-?[^\W\d]"
    numbered = tokens[0].text.isdigit() and any(t.gap > 1 and t.starts_value for t in tokens[1:2])
    listed = numbered or re.match(rf"{label}|-[- ]", written(tokens[:12]))
    if listed and any(token.text == "=" for token in tokens):
        raise error_at(
            tokens[0].line,
            "what starts the line may be a number or a bullet of a list, or part of the equation. "
            "Take it away, or write it as in 2*x' or -x'.",
        )


def _bracket(tokens: list[Token], start: int, end: int, names: Names, keyword: str) -> None:
    inside, opening = tokens[start + 1 : end], tokens[start]
    before = tokens[start - 1] if start else opening._replace(text="=")
    if names.function(before.text) or not inside or keyword == "bound":
        return
    last = end + 1 == len(tokens) or tokens[end + 1].line > tokens[end].line
    moving = any(state_of(token.text) in names.states for token in inside)
    shown = f"{written(tokens[start : end + 1]):.30}"
    if opening.text == "[" and not (keyword == "guess" and start == 0):
        whole = last and before.text == "="
        if (whole or not moving) and len(entries(inside, loose=whole)) > 1:
            cause = "may be a row of several values. Give one value, or use round brackets."
            raise error_at(opening.line, f"{shown} {cause}")
    if not before.ends_value or len(inside) > 12:
        return
    text = written(inside)
    if "." in before.text[:-1] and before.kind == "number" and text.isdigit() and not opening.gap:
        raise error_at(opening.line, f"{shown} may be an uncertainty or a factor. Write * for one.")
    if not (last or (opening.gap >= _WIDE and re.fullmatch(LABEL, text))):
        return
    if opening.gap and not moving and _is_unit(inside):
        raise _unit_error(tokens[start : end + 1])
    constant = all(token.kind != "name" for token in itertools.islice(tokens, 1, None))
    factor = not opening.gap and (constant or text[-1].isalpha() or text[0] == "0")
    label = re.fullmatch(LABEL, text) and not factor
    word = opening.gap and len(inside) == 1 and inside[0].kind == "name" and not moving
    remark = opening.gap >= _WIDE and opening.text == "(" and not re.search("[-+]", text)
    if label or word or remark:
        raise error_at(
            opening.line,
            f"{shown} may be the equation's number, a remark or a factor. Put the first two after "
            "a #, and a * before a factor.",
        )


def _exponent(tokens: list[Token], place: int, names: Names, typed_products: bool) -> None:
    """2e2 may be 2*e2, and 2E+1 may be 2*E + 1, where those are names."""
    token, after = tokens[place], tokens[place + 1 : place + 2]
    if not (found := re.fullmatch(r"(.*)(([eE])([-+]?).*)", token.text)):
        return
    if found[4]:
        name = found[3]
        alone = not after and tokens[place - 1].text == "="
        factor = found[1] == "1" or (after and after[0].text in "*/")
        doubtful = not alone and (typed_products or (name in names.states and not factor))
    else:
        name = found[2] + "".join(t.text for t in after if t.kind == "name" and not t.gap)
        name, doubtful = name if name in names.known else found[2], found[1] != "1"
    if doubtful and name in names.known:
        raise error_at(
            token.line,
            f"{token.text:.30} is ambiguous, since {name} is a name. Write *{name} for a product, "
            "or the number with *10^.",
        )


def _marked(tokens: list[Token], names: Names) -> None:
    """The x* of an equilibrium and the x+ of a map, where a sign follows them."""
    name, mark, after, operand = [*(token.text for token in tokens), "", "", ""][:4]
    if not mark or tokens[1].gap:
        return
    signed = after in ("+", "-") and tokens[2].gap
    if mark == "*" and signed and operand and tokens[3].gap:
        raise error_at(tokens[0].line, f"{name}* may be a name or a product. Write {name}_star.")
    if (
        mark == "+"
        and (signed or after in ("", "*", "/", "^", ")"))
        and name + NEXT in names.counts
    ):
        cause = f"{name}+ may be the next value or a sum. Write {name}^+ for the next value."
        raise error_at(tokens[0].line, cause)


def _signs(tokens: list[Token]) -> None:
    """A dash before a remark, the +- of a tolerance, and a sign that a new line repeats."""
    if tokens[1:] and tokens[0].text == tokens[1].text == "-" and tokens[1].line > tokens[0].line:
        cause = "the - may repeat that of the line before, or be a second one. Write one sign."
        raise error_at(tokens[1].line, cause)
    if len(tokens) == 3 and tokens[1].text == "-" and not tokens[1].gap:
        dash = tokens[0].text == "-" and (tokens[0].gap or tokens[2].text == "-")
        if (tokens[0].gap and tokens[2].gap) or (dash and tokens[2].text in "-(["):
            cause = "may be two signs, a dash or a tolerance. Write one sign, or a comment after #."
            raise error_at(tokens[0].line, f"{tokens[0].text}- {cause}")
