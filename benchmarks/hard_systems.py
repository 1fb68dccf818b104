"""Seeded systems that are hard on numerics, each with a gain and an eps that are known to serve.

    hard = case(seed)          # hard.system, hard.decay, hard.input_limit, hard.objective
    solve(hard, hard.eps)

The seed chooses the kind of trouble, in turn. Seeds from `LARGE` on have 13 to 24 states.
"""

from __future__ import annotations

from dataclasses import dataclass

import flint
import numpy as np
import scipy.linalg as la

import qbtoolbox as qb
from qbtoolbox.systems.units import Units

LARGE = 10_000


def _rotated(rng, A):
    basis = la.qr(rng.standard_normal(A.shape))[0]
    return basis @ A @ basis.T


def _plain(rng, n):
    A = rng.standard_normal((n, n)) / n**0.5
    return A - (la.eigvals(A).real.max() + rng.uniform(0.05, 0.8)) * np.eye(n)


def _sheared(rng, n):
    """Large transient growth, as in a shear flow."""
    lift = 10 ** rng.uniform(0.5, 3.5)
    A = np.diag(np.full(n - 1, lift ** (1 / (n - 1))), 1) - np.diag(rng.uniform(0.3, 1.5, n))
    return _rotated(rng, A) if rng.random() < 0.5 else A


def _stiff(rng, n):
    rates = 10 ** (rng.uniform(2, 8) * np.r_[0, 1, rng.random(n - 2)])
    return _rotated(rng, -np.diag(rates))


def _resonant(rng, n):
    """Lightly damped oscillators."""
    A, damping = -np.eye(n), 10 ** -rng.uniform(1.5, 5)
    for k in range(0, n - 1, 2):
        A[k : k + 2, k : k + 2] = rng.uniform(0.3, 6) * np.array([[0, 1], [-1, -2 * damping]])
    return A


def _defective(rng, n):
    return _rotated(rng, np.eye(n, k=1) - rng.uniform(0.6, 1.5) * np.eye(n))


KINDS = {
    "plain": _plain,
    "sheared": _sheared,
    "stiff": _stiff,
    "resonant": _resonant,
    "defective": _defective,
    "few terms": _plain,
    "weak input": _plain,
    "mixed units": _plain,
}


@dataclass(frozen=True)
class Case:
    """`system` has inputs exactly when a feedback is wanted. `even` is it in comparable units."""

    seed: int
    kind: str
    system: qb.QBSystem
    even: qb.QBSystem
    units: Units
    objective: str
    decay: float
    input_limit: np.ndarray | None

    @property
    def eps(self) -> float:
        """A third of the largest eps that an LQR gain serves, found with Kronecker products."""
        n, even = self.even.n, self.even
        A, B, identity = even.A + self.decay / 2 * np.eye(n), even.B, np.eye(n)
        if even.m and even.discrete:
            Z = la.solve_discrete_are(A, B, identity, np.eye(even.m))
            A = A - B @ la.solve(np.eye(even.m) + B.T @ Z @ B, B.T @ Z @ A)
        elif even.m:
            A = A - B @ (B.T @ la.solve_continuous_are(A, B, identity, np.eye(even.m)))
        # The user's H_i and D_j multiply the user's x_i and u_j, which is where the units enter.
        terms = [*(even.H.reshape(n, n, n).transpose(1, 0, 2) * self.units.states[:, None, None])]
        terms += [*(even.D * self.units.inputs[:, None, None])]
        room = -np.kron(A, identity) - np.kron(identity, A)
        room = np.eye(n * n) - np.kron(A, A) if even.discrete else room
        pushes = sum(np.kron(term, term) for term in terms)
        if even.m and not even.discrete and np.linalg.cond(room) > 1e15:  # under a vast gain
            with flint.ctx.workprec(300):
                room = -_balls(np.kron(A, identity)) - _balls(np.kron(identity, A))
                power = room.solve(_balls(pushes)) ** 64  # its largest eigenvalue is positive
                return float(power.trace() ** (-1 / 64)) / 3
        spread = np.linalg.solve(room, pushes)
        root = np.abs(la.eigvals(spread)).max()
        return 1 / (3 * root) if root > 1e-10 * la.norm(spread) else 1.0

    def __str__(self) -> str:
        time = "map" if self.system.discrete else "flow"
        sizes = f"n={self.system.n} m={self.system.m}"
        return f"seed {self.seed}: {self.kind} {time}, {sizes}, {self.objective}"


def _balls(matrix: np.ndarray) -> flint.arb_mat:
    return flint.arb_mat(matrix.tolist())


def case(seed: int) -> Case:
    """The same system on every machine."""
    rng, kind = np.random.default_rng([seed, 1]), list(KINDS)[seed % len(KINDS)]
    n = int(rng.integers(13, 25)) if seed >= LARGE else 2 + min(int(rng.exponential(3)), 10)
    m = int(rng.integers(1, min(n, 3) + 1)) * (kind == "weak input" or rng.random() < 0.5)
    A, H = KINDS[kind](rng, n), rng.standard_normal((n, n * n)) / n
    B, D = rng.standard_normal((n, m)), rng.standard_normal((m, n, n)) * rng.choice([0, 0.7 / n])
    slowest = -la.eigvals(A).real.max()
    if kind == "few terms":
        H[:] = 0
        H[rng.integers(n, size=n), rng.integers(n * n, size=n)] = rng.standard_normal(n)
    if kind == "weak input":  # an unstable mode that the inputs barely reach
        A[0], B[0] = rng.uniform(0.1, 1) * np.eye(n)[0], B[0] * 10 ** -rng.uniform(1, 5)
        basis = la.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.5 else np.eye(n)
        A, B = basis @ A @ basis.T, basis @ B
    elif m and kind != "defective" and rng.random() < 0.5:
        A = A + (slowest + 0.1) * np.eye(n)
    discrete = rng.random() < 0.3
    if discrete:
        step = min(0.25, 8 / np.abs(la.eigvals(A)).max())
        A, H, B, D = la.expm(step * A), step * H, step * B, step * D
    even = qb.QBSystem(A, H, B, D, discrete=bool(discrete))
    decades = rng.uniform(2, 6) * (kind == "mixed units")
    units = Units(10 ** rng.uniform(-decades, decades, n), np.ones(m), 1.0)
    decay = slowest * rng.uniform(0.2, 1.4) if rng.random() < 0.25 and not discrete else 0.0
    limit = 10 ** rng.uniform(-1, 1, m) if m and rng.random() < 0.4 else None
    objective = str(rng.choice(["trace", "volume", "radius"]))
    return Case(seed, kind, units.scaled(even), even, units, objective, float(decay), limit)


def solve(hard: Case, eps: float | None = None, **options) -> qb.Region:
    """The paper's LMI on a case."""
    options = {"objective": hard.objective, "decay": hard.decay} | options
    if hard.system.m:
        return qb.stabilize(hard.system, eps, input_limit=hard.input_limit, **options)
    return qb.estimate_roa(hard.system, eps, **options)
