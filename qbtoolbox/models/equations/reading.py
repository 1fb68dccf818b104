"""From equations to a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.arrays import Array
from ..._util.errors import InputError, QBWarning
from ..._util.messages import Message
from ...systems.lifted import LiftedSystem
from ...systems.model import Model
from .angles import Angles, angles_of
from .declared import require_invariant
from .equilibrium import locate
from .lifting import equations_of, lift, models_of
from .meaning import Equations, interpret
from .parser import parse
from .spelling import canonical
from .symbolic import source_of
from .tokens import decode
from .trees import Source

_RICHEST = 21  # states; a richer lifting past this costs more time than its region is worth
_UNDEFINED = (
    "The equations are undefined where the search starts: a mass is singular there, a denominator "
    "is zero, or a root or a logarithm is outside its domain."
)
_NO_REFERENCE = (
    "The angles enter only through their differences, so turning them together gives another "
    "equilibrium, and none attracts by itself. Write the equations in the angles relative to one."
)


def from_equations(text: Any, /, **parameters: Any) -> Model:
    """A model from its equations, such as ``"x' = -y; y' = x + mu*(x^2 - 1)*y"`` with ``mu=1``.

    Parameters
    ----------
    text : str, or SymPy equations
        A derivative may have a mass, and terms on either side. Numbers are exact: 0.1 is 1/10.
        SymPy equations are a dict ``{x: rate}`` or a list of ``Eq(x(t).diff(t), rate)``.
    **parameters : float
        Values of parameters or operating inputs, in place of those in the text. A float stands
        for its shortest decimal. ``guess=[...]`` and ``operating_input=[...]`` are as for `load`.

    Returns
    -------
    QBSystem, LiftedSystem or NonlinearSystem
        Shifted to the equilibrium. Equations that are not quadratic-bilinear are lifted to such
        a system where they can be, and are otherwise held as they are.

    Raises
    ------
    InputError
        The text has no one reading, or there is no equilibrium. The message names the line.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> model = qb.from_equations("k = 1; x' = v; v' = -k*sin(x) - v", k=4)
    >>> model.names, model.rhs([0.0, 1.0]).tolist()
    (('x', 'v'), [1.0, -1.0])
    """
    guess, held = parameters.pop("guess", None), parameters.pop("operating_input", None)
    model, notes = read_equations(text, parameters, guess, held)
    for note in notes:
        warnings.warn(note, QBWarning, stacklevel=2)
    return model


def read_equations(
    text: Any,
    parameters: Mapping[str, Any] | None = None,
    guess: Any = None,
    operating_input: Any = None,
) -> tuple[Model, tuple[str, ...]]:
    """The model of a text, of a file's bytes or of SymPy equations, and the notes on it."""
    source, notes = read_source(text, parameters or {})
    equations, start = interpret(source, parameters or {})
    model, more = modelled(equations, start if guess is None else guess, operating_input)
    return model, (*notes, *more)


def modelled(equations: Equations, guess: Any, operating_input: Any) -> tuple[Model, list[str]]:
    """The model of equations about the equilibrium near a guess, and the notes on it."""
    equations, center, notes = settled(equations, guess, operating_input)
    model = models_of([equations], center)[0]
    require_invariant(model)
    return model, notes


def read_source(text: Any, given: Collection[str] = ()) -> tuple[Source, tuple[str, ...]]:
    """The statements of a text, of a file's bytes or of SymPy equations, and notes.

    The names `given` get their values from outside.
    """
    notes: tuple[str, ...] = ()
    given = [canonical(str(name)) for name in given]
    if isinstance(text, bytes):
        text, notes = decode(text)
    if isinstance(text, os.PathLike) or (isinstance(text, str) and _is_file_name(text)):
        raise InputError("from_equations takes the equations themselves. Give a file to load.")
    if isinstance(text, list | tuple) and all(isinstance(line, str) for line in text):
        text = "\n".join(text)
    try:
        source = parse(text, given) if isinstance(text, str) else source_of(text, given)
    except InputError as error:
        raise InputError(Message(" ").join((error, *notes))) from None
    return source, (*notes, *dict.fromkeys(source.notes))


def settled(
    equations: Equations, guess: Any, operating_input: Any
) -> tuple[Equations, Array, list[str]]:
    """The equations at this operating input, their equilibrium near the guess, and notes."""
    n, m = len(equations.names), len(equations.input_names)
    start = _within(equations.bounds) if guess is None else arrays.vector("guess", guess, n)
    if operating_input is not None:
        held = arrays.vector("operating_input", operating_input, m)
        equations = replace(equations, operating_input=held, held=None)
    try:
        angles = angles_of([equations])[2]
    except InputError:  # they cannot be lifted, so no state counts modulo a period
        angles = Angles({}, np.full(n, np.inf))
    free = [] if angles.anchored else [_NO_REFERENCE]
    try:
        center, notes = locate(equations, start, angles.periods)
    except InputError as error:
        point = np.r_[np.zeros(n) if start is None else start, equations.operating_input]
        undefined = [_UNDEFINED] * (not np.isfinite(equations.rates(point)).all())
        raise InputError(Message(" ").join((error, *undefined, *free))) from None
    return equations, center, notes + (free if m == 0 else [])


def liftings(model: LiftedSystem, most: int = _RICHEST) -> list[LiftedSystem]:
    """The model, and the same under up to two richer liftings of at `most` so many states."""
    found = [model]
    for degree in (2, 3) if model.lifted.n < most else ():
        try:
            richer = lift([equations_of(model)], model.center, degree, most)[0]
        except InputError:  # too many states, or the inputs do not allow it
            break
        if isinstance(richer, LiftedSystem) and richer.lifted.n > found[-1].lifted.n:
            found.append(richer)
    return found


def _within(bounds: Array | None) -> Array | None:
    """Where to look for the equilibrium, if the bounds leave out the origin."""
    if bounds is None or (inside := (bounds[:, 0] < 0) & (bounds[:, 1] > 0)).all():
        return None
    finite = np.isfinite(bounds)
    ends = np.where(finite, bounds, 0).sum(axis=1)
    beyond = ends + np.where(finite[:, 0], 1, -1) * np.where(ends, np.abs(ends), 1)
    return np.where(inside, 0.0, np.where(finite.all(axis=1), ends / 2, beyond))


def _is_file_name(text: str) -> bool:
    return "=" not in text and text.strip().lower().endswith(".txt")
