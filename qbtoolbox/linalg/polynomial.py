"""Polynomials of high degree in a few variables, and their enclosures on boxes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .._util.arrays import Array
from .affine import Affine
from .rounding import EPS, quiet
from .second_order import UNDERFLOW, SecondOrder

_MAX_COEFFICIENT, _MAX_VARIABLE = 2.0**100, 2.0**20  # within them, UNDERFLOW covers that


@cache
def powers(variables: int, degree: int) -> Array:
    """The exponents of all monomials, as rows, by rising degree: 1, z_1, ..., z_k, z_1^2, ..."""
    every = itertools.product(range(degree, -1, -1), repeat=variables)
    return np.array(sorted((p for p in every if sum(p) <= degree), key=sum))


@cache
def _places(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    return {tuple(p): place for place, p in enumerate(powers(variables, degree).tolist())}


@cache
def lowered(variables: int, degree: int) -> Array:
    """Row i has the place of each monomial over z_i; 0 where z_i is no factor."""
    places, units = _places(variables, degree), np.eye(variables, dtype=int)
    return np.array([[places.get(tuple(p - unit), 0) for p in places] for unit in units])


def monomials(z: Array, degree: int) -> Array:
    """Row j has the monomial j at each row of z."""
    k, columns = z.shape[1], np.ascontiguousarray(z.T)
    table = np.empty((math.comb(degree + k, k), len(z)))
    table[0], end = 1.0, 1
    for lower in range(degree):
        start = end
        for i in range(k):  # z_i times the last monomials of the degree below, those in z_i...z_k
            count = math.comb(lower + k - i - 1, lower)
            np.multiply(table[start - count : start], columns[i], out=table[end : end + count])
            end += count
    return table


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The sum of `coefficients` times the monomials of ``powers(variables, degree)``."""

    variables: int
    degree: int
    coefficients: Array

    @classmethod
    def of_terms(cls, exponents: Array, values: Array) -> Polynomial:
        """From distinct rows of exponents, in any order, and their coefficients."""
        k, degree = exponents.shape[1], int(exponents.sum(axis=1).max())
        places = _places(k, degree)
        coefficients = np.zeros(len(places))
        coefficients[[places[tuple(p)] for p in exponents.astype(int).tolist()]] = values
        return cls(k, degree, coefficients)

    @property
    def powers(self) -> Array:
        return powers(self.variables, self.degree)

    @quiet
    def __call__(self, z: Array) -> Array:
        """The value at each row."""
        batches = np.array_split(z, 1 + len(z) // 2048)
        return np.concatenate([self.coefficients @ monomials(b, self.degree) for b in batches])

    @quiet
    def enclose(self, z: Affine, order: int = 0) -> list[SecondOrder]:
        """The value on each row of z, then the gradient and the Hessian, up to this order.

        About the middle m of a row's range, whose radius is r, p(m + s) = sum_b T_b s^b. The terms
        of each derivative that are above the second degree are bounded by their sizes at s = r.
        The same polynomial with all its signs positive, at |m| + r, bounds what was rounded.
        """
        k, middle, radius = self.variables, z.range.mid, np.maximum(z.range.radius, 2.0**-60)
        taylor = self._shift @ monomials(middle, self.degree)
        terms = monomials(radius, self.degree)
        np.abs(np.multiply(terms, taylor, out=terms), out=terms)
        sizes = monomials(np.abs(middle) + radius, self.degree)
        rounding = 2 * (len(sizes) + 2 * self.degree + 2 * k * k + 8) * EPS
        known = (z.range.magnitude < _MAX_VARIABLE).all(axis=1)
        known &= np.abs(self.coefficients).max() < _MAX_COEFFICIENT
        # s = s0 + S e + miss, and the quadratic terms take s0 as part of the miss.
        step = z - middle
        s0, S, spread = step.center.T, step.slopes.transpose(1, 2, 0).copy(), step.spread.T
        miss = step.error.T + rounding * (np.abs(s0) + spread)
        loose = miss + np.abs(s0)
        pairs = _raised(k)
        parts = []
        for times in range(order + 1):
            exponents, places, factors, higher = _derivatives(k, self.degree, times)
            low = taylor[places[:, : pairs.max() + 1]] * factors[:, : pairs.max() + 1, None]
            line, bend = low[:, 1 : k + 1], low[:, pairs] * ((1 + np.eye(k)) / 2)[..., None]
            error = higher @ terms / np.prod(radius ** exponents[:, None], axis=-1)
            error += rounding * (np.abs(self.coefficients)[places] * factors) @ sizes
            error += np.einsum("din,in->dn", np.abs(line), miss)
            error += np.einsum("dijn,ijn->dn", np.abs(bend), loose[:, None] * (2 * spread + loose))
            model = SecondOrder(
                low[:, 0] + np.einsum("din,in->dn", line, s0),
                np.einsum("din,ien->den", line, S),
                np.einsum("ian,dibn->dabn", S, np.einsum("dijn,jbn->dibn", bend, S)),
                error * (1 + rounding) + np.where(known, UNDERFLOW, np.nan),
            )
            parts.append(model)
        return parts

    @cached_property
    def _shift(self) -> Array:
        """Takes the monomials at m to the Taylor coefficients there."""
        rows, columns, sources, binomials = _shifting(self.variables, self.degree)
        matrix = np.zeros((len(self.coefficients),) * 2)
        matrix[rows, columns] = self.coefficients[sources] * binomials
        return matrix


@cache
def _raised(variables: int) -> Array:
    """The place of z_i z_j."""
    places, units = _places(variables, 2), np.eye(variables, dtype=int)
    return np.array([[places[tuple(a + b)] for a in units] for b in units])


@cache
def _shifting(variables: int, degree: int) -> tuple[Array, ...]:
    """T_b is the sum over g of binomial(b + g, b) c_(b + g) m^g. Gives b, g, b + g and that."""
    places, entries = _places(variables, degree), []
    for whole, source in places.items():
        for b in itertools.product(*(range(power + 1) for power in whole)):
            g = tuple(power - part for power, part in zip(whole, b, strict=True))
            entries.append((places[b], places[g], source, math.prod(map(math.comb, whole, b))))
    return tuple(np.array(entries).T)


@cache
def _derivatives(variables: int, degree: int, times: int) -> tuple[Array, ...]:
    """For each derivative of one order: its exponents; where its coefficients come from, and the
    factors that they gain; and the factor of each term that stays above the second degree."""
    places, units = _places(variables, degree), np.eye(variables, dtype=int)
    chosen = itertools.product(range(variables), repeat=times)
    exponents = np.array([units[list(axes)].sum(axis=0) for axes in chosen])
    gains = np.array([[math.prod(map(math.perm, p, e)) for p in places] for e in exponents], float)
    sources = np.array([[places.get(tuple(e + p), 0) for p in places] for e in exponents])
    orders = powers(variables, degree).sum(axis=1)
    factors = np.take_along_axis(gains, sources, axis=1) * (orders + times <= degree)
    return exponents, sources, factors, gains * (orders > times + 2)
