"""Which states are angles, and each argument of sin or cos as a sum of whole base angles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..._util.arrays import Array
from ..._util.errors import InputError
from ...systems.formulas import NOISE
from .builder import Builder

MAX_MULTIPLE = 12  # sin(k a) has degree k in sin(a) and cos(a)
INPUT_CURE = (
    "For a region with no feedback, make that input a parameter: write u = 0.3, without the word "
    "input. For feedback, make it a state whose rate is a new input, as in u' = 10*(v - u)."
)


@dataclass(frozen=True)
class Angles:
    """One base angle for each state that appears only inside sin and cos.

    `bases[i]` is that of state i, as coefficients of the states. `multiples[step]` says how often
    each base angle is in the argument at that step. Other states have infinite `periods`.
    """

    bases: dict[int, Array]
    multiples: dict[int, dict[int, int]]
    periods: Array

    def anchored(self) -> bool:
        """Whether the arguments fix every angle, and not only their differences."""
        counts = [[row.get(i, 0) for i in self.bases] for row in self.multiples.values()]
        return not self.bases or np.linalg.matrix_rank(counts) == len(self.bases)


def find_angles(builder: Builder, outputs: Sequence[int], names: Sequence[str], n: int) -> Angles:
    """The angles of these formulas of n states and then the inputs."""
    steps = builder.steps
    arguments = sorted(
        {steps[s][1] for s in builder.reached(outputs) if steps[s][0] in ("sin", "cos")}
    )
    if not arguments:
        return Angles({}, {}, np.full(n, np.inf))
    slopes = np.array([_slopes(builder, argument, names, n) for argument in arguments])
    outside = builder.reached(outputs, stop=("sin", "cos"))
    bare = {steps[step][1] for step in outside if steps[step][0] == "variable"}
    angles = [i for i in range(n) if i not in bare and slopes[:, i].any()]
    bases = np.zeros((len(angles), n))
    for row, i in enumerate(angles):
        bases[row, i] = _common_frequency(slopes[:, i], names[i])
    multiples = np.round(slopes[:, angles] / bases[range(len(angles)), angles])
    others = np.setdiff1d(range(n), angles)
    if angles:
        bases[:, others] = np.linalg.lstsq(multiples, slopes[:, others], rcond=None)[0]
        bases[np.abs(bases) < 4 * NOISE * np.abs(slopes).max(axis=0)] = 0
    off = np.abs(multiples @ bases - slopes) > 16 * NOISE * np.abs(slopes).max(axis=0)
    if off.any():
        name = names[np.argwhere(off)[0, 1]]
        raise InputError(
            f"{name} appears both inside sin or cos and outside. That cannot be lifted, since no "
            f"polynomial ties sin({name}) to {name}. Write sin({name}) for the other {name}, or a "
            "polynomial for the sine, which is then the model that is proved."
        )
    periods = np.full(n, np.inf)
    periods[angles] = math.tau / bases[range(len(angles)), angles]
    # A linkage divides by a function of a - b. With that as a base angle, far fewer states serve.
    divisors = builder.reached(steps[s][1] for s in builder.reached(outputs) if steps[s][0] == "1/")
    unchanged = np.ones(len(angles), bool)
    for argument in sorted({steps[s][1] for s in divisors if steps[s][0] in ("sin", "cos")}):
        row = arguments.index(argument)
        mix = multiples[row].copy()
        for k in np.flatnonzero((np.abs(mix) == 1) & unchanged)[:1]:
            bases[k], unchanged[k], share = slopes[row], False, multiples[:, k] * mix[k]
            multiples -= np.outer(share, mix)
            multiples[:, k] = share
    counts = [{i: int(k) for i, k in zip(angles, row, strict=True) if k} for row in multiples]
    return Angles(
        dict(zip(angles, bases, strict=True)), dict(zip(arguments, counts, strict=True)), periods
    )


def _slopes(builder: Builder, argument: int, names: Sequence[str], n: int) -> Array:
    """The coefficients of the states in an argument, which must be linear in them."""
    for operation, a, _ in (builder.steps[step] for step in builder.reached([argument])):
        if operation == "variable" and a >= n:
            raise InputError(
                f"The input {names[a]} is inside sin or cos, which is not bilinear. {INPUT_CURE}"
            )
        if operation in ("1/", "sin", "cos") or (operation == "*" and builder.value(a) is None):
            raise InputError(
                f"The sine or cosine of {builder.text(argument, names)} cannot be lifted, since "
                "an angle must be linear in the states. Make the angle a state."
            )
    return builder.formulas(n, [argument]).jacobian(np.zeros(n))[0]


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
