"""What every kind of model offers, so that no caller need ask which kind it has."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from .._util.messages import Message
from .constraints import ON_SURFACE, Constraints

if TYPE_CHECKING:
    from .formulas import Formulas
    from .source import Source

QBSystem: TypeAlias = Any  # whose module builds on this one
_ROUGHLY = 1e-9
_LARGEST = np.finfo(float).max


class Model:
    """x' = f(x, u), or the map x+ = f(x, u), about the equilibrium `center` at `input_center`.

    Its methods take deviations from that point, along the last axis. A kind gives the attributes,
    `formulas` and `local`, and replaces what it can do better.

    Attributes
    ----------
    formulas : Formulas
        f, exactly, of the states and then the inputs, in the user's coordinates.
    source : Source
        What its statements speak of: the equations as typed, or the arrays before any shift.
    local : QBSystem
        One with the model's linear part and natural units, in the states y = `lift(x)` that a
        gain acts on. It is for poles, units and starts. A proof takes `bilinear`.
    restrictions : tuple of str
        The constraints on the user's states.
    bounds : (n, 2) array or None
        The low and high limit of each state, infinite where it has none: the default of the
        `bounds` of `best_region` and `best_feedback`.
    """

    bounds: Any = None

    if TYPE_CHECKING:

        @property
        def n(self) -> int: ...
        @property
        def m(self) -> int: ...
        @property
        def discrete(self) -> bool: ...
        @property
        def center(self) -> Array: ...
        @property
        def input_center(self) -> Array: ...
        @property
        def names(self) -> tuple[str, ...]: ...
        @property
        def input_names(self) -> tuple[str, ...]: ...
        @property
        def restrictions(self) -> tuple[str, ...]: ...
        @property
        def formulas(self) -> Formulas: ...
        @property
        def local(self) -> QBSystem: ...
        @property
        def source(self) -> Source: ...

    @property
    def own(self) -> bool:
        """Whether it is matrices that were given as they are, and so is its own exact source."""
        return False

    @property
    def bilinear(self) -> QBSystem | None:
        """The model as a quadratic-bilinear system in y, if it is one."""
        return None

    @cached_property
    def periods(self) -> Array:
        """Results hold modulo these. They are infinite but for a lifted model's angles."""
        return frozen(np.full(self.n, np.inf))

    @cached_property
    def point(self) -> Array:
        """The equilibrium and then its input, as `formulas` takes them."""
        return frozen(np.concatenate([self.center, self.input_center]))

    def rhs(self, x: Any, u: Any = None) -> Array:
        """The right-hand side, or a map's next state; NaN where it is undefined.

        Parameters
        ----------
        x : (n,) or (..., n) array
        u : (m,) or (..., m) array, optional
            Both are deviations from the equilibrium, so ``rhs(0)`` is always zero.

        Returns
        -------
        (n,) or (..., n) array

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.from_equations("x' = -x + x^3").rhs([2.0])
        array([6.])
        """
        x = arrays.points("x", x, self.n)
        u = np.zeros(self.m) if u is None else arrays.points("u", u, self.m)
        if u.ndim > 1 and u.shape[:-1] != x.shape[:-1]:
            raise InputError("u must be one input, or have one row for each row of x.")
        return self.change(np.concatenate([x, np.broadcast_to(u, (*x.shape[:-1], self.m))], -1))

    def change(self, both: Array) -> Array:
        """`rhs` of the states and then the inputs, with no check that would slow an integrator."""
        return self.formulas.change(self.point, both)

    def jacobian(self, both: Array) -> Array:
        """The derivative of `change`, shape (..., n, n + m)."""
        return self.formulas.jacobian(self.point + both)

    def lift(self, deviation: Any) -> Array:
        """y, which is the deviation itself unless the model is lifted."""
        return deviation

    def lift_jacobian(self, deviation: Array | None = None) -> Array:
        """dy/dx at each deviation, or at the equilibrium."""
        return np.eye(self.n)

    def restricting(self) -> Constraints:
        """The `restrictions` as constraints on y; to first order, if there is no `bilinear`."""
        return self.local.constraints

    @property
    def curved(self) -> bool:
        """Whether the `restrictions` may be more than a plane."""
        return bool(self.restricting().quadratic.nnz)

    def off_surface(self, deviations: Array) -> tuple[Array, Array]:
        """The `restrictions`' values at each row, and their derivatives by x."""
        surface, y = self.restricting(), self.lift(deviations)
        return surface(y), surface.jacobian(y) @ self.lift_jacobian(deviations)

    def on_surface(self, deviation: Any, roughly: bool = False) -> Array:
        """Whether each deviation satisfies the `restrictions`, but for its state's rounding."""
        if not self.restrictions:
            return np.ones(np.shape(deviation)[:-1], bool)
        laws, x = self.source.laws, self.center + deviation
        with np.errstate(all="ignore"):
            sizes = np.abs(deviation) + np.abs(self.center)
            terms = np.einsum("...pi,...i->...p", np.abs(laws.jacobian(x)), sizes)
            return np.all(np.abs(laws(x)) <= (_ROUGHLY if roughly else ON_SURFACE) * terms, axis=-1)


def checked_bounds(bounds: Any, n: int) -> Array | None:
    """A model's own copy of its bounds. A file has the largest float for no limit."""
    if bounds is None:
        return None
    try:
        finite = np.clip(np.asarray(bounds, float), -_LARGEST, _LARGEST)
    except (TypeError, ValueError):
        raise InputError("The bounds must be a pair of numbers for each state.") from None
    pairs = arrays.matrix("bounds", finite, n, 2)
    if not np.all(pairs[:, 0] < pairs[:, 1]):
        raise InputError("The bounds of each state must go from low to high.")
    return frozen(np.where(np.abs(pairs) < _LARGEST, pairs, np.copysign(np.inf, pairs)))


def saved_bounds(model: Model) -> dict[str, Array]:
    """The variable for a model's bounds in a file, if it has any."""
    return {} if model.bounds is None else {"state_bounds": model.bounds.clip(-_LARGEST, _LARGEST)}


def require_model(model: Any) -> Model:
    """The argument, if it is a model."""
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a QBSystem or another model, not {type(model).__name__}. Build one with "
            "QBSystem(A, H, ...), from_equations, load(path) or a function of qbtoolbox.models."
        )
    return model


def bilinear_form(model: Model) -> QBSystem:
    """The model's quadratic-bilinear equations, in lifted states if it has any."""
    if (form := model.bilinear) is None:
        raise InputError(
            Message(
                "This needs a quadratic-bilinear system, and the model is none, even when lifted. "
                "Use {best_region()} or {best_feedback()}, with their defaults."
            )
        )
    return form
