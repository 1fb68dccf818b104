"""How far a model's matrices are from its source, about the true equilibrium.

The true rate of each state y, and the true value of each constraint, is what the matrices give
plus a polynomial in atoms, which exact algebra finds. Each atom is one of the y, or an input. The
polynomial is constant at the equilibrium, so on a box it is an error in the linear terms alone.
Nothing is asked of how the matrices were made.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from .._util.errors import InputError
from ..linalg import quadratic, reals
from ..linalg.ideals import Monomial, Polynomial
from ..linalg.reals import Real
from ..linalg.rounding import EPS
from ..systems.algebra import Algebra, matrix_of
from ..systems.builder import Builder
from ..systems.rest_point import RestPoint
from ..systems.source import Arrays, on_balls

_MOST_TERMS = 5_000_000
_LEAST = 1e-300  # a product of sizes is taken as at least this, should it underflow


class Remainder:
    """Rows are the N rates and then the constraints; columns are y and then the inputs.

    `terms` has the row, the columns and the coefficient of each term of the polynomials. If
    `exact`, they are about the true equilibrium, and there is no other error. If `bilinear`, they
    keep the form of the matrices, and a plane flat. `InputError` if the lifted states do not stand
    for the equations.
    """

    def __init__(self, model: Any, point: RestPoint) -> None:
        system, source = model.bilinear, model.source
        N, surface, typed = system.n, system.constraints, not isinstance(source, Arrays)
        self.terms: list[tuple[int, Monomial, Real]] = []
        self._fixed = np.zeros((N + len(surface), N + system.m))
        self._shift, self.exact = np.zeros(N + system.m), True
        self._lifting: list[list[tuple[list[int], float]]] = []
        if not typed:
            self._of_arrays(system, source, point)
        if typed or len(surface):
            self._of_polynomials(model, point, typed)
        self.exact &= not self._fixed.any()
        self.degree = max((len(columns) for _, columns, _ in self.terms), default=0)
        self.bilinear = all(
            len(at) < 2 or (len(at) == 2 and max(row, at[0]) < N) for row, at, _ in self.terms
        )
        padded = [(*columns, *[-1] * (self.degree - len(columns))) for _, columns, _ in self.terms]
        self._columns = np.array(padded, int).reshape(len(padded), self.degree)
        self._rows = np.array([row for row, _, _ in self.terms], int)
        self._sizes = reals.intervals(reals.ball(value) for _, _, value in self.terms).magnitude

    def error(self, reach: Array) -> Array:
        """Bounds for the linear terms, where y and the inputs are within `reach` of the truth."""
        sizes, error = np.append(reach + self._shift, 1.0)[self._columns], self._fixed.copy()
        for place, columns in enumerate(self._columns.T):
            slopes = self._sizes.copy()
            for factor in np.delete(sizes, place, axis=1).T:
                slopes = np.where(
                    (factor != 0) & (slopes != 0), np.maximum(slopes * factor, _LEAST), 0.0
                )
            np.add.at(
                error, (self._rows[columns >= 0], columns[columns >= 0]), slopes[columns >= 0]
            )
        return error * (1 + (self._columns.size + 3 * self.degree + len(error) + 8) * EPS)

    def sizes(self, atoms: Array) -> Array:
        """About how large y and the inputs are, if the atoms among them have these sizes."""
        found = [sum(size * atoms[at].prod() for at, size in terms) for terms in self._lifting]
        return np.array(found) if found else atoms

    def _of_arrays(self, system: Any, source: Arrays, point: RestPoint) -> None:
        """A shift leaves H and D as they were, and the Jacobian is all else."""
        base = source.system
        if base is not system:
            same = not (sp.csr_array(system.H) != sp.csr_array(base.H)).nnz
            if not (same and np.array_equal(system.D, base.D)):
                raise InputError("the quadratic terms are those of the source")
        if base is not system or point.box.radius.any() or (point.box.mid != base.point).any():
            slopes = source.slopes(point.box) - np.hstack([system.A, system.B])
            self._fixed[: system.n] = slopes.magnitude

    @reals.precise
    def _of_polynomials(self, model: Any, point: RestPoint, typed: bool) -> None:
        system, builder = model.bilinear, Builder()
        n, N, surface, source = model.n, system.n, system.constraints, model.source
        states = [builder.variable(i) for i in range(n)]
        outputs = states if system is model else builder.include(model.lifting)
        sides = builder.include(source.formulas) if typed else []
        laws = builder.include(source.laws)
        origins = (
            builder.include(point.exact) if point.exact else map(builder.constant, model.point)
        )
        algebra = Algebra(builder, n, list(origins), source.rounded, _MOST_TERMS)
        for step in outputs:
            if builder.steps[step][0] == "sin" and builder.value(step) is None:
                algebra.circle(builder.steps[step][1])
        lifted = [algebra.polynomial(step) for step in outputs]
        inputs = [algebra.atom(algebra.variable(n + j)) for j in range(system.m)]
        v = [part.moving for part in lifted + inputs]
        true = [algebra.polynomial(step) for step in sides]
        if typed and not system.discrete:
            field = algebra.field(true)
            true = [algebra.rate(part, field) for part in v[:N]]
        ties = len(surface) - len(laws)
        true += [Polynomial()] * ties + [algebra.polynomial(law) for law in laws]

        places = {
            k: column
            for column, part in enumerate(v)
            for (k, *more), value in part.items()
            if len(part) == 1 and not more and value == 1
        }
        _require_determined(model, algebra, places)
        first = 0 if typed else N
        self._lifting = [
            [([places.get(k, 0) for k in m], abs(reals.rounded(c))) for m, c in y.items()]
            for y in v
        ]
        given = _polynomials(system, v, algebra, typed)
        for row, (one, other) in enumerate(zip(true, given, strict=True), first):
            for monomial, value in algebra.relations.reduced(one - other).moving.items():
                if not places.keys() >= set(monomial):
                    raise InputError("the equations are polynomials in the lifted states")
                self.terms.append((row, tuple(places[k] for k in monomial), value))

        self.exact = point.exact is not None and algebra.exact
        if not self.exact:  # the true equilibrium is this far from the origins
            steps = outputs + [builder.variable(n + j) for j in range(system.m)]
            there = on_balls(builder.formulas(len(point.point), steps), point.balls)
            at = (reals.ball(part.get((), 0)) for part in lifted + inputs)
            self._shift = reals.intervals(a - b for a, b in zip(there, at, strict=True)).magnitude
            self._fixed[first:] += _bends(system, self._shift)[first:]


def _polynomials(
    system: Any, v: list[Polynomial], algebra: Algebra, rates: bool
) -> list[Polynomial]:
    """The right-hand sides if `rates`, and the constraints, as the matrices have them."""
    N, surface, products = system.n, system.constraints, dict[tuple[int, int], Polynomial]()
    linear, curved = np.pad(surface.linear, ((0, 0), (0, system.m))), surface.quadratic
    if rates:
        linear = np.vstack([np.hstack([system.A, system.B]), linear])
        curved = sp.vstack([sp.csr_array(system.H), curved])
    rows = [[v[i] * reals.exact(row[i]) for i in np.flatnonzero(row)] for row in linear]
    entries = sp.coo_array(curved)
    terms = [
        *zip(entries.row, *np.divmod(entries.col.astype(np.int64), N), entries.data, strict=True)
    ]
    if rates:
        terms += [(k, i, N + j, system.D[j, k, i]) for j, k, i in np.argwhere(system.D)]
    for k, i, j, value in terms:
        if (pair := (min(i, j), max(i, j))) not in products:
            products[pair] = algebra.product(v[i], v[j])
        rows[k].append(products[pair] * reals.exact(value))
    return [Polynomial.sum(row) for row in rows]


def _bends(system: Any, shift: Array) -> Array:
    """How much the linear terms change as y and the inputs move by `shift`."""
    (y, u), D = np.split(shift, [system.n]), np.abs(system.D)
    A = 2 * quadratic.contract(abs(system.H), y) + np.einsum("j,jkl->kl", u, D)
    surface = system.constraints
    normals = replace(
        surface, linear=0 * surface.linear, quadratic=abs(surface.quadratic)
    ).jacobian(y)
    return np.block([[A, (D @ y).T], [normals, np.zeros((len(normals), system.m))]])


def _require_determined(model: Any, algebra: Algebra, places: dict[int, int]) -> None:
    """Every function of the states is a lifted state, so none has a pole on the region. Each state
    is one too, or is fixed up to its period by angles whose turns in each period are a whole matrix
    with a whole inverse."""
    n, steps = model.n, algebra.builder.steps
    functions = {
        k: steps[step][0] for k, step in algebra.atoms.items() if steps[step][0] != "variable"
    }
    if not (places.keys() >= functions.keys() and {"1/", "sin", "cos"} >= set(functions.values())):
        raise InputError("each function in the equations is a lifted state")
    turning = [i for i in range(n) if 3 * i not in places]
    angles = [angle.moving for angle in algebra.angles.values()]
    linear = all(len(m) == 1 and m[0] < 3 * n for angle in angles for m in angle)
    fixed = linear and len(angles) == len(turning) == np.isfinite(model.periods).sum()
    if fixed and turning:
        columns = [
            Polynomial.of(((k,), a.get((3 * i,), 0)) for k, a in enumerate(angles)) for i in turning
        ]
        turns = matrix_of(columns) * model.periods[turning, None] / (2 * np.pi)
        whole = np.round(turns)
        fixed = turns.shape[1] == len(turning) and np.all(np.abs(turns - whole) < 1e-12)
        fixed = fixed and abs(reals.determinant(whole)) == 1
        for column, counts in zip(columns, whole, strict=True) if fixed else ():
            (first,), counted = (
                column.leading,
                Polynomial.of(((k,), int(c)) for k, c in enumerate(counts)),
            )
            fixed &= (
                algebra.same(column * int(counts[first]), counted * column[first,])
                and counts[first] != 0
            )
    if not fixed:
        raise InputError("the lifted states determine the state")
