"""Taylor models on the unit ball: polynomials in many variables, with a bounded remainder."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from .intervals import Interval
from .rounding import EPS


class Monomials:
    """Those in k variables up to a degree. Each is its sorted factors from 1, padded with 0."""

    def __init__(self, k: int, degree: int) -> None:
        self.k, self.degree = k, degree
        self.factors = np.array(list(combinations_with_replacement(range(k + 1), degree)))
        self.orders = np.count_nonzero(self.factors, axis=1)

    @cached_property
    def products(self) -> tuple[Array, Array]:
        """The monomials up to twice the degree, by rising degree; and the place of each product."""
        pairs = np.concatenate(np.broadcast_arrays(self.factors[:, None], self.factors), axis=-1)
        pairs = np.sort(pairs, axis=-1).reshape(-1, 2 * self.degree)
        factors, places = np.unique(pairs, axis=0, return_inverse=True)
        return factors, places.reshape(len(self.factors), -1)

    @cached_property
    def kept(self) -> tuple[Array, Array, Matrix]:
        """The pairs whose product is within the degree, and the matrix that collects them."""
        i, j = np.nonzero(self.orders[:, None] + self.orders <= self.degree)
        entries = np.ones(len(i)), (self.products[1][i, j], np.arange(len(i)))
        return i, j, sp.csr_array(entries)


def arrangements(factors: Array) -> Array:
    """In how many orders the factors of each monomial can stand."""
    counts, run = np.ones(len(factors)), np.ones(len(factors))
    for place in range(1, factors.shape[1]):
        run = np.where(factors[:, place] == factors[:, place - 1], run + 1, 1)
        order = np.count_nonzero(factors[:, : place + 1], axis=1)
        counts *= np.where(order > 0, order / run, 1)
    return np.round(counts)


def part_sizes(coefficients: Array, factors: Array) -> Array:
    """For each degree, a bound on that part of a polynomial in the unit ball: Bombieri's norm."""
    degrees = np.count_nonzero(factors, axis=1)[:, None] == np.arange(factors.shape[1] + 1)
    squares = coefficients**2 / arrangements(factors) @ degrees
    return np.sqrt(squares) * (1 + (len(factors) + 4) * EPS) + 1e-150


@dataclass(frozen=True)
class Taylor:
    """Functions of u, each within tail |u[support]| + noise of a polynomial, for |u| <= 1."""

    monomials: Monomials
    coefficients: Array
    tail: Array
    noise: Array
    support: Array

    @classmethod
    def variables(cls, monomials: Monomials) -> Taylor:
        """u itself."""
        k, none = monomials.k, np.zeros(monomials.k)
        return cls(monomials, np.eye(k, len(monomials.factors), 1), none, none, np.eye(k) > 0)

    @classmethod
    def joined(cls, parts: list[Taylor]) -> Taylor:
        """All the functions of several models."""
        columns = zip(*(part._arrays for part in parts), strict=True)
        return cls(parts[0].monomials, *map(np.concatenate, columns))

    def constant(self, value: Any) -> Taylor:
        """Numbers or intervals, as functions of the same u."""
        value = Interval.of(value).reshape(-1)
        coefficients = value.mid[:, None] * (self.monomials.orders == 0)
        nowhere = np.zeros((len(coefficients), self.monomials.k), bool)
        return Taylor(self.monomials, coefficients, 0 * value.radius, value.radius, nowhere)

    def __getitem__(self, index: Any) -> Taylor:
        index = index[-1] if isinstance(index, tuple) else index
        return Taylor(self.monomials, *(array[index] for array in self._arrays))

    def __neg__(self) -> Taylor:
        return Taylor(self.monomials, -self.coefficients, *self._arrays[1:])

    def __add__(self, other: Any) -> Taylor:
        other = other if isinstance(other, Taylor) else self.constant(other)
        total, support = self.coefficients + other.coefficients, self.support | other.support
        noise = self.noise + other.noise + EPS * np.abs(total).sum(axis=1)
        return self._rounded(total, self.tail + other.tail, noise, support)

    def __sub__(self, other: Any) -> Taylor:
        return self + -other

    def __mul__(self, other: Any) -> Taylor:
        other = other if isinstance(other, Taylor) else self.constant(other)
        (i, j, collect), degree = self.monomials.kept, self.monomials.degree
        product = (collect @ (self.coefficients[:, i] * other.coefficients[:, j]).T).T
        left, right = self._sizes, other._sizes
        dropped = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) > degree
        size, other_size = left.sum(axis=1), right.sum(axis=1) + other.tail + other.noise
        tail = (left @ dropped * right).sum(axis=1) + size * other.tail + self.tail * other_size
        noise = size * other.noise + self.noise * other_size
        noise += (2**degree + 1) * EPS * size * other_size
        return self._rounded(product, tail, noise, self.support | other.support)

    def mapped(self, matrix: Array) -> Taylor:
        """The matrix times the functions."""
        size = np.abs(matrix)
        noise = size @ (self.noise + (size.shape[1] + 1) * EPS * self._sizes.sum(axis=1))
        support = (size > 0) @ self.support
        return self._rounded(matrix @ self.coefficients, size @ self.tail, noise, support)

    def apply(self, name: str) -> Taylor:
        """sin, cos or "1/", by Taylor's theorem with Lagrange's remainder."""
        degree, at = self.monomials.degree, Interval.of(self.coefficients[:, 0])
        varying = self.coefficients * (self.monomials.orders > 0)
        step = Taylor(self.monomials, varying, *self._arrays[1:])
        reach = (step._sizes.sum(axis=1) + self.tail + self.noise) * (1 + 32 * EPS)
        result = self.constant(_coefficient(name, at, degree))
        for order in reversed(range(degree)):
            result = result * step + _coefficient(name, at, order)
        last = _coefficient(name, Interval.around(at.mid, reach), degree + 1).magnitude
        tail, noise = (last * part ** (degree + 1) for part in (reach, self.noise))
        return self._rounded(
            result.coefficients, result.tail + tail, result.noise + noise, self.support
        )

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.coefficients, self.tail, self.noise, self.support

    @property
    def _sizes(self) -> Array:
        return part_sizes(self.coefficients, self.monomials.factors)

    def _rounded(self, coefficients: Array, tail: Array, noise: Array, support: Array) -> Taylor:
        up = 1 + 2.0**-36  # far more than the bounds' own rounding
        return Taylor(self.monomials, coefficients, tail * up, noise * up, support)


def _coefficient(name: str, x: Interval, order: int) -> Interval:
    """The derivative of this order, over its factorial."""
    if name == "1/":
        return x ** (-order - 1) * (-1) ** order
    turns = order + ("sin", "cos").index(name)
    return x.apply(("sin", "cos")[turns % 2]) * (-1) ** (turns // 2) / math.factorial(order)
