"""The solver interface: a `Problem` goes in, and a `Candidate` comes out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, sym
from .._util.deadline import Deadline
from ..linalg.pi import Pi

OBJECTIVES = ("trace", "volume", "radius")


class Point(NamedTuple):
    """The unknowns: X, n x n and symmetric, and Y, m x n."""

    X: Array
    Y: Array

    def toward(self, other: Point, share: float) -> Point:
        """A convex combination."""
        return Point(self.X + share * (other.X - self.X), self.Y + share * (other.Y - self.Y))


@dataclass(frozen=True)
class Problem:
    """The LMI without units: maximise the objective of X, subject to

        A X + X A' + B Y + Y' B' + pi(X) + X X + Y' Y < 0,

    or in discrete time [[X - pi(X), A X + B Y], [(A X + B Y)', X - X X - Y' Y]] > 0, and to

        X > floor * trace(X) / n * I,        Y_j inv(X) Y_j' < limits[j]^2.

    eps is inside `pi`, and the decay rate inside A. In analysis B has no columns.
    """

    A: Array
    B: Array
    pi: Pi
    objective: str
    limits: Array
    floor: float = 0.0
    discrete: bool = False

    @property
    def n(self) -> int:
        return len(self.A)

    @property
    def m(self) -> int:
        return self.B.shape[1]

    def slack(self, point: Point) -> Array:
        """The matrix that must be positive definite."""
        X, Y = point
        drift, square = self.A @ X + self.B @ Y, X @ X.T + Y.T @ Y
        if self.discrete:
            return sym(np.block([[X - self.pi(X), drift], [drift.T, X - square]]))
        return -sym(2 * drift + self.pi(X) + square)

    def above_floor(self, X: Array) -> Array:
        """X less its floor. This linear map is its own adjoint."""
        return X - self.floor * np.trace(X) / self.n * np.eye(self.n) if self.floor else X


@dataclass(frozen=True)
class Settings:
    """How hard to work: the relative gap to reach, by when, and the solver's own options.

    `resume` is the `Candidate.state` of a looser solve of the same problem, to go on from, or of
    one at a nearby eps that was `searching`, and so kept a start for its neighbours.
    Without `proven`, a solver may stop on its own estimate of the gap.
    """

    tol: float
    deadline: Deadline = field(default_factory=Deadline)
    options: Mapping[str, Any] = field(default_factory=dict)
    resume: Any = None
    proven: bool = True
    searching: bool = False


@dataclass(frozen=True)
class Candidate:
    """What a solver found, kept apart from why it stopped. It is not yet checked.

    `gap` is relative: 1 - size / bound, where size is the trace, the least eigenvalue or
    det^(1/n) of X. It is 1 if no bound is proven.
    `sensitivity` is -d log(size) / d log(eps), read from the dual: eps multiplies pi,
    and divides the squared limits.
    """

    point: Point
    status: str
    gap: float
    sensitivity: float
    state: Any = None
