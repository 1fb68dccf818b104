"""Two matrix arithmetics with one interface, so that each condition is written once.

`Rounded` carries a bound on its rounding error. `Exact` has none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from .._util.arrays import Array, Matrix, sym

MAX_EXACT_STATES = 30
# Twice the unit roundoff: the spare half covers second-order terms and the bounds' own rounding.
ULP = float(np.finfo(float).eps)
_UNDERFLOW = 1e-140  # far above underflow, so that even its products are not slow subnormal numbers


@dataclass
class Rounded:
    """A float matrix `value` within `error`, entry by entry, of the true one."""

    value: Array
    error: Array

    @classmethod
    def of(cls, array: Any) -> Rounded:
        """Data, taken as exact. What is `Rounded` stays as it is."""
        if isinstance(array, Rounded):
            return array
        value = np.array(array, dtype=float)
        return cls(value, np.zeros(value.shape))

    @classmethod
    def of_fractions(cls, array: Array) -> Rounded:
        """An array of `Fraction`."""
        value = array.astype(float)
        return cls(value, ULP * np.abs(value) + _UNDERFLOW * (array != 0).astype(float))

    @classmethod
    def operator(cls, data: Matrix) -> Callable[[Rounded], Rounded]:
        """Multiplication from the left by exact data, which may be large or sparse."""
        size = abs(data)
        terms = np.diff(data.tocsr().indptr).max() if sp.issparse(data) else data.shape[1]
        return lambda x: cls(
            data @ x.value, size @ (x.error + terms * ULP * np.abs(x.value)) + _UNDERFLOW
        )

    @classmethod
    def block(cls, rows: Sequence[Sequence[Rounded]]) -> Rounded:
        """A block matrix."""
        return cls(
            np.block([[part.value for part in row] for row in rows]),
            np.block([[part.error for part in row] for row in rows]),
        )

    @property
    def T(self) -> Rounded:
        return Rounded(self.value.T, self.error.T)

    def __getitem__(self, index: Any) -> Rounded:
        return Rounded(self.value[index], self.error[index])

    def reshape(self, *shape: int) -> Rounded:
        return Rounded(self.value.reshape(shape), self.error.reshape(shape))

    def __neg__(self) -> Rounded:
        return Rounded(-self.value, self.error)

    def __add__(self, other: Rounded) -> Rounded:
        value = self.value + other.value
        return Rounded(value, self.error + other.error + ULP * np.abs(value))

    def __sub__(self, other: Rounded) -> Rounded:
        return self + -other

    def __mul__(self, factor: float | Array) -> Rounded:
        """Times exact data: a number, or an array entry by entry."""
        value = self.value * factor
        return Rounded(value, self.error * abs(factor) + ULP * np.abs(value) + _UNDERFLOW)

    def __truediv__(self, divisor: float) -> Rounded:
        value = self.value / divisor
        return Rounded(value, self.error / abs(divisor) + ULP * np.abs(value) + _UNDERFLOW)

    def __matmul__(self, other: Rounded) -> Rounded:
        # Zeros add no rounding, so a sparse left factor earns a smaller bound.
        terms = np.count_nonzero(self.value, axis=-1).max(initial=0)
        size = np.abs(other.value)
        error = np.abs(self.value) @ (other.error + terms * ULP * size) + _UNDERFLOW
        if self.error.any():
            error += self.error @ (size + other.error)
        return Rounded(self.value @ other.value, error)

    def times(self, other: Rounded) -> Rounded:
        """The same product, with about six more digits where terms cancel, at thrice the cost."""
        terms = self.value.shape[1]
        bits = (52 - terms.bit_length()) // 2
        # Powers of two even out the inner index, or states in small units would get no digits.
        scale = np.exp2(np.clip(np.frexp(np.abs(other.value).max(axis=1, initial=0))[1], -200, 200))
        left = _leading(self.value * scale, bits, axis=1) / scale
        right = _leading(other.value / scale[:, None], bits, axis=0) * scale[:, None]
        # Every partial sum of left @ right is a multiple of one power of two, and fits 53 bits.
        exact = Rounded.of(left @ right)
        rest = Rounded.of(left) @ Rounded(other.value - right, other.error)
        return exact + (rest + Rounded(self.value - left, self.error) @ other)

    def inverse(self) -> Rounded:
        """The inverse. `LinAlgError` if rounding cannot tell the matrix from a singular one."""
        guess = Rounded.of(np.linalg.inv(self.value))
        identity = Rounded.of(np.eye(len(self.value)))
        miss = identity - guess.times(self)
        # The inverse is (I + miss + miss^2 + ...) guess.
        size = (np.abs(miss.value) + miss.error).sum(axis=1).max()
        if not size < 0.25:
            raise np.linalg.LinAlgError("the matrix is singular to within rounding")
        series = identity + miss
        series.error += 2 * size**2
        return series @ guess

    def add_at(self, index: Any, other: Rounded) -> None:
        """Add to a part of this matrix, in place."""
        total = self[index] + other
        self.value[index], self.error[index] = total.value, total.error

    def definiteness(self) -> float:
        """Positive only if the true symmetric matrix is positive definite.

        It is the least eigenvalue, once the diagonal is scaled near 1, less all rounding errors.
        The eigenvalues only suggest it. The proof is that a Cholesky factorisation of the shifted
        matrix ends, whose backward error is known (Rump, 2006).
        """
        diagonal = np.abs(np.diag(self.value))
        scale = np.exp2(-np.round(np.log2(np.where(diagonal > 0, diagonal, 1)) / 2))
        value, error = (sym(part * scale * scale[:, None]) for part in (self.value, self.error))
        if not (np.isfinite(value).all() and np.isfinite(error).all()):
            return -math.inf
        n, eigenvalues = len(value), np.linalg.eigvalsh(value)
        shift = eigenvalues[0] - 4 * (n + 1) * ULP * np.abs(eigenvalues).max()
        # With unit roundoff u, the factorisation errs by (n + 1) u trace, and `sym` by u trace.
        rounding = (n + 4) * 0.51 * ULP * np.abs(value.diagonal()).sum()
        error_norm = min(error.sum(axis=1).max(), np.linalg.norm(error))
        margin = float(shift - rounding - error_norm)
        if margin > 0 and dpotrf(value - shift * np.eye(n), overwrite_a=True, clean=False)[1]:
            return 0.0
        return margin


@dataclass
class Exact:
    """A rational matrix: Python integers over one positive denominator."""

    numerators: Array
    denominator: int

    @classmethod
    def of(cls, array: Any) -> Exact:
        """The rational numbers that these floats or fractions are."""
        if isinstance(array, Exact):
            return array
        array = np.asarray(array)
        return cls.of_fractions(array if array.dtype == object else array.astype(float))

    @classmethod
    def of_fractions(cls, array: Array) -> Exact:
        """An array of `Fraction`."""
        ratios = [entry.as_integer_ratio() for entry in array.ravel().tolist()]
        denominator = math.lcm(*{below for _, below in ratios})
        numerators = np.array([above * (denominator // below) for above, below in ratios], object)
        return cls(numerators.reshape(array.shape), denominator)

    @classmethod
    def operator(cls, data: Matrix) -> Callable[[Exact], Exact]:
        """Multiplication from the left by exact data."""
        return cls.of(data.toarray() if sp.issparse(data) else data).__matmul__

    @classmethod
    def block(cls, rows: Sequence[Sequence[Exact]]) -> Exact:
        """A block matrix."""
        denominator = math.lcm(*(part.denominator for row in rows for part in row))
        parts = [[part._over(denominator) for part in row] for row in rows]
        return cls(np.block(parts), denominator)

    @property
    def T(self) -> Exact:
        return Exact(self.numerators.T, self.denominator)

    def __getitem__(self, index: Any) -> Exact:
        return Exact(self.numerators[index], self.denominator)

    def reshape(self, *shape: int) -> Exact:
        return Exact(self.numerators.reshape(shape), self.denominator)

    def __neg__(self) -> Exact:
        return Exact(-self.numerators, self.denominator)

    def __add__(self, other: Exact) -> Exact:
        denominator = math.lcm(self.denominator, other.denominator)
        return Exact(self._over(denominator) + other._over(denominator), denominator)

    def __sub__(self, other: Exact) -> Exact:
        return self + -other

    def __mul__(self, factor: float | Fraction | Array) -> Exact:
        if isinstance(factor, np.ndarray):
            other = Exact.of(factor)
            return Exact(self.numerators * other.numerators, self.denominator * other.denominator)
        above, below = factor.as_integer_ratio()
        return Exact(self.numerators * above, self.denominator * below)

    def __truediv__(self, divisor: float) -> Exact:
        return self * (1 / Fraction(divisor))

    def __matmul__(self, other: Exact) -> Exact:
        return Exact(self.numerators @ other.numerators, self.denominator * other.denominator)

    times = __matmul__

    def inverse(self) -> Exact:
        """The inverse, by Gauss-Jordan elimination. `LinAlgError` if there is none."""
        n = len(self.numerators)
        rows = np.hstack([self.numerators, np.eye(n, dtype=int).astype(object)]) * Fraction(1)
        for k in range(n):
            if not (usable := np.flatnonzero(rows[k:, k] != 0)).size:
                raise np.linalg.LinAlgError("the matrix is singular")
            pivot = rows[k + usable[0]] / rows[k + usable[0], k]
            rows[k + usable[0]] = rows[k]
            rows = rows - rows[:, k : k + 1] * pivot
            rows[k] = pivot
        return Exact.of_fractions(rows[:, n:] * self.denominator)

    def add_at(self, index: Any, other: Exact) -> None:
        """Add to a part of this matrix, in place."""
        total = self[index] + other
        self.numerators, self.denominator = self._over(total.denominator), total.denominator
        self.numerators[index] = total.numerators

    def definiteness(self) -> float:
        """1 if the symmetric part is positive definite, and -1 if not."""
        matrix = self.numerators + self.numerators.T
        return 1.0 if _dominant_after_congruence(matrix) or _minors_positive(matrix) else -1.0

    def _over(self, denominator: int) -> Array:
        return self.numerators * (denominator // self.denominator)


Number: TypeAlias = Any  # a matrix of either arithmetic
Arithmetic: TypeAlias = type[Rounded] | type[Exact]


def _leading(matrix: Array, bits: int, axis: int) -> Array:
    """The matrix cut to so many bits below the largest entry along an axis. The rest is a float."""
    _, exponent = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True, initial=0))
    return np.ldexp(np.trunc(np.ldexp(matrix, bits - exponent)), exponent - bits)


def _dominant_after_congruence(matrix: Array) -> bool:
    """A quick exact proof: T M T' is diagonally dominant, for a T that floats merely suggest."""
    largest = max(np.abs(matrix).max(), 1)
    try:
        guess = np.linalg.inv(np.linalg.cholesky((matrix / largest).astype(float)))
    except np.linalg.LinAlgError:
        return False
    if not np.isfinite(guess).all():
        return False
    T = Exact.of(np.tril(guess)).numerators
    product = T @ matrix @ T.T
    return bool(np.all(2 * np.diag(product) > np.abs(product).sum(axis=1)))


def _minors_positive(matrix: Array) -> bool:
    """Sylvester's criterion, by Bareiss's elimination, in which every division is exact."""
    previous = 1
    while len(matrix):
        pivot = matrix[0, 0]
        if pivot <= 0:
            return False
        matrix = (pivot * matrix[1:, 1:] - matrix[1:, :1] * matrix[:1, 1:]) // previous
        previous = pivot
    return True
