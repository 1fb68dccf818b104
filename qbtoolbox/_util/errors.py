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
    """Base of every error of the toolbox.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> issubclass(qb.InputError, qb.QBError)
    True
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(QBError, ValueError):
    """An argument or a file is wrong. The message names the cause and the cure.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> try:
    ...     qb.QBSystem([[1, 2, 3]])
    ... except qb.InputError as error:
    ...     print(error)
    A must be ...
    """


class InfeasibleError(QBError):
    """The conditions have no solution. This never rests on a solver's word.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> try:
    ...     qb.estimate_roa(qb.QBSystem([[1.0]]))
    ... except qb.InfeasibleError as error:
    ...     print(error)
    A is not Hurwitz: its eigenvalue 1 has no negative real part, ...
    """


class SolverError(QBError):
    """No checked region was found. That says nothing about whether one exists.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> try:  # this box reaches past the basin
    ...     qb.baselines.polytopic(qb.models.two_state(), box=100, gamma=0.5)
    ... except qb.SolverError:
    ...     print("not proved")
    not proved
    """


class QBWarning(UserWarning):
    """The result is valid, but something about it should be known.

    A result keeps the same texts as its `notes`.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", qb.QBWarning)
    ...     model = qb.from_equations("x' = 1 - x^2; guess x = 2")  # with no note on the shift
    """

    def __str__(self) -> str:
        return printable(super().__str__())
