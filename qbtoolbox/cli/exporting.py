"""The command export."""

from __future__ import annotations

from typing import Any

from .._util.errors import InputError
from ..io.code import export
from ..io.files import load
from . import exits, output, sources


def run(arguments: Any) -> int:
    """Write a saved result as code."""
    output.require_writable(arguments, [arguments.result], "code")
    if sources.is_model(result := load(arguments.result)):
        raise InputError(f"{arguments.result} holds a model. Save a result first, with --out.")
    export(arguments.code, result)
    output.emit(arguments, {"out": arguments.code}, [f"Wrote {arguments.code}"])
    return exits.DONE
