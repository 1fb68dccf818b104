"""The library's messages, which name its functions and keywords, in the command line's words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from .._util.errors import InputError

_COMMANDS = {
    "estimate_roa": "roa",
    "best_region": "roa",
    "enlarge": "roa",
    "find_escape": "roa --escape",
    "stabilize": "stabilize",
    "best_feedback": "stabilize",
    "trapping_region": "trap",
    "max_forcing": "trap --max-forcing",
    "simulate": "simulate",
    "certify": "verify --P",
    "verify": "verify",
    "sweep": "sweep",
    "sweep_family": "sweep --over",
}
_RENAMED = {
    "solver_options": "--solver-option",
    "executor": "--jobs",
    "constraints": "--constraint",
    "t_final": "--time",
}
_VALUE = r"""(?:"(?:[^"\\]|\\.)*"|'[^']*'|\[.*?\]|\.\.\.|[\w+-]+(?:\.\d[\w+-]*)?)"""
_BOTH_FORMS = re.compile(rf"\b\w+={_VALUE}(?:, \w+={_VALUE})* or (?=--)")
# Quoted text, flags, paths and file names are the user's own, and stay as they are.
_WORD = re.compile(
    rf"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')
    | (?<![\w./\\-]) (?:qb\.)? (?P<word>[A-Za-z]\w*) (?![\w/\\-]|\.\w)
      (?: =(?P<value>{_VALUE})? | (?P<call>\([^()]*\)) )?""",
    re.VERBOSE,
)
# An English word is a name only where it is offered as a cure, or is what the message is about.
_OFFERED = re.compile(r"\b(?:[Uu]se|[Tt]ry|[Cc]all|with|from|\w+_\w+(?:,| or)) $")
_SUBJECT = re.compile(r" (?:must|is a|applies)\b")
_ASKED = re.compile(r"\b(?:[Ll]eave|[Gg]ive|[Rr]aise|[Ll]ower|[Ll]oosen) $")


class FileError(InputError):
    """About a file. Its words may be the file's own, and its hints come in both forms already."""


@contextmanager
def about_a_file() -> Iterator[None]:
    """Mark the errors of the block as about a file."""
    try:
        yield
    except InputError as error:
        raise FileError(str(error)) from error


def flags_only(text: str) -> str:
    """The text with only the second half of each hint such as ``H="F" or --H F``."""
    return _BOTH_FORMS.sub("", text)


def of_error(error: Exception, flags: frozenset[str]) -> str:
    """An error's message, for a command that has these flags."""
    return flags_only(str(error)) if isinstance(error, FileError) else translated(str(error), flags)


def translated(text: str, flags: frozenset[str]) -> str:
    """The text with commands for functions, and these flags for the keywords of the same name."""

    def replacement(match: re.Match[str]) -> str:
        word, before = match["word"], match.string[: match.start()]
        if word is None or before.endswith("qbtoolbox "):
            return match[0]
        flag = _RENAMED.get(word, f"--{word.replace('_', '-')}")
        if "=" in match[0] and not match["call"]:
            return _setting(flag, match["value"]) if flag in flags else match[0]
        if word in _COMMANDS and ("_" in word or match["call"] or _OFFERED.search(before)):
            return f"qbtoolbox {_COMMANDS[word]}"
        subject = not before and _SUBJECT.match(match.string, match.end())
        if flag in flags and (
            "_" in word or (word.islower() and (subject or _ASKED.search(before)))
        ):
            return flag + (match["call"] or "")
        return match[0]

    return _WORD.sub(replacement, flags_only(text))


def _setting(flag: str, value: str | None) -> str:
    if value in (None, "True"):
        return flag
    if value in ("False", "None"):
        return f"no {flag}"
    return f"{flag} " + str(value).strip("\"'[]").replace(", ", ",")
