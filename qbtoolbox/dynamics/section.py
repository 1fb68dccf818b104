"""The initial states among which an escape is sought, where they are not all of a flow's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array
from .flow import Flow

_NUDGE = 1e-6  # of the finite differences along a curved surface, beside the point's size


class Section(Flow):
    """A flow as seen in coordinates v of a surface, or of the states that have no estimate yet.

    `embed` gives the flow's states for rows of v, with NaN where there is none, and `project` is
    the matrix that takes them back. Orbits stay on the section only if it is `invariant`.
    """

    def __init__(
        self, flow: Flow, embed: Callable[[Array], Array], project: Array, invariant: bool
    ) -> None:
        self.whole, self.embed, self.project, self.invariant = flow, embed, project, invariant
        self.n, self.discrete = len(project), flow.discrete
        self.rate, self.strength = flow.rate, flow.strength
        self.A = self.jacobian(0.0, np.zeros(self.n))

    def __call__(self, t: float, x: Array) -> Array:
        return self.project @ self.whole(t, self.embed(x[None])[0])

    def jacobian(self, t: float, x: Array) -> Array:
        slopes = self.whole.jacobian(t, self.embed(x[None])[0])
        return np.nan_to_num(self.project @ slopes @ self.tangent(x))

    def tangent(self, v: Array) -> Array:
        """The derivative of `embed`."""
        nudges = _NUDGE * (np.linalg.norm(v) or self.scale or 1.0) * np.eye(self.n)
        change = self.embed(v + nudges) - self.embed(v - nudges)
        return np.nan_to_num(change.T) / (2 * nudges[0, 0])
