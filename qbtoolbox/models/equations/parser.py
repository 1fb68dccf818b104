"""The grammar of equations: from tokens to trees. No text is ever evaluated as code.

statement = name "=" sum {"," name "=" sum}  |  rate "=" sum
          | "input" item {"," item}  |  "guess" item {"," item}  |  "constraint" sum ["=" sum]
sum       = product {("+" | "-") product}
product   = signed {("*" | "/") signed | power}
signed    = {"+" | "-"} power
power     = primary ["^" {"+" | "-"} primary]
primary   = number | name {"'"} | function "(" sum ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from .builder import FUNCTIONS
from .left_sides import left_side
from .tokens import LineError, Token, error_at, refuse_doubtful_exponents, statements

_KEYWORDS = {
    word + plural: word
    for word in ("input", "guess", "constraint", "parameter")
    for plural in ("", "s")
}
_BY_DT = ("/", "dt")


class Tree(NamedTuple):
    """A "number" or a "name" with its value; or a "sum", "product", "/", "^" or "call" of parts."""

    kind: str
    value: Any
    parts: tuple[Tree, ...]
    line: int


class Equation(NamedTuple):
    """The derivative of some order of a state, or its next value if the order is 0."""

    name: str
    order: int
    right: Tree


@dataclass
class Source:
    """What the statements say, with no name looked up yet."""

    equations: list[Equation] = field(default_factory=list)
    definitions: list[tuple[str, Tree]] = field(default_factory=list)
    inputs: list[tuple[str, Tree]] = field(default_factory=list)
    guesses: list[tuple[str | None, Tree]] = field(default_factory=list)
    constraints: list[tuple[str, Tree]] = field(default_factory=list)


def number(value: float | Fraction, line: int) -> Tree:
    """The tree of a number. A float stands for its shortest decimal, so 0.1 is 1/10."""
    exact = value if isinstance(value, int | Fraction) else Fraction(repr(float(value)))
    return Tree("number", Fraction(exact), (), line)


def negated(tree: Tree) -> Tree:
    """Minus a tree."""
    return Tree("product", None, (number(-1.0, tree.line), tree), tree.line)


def parse(text: str) -> Source:
    """The statements of a model."""
    source, listed = Source(), list(statements(text))
    lefts = [left_side(tokens) for tokens in listed]
    clocks = {"t"} | {left[2] for left in lefts if left and left[2]}
    states = {left[0] for left in lefts if left}
    rates = {f"d{left[0]}" for left in lefts if left and left[1] > 1} - states
    refuse_doubtful_exponents(listed)
    for tokens, left in zip(listed, lefts, strict=True):
        parser = _Parser(tokens, clocks - states, states, rates)
        if left:
            parser.position = [token.text for token in tokens].index("=") + 1
            source.equations.append(Equation(left[0], left[1], parser.sum()))
        else:
            parser.declaration(source)
        parser.finish()
    return source


def parse_constraints(text: str) -> list[tuple[str, Tree]]:
    """Constraints without a model, each with its text. The word "constraint" may be left out."""
    found = []
    for tokens in statements(text):
        parser = _Parser(tokens, {"t"}, set(), set())
        parser.position = int(parser.keyword() == "constraint")
        found += parser.constraints()
        parser.finish()
    return found


class _Parser:
    """Recursive descent on one statement. The tokeniser has bounded the depth."""

    def __init__(
        self, tokens: list[Token], clocks: set[str], states: set[str], rates: set[str]
    ) -> None:
        self.tokens, self.clocks, self.states, self.position = tokens, clocks, states, 0
        self.rates = rates

    def peek(self, ahead: int = 0) -> Token:
        if self.position + ahead < len(self.tokens):
            return self.tokens[self.position + ahead]
        return Token("end", "", self.tokens[-1].line, False)

    def take(self, *texts: str) -> str | None:
        text = self.peek().text
        self.position += text in texts
        return text if text in texts else None

    def error(self, cause: str) -> LineError:
        return error_at(self.peek().line, cause)

    def unexpected(self, wanted: str) -> LineError:
        token = self.peek()
        if token.text == "," and self.peek(1).kind == "number":
            return self.error("a comma is out of place. Write decimals with a point, as in 9.81.")
        if token.text == "=":
            return self.error("there is a second =. Is the line before it unfinished?")
        found = "the end of the line" if token.kind == "end" else f"{token.text!r:.30}"
        return self.error(f"expected {wanted}, but found {found}.")

    def finish(self) -> None:
        if self.peek().kind != "end":
            raise self.unexpected("an operator or the end of the line")

    def keyword(self) -> str | None:
        return None if self.peek(1).text == "=" else _KEYWORDS.get(self.peek().text.lower())

    def declaration(self, source: Source) -> None:
        keyword = self.keyword()
        self.position += keyword is not None
        if keyword == "constraint":
            source.constraints += self.constraints()
            return
        named = self.peek(self.primes(1) + 1).text == "="
        while True:
            if keyword == "guess" and not named:
                source.guesses.append((None, self.sum()))
            elif keyword == "input" and self.peek(1).text in (",", ""):
                source.inputs.append((self.name(), number(0.0, self.peek().line)))
            elif keyword == "guess":
                source.guesses.append(self.assignment())
            else:
                (source.inputs if keyword == "input" else source.definitions).append(
                    self.assignment()
                )
            if (named and self.peek(1).kind == "number") or not self.take(","):
                return

    def assignment(self) -> tuple[str, Tree]:
        if self.peek().kind != "name" or self.peek(self.primes(1) + 1).text != "=":
            raise self.error(
                "this is not a statement that is known. Write x' = ..., dx/dt = ... or x+ = ... "
                "with the state alone on the left, or name = value, or start with input, guess "
                "or constraint. Start a comment with #."
            )
        name = self.name()
        self.position += 1
        return name, self.sum()

    def constraints(self) -> list[tuple[str, Tree]]:
        found: list[tuple[str, Tree]] = []
        while not found or (self.peek(1).kind != "number" and self.take(",")):
            start, tree = self.position, self.sum()
            if equation := self.take("="):
                tree = Tree("sum", None, (tree, negated(self.sum())), tree.line)
            said = self.tokens[start : self.position]
            text = "".join(" " * (not token.attached) + token.text for token in said).strip()
            found.append((text if equation else f"{text} = 0", tree))
        return found

    def primes(self, start: int) -> int:
        count = 0
        while self.peek(start + count).text == "'":
            count += 1
        return count

    def name(self) -> str:
        if self.peek().kind != "name":
            raise self.unexpected("a name")
        name = self.peek().text + "'" * self.primes(1)
        self.position += 1 + self.primes(1)
        return name

    def sum(self) -> Tree:
        parts = [self.product()]
        while self.peek().text in ("+", "-"):
            parts.append(self.product())
        return parts[0] if len(parts) == 1 else Tree("sum", None, tuple(parts), parts[0].line)

    def product(self) -> Tree:
        parts, divided = [self.signed()], False
        while True:
            token = self.peek()
            if sign := self.take("*", "/"):
                divided, factor = sign == "/", self.signed()
                parts.append(Tree("/", None, (factor,), token.line) if divided else factor)
            elif token.kind == "number":
                raise self.error(f"an operator is missing before {token.text:.30}.")
            elif token.kind != "name" and token.text not in ("(", "["):
                break
            elif divided:
                raise self.error("a/b c is ambiguous. Write a/(b*c) or (a/b)*c.")
            else:
                parts.append(self.power())
        return parts[0] if len(parts) == 1 else Tree("product", None, tuple(parts), parts[0].line)

    def negative(self) -> bool:
        minus = False
        while sign := self.take("+", "-"):
            minus ^= sign == "-"
        return minus

    def signed(self) -> Tree:
        return negated(self.power()) if self.negative() else self.power()

    def power(self) -> Tree:
        base = self.primary()
        if not self.take("^"):
            return base
        exponent = negated(self.primary()) if self.negative() else self.primary()
        if self.peek().text == "^":
            raise self.error("a^b^c is ambiguous. Write (a^b)^c or a^(b^c).")
        return Tree("^", None, (base, exponent), base.line)

    def primary(self) -> Tree:
        token = self.peek()
        if token.kind == "number":
            self.position += 1
            if float(token.text) == 0 and re.match(r"[0.]*[1-9]", token.text):
                raise error_at(token.line, "a number is too small for floating point.")
            if math.isinf(float(token.text)):
                raise error_at(token.line, "a number is too large for floating point.")
            return number(Fraction(Decimal(token.text)) if float(token.text) else 0, token.line)
        if self.take("(", "["):
            inside = self.sum()
            if not self.take(")", "]"):
                raise self.unexpected("a closing bracket")
            return inside
        if token.kind != "name":
            raise self.unexpected("a number, a name or a bracket")
        name, after = self.name(), self.peek()
        if (after.text, self.peek(1).text) == _BY_DT and name in self.rates:
            self.position += 2
            return Tree("name", name[1:] + "'", (), token.line)
        if after.text in ("(", "["):
            if name in FUNCTIONS:
                self.position += 1
                arguments = [self.sum()]
                while self.take(","):
                    arguments.append(self.sum())
                if not self.take(")", "]"):
                    raise self.unexpected("a closing bracket")
                return Tree("call", name, tuple(arguments), token.line)
            self.brackets_after(name)
        return Tree("name", name, (), token.line)

    def brackets_after(self, name: str) -> None:
        """Pass over the (t) of x(t), and refuse what may be a delay, an index or a function."""
        timed = self.peek(1).text in self.clocks
        attached, state = self.peek().attached, name.rstrip("'") in self.states
        if timed and self.peek(2).text in (")", "]") and (attached or state):
            self.position += 3
        elif timed and state:
            raise self.error(
                f"{name} is taken at another time. Give each delay a state of its own."
            )
        elif attached:
            raise self.error(
                f"{name}(...) is not a known function. For a product, write {name}*(...). "
                "For an entry of a vector, use a plain name such as x1."
            )
