"""A problem in natural units: its plants, its surface, the loop that they make, and its measure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array
from ..linalg import quadratic
from ..linalg.intervals import Interval
from ..proof.bounds import walls
from ..systems.coordinates import Coordinates
from ..systems.model import bilinear_form
from ..systems.system import QBSystem
from ..systems.units import Units, natural_units, scaled_quadratic
from .loop import Channel, Loop
from .problem import Problem
from .sizes import Including, Rays, Size, Slice

STRETCH_LIMIT = 1000.0  # no state may reach farther than this many times its natural size
_PULLS = (1.0, 0.25, 4.0)  # toward the surface at the start, in the plant's own rates


class Scaled:
    """`forms` are the models' quadratic-bilinear equations, and `plants` the same in `units`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def forms(self) -> list[QBSystem]:
        return [bilinear_form(model) for model in self.problem.models]

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.problem.models[0])

    @cached_property
    def units(self) -> Units:
        problem, units = self.problem, natural_units(self.forms, self.problem.control)
        if any(form.D.any() or not quadratic.is_zero(form.H) for form in self.forms):
            return units
        # A linear plant has no size of its own, so the limits give it one, or else the bounds.
        if problem.input_limit is not None:
            sizes = problem.input_limit / units.inputs
        elif problem.bounds is not None and self.flat:
            sizes = np.abs(problem.bounds.T - problem.models[0].center).min(axis=0) / units.states
        else:
            return units
        size = np.exp(np.log(sizes[np.isfinite(sizes)]).mean())
        return replace(units, states=size * units.states, inputs=size * units.inputs)

    @cached_property
    def plants(self) -> list[QBSystem]:
        return [self.units.scaled(form) for form in self.forms]

    @cached_property
    def limits(self) -> Array | None:
        """On the inputs."""
        limits = self.problem.input_limit
        return None if limits is None else limits / self.units.inputs

    @cached_property
    def surface(self) -> tuple[Channel, ...]:
        """The channel that adds L g(x), if there are constraints."""
        constraints, states = self.forms[0].constraints, self.units.states
        if not len(constraints):
            return ()
        curved = scaled_quadratic(constraints.quadratic, self.rows, states)
        identity = np.tile(np.eye(len(states)), (len(self.forms), 1, 1))
        linear = constraints.linear * np.outer(self.rows, states)
        return (Channel(identity, linear, Q=curved if curved.nnz else None),)

    @cached_property
    def rows(self) -> Array:
        """Factors that give each constraint a size of 1."""
        constraints, states = self.forms[0].constraints, self.units.states
        curved = scaled_quadratic(constraints.quadratic, np.ones(len(constraints)), states)
        linear = ((constraints.linear * states) ** 2).sum(axis=1)
        return (linear + sp.csr_array(curved).power(2).sum(axis=1)) ** -0.5

    @cached_property
    def tangent(self) -> Array:
        """dy/dv of the coordinates."""
        return self.coordinates.tangent / self.units.states[:, None]

    def lift(self, deviations: Array) -> Array:
        """y for each row of x - center."""
        return self.coordinates.lift(deviations) / self.units.states

    def walls(self, n: int) -> tuple[tuple[Array, Array], ...]:
        """Those of the bounds, for a loop of n states of which the first are the plant's."""
        model, bounds, states = self.problem.models[0], self.problem.bounds, self.units.states
        found = () if bounds is None else walls(model, bounds, Interval.of(model.center))
        return tuple((1.0 * (at[:, None] == range(n)), p.mid / states[at]) for _, at, p in found)

    def multipliers(self) -> Iterator[tuple[Array, ...]]:
        """Starts for L, under which motion across the surface dies out, at several rates."""
        if not self.surface:
            yield ()
            return
        A, first = np.mean([plant.A for plant in self.plants], axis=0), self.problem.models[0]
        across = np.linalg.pinv(self.surface[0].C, 1e-10)
        discrete, decay = first.discrete, self.problem.decay * self.units.time
        along = self.coordinates.along(first)[0] * self.units.time
        rate = max(float(np.median(np.abs(np.linalg.eigvals(along) - discrete))), 1e-3) + decay
        for pull in _PULLS:
            pole = -pull * rate - decay
            yield (((np.exp(pole) if discrete else pole) * np.eye(len(A)) - A) @ across,)

    def loop(self, channels: Sequence[Channel] = (), plants: Sequence[QBSystem] = ()) -> Loop:
        """The loop through these channels and the surface's."""
        decay = self.problem.decay * self.units.time
        loop = Loop.of(plants or self.plants, [*channels, *self.surface], decay)
        return replace(loop, extent=STRETCH_LIMIT, walls=self.walls(loop.n))

    def size(self, n: int) -> Size:
        """The objective, on a loop of n states of which the first are the plant's."""
        coordinates, radius = self.coordinates, self.problem.objective != "volume"
        tangent, reach, axes = self.tangent, coordinates.reach, None
        if self.problem.shape is not None:  # it is the radius in v, where x' N x = |v|^2
            metric = coordinates.slope.T @ self.problem.shape @ coordinates.slope
            axes = la.solve_triangular(la.cholesky(metric), np.eye(len(metric)))
            tangent, reach = tangent @ axes, reach / axes.diagonal()

        def curve(v: Array) -> Array:
            return self.lift(coordinates.deviations(v if axes is None else v @ axes.T))

        if not self.flat:
            return Rays(curve, tangent, reach, radius)
        basis = tangent if radius else tangent / np.linalg.norm(tangent, axis=0)
        return Slice(np.eye(n, len(basis)) @ basis, radius)

    def including(self, size: Size, n: int) -> Size:
        """That objective, where the states to include come first."""
        away = self.problem.include - self.problem.models[0].center
        shares = np.ones(1) if self.flat else np.geomspace(1e-4, 1, 80)
        with np.errstate(all="ignore"):
            ways = np.stack([self.lift(share * away) for share in shares], axis=1)
        ways = np.nan_to_num(ways, posinf=0, neginf=0) @ np.eye(ways.shape[-1], n)
        return Including(size, ways, shares)

    @property
    def flat(self) -> bool:
        """Whether an ellipsoid in the loop's states is one in the user's."""
        return self.coordinates.flat
