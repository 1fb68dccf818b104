"""A set of initial states, with the evidence that they return to equilibrium."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from ..linalg.spectra import growth_rates
from ..systems.coordinates import Coordinates
from ..systems.lifted import LiftedSystem
from ..systems.limits import input_limits
from ..systems.model import bilinear_form, require_model
from ..systems.system import QBSystem
from .geometry import Geometry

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
    """The states with V(x) <= 1, all of which return to the equilibrium.

    For an ellipsoid, V = (x - center)' inv(P) (x - center). Under constraints only the states on
    their surface belong to the region.

    Every region that the toolbox returns has passed `verify`. One built or altered by hand is
    only a claim until it does.

    Attributes
    ----------
    system : QBSystem, or a lifted system
        The open-loop system.
    P : (n, n) array or None
        None if V is not quadratic in the user's states: for a lifted system, or degree 4.
    K : (m, n) array or None
        The feedback u = K x, in deviations from the equilibrium. None means u = 0.
        It acts on the estimate if there is an observer, and on all the states of a lifted system.
    eps : float or None
        The multiplier at which the paper's LMI holds. None if another argument proves the region.
    decay : float
        dV/dt <= -decay V holds throughout; for a map, V+ <= exp(-decay) V. With an observer that
        V is the whole loop's, not `level`.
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
    L, outputs : (n, q) and (q, n) arrays, or None
        The gain of an observer that measures y = outputs @ x. Its estimate starts at `center`.
    others : tuple of systems
        With any, the region holds for every mixture of `system` and these.
    """

    system: Any
    P: Any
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
    L: Array | None = None
    outputs: Array | None = None
    others: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        n, m = require_model(self.system).n, self.system.m
        lifted = isinstance(self.system, LiftedSystem)
        if (self.P is None) != (lifted or self.degree == 4):
            raise InputError(
                "P must be given, but for a lifted system or degree 4, which have none."
            )
        if (self.L is None) != (self.outputs is None) or (self.L is not None and self.K is None):
            raise InputError("An observer needs all of K, L and outputs.")
        if self.outputs is not None:
            q = arrays.real_array("outputs", self.outputs).size // n
            vars(self).update(
                outputs=frozen(arrays.matrix("outputs", self.outputs, q, n)),
                L=frozen(arrays.matrix("L", self.L, n, q)),
            )
        acted_on = bilinear_form(self.system).n
        vars(self).update(
            P=None if self.P is None else frozen(arrays.matrix("P", self.P, n, n)),
            K=None if self.K is None else frozen(arrays.matrix("K", self.K, m, acted_on)),
            eps=None if self.eps is None else arrays.number("eps", self.eps),
            decay=arrays.number("decay", self.decay, zero_ok=True),
            input_limit=input_limits(self.input_limit, m),
            gap=None if self.gap is None else float(self.gap),
            notes=tuple(self.notes),
            others=tuple(map(require_model, self.others)),
        )

    @property
    def center(self) -> Array:
        """The equilibrium, in the user's coordinates."""
        return self.system.center

    @property
    def degree(self) -> int:
        """That of V, 2 or 4, in the states of the quadratic-bilinear form."""
        return 4 if "basis" in self.certificate.data else 2

    @property
    def globally_stable(self) -> bool:
        """Whether every state is proved to return; under constraints, every one on their surface.

        Then P is only a shape, and sizes are inf. If the certificate has an "energy", the V that
        is proved to decrease everywhere is that energy, and P is its rounded inverse.
        """
        return self.certificate.kind == GLOBAL

    @property
    def measured(self) -> bool:
        """Whether the edge is no ellipsoid, so that sizes are measured along rays, not proved."""
        return self.geometry.measured

    @property
    def trace(self) -> float:
        """trace(P), the sum of the squared semi-axes. NaN for a region that is not all of P's."""
        if self.globally_stable:
            return math.inf
        whole = self.P is not None and not len(self.system.constraints)
        return float(np.trace(self.P)) if whole else math.nan

    @property
    def radius(self) -> float:
        """The radius of the largest ball inside: an ellipsoid's shortest semi-axis."""
        return math.inf if self.globally_stable else self.geometry.radius

    @property
    def mean_radius(self) -> float:
        """The radius of the ball of equal volume: the geometric mean of the semi-axes."""
        return math.inf if self.globally_stable else self.geometry.mean_radius

    @property
    def extent(self) -> Array:
        """The least and the greatest value of each state in the region, shape (n, 2).

        Not every state of that box is in the region.
        """
        reach = self.geometry.extent
        if self.globally_stable:  # a state that the constraints fix keeps its value
            reach = np.where(reach == 0, 0.0, np.copysign(math.inf, reach))
        return self.center[:, None] + reach

    @property
    def slowest_pole(self) -> complex:
        """The eigenvalue of the linearised loop that dies out most slowly, over all its systems."""
        coordinates = self.geometry.coordinates
        loops = [coordinates.along(model, self.K)[0] for model in (self.system, *self.others)]
        if self.L is not None and self.outputs is not None:
            loops.append(self.system.A - self.L @ self.outputs)
        poles = np.concatenate([np.linalg.eigvals(A) for A in loops])
        pole = complex(poles[np.argmax(growth_rates(poles, self.system.discrete))])
        return complex(pole.real, abs(pole.imag))

    @property
    def input_peak(self) -> Array | None:
        """A bound on each |u_j - operating input|, along every trajectory from the region."""
        if self.K is None:
            return None
        if self.globally_stable:
            return np.where(self.K.any(axis=1), math.inf, 0.0)
        n = self.K.shape[1]
        own_states = self.P is not None and self.L is None
        P = self.P if own_states else self.certificate.part("ellipsoid", None, None)[-n:, -n:]
        return np.sqrt(np.einsum("ji,ik,jk->j", self.K, P, self.K))

    def level(self, x: Any) -> Any:
        """V at one state, or at each row of x, in the user's coordinates."""
        deviation = arrays.points("x", x, self.system.n) - self.center
        values = self.geometry.level(deviation.reshape(-1, self.system.n))
        return values.reshape(deviation.shape[:-1]) if deviation.ndim > 1 else float(values[0])

    def contains(self, x: Any) -> Any:
        """Whether a state, in the user's coordinates, is inside; for each row if there are many."""
        system, inside = self.system, (self.level(x) <= 1) | self.globally_stable
        if not len(self.geometry.coordinates.surface):
            return inside
        deviation = arrays.points("x", x, system.n) - self.center
        if isinstance(system, LiftedSystem):
            inside &= system.on_surface(deviation)
        else:
            inside &= system.constraints.hold_at(deviation, self.center)
        return inside if deviation.ndim > 1 else bool(inside)

    def control(self, x: Any) -> Array:
        """The input to apply, operating input included, for a state or for each row of x.

        With an observer, x is the estimate.
        """
        if self.K is None:
            raise InputError("This region has no feedback. Design one with best_feedback.")
        deviation = arrays.points("x", x, self.system.n) - self.center
        return self.system.input_center + self.geometry.coordinates.lift(deviation) @ self.K.T

    def observer(self, estimate: Any, y: Any) -> Array:
        """The estimate's rate of change, or for a map its next value, given y = outputs @ x.

        All are in the user's coordinates. Start at `center`, and apply ``control(estimate)``.
        """
        if self.K is None or self.L is None or self.outputs is None:
            raise InputError("This region has no observer. Give best_feedback the outputs.")
        estimate = arrays.points("estimate", estimate, self.system.n)
        surprise = arrays.points("y", y, len(self.outputs)) - estimate @ self.outputs.T
        deviation = estimate - self.center
        change = self.system.rhs(deviation, deviation @ self.K.T) + surprise @ self.L.T
        return change + self.system.discrete * self.center

    @cached_property
    def geometry(self) -> Geometry:
        """The edge and the sizes, for the toolbox's own use."""
        P = self.certificate.part("ellipsoid", None, None) if self.P is None else self.P
        try:
            factor = np.linalg.cholesky(P)
        except np.linalg.LinAlgError:
            raise InputError("P is not positive definite, so it is no ellipsoid.") from None
        return Geometry(Coordinates(self.system), factor, self.certificate.data.get("basis"))

    def __reduce__(self) -> tuple[Any, ...]:
        return Region, tuple(getattr(self, part.name) for part in fields(self))

    def __repr__(self) -> str:
        parts = [f"n={self.system.n}", f"certificate={self.certificate.kind!r}"]
        try:
            sizes = ("trace", "radius", "mean_radius")[math.isnan(self.trace) :]
            parts += [f"{name}={getattr(self, name):.6g}" for name in sizes]
            parts += ["sizes measured"] * self.measured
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
            "Get one from best_region, estimate_roa, stabilize or certify."
        )
    return region


def is_plain(region: Region) -> bool:
    """Whether the region is a whole ellipsoid, of one system, under at most a state feedback."""
    system = region.system
    extras = region.L is not None or region.others or region.degree != 2
    return isinstance(system, QBSystem) and not (extras or len(system.constraints))
