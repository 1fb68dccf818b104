"""From equations and their equilibrium to a quadratic-bilinear system, lifted where need be.

Its matrices are floats about a rounded equilibrium. The check bounds how far off that leaves them.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ..._util.arrays import Array, Matrix
from ..._util.errors import InputError
from ...linalg import reals
from ...linalg.ideals import Monomial, Polynomial, times
from ...systems.algebra import INPUT, Algebra
from ...systems.builder import Builder, product_text
from ...systems.constraints import Constraints
from ...systems.formulas import Formulas
from ...systems.lifted import MAX_LIFTED_STATES, LiftedSystem, lifted_names
from ...systems.model import Model
from ...systems.nonlinear import NonlinearSystem
from ...systems.operations import NOISE
from ...systems.rest_point import rest_point
from ...systems.system import QBSystem, altered, sourced
from .angles import angles_of
from .meaning import Equations
from .monomials import NotBilinear, choose

_LARGEST_DENSE = 32  # states, past which H is kept sparse
_SMALL = 12  # states; a larger lifting is also tried in the atoms themselves, which is sparser
_WORTHWHILE = 0.8  # but worse conditioned, so it must be this much smaller

Terms = dict[Monomial, float]
Products = dict[tuple[Monomial, Monomial], float]  # terms as products of two states or 1


def models_of(family: Sequence[Equations], center: Array) -> list[Model]:
    """As `lift`; or, where that fails, the equations as they are."""
    try:
        return [*lift(family, center)]
    except InputError:
        return [unlifted(equations, center) for equations in family]


def unlifted(equations: Equations, center: Array) -> NonlinearSystem:
    """The model that is held as its equations."""
    return NonlinearSystem(
        equations.rates,
        center,
        equations.operating_input,
        equations.names,
        equations.input_names,
        equations.discrete,
        equations.laws,
        equations.law_texts,
        equations.source.held,
        equations.bounds,
    )


def lift(
    family: Sequence[Equations], center: Array, degree: int = 1, limit: int = MAX_LIFTED_STATES
) -> list[QBSystem | LiftedSystem]:
    """Each of the equations about their common equilibrium, all in the same lifted states.

    These include every monomial of the atoms up to `degree`.
    """
    chosen = _Lifting(family, center, degree, limit, centred=True)
    size = len(chosen.members) or math.inf
    atoms = chosen.atoms
    if size > max(_SMALL, 2 * len(atoms)) and any(chosen.algebra.origins[k] for k in atoms):
        most = int(min(limit, _WORTHWHILE * size))
        other = _Lifting(family, center, degree, most, centred=False)
        chosen = other if other.members else chosen
    if not chosen.members:
        raise InputError(
            f"No lifting was found within the limit of {limit} states. Lower the degree, or the "
            "number of different quotients and angles that multiply one another."
        )
    return [chosen.model(index) for index in range(len(family))]


class _Lifting:
    """The monomials that become states, if a set was found, and the matrices in them."""

    def __init__(
        self, family: Sequence[Equations], center: Array, degree: int, limit: int, centred: bool
    ) -> None:
        self.family, self.center, self.n = family, center, len(center)
        self.builder, outputs, self.angles = angles_of(family)
        first, builder = family[0], self.builder
        point = np.concatenate([center, first.operating_input])
        rest = rest_point(first.source, point, len(point) > self.n)
        exact = None if rest is None else rest.exact
        origins = builder.include(exact) if exact else [*map(builder.constant, center)]
        origins = origins[: self.n] + [builder.constant(0)] * (len(point) - self.n)
        algebra = self.algebra = Algebra(builder, self.n, origins * centred, first.rounded)
        states = [algebra.variable(i) for i in range(self.n)]
        for i, angle in self.angles.bases.items():
            algebra.circle(angle, states[i] + 1)
        expanded = [list(self._expanded(*pair)) for pair in zip(family, outputs, strict=True)]
        turning = {states[i] for i in self.angles.bases}
        self.atoms = sorted(k for k in algebra.atoms if k < INPUT and k not in turning)
        if len(self.atoms) > MAX_LIFTED_STATES:
            raise InputError(f"The lifted system is past the limit of {MAX_LIFTED_STATES} states.")
        values = builder.formulas(self.n, [algebra.atoms[k] for k in self.atoms])
        self.exact = exact is not None and algebra.exact
        if centred and not self.exact:
            doubts = dict(zip(self.atoms, NOISE * values.terms(center), strict=True))
            expanded = [[_without_noise(part, doubts) for part in one] for one in expanded]
        self.laws = [[_terms(law) for law in one[self.n :]] for one in expanded]
        self.fields = [algebra.field(one[: self.n]) for one in expanded]
        for field in self.fields:
            if any(k not in field for k in self.atoms):
                raise InputError("An input is in a denominator, which is not bilinear.")
        self._rates: dict[Monomial, list[Terms]] = {}
        relations = [*map(_terms, algebra.relations.generators), *itertools.chain(*self.laws)]
        required = [
            monomial
            for count in range(1, degree + 1)
            for monomial in itertools.combinations_with_replacement(self.atoms, count)
            if count == 1 or not self._replacement(monomial)
        ]
        try:
            self.members = choose(required, itertools.chain(*relations), self._needs, limit) or []
        except NotBilinear:
            raise InputError("Each state that is added for an input needs another.") from None
        self.pairs: dict[Monomial, list[tuple[Monomial, Monomial]]] = defaultdict(list)
        for a, b in itertools.combinations_with_replacement([(), *self.members], 2):
            self.pairs[times(a, b)].append((a, b))
        self.place = {member: index for index, member in enumerate(self.members)}
        at = dict(zip(self.atoms, values(center) * (not centred), strict=True))
        self.at = {member: math.prod(at[k] for k in member) for member in [(), *self.members]}

    def model(self, index: int) -> QBSystem | LiftedSystem:
        """The equations with this index in the family."""
        equations, N = self.family[index], len(self.members)
        lifting = self.builder.formulas(self.n, [self._step(member) for member in self.members])
        names = lifted_names(lifting, equations.names) if N > self.n else list(equations.names)
        rates = [self._rates[member][index] for member in self.members]
        A, H = self._matrices([self._paired(rate) for rate in rates])
        B, D = self._input_matrices(rates, len(equations.input_names))
        relations = list(self._relations(names))
        laws = [self._paired(law) for law in self.laws[index]]
        texts = (*(text for text, _ in relations), *equations.law_texts)
        surface = Constraints(*self._matrices([terms for _, terms in relations] + laws), texts)
        system = QBSystem(
            A,
            H.toarray() if N <= _LARGEST_DENSE else H,
            B,
            D,
            equations.discrete,
            input_center=equations.operating_input,
            names=names,
            input_names=equations.input_names,
            constraints=surface,
        )
        if N == self.n:
            return sourced(
                altered(system, center=self.center, bounds=equations.bounds), equations.source
            )
        return LiftedSystem(
            equations.rates,
            lifting,
            system,
            self.center,
            equations.names,
            self.angles.periods,
            equations.law_texts,
            equations.laws,
            equations.source.held,
            equations.rounded,
            equations.bounds,
        )

    def _expanded(self, equations: Equations, outputs: list[int]) -> Iterator[Polynomial]:
        for polynomial in map(self.algebra.polynomial, outputs):
            if any(len(monomial) > 1 and monomial[-2] >= INPUT for monomial in polynomial):
                raise InputError("A power or a product of inputs is not bilinear.")
            if equations.discrete and polynomial.degree > 2:
                raise InputError("In a map, each new state would need another.")
            yield polynomial

    def _needs(self, member: Monomial) -> tuple[set[Monomial], set[Monomial]]:
        product = Polynomial({member: reals.exact(1)})
        self._rates[member] = [_terms(self.algebra.rate(product, field)) for field in self.fields]
        found = set().union(*self._rates[member])
        driven = {m for m in found if m and m[-1] >= INPUT}
        return found - driven, {m[:-1] for m in driven}

    def _replacement(self, monomial: Monomial) -> Terms:
        """The relation of the atoms that lowers a monomial, if one does."""
        polynomial = Polynomial({monomial: reals.exact(1)})
        return _terms(polynomial - self.algebra.relations.reduced(polynomial))

    def _relations(self, names: list[str]) -> Iterator[tuple[str, Products]]:
        """Those of the atoms, their multiples, and the equalities between products of states."""
        shown = {m: f"[{name}]" for m, name in zip(self.members, names, strict=True)}
        for k in self.atoms:
            factor = self.builder.text(self._factor(k), self.family[0].names)
            shown[k,] = f"({factor})" if " " in factor or "/" in factor else factor

        def text(pair: tuple[Monomial, Monomial]) -> str:
            return product_text([shown[m] for m in pair if m])

        leading = {one.leading: _terms(one) for one in self.algebra.relations.generators}
        for monomial, pairs in self.pairs.items():
            terms = leading.get(monomial) or self._replacement(monomial)
            if terms and all(m in self.pairs for m in terms):
                yield f"{text(pairs[0])} follows from lower terms", self._paired(terms)
            for other in pairs[1:]:
                yield f"{text(pairs[0])} = {text(other)}", {pairs[0]: 1.0, other: -1.0}

    def _paired(self, terms: Terms) -> Products:
        """The terms without an input, each as a product of two states or 1."""
        free = (m for m in terms if m and m[-1] < INPUT)
        return {self.pairs[m][0]: terms[m] for m in free}

    def _matrices(self, rows: list[Products]) -> tuple[Array, Matrix]:
        """The linear and the quadratic terms in deviations from the equilibrium."""
        N = len(self.members)
        linear, sizes = np.zeros((2, len(rows), N))
        quadratic = sp.dok_array((len(rows), N * N))
        for row, terms in enumerate(rows):
            for (a, b), value in terms.items():
                if a:
                    quadratic[row, self.place[a] * N + self.place[b]] = value
                for factor, other in ((a, b), (b, a)):
                    if factor:
                        linear[row, self.place[factor]] += value * self.at[other]
                        sizes[row, self.place[factor]] += abs(value * self.at[other])
        return np.where(np.abs(linear) > NOISE * sizes, linear, 0.0), sp.csr_array(quadratic)

    def _input_matrices(self, rates: list[Terms], m: int) -> tuple[Array, Array]:
        N = len(self.members)
        (B, sizes), D = np.zeros((2, N, m)), np.zeros((m, N, N))
        for row, terms in enumerate(rates):
            for monomial, value in terms.items():
                if monomial and (j := monomial[-1] - INPUT) >= 0:
                    B[row, j] += value * self.at[monomial[:-1]]
                    sizes[row, j] += abs(value * self.at[monomial[:-1]])
                    if len(monomial) > 1:
                        D[j, row, self.place[monomial[:-1]]] = value
        return np.where(np.abs(B) > NOISE * sizes, B, 0.0), D

    def _step(self, member: Monomial) -> int:
        if len(member) == 1:
            return self.algebra.atoms[member[0]]
        return self.builder.product(map(self._factor, member))

    def _factor(self, variable: int) -> int:
        origin = reals.fraction(self.algebra.origins[variable])
        constant = self.builder.constant(origin if self.exact else float(origin))
        return self.builder.combine("-", self.algebra.atoms[variable], constant)


def _terms(polynomial: Polynomial) -> Terms:
    terms = {monomial: reals.rounded(value) for monomial, value in polynomial.items()}
    if not all(map(math.isfinite, terms.values())):
        raise InputError("A coefficient is out of floating point's range. Use other units.")
    return {monomial: value for monomial, value in terms.items() if value}


def _without_noise(polynomial: Polynomial, doubts: dict[int, float]) -> Polynomial:
    """Less the terms that vanish if each origin moves within its doubt. They would cost states."""
    terms, reach = _terms(polynomial), defaultdict[Monomial, float](float)
    for monomial, value in terms.items():
        for place, k in enumerate(monomial):
            reach[monomial[:place] + monomial[place + 1 :]] += abs(value) * doubts.get(k, 0.0)
    return Polynomial({m: polynomial[m] for m, v in terms.items() if m and abs(v) > reach[m]})


def equations_of(model: LiftedSystem) -> Equations:
    """The equations that a lifted system stands for."""
    return Equations(
        model.equations,
        model.laws,
        model.restrictions,
        model.names,
        model.input_names,
        model.input_center,
        False,
        (*(f"The equation of {name}" for name in model.names), *model.restrictions),
        bounds=model.bounds,
        held=model.held,
        rounded=model.rounded,
    )


def constraints_of(laws: Formulas, texts: Sequence[str], center: Array) -> Constraints:
    """The matrices of quadratic laws, in deviations from `center`."""
    n, builder = len(center), Builder()
    steps = builder.include(laws)
    linear, quadratic = np.zeros((len(steps), n)), sp.dok_array((len(steps), n * n))
    algebra = Algebra(builder, n, [*map(builder.constant, center)])
    cure = "Write the model with from_equations, which lifts it."
    for row, step in enumerate(steps):
        for monomial, value in _terms(algebra.polynomial(step)).items():
            if monomial and monomial[-1] >= 3 * n:
                raise InputError(f"A constraint on a QBSystem must be a polynomial. {cure}")
            if len(monomial) > 2:
                raise InputError(f"The constraint {texts[row]:.200} is not quadratic. {cure}")
            if len(monomial) == 2:
                quadratic[row, monomial[0] // 3 * n + monomial[1] // 3] = value
            elif monomial:
                linear[row, monomial[0] // 3] = value
    return Constraints(linear, quadratic, tuple(texts))
