"""What a user can say about how to read a file, and how to tell them what to say."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._util import arrays
from .._util.errors import InputError, printable
from .._util.messages import Message

ROLES = ("A", "H", "B", "D", "E", "constant", "J", "J_value")
H_LAYOUTS = {
    "kron": "H[k, i*n + j] multiplies x_i x_j",
    "equation-first": "H(k, i, j) multiplies x_i x_j in equation k (pysindy), or H{i} is H_i",
    "equation-last": "equation k is x' H(:, :, k) x, or x' H{k} x (ValleyQC)",
    "lower": "the columns multiply x1x1, x2x1, x2x2, x3x1, ... (opinf)",
    "upper": "the columns multiply x1x1, x1x2, x1x3, ..., x2x2, ... (Qian's F, ValleyQC)",
}
D_LAYOUTS = {
    "input-last": "D(:, :, j) is D_j (MATLAB)",
    "input-first": "D[j] is D_j (NumPy)",
    "kron-u-x": "[D_1, ..., D_m], which multiplies kron(u, x) (opinf)",
    "kron-x-u": "it multiplies kron(x, u) (QQR)",
}


@dataclass(frozen=True)
class Options:
    """The options of `load`, which describes them."""

    A: str | None = None
    H: str | None = None
    B: str | None = None
    D: str | None = None
    E: str | None = None
    constant: str | None = None
    J: str | None = None
    J_value: str | None = None
    struct: str | None = None
    H_layout: str | None = None
    D_layout: str | None = None
    axes: str | None = None
    ignore: tuple[str, ...] = ()
    guess: Any = None
    discrete: bool | None = None
    operating_input: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role in (*ROLES, "struct"):
            if not isinstance(getattr(self, role), str | None):
                raise InputError(f"{role} must be the name of a variable in the file, as a string.")
        choices = {"H_layout": (*H_LAYOUTS,), "D_layout": (*D_LAYOUTS,), "axes": ("c", "matlab")}
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                arrays.choice(name, getattr(self, name), allowed)
        if not isinstance(self.discrete, bool | None):
            raise InputError(Message("{discrete} must be True or False, not {!r}.", self.discrete))

    @property
    def given(self) -> dict[str, Any]:
        """Those that were set."""
        return {
            name: value
            for name, value in vars(self).items()
            if value is not None and (name not in ("ignore", "parameters") or value)
        }


def unescaped(name: str) -> str:
    """A name that was pasted from a hint, or typed as it is in the file, as `Contents` holds it."""
    plain = re.sub(
        r"\\x([0-9a-f]{2})|\\u([0-9a-f]{4})", lambda code: chr(int(code[1] or code[2], 16)), name
    )
    return printable(plain, keep="")


def ambiguous(what: str, readings: dict[str, str]) -> InputError:
    """The error that lists each reading under the option that chooses it."""
    lines = [Message("  - {}:\n      {}", meaning, choice) for choice, meaning in readings.items()]
    return InputError(Message("\n").join([f"{what} Choose one:", *lines]))
