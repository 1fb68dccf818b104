"""The command trap."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .._util.rounding import down
from ..api.trap import max_forcing, trapping_region
from ..io.files import save
from ..io.reading import Reading
from ..io.scope import split
from ..results.trap import Trap
from . import exits, matrices, output, pictures, sources, summaries, values


def run(arguments: Any) -> int:
    """Prove a trapping region or the largest forcing, and report."""
    if arguments.max_forcing and (arguments.width, arguments.amplitude) != (None, None):
        raise InputError(
            "--max-forcing finds the amplitude, so it takes no --amplitude or --width."
        )
    matrices.set_aside(arguments, arguments.forcing, *arguments.contains)
    reading, result = sources.read_checked(arguments)
    system = reading.loaded
    if isinstance(result, Trap) and result.K is not None:
        raise InputError(f"{arguments.model} holds the trap of a design. Give the design's file.")
    if reading.others:
        raise InputError(
            f"A trap is proved for one system, and {arguments.model} holds a region for several. "
            "Give the model's own file."
        )
    inputs = matrices.files_of(arguments.model, arguments.forcing, *arguments.contains)
    output.require_writable(arguments, inputs, "out", "plot")
    states = pictures.chosen_states(arguments, system)
    asked = matrices.asked_states(arguments, system)

    subject = system if result is None or isinstance(result, Trap) else result
    E, limit = _forcing(arguments, reading), arguments.time_limit
    if arguments.max_forcing:
        trap = max_forcing(subject, forcing=E, time_limit=limit)
    else:
        width = {} if arguments.width is None else {"width": arguments.width}
        if E is not None and arguments.amplitude is not None:
            E = arrays.number("amplitude", arguments.amplitude) * E
        trap = trapping_region(subject, forcing=E, time_limit=limit, **width)
    if arguments.out:
        save(arguments.out, trap, format=arguments.format)
    if arguments.plot:
        pictures.save_trap(arguments.plot, trap, states)

    answers, answer_lines = summaries.inside(trap, asked)
    record = summaries.trap_record(trap) | {"model": output.model_record(reading)}
    title = (
        f"Largest forcing, amplitude {down(trap.amplitude)}" if arguments.max_forcing else "Trap"
    )
    lines = [*output.model_lines(arguments, reading), "", f"{title}, checked"]
    lines += [*summaries.trap_lines(trap), *output.note_lines(trap.notes, arguments), *answer_lines]
    lines += output.wrote_lines(arguments.out, arguments.plot)
    output.emit(arguments, record | {"contains": answers}, lines)
    return exits.DONE


def _forcing(arguments: Any, reading: Reading) -> Array | None:
    """E. What the user should know of it joins the reading's notes."""
    text, system = arguments.forcing, reading.loaded
    if text is None:
        return None if arguments.amplitude is None else np.eye(system.n)
    if isinstance(number := values.literal(text), int | float):
        return arrays.number("forcing", number) * np.eye(system.n)
    if text == "B" and system.m and "B" not in system.names and system.bilinear is system:
        if system.D.any():
            reading.notes.append("The forcing is B w alone, with no bilinear term D x w.")
        return system.B
    E = matrices.selection(arguments, "forcing", system, "E", axis=0)
    name = matrices.variable_of_model(arguments, text) or ""
    if "E" in reading.roles:
        reading.notes.append("The forcing is added to x' itself, not divided by the mass matrix.")
    elif split(name)[1] == "E" and E.shape == (system.n, system.n):
        reading.notes.append(f"{name} was taken as the forcing, and not as a mass matrix.")
    return E
