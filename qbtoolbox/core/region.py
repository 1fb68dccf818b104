"""An ellipsoid of initial states, with the evidence that they return to equilibrium."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.linalg as la

from . import arrays
from .arrays import Array, frozen
from .errors import InputError
from .system import QBSystem, require_system

PETERSEN = "petersen"
LEVEL = "level"
GLOBAL = "global"
QUADRATIC_CONSTRAINTS = "quadratic_constraints"
POLYTOPIC = "polytopic"


class MalformedCertificate(InputError):
    """A certificate lacks an array that its kind needs."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """Which argument proves a region, and the named real arrays that the argument needs.

    The paper's LMI, ``"petersen"``, needs none beyond the region's own P, K and eps.
    """

    kind: str = PETERSEN
    data: Mapping[str, Array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        data = {name: frozen(arrays.real_array(name, part)) for name, part in self.data.items()}
        object.__setattr__(self, "data", MappingProxyType(data))

    def part(self, name: str, *shape: int | None) -> Array:
        """One array, which must have this shape. None stands for any length."""
        array = self.data.get(name)
        if (
            array is None
            or array.ndim != len(shape)
            or any(
                wanted not in (None, length)
                for wanted, length in zip(shape, array.shape, strict=True)
            )
        ):
            raise MalformedCertificate(f"the certificate has a well-formed {name!r}")
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self.kind, dict(self.data))


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The ellipsoid {x : (x - center)' inv(P) (x - center) <= 1}, inside the region of attraction.

    Every region that the toolbox returns has passed `verify`. One built or altered by hand is
    only a claim until it does.

    Attributes
    ----------
    system : QBSystem
        The open-loop system.
    P : (n, n) array
    K : (m, n) array or None
        The feedback u = K x, in deviations from the equilibrium. None means u = 0.
    eps : float or None
        The multiplier at which the paper's LMI holds. None if another argument proves the region.
    decay : float
        dV/dt <= -decay V holds throughout.
    input_limit : (m,) array or None
        |u_j| <= input_limit[j] holds throughout. An entry may be infinite.
    objective, solver : str or None
        What was maximised, and by what.
    gap : float or None
        How far the objective may be below its optimum at this eps, relatively.
    status : str
        Why the work stopped: "optimal", "time limit", "iteration limit" or "stalled".
        The region is valid whichever it is.
    notes : tuple of str
        What a user should know about this result.
    """

    system: QBSystem
    P: Array
    K: Array | None = None
    eps: float | None = None
    decay: float = 0.0
    input_limit: Array | None = None
    certificate: Certificate = field(default_factory=Certificate)
    objective: str | None = None
    solver: str | None = None
    gap: float | None = None
    status: str = "optimal"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        n, m = require_system(self.system).n, self.system.m
        vars(self).update(
            P=frozen(arrays.matrix("P", self.P, n, n)),
            K=None if self.K is None else frozen(arrays.matrix("K", self.K, m, n)),
            eps=None if self.eps is None else arrays.number("eps", self.eps),
            decay=arrays.number("decay", self.decay, zero_ok=True),
            input_limit=input_limits(self.input_limit, m),
            gap=None if self.gap is None else float(self.gap),
            notes=tuple(self.notes),
        )

    @property
    def center(self) -> Array:
        """The equilibrium, in the user's coordinates."""
        return self.system.center

    @property
    def globally_stable(self) -> bool:
        """Whether every state is proved to return. Then P is only a shape, and sizes are inf."""
        return self.certificate.kind == GLOBAL

    @property
    def trace(self) -> float:
        """trace(P), the sum of the squared semi-axes."""
        return math.inf if self.globally_stable else float(np.trace(self.P))

    @cached_property
    def radius(self) -> float:
        """The shortest semi-axis: the radius of the largest ball inside."""
        if self.globally_stable:
            return math.inf
        # Through the inverse factor, which keeps the digits when the states differ in scale.
        inverse = la.solve_triangular(self._factor, np.eye(self.system.n), lower=True)
        return float(np.linalg.eigvalsh(inverse @ inverse.T)[-1] ** -0.5)

    @property
    def mean_radius(self) -> float:
        """The geometric mean of the semi-axes: the radius of the ball of equal volume."""
        if self.globally_stable:
            return math.inf
        return float(np.exp(np.log(np.diag(self._factor)).mean()))

    def level(self, x: Any) -> Any:
        """V = (x - center)' inv(P) (x - center) at one state, or at each row of x."""
        deviation = arrays.points("x", x, self.system.n) - self.center
        z = la.solve_triangular(self._factor, deviation.reshape(-1, self.system.n).T, lower=True)
        values = (z * z).sum(axis=0).reshape(deviation.shape[:-1])
        return values if values.ndim else float(values)

    def contains(self, x: Any) -> Any:
        """Whether a state, in the user's coordinates, is inside; for each row if there are many."""
        return (self.level(x) <= 1) | self.globally_stable

    @cached_property
    def _factor(self) -> Array:
        try:
            return np.linalg.cholesky(self.P)
        except np.linalg.LinAlgError:
            raise InputError("P is not positive definite, so it is no ellipsoid.") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Region, tuple(getattr(self, part.name) for part in fields(self))

    def __repr__(self) -> str:
        parts = [f"n={self.system.n}", f"certificate={self.certificate.kind!r}"]
        try:
            sizes = ("trace", "radius", "mean_radius")
            parts += [f"{name}={getattr(self, name):.6g}" for name in sizes]
        except InputError:
            parts.append("P is not positive definite")
        if self.eps is not None:
            parts.append(f"eps={self.eps:.6g}")
        if self.K is not None:
            parts.append(f"|K|={np.linalg.norm(self.K, 2):.3g}")
        if self.solver is not None:
            parts.append(f"solver={self.solver!r}")
        if self.gap is not None:
            parts.append(f"gap={self.gap:.1e}")
        if self.status != "optimal":
            parts.append(f"status={self.status!r}")
        return f"Region({', '.join(parts)})"


OBJECTIVE_SIZES = {"trace": "trace", "volume": "mean_radius", "radius": "radius"}


def size_of(region: Region, objective: str) -> float:
    """The attribute of a region that an objective maximises."""
    return getattr(region, OBJECTIVE_SIZES[objective])


def require_region(region: Any) -> Region:
    """The argument, if it is a region."""
    if not isinstance(region, Region):
        raise InputError(
            f"Expected a region, not {type(region).__name__}. "
            "Get one from estimate_roa, stabilize or certify."
        )
    return region


def input_limits(value: Any, m: int) -> Array | None:
    """One positive bound for each input, from one number or m of them. inf means no bound."""
    if value is None:
        return None
    try:
        limits = np.array(np.broadcast_to(np.squeeze(value), m)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"input_limit must be one number, or one for each of the {m} inputs, not {value!r}."
        ) from None
    if not np.all(limits > 0):
        raise InputError(f"input_limit must be positive (inf for no limit), not {value!r}.")
    return frozen(limits) if np.isfinite(limits).any() else None
