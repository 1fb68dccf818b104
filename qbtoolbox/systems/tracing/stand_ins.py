"""A copy of a function, in which `np.zeros`, `math.sin` and `min` can take terms.

Only the copy sees the stand-ins: no module, and nothing of the user's, is changed.
"""

from __future__ import annotations

import abc
import builtins
import contextlib
import functools
import math
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..elimination import eliminated
from . import terms
from .exact import Exact
from .terms import Comparison, Term, Terms, each, plain, varies, viewed

_NUMERICAL = ("numpy", "scipy", "math")
_LIBRARIES = {*_NUMERICAL, *sys.stdlib_module_names, "sympy", "pandas"} - {"__main__"}
_MAKERS = "array asarray asanyarray ascontiguousarray zeros ones empty full eye identity diag copy"
_IN_PLACE = ("at", "fill_diagonal", "copyto", "put")
_MOST_DENSE = 10**7  # entries of a sparse matrix


class StandIns:
    """Gives what a traced function sees in the place of each value."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._made:
            self._made[id(value)] = value, value  # for a value that holds itself
            self._made[id(value)] = value, self._new(value)
        return self._made[id(value)][1]

    def _new(self, value: Any) -> Any:
        kind = type(value)
        if kind is float:
            return Exact.of(value)
        if kind in (tuple, list):
            return kind(map(self, value))
        if kind is dict:
            return {key: self(entry) for key, entry in value.items()}
        if sp.issparse(value) and math.prod(value.shape) <= _MOST_DENSE:
            return value.toarray().view(_Matrix if sp.isspmatrix(value) else np.ndarray)
        if id(value) in _REPLACED:
            return _REPLACED[id(value)]
        if kind is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind is types.MethodType and not _from(value, _LIBRARIES):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, np.ufunc) or (callable(value) and _from(value, _NUMERICAL)):
            return value if isinstance(value, type) else _Numerical(value)
        if kind is types.FunctionType and not _from(value, _LIBRARIES):
            return self._copy(value)
        if kind is types.ModuleType:
            return _Proxy(value, self)
        bases = set(kind.__mro__) - {object, abc.ABC, types.SimpleNamespace}
        computes = any(hasattr(value, name) for name in ("__add__", "__mul__", "__iter__"))
        own = hasattr(value, "__dict__") and not any(_from(base, _LIBRARIES) for base in bases)
        return _Proxy(value, self) if own and not computes else value

    def _copy(self, f: Any) -> Any:
        scope = dict(f.__globals__)
        cells = tuple(types.CellType() for _ in f.__closure__ or ())
        own = {name: _REPLACED[id(getattr(builtins, name))] for name in ("min", "max", "float")}
        own["__import__"] = lambda *names: self(builtins.__import__(*names))
        scope["__builtins__"] = vars(builtins) | own
        copy = types.FunctionType(self._code(f.__code__), scope, f.__name__, None, cells)
        self._made[id(f)] = f, copy
        copy.__defaults__, copy.__kwdefaults__ = self(f.__defaults__), self(f.__kwdefaults__)
        scope |= {name: self(scope[name]) for name in set(_names(f.__code__)) & scope.keys()}
        for cell, original in zip(cells, f.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # the cell is empty
                cell.cell_contents = self(original.cell_contents)
        return copy

    def _code(self, code: types.CodeType) -> types.CodeType:
        nested = types.CodeType
        constants = [self._code(c) if isinstance(c, nested) else self(c) for c in code.co_consts]
        return code.replace(co_consts=tuple(constants))


class _Proxy:
    """A module or an object, with stand-ins for its attributes and methods."""

    def __init__(self, original: Any, stand_ins: StandIns) -> None:
        self.__original, self.__stand_ins = original, stand_ins

    def __getattr__(self, name: str) -> Any:
        return self.__stand_ins(getattr(self.__original, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.__stand_ins(self.__original.__call__)(*arguments, **options)

    def __getitem__(self, key: Any) -> Any:
        return self.__stand_ins(self.__original[key])


class _Matrix(np.ndarray):
    """A sparse matrix of the old kind, whose * is a matrix product."""

    def __mul__(self, other: Any) -> Any:
        product = np.asarray(self) @ other if np.ndim(other) else super().__mul__(other)
        return viewed(product)

    def __matmul__(self, other: Any) -> Any:
        return viewed(np.asarray(self) @ other)


class _Numerical:
    """A function of NumPy, SciPy or math, which gets floats wherever there is no term."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __getattr__(self, name: str) -> Any:
        part = getattr(self.function, name)
        return _Numerical(part) if callable(part) else part

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        name = getattr(self.function, "__name__", "")
        if name.removesuffix("_like") in _MAKERS.split():
            return _made(self.function, *arguments, **options)
        if not varies(arguments) and name not in _IN_PLACE:
            return viewed(self.function(*map(plain, arguments), **options))
        if _from(self.function, ("math",)):
            special: dict[str, Any] = {"pow": np.power, "fsum": np.sum, "prod": np.prod}
            return (special.get(name) or terms.UFUNCS.get(name, self.function))(*arguments)
        if id(self.function) in _ON_TERMS:
            return _ON_TERMS[id(self.function)](*arguments, **options)
        listed = [_terms(value) if _is_row(value) else viewed(value) for value in arguments]
        return viewed(self.function(*listed, **options))


