"""The user's question, after its options have been checked. Every method is given one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from ..results.region import Region, size_of
from ..systems.system import QBSystem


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
            return -self.shortfall(region), size_of(region, self.objective)
        return -self.shortfall(region), region.inscribed(self.shape)

    def shortfall(self, region: Region) -> float:
        """The largest V at a state to include, and at least 1. Undefined ones are left out."""
        if self.include is None or region.globally_stable:
            return 1.0
        levels = region.level(self.include)
        return float(levels[np.isfinite(levels)].max(initial=1.0))
