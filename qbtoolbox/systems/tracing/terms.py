"""Symbols that NumPy computes with, each of which is a step of a builder."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from ..._util.errors import InputError
from ..builder import FUNCTIONS, Builder
from ..operations import operands
from .exact import Exact, exactly

BRANCH = (
    "it branches on a state or an input, and may jump there. Write a limit or a dead zone with "
    "np.clip, np.minimum, np.maximum and abs, and smooth a switch with np.tanh."
)
_NUMBER = (
    "a state or an input is turned into a plain number, as by int, by compiled code, or by an "
    "array that was made outside the function. Make arrays inside it, with np.array or np.zeros."
)


class Trace(Builder):
    """A builder that keeps the first refusal, which the traced function might catch."""

    refusal: str | None = None
    undecided = 0  # comparisons that np.where has not taken

    def refuse(self, cause: str) -> NoReturn:
        """Stop the function."""
        self.refusal = self.refusal or cause
        raise InputError(cause)

    def step_of(self, value: Any) -> int:
        """The step of a term or a number."""
        if isinstance(value, np.ndarray):
            value = value.item()
        if isinstance(value, Term):
            return value.step
        if isinstance(value, Comparison):
            self.refuse(BRANCH)
        if not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
            raise InputError(f"{value!r:.40} is not a finite real number.")
        return self.constant(exactly(value))

    def replaced(self, step: int, old: int, new: int) -> int:
        """A step, with another in the place of one that it uses."""
        moved = {old: new}
        for here in self.reached([step]):
            if here != old and not moved.keys().isdisjoint(used := operands(self.steps[here])):
                moved[here] = self.combine(self.steps[here][0], *(moved.get(k, k) for k in used))
        return moved.get(step, step)


class Term:
    """A function of the states and inputs. It has no value, so nothing can depend on one."""

    __slots__ = ("step", "trace")
    __hash__ = None  # type: ignore[assignment]
    shape, ndim, size, imag = (), 0, 1, 0

    def __init__(self, trace: Trace, step: int) -> None:
        self.trace, self.step = trace, step

    def __getattr__(self, name: str) -> Any:
        """NumPy calls methods such as `sin` on the entries of a plain array of objects."""
        if name in ("real", "T"):
            return self
        if name in ("item", "copy", "squeeze"):
            return lambda: self
        if name in UFUNCS and not name.startswith("_"):
            return functools.partial(UFUNCS[name], self)
        raise AttributeError(f"a state has no attribute {name}")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _dispatched(ufunc, method, inputs, options)

    def __bool__(self) -> NoReturn:
        self.trace.refuse(BRANCH)

    def __float__(self) -> NoReturn:
        self.trace.refuse(_NUMBER)

    __int__ = __round__ = __floor__ = __ceil__ = __float__

    def __neg__(self) -> Any:
        return Term(self.trace, self.trace.product([self.step], -1))

    def __pos__(self) -> Term:
        return self

    def __abs__(self) -> Any:
        return _call("abs", self)

    def __deepcopy__(self, _: Any) -> Term:
        return self

    def __format__(self, _: str) -> str:
        return "(symbol)"


class Comparison:
    """Whether `low` is below `high`. Only `np.where` may ask, and only if it makes no jump."""

    def __init__(self, low: Any, high: Any) -> None:
        self.trace: Trace = (low if isinstance(low, Term) else high).trace
        self.sides = self.trace.step_of(low), self.trace.step_of(high)
        self.trace.undecided += 1
        self.taken = False

    def __bool__(self) -> NoReturn:
        self.trace.refuse(BRANCH)

    def choose(self, below: Any, above: Any) -> Term:
        """Where both have the value c at s = r: below(min(s, r)) + above(max(s, r)) - c."""
        trace, pieces = self.trace, [self.trace.step_of(below), self.trace.step_of(above)]
        trace.undecided, self.taken = trace.undecided - (not self.taken), True
        for (s, r), limits in ((self.sides, ("min", "max")), (self.sides[::-1], ("max", "min"))):
            meeting = {trace.replaced(piece, s, r) for piece in pieces}
            if trace.value(s) is None and len(meeting) == 1:
                held = [trace.call(limit, s, r) for limit in limits]
                parts = [trace.replaced(p, s, k) for p, k in zip(pieces, held, strict=True)]
                if (c := meeting.pop()) in parts:
                    return Term(trace, parts[parts[0] == c])
                return Term(trace, trace.combine("-", trace.total(parts), c))
        trace.refuse(BRANCH)


class Terms(np.ndarray):
    """An array of terms and numbers."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _dispatched(ufunc, method, inputs, options)

    def astype(self, dtype: Any, *others: Any, **options: Any) -> Any:
        """Floats stay terms."""
        return self.copy() if stays_real(dtype) else np.asarray(self).astype(dtype, *others)


