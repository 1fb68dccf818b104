"""Ellipsoids from which to descend. None needs an SDP."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dpotrf

from .._util.arrays import Array, sym
from .._util.silence import silenced
from ..linalg.lyapunov import Lyapunov
from ..linalg.spectra import growth_rates
from ..systems.system import QBSystem
from .bound import Weights
from .descent import minimise
from .loop import Frame, Loop
from .natural import decrease, natural_frame
from .sizes import smooth_max
from .steps import Steps

_COMMON_ROUNDS, _COMMON_EVALUATIONS = 30, 200


def frames(loop: Loop, gains: tuple[Array, ...], count: int) -> list[Frame]:
    """Up to so many frames in which V decreases under these gains; none if they do not serve."""
    found: list[Frame] = []
    with silenced(), suppress(np.linalg.LinAlgError, ValueError):
        A = np.mean(loop.linear(gains), axis=0)
        for tried, P in enumerate(ellipsoids(A, loop.discrete)):
            with suppress(np.linalg.LinAlgError):
                shared = common(loop, P, gains) if len(loop.plants) > 1 else (P, gains)
                found.append(natural_frame(loop, *shared))
            if (
                len(found) == count
                or tried > count + 2
                or (tried and not found and loop.plants[1:])
            ):
                break
    return found


def ellipsoids(A: Array, discrete: bool) -> Iterator[Array]:
    """Solutions of Lyapunov's inequality. No one kind always leads to the largest region."""
    n, identity = len(A), np.eye(len(A))
    forward, backward = Lyapunov(A, discrete), Lyapunov(A.T, discrete)
    observed, reached = sym(np.linalg.inv(backward.solve(identity))), forward.solve(identity)
    yield observed
    with suppress(np.linalg.LinAlgError):
        yield _geometric_mean(observed, reached)
    yield reached
    # A rate near the slowest mode's makes the decrease of V even, as it is in the modes' own basis.
    rate = growth_rates(np.linalg.eigvals(A), discrete).max()
    slowed = A / (1 + 0.7 * rate) if discrete else A - 0.7 * rate * identity
    yield sym(np.linalg.inv(Lyapunov(slowed.T, discrete).solve(identity)))
    if np.linalg.eigvalsh(decrease(A, identity, discrete))[0] > 0:
        yield identity
    generator = np.random.default_rng(0)
    while True:
        yield forward.solve(np.diag(np.exp(3 * generator.standard_normal(n))))
        yield sym(np.linalg.inv(backward.solve(np.diag(np.exp(3 * generator.standard_normal(n))))))


def energies(A: Array, matrices: Sequence[Array]) -> Iterator[Array]:
    """The ellipsoids of those energies x' Q x that fall in a flow; or else of the first, mended.

    Mended, it falls as before where it fell fast, and elsewhere at twice the rate at which it rose.
    """
    first, falling = matrices[0], False
    for place, Q in enumerate(matrices):
        repeated = place and la.norm(Q / np.trace(Q) - first / np.trace(first)) < 1e-9
        if not repeated and not dpotrf(-sym(Q @ A))[1]:
            falling = True
            yield sym(np.linalg.inv(Q))
    if not falling:
        rates, axes = la.eigh(-sym(first @ A), first)
        rates, duals = np.maximum(rates, -2 * rates[0]), first @ axes
        observed = sym(np.linalg.inv(Lyapunov(A.T).solve(duals * rates @ duals.T)))
        yield _geometric_mean(observed, Lyapunov(A).solve(axes * rates @ axes.T))


def _geometric_mean(P: Array, other: Array) -> Array:
    """It solves Lyapunov's inequality if both do."""
    factor = np.linalg.cholesky(P)
    turn, values, _ = np.linalg.svd(np.linalg.solve(factor, np.linalg.cholesky(other)))
    root = factor @ turn * np.sqrt(values)
    return root @ root.T


def common(loop: Loop, P: Array, gains: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
    """An ellipsoid and gains with which V decreases for every plant, by lowering its worst growth.

    It raises `LinAlgError` if that stays positive.
    """
    G: Array = np.linalg.cholesky(P)
    identity, before = np.eye(loop.n), np.inf
    unused = (Weights(np.ones(loop.n), np.ones(loop.n)),)
    for _ in range(_COMMON_ROUNDS):
        G = np.linalg.cholesky(G @ G.T)
        rates = [np.linalg.eigvalsh(decrease(A, G, loop.discrete))[0] for A in loop.linear(gains)]
        if (growth := -min(rates)) < 0:
            return G @ G.T, gains
        if growth > 0.99 * before:
            break
        # The steps are scaled for the loop slowed so much that V does decrease.
        slowed = tuple(
            QBSystem(
                p.A / np.sqrt(1 + 2 * growth) if p.discrete else p.A - growth * identity,
                discrete=p.discrete,
            )
            for p in loop.plants
        )
        steps, before = Steps(replace(loop, plants=slowed), Frame(G, unused, gains)), growth
        reached = steps.frame(_lowered(loop, steps, G, growth))
        G, gains = reached.G, reached.gains
    raise np.linalg.LinAlgError("no common Lyapunov function was found")


def _lowered(loop: Loop, steps: Steps, base: Array, growth: float) -> Array:
    values: list[float] = []

    def worst_growth(vector: Array) -> tuple[float, Array]:
        U, _, gains = steps.at(vector)
        G, inverse = base @ U, np.linalg.inv(base @ U)
        Fs = [inverse @ A @ G for A in loop.linear(gains)]
        spectra = [
            np.linalg.eigh(F.T @ F - np.eye(loop.n) if loop.discrete else F + F.T) for F in Fs
        ]
        rates = np.array([rates for rates, _ in spectra]) / growth
        value, shares = smooth_max(rates, 20)
        values.append(rates.max())
        frame_bar, gains_bar = np.zeros(G.shape), [np.zeros(X.shape) for X in gains]
        for plant, (F, (_, modes), share) in enumerate(zip(Fs, spectra, shares, strict=True)):
            F_bar = 2 / growth * modes * share @ modes.T
            F_bar = F @ F_bar if loop.discrete else F_bar
            frame_bar += F.T @ F_bar - F_bar @ F.T
            for channel, X_bar in zip(loop.channels, gains_bar, strict=True):
                X_bar += channel.gradient(inverse.T @ F_bar @ G.T, None, plant)
        U_bar, no_weights = np.linalg.solve(U.T, frame_bar), [np.zeros(2 * loop.n + 1)]
        return value, steps.gradient(U, U_bar, no_weights, gains_bar)

    def spent() -> bool:
        return len(values) > _COMMON_EVALUATIONS or max(values[-3:]) < -1

    return minimise(worst_growth, np.zeros(steps.size), spent, 1e-3)
