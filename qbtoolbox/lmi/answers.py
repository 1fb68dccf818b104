"""What the solvers have found at one eps: checked regions, and proven bounds on the optimum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import scipy.linalg as la

from .._util.arrays import Array, sym
from .._util.errors import SolverError
from .._util.messages import Message
from ..proof.verify import verify
from ..results.notes import noted
from ..results.region import Region
from ..solvers import barrier
from ..solvers.problem import Candidate, Point, Problem, Settings
from .formulation import Formulation, flatness, log_size

LYAPUNOV = "lyapunov"  # in place of a solver's name, for an ellipsoid that nothing optimised
_RETREATS = (1e-9, 1e-8, 1e-7, 3e-7, 6e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5)
_ROUNDING = 1e-9  # by which a checked region may exceed a true bound


class Answers:
    """Sizes and bounds are logarithms, in the problem's own units."""

    def __init__(
        self, formulation: Formulation, eps: float, problem: Problem, start: Point, tol: float
    ) -> None:
        self._formulation, self._eps, self._tol = formulation, eps, tol
        self.problem, self.start = problem, start
        self.size, self._region, self._bounds = -math.inf, None, list[float]()

    _region: Region | None

    @property
    def found(self) -> bool:
        return self._region is not None

    @property
    def gap(self) -> float | None:
        """Of the best region. A bound that it exceeds was spoilt by rounding, and is dropped."""
        bounds = [bound for bound in self._bounds if bound > self.size - _ROUNDING]
        return max(-math.expm1(self.size - min(bounds)), 0.0) if bounds and self.found else None

    @property
    def settled(self) -> bool:
        """Whether the gap is met, or cannot be known and the solver says that it is."""
        if self._region is None or self.gap is None:
            return self._region is not None and self._region.status == "optimal"
        return self.gap <= self._tol

    def add(self, candidate: Candidate, solver: str) -> None:
        """Move the candidate toward the interior until it passes the independent check."""
        self._note_bound(candidate)
        objective = self.problem.objective
        for point in _retreats(candidate.point, self.start):
            if (region := self._checked(point)) is None:
                continue
            size, status = log_size(point.X, objective), candidate.status
            if (
                status == "optimal"
                and not log_size(candidate.point.X, objective) < size + self._tol
            ):
                status = "stalled"
            if size > self.size:
                self.size, self._region = size, replace(region, solver=solver, status=status)
            return
        raise SolverError(
            f"The answer of {solver} at eps = {self._eps:.6g} failed the independent check, so it "
            "is not returned. Try another solver or a smaller eps, or rescale the states."
        )

    def add_start(self) -> None:
        """The last resort: the ellipsoid of Lyapunov's equation, or of the LQR design."""
        self.add(Candidate(self.start, "stalled", 1.0, math.nan), LYAPUNOV)

    def prove(self, near: Point, settings: Settings) -> Candidate | None:
        """Bound the optimum, from a point that is said to be near it. Returns where that led."""
        if self.problem.n > barrier.MAX_STATES:
            return None
        candidate = barrier.solve(self.problem, self.start, settings, near)
        self._note_bound(candidate)
        if self._region and self.gap is None and self._region.status == "optimal":
            self._region = replace(self._region, status=candidate.status)
        return candidate

    def region(self) -> Region:
        """The largest, with its gap, and a note if that is not met."""
        assert self._region is not None
        region, gap = replace(self._region, gap=self.gap), self.gap
        if self.settled:
            return replace(region, status="optimal")
        region = replace(region, status="stalled") if region.status == "optimal" else region
        if gap is not None and region.status == "stalled" and gap < 10 * self._tol:
            return region
        where = "an unknown gap" if gap is None else f"a gap of {gap:.1e}"
        note = f"{region.solver} stopped ({region.status}) at {where}."
        if region.solver == LYAPUNOV:
            note = "No solver improved on the ellipsoid of Lyapunov's equation. It is not optimal."
        return noted(region, f"{note} The region is still valid.")

    def _note_bound(self, candidate: Candidate) -> None:
        if candidate.gap < 1:
            size = log_size(candidate.point.X, self.problem.objective)
            self._bounds.append(size - math.log1p(-candidate.gap))

    def _checked(self, point: Point) -> Region | None:
        request, problem = self._formulation.request, self.problem
        try:
            la.cholesky(problem.slack(point))
            gain = la.cho_solve(la.cho_factor(point.X), point.Y.T).T
        except ValueError:  # not positive definite, or not finite
            return None
        region = Region(
            request.system,
            P=sym(point.X) * (self._eps * self._formulation.unit),
            K=gain if request.control else None,
            eps=self._eps,
            decay=request.decay,
            input_limit=request.input_limit,
            objective=problem.objective,
            notes=_floor_note(problem, point.X),
        )
        return region if verify(region) else None


def _retreats(point: Point, start: Point) -> Iterator[Point]:
    """The point, then points ever nearer the start. By convexity each has more room."""
    yield point
    for share in _RETREATS if point is not start else ():
        yield point.toward(start, share)


def _floor_note(problem: Problem, X: Array) -> tuple[str, ...]:
    if not problem.floor or flatness(X) > 10 * problem.floor:
        return ()
    return (
        Message(
            "The trace objective drives P toward singular, and the floor P >= {:.2g} trace(P) / "
            "n is active. The ellipsoid is nearly flat and the gain is large. "
            '{objective="volume"} gives a gain that one can implement.',
            problem.floor,
        ),
    )
