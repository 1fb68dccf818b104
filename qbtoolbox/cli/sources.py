"""What MODEL stands for: a file, or a built-in system."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import models
from .._util.errors import InputError
from .._util.files import as_path
from ..io import equations, files, formats
from ..io.options import Options
from ..io.reading import Reading
from ..systems.operating import at_operating_point
from ..systems.system import QBSystem
from .values import literal, whole


def _stacked(copies: int) -> QBSystem:
    return models.stacked(models.two_state(), copies)


BUILT_IN: dict[str, Callable[..., QBSystem]] = {
    name: getattr(models, name) for name in models.__all__
}
BUILT_IN["stacked"] = _stacked


def options_of(arguments: Any, /, *varied: str, **values: Any) -> Options:
    """The options for reading a file, with the parameters of --set, of --Re, and these values.

    None may be among those `varied`. A model may count with one, as chain does with n.
    """
    pairs = [(name, whole(value)) for name, value in arguments.set]
    pairs += [("Re", arguments.Re)] * (arguments.Re is not None) + [*values.items()]
    names = [name for name, _ in pairs] + [*varied]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is given twice. Give it one value, or one range.")
    given: Any = {part.name: getattr(arguments, part.name, None) for part in fields(Options)}
    return Options(**given | {"ignore": tuple(arguments.ignore), "parameters": dict(pairs)})


def is_built_in(model: str) -> bool:
    """A file of the same name comes first."""
    return model.partition(":")[0].replace("-", "_") in BUILT_IN and not as_path(model).is_file()


def read(arguments: Any, /, **parameters: Any) -> Reading:
    """What MODEL holds, with these parameters set too. A saved result is not yet checked."""
    model, options = arguments.model, options_of(arguments, **parameters)
    if is_built_in(model):
        given = options.given
        given |= given.pop("parameters", {})
        point = given.pop("guess", None), given.pop("operating_input", None)
        system = _built_in(model, given)
        system, notes = at_operating_point(system, np.zeros(system.n), *point)
        return Reading(system, notes=notes)
    if not as_path(model).exists() and not as_path(model).suffix:
        raise InputError(
            f"{model} does not exist as a file, and is none of the built-in models: "
            f"{', '.join(BUILT_IN)}."
        )
    with formats.opened(model) as contents:
        return files.read(contents, options)


def read_checked(arguments: Any) -> tuple[Reading, Any]:
    """The model, and the checked region or trap that it belongs to, if MODEL is a saved one."""
    reading = read(arguments)
    files.require_proved(reading.loaded, f"{arguments.model} holds", files.EDITED)
    model = _model_of(reading, arguments)
    return model, None if model is reading else reading.loaded


def read_models(arguments: Any) -> Reading:
    """The model, with the `others` of --range or of a saved region."""
    if arguments.range is None:
        return _model_of(read(arguments), arguments)
    name, low, high = arguments.range
    options = options_of(arguments, name)
    if is_built_in(arguments.model):
        power = -1 if (arguments.model.partition(":")[0], name) == ("moehlis", "Re") else 0
    else:
        with formats.opened(arguments.model) as contents:
            if (text := contents.equations) is not None:
                return equations.read_range(text, options, name, low, high)
        power = read(arguments, **{name: low}).affine.get(name, 0)
    if not power:
        raise InputError(
            f"The model is not known to be affine in {name} or in 1/{name}, and two ends prove "
            "nothing about a curve. --range takes a parameter of a file, or the Re of moehlis. "
            "To certify single values, use sweep --over."
        )
    if power < 0 and low <= 0 <= high:
        raise InputError(f"The model divides by {name}, so its range cannot hold 0.")
    first, last = (read(arguments, **{name: end}) for end in (low, high))
    return replace(first, others=(last.loaded,))


def read_system(arguments: Any, /, **parameters: Any) -> Reading:
    """As `read`, where a saved region or trap stands for its one system."""
    reading = _model_of(read(arguments, **parameters), arguments)
    if reading.others:
        raise InputError(
            f"{arguments.model} holds a region for several systems, and this takes one. "
            "Give the model's own file."
        )
    return reading


def is_model(item: Any) -> bool:
    """Whether it is a system, lifted or not. Asking for the class would slow every start."""
    return hasattr(item, "rhs")


def _model_of(reading: Reading, arguments: Any) -> Reading:
    if is_model(item := reading.loaded):
        return reading
    if not hasattr(item, "system"):
        kind = type(item).__name__.lower()
        raise InputError(f"{arguments.model} holds a saved {kind}. Give a model.")
    return Reading(item.system, others=getattr(item, "others", ()))


def _built_in(model: str, extra: dict[str, Any]) -> QBSystem:
    name, _, listed = model.partition(":")
    build = BUILT_IN[name.replace("-", "_")]
    pairs = [item.rpartition("=") for item in listed.split(",") if item]
    positional = [literal(value) for key, _, value in pairs if not key]
    named = {key: literal(value) for key, _, value in pairs if key}
    signature = inspect.signature(build)
    try:
        bound = signature.bind(*positional, **named, **extra)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no values"
        raise InputError(
            f"The built-in model {name} takes {takes} ({error}). Write values as in chain:200 or "
            "moehlis:Re=400. The options for reading files do not apply to it."
        ) from None
    return build(*bound.args, **bound.kwargs)
