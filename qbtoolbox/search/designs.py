"""The level bound's routes to a feedback, and an observer, tuned together with their region."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from .._util.arrays import Array
from ..lmi.formulation import Request
from ..lmi.optimiser import SMALL_SYSTEM
from ..results.notes import noted
from ..results.region import Region
from .driver import Candidate, Method
from .energy import bounded_starts, by_energy
from .enlarging import enlarged
from .gains import regulators, with_observer
from .level import Search
from .lmi_comparison import by_the_lmi
from .loop import Loop, feedback
from .problem import Problem
from .schedule import start_count
from .surfaces import over_liftings

_PRICES = (1.0, 100.0, 0.01, 1e4)  # of the input in LQR, beside its limit or its natural size
_NOISES = (1.0, 0.01)  # of the outputs in the Kalman filter, beside their natural size
_CAP = 10.0  # a gain that nothing else bounds may be this many times the first start's
_WORK = 1.5  # times a region's

LEVEL_BOUND = Method(
    lambda problem: problem.bilinear,
    lambda problem, _: over_liftings(problem, designs),
)


def designs(search: Search) -> Iterator[Region | Candidate]:
    """Checked designs for one lifting of the model."""
    return (_from_states if search.problem.outputs is None else _from_outputs)(search)


def _regulators(loop: Loop, A: Array, limits: Array | None) -> list[Array]:
    """For the plants' mean, in the loop's first channel."""
    return first_gains(A, loop.channels[0].B.mean(axis=0)[: len(A)], loop.discrete, limits)


def first_gains(A: Array, B: Array, discrete: bool, limits: Array | None) -> list[Array]:
    """LQR gains at several prices of the input."""
    sizes = np.ones(B.shape[1]) if limits is None else np.where(np.isfinite(limits), limits, 1)
    prices = [price / sizes**2 for price in _PRICES] + [np.ones(len(sizes))] * (limits is not None)
    return list(regulators(A, B, discrete, prices))


def capped(loop: Loop, first: Sequence[Array]) -> Loop:
    """The loop with a cap on each of the first gains, where no input limit bounds it."""
    changed = [
        replace(channel, cap=_CAP * max(float(np.linalg.norm(gain)), 1.0))
        for channel, gain in zip(loop.channels, first, strict=False)
    ]
    return replace(loop, channels=(*changed, *loop.channels[len(changed) :]))


def _from_states(search: Search) -> Iterator[Region | Candidate]:
    problem, loop = search.problem, search.loop([feedback(search.plants, search.limits)])
    multipliers, no_gain = next(search.multipliers()), np.zeros((problem.models[0].m, loop.n))
    gains = _regulators(loop, np.mean(loop.linear((no_gain, *multipliers)), axis=0), search.limits)
    each = 2 if start_count(loop) > 2 else 1
    begun = [frame for K in gains for frame in search.frames(loop, (K, *multipliers), each)]
    if begun and search.limits is None and (vast := by_energy(search, loop, begun[0].gains)):
        yield vast
        return
    begun += bounded_starts(search, loop, begun[0].gains) if begun else []
    loop = capped(loop, gains[:1])
    if proof := search.shaped(loop, begun, _WORK):
        yield proof
    paper = _by_the_paper(problem)
    if paper and not (proof and problem.merit(paper) <= problem.merit(proof.region)):
        yield noted(paper, _PAPER_WINS)
        yield from filter(None, [search.from_region(loop, paper)])


def _by_the_paper(problem: Problem) -> Region | None:
    """What `stabilize` and `enlarge` give, where they serve."""
    system = problem.models[0]
    if not problem.suits_the_paper or (system.discrete and system.n > SMALL_SYSTEM):
        return None
    # The radius needs a general solver.
    objective = "radius" if problem.objective == "radius" and system.n <= SMALL_SYSTEM else "volume"
    request = Request.checked(system, True, objective, problem.decay, problem.input_limit)
    paper = by_the_lmi(request, problem.deadline)
    return paper and enlarged(replace(paper, notes=()), None, problem.deadline)


def _from_outputs(search: Search) -> Iterator[Candidate]:
    plant, n = search.plants[0], search.plants[0].n
    C = search.problem.outputs * search.units.states * search.output_rows[:, None]
    both, *channels = with_observer(plant, C, search.limits)
    loop = search.loop(channels, [both])
    A, measured = loop.plants[0].A[:n, :n], loop.channels[1].B[0, n, 0] * C
    noises = [np.full(len(C), noise) for noise in _NOISES]
    Ks = _regulators(loop, A, search.limits)[:3]
    Ls = [-gain.T for gain in regulators(A.T, measured.T, loop.discrete, noises)]
    begun = [frame for pair in product(Ks, Ls) for frame in search.frames(loop, pair, 1)]
    if begun and (proof := search.shaped(capped(loop, (Ks[0], Ls[0])), begun, _WORK)):
        yield proof


_PAPER_WINS = "The paper's design, enlarged, proved more than the tuned ones, so it is returned."
