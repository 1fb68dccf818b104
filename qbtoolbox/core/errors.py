"""Every error and warning that the toolbox raises."""


class QBError(Exception):
    """Base of every error of the toolbox."""


class InputError(QBError, ValueError):
    """An argument or a file is wrong. The message names the cause and the cure."""


class InfeasibleError(QBError):
    """The conditions have no solution. This never rests on a solver's word."""


class SolverError(QBError):
    """No checked region was found. That says nothing about whether one exists."""


class QBWarning(UserWarning):
    """The result is valid, but something about it should be known."""
