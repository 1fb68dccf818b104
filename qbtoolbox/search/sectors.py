"""Regions and designs for equations of any kind, by the level bound with sectors."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg.intervals import Interval
from ..proof.sectors import GlobalSectorClaim, SectorClaim, loop_splits
from ..proof.split import NONE, Split
from ..proof.statement import Certificate
from ..proof.verify import verify
from ..results.notes import noted
from ..results.region import Region
from ..systems.lifted import LiftedSystem
from ..systems.nonlinear import NonlinearSystem
from ..systems.system import QBSystem
from ..systems.units import Units, natural_units
from . import shaping
from .designs import designs
from .driver import Finding, Method
from .level import Proof, Search
from .loop import Frame, Loop, feedback
from .natural import natural_frame
from .problem import Problem
from .schedule import SINGLE_FROM, start_count
from .sector_bound import Linearised, SectorBound, SectorObjective
from .sector_starts import past_kinks, plant_of, started
from .sector_terms import SectorWeights, Terms
from .sizes import Size, Slice
from .tensors import Slabs

MAX_STATES = 250
_LARGE_LIFTING = 100  # states
_MOST_STARTS, _MOST_EVALUATIONS = 3, 2500  # more have not been seen to gain
_SCOUTING, _PROMISING = 0.1, 0.7  # a share of the work, and of the size that is to be beaten


class SectorSearch(Search):
    """For the models as they were written. It gives up early if `known` seems out of reach."""

    def __init__(self, problem: Problem, known: Region | None = None) -> None:
        super().__init__(replace(problem, models=tuple(map(as_written, problem.models))))
        self._known = known

    @cached_property
    def splits(self) -> list[Split]:
        return loop_splits(self.problem.models, self._fed, self.problem.outputs is not None)

    @cached_property
    def forms(self) -> list[QBSystem]:
        models = self.problem.models
        return list(map(plant_of, models, loop_splits(models, self._fed)))

    @cached_property
    def units(self) -> Units:
        return natural_units([model.local for model in self.problem.models], self._fed)

    @cached_property
    def terms(self) -> list[Terms]:
        return self._terms(everywhere=False)

    def given(self) -> tuple[Loop, tuple[Array, ...]]:
        """The loop and its gains, where no feedback is sought."""
        if (K := self.problem.K) is None:
            return self.loop(), next(self.multipliers())
        channel = replace(feedback(self.plants, self.limits), free=False)
        return self.loop([channel]), (K * np.outer(1 / self.units.inputs, self.units.states),)

    def bound(self, loop: Loop, plant: int, slabs: Slabs) -> SectorBound:
        return SectorBound(loop, plant, slabs, self.terms[plant])

    def objective(self, loop: Loop, size: Size, slabs: Slabs) -> SectorObjective:
        return SectorObjective(loop, size, slabs, self.bound)

    def evaluations(self, loop: Loop) -> int:
        return min(super().evaluations(loop), _MOST_EVALUATIONS)

    def frames(self, loop: Loop, gains: tuple[Array, ...], count: int) -> list[Frame]:
        """The states' own energy, if it falls, is also tried with no bends. Then a passive term,
        such as a diode, costs nothing at any size."""
        frames = super().frames(loop, gains, count)
        tried = [(frame, 1.0) for frame in frames]
        with suppress(np.linalg.LinAlgError):
            energy = natural_frame(loop, np.eye(loop.n), gains)
            tried += [(energy, 0.0), (energy, 1.0)]
        slabs = Slabs(loop.n, np.float32 if loop.n >= SINGLE_FROM else float)
        objective, found = self.objective(loop, Slice(np.eye(loop.n)), slabs), []
        for frame, lean in tried:
            with suppress(np.linalg.LinAlgError):
                found.append(started(objective, frame, lean))
        with suppress(np.linalg.LinAlgError):
            return found or [past_kinks(objective, frame) for frame in frames[:1]]
        return []

    def frame(self, loop: Loop, P: Array, gains: tuple[Array, ...] = ()) -> Frame:
        objective = self.objective(loop, Slice(np.eye(loop.n)), Slabs(loop.n))
        frame = super().frame(loop, P, gains)
        both = (started(objective, frame, lean, spared=0.02) for lean in (0.0, 1.0))
        return max(both, key=lambda frame: frame.log_size)

    def shaped(self, loop: Loop, begun: Sequence[Frame], work: float = 1.0) -> Proof | None:
        """Global stability, if a start or the result shows it."""
        begun = sorted(begun, key=lambda frame: -frame.log_size)[:_MOST_STARTS]
        if whole := next(filter(None, (self.everywhere(loop, frame) for frame in begun)), None):
            return whole
        if self._known is not None:
            first = super().shaped(loop, begun, work * _SCOUTING)
            if first is None or not self._promising(first.region):
                return first
            begun, work = [first.frame], work / 2
        proof = super().shaped(loop, begun, work)
        return proof and (self.everywhere(loop, proof.frame) or proof)

    def everywhere(self, loop: Loop, frame: Frame) -> Proof | None:
        """Global stability with this frame's V, if the sectors of the whole line allow it."""
        if not self._whole_line or (self._fed and self.problem.input_limit is not None):
            return None
        frame, weights = frame.scaled(1 / np.linalg.norm(frame.G, axis=1).max()), []
        for plant, (terms, own) in enumerate(zip(self._whole_line, frame.weights, strict=True)):
            assert isinstance(own, SectorWeights)
            own = replace(own, covered=math.exp(frame.log_size))
            linear = Linearised(loop, plant, terms, frame, own)
            tried = (own, linear.balanced(own))
            if not (kept := [one for one in tried if linear.keeps(one, 0.0, math.inf)]):
                return None
            weights.append(replace(kept[0], s=1e-9 * linear.whole.diagonal().clip(min=1e-50)))
        frame = replace(frame, weights=tuple(weights))
        parts = self.problem.fields() | self.gains(frame.gains)
        region = self._claim(loop, frame, 1e-7, parts, self._whole_line, GlobalSectorClaim.kind)
        if region is None or not verify(region):
            return None
        return Proof(noted(region, _GLOBAL), frame=frame, kept=1.0)

    def claim(
        self, loop: Loop, frame: Frame, retreat: float, fields: dict[str, Any]
    ) -> Region | None:
        return self._claim(loop, frame, retreat, fields, self.terms, SectorClaim.kind)

    def ellipsoid(self, frame: Frame) -> tuple[Array, Array]:
        (G, P), given = super().ellipsoid(frame), self.problem.P
        return G, P if given is None else np.mean(P.diagonal() / given.diagonal()) * given

    @property
    def _fed(self) -> bool:
        return self.problem.control or self.problem.K is not None

    @cached_property
    def _whole_line(self) -> list[Terms]:
        """The terms with sectors for every state; none if a term grows faster than the state."""
        if self.problem.bounds is not None or not all(map(_grows_slowly, self.splits)):
            return []
        return self._terms(everywhere=True)

    def _terms(self, everywhere: bool) -> list[Terms]:
        problem, units = self.problem, self.units
        states = np.resize(units.states, self.splits[0].linear.shape[0])
        inputs = units.inputs if self._fed else units.inputs[:0]
        rates = math.exp(problem.decay / 2) if problem.models[0].discrete else units.time
        return [Terms(split, states, inputs, rates, everywhere) for split in self.splits]

    def _promising(self, region: Region) -> bool:
        assert self._known is not None
        (near, size), (known_near, known) = map(self.problem.merit, (region, self._known))
        return size > _PROMISING * known or (known_near < -1 and near * _PROMISING > known_near)

    def _claim(
        self,
        loop: Loop,
        frame: Frame,
        retreat: float,
        fields: dict[str, Any],
        by_plant: list[Terms],
        kind: str,
    ) -> Region | None:
        if (region := super().claim(loop, frame, retreat, fields)) is None:
            return None
        bends, balances = [], []
        for plant, (terms, weights) in enumerate(zip(by_plant, frame.weights, strict=True)):
            assert isinstance(weights, SectorWeights)
            Linearised(loop, plant, terms, frame, weights).keeps(weights, 0.0, math.inf)
            bends.append(terms.bends[terms.split.owner != NONE])
            balances.append(weights.balances[terms.split.owner != NONE])
        data = {"bends": np.concatenate(bends), "balances": np.concatenate(balances)}
        return replace(region, certificate=Certificate(kind, {**region.certificate.data, **data}))


