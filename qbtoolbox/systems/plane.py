"""The plane J x = J_value of a flow: which rows define it, and coordinates on it."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from .._util.arrays import Array, Matrix, sym
from .._util.errors import InputError
from ..linalg.krawczyk import balancing
from .units import power_of_two

_EPS = float(np.finfo(float).eps)
_FEWEST_ULPS = 64  # rows that differ by this many ulps, or by one for each unknown, are dependent
_SINGULAR = 1e12  # a mass matrix of this condition number is regular only by rounding
_BALANCINGS = 20
_LARGEST_DENOMINATOR = 10**6  # of the factors of a dependence that is tried in exact arithmetic


class Plane:
    """The rows `kept` of J are independent, and each of the `dropped` is a combination of them.

    Both are judged with the unknowns in units of `sizes`. In those, `basis` and `normal` have
    orthonormal columns, along the plane and across it.
    """

    def __init__(self, J: Matrix, value: Array, sizes: Array) -> None:
        self._J, self._value, self.sizes = J, value, sizes
        scaled = J.toarray() * sizes
        largest = np.abs(scaled).max(axis=1, initial=0)
        self._rows = 1 / power_of_two(np.where(largest > 0, largest, 1))
        self._rounding = max(len(sizes), _FEWEST_ULPS) * _EPS
        axes, triangle, order = np.eye(len(sizes)), np.zeros((0, 0)), np.arange(0)
        if len(value):
            axes, triangle, order = la.qr(scaled.T * self._rows, pivoting=True)
        pivots = np.abs(triangle.diagonal())
        rank = int(np.sum(pivots > self._rounding * pivots.max(initial=0)))
        self.kept, self.dropped, self._triangle = order[:rank], order[rank:], triangle[:rank]
        self.normal, self.basis = np.hsplit(sizes[:, None] * axes, [rank])
        if rank == len(sizes):
            raise InputError("J x = J_value fixes every unknown, so nothing is left to move.")

    @cached_property
    def rows(self) -> Matrix:
        """The kept rows of J, scaled without rounding to like sizes."""
        return sp.csr_array(self._J[self.kept].multiply(self._rows[self.kept, None]))

    @cached_property
    def values(self) -> Array:
        """The right side of `rows`."""
        return (self._value * self._rows)[self.kept]

    @cached_property
    def _factors(self) -> Array:
        """Row i gives the scaled row dropped[i] from `rows`."""
        first, rest = np.hsplit(self._triangle, [len(self.kept)])
        return la.solve_triangular(first, rest).T if rest.size else rest.T

    def contradiction(self, x: Array) -> str | None:
        """Which dependent row contradicts the others, by more than rounding at x."""
        size = np.abs(x / self.sizes).max()
        own, factors = (self._value * self._rows)[self.dropped], self._factors
        misses = np.abs(own - factors @ self.values)
        terms = np.abs(own) + np.abs(factors) @ (np.abs(self.values) + size)
        for row, miss in zip(self.dropped, misses * (misses > self._rounding * terms), strict=True):
            if miss:
                return (
                    f"The constraints J x = J_value cannot be met: row {row + 1} of J depends on "
                    f"the others, and its value is {miss / self._rows[row]:.3g} away from the one "
                    "that they imply. In a closed domain, as much must flow out as flows in."
                )
        return None

    @cached_property
    def assumptions(self) -> tuple[str, ...]:
        """What is taken for granted of rows whose dependence holds only up to rounding."""
        whole = sp.csr_array(sp.hstack([self._J, sp.csr_array(self._value[:, None])]))
        pairs = zip(self.dropped, self._factors, strict=True)
        doubtful = sorted(row + 1 for row, by in pairs if not self._exactly(whole, row, by))
        if not doubtful:
            return ()
        listed = ", ".join(map(str, doubtful[:8])) + ", ..." * (len(doubtful) > 8)
        subject = f"rows {listed} of J x = J_value follow"
        subject = subject if doubtful[1:] else f"row {listed} of J x = J_value follows"
        return (f"{subject} from the others, which the data show only up to rounding",)

    def _exactly(self, whole: Matrix, row: int, factors: Array) -> bool:
        """Whether simple fractions near these factors make the row a combination of the kept."""
        factors, total = np.append(factors, -1.0), dict[int, Fraction]()
        for place in np.flatnonzero(np.abs(factors) > 0.5 / _LARGEST_DENOMINATOR):
            one = self.kept[place] if place < len(self.kept) else row
            factor = Fraction(factors[place]).limit_denominator(_LARGEST_DENOMINATOR)
            factor *= Fraction(self._rows[one])
            part = slice(*whole.indptr[one : one + 2])
            for column, entry in zip(whole.indices[part], whole.data[part], strict=True):
                total[column] = total.get(column, 0) + factor * Fraction(entry)
        return not any(total.values())


class Reduction:
    """x - center = basis v turns E x' = f + J' p into v' = left' f, up to rounding.

    `coordinates` gives v from x - center. With no constraints they are the same. Otherwise |v|^2
    is the energy x' E x, if that is definite on the plane.
    """

    def __init__(self, plane: Plane, E: Matrix) -> None:
        self.basis = test = plane.basis
        self.coordinates, columns = self.basis.T / plane.sizes**2, np.ones(1)
        if not len(plane.kept):  # then each equation may have a unit of its own
            rows, columns = balancing(abs(E))
            test = np.diag(rows)
        mass = test.T @ (E @ self.basis)
        if not la.svdvals(mass * columns)[-1] * _SINGULAR > 1:
            place = " on the null space of J" * bool(len(plane.kept))
            raise InputError(
                f"E is singular{place}, so the equations do not settle how every unknown moves. "
                "Leave the pressure out of x, and give the constraints as J x = J_value."
            )
        energy = sym(E) @ self.basis
        root, indefinite = dpotrf(sym(self.basis.T @ energy), lower=True)
        if len(plane.kept) and not indefinite:
            whitening = la.solve_triangular(root, np.eye(len(root)), lower=True)
            self.basis, self.coordinates = self.basis @ whitening.T, whitening @ energy.T
            mass = mass @ whitening.T
        self.left = np.linalg.solve(mass, test.T).T

    @cached_property
    def mobility(self) -> Array:
        """x' = mobility f."""
        return self.basis @ self.left.T


def unit_sizes(E: Matrix) -> Array:
    """Powers of two for the unknowns, which make the largest entry of each row of E near 1."""
    size, sizes = sp.coo_array(abs(E).maximum(abs(E.T))), np.ones(E.shape[0])
    for _ in range(_BALANCINGS):
        largest = np.zeros(len(sizes))
        np.maximum.at(largest, size.row, size.data * sizes[size.row] * sizes[size.col])
        sizes /= np.sqrt(np.where(largest > 0, largest, 1))
    if largest.any():
        sizes[largest == 0] = np.median(sizes[largest > 0])
    return power_of_two(sizes)
