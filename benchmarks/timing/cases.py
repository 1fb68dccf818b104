"""What is timed."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec

import qbtoolbox as qb
from qbtoolbox.solvers.registry import why_unavailable

from .families import member

FAMILIES = ("stacked", "chain", "burgers", "rotated", "random", "lorenz96", "ring", "grid")
STRUCTURED = ("structured", "structured-unsplit")
BASELINES = ("quadratic-constraints", "polytopic")
# A peer that can be posed in two ways is timed in both, and is credited with the faster.
PEERS = ("qics-standard", "qics-lmi", "sdpa", "cvxopt", "mosek", "mosek-dualized")
METHODS = STRUCTURED + BASELINES + PEERS


@dataclass(frozen=True)
class Case:
    """One run. `family` is one of FAMILIES, or the path of a model file."""

    family: str
    n: int
    method: str
    objective: str = "trace"
    gap: float = 1e-3

    def system(self) -> qb.QBSystem:
        if self.family == "stacked":
            return qb.models.stacked(qb.models.two_state(), self.n // 2)
        if self.family in FAMILIES:
            return member(self.family, self.n)
        return qb.load(self.family)

    def dimensions(self) -> tuple[int, int]:
        """The number of unknowns, and the total order of the LMIs."""
        n, entries = self.n, self.n * (self.n + 1) // 2
        if self.method == "quadratic-constraints":
            return entries + n + 1, 4 * n
        if self.method == "polytopic":
            return entries, 2**n * n + 2 ** (n - 1) * (n + 1)
        return entries, 2 * n


def why_missing(method: str) -> str | None:
    """None if the method can run here."""
    package = {"qics": "qics", "sdpa": "sdpap"}.get(method.split("-")[0])
    if package and find_spec(package) is None:
        return 'not installed (pip install ".[benchmarks]")'
    return why_unavailable("mosek") if method.startswith("mosek") else None


def default_methods(family: str) -> tuple[str, ...]:
    """Stacks repeat the paper's study. The families that do not split face every peer."""
    if family == "stacked":
        return (*STRUCTURED, *BASELINES, "cvxopt", "mosek")
    return ("structured", *PEERS)


def default_sizes(family: str, method: str, quick: bool) -> tuple[int, ...]:
    """Sizes in rising order. Those that would pass the time cap are skipped when reached."""
    if method == "polytopic":
        return (4, 6, 8) if quick else (2, 4, 6, 8, 10)
    if quick and method in STRUCTURED:
        return (18, 32, 64)
    if quick:
        return (18, 32)
    return (10, 20, 30, 40, 60, 100, 200)
