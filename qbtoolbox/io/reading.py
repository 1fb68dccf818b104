"""Turning a file's variables into a system: read right, or refused with the reason."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, shape_text
from .._util.errors import InputError
from .._util.messages import Message, hint
from ..systems.operating import at_operating_point
from ..systems.system import QBSystem, require_size
from . import conventions, layouts, leftovers, opinf
from .options import ROLES, Options, ambiguous
from .scope import Scope
from .standard_form import without_mass
from .variables import CELL, Contents


@dataclass
class Reading:
    """What was loaded, how each part of it was read, and what the user must be told.

    With `others`, every mixture of the model and these is meant.
    """

    loaded: Any
    steps: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    time_base_stated: bool = True
    others: tuple[Any, ...] = ()
    roles: tuple[str, ...] = ()  # of the terms that a file of matrices has
    # For each parameter in which the terms are affine, 1; or -1 if they are in its reciprocal.
    affine: dict[str, int] = field(default_factory=dict)


def read_system(
    contents: Contents, options: Options, placed: Callable[[QBSystem], QBSystem] | None = None
) -> Reading:
    """The system that a file describes. `placed` adds what one of our own files records of it."""
    contents = opinf.with_roles(contents, options)
    stated = {name: value for name, value in contents.stated.items() if name not in options.given}
    return _Reader(contents, replace(options, **stated), set(stated)).reading(placed)


class _Reader:
    def __init__(self, contents: Contents, options: Options, stated: set[str]) -> None:
        self.scope, self.options, self.stated = Scope(contents, options), options, stated
        self.names = self._names()
        self.result = Reading(None, roles=(*self.names,))
        shape = self.scope.shape_of(self.names["A"])
        if (
            len(shape) > 2
            or len(set(shape)) > 1
            or (len(shape) == 1 and shape != (1,))
            or 0 in shape
        ):
            raise InputError(
                f"{self.names['A']} must be a square matrix, but it is {shape_text(shape)}."
            )
        self.n = max(shape, default=1)
        require_size(self.n)

    def reading(self, placed: Callable[[QBSystem], QBSystem] | None) -> Reading:
        scope, names, n, options = self.scope, self.names, self.n, self.options
        A = arrays.matrix(names["A"], self._value("A"), n, n)
        guess, operating_input = scope.given(options.guess), scope.given(options.operating_input)
        discrete = self._discrete()
        self._drop_feedthrough()
        scope.used |= self._own_variables().union(*map(scope.names_in, names.values()))
        given = options.given.keys() - self.stated - {"J", "J_value"}
        named = {role: names[role] for role in ROLES if role in given}
        model = leftovers.Model(n, names, named, self._has_quadratic())
        leftovers.require_none(scope, model)
        self._require_input_is_input()
        scope.reversed, self.result.notes = conventions.axes_reversed(scope, names, n, options.axes)
        A = A.T if scope.reversed else A
        if options.J is not None:
            return self._flow(A, guess, operating_input, discrete or placed is not None)
        system = QBSystem(A, self._quadratic(), self._input(), self._bilinear(), discrete)
        if scope.contents.terms and not self.result.time_base_stated:
            conventions.require_no_map(A)

        constant = (
            arrays.vector(names["constant"], self._value("constant"), n)
            if "constant" in names
            else np.zeros(n)
        )
        if "E" in names:
            E = arrays.matrix(names["E"], self._value("E"), n, n)
            system, constant = without_mass(names["E"], E, system, constant)
            self.result.notes.append(
                Message(
                    "{} was taken as a mass matrix, E x' = ..., and folded into the other terms. "
                    "If it is not one, use {}.",
                    names["E"],
                    hint(ignore=[names["E"]]),
                )
            )
        self._settle_parameters()
        system = placed(system) if placed else system
        self.result.loaded, notes = at_operating_point(system, constant, guess, operating_input)
        self.result.notes += notes + leftovers.unused_notes(scope, n)
        return self.result

    def _flow(self, A: Array, guess: Any, operating_input: Any, unfit: bool) -> Reading:
        """With a mass matrix and constraints that stay as they are."""
        from ..systems.descriptor import DescriptorSystem  # late, since few files need these
        from ..systems.steady import at_steady_state

        if unfit:
            raise InputError(
                Message("{J} is for the terms of a flow, not a map or a saved system.")
            )
        terms = {"H": self._quadratic(), "B": self._input(), "D": self._bilinear()}
        terms |= {role: self._value(role) for role in ("E", "constant", "J", "J_value")}
        self._settle_parameters()
        self.result.loaded = at_steady_state(DescriptorSystem(A, **terms), guess, operating_input)
        self.result.notes += leftovers.unused_notes(self.scope, self.n)
        self.result.time_base_stated = True
        return self.result

    def _has_quadratic(self) -> bool:
        return "H" in self.names and 0 not in self.scope.shape_of(self.names["H"])

    def _names(self) -> dict[str, str]:
        """The expression for each role that the model has: the user's, or else the usual name."""
        scope, options = self.scope, self.options
        names = {
            role: getattr(options, role) for role in ROLES if getattr(options, role) is not None
        }
        if names.get("J") == "":
            del names["J"]
        if "J_value" in names and "J" not in names:
            raise InputError(
                Message("J_value needs the matrix J. Name it with {}.", hint(J="NAME"))
            )
        for expression in names.values():
            scope.used |= scope.names_in(expression)
        usual = {"A": ("A", "A_inviscid", "L"), "H": ("H",), "B": ("B",), "D": ("D",), "E": ("E",)}
        usual["constant"] = ("constant",) if options.guess is None else ("constant", "c")
        for role, candidates in usual.items():
            variable = next(filter(None, map(scope.local, candidates)), None)
            if role in names or (variable and variable.empty and role != "A"):
                continue
            if (
                role == "E"
                and variable
                and variable.numeric
                and variable.shape != scope.shape_of(names["A"])
            ):
                continue  # an energy or a modulus
            blocks = scope.numbered(role) if role in ("H", "D") else []
            if variable or blocks:
                names[role] = (
                    variable.name if variable else ",".join(block.name for block in blocks) + ","
                )
            if "A" not in names:
                raise InputError(
                    Message(
                        "The file has no linear term A. {} Name it with {}.",
                        scope.inventory(),
                        hint(A="NAME"),
                    )
                )
        if names["A"] == scope.prefix + "A_inviscid":
            names["A"] += " + A_viscous / Re"
            arrays.number("Re", options.parameters.get("Re", 1))
        pysindy, Q = names["A"] == scope.prefix + "L", scope.local("Q")
        if "H" not in names and pysindy and Q and len(Q.shape) == 3:
            names["H"] = Q.name
            self.options = replace(options, H_layout=options.H_layout or "equation-first")
        for role in ("H", "D"):
            layout = f"{role}_layout"
            if getattr(options, layout) and layout not in self.stated and role not in names:
                raise InputError(
                    Message(
                        "A layout of {} was given, but no {} was found. Name it with {}.",
                        role,
                        role,
                        hint(**{role: "NAME"}),
                    )
                )
        return names

    def _own_variables(self) -> set[str]:
        """Blocks that repeat a whole H or D, as the scripts that build them leave behind."""
        copies = set()
        for role in ("H", "D"):
            whole, blocks = (
                self.scope.variables.get(self.names.get(role, "")),
                self.scope.numbered(role),
            )
            if (
                whole
                and blocks
                and all(block.numeric and block.shape == (self.n,) * 2 for block in blocks)
            ):
                parts = [arrays.real_array(block.name, block.read()) for block in blocks]
                value = self.scope.read(whole)
                if layouts.is_made_of(value, parts):
                    copies |= {block.name for block in blocks}
                    if (
                        role == "D"
                        and not isinstance(value, list)
                        and self.options.D_layout is None
                    ):
                        self.names["D"] = ",".join(block.name for block in blocks) + ","
        return copies

    def _value(self, role: str) -> Any:
        if role not in self.names:
            return None
        value = self.scope.value(self.names[role])
        if not isinstance(value, list) and 0 in value.shape:
            return None
        if role not in ("H", "D"):
            self._step(role)
        return value

    def _step(self, role: str, how: str = "") -> None:
        text, values = self.names[role].rstrip(","), self.scope.values.items()
        at = "".join(f", at {k} = {v:g}" for k, v in values if self.scope.powers(text, k) - {0})
        self.result.steps.append(f"{role} from {text}{at}{how and f' ({how})'}")

    def _settle_parameters(self) -> None:
        """Refuse one that no term has, and record those over which a range may be taken."""
        scope = self.scope
        if unused := [name for name in self.options.parameters if name not in scope.values]:
            raise InputError(
                Message(
                    "{} is no option, and no parameter of this file. A matrix gets one as a "
                    "factor, as in {}.",
                    unused[0],
                    hint(A=f"A0+A1/{unused[0]}"),
                )
            )
        for name in scope.values:
            powers = {role: scope.powers(text, name) - {0} for role, text in self.names.items()}
            if not powers.get("E") and (found := set().union(*powers.values())) in ({1}, {-1}):
                self.result.affine[name] = found.pop()

    def _quadratic(self) -> Any:
        if (value := self._value("H")) is None:
            self.result.steps.append("no quadratic term")
            return None
        H, layout = layouts.quadratic_term(
            self.names["H"].rstrip(","), value, self.n, self.options.H_layout
        )
        self._step("H", layout)
        return H

    def _bilinear(self) -> Array | None:
        if (value := self._value("D")) is None:
            return None
        matlab = self.scope.contents.writer in ("matlab", "julia") or self.scope.reversed
        D, layout = layouts.bilinear_term(
            self.names["D"].rstrip(","), value, self.n, self.options.D_layout, matlab
        )
        self._step("D", layout)
        return D

    def _input(self) -> Array | None:
        if (value := self._value("B")) is None:
            return None
        B = arrays.real_array(self.names["B"], value)
        return B.T if B.shape == (1, self.n) else B

    def _require_input_is_input(self) -> None:
        """Elsewhere B names the coefficients of the quadratic terms, or a constant."""
        if "B" not in self.names or self.options.B is not None or self.n == 1:
            return
        name, n = self.names["B"], self.n
        shape = self.scope.shape_of(name)
        readings: dict[str, str] = {hint(B=name): "it is the input matrix"}
        channels = any(own.startswith(self.scope.prefix + "Q") for own in self.scope.ignored)
        if (
            shape in ((n, n * (n + 1) // 2), (n, n * n))
            and "D" not in self.names
            and (n > 2 or "H" not in self.names)
        ):
            readings[hint(H=name)] = "it is the quadratic term (ValleyQC)"
        elif channels and "H" not in self.names:
            readings["build H, and save it"] = (
                "it holds the coefficients of quadratic forms (ValleyQC)"
            )
        elif self.names["A"] == self.scope.prefix + "L" and max(shape) == n == np.prod(shape):
            readings[hint(constant=name)] = "it is a constant term"
        if len(readings) > 1:
            readings[hint(ignore=[name])] = "it is no further part of the model"
            raise ambiguous(f"{name} ({shape_text(shape)}) may not be an input.", readings)

    def _drop_feedthrough(self) -> None:
        """In a state-space workspace, D goes with the outputs y = C x + D u."""
        C, D, B = (self.scope.variables.get(self.scope.prefix + name) for name in "CDB")
        if not (C and D and B) or self.options.D is not None or self.names.get("D") != D.name:
            return
        bilinear = D.kind == CELL or D.shape == (self.n, self.n * (B.size // self.n))
        if not bilinear and D.shape == (*C.shape[:1], *B.shape[1:]):
            name = self.names.pop("D")
            self.scope.used.add(name)
            self.result.steps.append(f"{name} is the feedthrough of y = C x + D u, and is not used")

    def _discrete(self) -> bool:
        flag = self.scope.local("discrete")
        if flag is None:
            self.result.time_base_stated = self.options.discrete is not None
            return bool(self.options.discrete)
        stated = bool(arrays.vector(flag.name, self.scope.read(flag), 1)[0])
        if self.options.discrete not in (None, stated):
            raise InputError(f"The file states that discrete is {stated}. Leave that option out.")
        return stated
