"""What `best_region` and `best_feedback` share: natural units, constraints, sizes and the proof."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InputError
from ..linalg import quadratic
from ..results.notes import noted
from ..results.region import Region, size_of
from ..systems.coordinates import Coordinates
from ..systems.model import Model, bilinear_form
from ..systems.system import QBSystem
from ..systems.units import Units, natural_units, scaled_quadratic
from . import schedule
from .loop import Channel, Frame, Loop
from .natural import natural_frame
from .proving import Proof, first_proved, proved
from .schedule import Found
from .sizes import Rays, Size, Slice

STRETCH_LIMIT = 1000.0  # no state may reach farther than this many times its natural size
_FASTEST_MAP = 36.0  # a step that left exp(-36) of V would be lost in rounding
_BITS, _MOST_ROUNDED = 28, 24  # of a rounded loop's entries, and its states
_PULLS = (1.0, 0.25, 4.0)  # toward the surface at the start, in the plant's own rates


@dataclass(frozen=True)
class Problem:
    """Models that one region must serve. `plants` are their equations in natural units."""

    models: tuple[Model, ...]
    objective: str
    decay: float
    deadline: Deadline
    control: bool = False
    input_limit: Array | None = None
    effort: float = 1.0  # the share of the usual work

    def __post_init__(self) -> None:
        if self.models[0].discrete and self.decay > _FASTEST_MAP:
            raise InputError(
                f"For a map, decay counts per step, and may be at most {_FASTEST_MAP:g}, not "
                f"{self.decay:g}. Multiply a rate by the length of the step."
            )

    @property
    def suits_the_paper(self) -> bool:
        """Whether the paper's LMI answers the same question."""
        return not (self.surface or self.models[1:] or (self.models[0].discrete and self.decay))

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.models[0])

    @cached_property
    def units(self) -> Units:
        forms = [bilinear_form(model) for model in self.models]
        units = natural_units(forms, self.control)
        if self.input_limit is None or any(f.D.any() or not quadratic.is_zero(f.H) for f in forms):
            return units
        # A linear plant has no size of its own, so the limits give it one.
        limits = (self.input_limit / units.inputs)[np.isfinite(self.input_limit)]
        size = np.exp(np.log(limits).mean())
        return replace(units, states=size * units.states, inputs=size * units.inputs)

    @cached_property
    def plants(self) -> list[QBSystem]:
        return [self.units.scaled(bilinear_form(model)) for model in self.models]

    @cached_property
    def surface(self) -> tuple[Channel, ...]:
        """The channel that adds L g(x), if there are constraints."""
        constraints, states = self.coordinates.system.constraints, self.units.states
        if not len(constraints):
            return ()
        curved = scaled_quadratic(constraints.quadratic, self.rows, states)
        identity = np.tile(np.eye(len(states)), (len(self.models), 1, 1))
        linear = constraints.linear * np.outer(self.rows, states)
        return (Channel(identity, linear, Q=curved if curved.nnz else None),)

    @cached_property
    def rows(self) -> Array:
        """Factors that give each constraint a size of 1."""
        constraints, states = self.coordinates.system.constraints, self.units.states
        curved = scaled_quadratic(constraints.quadratic, np.ones(len(constraints)), states)
        linear = ((constraints.linear * states) ** 2).sum(axis=1)
        return (linear + sp.csr_array(curved).power(2).sum(axis=1)) ** -0.5

    @cached_property
    def tangent(self) -> Array:
        """dy/dv of the coordinates, in natural units."""
        return self.coordinates.tangent / self.units.states[:, None]

    def curve(self, v: Array) -> Array:
        """y for each row of the coordinates' v, in natural units."""
        return self.coordinates.lift(self.coordinates.deviations(v)) / self.units.states

    def multipliers(self) -> Iterator[tuple[Array, ...]]:
        """Starts for L, under which motion across the surface dies out, at several rates."""
        if not self.surface:
            yield ()
            return
        A = np.mean([plant.A for plant in self.plants], axis=0)
        across = np.linalg.pinv(self.surface[0].C, 1e-10)
        discrete, decay = self.models[0].discrete, self.decay * self.units.time
        along = self.coordinates.along(self.models[0])[0] * self.units.time
        rate = max(float(np.median(np.abs(np.linalg.eigvals(along) - discrete))), 1e-3) + decay
        for pull in _PULLS:
            pole = -pull * rate - decay
            yield (((np.exp(pole) if discrete else pole) * np.eye(len(A)) - A) @ across,)

    def loop(self, channels: Sequence[Channel] = (), plants: Sequence[QBSystem] = ()) -> Loop:
        """The loop through these channels and the surface's, in natural units."""
        decay = self.decay * self.units.time
        loop = Loop.of(plants or self.plants, [*channels, *self.surface], decay)
        return replace(loop, extent=STRETCH_LIMIT)

    def rounded(self, loop: Loop) -> Loop | None:
        """A small open loop, with its last digits cut off.

        Those digits are all that the user's units leave of themselves. Descents amplify them, and
        may end at another local optimum. Without them, any units give the same descent.
        """
        if loop.channels or loop.n > _MOST_ROUNDED or self.objective != "volume":
            return None

        def cut(matrix: Any) -> Array:
            fractions, exponents = np.frexp(matrix.toarray() if sp.issparse(matrix) else matrix)
            return np.ldexp(np.round(np.ldexp(fractions, _BITS)), exponents - _BITS)

        plants = (QBSystem(cut(p.A), cut(p.H), discrete=p.discrete) for p in loop.plants)
        return replace(loop, plants=tuple(plants))

    def size(self, n: int) -> Size:
        """The objective, on a loop of n states of which the first are the plant's."""
        radius = self.objective == "radius"
        if not self.coordinates.flat:
            return Rays(self.curve, self.tangent, self.coordinates.reach, radius)
        basis = self.tangent if radius else self.tangent / np.linalg.norm(self.tangent, axis=0)
        return Slice(np.eye(n, len(basis)) @ basis, radius)

    def shaped(
        self, loop: Loop, starts: Sequence[Frame], work: float = 1.0
    ) -> tuple[list[Found], Loop, str]:
        """All that the descents found, the loop with its bound on the states, and the status."""
        longest = max(np.linalg.norm(max(starts, key=schedule.log_volume).G, axis=1).max(), 1.0)
        loop = replace(loop, extent=STRETCH_LIMIT * longest)
        allowed = int(work * self.effort * schedule.evaluations(loop))
        with schedule.shaper(loop, self.size(loop.n), self.deadline, allowed) as shaper:
            shaper.best_of(starts, allowed)
        return shaper.found, loop, shaper.status

    def multiplier_data(self, gains: Sequence[Array]) -> dict[str, Array]:
        """L for the certificate, in the user's units."""
        if not self.surface:
            return {}
        return {"multiplier": np.outer(self.units.states / self.units.time, self.rows) * gains[-1]}

    def from_region(
        self,
        loop: Loop,
        region: Region,
        gains: Callable[[Frame], dict[str, Any]] = lambda frame: {},
    ) -> list[Proof]:
        """A descent from somebody else's ellipsoid and gain, if it gives a checked region."""
        states, P = self.units.states, region.P / np.outer(self.units.states, self.units.states)
        loop = replace(loop, extent=math.sqrt(max(P.diagonal().max(), 1)) * STRETCH_LIMIT)
        if region.K is not None:
            K, channel = region.K * np.outer(1 / self.units.inputs, states), loop.channels[0]
            loop = replace(
                loop, channels=(replace(channel, cap=max(channel.cap, float(np.linalg.norm(K)))),)
            )
        try:
            frame = natural_frame(loop, P, () if region.K is None else (K,))
        except np.linalg.LinAlgError:
            return []
        return list(filter(None, [self.proof(*self.shaped(loop, [frame], work=0.5), gains)]))

    def claim(self, status: str) -> dict[str, Any]:
        """The fields of the result that do not depend on what is found."""
        return {
            "system": self.models[0],
            "others": self.models[1:],
            "decay": self.decay,
            "input_limit": self.input_limit,
            "objective": self.objective,
            "status": status,
        }

    def proof(
        self,
        found: Sequence[Found],
        loop: Loop,
        status: str,
        gains: Callable[[Frame], dict[str, Any]] = lambda frame: {},
    ) -> Proof | None:
        """The largest that passes the check. `gains` gives a frame's K and L, as fields."""
        states = np.tile(self.units.states, loop.n // len(self.units.states))

        def prove(frame: Frame) -> Proof | None:
            claim, data = self.claim(status) | gains(frame), self.multiplier_data(frame.gains)
            return proved(claim, loop, frame, states, self.units.time, data=data)

        proof = first_proved(found, prove)
        if proof is None or self.objective != "volume" or proof.region.P is None:
            return proof
        reach = np.linalg.norm(proof.frame.G[: len(self.units.states)], axis=1).max()
        stretched = not self.surface and reach > np.max(loop.extent) / 2
        return replace(proof, region=noted(proof.region, _STRETCHED)) if stretched else proof


def start_count(loop: Loop) -> int:
    """How many starts are worth forming. Each costs about two evaluations."""
    return 6 if loop.n <= 12 else 4 if loop.n <= 60 else 2


def largest(regions: Sequence[Region], objective: str) -> Region:
    """The best in this objective, and the first of equals."""
    return regions[0] if len(regions) == 1 else max(regions, key=lambda r: size_of(r, objective))


_STRETCHED = (
    f"The region grew until it was {STRETCH_LIMIT:g} times longer than the system's own scale, and "
    "was stopped there. Its volume may have no maximum; the radius objective gives a rounder one."
)
