"""The names that other languages have for the builder's functions and constants."""

from __future__ import annotations

from fractions import Fraction

from ...systems.builder import FUNCTIONS
from .tokens import error_at
from .trees import Tree, call, joined, number

# These are never anything but functions. Any other is a plain name where the text defines it.
RESERVED = frozenset(
    {"exp", "log", "ln", "log10", "log2", "sqrt", "abs", "sign"}
    | {
        form.format(name)
        for name in ("sin", "cos", "tan")
        for form in ("{}", "{}h", "a{}", "arc{}")
    }
)
_NUMPY = ("np", "numpy", "jnp", "torch")
_MODULES = (*_NUMPY, "math", "Math", "sympy", "sym", "sp", "Modelica.Math", "Modelica.Constants")
_SAME = {"fabs": "abs", "absolute": "abs", "sgn": "sign", "clamp": "clip", "pow": "power"}
_SAME |= {"minimum": "min", "fmin": "min", "maximum": "max", "fmax": "max", "radians": "deg2rad"}
_COMPOSED = ("power", "square", "log1p", "expm1", "deg2rad", "sind", "cosd", "tand")
_CONVENTIONS = {
    ("sinc", 1): "sinc(x) was read as sin(x)/x. For sin(pi x)/(pi x), as in MATLAB, write np.sinc.",
    ("sat", 1): "sat(x) was read as x limited to [-1, 1]. For other limits, write clip(x, a, b).",
    ("sat", 2): "sat(x, a) was read as x limited to [-a, a], which is clip(x, -a, a).",
}


def function_named(name: str, defined: bool) -> str | None:
    """The function that a name such as np.sin or Sin stands for, if any."""
    module, _, word = name.rpartition(".")
    if (defined and name not in RESERVED) or (module and module not in _MODULES):
        return None
    word = _SAME.get(word.lower(), word.lower())
    return word if word in FUNCTIONS or word in _COMPOSED else None


def constant_named(name: str, line: int) -> Tree | None:
    """The value of a name such as np.pi, which the text does not define."""
    module, _, word = name.rpartition(".")
    if word in ("pi", "Pi", "PI", "\u03c0") and module in ("", *_MODULES):
        return Tree("pi", None, (), line)
    return call("exp", number(1, line)) if word in ("e", "E") and module in _MODULES else None


def applied(name: str, arguments: list[Tree], notes: list[str]) -> Tree:
    """A function, in the builder's terms. Where conventions differ, `notes` gets the reading."""
    function, module = str(function_named(name, False)), name.rpartition(".")[0]
    x, line = arguments[0], arguments[0].line
    one, pi = number(1, line), Tree("pi", None, (), line)
    if module in _NUMPY and name.endswith((".min", ".max")):
        raise error_at(line, f"the second argument of {name} is an axis. Write {name}imum.")
    if function == "sinc" and module in _NUMPY and len(arguments) == 1:
        return call("sinc", joined("product", pi, x))
    if name == "Clip" and len(arguments) == 1:
        return call("sat", x)
    if function not in _COMPOSED:
        if (function, len(arguments)) in _CONVENTIONS and name not in ("Sinc", "sympy.sinc"):
            notes.append(_CONVENTIONS[function, len(arguments)])
        return call(function, *arguments)
    if len(arguments) != 1 + (function == "power"):
        raise error_at(line, f"{name} cannot have {len(arguments)} arguments.")
    if function in ("power", "square"):
        return joined("^", x, [*arguments, number(2, line)][1])
    if function == "log1p":
        return call("log", joined("sum", one, x))
    if function == "expm1":
        return joined("sum", call("exp", x), number(-1, line))
    radians = joined("product", number(Fraction(1, 180), line), pi, x)
    return radians if function == "deg2rad" else call(function[:-1], radians)
