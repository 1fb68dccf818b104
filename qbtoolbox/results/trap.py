"""Two nested ellipsoids, with the evidence that trajectories pass from the outer to the inner."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, frozen, shape_text
from .._util.errors import InputError
from .._util.messages import Message
from .._util.rounding import down
from ..proof.statement import SHELL, Certificate, TrapStatement
from ..systems.model import Model, require_model
from .ellipsoids import Shell
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Trap(Result, TrapStatement):
    """Every state with V <= width^2 comes to have V <= 1, and keeps it, under any allowed forcing.

    V = (x - center)' inv(P) (x - center). No trajectory leaves either ellipsoid.

    Every trap that the toolbox returns has passed `verify`. One built or altered by hand is only a
    claim until it does.

    Parameters
    ----------
    system : model
        The open-loop system.
    center : (n,) array
        That of both ellipsoids, in the user's coordinates. It need not be an equilibrium.
    P : (n, n) array
        The inner ellipsoid, where trajectories end up.
    width : float
        The outer ellipsoid is so many times as large. If infinite, every state is attracted.
    certificate : Certificate
        The arrays of its proof.
    forcing : (n, q) array or None
    amplitude : float
        The claim holds with ``forcing @ w(t)`` added to x', for any w with ``|w(t)| <= amplitude``
        in the Euclidean norm. It is 0 if there is no forcing. If infinite, the state stays bounded
        at every amplitude, and the ellipsoids are those of amplitude 1; see `disturbance`.
    K : (m, n) array or None
        The feedback u = K x, in deviations from the system's equilibrium. None means u = 0.
    status : str
        Why the work stopped: "optimal", "time limit" or "iteration limit".
        The claim is valid whichever it is.
    notes : tuple of str
        What a user should know about this result.

    Raises
    ------
    InputError
        The parts have the wrong shapes, or do not go together.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> trap = qb.trapping_region(qb.QBSystem([[-1]]), forcing=[1])
    >>> round(trap.radius, 2), trap.width
    (1.0, inf)
    """

    system: Model
    center: Array
    P: Array
    width: float
    certificate: Certificate = field(default_factory=lambda: Certificate(SHELL))
    forcing: Array | None = None
    amplitude: float = 0.0
    K: Array | None = None
    status: str = "optimal"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        n, m = require_model(self.system).n, self.system.m
        amplitude = arrays.single(self.amplitude)
        if not (isinstance(amplitude, float) and amplitude == math.inf):
            amplitude = arrays.number("amplitude", amplitude, zero_ok=True)
        if amplitude and self.forcing is None:
            raise InputError("An amplitude needs a forcing: the matrix E of the term E w(t).")
        vars(self).update(
            center=frozen(arrays.vector("center", self.center, n)),
            P=frozen(arrays.matrix("P", self.P, n, n)),
            width=checked_width(self.width),
            forcing=None if self.forcing is None else frozen(checked_forcing(self.forcing, n)),
            amplitude=amplitude,
            K=None if self.K is None else frozen(arrays.matrix("K", self.K, m, n)),
            notes=tuple(self.notes),
        )

    @property
    def disturbance(self) -> Array:
        """The ellipsoids hold with this times any |w| <= 1 added to x'. It may have no column."""
        if self.forcing is None:
            return np.zeros((self.system.n, 0))
        return self.forcing * (self.amplitude if math.isfinite(self.amplitude) else 1.0)

    @cached_property
    def set(self) -> Shell:
        """Its ellipsoids, for the toolbox's own use."""
        return Shell(self.system, self.P, self.center, self.width)

    def attracts(self, x: Any) -> Any:
        """Whether a state is in the outer ellipsoid, and so is proved to end up in the inner.

        Parameters
        ----------
        x : (n,) or (..., n) array
            A state, or one in each row, in the user's coordinates.

        Returns
        -------
        bool or (...) array

        Raises
        ------
        InputError
            x has another length, or is not finite.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> trap = qb.trapping_region(qb.QBSystem([[-1]]), forcing=[1])
        >>> trap.contains([5]), trap.attracts([5])
        (False, True)
        """
        return self.level(x) <= self.width * self.width

    def _facts(self) -> list[str]:
        forced = self.forcing is not None
        return [f"width={down(self.width)}"] + [f"amplitude={down(self.amplitude)}"] * forced


def checked_width(width: Any) -> float:
    """A ratio of the outer ellipsoid to the inner: from 1 to infinity."""
    width = arrays.single(width)
    if isinstance(width, bool) or not isinstance(width, numbers.Real) or not float(width) >= 1:
        raise InputError(
            Message(
                "{width} must be a number of at least 1, or {}, not {!r:.40}. It is how many "
                "times as large as the inner ellipsoid the outer one is.",
                math.inf,
                width,
            )
        )
    return float(width)


def checked_forcing(forcing: Any, n: int) -> Array:
    """E, with a column for each disturbance. A vector is one column."""
    E = arrays.real_array("forcing", forcing)
    if (E.ndim < 2 and E.size == n) or E.shape == (1, n):  # a row has been through a .mat file
        E = E.reshape(n, 1)
    if E.ndim != 2 or len(E) != n or not E.size:
        raise InputError(
            Message(
                "{forcing} must be the matrix E of the term E w(t), with {} rows and a column for "
                "each disturbance, but it is {}. For a disturbance of size a on every state, "
                "give a * numpy.eye({}).",
                n,
                shape_text(E.shape),
                n,
            )
        )
    return E
