"""The command line."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any

from .._util import progress
from .._util.errors import InfeasibleError, InputError, QBError, QBWarning, SolverError, printable
from . import startup, wording
from .arguments import parsed
from .exits import BAD_INPUT, INFEASIBLE, INTERRUPTED, SOLVER_FAILURE

_FAILURES = {
    InputError: ("error", BAD_INPUT),
    InfeasibleError: ("infeasible", INFEASIBLE),
    SolverError: ("solver failure", SOLVER_FAILURE),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the console cannot show is no error
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    try:
        with startup.importing(words) if argv is None else nullcontext():
            arguments = parsed(words)
            module, _, function = arguments.run.partition(".")
            run = getattr(import_module(f".{module}", __name__), function)
        with warnings.catch_warnings(), progress.shown():
            warnings.showwarning = _show_warning
            warnings.simplefilter("ignore", QBWarning)  # the commands print these notes themselves
            code = run(arguments)
        sys.stdout.flush()
        return code
    except QBError as error:
        word, code = next(value for kind, value in _FAILURES.items() if isinstance(error, kind))
        print(f"qbtoolbox: {word}: {wording.worded(error, arguments.flags)}", file=sys.stderr)
        return code
    except MemoryError:
        print("qbtoolbox: solver failure: out of memory. Reduce the model.", file=sys.stderr)
        return SOLVER_FAILURE
    except KeyboardInterrupt:
        print("qbtoolbox: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Another library's warning may quote a file."""
    print(f"qbtoolbox: warning: {printable(str(message))}", file=sys.stderr)
