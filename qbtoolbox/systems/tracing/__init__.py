"""The formulas of a Python function, found by calling it once on symbols."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.errors import InputError
from ...linalg.intervals import Interval
from ..formulas import Formulas
from .stand_ins import StandIns
from .terms import BRANCH, Term, Terms, Trace, entries

_SIZES = (1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0)
_ROUNDING = 1e-11  # of each variable, carried through the formulas
_OPERATIONS = (
    "It may use arithmetic, matrix products, np.linalg.solve, and the elementary functions of "
    "NumPy and math."
)


class UntracedError(InputError):
    """The function could not be followed on symbols, though it may well work on numbers."""


def traced(
    f: Callable[..., Any],
    n: int,
    m: int = 0,
    near: Array | None = None,
    on_symbols: Callable[..., Any] | None = None,
) -> Formulas:
    """The formulas of f(x), or of f(x, u) if m > 0.

    They come from what f does, not from its values, so no bump between samples is missed. As an
    independent check, they are then compared with f at points around `near`. `on_symbols` is
    traced in the place of an f that cannot be.
    """
    if not callable(f):
        raise InputError(f"f must be a function, not {type(f).__name__}.")
    trace, cause = Trace(), None
    symbols = np.array([Term(trace, trace.variable(k)) for k in range(n + m)], object).view(Terms)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            steps = [
                trace.step_of(value) for value in _values(on_symbols or StandIns()(f), symbols, n)
            ]
    except Exception as error:  # whatever the user's function makes of a symbol
        cause = error
    if trace.refusal or trace.undecided or cause:
        reason = f"{type(cause).__name__}: {cause}. {_OPERATIONS}"
        reason = str(cause) if isinstance(cause, InputError) else reason
        raise UntracedError(
            f"The function could not be followed on symbols, as f(x{', u' * bool(m)}) with "
            f"{n} state{'s' * (n > 1)}: "
            f"{trace.refusal or (BRANCH if trace.undecided else reason)}"
        ) from cause
    formulas = trace.formulas(n + m, steps)
    _compare(f, formulas, n, np.zeros(n + m) if near is None else near)
    return formulas


def _values(f: Callable[..., Any], point: Array, n: int) -> list[Any]:
    x, u = point[:n].copy(), point[n:].copy()
    return list(entries(f(x, u) if len(u) else f(x)))


def _compare(f: Callable[..., Any], formulas: Formulas, n: int, near: Array) -> None:
    """Each value of f must be in the formulas' range over a box of a few roundings."""
    steps = np.random.default_rng(0).standard_normal((len(_SIZES), 3, len(near)))
    steps[:, 0] = np.abs(steps[:, 0])  # for roots and logarithms
    points = near + np.where(near, np.abs(near), 1.0) * np.vstack(
        np.reshape(_SIZES, (-1, 1, 1)) * steps
    )
    ranges, compared = formulas.enclose(Interval.around(points, _ROUNDING * np.abs(points))), 0
    allowed = 100 * ranges.radius + _ROUNDING * ranges.magnitude + 1e-300
    for point, middle, slack in zip(points, ranges.mid, allowed, strict=True):
        try:
            with np.errstate(all="ignore"):
                values = np.array(_values(f, point, n), float)
        except (ArithmeticError, TypeError, ValueError):  # outside its domain
            continue
        if values.shape != middle.shape or np.any(
            np.isfinite(values) & (abs(values - middle) > slack)
        ):
            raise UntracedError(
                "The function gives other values on numbers than its formulas do. It must be the "
                "same at each call, work in double precision, and not ask for its argument's type."
            )
        compared += np.isfinite(values + slack).all()
    if not compared:
        raise UntracedError(
            "The function has no finite value at any point that was tried. Give a guess at which "
            "it is defined."
        )
