"""SymPy expressions as statements, the same that the parser makes of text."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from ..._util.errors import InputError
from .builder import FUNCTIONS
from .left_sides import MAX_ORDER
from .parser import Equation, Source, Tree, negated, number
from .tokens import MAX_CHARACTERS, MAX_NESTING, canonical, error_at

_FORMS = (
    "Give the equations as text, or in SymPy as a dict {x: rate} or a list of "
    "Eq(x(t).diff(t), rate)."
)


def source_of(given: Any) -> Source:
    """The statements of a dict or a list of SymPy equations. Each counts as a line.

    A function of time that has no equation is an input. In a list, an equation with a symbol on
    its left defines that symbol, and one with no derivative is a constraint.
    """
    import sympy
    from sympy.core.function import AppliedUndef

    source, listed = Source(), [given] if isinstance(given, sympy.Eq) else given
    if isinstance(given, Mapping):
        sides = list(given.items())
    elif isinstance(listed, list | tuple) and all(isinstance(one, sympy.Eq) for one in listed):
        sides = [(one.lhs, one.rhs) for one in listed]
    else:
        raise InputError(f"Equations cannot be a {type(given).__name__}. {_FORMS}")
    of_time: dict[str, int] = {}
    for line, (left, right) in enumerate(sides, 1):
        reader = _Reader(line)
        rate, side = reader.tree(right), reader.tree(left)
        named = side.kind == "name"
        if named and (isinstance(left, sympy.Derivative) or isinstance(given, Mapping)):
            state = side.value.rstrip("'")
            source.equations.append(Equation(state, max(1, len(side.value) - len(state)), rate))
        elif isinstance(given, Mapping) or sympy.Tuple(left, right).has(sympy.Derivative):
            raise error_at(line, f"the left side must be a state's highest derivative. {_FORMS}")
        elif named and not (isinstance(left, AppliedUndef) and _has_equation(left, sides)):
            source.definitions.append((side.value, rate))
        else:
            source.constraints.append(constraint_of(sympy.Eq(left, right, evaluate=False), line))
        of_time = dict.fromkeys(reader.of_time, line) | of_time
    known = {equation.name for equation in source.equations} | set(dict(source.definitions))
    source.inputs += [(name, number(0.0, of_time[name])) for name in sorted(set(of_time) - known)]
    return source


def constraint_of(given: Any, line: int = 1) -> tuple[str, Tree]:
    """The text and the tree of a SymPy equation, or of an expression that is to vanish."""
    import sympy

    left, right = (given.lhs, given.rhs) if isinstance(given, sympy.Eq) else (given, 0)
    reader = _Reader(line)
    tree = Tree("sum", None, (reader.tree(left), negated(reader.tree(right))), line)
    sides = (sympy.sstr(side, full_prec=False) for side in (left, right))
    return " = ".join(sides).replace("**", "^"), tree


def _has_equation(function: Any, sides: list[tuple[Any, Any]]) -> bool:
    return any(left.is_Derivative and left.expr == function for left, _ in sides)


class _Reader:
    def __init__(self, line: int) -> None:
        self.line, self.size = line, 0
        self.of_time: set[str] = set()

    def tree(self, expression: Any, depth: int = 0) -> Tree:
        import sympy
        from sympy.core.function import AppliedUndef

        line = self.line
        self.size += 1
        if depth > 3 * MAX_NESTING or self.size > MAX_CHARACTERS:
            raise error_at(line, "the expression is past the limits on size and nesting.")
        if not isinstance(expression, sympy.Expr) or expression.is_Atom:
            return self.atom(expression)
        if isinstance(expression, sympy.Derivative):
            inner, order = self.tree(expression.expr, depth + 1), int(expression.derivative_count)
            if inner.kind == "name" and order <= MAX_ORDER and len(expression.variable_count) == 1:
                return Tree("name", inner.value + "'" * order, (), line)
        elif isinstance(expression, AppliedUndef):
            if len(expression.args) == 1 and expression.args[0].is_Symbol:
                named = self.name(expression.name)
                self.of_time.add(named.value)
                return named
        elif isinstance(expression, sympy.Indexed):
            return self.name(str(expression))
        else:
            parts = tuple(self.tree(part, depth + 1) for part in expression.args)
            function = type(expression).__name__.lower()
            if kind := {"add": "sum", "mul": "product", "pow": "^"}.get(function):
                return Tree(kind, None, parts, line)
            if function in FUNCTIONS:
                return Tree("call", function, parts, line)
        raise error_at(line, f"{expression!s:.60} is no polynomial, quotient, sine or cosine.")

    def atom(self, value: Any) -> Tree:
        if getattr(value, "is_Symbol", False):
            return self.name(value.name)
        if getattr(value, "is_Rational", False):
            return number(Fraction(int(value.p), int(value.q)), self.line)
        if getattr(value, "is_NumberSymbol", False) and str(value) in ("pi", "E"):
            euler = Tree("call", "exp", (number(1, self.line),), self.line)
            return self.name("\u03c0") if str(value) == "pi" else euler
        try:
            if not isinstance(value, str | bytes | bool):
                return number(float(value), self.line)
        except (TypeError, ValueError, OverflowError):
            pass
        raise error_at(self.line, f"{value!r:.60} is neither a real number nor a SymPy expression.")

    def name(self, name: str) -> Tree:
        return Tree("name", canonical(name), (), self.line)
