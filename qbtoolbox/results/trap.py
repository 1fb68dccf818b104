"""Two nested ellipsoids, with the evidence that trajectories pass from the outer to the inner."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._util import arrays
from .._util.arrays import Array, frozen, shape_text
from .._util.errors import InputError
from ..proof.claim import Claim
from ..proof.claims import claim_of
from ..proof.statement import SHELL, Certificate, TrapStatement
from ..systems.system import QBSystem, require_system


@dataclass(frozen=True, eq=False, repr=False)
class Trap(TrapStatement):
    """Every state with V <= width^2 comes to have V <= 1, and keeps it, under any allowed forcing.

    V = (x - center)' inv(P) (x - center). No trajectory leaves either ellipsoid.

    Every trap that the toolbox returns has passed `verify`. One built or altered by hand is only a
    claim until it does.

    Attributes
    ----------
    system : QBSystem
        The open-loop system.
    center : (n,) array
        That of both ellipsoids, in the user's coordinates. It need not be an equilibrium.
    P : (n, n) array
        The inner ellipsoid, where trajectories end up.
    width : float
        The outer ellipsoid is so many times as large. If infinite, every state is attracted.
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
    """

    system: QBSystem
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
        n, m = require_system(self.system).n, self.system.m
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

    @cached_property
    def claim(self) -> Claim:
        """The argument that proves it, for the toolbox's own use."""
        return claim_of(self)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the statement rests on, beside the model as given. It is empty if nothing."""
        return self.claim.assumptions

    @property
    def disturbance(self) -> Array:
        """The ellipsoids hold with this times any |w| <= 1 added to x'. It may have no column."""
        if self.forcing is None:
            return np.zeros((self.system.n, 0))
        return self.forcing * (self.amplitude if math.isfinite(self.amplitude) else 1.0)

    @property
    def radius(self) -> float:
        """The inner ellipsoid's shortest semi-axis."""
        return float(1 / np.linalg.norm(self._whitened(np.eye(self.system.n)), 2))

    @property
    def mean_radius(self) -> float:
        """The geometric mean of the inner ellipsoid's semi-axes."""
        return float(np.exp(np.log(self._factor.diagonal()).mean()))

    @property
    def extent(self) -> Array:
        """The least and the greatest value of each state in the inner ellipsoid, shape (n, 2)."""
        return self.center[:, None] + np.outer(np.linalg.norm(self._factor, axis=1), [-1, 1])

    def level(self, x: Any) -> Any:
        """V at one state, or at each row of x, in the user's coordinates."""
        deviation = arrays.points("x", x, self.system.n) - self.center
        with np.errstate(over="ignore"):
            values = (self._whitened(deviation.reshape(-1, self.system.n).T) ** 2).sum(axis=0)
        return values.reshape(deviation.shape[:-1]) if deviation.ndim > 1 else float(values[0])

    def contains(self, x: Any) -> Any:
        """Whether a state is in the inner ellipsoid; for each row if there are many."""
        return self.level(x) <= 1

    def attracts(self, x: Any) -> Any:
        """Whether a state is in the outer ellipsoid, and so is proved to end up in the inner."""
        return self.level(x) <= self.width * self.width

    @cached_property
    def _factor(self) -> Array:
        try:
            return np.linalg.cholesky(self.P)
        except np.linalg.LinAlgError:
            raise InputError("P is not positive definite, so it is no ellipsoid.") from None

    def _whitened(self, columns: Array) -> Array:
        return la.solve_triangular(self._factor, columns, lower=True, check_finite=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Trap, tuple(getattr(self, part.name) for part in fields(self))

    def __repr__(self) -> str:
        parts = [f"n={self.system.n}"]
        try:
            parts.append(f"mean_radius={self.mean_radius:.6g}")
        except InputError:
            parts.append("P is not positive definite")
        parts.append(f"width={self.width:.6g}")
        if self.forcing is not None:
            parts.append(f"amplitude={self.amplitude:.6g}")
        if self.K is not None:
            parts.append(f"|K|={np.linalg.norm(self.K, 2):.3g}")
        if self.status != "optimal":
            parts.append(f"status={self.status!r}")
        return f"Trap({', '.join(parts)})"


def checked_width(width: Any) -> float:
    """A ratio of the outer ellipsoid to the inner: from 1 to infinity."""
    width = arrays.single(width)
    if isinstance(width, bool) or not isinstance(width, numbers.Real) or not float(width) >= 1:
        raise InputError(
            f"width must be a number of at least 1, or {math.inf}, not {width!r:.40}. "
            "It is how many times as large as the inner ellipsoid the outer one is."
        )
    return float(width)


def checked_forcing(forcing: Any, n: int) -> Array:
    """E, with a column for each disturbance. A vector is one column."""
    E = arrays.real_array("forcing", forcing)
    if (E.ndim < 2 and E.size == n) or E.shape == (1, n):  # a row has been through a .mat file
        E = E.reshape(n, 1)
    if E.ndim != 2 or len(E) != n or not E.size:
        raise InputError(
            f"forcing must be the matrix E of the term E w(t), with {n} rows and a column for each "
            f"disturbance, but it is {shape_text(E.shape)}. For a disturbance of size a on every "
            f"state, give a * numpy.eye({n})."
        )
    return E
