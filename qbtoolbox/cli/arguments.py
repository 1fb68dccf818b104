"""The commands. What a command needs is imported only once it is named."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .._util.errors import printable
from .._version import __version__
from . import flags

# What a command that lacks one of these options takes it to be.
_ABSENT: dict[str, Any] = {"constraint": [], "contains": [], "include": [], "bounds": []}
_ABSENT |= dict.fromkeys(["degree", "shape", "outputs", "input_limit", "input_bounds", "reshape"])
_ABSENT |= {"no_enlarge": None, "control": False}
_EXIT_CODES = (
    "Exit codes: 0 done, 1 not proved, 2 bad input, 3 infeasible, 4 solver failure, "
    "130 interrupted."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf\b)")  # so -1,2 is no option

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # a shell's wildcard may have given any file's name


def parsed(words: Sequence[str]) -> argparse.Namespace:
    """The arguments. `run` names the command's module and function, and `flags` its options."""
    top = _Parser(
        prog="qbtoolbox",
        description="Checked regions of attraction and feedback for quadratic-bilinear systems.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"qbtoolbox {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, run: str, summary: str, *groups: Callable[[Any], None]) -> Any:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=_EXIT_CODES, allow_abbrev=False
        )
        flags.add(sub, "--json", "print one JSON object, and no summary")
        sub.set_defaults(**_ABSENT)
        for group in groups if name in words else ():
            group(sub)
        sub.set_defaults(run=run, flags=frozenset(sub._option_string_actions))
        return sub

    common = flags.problem, flags.outputs, flags.model
    one = flags.shape, flags.one_region, flags.contains, *common
    summary = "prove the largest region of attraction, beside the paper's"
    command("roa", "solving.run", summary, flags.analysis, *one)
    summary = "design a feedback with the largest region, beside the paper's"
    command("stabilize", "solving.run", summary, flags.design, *one).set_defaults(control=True)
    summary = "prove that a model stays bounded, also under a disturbance"
    command("trap", "trapping.run", summary, flags.trap, flags.contains, flags.outputs, flags.model)
    summary = "follow a model, or a saved design's closed loop, from a state"
    command("simulate", "simulating.run", summary, flags.simulate, flags.model)
    summary = "solve at many eps, or over a parameter"
    command("sweep", "sweeps.run", summary, flags.sweep, flags.analysis, flags.limits, *common)
    summary = "check a saved result, or a P of your own"
    command(
        "verify", "checking.run", summary, flags.verify, flags.shape, flags.contains, flags.model
    )
    summary = "show how a file would be read, and its equations"
    command("info", "describing.info", summary, flags.model)
    summary = "rewrite a model or a result in another format"
    command("convert", "converting.run", summary, flags.model, flags.convert)
    sub = command("export", "exporting.run", "write a saved result as Python, MATLAB or C")
    flags.add(sub, "result RESULT", "a file that --out has written")
    flags.add(sub, "code CODE", "the file to write: .py, .m or .c")
    command("solvers", "solvers.run", "show which solvers work here, and why the rest do not")
    return top.parse_args(words)
