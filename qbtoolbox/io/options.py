"""What a user can say about how to read a file, and how to tell them what to say."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from typing import Any

from .._util import arrays
from .._util.errors import InputError, escaped, printable

ROLES = ("A", "H", "B", "D", "E", "constant")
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
    struct: str | None = None
    H_layout: str | None = None
    D_layout: str | None = None
    axes: str | None = None
    ignore: tuple[str, ...] = ()
    guess: Any = None
    discrete: bool | None = None
    Re: float | None = None
    operating_input: Any = None

    def __post_init__(self) -> None:
        for role in (*ROLES, "struct"):
            if not isinstance(getattr(self, role), str | None):
                raise InputError(f"{role} must be the name of a variable in the file, as a string.")
        choices = {"H_layout": (*H_LAYOUTS,), "D_layout": (*D_LAYOUTS,), "axes": ("c", "matlab")}
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                arrays.choice(name, getattr(self, name), allowed)
        if not isinstance(self.discrete, bool | None):
            raise InputError(f"discrete must be True or False, not {self.discrete!r}.")

    @property
    def given(self) -> dict[str, Any]:
        """Those that were set."""
        return {
            name: value
            for name, value in vars(self).items()
            if value is not None and (name != "ignore" or value)
        }


def option(name: str, value: str | list[str]) -> str:
    """An option as it is typed in Python and on the command line."""
    return together({name: value})


def together(options: dict[str, str | list[str]]) -> str:
    """Several options, as they are typed in Python and on the command line."""
    keywords = (
        f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in options.items()
    )
    return f"{', '.join(keywords)} or {' '.join(map(_flag, options, options.values()))}"


def _flag(name: str, value: str | list[str]) -> str:
    """Only double quotes mean the same to sh, cmd and PowerShell. What one of them would still
    act on is written as an escape, which `unescaped` reads."""
    items = value if isinstance(value, list) else [value]
    unsafe = r'["$`%!\u201c-\u201e]|\\(?![xuU])' + "|," * isinstance(value, list)
    typed = ",".join(re.sub(unsafe, lambda match: escaped(match[0]), item) for item in items)
    joint = "=" if typed[:1] in ("-", "") else " "
    quote = "" if re.fullmatch(r"[\w.+/-]*", typed) else '"'
    return f"--{name.replace('_', '-')}{joint}{quote}{typed}{quote}"


def unescaped(name: str) -> str:
    """A name that was pasted from a hint, or typed as it is in the file, as `Contents` holds it."""
    plain = re.sub(
        r"\\x([0-9a-f]{2})|\\u([0-9a-f]{4})", lambda code: chr(int(code[1] or code[2], 16)), name
    )
    return printable(plain, keep="")


def ambiguous(what: str, readings: dict[str, str]) -> InputError:
    """The error that lists each reading under the option that chooses it."""
    lines = [f"  - {meaning}:\n      {choice}" for choice, meaning in readings.items()]
    return InputError("\n".join([f"{what} Choose one:", *lines]))
