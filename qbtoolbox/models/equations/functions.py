"""Models that users hold as code: a Python function, or a system of python-control."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.errors import InputError, QBWarning
from ...systems import tracing
from ...systems.formulas import Formulas
from ...systems.model import Model
from ...systems.system import QBSystem, _names
from . import python_control
from .meaning import Equations, require_few
from .reading import modelled

_GUESS = "For another equilibrium, pass from_function(system, guess=..., operating_input=...)."


def from_function(
    f: Callable[..., Any],
    states: int | Sequence[str] | None = None,
    inputs: int | Sequence[str] = (),
    guess: Any = None,
    operating_input: Any = None,
    discrete: bool = False,
) -> Model:
    """The model x' = f(x, u), or the map x+ = f(x, u), of a function written with NumPy.

    The function is called once on symbols, which gives its formulas. Its floats are read by their
    shortest decimals, so 0.1 is 1/10. The formulas are then compared with its values.

    Parameters
    ----------
    f : callable, or a system of python-control
        ``f(x)``, or ``f(x, u)`` if there are inputs, of arrays (n,) and (m,). It returns n values.
        It may use arithmetic, matrix products, ``np.linalg.solve``, the elementary functions, and
        ``np.clip``, ``np.minimum`` and ``np.maximum``. It may not branch on a state or an input.
        A ``StateSpace`` or ``NonlinearIOSystem`` of python-control brings its own states, inputs,
        time base and parameters.
    states, inputs : int or sequence of str
        How many there are, or their names.
    guess : (n,) array, optional
        Where to look for the equilibrium; by default the origin.
    operating_input : (m,) array, optional
        The constant input at that equilibrium; by default 0. Input limits count from it.
    discrete : bool, optional
        Whether f gives the next state.

    Returns
    -------
    QBSystem, LiftedSystem or NonlinearSystem
        As from `from_equations`.

    Raises
    ------
    InputError
        f branches, uses an operation that is not read, or has no equilibrium near the guess.

    Examples
    --------
    >>> import numpy as np
    >>> import qbtoolbox as qb
    >>> def pendulum(x):
    ...     return np.array([x[1], -np.sin(x[0]) - np.clip(2 * x[1], -1, 1)])
    >>> qb.from_function(pendulum, ["angle", "speed"]).rhs([0.0, 3.0]).tolist()
    [3.0, -1.0]
    """
    model, notes = _read(f, states, inputs, guess, operating_input, discrete)
    for note in notes:
        warnings.warn(note, QBWarning, stacklevel=2)
    return model


def converted(given: Any) -> Any:
    """The model of a system of python-control. Anything else stays as it is."""
    if not python_control.is_a(given):
        return given
    if python_control.is_a(given, "StateSpace"):  # arrays, of any size
        names, inputs, discrete = python_control.described(given)
        return QBSystem(given.A, None, given.B, None, discrete, names=names, input_names=inputs)
    model, notes = _read(given, None, (), None, None, False)
    for note in notes:
        warnings.warn(f"{note} {_GUESS}", QBWarning, stacklevel=4)
    return model


def _read(
    f: Any, states: Any, inputs: Any, guess: Any, held: Any, discrete: Any
) -> tuple[Model, list[str]]:
    if foreign := python_control.is_a(f):
        own = python_control.described(f)
        if discrete and not own[2]:
            raise InputError("The system has dt=0, so it is no map. Leave discrete out.")
        states, inputs, discrete = states or own[0], inputs or own[1], own[2]
    names, input_names = _listed("states", states, "x", 1), _listed("inputs", inputs, "u", 0)
    n, m = len(names), len(input_names)
    require_few(n + m)
    if shared := set(names) & set(input_names):
        raise InputError(f"{shared.pop()} is the name of both a state and an input.")
    if not isinstance(discrete, bool | np.bool_):
        raise InputError(f"discrete must be True or False, not {discrete!r}.")
    start = np.zeros(n) if guess is None else arrays.vector("guess", guess, n)
    held = np.zeros(m) if held is None else arrays.vector("operating_input", held, m)
    if foreign and (n, m) != (f.nstates, f.ninputs):
        raise InputError(f"The system has {f.nstates} states and {f.ninputs} inputs.")
    near = np.concatenate([start, held])
    rates = python_control.rates_of(f, near) if foreign else tracing.traced(f, n, m, near)
    if len(rates.outputs) != n:
        raise InputError(f"f must return one value for each state: {n}, not {len(rates.outputs)}.")
    places = tuple(f"The equation of {name}" for name in names)
    equations = Equations(
        rates, Formulas(n, (), ()), (), names, input_names, held, bool(discrete), places
    )
    return modelled(equations, guess, None)


def _listed(what: str, given: Any, letter: str, least: int) -> tuple[str, ...]:
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    named = isinstance(given, list | tuple | np.ndarray)
    count = arrays.count(f"The number of {what}", len(given) if named else given, least=least)
    require_few(count)
    return _names(what, given if named else None, count, letter)