def as_written(model: Any) -> Any:
    """A lifted model without its lifting, unless its equations were rounded. Others as they are."""
    if not isinstance(model, LiftedSystem) or model.rounded:
        return model
    shared = {part.name: getattr(model, part.name) for part in dataclasses.fields(NonlinearSystem)}
    return NonlinearSystem(**shared)


def has_kink(model: Any) -> bool:
    """Whether the derivative jumps at the equilibrium, so that its poles decide nothing."""
    if not isinstance(model, NonlinearSystem):
        return False
    slopes = model.formulas.enclose_jacobian(Interval.around(model.point, 1e-12 * abs(model.point)))
    steps = zip(model.formulas.steps, model.formulas.layers.moves, strict=True)
    kinked = any(step[0] in ("abs", "min", "max") for step, moves in steps if moves)
    return kinked and bool(np.any(slopes.radius > 1e-6 * slopes.magnitude + 1e-300))


def failure(problem: Problem) -> str | None:
    """Why no region was found, if the model cannot be lifted and the cause is known."""
    first = problem.models[0]
    if not isinstance(first, NonlinearSystem):
        return None
    if first.curved:
        return _CURVED
    if first.n > MAX_STATES:
        return _TOO_MANY.format(MAX_STATES, first.n)
    return _KINK if any(map(has_kink, problem.models)) else None


