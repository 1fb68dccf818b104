"""A system that is held as its equations alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from ..linalg import quadratic
from ..linalg.rounding import quiet
from .algebra import constants
from .builder import Builder
from .constraints import Constraints
from .formulas import Formulas
from .model import Model, checked_bounds, saved_bounds
from .saved_data import SavedData
from .source import Typed
from .system import QBSystem, _names
from .units import natural_units

MAX_NONLINEAR_STATES = 400
_SINGULAR_AT_ZERO = ("1/", "log", "sqrt", "^", "abs", "sign")
_PROBES, _OCTAVES, _HALVINGS = 8, 100.0, 9  # of the search for the size at which f bends


@dataclass(frozen=True, repr=False, eq=False)
class NonlinearSystem(Model):
    """x' = f(x, u), or the map x+ = f(x, u), for equations that cannot be lifted.

    `from_equations` builds one. It is immutable.

    Attributes
    ----------
    equations : Formulas
        f, of the states and then the inputs, in the user's coordinates.
    center, input_center : (n,) and (m,) arrays
        The equilibrium, and the input at which it is one.
    names, input_names : tuples of str
    discrete : bool
    laws : Formulas
        Functions of the states that vanish on the orbits of interest. Whoever rests a proof on
        them must show that orbits keep to them.
    restrictions : tuple of str
        Their texts.
    held : Formulas
        The operating input, exactly; by default `input_center`.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.from_equations("x' = 1 - exp(x)").rhs([1.0]).round(3)
    array([-1.718])
    """

    equations: Formulas
    center: Array
    input_center: Any = ()
    names: Any = None
    input_names: Any = None
    discrete: bool = False
    laws: Any = None
    restrictions: tuple[str, ...] = ()
    held: Any = None
    bounds: Any = None

    def __post_init__(self) -> None:
        n, m = self.n, self.m
        laws = self.laws or Formulas(n, (), ())
        if m < 0 or (laws.variables, len(laws.outputs)) != (n, len(self.restrictions)):
            raise InputError("The equations, the states and the constraints do not match.")
        vars(self).update(
            center=frozen(arrays.vector("center", self.center, n)),
            input_center=frozen(arrays.vector("input_center", self.input_center, m)),
            names=_names("names", self.names, n, "x"),
            bounds=checked_bounds(self.bounds, n),
            input_names=_names("input_names", self.input_names, m, "u"),
            laws=laws,
            restrictions=tuple(self.restrictions),
        )
        vars(self)["held"] = self.held or constants(self.input_center)

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.equations.outputs)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.equations.variables - self.n

    @property
    def formulas(self) -> Formulas:
        return self.equations

    @cached_property
    def source(self) -> Typed:
        return Typed(rates=self.equations, laws=self.laws, held=self.held, discrete=self.discrete)

    @cached_property
    def local(self) -> QBSystem:
        """Its quadratic terms are not the model's. They only rival A where the model's do."""
        n, p, k = self.n, len(self.restrictions), np.arange(self.n)
        J, normals = self.equations.jacobian(self.point), self.laws.jacobian(self.center)
        if not (np.isfinite(J).all() and np.isfinite(normals).all()):
            raise InputError(
                "A function in the equations has no derivative at the equilibrium, as sign(x) and "
                "sqrt(x) have none at 0. It is not Lipschitz there, so orbits need not even be "
                "unique. Smooth that term, as tanh(x/0.01) does for sign(x). If it is part of a "
                "product that is smooth, write that as one power, such as abs(x)^1.5."
            )
        A, B = np.hsplit(J, [n])
        units = natural_units([QBSystem(A, discrete=self.discrete)])
        H = quadratic.from_entries(n, k, k, k, 1 / (units.time * _sizes(self, A, units.states)))
        surface = Constraints(normals, sp.csr_array((p, n * n)), self.restrictions)
        return QBSystem(A, H, B, None, self.discrete, names=self.names, constraints=surface)

    @cached_property
    def curved(self) -> bool:
        builder = Builder()
        steps = builder.reached(builder.include(self.laws))
        linear = ("variable", "+", "-", "*")
        return any(builder.degree(k) > (builder.steps[k][0] in linear) for k in steps)

    def off_surface(self, deviations: Array) -> tuple[Array, Array]:
        laws = self.laws
        return laws.change(self.center, deviations), laws.jacobian(self.center + deviations)

    def describe(self) -> list[str]:
        """What kind of model it is, in lines for a summary."""
        steps = zip(self.equations.steps, self.equations.layers.moves, strict=True)
        used = {step[0] for step, moves in steps if moves} - {"variable", "+", "-", "*"}
        words = sorted({"1/": "quotients", "^": "real powers"}.get(name, name) for name in used)
        kind = f"with {', '.join(words)}" if words else "polynomial"
        restricted = [f"restricted to {text}" for text in self.restrictions]
        return [f"nonlinear ({kind}), and not lifted", *restricted]

    def to_data(self) -> dict[str, Any]:
        """Float arrays and strings, from which `from_data` makes the same system."""
        return {
            **SavedData.of_formulas(equation=self.equations, law=self.laws, held=self.held),
            **saved_bounds(self),
            "center": self.center,
            "input_center": self.input_center,
            "names": "\n".join(self.names),
            "input_names": "\n".join(self.input_names),
            "discrete": float(self.discrete),
            "restrictions": "\n".join(self.restrictions),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> NonlinearSystem:
        """The inverse of `to_data`. It checks the form; `verify` checks the mathematics."""
        saved = SavedData(data, "nonlinear system")
        names, inputs, texts = map(saved.texts, ("names", "input_names", "restrictions"))
        n, m = len(names), len(inputs)
        if not 0 < n <= MAX_NONLINEAR_STATES or m > MAX_NONLINEAR_STATES:
            raise InputError(f"A nonlinear system has 1 to {MAX_NONLINEAR_STATES} states.")
        return cls(
            saved.formulas("equation", n + m, n),
            saved.array("center", n),
            saved.array("input_center", m),
            names,
            inputs,
            bool(saved.array("discrete", 1)[0]),
            saved.formulas("law", n, len(texts)),
            texts,
            saved.formulas("held", 0, m),
            data.get("state_bounds"),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return NonlinearSystem.from_data, (self.to_data(),)

    def __repr__(self) -> str:
        time = "discrete" if self.discrete else "continuous"
        return f"NonlinearSystem(n={self.n}, m={self.m}, {time})"


@quiet
def _sizes(model: NonlinearSystem, A: Array, balanced: Array) -> Array:
    """For each state, a deviation at which f is no longer nearly linear.

    `balanced` gives the ratios among the states that A couples. Their common factor is where the
    first function bends, or where what is not linear rivals what is, whichever comes first.
    """
    limits, sizes = _bends(model) / balanced, balanced.copy()
    count, groups = connected_components(A != 0, directed=False)
    for group in (groups == label for label in range(count)):
        known = limits[group].min(), np.abs(model.center / balanced)[group].max(), 1.0
        sizes[group] *= next(factor for factor in known if 0 < factor < np.inf)
    rays = sizes * np.random.default_rng(0).standard_normal((_PROBES, model.n))
    rays, octave = np.vstack([rays, -rays]), 0.0
    rate = np.abs((A - model.discrete * np.eye(model.n)) * sizes / sizes[:, None]).sum(1).mean()
    for halving in range(1, _HALVINGS + 1):
        x = rays * 2**octave
        rest = (model.rhs(x) - x @ A.T) / sizes
        linear = np.abs(rest).max() < 0.5 * (rate or 1.0) * np.abs(x / sizes).max()
        octave += (1 if linear else -1) * _OCTAVES / 2**halving
    found = abs(octave) < 0.95 * _OCTAVES and (octave < 0 or np.isinf(limits).all())
    return sizes * 2**octave if found else sizes


def _bends(model: NonlinearSystem) -> Array:
    """How far each state goes until some function's argument has moved by 1, or to its kink."""
    f = model.equations
    steps: list[Any] = [step for step, moves in zip(f.steps, f.layers.moves, strict=True) if moves]
    steps = [step for step in steps if step[0] not in ("variable", "+", "-", "*")]
    first, second = (Formulas(f.variables, f.steps, tuple(s[k] for s in steps)) for k in (1, 2))
    kinked = np.array([step[0] in ("min", "max") for step in steps], bool)
    singular = np.array([step[0] in _SINGULAR_AT_ZERO for step in steps], bool)
    values, slopes = first(model.point), first.jacobian(model.point)
    if kinked.any():
        values[kinked] -= second(model.point)[kinked]
        slopes[kinked] -= second.jacobian(model.point)[kinked]
    reach = np.abs(np.where(kinked | singular, values, 1.0)[:, None] / slopes[:, : model.n])
    return np.min(reach, axis=0, initial=np.inf, where=reach > 0)
