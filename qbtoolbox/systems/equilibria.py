"""Equilibria of x' = f(x), or fixed points of x+ = f(x), for any f with a Jacobian.

Every test compares an equation with its own terms, or a state with itself, so none needs units.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message, hint

_RESIDUAL = 1e-11  # of each equation, beside the terms that cancel in it
_NOISE = 1e-13  # a state this far below its largest value on the way may be a rounded zero
_SINGULAR = 1e-12  # reciprocal condition number, once rows and columns are balanced
_MARGINAL = 1e-10  # growth rate, beside the largest eigenvalue
_SAME = 1e-6  # relative distance within which two equilibria are one
_NEWTON_STEPS = 80  # enough for a double root, where each step only halves the error
_DAMPINGS = 0.25 ** np.arange(12)
_POLISHING_STEPS = 3
_BALANCING_SWEEPS = 12
_FLOW_STEPS, _MAP_STEPS = 1000, 20_000  # about half a second each, for a small system
_SIMULATION_ACCURACY = 1e-6
_MOST_STARTS = 48
_SEARCH_WORK = 2e6  # starts times n^3: the search for others thins out from 35 states to 125
_START_DISTANCES = (1.0, 3.0, 0.3, 10.0, 100.0, 1e4)  # in typical sizes of the states
_MOST_LISTED = 6


@dataclass(frozen=True)
class Equilibrium:
    """`stability` is "stable", "unstable" or "marginal". One that is not `isolated` has a singular
    Jacobian, as where a quantity is conserved."""

    state: Array
    stability: str
    isolated: bool


@dataclass(frozen=True)
class Found:
    """The equilibrium that was taken, and others, the stable and near ones first."""

    taken: Equilibrium
    others: tuple[Equilibrium, ...]
    simulated: bool

    def notes(self, source: str, names: Sequence[str] = ()) -> list[str]:
        """What to tell the user. `source` is where the search began, such as "the guess"."""
        how = f"by a simulation from {source}" if self.simulated else f"from {source}"
        notes = [
            f"The system was shifted to the equilibrium {point_text(self.taken.state, names)}, "
            f"found {how}. It is {self.taken.stability}."
        ]
        if not self.taken.isolated:
            notes[0] += (
                " Its Jacobian is singular. If a quantity is conserved, each of its values has "
                "its own equilibrium, and the guess chooses among them."
            )
        if self.others:
            listed = [f"{point_text(e.state, names)} ({e.stability})" for e in self.others]
            more = len(listed) - _MOST_LISTED
            notes.append(
                Message(
                    "Other equilibria were found: {}{}. To take one, give it as {}",
                    "; ".join(listed[:_MOST_LISTED]),
                    f"; and {more} more" if more > 0 else "",
                    hint(guess=...),
                )
            )
        return notes


def find(
    f: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    guess: Array,
    *,
    discrete: bool = False,
    sizes: Array | None = None,
) -> Found:
    """The equilibrium that Newton's method reaches from the guess, or else a simulation.

    `f` is the right-hand side, also of a map, and may be NaN where it is not defined. Conserved
    quantities keep the value that they have at the guess. `sizes` are typical sizes of the states,
    for those that are 0 both in the guess and at the equilibrium; by default 1.
    """
    guess = np.array(guess, float)
    f, jacobian = _remembering(f), _remembering(jacobian)
    field = _Field(f, jacobian, discrete, np.ones(len(guess)) if sizes is None else sizes)
    with np.errstate(all="ignore"):
        state, simulated = field.nearby(guess), False
        # Newton's steps keep a linear conserved quantity. Only the flow keeps any other.
        if state is None or field.may_have_drifted(guess, state):
            settled = field.settled(guess)
            state, simulated = (state, False) if settled is None else (settled, True)
        if state is None:
            state = field.nearest(guess, map(field.newton, field.starts(guess, guess)))
        if state is None:
            raise InputError(
                Message(
                    "No equilibrium was found from the guess, by Newton's method or by "
                    "simulation. There may be none at this input. Give a nearer guess with {}",
                    hint(guess=...),
                )
            )
        taken = field.classified(state)
        return Found(taken, field.others(taken, guess), simulated)


def point_text(state: Array, names: Sequence[str] = ()) -> str:
    """A state as it reads in a message: whole, unless it is long."""
    parts = [f"{value + 0.0:.6g}" for value in state]
    if names:
        parts = [f"{name} = {part}" for name, part in zip(names, parts, strict=True)]
    return f"[{', '.join(parts if len(parts) <= 12 else [*parts[:3], '...', *parts[-3:]])}]"


class _Linearised:
    """Newton's equations at one point. Where c' J = 0, the step keeps c' x as it is."""

    def __init__(self, J: Array) -> None:
        size, self.columns = np.abs(J), np.ones(len(J))
        for _ in range(_BALANCING_SWEEPS):
            self.rows = _reciprocal(size @ self.columns)
            self.columns = _reciprocal(self.rows @ size)
        balanced = J * self.columns * self.rows[:, None]
        self.factors = la.lapack.dgetrf(balanced)[:2]
        self.conserved, self.inverse = np.zeros((0, len(J))), None
        if not la.lapack.dgecon(self.factors[0], 1.0)[0] > _SINGULAR:
            left, values, _ = la.svd(balanced, lapack_driver="gesvd")
            null = left[:, values <= _SINGULAR * len(J) * values[0]].T
            self.conserved = np.where(np.abs(null) > _NOISE, null, 0) * self.rows
            kept = np.linalg.qr((self.conserved * self.columns).T)[0].T
            self.inverse = np.linalg.pinv(np.vstack([balanced, kept]), _SINGULAR)[:, : len(J)]

    def step(self, residual: Array) -> Array:
        """In balanced units: times `columns`, it is the change of state."""
        if self.inverse is not None:
            return -self.inverse @ (self.rows * residual)
        return -la.lu_solve(self.factors, self.rows * residual, check_finite=False)


