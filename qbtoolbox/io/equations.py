"""A text file of equations, under the options of `load`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._util.errors import InputError
from .._util.messages import Message, Option
from .options import Options
from .reading import Reading


def read(text: bytes, options: Options) -> Reading:
    """The model, with the options' parameters set."""
    from ..models.equations import read_equations  # late, since most files hold matrices

    model, notes = read_equations(text, *_settings(options))
    return _reading([model], notes, options)


def read_range(text: bytes, options: Options, name: str, low: float, high: float) -> Reading:
    """The two models of which every one in a parameter's range is a mixture."""
    from ..models.equations import range_ends

    return _reading(*range_ends(text, name, low, high, *_settings(options)), options)


def _settings(options: Options) -> tuple[Mapping[str, Any], Any, Any]:
    given = options.given
    if foreign := [
        n for n in given if n not in ("guess", "operating_input", "parameters", "discrete")
    ]:
        raise InputError(
            Message(
                "The option {} is for a file of matrices, and this one holds equations. Set a "
                "parameter with NAME=1.5 or --set NAME=1.5.",
                Option(foreign[0]),
            )
        )
    if isinstance(options.guess, str) or isinstance(options.operating_input, str):
        raise InputError("For equations, give the guess and the operating input as numbers.")
    return options.parameters, options.guess, options.operating_input


def _reading(models: list[Any], notes: tuple[str, ...], options: Options) -> Reading:
    if options.discrete not in (None, models[0].discrete):
        kind = "a map" if models[0].discrete else "differential equations"
        raise InputError(f"The file holds {kind}. Leave the option discrete out.")
    return Reading(models[0], notes=list(notes), others=tuple(models[1:]))
