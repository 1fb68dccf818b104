"""Solving equations exactly for the highest derivatives, which may have a mass matrix."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Iterator
from graphlib import TopologicalSorter

import scipy.sparse as sp
from scipy.sparse import csgraph

from ..._util.errors import InputError
from ...systems.builder import Builder
from ...systems.elimination import Row, eliminated
from ...systems.operations import operands
from .spelling import NEXT
from .tokens import error_at
from .trees import Source, state_of

MAX_ORDER = 6
_FREE = -1  # the column of the terms with no unknown


def unknowns_of(source: Source, plain: Collection[str]) -> list[str]:
    """The highest derivative or the next value of each state, one for each equation in turn."""
    if not source.equations:
        raise InputError("There is no equation. Write one for each state, as in x' = -x + x^3.")
    highest: dict[str, tuple[str, int]] = {}
    for tree in itertools.chain(*source.equations, dict(source.definitions).values()):
        for name in (name for name in tree.rates() if name not in plain):
            first, known = next(iter(highest.values()), (name,))[0], highest.get(state_of(name))
            if (NEXT in name) != (NEXT in first) or NEXT in name[:-1] or f"'{NEXT}" in name:
                raise error_at(tree.line, "a model is either differential equations or a map.")
            if len(name) - len(state_of(name)) > MAX_ORDER:
                raise error_at(tree.line, f"a derivative is past the limit of order {MAX_ORDER}.")
            highest[state_of(name)] = known if known and known[0] >= name else (name, tree.line)
    free, found, alone = dict(highest.values()), {}, dict[str, int]()
    for index, (left, _) in enumerate(source.equations):
        if left.kind == "name" and left.value in alone:
            cause = f"{state_of(left.value)} is already defined on line {alone[left.value]}."
            raise error_at(left.line, cause)
        if left.kind == "name" and left.value in free:
            del free[left.value]
            found[index], alone[left.value] = left.value, left.line
    for index, (left, right) in enumerate(source.equations):
        if index not in found:
            if not free:
                raise error_at(
                    left.line,
                    f"there are more equations than states, which are {', '.join(highest):.200}. "
                    "Each state has one equation, for its highest derivative.",
                )
            own = [name for name in left.rates() + right.rates() if name in free]
            found[index] = (
                own or [name for name in free if state_of(name) not in plain] or [*free]
            )[0]
            del free[found[index]]
    for name, line in free.items():
        cause = "is a parameter or an input" if state_of(name) in plain else "needs an equation"
        raise error_at(
            line,
            f"there are fewer equations than states: {name} is used, but {state_of(name)} {cause}.",
        )
    return [found[index] for index in sorted(found)]


def chain_of(unknown: str) -> list[str]:
    """x, x' and x'' for x'': each is the rate of the one before."""
    return [unknown[:end] for end in range(len(state_of(unknown)), len(unknown) + 1)]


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
