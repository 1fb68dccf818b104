"""Any equations as a linear part and terms with bounded coefficients. docs/sectors.md has more.

For a deviation d from any point c, and linear forms t = forms @ d,

    f(c + d) - f(c) = linear @ d + the sum over k of column_k psi_k(t) t_q [t_r].

psi is 1, or the value of a function of some of the forms, or that function's slope: its derivative
by one form, averaged along the segment from c to c + d. A certificate lists numbers in the order
of these terms, so that order is part of the saved format.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from .._util.arrays import Array
from ..linalg.intervals import Interval
from ..systems.builder import Builder
from ..systems.formulas import Formulas
from .products import Products

NONE = -1

# The column of each pair of a function and the forms whose deviations multiply it.
Columns: TypeAlias = dict[tuple[int, tuple[int, ...]], dict[int, int]]


class Function(NamedTuple):
    """Its variables are the `forms`, and then the values of the forms `fixed` at the centre."""

    formulas: Formulas
    forms: list[int]
    fixed: list[int]


@dataclass(frozen=True)
class Split:
    """The enclosures hold for every c in a box. The other arrays have an entry for each term.

    `owner` is its function, or NONE if psi is 1. `along` is the place among that function's forms
    of the one in which psi is the slope, or NONE if psi is the value. `r` may be NONE.
    """

    forms: Interval
    center: Interval  # of each form
    linear: Interval
    columns: Interval
    functions: tuple[Function, ...]
    owner: Array
    along: Array
    q: Array
    r: Array


def split(formulas: Formulas, box: Interval) -> Split:
    """The split about any point of a box."""
    return _symbolic(formulas).about(box)


class _Symbolic:
    """The split with its coefficients as steps, in which the centre is still a variable."""

    def __init__(self, formulas: Formulas) -> None:
        self._products = products = Products(formulas)
        self._rows, self._variables = len(formulas.outputs), formulas.variables
        columns: Columns = defaultdict(dict)
        for row, total in enumerate(products.sums):
            for factors, coefficient in total.items():
                function, affine = self._separated(factors)
                for forms, share in self._shifted(affine):
                    products.add(columns[function, forms], row, products.times(coefficient, share))
        linear: dict[tuple[int, int], int] = {}
        terms: list[tuple[int, int, int, int, dict[int, int]]] = []
        owners: dict[int, int] = {}
        for (function, forms), column in self._merged(columns).items():
            moving = products.forms_in(function)
            owner = owners.setdefault(function, len(owners)) if moving else NONE
            if not moving:
                column = {row: products.times(function, step) for row, step in column.items()}
            if not forms:
                terms += [(owner, place, q, NONE, column) for place, q in enumerate(moving)]
            elif moving or forms[1:]:
                terms.append((owner, NONE, forms[0], (*forms, NONE)[1], column))
            else:
                for row, step in column.items():
                    products.add(linear, (row, forms[0]), step)
        self._linear = [(*place, step) for place, step in linear.items()]
        self._indices = np.array([term[:4] for term in terms], int).reshape(-1, 4).T
        self._columns = [
            (i, k, step) for k, term in enumerate(terms) for i, step in term[4].items()
        ]
        self._functions = tuple(map(self._function, owners))
        entries = [(j, i, step) for form, j in products.forms.items() for i, step in form]
        self._forms = self._matrix(entries, (len(products.forms), self._variables), None)

    def about(self, box: Interval) -> Split:
        forms, rows = self._forms, self._rows
        center = (forms @ box[:, None])[:, 0]
        center[: self._variables] = box
        linear = self._matrix(self._linear, (rows, len(center.low)), center) @ forms
        columns = self._matrix(self._columns, (rows, self._indices.shape[1]), center)
        return Split(forms, center, linear, columns, self._functions, *self._indices)

    def _separated(self, factors: Sequence[int]) -> tuple[int, list[int]]:
        """A product as one function, and at most two affine factors."""
        products = self._products
        affine = [factor for factor in factors if factor in products.affine]
        inside = [factor for factor in factors if factor not in products.affine]
        forms = {form for factor in inside for form in products.forms_in(factor)}
        if not inside and len(affine) > 2:
            forms = {Counter(products.affine[k][0] for k in affine).most_common(1)[0][0]}
        if len(forms) == 1:
            inside += [factor for factor in affine if products.affine[factor][0] in forms]
            affine = [factor for factor in affine if products.affine[factor][0] not in forms]
        return products.table.product(sorted(inside + affine[2:])), affine[:2]

    def _shifted(self, affine: Sequence[int]) -> Iterator[tuple[tuple[int, ...], int]]:
        """Each factor is its value at the centre plus a deviation. This multiplies them out."""
        products, table, choices = self._products, self._products.table, []
        for form, scale, offset in (products.affine[factor] for factor in affine):
            value = table.combine("+", products.times(scale, table.variable(2 * form + 1)), offset)
            choices.append([(NONE, value), (form, scale)])
        for chosen in product(*choices):
            forms = tuple(sorted(form for form, _ in chosen if form != NONE))
            yield forms, table.product(share for _, share in chosen)

    def _merged(self, columns: Columns) -> Columns:
        """The same sum in fewer terms, as a sum bounded whole is never bounded worse."""
        products, table = self._products, self._products.table
        merged: Columns = {key: one for key, one in columns.items() if key[0] == products.one}
        # One function in one direction, times several forms, is that times their combination.
        parallel: dict = defaultdict(dict)
        for (function, forms), column in columns.items():
            if function != products.one:
                scale, direction = products.direction(column)
                if len(forms) == 1 and table.value(scale) is not None:
                    parallel[function, direction, None][forms[0]] = scale
                else:
                    parallel[function, direction, forms] = scale
        # Functions of the same forms, with the same factors, by their direction.
        alike: dict = defaultdict(lambda: defaultdict(dict))
        for (function, direction, forms), scale in parallel.items():
            if forms is None:
                scale, form = products.form(scale)
                forms = (form,)
            products.add(alike[products.forms_in(function), forms][direction], (function,), scale)
        for (_, forms), sums in alike.items():
            if len(sums) > len({row for direction in sums for row, _ in direction}):
                by_row: dict = defaultdict(dict)
                for direction, terms in sums.items():
                    for (row, entry), (key, scale) in product(direction, terms.items()):
                        products.add(
                            by_row[(row, products.one),], key, products.times(entry, scale)
                        )
                sums = by_row
            for direction, terms in sums.items():
                if len(terms) == 1:
                    (((function,), scale),) = terms.items()
                else:
                    function, scale = products.step(terms), products.one
                for row, entry in direction:
                    column = merged.setdefault((function, forms), {})
                    products.add(column, row, products.times(scale, entry))
        return merged

    def _function(self, step: int) -> Function:
        whole = self._products.table.formulas(2 * len(self._products.forms), [step])
        used = sorted(a for operation, a, _ in whole.steps if operation == "variable")
        order, own = sorted(used, key=lambda variable: variable % 2), Builder()
        arguments = {variable: own.variable(place) for place, variable in enumerate(order)}
        formulas = own.formulas(len(order), own.include(whole, arguments))  # type: ignore[arg-type]
        moving, fixed = ([a // 2 for a in used if a % 2 == kind] for kind in (0, 1))
        return Function(formulas, moving, fixed)

    def _matrix(
        self,
        entries: Sequence[tuple[int, int, int]],
        shape: tuple[int, int],
        center: Interval | None,
    ) -> Interval:
        """The matrix with these rows, columns and steps, of which no two are in one place."""
        matrix, count = Interval(np.zeros(shape), np.zeros(shape)), len(self._products.forms)
        if entries:
            rows, columns, steps = map(list, zip(*entries, strict=True))
            point = Interval.of(np.zeros(count)) if center is None else center
            formulas = self._products.table.formulas(2 * count, steps)
            matrix[rows, columns] = formulas.enclose(point.rearranged(lambda end: end.repeat(2)))
        return matrix


_symbolic = lru_cache(maxsize=8)(_Symbolic)
