"""The method for large sparse flows and for those with a pressure: regions, feedback, a given P."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dpotrf

from .._util.arrays import Array, sym
from .._util.errors import InputError
from ..linalg.cubic import is_sparse
from ..results.region import Region
from ..systems.descriptor import DescriptorSystem
from ..systems.system import QBSystem
from . import starts
from .designs import capped, first_gains
from .driver import Candidate, Finding, Method
from .energy import by_energy
from .level import Search
from .loop import Frame, Loop, feedback
from .on_plane import OnPlane, SparseOnPlane
from .problem import Problem
from .sparse import SparseSearch

MAX_STATES = 4000
_MOST_DENSE, _MOST_DENSE_ON_A_PLANE = 200, 120  # states up to which tensors serve better
_MOST_ENTRIES = 4_000_000  # of H, whose cubic form takes 500 bytes for each
_SLOW_MODES = 40  # that a first gain moves, beside the unstable ones
_STARTS, _CLOSE = 3, 2.0  # those tried; and how much smaller one may look under the first bound


def serves(problem: Problem) -> bool:
    """Whether the model has E or J, or is a large flow with a sparse H and no curved surface."""
    first = problem.models[0]
    if isinstance(first, DescriptorSystem):
        return True
    if not isinstance(first, QBSystem) or first.discrete or first.n <= _MOST_DENSE or first.curved:
        return False
    return problem.outputs is None and all(is_sparse(model.H) for model in problem.models)


def unless_large(method: Method) -> Method:
    """A method of O(n^4) time or worse, for the problems that this one does not serve."""
    return replace(method, serves=lambda problem: not serves(problem) and method.serves(problem))


def require_size(model: Any) -> None:
    """Refuse what no bound can take in bounded time and memory."""
    if model.n > MAX_STATES:
        raise InputError(
            f"A region is limited to {MAX_STATES} states, and the model has {model.n}. Reduce it."
        )
    sparse_only = isinstance(model, DescriptorSystem) or (
        isinstance(model, QBSystem) and model.n > 1000
    )
    if sparse_only and (entries := getattr(model.H, "nnz", 0)) > _MOST_ENTRIES:
        raise InputError(
            f"With E or J, or past 1000 states, H may have {_MOST_ENTRIES:,} entries, and it has "
            f"{entries:,}. Reduce the model, or if it is dense, solve for x' and give a QBSystem."
        )


def _search(problem: Problem) -> Search:
    if not isinstance(model := problem.models[0], DescriptorSystem):
        return SparseSearch(problem)
    few = model.plane.basis.shape[1] <= (
        _MOST_DENSE_ON_A_PLANE if is_sparse(model.H) else _MOST_DENSE
    )
    return (OnPlane if few else SparseOnPlane)(problem)


def _findings(problem: Problem, _: Region | None) -> Iterator[Finding]:
    search = _search(problem)
    loop = search.loop([feedback(search.plants, search.limits)] if problem.control else [])
    choices = [next(search.multipliers())]
    if problem.control:
        gains = _first_gains(search, loop, choices[0])
        loop, choices = capped(loop, gains[:1]), [(K, *choices[0]) for K in gains]
    if isinstance(search, SparseSearch):
        yield from _early_and_often(search, loop, choices)
        return
    begun = [*_frames(search, loop, choices, 4 if len(choices) == 1 else 2)]
    yield from filter(None, [search.shaped(loop, begun)])


def _early_and_often(
    search: SparseSearch, loop: Loop, choices: list[tuple[Array, ...]]
) -> Iterator[Finding]:
    problem, search.bands = search.problem, search.affordable(loop)[0]
    count = _STARTS + isinstance(search, OnPlane)  # which has two energies
    frames = _frames(search, loop, choices, count if len(choices) == 1 else 1)
    begin = time.monotonic()
    if (first := next(frames, None)) is None:
        return
    early = search.proved(loop, first, "iteration limit")
    # Whatever is begun must be finished and checked, which takes about as long as this did.
    deadline = problem.deadline.earlier(time.monotonic() - begin)
    problem = search.problem = replace(problem, deadline=deadline)
    if deadline.passed:
        yield from [replace(early.region, status="time limit")] if early else ()
        return
    yield from filter(None, [early])
    cheapest, search.bands = search.bands, search.affordable(loop)[-1]
    unlimited = problem.bilinear and search.limits is None
    if unlimited and (vast := by_energy(search, loop, first.gains)):
        yield vast
        return
    search.bands, size = cheapest, search.size(loop.n)

    def measure(frame: Frame) -> float:
        return size.log_size(np.linalg.inv(frame.G))

    def further(frame: Frame) -> Iterator[Candidate]:
        return filter(None, [search.shaped(loop, [frame])])

    begun = [first]
    while not deadline.passed and (frame := next(frames, None)) is not None:
        begun.append(frame)
    best, *others = sorted(begun, key=measure, reverse=True)
    close = [frame for frame in others if measure(frame) > measure(best) - math.log(_CLOSE)]
    best = search.chosen(loop, best)
    if deadline.passed:
        last = early if best is first else search.proved(loop, best)
        yield from [replace(last.region, status="time limit")] if last else ()
        return
    if search.descends(loop):
        yield from further(best)
        return
    # With no descent the start is all, so each is judged by the bound that will prove it.
    for start in [best, *close]:
        if problem.deadline.passed:
            return
        frame = best if start is best else search.balanced(loop, start)
        if frame is best or measure(frame) > measure(best):
            best, proof = frame, search.proved(loop, frame, "iteration limit")
            yield from [Candidate(proof.region, partial(further, best))] if proof else ()


def _frames(
    search: Search, loop: Loop, choices: Iterable[tuple[Array, ...]], count: int
) -> Iterator[Frame]:
    """Up to so many starts for each choice of gains, the cheapest first."""

    def under(gains: tuple[Array, ...]) -> Iterator[Frame]:
        A = np.mean(loop.linear(gains), axis=0)
        with suppress(np.linalg.LinAlgError, ValueError):
            energies = starts.energies(A, _energies(search))
            for P in islice(chain(energies, starts.ellipsoids(A, False)), count + 3):
                with suppress(np.linalg.LinAlgError):
                    shared = starts.common(loop, P, gains) if loop.plants[1:] else (P, gains)
                    yield search.frame(loop, *shared)

    return chain.from_iterable(islice(under(gains), count) for gains in choices)


def _energies(search: Search) -> list[Array]:
    """The mass matrix's, if it is one, and the identity's."""
    if not isinstance(search, OnPlane):
        return [np.diag(search.units.states**2)]
    mass, identity = (
        sym(search.basis.T @ (search.model.E @ search.basis)),
        search.basis.T @ search.basis,
    )
    return [identity] if dpotrf(mass)[1] else [mass, identity]


def _first_gains(search: Search, loop: Loop, multipliers: tuple[Array, ...]) -> list[Array]:
    """LQR gains that move only the slowest modes, since a Riccati equation in all is too slow."""
    B = loop.channels[0].B.mean(axis=0)
    A = np.mean(loop.linear((np.zeros(B.T.shape), *multipliers)), axis=0)
    if not isinstance(search, SparseSearch):
        return first_gains(A, B, False, search.limits)
    rates = np.sort(np.linalg.eigvals(A).real)[::-1]
    moved = min(int(np.sum(rates >= 0)) + _SLOW_MODES, len(A) - 1)
    edge = rates[moved] - 1e-6 * np.abs(rates).max()
    triangle, basis, count = la.schur(A.T, sort=lambda real, _: real > edge)
    slow = basis[:, :count].T
    gains = first_gains(triangle[:count, :count].T, slow @ B, False, search.limits)[:2]
    return [K @ slow for K in gains] + [np.zeros(B.T.shape)] * int(rates[0] < 0)


def _multiple(problem: Problem, _: Region | None) -> Iterator[Region]:
    """Of a given ellipsoid, by the tightest bound that can be afforded."""
    search, channels, gains = _search(problem), [], list[Array]()
    on_plane = isinstance(search, OnPlane)
    basis = search.basis if isinstance(search, OnPlane) else np.diag(search.units.states)
    if problem.K is not None:
        channels = [replace(feedback(search.plants, search.limits), free=False)]
        gains = [problem.K @ basis / search.units.inputs[:, None]]
    loop = replace(search.loop(channels), extent=_VAST)
    if isinstance(search, SparseSearch):
        search.bands = search.affordable(loop)[-1]
    with suppress(np.linalg.LinAlgError):
        if on_plane:
            P = sym(np.linalg.inv(basis.T @ la.cho_solve(la.cho_factor(problem.P), basis)))
        else:
            P = problem.P / np.outer(search.units.states, search.units.states)
        if proof := search.proved(loop, search.frame(loop, P, tuple(gains))):
            yield proof.region


_VAST = 1e9  # natural sizes, at which a V that decreases everywhere is stopped
SPARSE, MULTIPLE = Method(serves, _findings), Method(serves, _multiple)
