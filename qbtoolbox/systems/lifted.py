"""A system that is quadratic-bilinear in more states than its own."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from .algebra import constants
from .builder import Builder
from .constraints import Constraints
from .formulas import Formulas
from .model import Model, checked_bounds, saved_bounds
from .saved_data import SavedData
from .source import Typed
from .system import QBSystem, _names

MAX_LIFTED_STATES = 400
_LINE_WIDTH = 88


@dataclass(frozen=True, repr=False, eq=False)
class LiftedSystem(Model):
    """x' = f(x, u), with new states y = phi(x) - phi(center) in which it is quadratic-bilinear.

    `from_equations` builds one. It is immutable.

    Attributes
    ----------
    equations : Formulas
        f, of the states and then the inputs, in the user's coordinates.
    lifting : Formulas
        phi, of the states.
    lifted : QBSystem
        The equations of y. Its constraints hold on every true orbit.
    center : (n,) array
        The equilibrium.
    names : tuple of str
    periods : (n,) array
        Results hold modulo these. They are infinite but for states that enter only as angles.
    restrictions : tuple of str
        The texts of the last constraints of `lifted`, which restrict x itself.
        The other constraints hold for every x.
    laws, held : Formulas
        The restrictions as functions of the states, and the operating input, both exactly.
    rounded : bool
        Whether the constants of the equations were rounded, as in a file of format 2.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.from_equations("x' = -x + x^3").lifted.names
    ('x', 'x^2')
    """

    equations: Formulas
    lifting: Formulas
    lifted: QBSystem
    center: Array
    names: tuple[str, ...]
    periods: Array = field()  # with no default, though a Model has one
    restrictions: tuple[str, ...] = ()
    laws: Any = None
    held: Any = None
    rounded: bool = False
    bounds: Any = None

    def __post_init__(self) -> None:
        n, lifted, restrictions = self.n, self.lifted, tuple(self.restrictions)
        periods = np.array(self.periods, float).ravel()
        sizes = (self.equations.variables, self.lifting.variables, len(self.lifting.outputs))
        if sizes != (n + lifted.m, n, lifted.n) or lifted.center.any() or lifted.discrete:
            raise InputError("The equations, the lifting and the lifted system do not match.")
        if len(periods) != n or not np.all(periods > 0):
            raise InputError(f"A lifted system of {n} states needs {n} positive periods.")
        if restrictions and lifted.constraints.texts[-len(restrictions) :] != restrictions:
            raise InputError("The restrictions must be the last of the lifted constraints.")
        vars(self).update(
            center=frozen(arrays.vector("center", self.center, n)),
            names=_names("names", self.names, n, "x"),
            bounds=checked_bounds(self.bounds, n),
            periods=frozen(periods),
            restrictions=restrictions,
        )
        if self.laws is None:
            vars(self)["laws"] = self.written(self.restricting())
        vars(self)["held"] = self.held or constants(self.input_center)
        if (len(self.laws.outputs), len(self.held.outputs)) != (len(restrictions), self.m):
            raise InputError("The laws, the restrictions and the inputs do not match.")

    @property
    def n(self) -> int:
        """The number of the user's states."""
        return len(self.equations.outputs)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.lifted.m

    @property
    def discrete(self) -> bool:
        """False, since only differential equations are lifted."""
        return self.lifted.discrete

    @property
    def input_center(self) -> Array:
        """The operating input."""
        return self.lifted.input_center

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self.lifted.input_names

    @property
    def formulas(self) -> Formulas:
        return self.equations

    @cached_property
    def source(self) -> Typed:
        parts = {"laws": self.laws, "held": self.held, "rounded": self.rounded}
        return Typed(rates=self.equations, discrete=False, **parts)

    @property
    def local(self) -> QBSystem:
        return self.lifted

    @property
    def bilinear(self) -> QBSystem:
        return self.lifted

    @property
    def curved(self) -> bool:
        return bool(self.restrictions)

    def lift(self, deviation: Any) -> Array:
        """y for each x - center along the last axis; NaN or infinite where phi is undefined."""
        if not (isinstance(deviation, np.ndarray) and deviation.shape[-1:] == (self.n,)):
            deviation = arrays.points("x", deviation, self.n)
        return self.lifting.change(self.center, deviation)

    def lift_jacobian(self, deviation: Array | None = None) -> Array:
        """dy/dx at each deviation, or at the equilibrium, shape (..., N, n)."""
        return self.lifting.jacobian(self.center if deviation is None else self.center + deviation)

    def restricting(self) -> Constraints:
        """The constraints on y that `restrictions` names."""
        surface = self.lifted.constraints
        return surface.chosen(range(len(surface) - len(self.restrictions), len(surface)))

    def written(self, surface: Constraints) -> Formulas:
        """Constraints on y as functions of x."""
        builder = Builder()
        pairs = zip(builder.include(self.lifting), self.lifting(self.center), strict=True)
        y = [builder.combine("-", step, builder.constant(value)) for step, value in pairs]
        return builder.formulas(self.n, surface.steps(builder, y))

    def describe(self) -> list[str]:
        """How the system was lifted, in lines for a summary."""
        added = ", ".join(name for name in self.lifted.names if name not in self.names)
        relations = len(self.lifted.constraints) - len(self.restrictions)
        tied = f"{relations} quadratic relation{'s' * (relations != 1)}"
        lines = [f"lifted from {self.n} to {self.lifted.n} states, tied by {tied}"]
        lines += textwrap.wrap(f"new states: {added}", _LINE_WIDTH, subsequent_indent="  ")
        for name, period in zip(self.names, self.periods, strict=True):
            if np.isfinite(period):
                lines.append(f"{name} is an angle, and counts modulo {period_text(period)}")
        return lines + [f"restricted to {text}" for text in self.restrictions]

    def to_data(self) -> dict[str, Any]:
        """Float arrays and strings, from which `from_data` makes the same system.

        A sparse matrix is a table of (row, column, value), a list of texts has one on each line,
        and the period of a state that has none is 0.
        """
        lifted, surface = self.lifted, self.lifted.constraints
        return {
            **SavedData.of_formulas(equation=self.equations, lifting=self.lifting),
            **SavedData.of_formulas(law=self.laws, held=self.held),
            "rounded": float(self.rounded),
            **saved_bounds(self),
            "center": self.center,
            "input_center": self.input_center,
            "periods": np.where(np.isfinite(self.periods), self.periods, 0.0),
            "names": "\n".join(self.names),
            "input_names": "\n".join(self.input_names),
            "lifted_names": "\n".join(lifted.names),
            "lifted_A": lifted.A,
            "lifted_H": _entries(lifted.H),
            "lifted_B": lifted.B,
            "lifted_D": _entries(lifted.D.reshape(-1, lifted.n)),
            "constraint_linear": surface.linear,
            "constraint_quadratic": _entries(surface.quadratic),
            "constraint_texts": "\n".join(surface.texts),
            "restrictions": "\n".join(self.restrictions),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> LiftedSystem:
        """The inverse of `to_data`. It checks the form; `verify` checks the mathematics."""
        saved = SavedData(data, "lifted system")
        names, inputs, states = map(saved.texts, ("names", "input_names", "lifted_names"))
        restrictions, exact = saved.texts("restrictions"), "rounded" in data or "law_steps" in data
        texts = saved.texts("constraint_texts")
        n, m, N, p = len(names), len(inputs), len(states), len(texts)
        if not 0 < n <= N <= MAX_LIFTED_STATES or m > MAX_LIFTED_STATES:
            raise InputError(f"A lifted system has 1 to {MAX_LIFTED_STATES} states and no more.")
        surface = Constraints(
            saved.array("constraint_linear", p, N),
            saved.sparse("constraint_quadratic", p, N * N),
            texts,
        )
        lifting = saved.formulas("lifting", n, N)
        lifted = QBSystem(
            saved.array("lifted_A", N, N),
            saved.sparse("lifted_H", N, N * N),
            saved.array("lifted_B", N, m),
            saved.sparse("lifted_D", m * N, N).toarray().reshape(m, N, N),
            input_center=saved.array("input_center", m),
            names=lifted_names(lifting, names),
            input_names=inputs,
            constraints=surface,
        )
        periods = saved.array("periods", n)
        return cls(
            saved.formulas("equation", n + m, n),
            lifting,
            lifted,
            saved.array("center", n),
            names,
            np.where(periods == 0, np.inf, periods),
            restrictions,
            saved.formulas("law", n, len(restrictions)) if exact else None,
            saved.formulas("held", 0, m) if exact else None,
            not exact or bool(saved.array("rounded", 1)[0]),
            data.get("state_bounds"),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LiftedSystem.from_data, (self.to_data(),)

    def __repr__(self) -> str:
        return f"LiftedSystem(n={self.n}, m={self.m}, continuous, lifted to {self.lifted.n} states)"


def lifted_names(lifting: Formulas, names: Sequence[str]) -> list[str]:
    """What to call the lifted states, in a summary. A law is written from the lifting itself."""
    builder = Builder()
    found = [builder.text(step, names) for step in builder.include(lifting)]
    return [name + f" #{k + 1}" * (name in found[:k]) for k, name in enumerate(found)]


def period_text(period: float) -> str:
    """A period as it reads in a message, such as "2 pi"."""
    halves = period / np.pi
    if abs(halves - round(halves)) > 1e-12 * halves:
        return f"{period:.6g}"
    return "pi" if round(halves) == 1 else f"{round(halves)} pi"


def _entries(matrix: Any) -> Array:
    entries = sp.coo_array(matrix)
    return np.column_stack([entries.row, entries.col, entries.data]).astype(float)
