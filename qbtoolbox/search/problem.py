"""The user's question, after its options have been checked. Every method is given one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from ..results.region import Region, size_of
from ..systems.system import QBSystem

_STRIDES = 20


@dataclass(frozen=True)
class Problem:
    """Models of any kind that one region must serve. All is in the user's coordinates."""

    models: tuple[Any, ...]
    objective: str = "volume"
    decay: float = 0.0
    deadline: Deadline = Deadline()  # noqa: RUF009
    shape: Array | None = None  # N, for the objective "shape"
    bounds: Array | None = None  # (n, 2)
    include: Array | None = None  # (k, n)
    effort: float = 1.0
    degree: int | str = 2
    control: bool = False  # whether a feedback is sought
    input_limit: Array | None = None
    outputs: Array | None = None  # C, if that feedback sees only C x
    P: Array | None = None  # a given ellipsoid, of which a multiple is sought
    K: Array | None = None  # and a given feedback

    @property
    def bilinear(self) -> bool:
        """Whether the models are quadratic-bilinear, in their own states or in lifted ones."""
        return self.models[0].bilinear is not None

    @property
    def suits_the_paper(self) -> bool:
        """Whether the paper's LMI answers the same question."""
        first, *others = self.models
        plain = isinstance(first, QBSystem) and not (others or len(first.constraints))
        return plain and self.bounds is None and not (first.discrete and self.decay)

    def fields(self, status: str = "optimal") -> dict[str, Any]:
        """Those of the resulting `Region` that do not depend on what is found."""
        return {
            "system": self.models[0],
            "others": self.models[1:],
            "K": self.K,
            "decay": self.decay,
            "input_limit": self.input_limit,
            "bounds": self.bounds,
            "shape": self.shape,
            "objective": self.objective if self.P is None else None,
            "status": status,
        }

    def merit(self, region: Region) -> tuple[float, ...]:
        """What ranks two answers: how near they come to the states to include, then their size."""
        if self.shape is None:
            return self.reach(region), size_of(region, self.objective)
        return self.reach(region), region.inscribed(self.shape)

    def reach(self, region: Region) -> float:
        """The least share of the way to a state to include that the region covers."""
        return 1.0 if self.include is None else float(reached(region, self.include).min())


def reached(region: Region, states: Array) -> Array:
    """For each state, 1 if it is inside but for any surface, or else the share of the way to it.

    V there would not tell: where V is no quadratic, it may be near 1 far beyond the edge.
    """

    def held(x: Array) -> Array:
        low, high = (-np.inf, np.inf) if region.bounds is None else region.bounds.T
        return (region.level(x) <= 1) & np.all((low <= x) & (x <= high), axis=1)

    shares, away = np.ones(len(states)), states - region.center
    if region.globally_stable or not (outside := ~held(states)).any():
        return shares
    inside, step = np.zeros(outside.sum()), 1 / _STRIDES
    for _ in range(3):  # each round goes on from the last share that was inside, in finer strides
        going = np.ones(len(inside), bool)
        for _ in range(_STRIDES):
            going &= held(region.center + (inside + step)[:, None] * away[outside])
            inside += step * going
        step /= _STRIDES
    shares[outside] = np.minimum(inside, 1 - step)
    return shares
