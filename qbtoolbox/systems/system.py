"""The quadratic-bilinear system."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, Matrix, frozen, real_array, shape_text
from .._util.errors import InputError, QBWarning
from .._util.messages import Message
from ..linalg import quadratic
from .constraints import Constraints
from .model import Model, checked_bounds
from .operating import at_operating_point

if TYPE_CHECKING:
    from .formulas import Formulas
    from .source import Source

MAX_STATES = 10_000
_LABELS = frozenset(
    {"names", "input_names", "bounds"}
)  # of fields that are no part of the equations
_LARGEST_DENSE_ZERO = 32
_ON_A_SURFACE = Message(
    "The paper's LMI, {certify()} and the baselines need V to decrease in every direction, "
    "also off that surface. Use {best_region()} or {best_feedback()}, which work on it."
)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class QBSystem(Model):
    """x' = A x + H (x kron x) + sum_j D_j x u_j + B u, or the map x+ = ... if discrete.

    The system is immutable and holds its own float64 copies of the matrices.

    Parameters
    ----------
    A : (n, n) array
    H : (n, n^2) array or scipy sparse matrix, optional
        ``H[k, i*n + j]`` multiplies ``x_i x_j`` in equation k. It is stored symmetrised,
        and sparse if it was given sparse.
    B : (n, m) array, optional
    D : (m, n, n) array or a list of m matrices, optional
    discrete : bool
    center : (n,) array, optional
    input_center : (m,) array, optional
        The equilibrium, in the user's coordinates, of which x and u are deviations.
        `shifted` sets both.
    names, input_names : sequences of str, optional
        For summaries and pictures. By default x1, x2, ... and u1, u2, ...
    constraints : optional
        The surface on which the orbits of interest lie. `from_equations` and `best_region` set it.
    bounds : (n, 2) array, optional
        The low and high limit of each state, which `best_region` and `best_feedback` keep to.

    Raises
    ------
    InputError
        A shape does not fit, or an entry is not real and finite.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> system = qb.QBSystem(A=[[-1, 0], [0, -2]], H=[[0, 1, 0, 0], [0, 0, 0, 0]])  # x1 x2 in x1'
    >>> system.rhs([2, 3])
    array([ 4., -6.])
    """

    A: Array
    H: Matrix
    B: Array
    D: Array
    discrete: bool
    center: Array
    input_center: Array
    names: tuple[str, ...]
    input_names: tuple[str, ...]
    constraints: Constraints
    bounds: Any
    # Its source, or a function that makes that of the system. It is no field, so that a copy with
    # other matrices does not keep it.
    _source = None

    def __init__(
        self,
        A: Any,
        H: Any = None,
        B: Any = None,
        D: Any = None,
        discrete: bool = False,
        *,
        center: Any = None,
        input_center: Any = None,
        names: Any = None,
        input_names: Any = None,
        constraints: Constraints | None = None,
        bounds: Any = None,
    ) -> None:
        if isinstance(discrete, np.ndarray) and discrete.size == 1 and discrete.item() in (0, 1):
            discrete = bool(discrete.item())  # loadmat gives a logical as a matrix of integers
        if not isinstance(discrete, bool | np.bool_):
            raise InputError(f"discrete must be True or False, not {discrete!r}.")
        A = _linear_term(A)
        n = len(A)
        B, D = _input_terms(B, D, n)
        m = B.shape[1]
        center = np.zeros(n) if center is None else center
        input_center = np.zeros(m) if input_center is None else input_center
        vars(self).update(
            A=frozen(A),
            H=_quadratic_term(H, n),
            B=frozen(B),
            D=frozen(D),
            discrete=bool(discrete),
            center=frozen(arrays.vector("center", center, n)),
            input_center=frozen(arrays.vector("input_center", input_center, m)),
            names=_names("names", names, n, "x"),
            input_names=_names("input_names", input_names, m, "u"),
            constraints=_constraints(constraints, n),
            bounds=checked_bounds(bounds, n),
        )

    @classmethod
    def from_function(
        cls,
        f: Callable[..., Any],
        n: int,
        m: int = 0,
        *,
        discrete: bool = False,
        guess: Any = None,
        operating_input: Any = None,
    ) -> QBSystem:
        """The matrices of a quadratic-bilinear ``f(x)``, or of ``f(x, u)`` if m > 0.

        They come from its formulas, as in `qbtoolbox.from_function`. Where f cannot be followed on
        symbols, they come from about n^2 of its values, and are compared with it at random points.
        That cannot show a narrow bump, so every result then states it as an assumption.

        Parameters
        ----------
        f : function
            It takes arrays of shapes (n,) and (m,), and returns one of shape (n,).
        n, m : int
            The numbers of states and inputs.
        discrete : bool
            Whether f gives the next state of a map.
        guess : (n,) array, optional
            Where to look for the equilibrium; by default the origin. If f is not zero there, or
            either option is given, the system is shifted to the one found, with a warning.
        operating_input : (m,) array, optional
            The constant input at that equilibrium; by default 0. Input limits count from it.

        Returns
        -------
        QBSystem

        Raises
        ------
        InputError
            f is not quadratic-bilinear, or has no equilibrium.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.QBSystem.from_function(lambda x: -x + 3 * x**2, n=1).H
        array([[3.]])
        """
        n, m = arrays.count("n", n), arrays.count("m", m, least=0)
        require_size(n)
        from .algebra import constants  # late, since most systems are given as matrices
        from .formulas import Formulas
        from .identification import may_hide_a_law, recover_matrices
        from .source import Typed

        (constant, *terms), rates = recover_matrices(f, n, m)
        unshifted = cls(terms[0], terms[1], terms[2], terms[3], discrete)
        parts: Any = {"laws": Formulas(n, (), ()), "held": constants([0] * m)}
        exact = rates and Typed(rates=rates, discrete=unshifted.discrete, **parts)
        for source in (exact, None) if exact else (None,):
            start = sourced(altered(unshifted), source or _rounded)
            system, notes = at_operating_point(start, constant, guess, operating_input, source)
            if not (rates and may_hide_a_law(rates, system)):
                break
        for note in notes:
            warnings.warn(note, QBWarning, stacklevel=2)
        return system

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def local(self) -> QBSystem:
        return self

    @property
    def bilinear(self) -> QBSystem:
        return self

    @property
    def restrictions(self) -> tuple[str, ...]:
        return self.constraints.texts

    @property
    def own(self) -> bool:
        return self._source is None

    @cached_property
    def source(self) -> Source:
        from .source import Source, of_matrices  # late, since most systems need none

        given: Any = self._source or of_matrices
        return given if isinstance(given, Source) else given(self)

    @cached_property
    def formulas(self) -> Formulas:
        return self.source.written()

    def rhs(self, x: Any, u: Any = None) -> Array:
        """The right-hand side, which for a map is the next state. ``rhs(0)`` is always zero.

        Parameters
        ----------
        x : (n,) or (..., n) array
        u : (m,) or (..., m) array, optional
            Both are deviations from the equilibrium.

        Returns
        -------
        (n,) or (..., n) array

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.QBSystem([[-1.0]], [[1.0]], B=[[1.0]]).rhs([2], [5])
        array([7.])
        """
        x = arrays.points("x", x, self.n)
        result = x @ self.A.T + quadratic.evaluate(self.H, x)
        if u is None:
            return result
        u = arrays.points("u", u, self.m)
        if u.ndim > 1 and u.shape[:-1] != x.shape[:-1]:
            raise InputError("u must be one input, or have one row for each row of x.")
        for j, bilinear in enumerate(self.D):
            result += (x @ bilinear.T) * u[..., j, None]
        return result + u @ self.B.T

    def closed_loop(self, K: Any) -> QBSystem:
        """The quadratic system that results from u = K x.

        Parameters
        ----------
        K : (m, n) array

        Returns
        -------
        QBSystem

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.QBSystem([[1.0]], B=[[1.0]]).closed_loop([[-3.0]]).A
        array([[-2.]])
        """
        if self.m == 0:
            raise InputError("The system has no inputs, so there is no loop to close. Give B or D.")
        K = arrays.matrix("K", K, self.m, self.n)
        H = self.H
        for gain, bilinear in zip(K, self.D, strict=True):
            if bilinear.any():
                term = sp.kron(sp.csr_array(gain[None]), sp.csr_array(bilinear), format="csr")
                H = H + (term if sp.issparse(H) else term.toarray())
        no_inputs = dict.fromkeys(("B", "D", "input_center", "input_names"))
        loop = altered(self, A=self.A + self.B @ K, H=H, **no_inputs)
        return loop if self.own else sourced(loop, partial(self.source.closed, self.point, K))

    def shifted(self, x_e: Any, u_e: Any = None) -> QBSystem:
        """The system in deviations from another equilibrium.

        Its regions still answer in the coordinates that the user started with.

        Parameters
        ----------
        x_e : (n,) array
        u_e : (m,) array, optional
            Both are in the coordinates of `rhs`.

        Returns
        -------
        QBSystem

        Raises
        ------
        InputError
            The point is no equilibrium.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> logistic = qb.QBSystem([[2.0]], [[-1.0]]).shifted([2.0])
        >>> logistic.A, logistic.center
        (array([[-2.]]), array([2.]))
        """
        x_e = arrays.vector("x_e", x_e, self.n)
        u_e = np.zeros(self.m) if u_e is None else arrays.vector("u_e", u_e, self.m)
        from .rest_point import meant  # late, since most systems need none

        given = self.point + np.concatenate([x_e, u_e])
        if not self.on_surface(x_e, roughly=True):
            raise InputError(
                f"x_e does not satisfy the constraints {'; '.join(self.restrictions)}."
            )
        source = self.source.holding(given[self.n :]) if u_e.any() else self.source
        return self.about(meant(source, given), source) if x_e.any() or u_e.any() else self

    def about(self, point: Array, source: Source | None = None) -> QBSystem:
        """The system in deviations from a state and input that are at rest in `source`.

        Without one, the caller knows of a constant forcing that makes them so.
        """
        (x, u), surface = np.split(point - self.point, [self.n]), self.constraints
        moved = {
            "A": self.A + 2 * quadratic.contract(self.H, x) + np.einsum("j,jkl->kl", u, self.D),
            "B": self.B + (self.D @ x).T,
            "center": point[: self.n],
            "input_center": point[self.n :],
            "constraints": Constraints(surface.jacobian(x), surface.quadratic, surface.texts),
        }
        return sourced(altered(self, **moved), source)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_source": self._source if self._source in (None, _rounded) else self.source}
        return partial(QBSystem, **_parts(self)), (), state

    def __repr__(self) -> str:
        parts = [f"n={self.n}", f"m={self.m}", "discrete" if self.discrete else "continuous"]
        parts.append(f"sparse H with {self.H.nnz} entries" if sp.issparse(self.H) else "dense H")
        if self.center.any() or self.input_center.any():
            parts.append("shifted")
        return f"QBSystem({', '.join(parts)})"


def altered(system: QBSystem, **changes: Any) -> QBSystem:
    """The system with some of the constructor's arguments changed, and the rest kept.

    Other matrices have no source but themselves, and say that they come from rounded ones.
    """
    kept = system.own or _LABELS.issuperset(changes)
    return sourced(QBSystem(**_parts(system) | changes), system._source if kept else _rounded)


def sourced(system: QBSystem, source: Any) -> QBSystem:
    """A system that has just been made, with the source that its matrices approximate."""
    vars(system)["_source"] = source
    return system


def as_rounded(system: QBSystem) -> QBSystem:
    """A system that has just been made, from numbers that were rounded on the way."""
    return sourced(system, _rounded)


def _rounded(system: QBSystem) -> Source:
    from .source import of_matrices  # late, since most systems need none

    return of_matrices(system, rounded=True)


def require_system(system: Any) -> QBSystem:
    """The argument, if it is a system."""
    if isinstance(getattr(system, "lifted", None), QBSystem):
        raise InputError(
            "Expected a QBSystem, but these equations are not quadratic and were lifted. The new "
            "states are tied to the old. " + _ON_A_SURFACE
        )
    if isinstance(system, Model) and not isinstance(system, QBSystem):
        raise InputError(
            Message(
                "This takes only a QBSystem: one that is quadratic, with no mass matrix or "
                "pressure. For this model use {best_region()} or {best_feedback()}."
            )
        )
    if not isinstance(system, QBSystem):
        raise InputError(
            f"Expected a QBSystem, not {type(system).__name__}. "
            "Build one with QBSystem(A, H, ...), load(path) or a function of qbtoolbox.models."
        )
    return system


def require_unconstrained(system: Any) -> QBSystem:
    """The argument, if it is a system in which a whole ellipsoid can be proved."""
    if texts := require_system(system).constraints.texts:
        raise InputError(Message("The model keeps to {:.200}. {}", "; ".join(texts), _ON_A_SURFACE))
    return system


def require_size(n: int) -> None:
    """Refuse a number of states whose dense A would not fit."""
    if n > MAX_STATES:
        raise InputError(
            f"The system has {n} states, past the limit of {MAX_STATES}. Reduce the model first."
        )


def _rebuild(*parts: Any) -> QBSystem:
    """Pickles of version 1 name this function."""
    return QBSystem(*parts[:5], center=parts[5], input_center=parts[6])


def _parts(system: QBSystem) -> dict[str, Any]:
    parts = {part.name: getattr(system, part.name) for part in fields(system)}
    return parts | {"D": system.D if system.D.any() else None}


def _names(what: str, names: Any, count: int, letter: str) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{letter}{index + 1}" for index in range(count))
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) else (names,)
    printable = all(isinstance(name, str) and name and name.isprintable() for name in listed)
    if not printable or not count == len(listed) == len(set(listed)):
        raise InputError(f"{what} must be a list of {count} different names, not {names!r:.80}.")
    return tuple(map(str, listed))


def _constraints(constraints: Any, n: int) -> Constraints:
    if constraints is None:
        return Constraints.none(n)
    if not isinstance(constraints, Constraints) or constraints.linear.shape[1] != n:
        raise InputError("Declare constraints with best_region(system, constraints=...).")
    return constraints


def _linear_term(A: Any) -> Array:
    shape = getattr(A, "shape", ())
    if len(shape) == 2:
        require_size(max(shape))
    A = real_array("A", A)
    if A.size == 1 and A.ndim < 2:
        return A.reshape(1, 1)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or A.size == 0:
        raise InputError(f"A must be a square matrix, n x n, but it is {shape_text(A.shape)}.")
    return A


def _quadratic_term(H: Any, n: int) -> Matrix:
    if H is None:
        H = np.zeros((n, n * n)) if n <= _LARGEST_DENSE_ZERO else sp.csr_array((n, n * n))
    if sp.issparse(inner := arrays.single(H)):
        H = inner
    else:
        H = real_array("H", H)
        H = H.reshape(1, 1) if H.size == n == 1 else H
    if H.shape != (n, n * n):
        raise InputError(
            f"H must be n x n^2 = {n} x {n * n}, with H[k, i*n + j] multiplying x_i x_j in "
            f"equation k, but it is {shape_text(H.shape)}."
        )
    if not sp.issparse(H):
        return frozen(quadratic.symmetrise(H))
    k, i, j, values = quadratic.entries(H)
    H = quadratic.symmetrise(quadratic.from_entries(n, k, i, j, real_array("H", values)))
    H.sum_duplicates()
    for part in (H.data, H.indices, H.indptr):
        frozen(part)
    return H


def _input_terms(B: Any, D: Any, n: int) -> tuple[Array, Array]:
    B, D = (None if getattr(part, "shape", None) == (0, 0) else part for part in (B, D))  # []
    if B is not None:
        B = real_array("B", B)
        B = B.T if B.shape == (1, n) else B  # a vector that has been through a .mat file
        B = B.reshape(n, 1) if B.ndim < 2 and B.size == n else B
        if B.ndim != 2 or len(B) != n:
            raise InputError(f"B must be n x m with n = {n} rows, but it is {shape_text(B.shape)}.")
    if D is not None:
        if isinstance(D, list | tuple):
            D = [part.toarray() if sp.issparse(part) else part for part in D]
        D = real_array("D", D)
        if D.shape in ((n, n), (0,)) or D.size == n == 1:
            D = D.reshape(-1, n, n)
        if D.ndim != 3 or D.shape[1:] != (n, n):
            raise InputError(
                f"D must be m x {n} x {n}, one matrix D[j] for each input, "
                f"but it is {shape_text(D.shape)}."
            )
    if B is None:
        B = np.zeros((n, 0 if D is None else len(D)))
    if D is None:
        D = np.broadcast_to(0.0, (B.shape[1], n, n))
    if len(D) != B.shape[1]:
        raise InputError(
            f"B has {B.shape[1]} columns but D has {len(D)} matrices. Give one of each per input."
        )
    return B, D
