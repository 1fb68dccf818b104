"""Models saved by the opinf package, whose operators say what they are."""

from __future__ import annotations

import re
from dataclasses import replace

from .._util.errors import InputError
from .._util.messages import hint
from .options import Options, ambiguous, unescaped
from .scope import LINEAR_NAMES, dotted, split
from .variables import Contents

_ROLES = {
    "ConstantOperator": "constant",
    "LinearOperator": "A",
    "QuadraticOperator": "H",
    "InputOperator": "B",
    "StateInputOperator": "D",
}
_OPERATOR = r"operator_\d+"


def with_roles(contents: Contents, options: Options) -> Contents:
    """The contents with the options that read the opinf model, if that is the one to read."""
    prefix = _chosen(contents, options)
    if prefix is None:
        return contents
    inside = [name.removeprefix(prefix) for name in contents.variables if name.startswith(prefix)]
    operators = [prefix + name.partition(".")[0] for name in inside if name.startswith("operator_")]
    roles: dict[str, list[str]] = {}
    for operator in dict.fromkeys(operators):
        if role := _role(contents, operator):
            roles.setdefault(role, []).append(f"{operator}.entries")
    stated = {role: "+".join(names) for role, names in roles.items()}
    return replace(
        contents,
        writer="python",
        axes_known=True,
        stated=stated | {"H_layout": "lower", "D_layout": "kron-u-x", "struct": prefix[:-1]},
        terms=frozenset(f"{operator}.entries" for operator in operators),
        aside=frozenset(prefix + name for name in inside if re.match(r"solver\.|indices_", name)),
    )


def _chosen(contents: Contents, options: Options) -> str | None:
    """The group of the model, with its dot."""
    found = [
        *dict.fromkeys(
            prefix for prefix, own in map(split, contents.classes) if re.fullmatch(_OPERATOR, own)
        )
    ]
    if options.struct is not None:
        prefix = f"{dotted(unescaped(options.struct))}." if options.struct else ""
        return prefix if prefix in found else None
    if "" in found:
        return ""
    if options.A is not None:
        named = dotted(options.A.lstrip("+-"))
        return next((prefix for prefix in found if named.startswith(prefix + "operator_")), None)
    if not found or any(split(name)[1] in LINEAR_NAMES for name in contents.variables):
        return None
    if len(found) > 1:
        readings = {hint(struct=prefix[:-1]): f"the one in {prefix[:-1]}" for prefix in found}
        raise ambiguous("The file holds several opinf models.", dict([*readings.items()][:10]))
    return found[0]


def _role(contents: Contents, operator: str) -> str | None:
    """None for a polynomial of one state: its order is not saved, and all orders have one shape."""
    kind, entries = contents.classes.get(operator), contents.variables.get(f"{operator}.entries")
    if kind in _ROLES:
        return _ROLES[kind]
    if kind == "PolynomialOperator" and entries and entries.shape:
        n, columns = entries.shape[0], entries.shape[1:]
        if n == 1:
            return None
        if role := {(): "constant", (1,): "constant", (n,): "A", (n * (n + 1) // 2,): "H"}.get(
            columns
        ):
            return role
        kind += " of order 3 or more"
    raise InputError(
        f"This opinf model has {operator} ({kind or 'unreadable'}), which a quadratic-bilinear "
        "system does not. Fit one without it, or evaluate a parametric model at one parameter "
        "value, and save that."
    )
