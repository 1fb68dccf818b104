"""Quantities c' x + x' G x that a quadratic-bilinear system conserves.

The change of such a quantity is a polynomial whose coefficients are linear in c and G, so the
conserved ones are a null space. A vector is in it only if every coefficient vanishes to rounding,
beside the terms that cancel in that coefficient. A slow mode or a small leak fails that test.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic
from ..systems.invariance import INVARIANT
from ..systems.polynomials import Polynomials, key_products, monomial_keys, right_sides
from ..systems.system import QBSystem
from ..systems.units import natural_units

MAX_QUADRATIC_STATES = 60  # G has n^2 / 2 unknowns, and the null space costs their cube
_MOST_TERMS = 8_000_000
_CONSERVED = INVARIANT / 4  # stricter than the check, which rounds differently
_REGULAR = 1e-9  # reciprocal condition number above which a balanced A has no zero eigenvalue
_NEARLY_NULL = 1e-11  # eigenvalue of the balanced Gram matrix, whose own accuracy is 1e-16
_NULL = 1e-13  # singular value of the balanced matrix itself
_PIVOT = 1e-3  # of the largest; an earlier unknown is preferred down to this, for readable laws
_NOISE = (1e-9, 1e-13, 0.0)  # entries of a null vector that are tried as zeros, beside the largest
_POLISH_WORK = 2e9
_BALANCING_SWEEPS = 12

Law = tuple[Array, Matrix]  # c, and G as a sparse n x n matrix


def may_conserve(system: QBSystem) -> bool:
    """Whether A may have the eigenvalue that the linear part of a law needs: 0, or 1 for a map."""
    change = system.A - system.discrete * np.eye(system.n)
    sizes = np.abs(system.A) + system.discrete * np.eye(system.n)
    if system.center.any():  # what the shift to the equilibrium may have cancelled
        sizes += 2 * quadratic.contract(abs(system.H), np.abs(system.center))
    for bilinear, held in zip(system.D, system.input_center, strict=True):
        sizes += np.abs(held * bilinear)
    rows, columns = _balancing(sizes)
    balanced = change * rows[:, None] * columns
    return not la.lapack.dgecon(la.lapack.dgetrf(balanced)[0], 1.0)[0] > _REGULAR


def first_integrals(system: QBSystem, control: bool, center: Array) -> list[Law]:
    """The linear laws, and then quadratic ones with a linear part, the sparsest first."""
    n, field = system.n, right_sides(system, control, center)
    scales = np.concatenate([[1.0], natural_units([system], control).states])
    states, ones = np.arange(1, n + 1), np.zeros(n, int)

    def search(i: Array, j: Array, change: Polynomials | None) -> list[Law]:
        vectors = [] if change is None else _null_vectors(change, 1 / (scales[i] * scales[j]))
        forms = [sp.csr_array((v[v != 0], (i[v != 0], j[v != 0])), (n + 1, n + 1)) for v in vectors]
        return [(form[[0], 1:].toarray()[0], form[1:, 1:]) for form in forms if form[[0]].nnz]

    linear = _changes(field, ones, states, system.discrete)
    laws = search(ones, states, linear)
    if n > MAX_QUADRATIC_STATES or linear is None:
        return laws
    terms = linear.terms(np.arange(n))
    first_order = Polynomials.collected(n, tuple(part[terms[1] <= n] for part in terms))
    if len(search(ones, states, first_order)) == len(laws):
        return laws  # every zero eigenvalue is explained
    i, j = np.concatenate([np.array(np.triu_indices(n)) + 1, [ones, states]], axis=1)
    curved = [law for law in search(i, j, _changes(field, i, j, system.discrete)) if law[1].nnz]
    return laws + sorted(curved, key=lambda law: law[1].nnz)


def _changes(field: Polynomials, i: Array, j: Array, discrete: bool) -> Polynomials | None:
    """The rate of each monomial v_i v_j, or its change in one step. None if that is too large."""
    lengths = np.diff(field.values.indptr).astype(float)
    count = lengths[i] @ lengths[j] if discrete else lengths[i].sum() + lengths[j].sum()
    if count > _MOST_TERMS and i.any():
        return None
    if discrete:
        rows, keys, values, sizes = field.terms(i)
        each, others, factors, magnitudes = field.terms(j[rows])
        after = (
            rows[each],
            key_products(keys[each], others),
            values[each] * factors,
            sizes[each] * magnitudes,
        )
        now = (np.arange(len(i)), monomial_keys(i, j), -np.ones(len(i)), np.ones(len(i)))
        return Polynomials.collected(len(i), after, now)
    parts = []
    for moving, still in ((i, j), (j, i)):
        rows, keys, values, sizes = field.terms(moving)
        parts.append((rows, key_products(keys, still[rows]), values, sizes))
    return Polynomials.collected(len(i), *parts)


def _null_vectors(change: Polynomials, natural: Array) -> list[Array]:
    """An echelon basis of the weights under which these polynomials add up to zero."""
    every, sizes = change.values.T.tocsr(), change.sizes.T.tocsr()
    matrix = every.copy()
    matrix.data[np.abs(matrix.data) <= _CONSERVED * sizes.data] = 0
    matrix.eliminate_zeros()
    free, present = np.ones(matrix.shape[1], bool), (matrix != 0).astype(float)
    # An unknown that is alone in an equation is zero, however small its coefficient.
    while (alone := (present.T @ (present @ free == 1) > 0) & free).any():
        free &= ~alone
    if not free.any():
        return []
    matrix = matrix[present @ free > 0][:, free] @ sp.diags_array(natural[free])
    rows, columns = _balancing(abs(matrix))
    found = []
    for row in _echelon(_null_space(sp.diags_array(rows) @ matrix @ sp.diags_array(columns))):
        for noise in _NOISE:
            vector = np.zeros(len(free))
            vector[free] = (
                np.where(abs(row) > noise * abs(row).max(), row, 0) * columns * natural[free]
            )
            vector = _polished(vector, every, sizes)
            if vector.any() and np.all(
                np.abs(every @ vector) <= _CONSERVED * (sizes @ np.abs(vector))
            ):
                found.append(vector)
                break
    return found


def _null_space(matrix: Matrix) -> Array:
    """As rows. The Gram matrix finds the candidates, and the matrix itself decides among them."""
    values, vectors = la.eigh((matrix.T @ matrix).toarray())
    near = values <= _NEARLY_NULL * max(values[-1], 1.0)
    basis, rest = vectors[:, near], vectors[:, ~near]
    if not (near.any() and matrix.shape[0]):
        return basis.T
    for _ in range(2):
        basis = basis - rest @ (rest.T @ (matrix.T @ (matrix @ basis)) / values[~near, None])
    _, singular, turn = la.svd(np.linalg.qr(matrix @ basis, mode="r"), lapack_driver="gesvd")
    return turn[np.count_nonzero(singular > _NULL * np.sqrt(max(values[-1], 1.0))) :] @ basis.T


def _echelon(basis: Array) -> Array:
    """The same span, with each row the only one that has its pivot."""
    basis = basis.copy()
    for done in range(len(basis)):
        reach = np.abs(basis[done:]).max(axis=0)
        column = np.argmax(reach >= _PIVOT * reach.max())
        best = done + int(np.argmax(np.abs(basis[done:, column])))
        basis[[done, best]] = basis[[best, done]]
        pivot = basis[done] / basis[done, column]
        basis -= np.outer(basis[:, column], pivot)
        basis[done] = pivot
    return basis


def _polished(vector: Array, matrix: Matrix, sizes: Matrix) -> Array:
    """With the same zeros and its first entry 1, corrected so that small entries are exact too."""
    used = np.flatnonzero(vector)
    vector = vector / vector[used[0]]
    terms = sizes @ np.abs(vector)
    rows = np.flatnonzero(terms)
    if len(used) > 1 and 0 < len(rows) * len(used) ** 2 <= _POLISH_WORK:
        part = matrix[rows][:, used].toarray() * vector[used] / terms[rows, None]
        vector[used[1:]] *= 1 - np.linalg.lstsq(part[:, 1:], part.sum(axis=1), rcond=1e-9)[0]
    return vector


def _balancing(sizes: Matrix) -> tuple[Array, Array]:
    """Factors of the rows and the columns that bring their sums near to 1."""
    columns = np.ones(sizes.shape[1])
    for _ in range(_BALANCING_SWEEPS):
        rows = 1 / np.where((sums := sizes @ columns) > 0, sums, 1.0)
        columns = 1 / np.where((sums := sizes.T @ rows) > 0, sums, 1.0)
    return rows, columns
