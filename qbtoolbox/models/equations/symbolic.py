"""SymPy expressions as statements, the same that the parser makes of text."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from typing import Any

from ..._util.errors import InputError
from ...systems.builder import FUNCTIONS
from .spelling import NEXT, canonical
from .tokens import MAX_CHARACTERS, MAX_NESTING, error_at
from .trees import Source, Tree, call, joined, negated, number, state_of

_FORMS = (
    "Give the equations as text, or in SymPy as a dict {x: rate} or a list of "
    "Eq(x(t).diff(t), rate)."
)
_MOST_PRIMES = 100


def source_of(equations: Any, given: Collection[str] = ()) -> Source:
    """The statements of a dict or a list of SymPy equations. Each counts as a line.

    A function of time that has no equation is an input. In a list, an equation with a symbol on
    its left defines that symbol, and one with no derivative is a constraint. The names `given`
    get their values from outside.
    """
    source, reader, sides = Source(), _Reader(), list(_sides(equations))
    trees = [reader.trees(line, *pair) for line, pair in enumerate(sides, 1)]
    if isinstance(equations, Mapping):
        trees = [(_rate_of(left), right) for left, right in trees]
    states = {state_of(name) for pair in trees for tree in pair for name in tree.rates()}
    for pair, (left, right) in zip(sides, trees, strict=True):
        moves = left.rates() or right.rates()
        if left.kind == "name" and state_of(left.value) not in states:
            source.definitions.append((left.value, right))
        elif moves:
            source.equations.append((left, right))
        else:
            source.constraints.append((_text(*pair), joined("sum", left, negated(right))))
    known = states | set(dict(source.definitions))
    reader.require_time(known | set(given))
    inputs = sorted(reader.of_time.keys() - known)
    source.inputs += [(name, number(0, reader.of_time[name])) for name in inputs]
    return source


def constraint_of(given: Any) -> tuple[str, Tree]:
    """The text and the tree of a SymPy equation, or of an expression that is to vanish."""
    import sympy

    sides = (given.lhs, given.rhs) if isinstance(given, sympy.Eq) else (given, 0)
    reader = _Reader()
    left, right = reader.trees(1, *sides)
    reader.require_time(())
    return _text(*sides), joined("sum", left, negated(right))


def _sides(equations: Any) -> Iterator[tuple[Any, Any]]:
    """Matrices count entry by entry. An expression with a derivative is to vanish."""
    import sympy

    if isinstance(equations, Mapping):
        yield from equations.items()
        return
    for one in equations if isinstance(equations, list | tuple | sympy.MatrixBase) else [equations]:
        if isinstance(one, sympy.Eq) and all(isinstance(s, sympy.MatrixBase) for s in one.args):
            yield from zip(one.lhs, one.rhs, strict=True)
        elif isinstance(one, sympy.Eq):
            yield one.lhs, one.rhs
        elif isinstance(one, sympy.Expr) and one.has(sympy.Derivative):
            yield one, 0
        else:
            raise InputError(f"An equation cannot be a {type(one).__name__}. {_FORMS}")


def _rate_of(key: Tree) -> Tree:
    """A key of the dict is a state, or already has the derivative."""
    if key.rates():
        return key
    if key.kind != "name":
        raise error_at(key.line, f"the key must be a state or its derivative. {_FORMS}")
    return key._replace(value=key.value + "'")


def _text(left: Any, right: Any) -> str:
    import sympy

    return " = ".join(sympy.sstr(s, full_prec=False) for s in (left, right)).replace("**", "^")


class _Reader:
    """It notes which symbols stand for time, and which functions of time there are."""

    def __init__(self) -> None:
        self.line, self.size = 0, 0
        self.of_time: dict[str, int] = {}
        self.clocks: dict[str, tuple[int, Any]] = {}
        self.symbols: dict[str, Any] = {}

    def trees(self, line: int, left: Any, right: Any) -> tuple[Tree, Tree]:
        self.line, self.size = line, 0
        return self.tree(left, 0), self.tree(right, 0)

    def require_time(self, known: Collection[str]) -> None:
        """There is one time, which is no state and no parameter."""
        for name, (line, use) in self.clocks.items():
            if name in known or (name in self.symbols and name != "t"):
                raise error_at(line, _undefined(use))
        for name, (line, use) in self.clocks.items():
            if len(self.clocks) > 1:
                listed = " and ".join(self.clocks)
                raise error_at(line, f"in {use!s:.60}, only one of {listed:.60} can be the time.")
            if name in self.symbols:
                raise error_at(
                    line, "the equations cannot depend on time: make a forcing an input."
                )

    def tree(self, expression: Any, depth: int) -> Tree:
        import sympy
        from sympy.core.function import AppliedUndef

        line = self.line
        self.size += 1
        if depth > 3 * MAX_NESTING or self.size > MAX_CHARACTERS:
            raise error_at(line, "the expression is past the limits on size and nesting.")
        if isinstance(expression, sympy.Indexed):
            return self.name(str(expression))
        if not isinstance(expression, sympy.Expr) or expression.is_Atom:
            return self.atom(expression)
        if isinstance(expression, sympy.Derivative):
            inner = self.tree(expression.expr, depth + 1)
            (clock, order), *more = expression.variable_count
            if more or inner.kind != "name" or not (clock.is_Symbol and order.is_Integer):
                cause = "is not the derivative of one state by time. Work it out with doit()."
                raise error_at(line, f"{expression!s:.60} {cause}")
            self.clocks.setdefault(canonical(clock.name), (line, expression))
            return self.name(inner.value + "'" * min(int(order), _MOST_PRIMES))
        if isinstance(expression, AppliedUndef):
            step, clock = sympy.Add(*expression.args).as_coeff_Add()
            if len(expression.args) != 1 or not clock.is_Symbol or step not in (0, 1):
                raise error_at(line, _undefined(expression))
            self.clocks.setdefault(canonical(clock.name), (line, expression))
            self.of_time.setdefault(canonical(expression.name), line)
            return self.name(expression.name + NEXT * (step == 1))
        own = type(expression).__module__.startswith("sympy.")
        function = type(expression).__name__.lower() * own
        kind = {"add": "sum", "mul": "product", "pow": "^"}.get(function)
        if not kind and function not in FUNCTIONS:
            raise error_at(
                line,
                f"{expression!s:.60} is not among the functions that are read. Write a limit or a "
                "dead zone with Min, Max and Abs.",
            )
        parts = [self.tree(part, depth + 1) for part in expression.args]
        return joined(kind, *parts) if kind else call(function, *parts)

    def atom(self, value: Any) -> Tree:
        import sympy

        if isinstance(value, sympy.Symbol):
            first = self.symbols.setdefault(canonical(value.name), value)
            if first != value and (first.is_Dummy or value.is_Dummy):
                raise error_at(self.line, f"two different symbols are called {value.name}.")
            return self.name(value.name)
        if value is sympy.pi:
            return Tree("pi", None, (), self.line)
        if value is sympy.E:
            return call("exp", number(1, self.line))
        if isinstance(value, sympy.Rational | int | Fraction) and not isinstance(value, bool):
            return number(Fraction(int(value.numerator), int(value.denominator)), self.line)
        try:
            size = math.nan if isinstance(value, str | bytes | bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            size = math.nan
        if not math.isfinite(size) or (value and not size):
            cause = "is neither a real number that fits a float nor a SymPy expression."
            raise error_at(self.line, f"{value!r:.60} {cause}")
        return number(size, self.line)

    def name(self, name: str) -> Tree:
        stem = name.removesuffix(NEXT)
        return Tree("name", canonical(stem) + name[len(stem) :], (), self.line)


def _undefined(expression: Any) -> str:
    return (
        f"{expression!s:.60} is an undefined function of something other than the present time. "
        "Give its formula: only a function of time alone, as u(t), is an input."
    )
