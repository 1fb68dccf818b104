"""Which states are angles, and each argument of sin or cos as a sum of whole base angles."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..._util.arrays import Array
from ..._util.errors import InputError
from ...linalg import reals
from ...linalg.ideals import Polynomial
from ...systems.algebra import INPUT, MAX_MULTIPLE, Algebra
from ...systems.builder import MAX_DEGREE, Builder
from ...systems.operations import NOISE
from .meaning import Equations


@dataclass(frozen=True)
class Angles:
    """One base angle for each state that appears only inside sin and cos.

    `bases[i]` is the step of that of state i. Other states have infinite `periods`. The angles are
    `anchored` if the arguments fix each of them, and not only their differences.
    """

    bases: dict[int, int]
    periods: Array
    anchored: bool = True


def angles_of(family: Sequence[Equations]) -> tuple[Builder, list[list[int]], Angles]:
    """One table for equations in the same states, the rates and laws of each, and the angles.

    The table's inputs are deviations. `InputError` if the equations cannot be lifted.
    """
    builder, first, n = Builder(), family[0], len(family[0].names)
    variables = [builder.variable(i) for i in range(first.rates.variables)]
    for j, held in enumerate(builder.include(first.source.held), n):
        variables[j] = builder.combine("+", held, variables[j])
    outputs = [builder.include(one.rates, variables) + builder.include(one.laws) for one in family]
    steps = list(itertools.chain(*outputs))
    moving = {builder.steps[k][0] for k in builder.reached(steps) if builder.value(k) is None}
    allowed = {"variable", "+", "-", "*", *(() if first.discrete else ("1/", "sin", "cos"))}
    if others := sorted(moving - allowed):
        raise InputError(f"{others[0]} of a state or an input cannot be lifted.")
    if max(map(builder.degree, steps)) > MAX_DEGREE:
        raise InputError(f"The degree is past the limit of {MAX_DEGREE}.")
    return builder, outputs, _find(builder, steps, first.names, first.rounded)


def _arguments(builder: Builder, outputs: Sequence[int], *operations: str) -> list[int]:
    steps = (builder.steps[k] for k in builder.reached(outputs) if builder.value(k) is None)
    return sorted({a for operation, a, _ in steps if operation in operations})


def _find(builder: Builder, outputs: Sequence[int], names: Sequence[str], rounded: bool) -> Angles:
    n, arguments = len(names), _arguments(builder, outputs, "sin", "cos")
    if not arguments:
        return Angles({}, np.full(n, np.inf))
    algebra = Algebra(builder, n)
    forms = [algebra.polynomial(argument).moving for argument in arguments]
    slopes = np.zeros((len(forms), n))
    for line, form in zip(slopes, forms, strict=True):
        if any(len(m) > 1 or m[0] >= min(3 * n, INPUT) for m in form):
            raise InputError("An angle must be linear in the states, and hold no input.")
        line[[k // 3 for (k,) in form]] = [reals.rounded(value) for value in form.values()]
    outside = builder.reached(outputs, stop=("sin", "cos"))
    bare = {builder.steps[k][1] for k in outside if builder.steps[k][0] == "variable"}
    angles = [i for i in range(n) if i not in bare and slopes[:, i].any()]
    frequencies = np.array([_common_frequency(slopes[:, i], names[i]) for i in angles])
    multiples, own = np.round(slopes[:, angles] / frequencies), {(3 * i,) for i in angles}
    rests = [Polynomial(term for term in form.items() if term[0] not in own) for form in forms]
    bases = []
    for i, counts, shares in zip(angles, multiples.T, np.linalg.pinv(multiples), strict=True):
        row = int(np.flatnonzero(counts)[0])
        parts = [Polynomial({(3 * i,): forms[row][3 * i,] / int(counts[row])})]
        for share, rest in zip(shares.tolist(), rests, strict=True):
            parts += [rest * reals.exact(Fraction(share).limit_denominator())] if rest else []
        bases.append(Polynomial.sum(parts))
    periods = np.full(n, np.inf)
    periods[angles] = math.tau / frequencies
    # A linkage divides by a function of a - b. With that as a base angle, far fewer states serve.
    unchanged = np.ones(len(angles), bool)
    for argument in _arguments(builder, _arguments(builder, outputs, "1/"), "sin", "cos"):
        row = arguments.index(argument)
        mix = multiples[row].copy()
        for k in np.flatnonzero((np.abs(mix) == 1) & unchanged)[:1]:
            bases[k], unchanged[k], share = forms[row], False, multiples[:, k] * mix[k]
            multiples -= np.outer(share, mix)
            multiples[:, k] = share
    for form, counts in zip(forms, multiples, strict=True):
        whole = Polynomial.sum(bases[k] * int(counts[k]) for k in np.flatnonzero(counts))
        if form - whole and not (rounded and angles):
            raise InputError("No polynomial ties the sine of a state to the state itself.")
    anchored = not angles or np.linalg.matrix_rank(multiples) == len(angles)
    return Angles(dict(zip(angles, map(algebra.step, bases), strict=True)), periods, bool(anchored))


def _common_frequency(slopes: Array, name: str) -> float:
    """The largest number of which every slope is a whole multiple."""
    sizes = np.abs(slopes[slopes != 0])
    ratios = [Fraction(size / sizes.min()).limit_denominator(MAX_MULTIPLE) for size in sizes]
    frequency = sizes.min() / math.lcm(*(ratio.denominator for ratio in ratios))
    multiples = np.round(sizes / frequency)
    if multiples.max() > MAX_MULTIPLE or np.any(abs(multiples * frequency - sizes) > NOISE * sizes):
        raise InputError(
            f"The multiples of {name} inside sin and cos must be 1 to {MAX_MULTIPLE} times one "
            f"angle, but they are {', '.join(f'{size:g}' for size in np.unique(sizes)):.100}."
        )
    return float(frequency)
