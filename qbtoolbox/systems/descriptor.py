"""A flow with a mass matrix and a pressure, held as its sparse matrices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array, Matrix, frozen, shape_text
from .._util.errors import InputError
from ..linalg import quadratic
from .constraints import Constraints
from .formulas import Formulas
from .model import Model
from .plane import Plane, Reduction, unit_sizes
from .saved_data import SavedData
from .system import QBSystem, _names

MAX_UNKNOWNS = 4000  # a proof holds some forty dense matrices of this order
ON_PLANE = 1e-12  # the rounding of a projection, which sums over thousands of unknowns


@dataclass(frozen=True, repr=False, eq=False)
class DescriptorSystem(Model):
    """E x' = constant + A x + H (x kron x) + sum_j D_j x u_j + B u + J' p, with J x = J_value.

    `from_matrices` builds one. It is immutable. Unlike a `QBSystem`, it keeps its terms as they
    were given, and not shifted to the steady state `center`, at the input `input_center`.
    A, H, E, J and each D_j are sparse.
    """

    A: Matrix
    H: Matrix = None
    B: Any = None
    D: Any = None
    E: Matrix = None
    J: Matrix = None
    J_value: Any = None
    constant: Any = None
    center: Any = None
    input_center: Any = None
    names: Any = None
    input_names: Any = None

    discrete = False

    def __post_init__(self) -> None:
        shape = self.A.shape if sp.issparse(self.A) else arrays.real_array("A", self.A).shape
        if (n := max((*shape, 1))) > MAX_UNKNOWNS:
            raise InputError(
                f"The flow has {n} unknowns, past the limit of {MAX_UNKNOWNS}. Use a coarser mesh."
            )
        B, D = _inputs(self.B, self.D, n)
        J, m = _sparse("J", self.J, None, n), len(D)
        vectors = {"J_value": J.shape[0], "constant": n, "center": n, "input_center": m}
        for name, length in vectors.items():
            value = np.zeros(length) if getattr(self, name) is None else getattr(self, name)
            vars(self)[name] = frozen(arrays.vector(name, value, length))
        vars(self).update(
            A=_sparse("A", self.A, n, n),
            H=_sparse("H", self.H, n, n * n),
            B=frozen(B),
            D=D,
            E=_sparse("E", sp.identity(n) if self.E is None else self.E, n, n),
            J=J,
            names=_names("names", self.names, n, "x"),
            input_names=_names("input_names", self.input_names, m, "u"),
        )

    @property
    def n(self) -> int:
        """The number of unknowns, without the pressure."""
        return self.A.shape[0]

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.D)

    @cached_property
    def plane(self) -> Plane:
        """That of the constraints."""
        return Plane(self.J, self.J_value, unit_sizes(self.E) if self.J.nnz else np.ones(self.n))

    @cached_property
    def reduction(self) -> Reduction:
        """Coordinates on the plane, in which there is neither E nor a pressure."""
        return Reduction(self.plane, self.E)

    def force(self, x: Array, strength: float = 1.0) -> Array:
        """The right side at the operating input, without the pressure. `strength` multiplies H."""
        u = self.input_center
        driven = sum((size * (D @ x) for size, D in zip(u, self.D, strict=True)), self.B @ u)
        return self.constant + driven + self.A @ x + strength * quadratic.evaluate(self.H, x)

    def force_jacobian(self, x: Array, strength: float = 1.0) -> Matrix:
        """The derivative of `force`, sparse."""
        driven = (size * D for size, D in zip(self.input_center, self.D, strict=True))
        return sum(driven, self.A + strength * quadratic.slopes(self.H, x))

    def input_jacobian(self, x: Array) -> Array:
        """The derivative of the right side in the inputs."""
        return self.B + np.reshape([D @ x for D in self.D], (self.m, self.n)).T

    def change(self, both: Array) -> Array:
        x, u = np.split(both.reshape(-1, self.n + self.m).T, [self.n])
        A, B = self.linearised
        force = A @ x + B @ u + quadratic.evaluate(self.H, x.T).T
        force += sum(size * (D @ x) for size, D in zip(u, self.D, strict=True))
        return (self.reduction.mobility @ force).T.reshape(*both.shape[:-1], self.n)

    def jacobian(self, both: Array) -> Array:
        if both.ndim > 1:
            return np.array([self.jacobian(one) for one in both])
        x, u = self.center + both[: self.n], both[self.n :]
        A = sum((size * D for size, D in zip(u, self.D, strict=True)), self.force_jacobian(x))
        mobility = self.reduction.mobility
        return np.hstack([mobility @ A, mobility @ self.input_jacobian(x)])

    @cached_property
    def linearised(self) -> tuple[Matrix, Array]:
        """The A and B of the right side, about the steady state."""
        return self.force_jacobian(self.center), self.input_jacobian(self.center)

    def project(self, x: Any) -> Array:
        """The state that meets the constraints and is nearest to x, in the energy norm.

        Parameters
        ----------
        x : (n,) or (k, n) array

        Returns
        -------
        array of the same shape
            If E gives no energy, it is nearest in units that bring the entries of E near 1.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> flow = qb.from_matrices([[-1, 0], [0, -2]], None, J=[[1, -1]])
        >>> flow.project([1, 3]).round(9)
        array([2., 2.])
        """
        v = (arrays.points("x", x, self.n) - self.center) @ self.reduction.coordinates.T
        return self.center + v @ self.reduction.basis.T

    @cached_property
    def local(self) -> QBSystem:
        """Its quadratic terms are not the model's. They only rival A where the model's do."""
        n, k, sizes = self.n, np.arange(self.n), self.plane.sizes
        A, B = np.hsplit(self.jacobian(np.zeros(n + self.m)), [n])
        H = quadratic.from_entries(n, k, k, k, (self.strength or 1.0) / sizes)
        rows = self.plane.rows.toarray()
        surface = Constraints(rows, sp.csr_array((len(rows), n * n)), self.restrictions * len(rows))
        return QBSystem(A, H, B, names=self.names, constraints=surface)

    @cached_property
    def strength(self) -> float:
        """A typical size of the quadratic term, in the coordinates of the `reduction`."""
        basis = self.reduction.basis
        x = np.random.default_rng(0).standard_normal((4, basis.shape[1])) @ basis.T
        return float(np.mean((quadratic.evaluate(self.H, x) @ self.reduction.left) ** 2) ** 0.5)

    @property
    def formulas(self) -> Formulas:
        raise InputError(
            "This needs explicit equations x' = f(x, u), and a model with a mass matrix or a "
            "pressure has none. It takes regions, feedback and simulation."
        )

    @property
    def source(self) -> Any:
        return self.formulas

    @property
    def restrictions(self) -> tuple[str, ...]:
        return ("J x = J_value",) if len(self.plane.kept) else ()

    def on_surface(self, deviation: Any, roughly: bool = False) -> Array:
        rows, sizes = self.plane.rows, self.plane.sizes
        x = np.reshape(deviation, (-1, self.n))
        # A projection leaves the rounding of the largest unknown in every row.
        largest = ((np.abs(x) + np.abs(self.center)) / sizes).max(axis=1)
        met = np.abs(rows @ x.T) <= (1e-9 if roughly else ON_PLANE) * np.outer(
            abs(rows) @ sizes, largest
        )
        return met.all(axis=0).reshape(np.shape(deviation)[:-1])

    @property
    def centred(self) -> bool:
        """Whether the centre meets the constraints, to rounding. `on_surface` counts from it."""
        rows, sizes = self.plane.rows, self.plane.sizes
        allowed = ON_PLANE * (abs(rows) @ sizes) * np.abs(self.center / sizes).max()
        return bool(np.all(np.abs(rows @ self.center - self.plane.values) <= allowed))

    def describe(self) -> list[str]:
        """What kind of model it is, in lines for a summary."""
        lines = [f"E x' = ..., with {self.H.nnz} entries in H"]
        if rows := self.J.shape[0]:
            rank = len(self.plane.kept)
            lines.append(f"J has {rows} rows, of rank {rank}, which leaves {self.n - rank} free")
        return lines

    def to_data(self) -> dict[str, Any]:
        """Arrays and strings, from which `from_data` makes the same system."""
        data = {part.name: getattr(self, part.name) for part in fields(self)}
        data["D"] = sp.csr_array(sp.hstack(self.D)) if self.m else np.zeros((0, 0))
        data["J"] = self.J if len(self.J_value) else np.zeros((0, 0))
        return data | {key: "\n".join(data[key]) for key in ("names", "input_names")}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> DescriptorSystem:
        """The inverse of `to_data`. It checks the form; `verify` checks the steady state."""
        saved = SavedData(data, "descriptor system")
        parts = {part.name: saved.part(part.name) for part in fields(cls)}
        parts |= {key: saved.texts(key) for key in ("names", "input_names")}
        n, m = len(parts["names"]), len(parts["input_names"])
        D = _sparse("D", parts["D"], n, n * m)
        return cls(**parts | {"D": [D[:, n * j : n * (j + 1)] for j in range(m)]})

    def __reduce__(self) -> tuple[Any, ...]:
        return DescriptorSystem.from_data, (self.to_data(),)

    def __repr__(self) -> str:
        parts = f"{self.J.shape[0]} constraints, sparse H with {self.H.nnz} entries"
        return f"DescriptorSystem(n={self.n}, m={self.m}, {parts})"


def absent(value: Any) -> bool:
    """None, or MATLAB's []."""
    return value is None or 0 in getattr(value, "shape", ())


