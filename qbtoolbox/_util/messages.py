"""Texts that know which options and functions they name, so that a command can word them."""

from __future__ import annotations

import ast
import json
from collections.abc import Iterable
from dataclasses import dataclass
from string import Formatter
from typing import Any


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

    parts: tuple[str | Option | Function, ...]

    def __new__(cls, template: str, *values: Any) -> Message:
        parts: list[str | Option | Function] = []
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


def parts_of(value: Any) -> tuple[str | Option | Function, ...]:
    """The parts of a message, or of an error that was raised with one. Anything else is text."""
    if isinstance(value, Exception) and len(value.args) == 1 and isinstance(value.args[0], Message):
        value = value.args[0]
    if isinstance(value, Message):
        return value.parts
    return (value if isinstance(value, Option | Function) else str(value),)


def _named(field: str) -> Option | Function:
    if field.endswith("()"):
        return Function(field[:-2])
    name, _, value = field.partition("=")
    return Option(name, ast.literal_eval(value) if value else None)
