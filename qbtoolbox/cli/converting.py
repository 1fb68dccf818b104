"""The command convert."""

from __future__ import annotations

from typing import Any

from .._util.errors import InputError
from .._util.files import as_path
from ..io import files, formats
from ..lmi.custom import LMI
from . import exits, output, paper, sources


def run(arguments: Any) -> int:
    """Rewrite a model or a result, or export a model's SDP."""
    output.require_writable(arguments, [arguments.model], "out")
    format = arguments.format or ("sdpa" if as_path(arguments.out).suffix == ".dat-s" else None)
    problem = {
        name: getattr(arguments, name) for name in ("control", "objective", "decay", "input_limit")
    }
    if format == "sdpa":
        if arguments.eps is None:
            raise InputError("The SDP is for one eps. Give --eps; qbtoolbox info shows the range.")
        reading = sources.read_system(arguments)
        if what := paper.obstacle(reading, arguments):
            raise InputError(
                f"The SDP is the paper's LMI, which cannot serve {what}. The model can still be "
                "written as .mat or .h5."
            )
        LMI(reading.loaded, arguments.eps, **problem).write_sdpa(arguments.out)
    else:
        if arguments.eps is not None or any(problem.values()):
            raise InputError("--eps and the other options of the SDP are for a .dat-s file only.")
        format = formats.format_for(arguments.out, format)
        reading = sources.read(arguments)
        files.save(arguments.out, reading.loaded, format=format)
    lines = output.model_lines(arguments, reading) if sources.is_model(reading.loaded) else []
    record = {"out": arguments.out, "format": format, "notes": reading.notes}
    output.emit(arguments, record, [*lines, f"Wrote {arguments.out}"])
    return exits.DONE
