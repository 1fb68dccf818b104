"""How nearly arrays keep orbits on a surface g = 0. That limits what may be assumed of them.

Each dg_k/dt, or g_k(x+) - g_k(x) for a map, should be sum_j a_j g_j with polynomials a_j. These are
sought up to degree 2, by least squares. Then every coefficient of what is left is compared with the
terms that cancel in it, so the measure rests neither on the search nor on units.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from .polynomials import (
    Polynomials,
    key_factors,
    key_products,
    left_sides,
    monomial_keys,
    right_sides,
)
from .system import QBSystem
from .units import natural_units

INVARIANT = 1e-13  # some hundred roundings, for sums over many states and a computed equilibrium
_NEGLIGIBLE = (1e-9, INVARIANT)  # a multiplier that adds this little to every term may be noise
_WIDENINGS = 4  # how often the monomials that multipliers bring in may call for more multipliers
_MOST_MULTIPLIERS = 4000
_MOST_TERMS = 20_000_000
_QR_WORK = 1e9  # rows times columns^2, past which the normal equations are used
_DEPENDENT = 1e-12  # a pivot this small, beside the first, marks a column that others replace
_REFINEMENTS = 3


def invariance_errors(
    system: QBSystem,
    control: bool,
    rows: Iterable[int] | None = None,
    center: Array | None = None,
    enough: float = INVARIANT,
) -> Array:
    """For each constraint in `rows`, its relative drift. The search ends below `enough`.

    Under `control` that is for every input, and otherwise for the operating one. `center` stands
    for the system's own, whose size sets the rounding of the shift to the equilibrium.
    """
    center = system.center if center is None else center
    field, surface = right_sides(system, control, center), left_sides(system.constraints, center)
    errors, scales = [], None
    with np.errstate(all="ignore"):
        for row in range(len(system.constraints)) if rows is None else rows:
            drift = _drift(field, surface, row, system.discrete)
            error = np.inf if drift is None else _worst(drift.values.data, drift.sizes.data)
            if drift is not None and enough < error < np.inf:
                if scales is None:
                    units = natural_units([system], control)
                    scales = np.concatenate([[1.0], units.states, units.inputs])
                for remainder in _remainders(drift, surface, scales):
                    if (error := min(error, remainder)) <= enough:
                        break
            errors.append(error)
    return np.array(errors)


def _drift(
    field: Polynomials, surface: Polynomials, row: int, discrete: bool
) -> Polynomials | None:
    """How one constraint changes, as the sum over its terms c v_i v_j. None if it is too large."""
    own = _, keys, values, sizes = surface.terms(np.array([row]))
    i, j = key_factors(keys)[2:]
    shape = (field.values.shape[0],) * 2
    products = []
    for coefficients, moved in ((values, field.values), (sizes, field.sizes)):
        form = sp.csr_array((coefficients, (i, j)), shape=shape)
        if discrete:
            inner = form @ moved
            if (
                min(np.diff(moved.indptr) @ np.diff(inner.indptr), len(field.keys) ** 2)
                > _MOST_TERMS
            ):
                return None
            product = sp.coo_array(moved.T @ inner)
            keys = key_products(field.keys[product.row], field.keys[product.col])
        else:
            product = sp.coo_array((form + form.T) @ moved)
            keys = key_products(product.row.astype(np.int64), field.keys[product.col])
        products.append((np.zeros(len(keys), int), keys, product.data))
    (*at, values), (*where, sizes) = products
    parts = [(at[0], at[1], values, 0 * values), (where[0], where[1], 0 * sizes, sizes)]
    if discrete:
        parts.append((own[0], own[1], -own[2], own[3]))
    return Polynomials.collected(1, *parts)


def _worst(values: Array, sizes: Array) -> float:
    if not (np.isfinite(values).all() and np.isfinite(sizes).all()):
        return np.inf
    return float(np.max(np.abs(values) / np.where(values != 0, sizes, 1.0), initial=0.0))


def _remainders(drift: Polynomials, surface: Polynomials, scales: Array) -> Iterator[float]:
    """The relative remainder of the drift, by ever more multiples of the constraints."""
    _, keys, values, sizes = drift.terms(np.array([0]))
    tried = set()
    for degree in (0, 1, 2):
        wanted = keys[np.abs(values) > INVARIANT * sizes]
        for _ in range(_WIDENINGS):
            factors, rows = _multipliers(wanted, surface, degree)
            count = np.diff(surface.values.indptr)[rows].sum()
            if not 0 < len(rows) <= _MOST_MULTIPLIERS or count > _MOST_TERMS:
                break
            places, parts, *numbers = surface.terms(rows)
            multiples = (places + 1, key_products(factors[places], parts), numbers[0], numbers[1])
            wanted = np.unique(multiples[1])
            if (choice := (factors.tobytes(), rows.tobytes())) not in tried:
                tried.add(choice)
                both = Polynomials.collected(1 + len(rows), drift.terms(np.array([0])), multiples)
                yield from _fits(both, scales[key_factors(both.keys)].prod(axis=0))


def _multipliers(wanted: Array, surface: Polynomials, degree: int) -> tuple[Array, Array]:
    """Each monomial, with its constraint, whose product has a wanted term."""
    factors, quotients, divisors = key_factors(wanted), [], []
    for pair in itertools.combinations(range(4), 2):
        quotient, rest = factors[list(pair)], monomial_keys(*np.delete(factors, pair, axis=0))
        kept = (np.count_nonzero(quotient, axis=0) <= degree) & np.isin(rest, surface.keys)
        quotients.append(monomial_keys(*quotient)[kept])
        divisors.append(np.searchsorted(surface.keys, rest[kept]))
    keys, index = np.unique(np.concatenate(quotients), return_inverse=True)
    entries = np.ones(len(index)), (index, np.concatenate(divisors))
    found = sp.csr_array(entries, shape=(len(keys), len(surface.keys))) @ abs(surface.values).T
    found.sort_indices()
    places, rows = found.nonzero()
    return keys[places], rows


def _fits(both: Polynomials, scales: Array) -> Iterator[float]:
    """The remainder of the first row by the others. `scales` only steer the search."""
    target, own = (part[[0]].toarray()[0] for part in (both.values, both.sizes))
    columns, sizes = both.values[1:].T.tocsc(), both.sizes[1:].T.tocsc()
    weights = np.where(own > 0, 1 / own, scales / np.max(own * scales))
    first = _least_squares(columns, target, weights)
    reach = np.abs(first) * abs(sp.diags_array(weights) @ columns).max(axis=0).toarray().ravel()
    for negligible in _NEGLIGIBLE:
        kept = np.flatnonzero(reach > negligible)
        terms = own + sizes[:, kept] @ np.abs(first[kept])
        again = _least_squares(columns[:, kept], target, np.where(terms > 0, 1 / terms, 0.0))
        yield _worst(target - columns[:, kept] @ again, own + sizes[:, kept] @ np.abs(again))


def _least_squares(matrix: Matrix, target: Array, weights: Array) -> Array:
    """A weighted solution that uses independent columns only."""
    matrix, target = sp.csc_array(sp.diags_array(weights) @ matrix), weights * target
    lengths = np.sqrt((matrix * matrix).sum(axis=0))
    solution = np.zeros(matrix.shape[1])
    if not (len(solution) and np.all((lengths > 0) & np.isfinite(lengths))):
        return solution
    matrix = sp.csc_array(matrix @ sp.diags_array(1 / lengths))
    if matrix.shape[0] * matrix.shape[1] ** 2 <= _QR_WORK:
        Q, R, order = la.qr(matrix.toarray(), mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(R)) > _DEPENDENT)
    else:
        R, order, rank, _ = la.lapack.dpstrf((matrix.T @ matrix).toarray(), tol=_DEPENDENT)
        Q, order = None, order - 1
    R, used = np.triu(R[:rank, :rank]), order[:rank]
    for _ in range(_REFINEMENTS):
        residual = target - matrix @ solution
        if Q is None:
            half = la.solve_triangular(
                R, (matrix.T @ residual)[used], trans="T", check_finite=False
            )
        else:
            half = Q[:, :rank].T @ residual
        solution[used] += la.solve_triangular(R, half, check_finite=False)
    return solution / lengths
