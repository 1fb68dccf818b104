"""Models saved by the opinf package, whose operators say what they are."""

from __future__ import annotations

import re

import h5py

from ..core.errors import InputError
from . import hdf5
from .variables import Contents

FORMAT = "opinf model"
_ROLES = {
    "ConstantOperator": "constant",
    "LinearOperator": "A",
    "QuadraticOperator": "H",
    "InputOperator": "B",
    "StateInputOperator": "D",
}


def read(file: h5py.File) -> Contents | None:
    """The operators, with the options that read them. None if opinf did not save this file."""
    classes = {}
    for name, item in hdf5.members(file):
        if re.fullmatch(r"operator_\d+", name) and isinstance(item, h5py.Group):
            meta = dict(hdf5.members(item)).get("meta")
            classes[name] = hdf5.attribute(meta, "class") if isinstance(meta, h5py.Dataset) else ""
        elif name.startswith("operator_"):
            classes[name] = ""
    if not any(classes.values()):
        return None
    if unknown := [
        f"{name} ({kind or 'unreadable'})" for name, kind in classes.items() if kind not in _ROLES
    ]:
        raise InputError(
            f"This opinf model has {', '.join(unknown)}, which a quadratic-bilinear system "
            "does not. Fit one without it, or evaluate a parametric model at one parameter value, "
            "and save that."
        )
    roles: dict[str, list[str]] = {}
    for name, kind in classes.items():
        roles.setdefault(_ROLES[kind], []).append(f"{name}.entries")
    contents = hdf5.read(file)
    contents.format, contents.writer, contents.axes_known = FORMAT, "python", True
    contents.stated = {role: "+".join(names) for role, names in roles.items()}
    contents.stated |= {"H_layout": "lower", "D_layout": "kron-u-x", "struct": ""}
    return contents
