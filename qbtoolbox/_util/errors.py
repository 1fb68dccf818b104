"""Every error and warning that the toolbox raises. None can carry control codes to a terminal."""

import unicodedata

# Controls, such as escape; formatting, such as a change of direction; surrogates; line separators.
_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")


def printable(text: str, keep: str = "\n") -> str:
    """The text with each control character, but those to keep, written as its escape."""
    if text.isprintable():
        return text
    return "".join(
        escaped(c) if c not in keep and unicodedata.category(c) in _UNSAFE else c for c in text
    )


def escaped(character: str) -> str:
    """A character by its code, as Python writes it."""
    code = ord(character)
    return f"\\x{code:02x}" if code < 256 else character.encode("unicode_escape").decode()


class QBError(Exception):
    """Base of every error of the toolbox."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(QBError, ValueError):
    """An argument or a file is wrong. The message names the cause and the cure."""


class InfeasibleError(QBError):
    """The conditions have no solution. This never rests on a solver's word."""


class SolverError(QBError):
    """No checked region was found. That says nothing about whether one exists."""


class QBWarning(UserWarning):
    """The result is valid, but something about it should be known."""

    def __str__(self) -> str:
        return printable(super().__str__())
