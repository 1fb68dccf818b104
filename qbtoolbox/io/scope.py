"""Finding the model's variables in a file, by their usual names or by the user's."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.errors import InputError
from .._util.messages import Message, hint
from .options import Options, ambiguous, unescaped
from .sums import NUMBER, Term, terms_of
from .variables import CELL, Contents, Variable

LINEAR_NAMES = ("A", "L", "A_inviscid")


class Scope:
    """The struct, or the top level, that holds the model. It remembers what was read from it."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self.contents, self.variables = contents, contents.variables
        self.reversed = False  # whether dense arrays were written with their axes reversed
        self.used: set[str] = set()
        self.parameters = options.parameters
        self.values: dict[str, float] = {}  # of the parameters that were used
        self.prefix = ""  # names are absolute until the model is found
        self.prefix = self._find_prefix(options)
        self.ignored: set[str] = set().union(*map(self._members, options.ignore))

    def local(self, name: str) -> Variable | None:
        """The variable of this name beside the model, unless it is dismissed or in other use."""
        full = self.prefix + name
        return None if full in self.ignored or full in self.used else self.variables.get(full)

    def numbered(self, stem: str) -> list[Variable]:
        """stem1, stem2, ... or stem_1, ..., from 0 or 1, as far as they run without a gap."""
        for joint in ("", "_"):
            index, found = int(self.local(f"{stem}{joint}0") is None), list[Variable]()
            while variable := self.local(f"{stem}{joint}{index + len(found)}"):
                found.append(variable)
            if found:
                return found
        return []

    def value(self, expression: str) -> Any:
        """A variable, a list for a cell or for ``D1,D2``, or a sum such as ``-A/Re-L1+G'``."""
        if items := self._items(expression):
            return [self.value(item) for item in items]
        total = None
        for sign, variable, transposed, factors in self._terms(expression):
            term = self.read(variable)
            parts = [sign * (part.T if transposed else part) for part in _listed(term)]
            for name, power in factors:
                if not (factor := self._factor(name, expression)) and power < 0:
                    raise InputError(f"{expression!r} divides by {name}, which is zero.")
                parts = [part * factor if power > 0 else part / factor for part in parts]
            term = parts if isinstance(term, list) else parts[0]
            if total is not None and (isinstance(term, list) or np.shape(total) != np.shape(term)):
                raise InputError(f"The terms of {expression!r} are not matrices of one shape.")
            total = term if total is None else total + term
        return total

    def powers(self, expression: str, name: str) -> set[int]:
        """The powers of a parameter in the terms of an expression."""
        terms = (
            term for item in self._items(expression) or [expression] for term in self._terms(item)
        )
        return {sum(power for own, power in term.factors if own == name) for term in terms}

    def _factor(self, name: str, expression: str) -> float:
        """A number, or a parameter's value: the one given, or else a scalar of the file."""
        if NUMBER.fullmatch(name):
            return float(arrays.vector(f"The factor {name}", float(name), 1)[0])
        if name in self.parameters:
            value = self.parameters[name]
        elif (variable := self._find(name)) and variable.size == 1:
            value = self.read(variable)
        elif variable:
            raise InputError(f"In {expression!r}, {name} is a matrix. A factor must be one number.")
        else:
            raise InputError(
                f"The file has no variable {name!r}, which is in {expression!r}. If it is a "
                f"parameter, give {name}=1.5 or --set {name}=1.5. {self.inventory()}"
            )
        self.values[name] = float(arrays.vector(f"The parameter {name}", value, 1)[0])
        return self.values[name]

    def read(self, variable: Variable) -> Any:
        """A real, finite array or sparse matrix, or a list of them for a cell."""
        self.used.add(variable.name)
        if variable.kind == CELL:
            if sum(length > 1 for length in variable.shape) > 1:
                raise InputError(f"The cell {variable.name} must be one row or one column.")
            names = (f"{variable.name}{{{index}}}" for index in range(1, variable.size + 1))
            items = [self.variables.get(name, Variable(name, "struct")) for name in names]
            return [self._numbers(item) for item in items]
        return self._numbers(variable)

    def _numbers(self, variable: Variable) -> Any:
        self.used.add(variable.name)
        if not variable.numeric:
            raise InputError(
                Message(
                    "{} must be a numeric matrix, but it is a {}, which is not read. Save it as a "
                    "plain array, or dismiss it with {}.",
                    variable.name,
                    variable.kind,
                    hint(ignore=[variable.name]),
                )
            )
        value = variable.read()
        if sp.issparse(value):
            data = arrays.real_array(variable.name, value.data)
            return sp.coo_array((data, (value.row, value.col)), shape=value.shape)
        value = arrays.real_array(variable.name, value)
        return value.T if self.reversed else value

    def shape_of(self, expression: str) -> tuple[int, ...]:
        """The stored shape of an expression's first term, without reading it."""
        _, variable, transposed, _ = self._terms((self._items(expression) or [expression])[0])[0]
        return variable.shape[::-1] if transposed else variable.shape

    def names_in(self, expression: str) -> set[str]:
        """The variables that an expression reads."""
        items = self._items(expression) or [expression]
        return {term.variable.name for item in items for term in self._terms(item)}

    def transposed(self, expression: str) -> str:
        """The expression for the transpose of each term."""
        if items := self._items(expression):
            return ",".join(map(self.transposed, items)) + ","
        terms = (term._replace(transposed=not term.transposed) for term in self._terms(expression))
        return "".join(map(str, terms)).removeprefix("+")

    def given(self, value: Any) -> Any:
        """An option that is numbers, or the name of a variable that holds them."""
        return self.value(value) if isinstance(value, str) else value

    def _items(self, expression: str) -> list[str]:
        """The parts of a list, or none if this is no list."""
        if self._find(expression) or "," not in expression:
            return []
        return [item.strip() for item in expression.split(",") if item.strip()]

    def _terms(self, expression: str) -> list[Term]:
        terms = terms_of(expression, self._find, self.parameters)
        if isinstance(terms, str):
            raise self._missing(terms.rstrip("'"))
        return terms

    def _find(self, name: str) -> Variable | None:
        name = name if name in self.variables else unescaped(name)
        prefix = "" if name.startswith("/") else self.prefix
        name = name if name in self.variables else dotted(name)
        return self.variables.get(prefix + name) or self.variables.get(name)

    def _members(self, name: str) -> set[str]:
        """A variable, or all that a struct holds."""
        for prefix in () if self._find(name) else (self.prefix, ""):
            struct = f"{prefix}{dotted(unescaped(name))}."
            if members := {full for full in self.variables if full.startswith(struct)}:
                return members
        return {self._resolve(name).name}

    def spelled(self, name: str) -> str:
        """How to name a variable in an option. A slash skips a namesake beside the model."""
        return f"/{name}" if self.prefix and self.prefix + name in self.variables else name

    def _resolve(self, name: str) -> Variable:
        if variable := self._find(name):
            return variable
        raise self._missing(name)

    def _missing(self, name: str) -> InputError:
        return InputError(f"The file has no variable {name!r}. {self.inventory()}")

    def inventory(self) -> str:
        """The file's variables, for a message."""
        names = sorted(self.variables, key=lambda name: not name.startswith(self.prefix))
        more = ", ... (qbtoolbox info lists them all)" if len(names) > 25 else ""
        return f"It has: {', '.join(names[:25])}{more}." if names else "It has no variables."

    def _find_prefix(self, options: Options) -> str:
        if options.struct is not None:
            prefix = f"{dotted(unescaped(options.struct))}." if options.struct else ""
            if not any(name.startswith(prefix) for name in self.variables):
                raise InputError(f"The file has no struct {options.struct!r}. {self.inventory()}")
            return prefix
        if options.A is not None:
            return split(self._terms(options.A)[0][1].name)[0]
        for expression in filter(None, (options.H, options.B, options.D)):
            prefixes = {split(name)[0] for name in re.split(r"[-+,'* ]+", expression) if name}
            if (prefix := max(prefixes, default="")) and f"{prefix}A" in self.variables:
                return prefix
        found: dict[str, Variable] = {}
        for name, variable in self.variables.items():
            prefix, last = split(name)
            square = len(set(variable.shape)) <= 1 and variable.numeric and not variable.empty
            if last in LINEAR_NAMES and (square or last == "A") and name not in options.ignore:
                found.setdefault(prefix, variable)
        if len(found) < 2:
            return next(iter(found), "")
        if "" in found and all(self._repeats_top_level(prefix) for prefix in found if prefix):
            return ""
        readings = {
            hint(struct=prefix[:-1]): f"the one with {v.name}" for prefix, v in found.items()
        }
        raise ambiguous("The file holds several models.", dict(list(readings.items())[:10]))

    def _repeats_top_level(self, prefix: str) -> bool:
        """Whether a struct only holds copies of the top level's matrices."""
        for name in (*LINEAR_NAMES, "H", "Q", "B", "D", "E"):
            inner, outer = self.variables.get(prefix + name), self.variables.get(name)
            if inner is None:
                continue
            if outer is None or not (inner.numeric and outer.numeric) or inner.shape != outer.shape:
                return False
            if (inner.read() != outer.read()).sum():
                return False
        return True


def dotted(path: str) -> str:
    """An HDF5 path as a variable's name."""
    return path.strip("/").replace("/", ".")


def split(name: str) -> tuple[str, str]:
    """A variable's struct, with its dot, and its own name."""
    cut = name.rfind(".") + 1
    return name[:cut], name[cut:]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
