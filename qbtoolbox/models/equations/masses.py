"""Solving equations exactly for the highest derivatives, which may have a mass matrix."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from graphlib import TopologicalSorter

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..._util.errors import InputError
from ...linalg.intervals import Interval
from ...systems.builder import Builder
from ...systems.operations import operands
from .tokens import error_at

MAX_COUPLED = 8  # rows of a mass matrix with no constant to pivot on; the work doubles with each
_FREE = -1  # the column of the terms with no unknown

Row = dict[int, int]  # the step in each column that is not zero


def solved(
    builder: Builder, sides: list[tuple[int, int]], lines: list[int], first: int, names: list[str]
) -> list[int]:
    """The step of each unknown. The unknowns have these names, and are the variables from `first`.

    Equations that must be solved together have to be linear in their unknowns.
    """
    masks: list[int] = []  # the unknowns in each step, as bits
    for step in builder.steps:
        own = 1 << (step[1] - first) if step[0] == "variable" and step[1] >= first else 0
        masks.append(functools.reduce(int.__or__, (masks[k] for k in operands(step)), own))
    needs = [masks[left] | masks[right] for left, right in sides]
    values = [builder.variable(index) for index in range(first + len(names))]
    for rows, columns in _blocks(needs, lines, names):
        block, which = sum(1 << k for k in columns), ", ".join(names[k] for k in columns)
        places = {values[first + unknown]: column for column, unknown in enumerate(columns)}
        try:
            system = [_row(builder, sides[row], places, masks, block) for row in rows]
            steps = [found[_FREE] for found in eliminated(builder, system, [_FREE])]
        except InputError as error:
            raise error_at(lines[rows[0]], f"in solving for {which:.100}, {error}") from None
        if any(needs[row] & ~block for row in rows):
            steps = builder.include(builder.formulas(len(values), steps), values)
        for unknown, value in zip(columns, steps, strict=True):
            values[first + unknown] = value
    return values[first:]


def eliminated(builder: Builder, rows: list[Row], rights: Sequence[int]) -> list[Row]:
    """X with M X = R, where M is in the first columns of `rows` and R in the columns `rights`.

    Only constants serve as pivots, and the rest is left to Cramer's rule. So the one denominator
    that varies is the determinant: X is undefined where M is singular, and nowhere else.
    """
    zero, size = builder.constant(0), len(rows)
    rows, pivots = [{j: step for j, step in row.items() if step != zero} for row in rows], []
    while pivot := _pivot(builder, rows, size):
        chosen, column = rows.pop(pivot[0]), pivot[1]
        pivots.append((column, chosen))
        for row in (row for row in rows if column in row):
            factor = builder.quotient(row.pop(column), chosen[column])
            for j in sorted(chosen.keys() - {column}):
                row[j] = builder.combine(
                    "-", row.get(j, zero), builder.product([factor, chosen[j]])
                )
                if row[j] == zero:
                    del row[j]
    found = _by_cramer(builder, rows, sorted(set(range(size)) - dict(pivots).keys()), rights)
    for column, row in reversed(pivots):
        known = [j for j in row if j in found]
        found[column] = {}
        for right in rights:
            moved = builder.total([builder.product([row[j], found[j][right]]) for j in known])
            rest = builder.combine("-", row.get(right, zero), moved)
            found[column][right] = builder.quotient(rest, row[column])
    return [found[column] for column in range(size)]


def _blocks(
    needs: list[int], lines: list[int], names: list[str]
) -> Iterator[tuple[list[int], list[int]]]:
    """The equations that are solved together and their unknowns, each after those that it uses."""
    uses = [[k for k in range(len(names)) if mask >> k & 1] for mask in needs]
    pattern = sp.csr_matrix([[mask >> k & 1 for k in range(len(names))] for mask in needs])
    row_of = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    if (row_of < 0).any():
        raise error_at(
            lines[min(set(range(len(needs))) - set(row_of))],
            f"the mass is singular, so the equations do not determine {names[row_of.argmin()]}. "
            "Solve for the state that has no dynamics of its own, and define it by that formula.",
        )
    labels = csgraph.connected_components(pattern[row_of], connection="strong")[1].tolist()
    earlier: dict[int, set[int]] = {label: set() for label in labels}
    for label, row in zip(labels, row_of, strict=True):
        earlier[label] |= {labels[k] for k in uses[row]} - {label}
    for label in TopologicalSorter(earlier).static_order():
        columns = [k for k, other in enumerate(labels) if other == label]
        yield sorted(row_of[columns].tolist()), columns


def _row(
    builder: Builder, sides: tuple[int, int], places: Row, masks: list[int], block: int
) -> Row:
    """An equation as the factor of each unknown on the left, and all else on the right."""
    forms: dict[int, Row] = {}

    def added(operation: str, a: int, b: int) -> Row:
        one, other = (forms.get(step, {_FREE: step}) for step in (a, b))
        zero = builder.constant(0)
        return {
            j: builder.combine(operation, one.get(j, zero), other.get(j, zero)) for j in one | other
        }

    for here in builder.reached(side for side in sides if masks[side] & block):
        operation, a, b = builder.steps[here]
        if not masks[here] & block:
            continue
        if operation == "variable":
            forms[here] = {places[here]: builder.constant(1)}
        elif operation in ("+", "-"):
            forms[here] = added(operation, a, b)
        elif operation == "*" and (a in forms) != (b in forms):
            form, factor = (forms[a], b) if a in forms else (forms[b], a)
            forms[here] = {j: builder.combine("*", factor, step) for j, step in form.items()}
        else:
            raise InputError(
                "the equation is not linear in that, so it may have several solutions or none. "
                "Solve it yourself for the one that you mean."
            )
    return added("-", *sides) | {_FREE: added("-", *sides[::-1]).get(_FREE, builder.constant(0))}


def _pivot(builder: Builder, rows: list[Row], size: int) -> tuple[int, int] | None:
    """The row and column of the largest entry that is constant, if that is surely not zero."""
    entries = [
        (abs(builder.value(step) or 0), i, j)
        for i, row in enumerate(rows)
        for j, step in row.items()
        if 0 <= j < size
    ]
    largest, i, j = max(entries, default=(0, 0, 0))
    if not largest or (builder.exact(rows[i][j]) is None and _vanishes(builder, rows[i][j])):
        return None
    return i, j


def _by_cramer(
    builder: Builder, rows: list[Row], columns: list[int], rights: Sequence[int]
) -> dict[int, Row]:
    zero = builder.constant(0)
    if not rows:
        return {}
    if len(rows) > MAX_COUPLED and all(row.keys() & set(columns) for row in rows):
        raise InputError(f"the mass varies in more than the limit of {MAX_COUPLED} coupled rows.")

    @functools.cache
    def minor(chosen: tuple[int, ...]) -> int:
        """The determinant of these columns in the last rows."""
        result = zero if chosen else builder.constant(1)
        for place, column in enumerate(chosen):
            if entry := [rows[-len(chosen)][column]] if column in rows[-len(chosen)] else []:
                term = builder.product([*entry, minor(chosen[:place] + chosen[place + 1 :])])
                result = builder.combine("+-"[place % 2], result, term)
        return result

    if len(rows) > MAX_COUPLED or _vanishes(builder, determinant := minor(tuple(columns))):
        raise InputError(
            "the mass is singular, so the equations do not determine the motion. Eliminate the "
            "states that are tied to the others."
        )
    found = {
        column: {
            right: builder.quotient(
                minor(tuple(right if j == column else j for j in columns)), determinant
            )
            for right in rights
        }
        for column in columns
    }
    if all(step == zero for row in found.values() for step in row.values()):
        raise InputError("there is only a mass that varies, and no force. Leave the mass out.")
    return found


def _vanishes(builder: Builder, step: int) -> bool:
    """Whether no trial point shows that a step is not zero, and one shows that it may be."""
    indices = [
        builder.steps[k][1] for k in builder.reached([step]) if builder.steps[k][0] == "variable"
    ]
    count = max(indices, default=0) + 1
    sizes = np.repeat([1e-3, 1, 1, -1, 1e3], 2)[:, None]
    points = sizes * np.random.default_rng(0).uniform(0.1, 1, (len(sizes), count))
    values = builder.formulas(count, [step]).enclose(Interval.of(points))
    return bool(
        np.isfinite(values.magnitude).any() and not np.any((values.low > 0) | (values.high < 0))
    )
