"""The grammar of a formula: from tokens to a tree. No text is ever evaluated as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed | power}
signed  = {"+" | "-"} power
power   = primary ["^" ["+" | "-"] primary]
primary = number | name | "(" sum ")" | function ["^" digit] ("(" sum {"," sum} ")" | name)
"""

from __future__ import annotations

import math
import re
from decimal import Decimal
from fractions import Fraction

from . import vocabulary
from .names import MATHEMATICA, TYPED, Names
from .tokens import LineError, Token, enclosed, error_at, outermost, split
from .trees import Tree, call, joined, negated, number, state_of

_MOST_DIGITS = 1000
_BRACKETS = ("(", "[")


def formula(tokens: list[Token], names: Names, line: int) -> Tree:
    """The tree of these tokens. `line` is for the error if there are none."""
    parser = _Parser(tokens, names, line)
    tree = parser.sum()
    if parser.peek().kind != "end":
        raise parser.unexpected("an operator or the end of the line")
    return tree


class _Parser:
    """Recursive descent. The tokeniser has bounded the depth."""

    def __init__(self, tokens: list[Token], names: Names, line: int) -> None:
        self.tokens, self.names, self.position = tokens, names, 0
        self.end = Token("end", "", tokens[-1].line if tokens else line, 1)

    def peek(self, ahead: int = 0) -> Token:
        place = self.position + ahead
        return self.tokens[place] if place < len(self.tokens) else self.end

    def take(self, *texts: str) -> str | None:
        text = self.peek().text
        self.position += text in texts
        return text if text in texts else None

    def error(self, cause: str) -> LineError:
        return error_at(self.peek().line, cause)

    def unexpected(self, wanted: str) -> LineError:
        text = self.peek().text
        if text in (",", ";") and self.position:
            return self.error(
                "a list or a vector is out of place. Give each entry a statement of its own, and "
                "write decimals with a point."
            )
        if text in ("<", ">", "<=", ">="):
            return self.error(
                "a comparison has no place in a formula. Write a limit with min, max or clip, and "
                "the range of a state as in: bounds 0 <= x <= 1."
            )
        if text == "'":
            return self.error("a prime is the derivative of a state, so it follows only a name.")
        found = f"{text!r:.30}" if text else "the end of the line"
        return self.error(f"expected {wanted}, but found {found}.")

    def sum(self) -> Tree:
        parts = [self.product()]
        while self.peek().text in ("+", "-"):
            parts.append(self.product())
        return joined("sum", *parts)

    def product(self) -> Tree:
        parts, divided = [self.signed()], False
        while True:
            token = self.peek()
            if sign := self.take("*", "/"):
                divided, factor = sign == "/", self.signed()
                parts.append(Tree("/", None, (factor,), token.line) if divided else factor)
            elif token.kind == "number":
                raise self.error(f"an operator is missing before {token.text:.30}.")
            elif token.kind != "name" and token.text not in _BRACKETS:
                return joined("product", *parts)
            elif divided and self.names.style != MATHEMATICA:
                raise self.error("a/b c is ambiguous. Write a/(b*c) or (a/b)*c.")
            else:
                parts.append(self.power())

    def signed(self) -> Tree:
        minus = False
        while sign := self.take("+", "-"):
            minus ^= sign == "-"
        return negated(self.power()) if minus else self.power()

    def power(self) -> Tree:
        base = self.primary()
        if not self.take("^"):
            return base
        sign, first = self.take("+", "-"), self.peek()
        if sign and first.gap:
            raise self.error(f"^{sign} may be a mark on a name or a power. Write ^({sign}a).")
        exponent = negated(self.primary()) if sign == "-" else self.primary()
        after = self.peek()
        if after.text == "^":
            raise self.error("a^b^c is ambiguous. Write (a^b)^c or a^(b^c).")
        if base.kind == "name" and base.value in ("e", "E") and base.value not in self.names.states:
            loose = after.starts_value and first.text not in _BRACKETS
            if loose and (sign or not after.gap):
                raise self.error("e^ab is ambiguous. Write exp(a*b) or e^a*b.")
            if base.value not in self.names.known and any(exponent.names()):
                self.names.notes.append(f"{base.value}^... was read as exp(...).")
                return call("exp", exponent)
        return joined("^", base, exponent)

    def primary(self) -> Tree:
        token = self.peek()
        if self.take(*_BRACKETS):
            inside = self.sum()
            if not self.take(")", "]"):
                raise self.unexpected("a closing bracket")
            return inside
        if token.kind not in ("number", "name"):
            raise self.unexpected("a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return number(_exact(token), token.line)
        name, after = token.text, self.peek()
        bracket = after.text in _BRACKETS
        if self.names.function(name) and (name.islower() or (bracket and not after.gap)):
            return self.application(name)
        if bracket:
            self.require_product(name)
        constant = None if name in self.names.known else vocabulary.constant_named(name, token.line)
        if constant and name in ("Pi", "PI"):
            self.names.notes.append(f"{name} was read as the number pi.")
        return constant or Tree("name", name, (), token.line)

    def application(self, name: str) -> Tree:
        exponent = None
        if self.peek().text == "^" and re.fullmatch("[2-9]", self.peek(1).text):
            self.position += 1
            exponent = self.primary()
        if self.peek().text in _BRACKETS:
            inside = self.bracket()
            self.position += len(inside) + 2
            parts = split(inside, ",")
            if name == "Clip" and enclosed(parts[-1]) and parts[-1][0].text == "{":
                parts[-1:] = split(parts[-1][1:-1], ",")
            arguments = [formula(part, self.names, self.peek().line) for part in parts]
        else:
            arguments = [self.bare_argument(name)]
        tree = vocabulary.applied(name, arguments, self.names.notes)
        return joined("^", tree, exponent) if exponent else tree

    def bare_argument(self, name: str) -> Tree:
        """The x of sin x, where nothing after it could belong to the argument."""
        token, after = self.peek(), self.peek(1)
        alone = after.text in ("", "+", "-", ")", "]") or after.text in vocabulary.RESERVED
        if name in vocabulary.RESERVED and token.kind in ("name", "number") and alone:
            return self.primary() if not self.names.function(token.text) else self.bare_argument("")
        raise self.error(
            f"{name or 'a function'} needs its argument in brackets, as in sin(2*x) or sin(x)^2."
        )

    def bracket(self) -> list[Token]:
        """What is inside the bracket that opens here."""
        following = (self.tokens[place] for place in range(self.position, len(self.tokens)))
        places = outermost(following)
        next(places)
        return self.tokens[self.position + 1 : self.position + next(places)]

    def require_product(self, name: str) -> None:
        """A bracket after a name may hold a time, an index or the argument of a function."""
        names, inside = self.names, self.bracket()
        texts, state = {token.text for token in inside}, state_of(name) in names.states
        if state and self.peek(1).text in names.clocks:
            raise self.error(
                f"{name} is taken at another time. Give each delay a state of its own."
            )
        if self.peek().gap or (names.style == MATHEMATICA and self.peek().text == "("):
            return
        added = any(inside[place].text in "+-" for place in outermost(inside) if place)
        factor = name in names.numbers or (state and not texts.isdisjoint(names.states))
        if not (names.style != TYPED and added and factor):
            raise self.error(
                f"{name}(...) is not a known function. For a product, write {name}*(...). "
                "For an entry of a vector, give its number, as in x[1]."
            )


def _exact(token: Token) -> Fraction:
    size = float(token.text)
    if math.isinf(size) or (size == 0 and re.match(r"[0._]*[1-9]", token.text)):
        cause = f"a number is too {'large' if size else 'small'} for floating point."
        raise error_at(token.line, cause)
    if len(token.text) > _MOST_DIGITS:
        raise error_at(token.line, f"a number is past the limit of {_MOST_DIGITS} digits.")
    return Fraction(Decimal(token.text)) if size else Fraction(0)
