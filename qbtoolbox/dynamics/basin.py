"""The part of a box that returns to the equilibrium without leaving it, by simulation."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from ..linalg.lattice import lattice
from ..linalg.lyapunov import Lyapunov
from ..linalg.rounding import quiet
from ..linalg.spectra import growth_rates
from ..proof.boxes import MAX_FREE
from ..proof.window import Window
from ..results.region import Region, require_region
from ..results.sets import LevelSet
from ..systems.formulas import Formulas
from .batch import orbit_costs

_HORIZON = 100  # time constants of the slowest mode
_ORBITS = 2**14  # for a share of the basin
_BARRIERS = ("1/", "sign")  # no orbit of a region changes the sign of their arguments


def basin_share(region: Region) -> float | None:
    """An estimate of how much of the basin a region covers, within its box.

    The basin is taken as the states of the box whose simulated orbits return without leaving it.
    For a list of systems they must return under each. Near 1, there is no more to prove.

    Parameters
    ----------
    region : Region
        Its box is the one that a polynomial V was proved in, or else its `bounds`.

    Returns
    -------
    float or None
        None without such a box, past 4 free states, on a curved surface, or under a feedback.

    Raises
    ------
    InputError
        The argument is no region.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> model = qb.from_equations("x' = -x + x^2")
    >>> round(qb.basin_share(qb.Region(model, P=[[1]], bounds=[(-3, 3)])), 2)
    0.5
    """
    if (basin := basin_of(require_region(region))) is None:
        return None
    z = basin.spread(_ORBITS, np.random.default_rng(1))
    z = z[np.isfinite(basin.costs(z, region.set))]
    inside = region.set.walled(basin.states(z) - region.center) <= 1
    return float(inside.mean()) if len(z) else None


def basin_of(region: Any) -> Basin | None:
    """That of a result's box, if it has one that can be simulated."""
    window, coordinates = region.set.window, region.set.coordinates
    if window is None and isinstance(region, Region) and region.bounds is not None:
        simple = coordinates.dimension <= MAX_FREE and not (region.controller or coordinates.curved)
        if simple and np.isfinite(region.bounds).all():
            window = Window(region.models, region.bounds, coordinates.free)
    return None if window is None else Basin(window)


