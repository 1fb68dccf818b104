"""The matrices of formulas that are quadratic-bilinear."""

from __future__ import annotations

import itertools
from collections import Counter
from fractions import Fraction

import numpy as np

from .._util.arrays import Array, Matrix
from .._util.errors import InputError
from .._util.messages import Message
from ..linalg import quadratic
from .formulas import Formulas
from .operations import operands

_MOST_PRODUCTS = 10**6

Polynomial = dict[tuple[int, ...], Fraction]  # the factor of each product of variables


def matrices_of(rates: Formulas) -> tuple[Array, Array, Matrix, Array, Array] | None:
    """The constant, A, sparse H, B and D, each entry rounded once; None if they take too long."""
    n = len(rates.outputs)
    affine, D = np.zeros((n, 1 + rates.variables)), np.zeros((rates.variables - n, n, n))
    places, values = [], []
    if (polynomials := _multiplied_out(rates)) is None:
        return None
    for k, polynomial in enumerate(polynomials):
        for monomial, value in filter(lambda term: term[1], polynomial.items()):
            if len(monomial) > 2 or (len(monomial) == 2 and monomial[0] >= n):
                raise not_quadratic(k)
            if len(monomial) < 2:
                affine[k, sum(monomial) + len(monomial)] = value
            elif monomial[1] < n:
                places.append((k, *monomial))
                values.append(float(value))
            else:
                D[monomial[1] - n, k, monomial[0]] = value
    rows, i, j = np.reshape(places, (-1, 3)).T.astype(int)
    H = quadratic.from_entries(n, rows, i, j, np.array(values))
    return affine[:, 0], affine[:, 1 : n + 1], H, affine[:, n + 1 :], D


def not_quadratic(row: int) -> InputError:
    """The error for an equation, counted from 0."""
    return InputError(
        Message(
            "f is not quadratic-bilinear: equation {} has a term other than x_i, x_i x_j, u_j and "
            "x_i u_j. Give it to qbtoolbox.{from_function()}, which takes any.",
            row + 1,
        )
    )


def _multiplied_out(rates: Formulas) -> list[Polynomial] | None:
    """A function of a variable counts as a cubic of its own. A long sum grows in place."""
    uses = Counter([*rates.outputs, *(k for step in rates.steps for k in operands(step))])
    made: dict[int, Polynomial] = {}
    products = 0
    for here, step in enumerate(rates.steps):
        operation, a, b = step
        uses.subtract(operands(step))
        if operation == "variable":
            made[here] = {(a,): Fraction(1)}
        elif not rates.layers.moves[here]:
            exact = operation == "constant"
            made[here] = {(): a if exact else Fraction(rates.layers.floats[here, 0])}
        elif operation in ("+", "-"):
            a, b = (b, a) if operation == "+" and len(made[b]) > len(made[a]) else (a, b)
            total = made[here] = dict(made[a]) if uses[a] or a == b else made[a]
            for monomial, value in made[b].items():
                total[monomial] = total.get(monomial, 0) + (value if operation == "+" else -value)
        elif operation == "*":
            if (products := products + len(made[a]) * len(made[b])) > _MOST_PRODUCTS:
                return None
            total = made[here] = {}
            for (p, u), (q, v) in itertools.product(made[a].items(), made[b].items()):
                monomial = tuple(sorted(p + q))
                total[monomial] = total.get(monomial, 0) + u * v
        else:
            made[here] = {(rates.variables + here,) * 3: Fraction(1)}
    return [made[step] for step in rates.outputs]
