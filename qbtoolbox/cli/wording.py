"""The library's messages, which name its functions and keywords, in the command line's words."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._util.errors import printable
from .._util.messages import Function, Hint, Option, parts_of

_COMMANDS = {
    "estimate_roa": "roa",
    "best_region": "roa",
    "enlarge": "roa",
    "find_escape": "roa --escape",
    "best_feedback": "stabilize",
    "trapping_region": "trap",
    "max_forcing": "trap --max-forcing",
    "certify": "verify --P",
    "sweep_family": "sweep --over",
} | {name: name for name in ("stabilize", "simulate", "verify", "sweep", "export")}
_RENAMED = {"solver_options": "solver_option", "constraints": "constraint", "t_final": "time"}


def worded(message: Any, flags: frozenset[str], space: str = " ") -> str:
    """A note or an error, with commands for functions, and these flags for their keywords.

    `space` stands for each space in what is to be pasted.
    """
    words = []
    for part in parts_of(message):
        typed = _typed(part, flags)
        words.append(printable(typed).replace(" ", space) if typed else printable(str(part)))
    return "".join(words)


def _typed(part: Any, flags: frozenset[str]) -> str | None:
    if isinstance(part, Function) and part.name in _COMMANDS:
        return f"qbtoolbox {_COMMANDS[part.name]}"
    if isinstance(part, Option):
        option = replace(part, name=_RENAMED.get(part.name, part.name))
        return option.flag if Option(option.name).flag in flags else None
    return part.flag if isinstance(part, Hint) else None
