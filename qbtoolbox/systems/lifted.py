"""A system that is quadratic-bilinear in more states than its own."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from .constraints import Constraints
from .formulas import Formulas
from .system import QBSystem, _names

MAX_LIFTED_STATES = 400
_LINE_WIDTH = 88


@dataclass(frozen=True, repr=False, eq=False)
class LiftedSystem:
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
    """

    equations: Formulas
    lifting: Formulas
    lifted: QBSystem
    center: Array
    names: tuple[str, ...]
    periods: Array
    restrictions: tuple[str, ...] = ()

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
            periods=frozen(periods),
            restrictions=restrictions,
        )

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

    def rhs(self, x: Any, u: Any = None) -> Array:
        """The original right-hand side at x, shape (n,), or at each row of x.

        x and u are deviations from the equilibrium, so ``rhs(0)`` is always zero.
        """
        x = arrays.points("x", x, self.n)
        u = np.zeros(self.m) if u is None else arrays.points("u", u, self.m)
        if u.ndim > 1 and u.shape[:-1] != x.shape[:-1]:
            raise InputError("u must be one input, or have one row for each row of x.")
        both = np.concatenate([x, np.broadcast_to(u, (*x.shape[:-1], self.m))], axis=-1)
        return self.equations.change(np.concatenate([self.center, self.input_center]), both)

    def lift(self, deviation: Any) -> Array:
        """y for each x - center along the last axis; NaN or infinite where phi is undefined."""
        if not (isinstance(deviation, np.ndarray) and deviation.shape[-1:] == (self.n,)):
            deviation = arrays.points("x", deviation, self.n)
        return self.lifting.change(self.center, deviation)

    def lift_jacobian(self) -> Array:
        """dy/dx at the equilibrium, shape (N, n)."""
        return self.lifting.jacobian(self.center)

    def restricting(self) -> Constraints:
        """The constraints on y that `restrictions` names."""
        surface = self.lifted.constraints
        return surface.chosen(range(len(surface) - len(self.restrictions), len(surface)))

    def on_surface(self, deviation: Any) -> Array:
        """Whether each x - center satisfies the restrictions, as far as rounding can tell."""
        with np.errstate(all="ignore"):
            return self.restricting().hold_at(self.lift(deviation), self.lifting(self.center))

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
            "equation_steps": self.equations.table(),
            "equation_outputs": np.array(self.equations.outputs, float),
            "lifting_steps": self.lifting.table(),
            "lifting_outputs": np.array(self.lifting.outputs, float),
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
        saved = _Saved(data)
        names, inputs, states = map(saved.texts, ("names", "input_names", "lifted_names"))
        texts = saved.texts("constraint_texts")
        n, m, N, p = len(names), len(inputs), len(states), len(texts)
        if not 0 < n <= N <= MAX_LIFTED_STATES or m > MAX_LIFTED_STATES:
            raise InputError(f"A lifted system has 1 to {MAX_LIFTED_STATES} states and no more.")
        surface = Constraints(
            saved.array("constraint_linear", p, N),
            saved.sparse("constraint_quadratic", p, N * N),
            texts,
        )
        lifted = QBSystem(
            saved.array("lifted_A", N, N),
            saved.sparse("lifted_H", N, N * N),
            saved.array("lifted_B", N, m),
            saved.sparse("lifted_D", m * N, N).toarray().reshape(m, N, N),
            input_center=saved.array("input_center", m),
            names=states,
            input_names=inputs,
            constraints=surface,
        )
        periods = saved.array("periods", n)
        return cls(
            saved.formulas("equation", n + m, n),
            saved.formulas("lifting", n, N),
            lifted,
            saved.array("center", n),
            names,
            np.where(periods == 0, np.inf, periods),
            saved.texts("restrictions"),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LiftedSystem.from_data, (self.to_data(),)

    def __repr__(self) -> str:
        return f"LiftedSystem(n={self.n}, m={self.m}, continuous, lifted to {self.lifted.n} states)"


def period_text(period: float) -> str:
    """A period as it reads in a message, such as "2 pi"."""
    halves = period / np.pi
    if abs(halves - round(halves)) > 1e-12 * halves:
        return f"{period:.6g}"
    return "pi" if round(halves) == 1 else f"{round(halves)} pi"


def _entries(matrix: Any) -> Array:
    entries = sp.coo_array(matrix)
    return np.column_stack([entries.row, entries.col, entries.data]).astype(float)


@dataclass(frozen=True)
class _Saved:
    """Saved data, each part of which is checked as it is taken."""

    data: Mapping[str, Any]

    def part(self, key: str) -> Any:
        if key not in self.data:
            raise InputError(f"The lifted system is incomplete: it has no {key}.")
        return self.data[key]

    def texts(self, key: str) -> tuple[str, ...]:
        text = self.part(key)
        if not isinstance(text, str) or not text.replace("\n", "").isprintable():
            raise InputError(f"The lifted system is damaged: {key} must be printable text.")
        return tuple(text.split("\n")) if text else ()

    def array(self, key: str, *shape: int) -> Array:
        array = arrays.real_array(key, self.part(key))
        try:
            if array.size and array.squeeze().shape != array.reshape(shape).squeeze().shape:
                raise ValueError
            return array.reshape(shape)
        except ValueError:
            found = arrays.shape_text(array.shape)
            raise InputError(f"The lifted system is damaged: {key} cannot be {found}.") from None

    def sparse(self, key: str, *shape: int) -> Any:
        table = self.array(key, -1, 3)
        places = table[:, :2]
        if np.any((places < 0) | (places >= shape) | (places != np.floor(places))):
            raise InputError(f"The lifted system is damaged: {key} has an entry out of place.")
        return sp.csr_array((table[:, 2], tuple(places.T.astype(np.int64))), shape=shape)

    def formulas(self, name: str, variables: int, outputs: int) -> Formulas:
        steps, ends = self.array(f"{name}_steps", -1, 3), self.array(f"{name}_outputs", outputs)
        return Formulas.from_table(variables, steps, ends)
