"""The formula of a Python function, found by calling it on symbols."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.errors import InputError
from .parser import Tree
from .symbolic import constraint_of


def traced(g: Callable[[Array], Any], names: Sequence[str]) -> Iterator[tuple[str, Tree]]:
    """The text and the tree of each entry of g(x). Unlike a fit to its values, these are exact."""
    import sympy

    try:
        values = np.ravel(np.array(g(np.array([_Traced(sympy.Symbol(name)) for name in names]))))
    except (TypeError, AttributeError, IndexError, ValueError) as error:
        raise InputError(
            f"The constraint g(x) could not be followed on {len(names)} symbols: {error}. It may "
            "use + - * / ** @, sum, and NumPy's sin and cos. Otherwise give it as text."
        ) from error
    for value in values:
        yield constraint_of(_Traced.plain(value))


class _Traced:
    """A SymPy expression with the methods that NumPy's functions call on objects."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    @staticmethod
    def plain(value: Any) -> Any:
        whole = isinstance(value, float) and value.is_integer()
        return value.expression if isinstance(value, _Traced) else int(value) if whole else value

    def __getattr__(self, name: str) -> Callable[[], _Traced]:
        import sympy

        if name not in ("sin", "cos", "tan", "sqrt", "exp", "log", "tanh"):
            raise AttributeError(name)
        return lambda: _Traced(getattr(sympy, name)(self.expression))

    def __bool__(self) -> bool:
        raise TypeError("it branches on a state")

    def conjugate(self) -> _Traced:
        return self


def _operator(name: str) -> Callable[..., Any]:
    def method(self: _Traced, *others: Any) -> Any:
        if any(isinstance(other, np.ndarray) for other in others):
            return NotImplemented
        result = getattr(self.expression, name)(*map(_Traced.plain, others))
        return result if result is NotImplemented else _Traced(result)

    return method


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "pow",
    "radd",
    "rsub",
    "rmul",
    "rtruediv",
    "neg",
    "pos",
):
    setattr(_Traced, f"__{_name}__", _operator(f"__{_name}__"))
