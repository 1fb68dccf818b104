"""From equations and their equilibrium to a quadratic-bilinear system, lifted where need be."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ..._util.arrays import Array, Matrix
from ..._util.errors import InputError
from ...systems.constraints import Constraints
from ...systems.formulas import NOISE, Formulas
from ...systems.lifted import MAX_LIFTED_STATES, LiftedSystem
from ...systems.model import Model
from ...systems.nonlinear import NonlinearSystem
from ...systems.system import QBSystem, altered
from .algebra import Algebra, Monomial, Polynomial
from .angles import INPUT_CURE, Angles, find_angles
from .builder import MAX_DEGREE, Builder, product_text
from .meaning import Equations
from .monomials import NotBilinear, choose, times

_LARGEST_DENSE = 32  # states, past which H is kept sparse
_SMALL = 12  # states; a larger lifting is also tried in the atoms themselves, which is sparser
_WORTHWHILE = 0.8  # but worse conditioned, so it must be this much smaller

Terms = dict[Monomial, float]
Products = dict[tuple[Monomial, Monomial], float]  # terms as products of two states or 1


def angles_of(family: Sequence[Equations]) -> tuple[Builder, list[list[int]], Angles]:
    """One table for equations in the same states, the rates and laws of each, and the angles."""
    builder, first = Builder(), family[0]
    outputs = [_included(builder, one.rates) + _included(builder, one.laws) for one in family]
    names, steps = first.names + first.input_names, list(itertools.chain(*outputs))
    if first.discrete and any(step[0] in ("1/", "sin", "cos") for step in builder.steps):
        raise _map_refused("a quotient, a sine or a cosine")
    return builder, outputs, find_angles(builder, steps, names, len(first.names))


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
    )


def lift(
    family: Sequence[Equations], center: Array, degree: int = 1, limit: int = MAX_LIFTED_STATES
) -> list[QBSystem | LiftedSystem]:
    """Each of the equations about their common equilibrium, all in the same lifted states.

    These include every monomial of the atoms up to `degree`.
    """
    chosen = _Lifting(family, center, degree, limit, centred=True)
    size = len(chosen.members) or math.inf
    atoms = chosen.algebra.atoms
    if size > max(_SMALL, 2 * len(atoms)) and any(map(chosen.algebra.origin, atoms)):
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
        point = np.concatenate([center, family[0].operating_input])
        steps = list(itertools.chain(*outputs))
        algebra = self.algebra = Algebra(self.builder, steps, self.angles, point, self.n, centred)
        expanded = [list(self._expanded(*pair)) for pair in zip(family, outputs, strict=True)]
        self.laws = [[algebra.terms(law) for law in one[self.n :]] for one in expanded]
        try:
            self.fields = [algebra.field(one[: self.n]) for one in expanded]
        except InputError as error:
            raise InputError(f"In the rates of the new states, {error}") from None
        self._rates: dict[Monomial, list[Terms]] = {}
        relations = [*map(algebra.terms, algebra.relations), *itertools.chain(*self.laws)]
        required = [
            monomial
            for count in range(1, degree + 1)
            for monomial in itertools.combinations_with_replacement(algebra.atoms, count)
            if count == 1 or not self._replacement(monomial)
        ]
        try:
            self.members = choose(required, itertools.chain(*relations), self._needs, limit) or []
        except NotBilinear:
            raise InputError(
                "There is no bilinear lifting, since each state that is added for an input needs "
                "another. That happens where an input multiplies a power or a quotient of the "
                f"state that it drives, or drives a state that is in a denominator. {INPUT_CURE}"
            ) from None
        self.pairs: dict[Monomial, list[tuple[Monomial, Monomial]]] = defaultdict(list)
        for a, b in itertools.combinations_with_replacement([(), *self.members], 2):
            self.pairs[times(a, b)].append((a, b))
        self.place = {member: index for index, member in enumerate(self.members)}
        at = {k: algebra.values[step] - algebra.origin(k) for k, step in algebra.atoms.items()}
        self.at = {member: math.prod(at[k] for k in member) for member in [(), *self.members]}

    def model(self, index: int) -> QBSystem | LiftedSystem:
        """The equations with this index in the family."""
        equations, N = self.family[index], len(self.members)
        names = [self.builder.text(self._step(member), equations.names) for member in self.members]
        if len(set(names)) < N:  # numbers that differ only past the digits shown
            names = [name + f" #{k + 1}" * (name in names[:k]) for k, name in enumerate(names)]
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
            return altered(system, center=self.center)
        lifting = self.builder.formulas(self.n, [self._step(member) for member in self.members])
        return LiftedSystem(
            equations.rates,
            lifting,
            system,
            self.center,
            equations.names,
            self.angles.periods,
            equations.law_texts,
        )

    def _expanded(self, equations: Equations, outputs: list[int]) -> Iterator[Polynomial]:
        for step, place in zip(outputs, equations.places, strict=True):
            try:
                polynomial = self.algebra.polynomial(step)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            for monomial in self.algebra.terms(polynomial):
                if len(monomial) > 1 and monomial[-2] >= self.algebra.first_input:
                    raise InputError(
                        f"{place}: a power or a product of inputs is not bilinear. It could be "
                        f"taken as the input itself. {INPUT_CURE}"
                    )
                if equations.discrete and len(monomial) > 2:
                    raise _map_refused(f"a term of degree {len(monomial)}")
            yield polynomial

    def _needs(self, member: Monomial) -> tuple[set[Monomial], set[Monomial]]:
        algebra = self.algebra
        rates = [algebra.rate(algebra.monomial(member), field) for field in self.fields]
        self._rates[member] = [algebra.terms(rate) for rate in rates]
        found = set().union(*self._rates[member])
        driven = {m for m in found if m and m[-1] >= algebra.first_input}
        return found - driven, {m[:-1] for m in driven}

    def _replacement(self, monomial: Monomial) -> Terms | None:
        """The relation of the atoms that lowers a monomial, if one does."""
        algebra = self.algebra
        for lead in map(algebra.leading, algebra.relations):
            if all(monomial.count(k) >= lead.count(k) for k in lead):
                polynomial = algebra.monomial(monomial)
                return algebra.terms(polynomial - algebra.reduced(polynomial))
        return None

    def _relations(self, names: list[str]) -> Iterator[tuple[str, Products]]:
        """Those of the atoms, their multiples, and the equalities between products of states."""
        algebra = self.algebra
        shown = {m: f"[{name}]" for m, name in zip(self.members, names, strict=True)}
        for k in algebra.atoms:
            factor = self.builder.text(self._factor(k), self.family[0].names)
            shown[k,] = f"({factor})" if " " in factor or "/" in factor else factor

        def text(pair: tuple[Monomial, Monomial]) -> str:
            return product_text([shown[m] for m in pair if m])

        leading = {
            algebra.leading(relation): algebra.terms(relation) for relation in algebra.relations
        }
        for monomial, pairs in self.pairs.items():
            terms = leading.get(monomial) or self._replacement(monomial)
            if terms and all(m in self.pairs for m in terms):
                yield f"{text(pairs[0])} follows from lower terms", self._paired(terms)
            for other in pairs[1:]:
                yield f"{text(pairs[0])} = {text(other)}", {pairs[0]: 1.0, other: -1.0}

    def _paired(self, terms: Terms) -> Products:
        """The terms without an input, each as a product of two states or 1."""
        free = (m for m in terms if m and m[-1] < self.algebra.first_input)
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
                if monomial and (j := monomial[-1] - self.algebra.first_input) >= 0:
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
        origin = self.builder.constant(self.algebra.origin(variable))
        return self.builder.combine("-", self.algebra.atoms[variable], origin)


def equations_of(model: LiftedSystem) -> Equations:
    """The equations that a lifted system stands for, with its restrictions as laws."""
    builder, laws = Builder(), model.restricting()
    at = model.lifting(model.center)
    states = builder.include(model.lifting)
    moved = [
        builder.combine("-", step, builder.constant(v)) for step, v in zip(states, at, strict=True)
    ]
    steps = []
    for linear, quadratic in zip(laws.linear, laws.quadratic.toarray(), strict=True):
        terms = [builder.product([moved[i]], linear[i]) for i in np.flatnonzero(linear)]
        for column in np.flatnonzero(quadratic):
            terms.append(
                builder.product([moved[i] for i in divmod(column, len(at))], quadratic[column])
            )
        steps.append(builder.total(terms))
    return Equations(
        model.equations,
        builder.formulas(model.n, steps),
        model.restrictions,
        model.names,
        model.input_names,
        model.input_center,
        False,
        (*(f"The equation of {name}" for name in model.names), *model.restrictions),
    )


def constraints_of(laws: Formulas, texts: Sequence[str], center: Array) -> Constraints:
    """The matrices of quadratic laws, in deviations from `center`."""
    n, builder = len(center), Builder()
    steps = _included(builder, laws)
    linear, quadratic = np.zeros((len(steps), n)), sp.dok_array((len(steps), n * n))
    cure = "Write the model with from_equations, which lifts it."
    if any(step[0] in ("1/", "sin", "cos") for step in builder.steps):
        raise InputError(f"A constraint on a QBSystem must be a polynomial. {cure}")
    algebra = Algebra(builder, steps, Angles({}, {}, np.full(n, np.inf)), center, n, centred=True)
    for row, step in enumerate(steps):
        for monomial, value in algebra.terms(algebra.polynomial(step)).items():
            if len(monomial) > 2:
                raise InputError(f"The constraint {texts[row]:.200} is not quadratic. {cure}")
            if len(monomial) == 2:
                quadratic[row, monomial[0] * n + monomial[1]] = value
            elif monomial:
                linear[row, monomial[0]] = value
    return Constraints(linear, quadratic, tuple(texts))


def _included(builder: Builder, formulas: Formulas) -> list[int]:
    steps = builder.include(formulas, rounded=True)
    for operation, _, _ in builder.steps:
        if operation not in ("variable", "constant", "+", "-", "*", "1/", "sin", "cos"):
            what = "a real power" if operation == "^" else operation
            raise InputError(f"{what} of a state or an input cannot be lifted.")
    if max(map(builder.degree, steps), default=0) > MAX_DEGREE:
        raise InputError(f"The degree is past the limit of {MAX_DEGREE}.")
    return steps


def _map_refused(what: str) -> InputError:
    return InputError(f"A map with {what} cannot be lifted: each new state would need another.")
