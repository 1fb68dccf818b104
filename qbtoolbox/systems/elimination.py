"""Solving linear equations exactly, where the entries are steps of a builder."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from .._util.errors import InputError
from ..linalg.intervals import Interval
from .builder import Builder

MAX_COUPLED = 8  # rows with no constant to pivot on; the work doubles with each

Row = dict[int, int]  # the step in each column that is not zero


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