@dataclass(frozen=True)
class _Field:
    f: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    discrete: bool
    sizes: Array

    def residual(self, x: Array) -> Array:
        return self.f(x) - x if self.discrete else self.f(x)

    def slope(self, x: Array) -> Array:
        return self.jacobian(x) - np.eye(len(x)) if self.discrete else self.jacobian(x)

    def at_rest(self, x: Array, tolerance: float = _RESIDUAL) -> bool:
        terms = np.abs(self.jacobian(x)) @ np.abs(x)
        return bool(
            np.isfinite(terms).all() and np.all(np.abs(self.residual(x)) <= tolerance * terms)
        )

    def nearby(self, guess: Array) -> Array | None:
        """Near a singular Jacobian Newton's steps leap, so then a trust region is tried too."""
        state = self.newton(guess, _DAMPINGS[:1])
        if state is not None or not np.isfinite(J := self.slope(guess)).all():
            return state
        starts = [guess]
        if not len(_Linearised(J).conserved):
            from scipy.optimize import root  # slow to import, and seldom needed

            sizes = np.maximum(np.abs(guess), self.sizes)
            scaled = root(
                lambda z: self.residual(z * sizes) / sizes,
                guess / sizes,
                jac=lambda z: self.slope(z * sizes) * sizes / sizes[:, None],
            )
            starts += [scaled.x * sizes] * scaled.success
        return self.nearest(guess, map(self.newton, starts))

    def nearest(self, guess: Array, states: Iterable[Array | None]) -> Array | None:
        sizes = np.maximum(np.abs(guess), self.sizes)
        found = (state for state in states if state is not None)
        return min(found, key=lambda x: la.norm((x - guess) / sizes), default=None)

    def newton(self, x: Array, dampings: Array = _DAMPINGS) -> Array | None:
        """Damped so that the next step is shorter (Deuflhard's test), then to the last digit."""
        largest, polished, best = np.abs(x), 0, None
        for _ in range(_NEWTON_STEPS):
            residual, J = self.residual(x), self.slope(x)
            if not (np.isfinite(residual).all() and np.isfinite(J).all()):
                break
            cleaned = np.where(np.abs(x) < _NOISE * largest, 0.0, x)
            best = next((point for point in (cleaned, x) if self.at_rest(point)), best)
            if polished == _POLISHING_STEPS or not residual.any():
                break
            try:
                linear = _Linearised(J)
            except (la.LinAlgError, ValueError):  # the balanced entries overflowed
                break
            step = linear.step(residual)
            damping = None if best is not None else self._damping(x, step, linear, dampings)
            if damping is None and np.linalg.norm(step) > _SAME * la.norm(largest / linear.columns):
                break  # it is stuck where the Jacobian is singular, and a full step lands anywhere
            polished += damping is None
            x = x + (damping or 1.0) * linear.columns * step
            largest = np.maximum(largest, np.abs(x))
        return best

    def _damping(self, x: Array, step: Array, linear: _Linearised, dampings: Array) -> float | None:
        for damping in dampings:
            following = linear.step(self.residual(x + damping * linear.columns * step))
            if np.linalg.norm(following) < (1 - damping / 2) * np.linalg.norm(step):
                return float(damping)
        return None

    def may_have_drifted(self, guess: Array, state: Array) -> bool:
        """Whether the Jacobian is singular at the equilibrium, and not by a linear law."""
        conserved, J = _Linearised(self.slope(state)).conserved, self.slope(guess)
        return bool(np.any(np.abs(conserved @ J) > _SAME * (np.abs(conserved) @ np.abs(J))))

    def settled(self, start: Array) -> Array | None:
        """Newton's method from the end of a simulation, or from the middle of what it circles."""
        path = [start]
        for count, x in enumerate(self._orbit(start)):
            if not np.isfinite(x).all():
                return None
            path.append(x)
            if count % 20 == 0 and self.at_rest(x, _SIMULATION_ACCURACY):
                break
        state = self.newton(path[-1])
        return self.newton(np.mean(path[len(path) // 2 :], axis=0)) if state is None else state

    def _orbit(self, x: Array) -> Iterator[Array]:
        if self.discrete:
            for _ in range(_MAP_STEPS):
                yield (x := self.f(x))
            return
        from scipy.integrate import BDF  # slow to import, and seldom needed

        try:
            solver = BDF(
                lambda _, y: self.f(y),
                0.0,
                x,
                np.finfo(float).max ** 0.25,
                jac=lambda _, y: self.jacobian(y),
                rtol=_SIMULATION_ACCURACY,
                atol=_SIMULATION_ACCURACY**2 * self._typical(x),
            )
            for _ in range(_FLOW_STEPS):
                if solver.status == "running":
                    solver.step()
                    yield solver.y
        except (la.LinAlgError, ValueError):  # it left the range of floating point, or f's domain
            return

    def classified(self, state: Array) -> Equilibrium:
        eigenvalues = np.linalg.eigvals(self.jacobian(state))
        rate = np.abs(eigenvalues).max() - 1 if self.discrete else eigenvalues.real.max()
        marginal = abs(rate) <= _MARGINAL * np.abs(eigenvalues).max()
        stability = "marginal" if marginal else "stable" if rate < 0 else "unstable"
        return Equilibrium(state, stability, not len(_Linearised(self.slope(state)).conserved))

    def starts(self, center: Array, guess: Array) -> Iterator[Array]:
        """Seeded points around the centre, with its values of the linear conserved quantities."""
        n, generator = len(center), np.random.default_rng(0)
        count = min(_MOST_STARTS, int(_SEARCH_WORK / n**3))
        sizes = self._typical(np.maximum(np.abs(center), np.abs(guess)))
        if not count:
            return
        J = self.slope(center + sizes * generator.random(n))
        conserved = _Linearised(J if np.isfinite(J).all() else np.eye(n)).conserved
        for scales, share in (sizes, count - count // 4), (self.sizes, count // 4):
            free = la.null_space(conserved * scales) if len(conserved) else np.eye(n)
            for distance in np.resize(_START_DISTANCES, share):
                yield center + distance * scales * (free @ generator.standard_normal(free.shape[1]))

    def others(self, taken: Equilibrium, guess: Array) -> tuple[Equilibrium, ...]:
        """Isolated ones only, or a family would fill the list. There may be more."""
        starts = list(self.starts(taken.state, guess))
        states = [self.newton(start) for start in starts]
        if starts and taken.stability == "unstable":
            states.append(self.settled(starts[0]))
        found = [taken]
        for state in states:
            if state is not None and not any(self._same(state, known.state) for known in found):
                found.append(self.classified(state))
        sizes = self._typical(taken.state)
        return tuple(
            sorted(
                (other for other in found[1:] if other.isolated),
                key=lambda e: (e.stability != "stable", la.norm((e.state - taken.state) / sizes)),
            )
        )

    def _same(self, one: Array, other: Array) -> bool:
        """A state that is zero but for rounding shows in no equation."""
        slopes = np.abs(self.slope(one))
        return bool(
            np.all(slopes @ np.abs(one - other) <= _SAME * (slopes @ (np.abs(one) + np.abs(other))))
        )

    def _typical(self, x: Array) -> Array:
        return np.where(np.abs(x) > _NOISE * self.sizes, np.abs(x), self.sizes)


def _remembering(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A step of Newton's method asks for the same point several times."""
    last = lru_cache(2)(lambda key: f(np.frombuffer(key).copy()))
    return lambda x: last(np.asarray(x, float).tobytes())


def _reciprocal(sums: Array) -> Array:
    return 1 / np.where(sums > 0, sums, 1.0)
