"""Writing a result's level, its test of membership and its controller to a file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..._util.errors import InputError
from ..._util.files import as_path, replacing, writable
from ..._version import __version__
from ...results.result import Result
from ..files import require_proved
from .languages import C, Matlab, Python
from .program import Function, Language, Program

_LANGUAGES: dict[str, type[Language]] = {".py": Python, ".m": Matlab, ".c": C}


def export(path: Any, result: Any) -> None:
    """Write `level`, `contains`, and any `control` and `observer`, as code that needs no toolbox.

    The result is checked first. The write is atomic.

    Parameters
    ----------
    path : str or path
        Its suffix chooses the language: .py (with NumPy), .m (MATLAB or Octave), or .c (C99).
    result : Region or Trap

    Raises
    ------
    InputError
        The suffix is another, the result fails its check, or the file cannot be written.

    Examples
    --------
    >>> import runpy
    >>> import qbtoolbox as qb
    >>> design = qb.stabilize(qb.models.three_state(), 1.0)
    >>> qb.export("law.py", design)
    >>> law = runpy.run_path("law.py")
    >>> bool(law["contains"]([0.1, 0, 0])), law["control"]([0.1, 0, 0]).shape
    (True, (2,))
    """
    if not isinstance(result, Result):
        cure = " Give one of its .regions." * hasattr(result, "regions")
        raise InputError(
            f"Cannot export a {type(result).__name__}. The call is export(path, result), with a "
            f"region, a design or a trap.{cure}"
        )
    given = as_path(path)
    if given.suffix not in _LANGUAGES:
        raise InputError(
            f"The name {given.name} must end in .py, .m or .c, which chooses the language. To keep "
            "a result with its proof, save it."
        )
    writable(path)
    require_proved(result, "This is", "It is not exported")
    program, model = Program(_LANGUAGES[given.suffix](given.stem)), result.system
    functions = [*_functions(program, result)]
    facts = {"states": model.names, "center": result.center}
    if result.controller:
        facts |= {"inputs": model.input_names, "input_center": model.input_center}
    parts = program.language.file([*_header(result)], facts, program.data, functions)
    text = "\n".join(parts).rstrip() + "\n"
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _functions(program: Program, result: Any) -> Iterator[Function]:
    held, controller = result.set, result.controller
    x = program.vector("x", result.system.n)
    deviations = program.deviations(held.center)
    level = [held.written_level(program, deviations)]
    yield program.function("level", "V, which is at most 1 inside.", ["x"], level)
    limits = held.written_limits(program, deviations, program.vector("V", 1)[0])
    limits = limits or [program.constant(0)]
    yield program.function("contains", "Whether the state x is inside.", ["x"], limits)
    if controller:
        summary = f"The input to apply at the {'estimate' if controller.dynamic else 'state'} x."
        yield program.function("control", summary, ["x"], controller.written_control(program))
    if controller.dynamic:
        y = program.vector("y", len(result.outputs))
        what = "next value" if result.system.discrete else "rate of change"
        summary = f"The {what} of the estimate x, given the outputs y."
        yield program.function(
            "observer", summary, ["x", "y"], controller.written_observer(program, x, y)
        )


def _header(result: Any) -> Iterator[str]:
    model, controller = result.system, result.controller
    yield f"Written by qbtoolbox {__version__}, from a result that passed its check."
    loop = " under u = control(x)" if controller else " at the operating input" * bool(model.m)
    if controller.dynamic:
        loop = " under u = control(estimate), if the observer's estimate starts at the centre"
    timing = "The model is a map." if model.discrete else "The model is in continuous time."
    yield f"Each state for which contains is true {result.set.promise}{loop}. {timing}"
    yield f"The states are {', '.join(model.names)}, in the model's own coordinates and units."
    if controller:
        yield f"The inputs are {', '.join(model.input_names)}, operating values included."
    if controller.dynamic:
        sums = (
            " + ".join(name if k == 1 else f"{k!r}*{name}" for k, name in pairs if k)
            for pairs in (zip(row, model.names, strict=True) for row in result.outputs.tolist())
        )
        listed = ", ".join(sums)
        yield f"The outputs y are {listed if len(listed) < 1000 else 'those of the design'}."
    if model.restrictions:
        yield f"Only states on the surface {'; '.join(model.restrictions):.2000} are inside."
    yield from (f"Assumed: {text}" for text in result.assumptions)
