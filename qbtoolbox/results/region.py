"""A set of initial states, with the evidence that they return to equilibrium."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from ..linalg.spectra import growth_rates
from ..proof.statement import Certificate, Statement
from ..systems.builder import Builder
from ..systems.limits import input_limits
from ..systems.model import require_model
from ..systems.shapes import shape_matrix
from .closed_loop import closed_loop
from .kinds import set_of
from .result import Result
from .sets import LevelSet


@dataclass(frozen=True, eq=False, repr=False)
class Region(Result, Statement):
    """The states with V(x) <= 1, all of which return to the equilibrium.

    For an ellipsoid, V = (x - center)' inv(P) (x - center). Under constraints only the states on
    their surface belong to the region.

    Every region that the toolbox returns has passed `verify`. One built or altered by hand is
    only a claim until it does.

    Parameters
    ----------
    system : a model
        The open-loop system.
    P : (n, n) array or None
        None if V is not quadratic in the user's states: for a lifted system, or a higher degree.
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
    certificate : Certificate
        Which argument proves the region, and the arrays that it needs.
    objective, solver : str or None
        What was maximised, and by what.
    gap : float or None
        How far the objective may be below its optimum at this eps, relatively.
    status : str
        Why the work stopped: "optimal", "time limit", "iteration limit", "stalled" or
        "interrupted". The region is valid whichever it is.
    notes : tuple of str
        What a user should know about this result.
    L, outputs : (n, q) and (q, n) arrays, or None
        The gain of an observer that measures y = outputs @ x. Its estimate starts at `center`.
    others : tuple of systems
        With any, the region holds for every mixture of `system` and these.
    bounds : (n, 2) array or None
        The region, and every orbit from it, keeps each state between these. They may be infinite.
    shape : (n, n) array or None
        The N for which `inscribed` was maximised.

    Raises
    ------
    InputError
        The parts have the wrong shapes, or do not go together.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
    >>> region.contains([1, 1]), round(region.radius, 1), region.assumptions
    (True, 1.8, ())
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
    bounds: Array | None = None
    shape: Array | None = None

    def __post_init__(self) -> None:
        n, m = require_model(self.system).n, self.system.m
        if (self.L is None) != (self.outputs is None) or (self.L is not None and self.K is None):
            raise InputError("An observer needs all of K, L and outputs.")
        if self.outputs is not None:
            q = arrays.real_array("outputs", self.outputs).size // n
            vars(self).update(
                outputs=frozen(arrays.matrix("outputs", self.outputs, q, n)),
                L=frozen(arrays.matrix("L", self.L, n, q)),
            )
        if (self.P is not None) != self.claim.has_P:
            raise InputError("P must be given if V is quadratic in the states, and only then.")
        acted_on = len(self.system.lift(np.zeros(n)))
        vars(self).update(
            P=None if self.P is None else frozen(arrays.matrix("P", self.P, n, n)),
            K=None if self.K is None else frozen(arrays.matrix("K", self.K, m, acted_on)),
            eps=None if self.eps is None else arrays.number("eps", self.eps),
            decay=arrays.number("decay", self.decay, zero_ok=True),
            input_limit=input_limits(self.input_limit, m),
            gap=None if self.gap is None else float(self.gap),
            notes=tuple(self.notes),
            others=tuple(map(require_model, self.others)),
            bounds=None if self.bounds is None else _bounds(self.bounds, n),
            shape=None if self.shape is None else frozen(arrays.matrix("shape", self.shape, n, n)),
        )

    @cached_property
    def set(self) -> LevelSet:
        """Its level, edge and sizes, for the toolbox's own use."""
        return set_of(self)

    @property
    def geometry(self) -> LevelSet:
        """The same as `set`."""
        return self.set

    @property
    def center(self) -> Array:
        """The equilibrium, in the user's coordinates."""
        return self.system.center

    @property
    def title(self) -> str:
        """What a picture's legend calls it."""
        if self.objective and self.solver is None and not self.globally_stable:
            return "best feedback" if self.controller else "best region"
        return self.claim.title

    @property
    def degree(self) -> int:
        """That of V; for a lifted model's ellipsoid, in the lifted states."""
        return self.claim.degree

    @property
    def globally_stable(self) -> bool:
        """Whether every state is proved to return; under constraints, every one on their surface.

        Then P is only a shape, and sizes are inf. If the certificate has an "energy", the V that
        is proved to decrease everywhere is that energy, and P is its rounded inverse.
        """
        return self.claim.everywhere

    @property
    def measured(self) -> bool:
        """Whether the edge is no ellipsoid, so that `mean_radius` is an estimate."""
        return self.set.measured

    @property
    def trace(self) -> float:
        """trace(P), the sum of the squared semi-axes. NaN for a region that is not all of P's."""
        return self.set.trace

    @property
    def slowest_pole(self) -> complex:
        """The eigenvalue of the linearised loop that dies out most slowly, over all its systems."""
        poles = self.controller.poles()
        pole = complex(poles[np.argmax(growth_rates(poles, self.system.discrete))])
        return complex(pole.real, abs(pole.imag))

    @property
    def input_peak(self) -> Array | None:
        """A bound on each |u_j - operating input|, along every trajectory from the region."""
        return self.controller.peak()

    def inscribed(self, shape: Any) -> float:
        """A proved b: every x with (x - center)' N (x - center) <= b is in the region.

        Under constraints, that is every such x on their surface.

        Parameters
        ----------
        shape : (n, n) array, or dict
            N, which is symmetric and positive definite; or ``{name: typical size}`` for every
            state, for ``N = diag(size)^-2``.

        Returns
        -------
        float
            A lower bound on the largest such b. It is infinite under global stability.

        Raises
        ------
        InputError
            N is not positive definite, or a name is unknown or missing.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
        >>> region.inscribed({"x1": 1, "x2": 2}) > 1
        True
        """
        return self.set.inscribed(shape_matrix(shape, self.system))

    def control(self, x: Any) -> Array:
        """The input to apply, operating input included.

        Parameters
        ----------
        x : (n,) or (..., n) array
            A state, or one in each row, in the user's coordinates. With an observer, the estimate.

        Returns
        -------
        (m,) or (..., m) array

        Raises
        ------
        InputError
            The region has no feedback.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> design = qb.stabilize(qb.models.three_state(), 1.0)
        >>> design.control([0.1, 0, 0]).shape
        (2,)
        """
        return self.controller.control(x)

    def observer(self, estimate: Any, y: Any) -> Array:
        """The estimate's rate of change, or for a map its next value.

        Start the estimate at `center`, and apply ``control(estimate)``.

        Parameters
        ----------
        estimate : (n,) or (..., n) array
        y : (q,) or (..., q) array
            What is measured, ``outputs @ x``. Both are in the user's coordinates.

        Returns
        -------
        (n,) or (..., n) array

        Raises
        ------
        InputError
            The design has no observer.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> design = qb.best_feedback(qb.QBSystem([[1]], B=[[1]]), input_limit=1, outputs=["x1"])
        >>> bool(design.observer(design.center, y=[0.1])[0] > 0)
        True
        """
        return self.controller.observer(estimate, y)

    def lyapunov(self) -> Any:
        """V as a SymPy expression of the states, in the user's coordinates.

        It is `level` on the region, and so at most 1 there. The region may also have bounds, a box
        or a surface, which `contains` knows of and V does not.

        Returns
        -------
        sympy.Expr
            Its symbols are ``sympy.Symbol(name)`` for each of the model's names.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> region = qb.Region(qb.from_equations("x' = -x + x^2"), P=[[0.25]])
        >>> region.lyapunov()
        4*x**2
        """
        return self._symbolic(lambda b: [self.set.written(b, b.deviations(self.center))])[0]

    def law(self) -> list[Any]:
        """`control` as SymPy expressions of the states; with an observer, of their estimates.

        Returns
        -------
        list of sympy.Expr
            One for each input, with its operating value included, in the symbols of `lyapunov`.

        Raises
        ------
        InputError
            The region has no feedback.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.Region(qb.from_equations("input u; x' = x + u"), P=[[1]], K=[[-3]]).law()
        [-3*x]
        """
        return self._symbolic(self.controller.written_control)

    def to_control(self) -> Any:
        """The controller as a system of python-control, from the states or outputs to the inputs.

        Its signals have the model's names, by which `control.interconnect` closes the loop, with no
        minus sign. An observer's states are the estimate, which must start at `center`.

        Returns
        -------
        control.NonlinearIOSystem
            It is a `control.StateSpace` if the law is u = K x, about the origin.

        Raises
        ------
        InputError
            The region has no feedback, or python-control is not installed.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> design = qb.Region(qb.from_equations("input u; x' = x + u"), P=[[1]], K=[[-3]])
        >>> design.to_control().D  # doctest: +SKIP
        array([[-3.]])
        """
        return self.controller.to_control()

    def closed_loop(self, input_limit: Any = None) -> Any:
        """The model under this feedback, with each input clipped at its limit.

        A design's own region keeps the inputs within their limits. `best_region` of its closed
        loop also covers the states from which they saturate on the way.

        Parameters
        ----------
        input_limit : float or (m,) array, optional
            How far each input may go from its operating value. By default, the design's limits.

        Returns
        -------
        NonlinearSystem, or a list of them for a design that serves several systems
            It has no input. With an observer, its states are the plant's and then their estimates.

        Raises
        ------
        InputError
            The region has no feedback, or a limit is not positive.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> design = qb.Region(qb.from_equations("input u; x' = x + u"), P=[[1]], K=[[-3]])
        >>> design.closed_loop(input_limit=2).rhs([[0.5], [1.5]]).tolist()
        [[-1.0], [-0.5]]
        """
        limits = input_limits(
            self.input_limit if input_limit is None else input_limit, self.system.m
        )
        loops = [closed_loop(self, model, limits) for model in self.models]
        return loops if self.others else loops[0]

    def _symbolic(self, written: Callable[[Builder], list[int]]) -> list[Any]:
        import sympy

        builder, symbols = Builder(), [sympy.Symbol(name) for name in self.system.names]
        return builder.formulas(len(symbols), written(builder)).sympy(symbols, exact=False)

    def _facts(self) -> list[str]:
        parts = [f"certificate={self.certificate.kind!r}"]
        parts += ["globally stable"] * self.globally_stable
        parts += [f"degree={self.degree}"] * (self.degree != 2)
        if self.plain and not self.globally_stable:
            parts.append(f"trace={np.trace(self.P):.6g}")
        forms = {"eps": "{:.6g}", "solver": "{!r}", "gap": "{:.1e}"}
        given = {name: getattr(self, name) for name in forms if getattr(self, name) is not None}
        return parts + [f"{name}={forms[name].format(value)}" for name, value in given.items()]


def _bounds(bounds: Any, n: int) -> Array:
    pairs = np.array(bounds, float)
    if pairs.shape != (n, 2) or np.isnan(pairs).any():
        raise InputError(f"bounds must be {n} x 2: a lower and an upper bound for each state.")
    return frozen(pairs)


OBJECTIVE_SIZES = {"trace": "trace", "volume": "mean_radius", "radius": "radius"}


def size_of(region: Region, objective: str) -> float:
    """The size that an objective maximises. It serves to compare, and may be an estimate."""
    if objective == "radius":
        return region.set.nearest() ** 0.5
    return getattr(region, OBJECTIVE_SIZES[objective])


def require_region(region: Any) -> Region:
    """The argument, if it is a region."""
    if not isinstance(region, Region):
        raise InputError(
            f"Expected a region, not {type(region).__name__}. "
            "Get one from best_region, estimate_roa, stabilize or certify."
        )
    return region