def stays_real(dtype: Any) -> bool:
    """Whether an array of this type would hold the numbers as they are."""
    real = isinstance(dtype, type) and issubclass(dtype, float)
    return real or np.dtype(dtype) in (np.dtype(float), np.dtype(object))


def entries(value: Any) -> Iterator[Any]:
    """The entries of nested lists and arrays."""
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, list | tuple):
        for part in value:
            yield from entries(part)
    else:
        yield value


def varies(value: Any) -> bool:
    """Whether there is a term in it."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return False
    if isinstance(value, list | tuple):
        return any(map(varies, value))
    return any(isinstance(entry, Term | Comparison) for entry in entries(value))


def trace_of(values: Any) -> Trace:
    """That of the terms among these."""
    return next(value.trace for value in entries(values) if isinstance(value, Term | Comparison))


def viewed(value: Any) -> Any:
    """An array of objects as `Terms`."""
    return value.view(Terms) if type(value) is np.ndarray and value.dtype == object else value


def plain(value: Any) -> Any:
    """An array of objects that are all numbers, as an array of floats."""
    if isinstance(value, np.ndarray) and value.dtype == object and not varies(value):
        return np.array(value.tolist(), float).reshape(value.shape)
    return value


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of numbers and terms, entry by entry."""
    return viewed(np.frompyfunc(function, len(arguments), 1)(*map(_objects, arguments)))


def _objects(value: Any) -> Any:
    return np.asarray(value.item() if isinstance(value, np.generic) else value, object)