def _sparse(name: str, value: Any, rows: int | None, columns: int) -> Matrix:
    """A read-only copy, with no zeros stored. With `rows` None any number will do."""
    if absent(value):
        return sp.csr_array((rows or 0, columns))
    if not sp.issparse(matrix := arrays.single(value)):
        matrix = np.atleast_2d(arrays.real_array(name, value))
    if matrix.shape != (matrix.shape[0] if rows is None else rows, columns):
        wanted = f"have {columns} columns" if rows is None else f"be {rows} x {columns}"
        cure = " Transpose it." * (rows is None and matrix.shape[0] == columns)
        raise InputError(f"{name} must {wanted}, but it is {shape_text(matrix.shape)}.{cure}")
    given = sp.coo_array(matrix)
    matrix = sp.csr_array((arrays.real_array(name, given.data), given.coords), shape=given.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for part in (matrix.data, matrix.indices, matrix.indptr):
        frozen(part)
    return matrix


def _inputs(B: Any, D: Any, n: int) -> tuple[Array, tuple[Matrix, ...]]:
    """B, and a sparse matrix for each input, from one D_j or a sequence of them."""
    D = [] if absent(D) else D
    if sp.issparse(D) or (len(D) and not sp.issparse(D[0]) and np.ndim(D[0]) < 2):
        D = list(D.ravel()) if getattr(D, "dtype", None) == np.dtype(object) else [D]
    bilinear = tuple(_sparse("Each matrix of D", one, n, n) for one in D)
    B = np.zeros((n, len(D))) if absent(B) else arrays.real_array("B", B)
    B = B.reshape(n, 1) if B.size == n == max((*B.shape, 1)) else B
    if B.ndim != 2 or len(B) != n:
        raise InputError(f"B must be n x m with n = {n} rows, but it is {shape_text(B.shape)}.")
    if bilinear and len(D) != B.shape[1]:
        raise InputError(
            f"B has {B.shape[1]} columns but D has {len(D)} matrices. Give one of each per input."
        )
    return B, bilinear or (sp.csr_array((n, n)),) * B.shape[1]