class _Floats(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float | Term)


class _Float(float, metaclass=_Floats):
    """`float`, which leaves a term as it is."""

    dtype = np.dtype(float)  # by which NumPy knows it

    def __new__(cls, value: Any = 0.0) -> Any:
        value = value.item() if isinstance(value, Terms) else value
        return value if isinstance(value, Term | Exact) else float(value)


def _from(value: Any, packages: Any) -> bool:
    return (getattr(value, "__module__", None) or "").partition(".")[0] in packages


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, types.CodeType) else ()


def _is_row(value: Any) -> bool:
    return isinstance(value, list | tuple) and varies(value) and not any(map(np.ndim, value))


def _terms(value: Any) -> Terms:
    return np.asarray(value, object).view(Terms)


def _made(make: Any, *arguments: Any, **options: Any) -> Any:
    """An array that would be of floats, made so that it can hold terms."""
    typed = [value for value in arguments[1:] if isinstance(value, type | np.dtype)]
    kind = options.pop("dtype", typed[0] if typed else None)
    arguments = tuple(value for value in arguments if not any(value is one for one in typed))
    if kind is not None and not terms.stays_real(kind):
        return make(*map(plain, arguments), dtype=kind, **options)
    if make.__name__ in ("diag", "copy"):
        made = make(*(_terms(a) if varies(a) else plain(a) for a in arguments), **options)
        return _terms(made) if made.dtype in (float, object) else made
    if kind is None and not varies(arguments):
        floats = make(*map(plain, arguments), **options)
        if floats.dtype != float and not isinstance(arguments[0], Terms):
            return floats
    made = _terms(make(*arguments, dtype=object, **options))
    if make.__name__.startswith("empty"):
        made[...] = math.nan
    return made


def _extreme(builtin: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def extreme(*values: Any, **options: Any) -> Any:
        listed = list(values[0] if len(values) == 1 else values)
        if varies(listed) and not options:
            return functools.reduce(ufunc, listed)
        return builtin(listed, **options)

    return extreme


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **options: Any) -> Any:
    low, high = options.pop("min", a_min), options.pop("max", a_max)
    limits = -math.inf if low is None else low, math.inf if high is None else high
    return each(terms.UFUNCS["clip"], x, *limits, **options)


def _where(condition: Any, below: Any, above: Any) -> Any:
    def chosen(test: Any, a: Any, b: Any) -> Any:
        return test.choose(a, b) if isinstance(test, Comparison) else a if test else b

    return each(chosen, condition, below, above)


def _solve(matrix: Any, right: Any) -> Terms:
    matrix, right = _terms(matrix), _terms(right)
    if matrix.shape != (len(right),) * 2 or right.ndim > 2:
        raise ValueError(f"solve was given the shapes {matrix.shape} and {right.shape}")
    table = np.column_stack([np.asarray(matrix), np.asarray(right)])
    trace = terms.trace_of(table)
    rows = [dict(enumerate(map(trace.step_of, row))) for row in table]
    found = eliminated(trace, rows, range(len(table), table.shape[1]))
    return _terms([[Term(trace, step) for step in row.values()] for row in found]).reshape(
        right.shape
    )


_REPLACED: dict[int, Any] = {
    id(min): _extreme(min, np.minimum),
    id(max): _extreme(max, np.maximum),
    **dict.fromkeys((id(float), id(np.float64)), _Float),
}
_ON_TERMS: dict[int, Callable[..., Any]] = {
    id(np.clip): _clip,
    id(np.where): _where,
    id(np.sinc): functools.partial(each, terms.sinc),
    **dict.fromkeys((id(np.linalg.solve), id(la.solve)), _solve),
    **dict.fromkeys((id(np.linalg.inv), id(la.inv)), lambda M: _solve(M, np.eye(len(M)))),
}