def _grows_slowly(split: Split) -> bool:
    """Whether every function or its slope is bounded, and no term has two factors."""
    if split.columns[:, split.r != NONE].magnitude.any():
        return False
    for formulas, forms, fixed in split.functions:
        line = Interval(np.full(len(forms), -np.inf), np.full(len(forms), np.inf))
        line = Interval.concatenate([line, split.center[fixed]])
        either = formulas.enclose(line), formulas.enclose_jacobian(line)[:, : len(forms)]
        if not any(np.isfinite(part.magnitude).all() for part in either):
            return False
    return True


def _serves(problem: Problem) -> bool:
    models = list(map(as_written, problem.models))
    plain = all(isinstance(model, NonlinearSystem) and not model.curved for model in models)
    return plain and models[0].n <= MAX_STATES


def regions(search: SectorSearch) -> Iterator[Proof]:
    """For the open loop, or under a given gain."""
    loop, gains = search.given()
    begun = search.frames(loop, gains, min(start_count(loop), _MOST_STARTS))
    return filter(None, [search.shaped(loop, begun)])


def _multiples(problem: Problem, _: Region | None) -> Iterator[Region]:
    assert problem.P is not None
    search = SectorSearch(problem)
    (loop, gains), states = search.given(), search.units.states
    try:
        frame = search.frame(loop, problem.P / np.outer(states, states), gains)
    except np.linalg.LinAlgError:
        return
    loop, allowed = search.roomy(loop, [frame]), search.evaluations(loop) // 3
    if not (proof := search.everywhere(loop, frame)):
        with search.shaper(loop, Slice(np.eye(loop.n)), keep_shape=True) as shaper:
            best = shaper.descend(shaper.measured(frame), shaping.stages(allowed), allowed)
        proof = search.everywhere(loop, best.frame) or search.proved(loop, best.frame)
    yield from [proof.region] if proof else []


def beside(lifted: Method, own: Method) -> list[Method]:
    """Both, in the order to run. A large lifting is slow to its first region, so sectors lead."""

    def leads(problem: Problem) -> bool:
        return _serves(problem) and problem.models[0].local.n > _LARGE_LIFTING

    def in_its_turn(problem: Problem, known: Region | None) -> Iterable[Finding]:
        if known is None or not is_vast(problem.models[0]):
            return lifted.regions(problem, known)
        return [partial(lifted.regions, problem, known)]

    return [
        replace(own, serves=leads),
        replace(lifted, regions=in_its_turn),
        replace(own, serves=lambda problem: _serves(problem) and not leads(problem)),
    ]


def is_vast(model: Any) -> bool:
    """Whether it is lifted to so many states that the lifting is tried only with more effort."""
    return isinstance(model, LiftedSystem) and model.lifted.n > MAX_STATES


REGIONS = Method(_serves, lambda problem, known: regions(SectorSearch(problem, known)))
DESIGNS = Method(_serves, lambda problem, known: designs(SectorSearch(problem, known)))
MULTIPLES = Method(_serves, _multiples)

_CURVED = (
    "For equations that cannot be lifted, a region is proved only under linear constraints, "
    "and these are curved. Eliminate a state with each."
)
_TOO_MANY = (
    "For equations that cannot be lifted the limit is {} states, and the model has {}. Reduce it."
)
_KINK = (
    "The equations have a kink at the equilibrium, and no quadratic V was found that decreases for "
    "every slope between its two sides. The equilibrium may still be stable. Smoothing the kink "
    "gives a model for which the poles decide."
)
_GLOBAL = (
    "Every term that is not linear keeps to a sector on the whole line, and V decreases for all "
    "such terms. So the equilibrium is globally stable, and P gives only the shape of V."
)
