"""States named by the user, and the shape N in which a region's size is measured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, frozen, sym
from .._util.errors import InputError
from .._util.messages import Message, Option


def places(option: str, names: Iterable[Any], model: Any) -> list[int]:
    """Those of these states in the model."""
    known = {name: place for place, name in enumerate(model.names)}
    if unknown := [name for name in names if name not in known]:
        listed = ", ".join(model.names[:12]) + ", ..." * (model.n > 12)
        raise InputError(Message(_UNKNOWN, Option(option), unknown[0], listed))
    return [known[name] for name in names]


def shape_matrix(value: Any, model: Any) -> Array:
    """N, from a symmetric positive definite matrix or from {name: typical size}."""
    if isinstance(value, Mapping):
        if len(places("shape", value, model)) < model.n:
            missing = [name for name in model.names if name not in value]
            raise InputError(Message(_MISSING, ", ".join(missing[:12])))
        sizes = arrays.vector("shape", [value[name] for name in model.names], model.n)
        if len(wrong := np.flatnonzero((sizes < 1e-150) | (sizes > 1e150))):
            raise InputError(Message(_SIZE, model.names[wrong[0]], sizes[wrong[0]]))
        return frozen(np.diag(sizes**-2.0))
    N = arrays.real_array("shape", value)
    if N.shape != (model.n, model.n) and not N.size == model.n == 1:
        raise InputError(Message(_FORM, model.n, model.n, arrays.shape_text(N.shape)))
    return frozen(positive_definite("shape", N.reshape(model.n, model.n)))


def positive_definite(name: str, matrix: Array) -> Array:
    """A square matrix that must be that of an ellipsoid, made exactly symmetric."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * np.outer(size, size)):
        raise InputError(
            f"{name} must be symmetric. If it is only rounded, pass ({name} + {name}.T) / 2."
        )
    try:
        np.linalg.cholesky(sym(matrix))
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} must be positive definite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(sym(matrix))[0]:.3g}, so it is no ellipsoid."
        ) from None
    return sym(matrix)


_UNKNOWN = "{} names {!r}, which is no state. The states are {}."
_MISSING = "{shape} needs a typical size for every state, and has none for {}."
_SIZE = "In {shape} the typical size of {} must be positive, and from 1e-150 to 1e150, not {:g}."
_FORM = (
    "{shape} must be a matrix N of {} x {}, or a typical size for each state by its name, but it "
    "is {}. For sizes s, N = diag(s)^-2."
)