def _dispatched(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (out,), name = options.pop("out", (None,)), ufunc.__name__
    options = {key: value for key, value in options.items() if key != "dtype"}
    if name in ("add", "subtract", "multiply", "divide", "negative", "positive", "matmul"):
        given = [v if (method, k) == ("at", 1) else _objects(v) for k, v in enumerate(inputs)]
        result = getattr(ufunc, method)(*given, **options)
    elif not varies(inputs):
        result = getattr(ufunc, method)(*map(plain, inputs), **options)
    elif name in UFUNCS:
        entrywise = np.frompyfunc(functools.partial(_entry, ufunc), ufunc.nin, 1, identity=None)
        result = getattr(entrywise, method)(*map(_objects, inputs), **options)
    else:
        trace_of(inputs).refuse(f"{name} is not among the functions that are read.")
    if out is not None:
        out[...] = result
    return viewed(result) if out is None else out


def _entry(ufunc: Any, *values: Any) -> Any:
    return (UFUNCS[ufunc.__name__] if varies(values) else ufunc)(*values)


def _applied(make: Callable[..., int], *values: Any) -> Any:
    """`make` takes the builder and the steps. A result that is a fraction is a number again."""
    trace = trace_of(values)
    step = make(trace, *map(trace.step_of, values))
    exact = trace.exact(step)
    return Term(trace, step) if exact is None else Exact.of(float(exact), exact)


def _call(name: str, *values: Any) -> Any:
    finite = [
        v
        for v in values
        if isinstance(v, Term) or v != {"min": 1, "max": -1}.get(name, 0) * math.inf
    ]
    if len(finite) < len(values):  # an infinite limit is none
        return finite[0]
    return _applied(lambda trace, *steps: trace.call(name, *steps), *values)


def _power(trace: Trace, base: int, exponent: int) -> int:
    """|x|^2 and norm(x)^2 are polynomials, with no kink."""
    (operation, inner, _), power = trace.steps[base], trace.exact(exponent)
    if power is not None and power % 2 == 0 and operation == "abs":
        return trace.power(inner, exponent)
    if power is not None and power % 2 == 0 and operation == "sqrt" and _squares(trace, inner):
        return trace.power(inner, trace.constant(power / 2))
    return trace.power(base, exponent)


def _squares(trace: Trace, step: int) -> bool:
    """Whether it is a sum of squares."""
    parts = (trace.steps[k] for k in trace.reached([step], stop=("*",)))
    return all(name == "+" or (name == "*" and a == b) for name, a, b in parts)


def _equal(*values: Any) -> NoReturn:
    trace_of(values).refuse(BRANCH)


# NumPy's functions by name, for arguments of which one is a term.
UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(_call, name) for name in FUNCTIONS - {"sinc", "sat"}},
    **dict.fromkeys(("absolute", "fabs"), functools.partial(_call, "abs")),
    **dict.fromkeys(("minimum", "fmin"), functools.partial(_call, "min")),
    **dict.fromkeys(("maximum", "fmax"), functools.partial(_call, "max")),
    **dict.fromkeys(("power", "float_power"), functools.partial(_applied, _power)),
    **dict.fromkeys(("conjugate", "conj"), lambda x: x),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * pi_of(x) / 180),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * 180 / pi_of(x)),
    **dict.fromkeys(("less", "less_equal"), Comparison),
    **dict.fromkeys(("greater", "greater_equal"), lambda high, low: Comparison(low, high)),
    **dict.fromkeys(("equal", "not_equal", "heaviside", "copysign", "isfinite", "isnan"), _equal),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "expm1": lambda x: np.exp(x) - 1,
    "log1p": lambda x: np.log(1 + x),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
}


def pi_of(term: Term) -> Any:
    """pi, in the trace of a term."""
    return Term(term.trace, term.trace.pi())


def sinc(x: Any) -> Any:
    """NumPy's, which is sin(pi x)/(pi x)."""
    return _call("sinc", pi_of(x) * x) if isinstance(x, Term) else np.sinc(x)


def _term_method(
    function: Callable[..., Any], reflected: bool = False, at_zero: Any = None
) -> Callable[..., Any]:
    def method(self: Term, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return each(method, self, other)
        if at_zero and isinstance(other, float | int) and not other:  # most of a matrix product
            return at_zero(self)
        return function(other, self) if reflected else function(self, other)

    return method


def _combined(operation: str) -> Callable[..., int]:
    return lambda trace, a, b: trace.combine(operation, a, b)


_AT_ZERO = {"add": lambda term: term, "mul": lambda _: 0}
_OPERATORS = {"add": _combined("+"), "sub": _combined("-"), "mul": _combined("*")}
for _name, _make in (_OPERATORS | {"truediv": Trace.quotient, "pow": _power}).items():
    for _reflected in (False, True):
        _method = f"__{'r' * _reflected}{_name}__"
        setattr(
            Term,
            _method,
            _term_method(functools.partial(_applied, _make), _reflected, _AT_ZERO.get(_name)),
        )
for _name, _ufunc in {"lt": "less", "le": "less", "gt": "greater", "ge": "greater"}.items():
    setattr(Term, f"__{_name}__", _term_method(UFUNCS[_ufunc]))
for _name in ("eq", "ne", "mod", "floordiv"):
    setattr(Term, f"__{_name}__", _equal)
numbers.Real.register(Term)
