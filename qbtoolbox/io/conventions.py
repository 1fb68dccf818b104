"""What a file may leave unsaid: the order of its axes, and whether its model is a map."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message, hint
from .options import ambiguous
from .scope import Scope

_MAP_RADIUS = 1.5  # a time step rarely grows a mode by more than this
_ORDER_OF = {"python": "c", "julia": "matlab"}


def axes_reversed(
    scope: Scope, names: dict[str, str], n: int, axes: str | None
) -> tuple[bool, list[str]]:
    """Whether to reverse the axes, and what to tell the user.

    MATLAB's h5write reverses them and leaves no mark. A term that is not square is the only clue.
    """
    contents = scope.contents
    if contents.axes_known or n == 1:
        plain = not contents.format.startswith(("MATLAB", "NumPy"))
        agrees = plain and axes == _ORDER_OF.get(contents.writer or "")
        if axes is not None and n > 1 and not agrees:
            raise InputError(
                Message(
                    "This file states the order of its own axes. Leave out {}.", hint(axes=axes)
                )
            )
        return False, []
    if axes is not None:
        return axes == "matlab", []
    shapes = {role: scope.shape_of(names[role]) for role in ("H", "B", "D") if role in names}
    clues = {
        role: shape[1] == n
        for role, shape in shapes.items()
        if len(shape) == 2 and shape.count(n) == 1 and min(shape) > 1
    }
    turned: dict[str, str] = {
        role: scope.transposed(names[role]) for role, clue in clues.items() if clue
    }
    as_stored = hint(axes="c", **turned)
    if len(set(clues.values())) != 1:
        raise ambiguous(
            "Nothing in this HDF5 file shows the order of its axes, so A could be its own "
            "transpose.",
            {
                as_stored: "it was written from Python or C",
                hint(axes="matlab"): "it was written by h5write, Julia or Fortran",
            },
        )
    if not turned:
        return False, []
    stored = " and ".join(names[role].rstrip(",") for role in turned)
    return True, [
        Message(
            "The shape of {} has two readings. The one taken is that all axes are reversed, as "
            "h5write, Julia and Fortran store them, so {} was transposed too. Confirm that with "
            "{}. If the file is from Python or C, with only {} transposed, this is another "
            "system: use {}.",
            stored,
            names["A"],
            hint(axes="matlab"),
            stored,
            as_stored,
        )
    ]


def require_no_map(A: Array) -> None:
    """opinf saves a map and a differential equation alike, so only A hints at which it is."""
    eigenvalues = np.linalg.eigvals(A)
    if eigenvalues.real.max() > 0 and np.abs(eigenvalues).max() < _MAP_RADIUS:
        raise ambiguous(
            "opinf does not save whether a model is discrete. This A would be unstable in "
            "continuous time, and its eigenvalues are as small as those of a map.",
            {
                hint(discrete=True): "it is a DiscreteModel",
                hint(discrete=False): "it is a ContinuousModel",
            },
        )