class Basin:
    """The models of a window in floats, for rows of z. Time is in slowest time constants."""

    def __init__(self, window: Window, deadline: Deadline = Deadline()) -> None:  # noqa: B008
        self.window, self.deadline, self.k = window, deadline, window.k
        self.low, self.high, self._slope = window.box.low, window.box.high, window.slope.mid
        self._fields = [_with_barriers(f) for f in window.fields]
        self._signs = [np.sign(f(window.center))[len(window.center) :] for f in self._fields]
        halves = np.diff(window.walls) / 2
        self._across = self._slope / halves  # to the states, with the walls at 1 from the middle
        self._middle = (window.walls.mean(axis=1) - window.center)[:, None] / halves
        self.linear = [
            (f.jacobian(window.center) @ self._slope)[window.free] / window.scale[:, None]
            for f in window.fields
        ]
        slowest = max(
            growth_rates(np.linalg.eigvals(A), window.discrete).max() for A in self.linear
        )
        self.rate = float(-np.expm1(slowest) if window.discrete else -slowest)

    def states(self, z: Array) -> Array:
        """x for each row."""
        return (self._slope @ z.T).T + self.window.center

    @quiet
    def moved(self, z: Array, model: int) -> Array:
        """z', or a map's next z. It is NaN where the model is undefined, or past a pole or jump."""
        window, n = self.window, len(self.window.center)
        values = self._fields[model](self.states(z)).T
        f = values[window.free] - window.discrete * window.center[window.free, None]
        f /= window.scale[:, None] * (1.0 if window.discrete else self.rate)
        if len(values) > n:
            f[:, ~(values[n:] * self._signs[model][:, None] > 0).all(axis=0)] = np.nan
        return f.T

    def inside(self, z: Array, beyond: float = 1e-10) -> Array:
        """Whether each row is in the box, walls included."""
        return (np.abs(self._across @ z.T - self._middle) <= 1 + beyond).all(axis=0)

    @quiet
    def leaves(self, z: Array) -> Array:
        """Whether an orbit from each row is out of the box at once, or all but grazes a wall."""
        moves = [self.moved(z, model) for model in range(len(self.linear))]
        if not self.window.discrete:
            moves = [z + 1e-6 * f / np.abs(f).max(axis=1, keepdims=True) for f in moves]
        return ~np.all([self.inside(moved, -3e-9) for moved in moves], axis=0)

    def costs(self, z: Array, known: LevelSet | None = None) -> Array:
        """The integral of |z|^2 along each orbit, for the worst model; infinite if it is lost.

        An orbit ends early, at no further cost, in a set that is `known` to return.
        """
        costs, discrete = np.zeros(len(z)), self.window.discrete
        for model, (P, safe) in enumerate(self._ends):

            def remaining(y: Array, P: Array = P, safe: float = safe) -> Array:
                rest = ((P @ y.T) * y.T).sum(axis=0)
                rest = np.where(rest < safe, rest, np.nan)
                if known is not None:
                    rest[known.walled(y @ self._slope.T) <= 1] = 0.0
                return np.where(self.inside(y), rest, np.inf)

            f, live = partial(self.moved, model=model), np.isfinite(costs)
            horizon = _HORIZON / self.rate if discrete else _HORIZON
            found = orbit_costs(f, z[live], remaining, horizon, discrete, self.deadline)
            costs[live] = np.maximum(costs[live], found)
        return costs

    def spread(self, count: int, generator: np.random.Generator) -> Array:
        """Points evenly spread over the box."""
        return self.low + (self.high - self.low) * lattice(count, self.k, generator)

    def on_walls(self, z: Array, generator: np.random.Generator) -> Array:
        """Each row moved straight to a wall, and some to an edge, unless that is out of the box."""
        z, moving = z.copy(), np.flatnonzero(self._across.any(axis=1))
        for some in z[::5], z[::25], z:
            state, side = generator.choice(moving, len(some)), generator.choice([-1, 1], len(some))
            normal = self._across[state]
            gap = side + self._middle[state, 0] - (normal * some).sum(axis=1)
            some += normal * (gap / (normal**2).sum(axis=1))[:, None]
        return z[self.inside(z)]

    def near(self, count: int, generator: np.random.Generator, least: float = 1e-3) -> Array:
        """Points at all distances from the equilibrium, half of them along its ellipsoid."""
        rays = generator.standard_normal((count, self.k))
        rays[::2] = rays[::2] @ np.linalg.inv(np.linalg.cholesky(self.lyapunov[0]))
        lengths = np.r_[
            np.full(count // 4, least / 100), np.geomspace(least, 2, count - count // 4)
        ]
        return rays * (lengths / np.abs(rays).max(axis=1))[:, None]

    @cached_property
    def lyapunov(self) -> list[Array]:
        """For each linear part, the P whose z' P z is the cost of an orbit."""
        discrete, identity = self.window.discrete, np.eye(self.k)
        scaled = (A if discrete else A / self.rate for A in self.linear)
        return [Lyapunov(A.T, discrete).solve(identity) for A in scaled]

    @cached_property
    @quiet
    def _ends(self) -> list[tuple[Array, float]]:
        """Each P, and a level below which samples show that z' P z falls."""
        z, ends = self.near(3000 * self.k, np.random.default_rng(0), 1e-7), []
        for model, P in enumerate(self.lyapunov):
            f, level = self.moved(z, model), ((z @ P) * z).sum(axis=1)
            rise = (
                (f @ P * f).sum(axis=1) - level if self.window.discrete else (z @ P * f).sum(axis=1)
            )
            doubted = level[~((rise < 0) & self.inside(z))].min(initial=level.max())
            ends.append((P, 0.6 * doubted))
        return ends


def _with_barriers(f: Formulas) -> Formulas:
    steps = zip(f.steps, f.layers.moves, strict=True)
    barriers = [step[1] for step, moves in steps if moves and step[0] in _BARRIERS]
    return Formulas(f.variables, f.steps, (*f.outputs, *barriers))
