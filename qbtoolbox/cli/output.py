"""Summaries, JSON, and the files that a command will write."""

from __future__ import annotations

import json
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError, QBWarning, printable
from .._util.files import as_path, writable
from .._util.messages import Message, Option
from .._util.rounding import down
from ..io.formats import format_for
from ..io.reading import Reading
from ..systems.operating import input_notes
from . import wording

if TYPE_CHECKING:
    from ..results.region import Region

REGION_KEYS = (
    *("trace", "radius", "mean_radius", "measured", "globally_stable", "center", "K", "P", "eps"),
    *("gap", "solver", "objective", "decay", "input_limit", "bounds", "status", "notes"),
    *("assumptions", "certificate"),
)
LARGEST_PRINTED = 36
_MOST_NAMED, _MOST_ROWS = 8, 24


def emit(arguments: Any, record: dict[str, Any], lines: Iterable[str]) -> None:
    """Print the record as JSON, or else the summary."""
    text = json.dumps(_plain(record), allow_nan=False) if arguments.json else "\n".join(lines)
    print(printable(text))


def region_record(region: Region | None) -> dict[str, Any] | None:
    """A region's attributes. JSON has no infinity, so that becomes null."""
    if region is None:
        return None
    record = {name: getattr(region, name) for name in REGION_KEYS}
    return record | {"certificate": region.certificate.kind}


@contextmanager
def notes_raised() -> Iterator[list[str]]:
    """A list that, after the block, holds what the library warned of in it."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", QBWarning)
        yield notes
    notes += dict.fromkeys(Message("{}", w.message) for w in raised if w.category is QBWarning)


def model_record(reading: Reading) -> dict[str, Any]:
    """The system's sizes, and what was said while reading it."""
    system = reading.loaded
    sizes = {"n": system.n, "m": system.m, "discrete": system.discrete}
    sizes |= {"names": system.names, "input_names": system.input_names}
    return sizes | {"input_center": system.input_center, "notes": reading.notes}


def model_lines(arguments: Any, reading: Reading) -> list[str]:
    """The system in a line, and what was said while reading it."""
    system = reading.loaded
    time = "discrete time" if system.discrete else "continuous time"
    if not reading.time_base_stated:
        time += " (assumed; --discrete changes it)"
    states, inputs = _named(system.names, "state", "x1"), _named(system.input_names, "input", "u1")
    lines = [f"{arguments.model}: {states}, {inputs}, {time}"]
    if system.center.any():
        lines += matrix_lines("equilibrium", system.center[None])
    notes = dict.fromkeys([*reading.notes, *input_notes(system)])
    return lines + note_lines(notes, arguments)


def _named(names: Sequence[str], noun: str, default: str) -> str:
    shown = names and names[0] != default and len(names) <= _MOST_NAMED
    return counted(len(names), noun) + (f" ({', '.join(names)})" if shown else "")


def size_lines(region: Region) -> list[str]:
    """A region's sizes, and what they rest on."""
    if region.globally_stable:
        where = " on the surface" if len(region.set.coordinates.surface) else ""
        sizes = f"globally stable: every initial state{where} returns"
    elif region.measured:
        sizes = f"radius {down(region.radius)}   mean radius {region.mean_radius:.4g} "
        sizes += "(an estimate, measured along rays)"
    else:
        sizes = f"radius {down(region.radius)}   mean radius {down(region.mean_radius)}"
        sizes += "" if math.isnan(region.trace) else f"   trace {down(region.trace)}"
    return [f"  {sizes}", *assumption_lines(region.assumptions)]


def assumption_lines(assumptions: Iterable[str]) -> list[str]:
    """They go wherever a result is called proved or checked."""
    return [f"  assuming, with no proof, that {text}" for text in assumptions]


def column_lines(columns: Mapping[str, Iterable[str]]) -> list[str]:
    """`table_lines`, from each column under its title."""
    return table_lines([*columns], [*zip(*columns.values(), strict=True)])


def table_lines(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """The first rows, in columns."""
    shown = [header, *(rows if len(rows) <= _MOST_ROWS else rows[: _MOST_ROWS // 2])]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    hidden = len(rows) + 1 - len(shown)
    return lines + [f"  and {hidden} more, which --json lists"] * bool(hidden)


def wrote_lines(*written: str | None) -> list[str]:
    """The last lines of a summary."""
    return ["", f"Wrote {', '.join(filter(None, written))}"] if any(written) else []


def matrix_lines(name: str, matrix: Array) -> list[str]:
    """A small matrix in full, and a large one by its size."""
    if matrix.size > LARGEST_PRINTED:
        rows, columns = matrix.shape
        norm = np.linalg.norm(matrix, 2)
        return [f"  {name}: {rows} x {columns}, of norm {norm:.4g} (see --json or --out)"]
    cells = [[f"{entry:.6g}" for entry in row] for row in matrix]
    width, lead = max(len(cell) for row in cells for cell in row), f"  {name} = "
    return [
        (" " * len(lead) if index else lead)
        + "["
        + "  ".join(cell.rjust(width) for cell in row)
        + "]"
        for index, row in enumerate(cells)
    ]


def note_lines(notes: Iterable[str], arguments: Any, lead: str = "  note: ") -> list[str]:
    """The library's notes, in this command's words. No line breaks inside what is to be pasted."""
    wrapper = textwrap.TextWrapper(
        100, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False
    )
    # The notes hold no null character once they are printable, so it can stand for a space.
    worded = (wording.worded(note, arguments.flags, "\0") for note in notes)
    return [wrapper.fill(note).replace("\0", " ") for note in worded]


def counted(number: int, noun: str) -> str:
    """A number with its noun."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def first_given(arguments: Any, *names: str) -> str | None:
    """The flag of the first of these options that the user gave."""
    given = (name for name in names if getattr(arguments, name) not in (None, []))
    return next((Option(name).flag for name in given), None)


def require_writable(arguments: Any, inputs: Iterable[str], *options: str) -> None:
    """Before any long work: every output can be written, and none replaces an input or another."""
    taken = {as_path(path).resolve() for path in inputs}
    for option in options:
        if not (path := getattr(arguments, option)):
            continue
        if (target := writable(path)) in taken:
            raise InputError(
                f"{path} is already read or written by this command. Choose another name."
            )
        taken.add(target)
        if option.startswith("out") and arguments.command != "convert":
            format_for(path, arguments.format)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
