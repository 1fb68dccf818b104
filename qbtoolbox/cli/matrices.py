"""Options that stand for a matrix or for states: typed out, or named in some file."""

from __future__ import annotations

import re
import unicodedata
from argparse import ArgumentTypeError
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, shape_text
from .._util.errors import InputError
from .._util.files import as_path
from ..io import formats, saved_systems
from ..io.options import ROLES, Options
from ..io.scope import Scope, split
from ..io.variables import Contents
from . import sources, values

_NUMBERS = re.compile(r"[\[\s]*[-+]?\.?\d[^A-DF-Za-df-z]*$")


def site(model: str, where: str | None, usual: str) -> tuple[str, str]:
    """The file and the variable that NAME, FILE or FILE:NAME stands for."""
    if where is None:
        return model, usual
    if as_path(where).is_file():
        return where, usual
    path, colon, name = where.rpartition(":")
    if colon:
        return path, name
    return (where, usual) if as_path(where).suffix in (".mat", ".h5", ".npz") else (model, where)


def files_of(model: str, *options: str | None) -> list[str]:
    """Every file that these options may read, so that no output replaces it."""
    return [model, *(site(model, where, "")[0] for where in options if where)]


def full_name(contents: Contents, name: str) -> str:
    """A variable's path, if only one struct has it."""
    nested = [full for full in contents.variables if split(full)[1] == name]
    return nested[0] if len(nested) == 1 else name


def stored(path: str, name: str, axes: str | None, n: int, axis: int) -> Array:
    """A variable, of which this axis goes with n states. That settles plain HDF5's order."""
    if sources.is_built_in(path):
        raise InputError(f"A built-in model has no {name}. Name it in a file, as FILE:NAME.")
    with formats.opened(path) as contents:
        if contents.equations is not None:
            raise InputError(f"{path} has no matrix {name}. Name it in a file, as FILE:NAME.")
        name = full_name(contents, name)
        value = arrays.real_array(name, Scope(contents, Options(struct="")).value(name))
        if contents.axes_known or saved_systems.kind_of(contents) or value.ndim != 2:
            return value
    if value.shape != (n, n):
        return value if value.shape[axis] == n else value.T
    if axes is None and n > 1:
        raise InputError(f"{name} is square, so its order in plain HDF5 is unknown. Give --axes.")
    return value.T if axes == "matlab" else value


def variable_of_model(arguments: Any, where: str | None) -> str | None:
    """The variable of MODEL that an option names, if it names one."""
    path, name = site(arguments.model, where, "")
    if not name or sources.is_built_in(arguments.model) or not as_path(path).is_file():
        return None
    if as_path(path).resolve() != as_path(arguments.model).resolve():
        return None
    with formats.opened(path) as contents:
        name = full_name(contents, name)
        ours = saved_systems.kind_of(contents) not in (None, "system")
    return name if name in contents.variables and not ours else None


def set_aside(arguments: Any, *options: str | None) -> None:
    """Keep the variables that these options name from being read, or reported, as terms."""
    terms = {*ROLES} - {"E"} if arguments.command == "trap" else {*ROLES}
    for name in filter(None, (variable_of_model(arguments, where) for where in options)):
        if split(name)[1] not in terms and name not in (getattr(arguments, r) for r in ROLES):
            arguments.ignore = [*arguments.ignore, name]


def listed_states(text: str, model: Any) -> list[int] | None:
    """The places of states that are listed by name, or by number from 1; None if any is not."""
    names = {name: place for place, name in enumerate(model.names)}
    if ":" in text and re.fullmatch(r"[\d:\[\]]+", text):
        items = [f"{number:g}" for number in _typed(values.numbers, text)]
    else:
        items = re.split(r"[,;\s]+", unicodedata.normalize("NFKC", text).strip("[] "))
    known = {str(place + 1): place for place in range(model.n)} | names
    return [known[item] for item in items] if all(item in known for item in items) else None


