"""What the parts of a Newton solve cost, in multiply-adds of a matrix product.

They are counted and never timed, so results are repeatable. They only steer the choice of method,
and need be right to no better than a factor of two.
"""

from __future__ import annotations

from typing import Any

from ...linalg.pi import SparsePi
from ..problem import Problem

READ = 14  # one entry of a matrix that multiplies a vector
_GATHER = 150  # one entry of a row, formed by indexing
_CALLS = 1.5e6  # Python's share of one Krylov step
_CAUCHY_TERMS = 20  # in `LocalPi`'s Gram matrix


def product(problem: Problem, rough: bool) -> float:
    """One product with the Newton matrix."""
    n, pi = problem.n, problem.pi.rough() if rough else problem.pi
    return 10 * n**3 + 200 * n**2 + 2 * pi.cost + _CALLS


def heavy_rows(n: int, count: Any) -> Any:
    """Setting up `HeavyRows`: a product and a packing for each row, and their inner products."""
    entries = n * (n + 1) // 2
    return count * (n**3 + _GATHER * entries) + count**2 * entries / 2


def local_pi(pi: SparsePi) -> tuple[float, float]:
    """Setting up `LocalPi`, and applying it once."""
    n, width = pi.n, len(pi.entrywise[0][0])
    setup = (_CAUCHY_TERMS + 10) * n**3 + _CAUCHY_TERMS * _GATHER * width**2 + 5 * width**3
    return setup, 3 * n**3 + 2 * READ * width**2 + _CALLS / 2


def lyapunov(n: int) -> tuple[float, float]:
    """Setting up the Lyapunov model, and what it adds to one step of GMRES."""
    return 200 * n**3 + 20_000 * n**2, 6 * n**3 + 1500 * n**2 + _CALLS
