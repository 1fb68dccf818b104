"""Solving equations exactly for the highest derivatives, which may have a mass matrix."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from graphlib import TopologicalSorter

import scipy.sparse as sp
from scipy.sparse import csgraph

from ..._util.errors import InputError
from ...systems.builder import Builder
from ...systems.elimination import Row, eliminated
from ...systems.operations import operands
from .tokens import error_at

_FREE = -1  # the column of the terms with no unknown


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