def selection(arguments: Any, flag: str, model: Any, usual: str, axis: int) -> Array:
    """The matrix of --outputs or --forcing, whose `axis` goes with the states."""
    text = getattr(arguments, flag)
    places, variable = listed_states(text, model), variable_of_model(arguments, text)
    if places is not None and variable:
        raise InputError(
            f"{text} is both a state and a variable of the file. For the variable, write "
            f"--{flag} {arguments.model}:{text}. For the state, add a comma after its name."
        )
    places = listed_states(text.rstrip(","), model)
    if places is not None:
        return np.take(np.eye(model.n), places, axis=1 - axis)
    path, name = site(arguments.model, text, usual)
    if path == arguments.model and not variable and ":" not in text:
        raise InputError(
            f"--{flag} {text} is neither a variable of the model's file, nor FILE:NAME, nor a list "
            f"of states. {_inventory(model)}"
        )
    value = stored(path, name, arguments.axes, model.n, axis)
    vector = value.size == model.n == max(value.shape, default=1)
    return np.expand_dims(value.ravel(), 1 - axis) if vector else value


def states(arguments: Any, flag: str, text: str, model: Any) -> Array:
    """The states that an option gives, one in each row."""
    if "=" in text:
        state, pairs = model.center.copy(), _typed(values.assignments, text)
        for name, value in pairs:
            if name.isdigit() or (places := listed_states(name, model)) is None:
                raise InputError(f"{flag} names {name!r}, which is no state. {_inventory(model)}")
            state[places] = value
        return arrays.vector(flag, state, model.n)[None]
    if _NUMBERS.match(text):
        value = arrays.real_array(flag, _typed(values.numbers, text))
    else:
        value = stored(*site(arguments.model, text, "x0"), arguments.axes, model.n, 1)
    if value.size == model.n == max(value.shape, default=1):
        return value.reshape(1, -1)
    if value.shape == (model.n, model.n):
        raise InputError(f"{text} is square, so its states may be rows or columns. Add a state.")
    if value.ndim != 2 or model.n not in value.shape or not value.size:
        raise InputError(
            f"{flag} needs {model.n} numbers for a state, and {text} is {shape_text(value.shape)}. "
            f"{_inventory(model)}"
        )
    return value if value.shape[1] == model.n else value.T


def asked_states(arguments: Any, model: Any, option: str = "contains") -> list[Array]:
    """Those of --contains or --include."""
    texts = getattr(arguments, option)
    return [x for text in texts for x in states(arguments, f"--{option}", text, model)]


def shape(arguments: Any, model: Any) -> Any:
    """That of --shape: typical sizes by name, or the matrix N."""
    if (text := arguments.shape) is None:
        return None
    if "=" in text:
        return _by_name("--shape", _typed(values.assignments, text))
    if _NUMBERS.match(text):
        sizes = arrays.vector("--shape", _typed(values.numbers, text), model.n)
        return dict(zip(model.names, sizes, strict=True))
    # N is symmetric, so the order of its axes does not matter.
    return stored(*site(arguments.model, text, "N"), "c", model.n, 1)


def bounds(arguments: Any, model: Any) -> Any:
    """Those of --bounds, by name or for each state in turn."""
    names, pairs = zip(*arguments.bounds, strict=True) if arguments.bounds else ((), None)
    if any(names) and not all(names):
        raise InputError(f"--bounds must name every state that it bounds. {_inventory(model)}")
    return _by_name("--bounds", arguments.bounds) if any(names) else pairs


def input_limit(arguments: Any, model: Any) -> Any:
    """That of --input-limit; or of --input-bounds, as a pair for each input."""
    if (pairs := arguments.input_bounds) is None:
        return arguments.input_limit
    if model.m and len(pairs) not in (1, model.m):
        raise InputError(f"--input-bounds takes one LOW:HIGH, or one for each of {model.m} inputs.")
    return pairs * model.m if len(pairs) == 1 else pairs


def _by_name(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    named = {unicodedata.normalize("NFKC", name): value for name, value in pairs}
    if len(named) < len(pairs):
        raise InputError(f"{flag} names a state twice. Give each once.")
    return named


def _typed(parse: Any, text: str) -> Any:
    try:
        return parse(text)
    except ArgumentTypeError as error:
        raise InputError(f"{error}.") from None


def _inventory(model: Any) -> str:
    return f"The states are {', '.join(model.names[:12])}{', ...' * (model.n > 12)}."
