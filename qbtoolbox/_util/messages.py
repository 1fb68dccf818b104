"""Texts that know which options and functions they name, so that a command can word them."""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from string import Formatter
from typing import Any

from .errors import escaped


@dataclass(frozen=True)
class Option:
    """A keyword of a public function, perhaps with a value. `...` asks the user for one."""

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        if isinstance(self.value, str | list):
            return f"{self.name}={json.dumps(self.value, ensure_ascii=False)}"
        return f"{self.name}={'...' if self.value is ... else self.value}"

    @property
    def flag(self) -> str:
        """As it is typed in a shell.

        Only double quotes mean the same to sh, cmd and PowerShell. What one of them would still
        act on is written as an escape, which `load` reads.
        """
        name = self.name.replace("_", "-")
        if self.value is None or isinstance(self.value, bool):
            return f"--{'no-' * (self.value is False)}{name}"
        if self.value is ...:
            return f"--{name}=..."
        listed = isinstance(self.value, list)
        unsafe = r'["$`%!\u201c-\u201e]|\\(?![xuU])' + "|," * listed
        items = map(str, self.value if listed else [self.value])
        typed = ",".join(re.sub(unsafe, lambda match: escaped(match[0]), item) for item in items)
        joint = "=" if typed[:1] in ("-", "") else " "
        quote = "" if re.fullmatch(r"[\w.+/-]*", typed) else '"'
        return f"--{name}{joint}{quote}{typed}{quote}"


@dataclass(frozen=True)
class Hint:
    """Options for reading a file, which its message gives for Python and for a shell."""

    options: tuple[Option, ...]

    def __str__(self) -> str:
        return f"{', '.join(map(str, self.options))} or {self.flag}"

    @property
    def flag(self) -> str:
        """As they are typed in a shell."""
        return " ".join(option.flag for option in self.options)


@dataclass(frozen=True)
class Function:
    """A public function."""

    name: str

    def __str__(self) -> str:
        return self.name


class Message(str):
    """A text, with the options and functions in it kept as data in `parts`.

    The template is that of `str.format`: each ``{}`` takes the next value. A field with a name is
    an option, as ``{time_limit}`` and ``{degree=4}``, or a function, as ``{best_region()}``.
    Values that are messages or errors keep their parts, and so do ``+`` and `join`. Users' text
    belongs in the values, never in the template.

    >>> note = Message("Stopped after {:g} s. Raise {time_limit}, or try {degree=4}.", 2.0)
    >>> note
    'Stopped after 2 s. Raise time_limit, or try degree=4.'
    >>> [part for part in note.parts if isinstance(part, Option)]
    [Option(name='time_limit', value=None), Option(name='degree', value=4)]
    """

    __slots__ = ("parts",)  # with a __dict__, SciPy would save it as a struct
    parts: tuple[str | Option | Hint | Function, ...]

    def __new__(cls, template: str, *values: Any) -> Message:
        parts: list[str | Option | Hint | Function] = []
        formatter, remaining = Formatter(), iter(values)
        for text, field, spec, conversion in formatter.parse(template):
            parts.append(text)
            if field:
                parts.append(_named(field))
            elif field is not None:
                value = formatter.convert_field(next(remaining), conversion)
                parts += [format(value, spec)] if spec else parts_of(value)
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(filter(None, parts))
        return message

    def __add__(self, other: str) -> Message:
        return Message("{}{}", self, other)

    def __radd__(self, other: str) -> Message:
        return Message("{}{}", other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, ("{}" * len(self.parts), *self.parts)

    def join(self, texts: Iterable[Any]) -> Message:
        """As `str.join`."""
        values = [value for text in texts for value in (self, text)][1:]
        return Message("{}" * len(values), *values)


def hint(**options: Any) -> Message:
    """A `Hint` as text."""
    return Message("{}", Hint(tuple(map(Option, options, options.values()))))


def parts_of(value: Any) -> tuple[str | Option | Hint | Function, ...]:
    """The parts of a message, or of an error that was raised with one. Anything else is text."""
    if isinstance(value, Exception) and len(value.args) == 1 and isinstance(value.args[0], Message):
        value = value.args[0]
    if isinstance(value, Message):
        return value.parts
    return (value if isinstance(value, Option | Hint | Function) else str(value),)


def _named(field: str) -> Option | Function:
    if field.endswith("()"):
        return Function(field[:-2])
    name, _, value = field.partition("=")
    return Option(name, ast.literal_eval(value) if value else None)
