"""Choosing the box: inside the bounds and the equations' domain, and close about the basin."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._util.arrays import Array
from ..._util.messages import Message
from ...dynamics.basin import Basin
from ...dynamics.flow import natural_sizes
from ...linalg.intervals import Interval
from ...linalg.rounding import quiet
from ...proof.window import Window
from ...systems.formulas import Formulas
from ...systems.model import Model
from ...systems.operations import operands
from ..problem import Problem

_TRIALS = 400  # orbits for each free state, in one look at a box
_OCTAVES = 8  # on either side of the typical deviation, in which escapes are sought
_OPEN, _CLOSED = 4.0, 12.0  # the box reaches so many times the nearest escape, at most
_ASTRAY = 30.0  # an orbit of so many times its linear cost is as good as an escape
_STEP = 2.5  # from one box to the next
_ROOM = 0.08  # of the basin's width, between it and a wall that is free to move
_SHORT = 1e-3  # of the distance to the edge of the domain, that the box stays away
_SIDES = np.array([-1.0, 1.0])


class Choice:
    """Boxes for a problem, each given by its reach from the equilibrium, shape (free states, 2)."""

    def __init__(self, problem: Problem, free: Array) -> None:
        self.problem, self.free, first = problem, free, problem.models[0]
        self.center, sizes = first.center[:, None], natural_sizes(first)
        self.bounds = self.center + np.inf * _SIDES if problem.bounds is None else problem.bounds
        reach = np.min([_domain(model, sizes) for model in problem.models], axis=0)
        self.domain = self.center + reach * _SIDES
        self.limits = self.domain.clip(self.bounds[:, :1], self.bounds[:, 1:])
        self._sizes, self._most = sizes[free], np.abs(self.limits - self.center)[free]
        self._given = np.isfinite(self.bounds[free])

    def first(self, least: Array) -> Array:
        """The reach to try first. It is less than the `least` only where the basin is."""
        if self._given.all():
            return self._tightened(self._most)
        # A basin that ends is taken whole. One that goes on is cut, to keep the detail nearby.
        near, far = (self._allowed(np.maximum(k * self._unit, least)) for k in (_OPEN, _CLOSED))
        reach = self._tightened(far)
        if ((reach >= far) & (far > near)).any():
            reach = self._tightened(np.minimum(near, reach))
        return reach

    def wider(self, reach: Array) -> Array:
        """The next one out."""
        return self._tightened(self._allowed(_STEP * reach))

    def narrower(self, reach: Array) -> Array:
        """The next one in, whatever the bounds: the sides that are longest beside an escape."""
        return self._tightened(np.minimum(reach, (reach / self._unit).max() / _STEP * self._unit))

    def chosen(self, walls: Array) -> Array:
        """Which walls could be moved."""
        return (walls != self.bounds) & (walls != self.domain)

    def notes(self, walls: Array, met: Array) -> tuple[str, ...]:
        """The walls that the basin meets, by what put them there."""
        given, chosen, names = (
            walls == self.bounds,
            self.chosen(walls),
            self.problem.models[0].names,
        )
        return tuple(
            Message(text, ", ".join(f"{names[i]} = {walls[i, j]:.4g}" for i, j in places))
            for kind, text in ((given, _GIVEN), (~given & ~chosen, _EDGE), (chosen, _CHOSEN))
            if len(places := np.argwhere(kind & met))
        )

    def basin(self, reach: Array) -> Basin:
        """The box, with the models in it."""
        models, free, walls = (
            self.problem.models,
            self.free,
            self.center + (1 + abs(self.center)) * _SIDES,
        )
        walls[free] = np.where(
            reach < self._most, self.center[free] + reach * _SIDES, self.limits[free]
        )
        if len(
            tied := (window := Window(models, walls, free)).tied
        ):  # they get what the others give
            spans = (window.slope @ window.box)[tied]
            room = 0.1 * spans.radius + 1e-6 * np.abs(self.center[tied, 0]) + 1e-100
            wide = self.center[tied] + np.column_stack([spans.low - room, spans.high + room])
            walls[tied] = wide.clip(self.limits[tied, :1], self.limits[tied, 1:])
        return Basin(Window(models, walls, free), self.problem.deadline)

    def _allowed(self, reach: Array) -> Array:
        """As far as the bounds where there are any, and with room for the states to include."""
        if self.problem.include is not None:
            wanted = np.abs(self.problem.include.T - self.center)[self.free] / self._unit
            reach = np.maximum(reach, 2 * wanted.max() * self._unit)
        return np.minimum(np.where(self._given, np.inf, reach), self._most)

    @cached_property
    @quiet
    def _unit(self) -> Array:
        """The half-widths of a box that reaches the nearest escapes, as a column.

        Those along the axes, and the domain's edges, give its proportions. Where nothing escapes,
        it reaches to where f is far from linear.
        """
        k, sizes, generator = len(self.free), self._sizes, np.random.default_rng(0)
        steps = np.geomspace(2.0**-_OCTAVES, 2.0**_OCTAVES, _TRIALS // 4)
        axes = np.kron(np.diag(sizes), _SIDES[:, None])[:, None] * steps[:, None]
        lost = self._probed(axes.reshape(-1, k))[0].reshape(k, 2, -1)
        edges = np.abs(self.domain - self.center)[self.free].min(axis=1) / sizes
        along = np.minimum(np.where(lost, steps, np.inf).min(axis=(1, 2)), edges)
        if (known := np.isfinite(along)).any():
            sizes = sizes * np.where(known, along, max(along[known].min(), 1.0))
        rays = generator.uniform(-1, 1, (2 * _TRIALS * k, k))
        steps = np.geomspace(2.0**-_OCTAVES, 2.0 if known.any() else 2.0**_OCTAVES, len(rays))
        lost, bent = self._probed(rays * (steps / np.abs(rays).max(axis=1))[:, None] * sizes)
        found = [*steps[lost][2:3], *[1.0] * bool(known.any()), *2 * steps[bent][20:21], 8.0]
        return found[0] * sizes[:, None]

    def _probed(self, deviations: Array) -> tuple[Array, Array]:
        """Whether the orbit from each goes astray, and whether f is far from linear there."""
        sizes = np.abs(deviations).max(axis=0)
        basin = self.basin(np.minimum(8 * sizes[:, None], self._most))
        z, units, discrete = (
            deviations / basin.window.scale,
            basin.window.scale / sizes,
            basin.window.discrete,
        )
        linear = z @ basin.linear[0].T / (1.0 if discrete else basin.rate)
        rest, motion = (
            np.abs(v * units).max(axis=1)
            for v in (basin.moved(z, 0) - linear, linear - discrete * z)
        )
        astray = basin.costs(z) > _ASTRAY * (z @ basin.lyapunov[0] * z).sum(axis=1)
        return astray & basin.inside(z), (rest > motion / 2) & basin.inside(z)

    def _tightened(self, reach: Array) -> Array:
        """Less the part in which nothing returns."""
        generator, count = np.random.default_rng(0), _TRIALS * len(self.free)
        for _ in range(12):
            basin = self.basin(reach)
            z = np.vstack([basin.spread(count, generator), basin.near(count // 2, generator)])
            if self.problem.include is not None:
                z = np.vstack([z, basin.window.scaled(self.problem.include)])
            returns = np.isfinite(basin.costs(z))
            if not returns.any() or self.problem.deadline.passed:
                break
            found = np.column_stack([-z[returns].min(axis=0), z[returns].max(axis=0)]).clip(min=0)
            room = (_ROOM + 5 / (5 + returns[:count].sum())) * found.sum(axis=1, keepdims=True)
            before, reach = reach, np.minimum(reach, (found + room) * basin.window.scale[:, None])
            if (reach.sum(axis=1) > 0.8 * before.sum(axis=1)).all():
                break
        return reach


@quiet
def _domain(model: Model, sizes: Array) -> Array:
    """How far each state goes, down and up, while the functions of it alone stay Lipschitz.

    Any other edge of the domain is no wall of a box. V keeps the region from it.
    """
    f, n, used = model.formulas, model.n, list[set[int]]()
    for step in f.steps:
        own = {step[1]} if step[0] == "variable" and step[1] < n else set()
        used.append(own.union(*(used[k] for k in operands(step))))
    f = Formulas(f.variables, f.steps, tuple(k for k, own in enumerate(used) if len(own) == 1))
    rays = np.kron(np.eye(n, f.variables) * sizes[:, None], _SIDES[:, None])[:, None]
    ends = np.tile(np.r_[0, np.geomspace(2.0**-10, 2.0**30, 161)], (2 * n, 1))
    rows, endless = np.arange(2 * n), np.zeros(2 * n, bool)
    for _ in range(3):  # each looks closer at the first stretch that is in doubt
        stretches = Interval(ends[:, :-1, None], ends[:, 1:, None]) * rays + model.point
        doubted = np.isnan(f.enclose_jacobian(stretches).low).sum(axis=(2, 3)) > 0
        first, endless = doubted.argmax(axis=1), endless | ~doubted.any(axis=1)
        ends = np.linspace(ends[rows, first], ends[rows, first + 1], 65).T
    return (1 - _SHORT) * np.where(endless, np.inf, ends[:, 0]).reshape(n, 2) * sizes[:, None]


_GIVEN = "The {bounds} limit the region, and not the basin, at {}."
_EDGE = "The box ends at {}, since just beyond that the equations are undefined or not Lipschitz."
_CHOSEN = (
    "The box that was chosen limits the region, and not the basin, at {}. To look farther, "
    "give {bounds} or raise {effort}."
)
