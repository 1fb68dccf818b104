"""The command simulate."""

from __future__ import annotations

import csv
from typing import Any

import numpy as np

from .._util import arrays
from .._util.errors import InputError
from .._util.files import replacing
from .._util.rounding import outward
from ..dynamics.simulation import Trajectory, simulate
from ..results.sweep import inert
from . import exits, matrices, output, pictures, sources, summaries

_OUTCOMES = {
    "converged": "returned to the equilibrium by",
    "blew up": "blew up at",
    "unsettled": "has neither returned to the equilibrium nor blown up by",
}


def run(arguments: Any) -> int:
    """Follow one trajectory, under a saved result's feedback if it has one, and report."""
    matrices.set_aside(arguments, arguments.x0)
    reading, result = sources.read_checked(arguments)
    system = reading.loaded
    inputs = matrices.files_of(arguments.model, arguments.x0)
    output.require_writable(arguments, inputs, "csv", "plot")
    pictures.require_format(arguments.plot)
    x0, *more = matrices.states(arguments, "--x0", arguments.x0, system)
    if more:
        raise InputError(f"--x0 takes one state, and {arguments.x0} holds {len(more) + 1}.")
    horizon = None if arguments.time is None else arrays.number("time", arguments.time)
    with output.notes_raised() as notes:
        path = simulate(result or system, x0, horizon)
    if reading.others:
        notes.append("The result is for several systems. The first was simulated.")
    if getattr(result, "forcing", None) is not None:
        notes.append("No disturbance was applied.")
    if arguments.csv:
        _write_csv(arguments.csv, path)
    if arguments.plot:
        pictures.save_trajectory(arguments.plot, path, result)

    answers, answer_lines = summaries.inside(result, [x0]) if result else ([], [])
    record = vars(path) | {"model": output.model_record(reading), "contains": answers}
    closed = bool(result and result.controller)
    rows = [
        (name, f"{x[0] + 0:.6g}", f"{x[-1] + 0:.6g}", outward(x.min(), x.max()))
        for name, x in _columns(path, closed)
    ]
    lines = [
        *output.model_lines(arguments, reading),
        "",
        f"Simulation{' of the closed loop' * closed} (numerical evidence, not a proof)",
        f"  the state {_OUTCOMES[path.outcome]} t = {path.t[-1]:.6g}",
        *output.table_lines(("", "start", "end", "range"), rows),
        *output.note_lines(notes, arguments),
        *answer_lines,
        *output.assumption_lines(result.assumptions if result else ()),
        *output.wrote_lines(arguments.csv, arguments.plot),
    ]
    output.emit(arguments, record | {"notes": notes}, lines)
    return exits.DONE


def _columns(path: Trajectory, inputs: bool) -> list[tuple[str, Any]]:
    columns = list(zip(path.names, path.x.T, strict=True))
    if path.estimate is not None:
        columns += zip((f"{name}_hat" for name in path.names), path.estimate.T, strict=True)
    return columns + list(zip(path.input_names, path.u.T, strict=True)) * inputs


def _write_csv(target: str, path: Trajectory) -> None:
    names, signals = zip(("t", path.t), *_columns(path, True), strict=True)
    with replacing(target) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[*map(inert, names)], *np.column_stack(signals).tolist()])
