"""A barrier method for small problems, which rescales them at every step.

It is the second try for problems whose scaling defeats other solvers, and it proves the gap of
a general solver's answer. It maximises t log size + sum log det S for a growing t. If a Newton
step changes each S by M, in the frame of `cones`, then (I - M) / t satisfies the dual's equations.
Whenever it is also positive, log size can gain at most sum trace(I - M) / t, plus a second-order
term for the objective's own change.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.optimize import brentq

from .._util.errors import SolverError
from .cones import Directions, Frame
from .problem import Candidate, Point, Problem, Settings

MAX_STATES = 48  # a step takes O(n^6)
_MAX_STEPS = 600
_FIRST_GAP = 30.0  # in log size; so wide that the first steps mostly move to the centre
_GROWTH = 12.0  # of t, once a step shows that the point is near the central path
_PATIENCE = 30  # steps toward one narrow gap, after which rounding is taken to be in the way
_NARROW = 1e-3  # wider gaps may take many steps, since the start can be far from any good shape
_BOUNDARY_FRACTION = 0.9  # a longer step lands too near the boundary to leave it quickly


def solve(
    problem: Problem, start: Point, settings: Settings, near: Point | None = None
) -> Candidate:
    """From a strictly feasible start, or from `near` if that is close to the optimum."""
    with np.errstate(all="ignore"):  # an overflow fails a factorisation
        directions, frame, gap = Directions(problem), None, 1.0
        share = settings.tol / 4
        while near is not None and frame is None and share < 1:
            frame, gap = _inside(problem, directions, near.toward(start, share), share), share
            share *= 30
        if frame is None:
            frame, gap = _inside(problem, directions, start, 0.5), _FIRST_GAP
        if frame is None:
            raise SolverError("Rounding error hides every strictly feasible point.")
        return _follow(problem, directions, frame, gap, settings)


def _inside(problem: Problem, directions: Directions, point: Point, room: float) -> Frame | None:
    try:
        frame = Frame.at(point)
        frame = replace(frame, least=(1 - room) / la.norm(frame.inverse, 2) ** 2)
        directions.cones(frame)
    except ValueError:  # not positive definite, or not finite
        return None
    return frame


def _follow(
    problem: Problem, directions: Directions, frame: Frame, gap: float, settings: Settings
) -> Candidate:
    """`gap` is the one to aim for first."""
    best, log_bound, sensitivity, status, waited = frame, math.inf, math.nan, "iteration limit", 0
    for _ in range(_MAX_STEPS):
        try:
            step = _Newton(problem, directions, frame, gap)
            best = max(best, frame, key=lambda each: _log_size(problem, each))
            if math.isfinite(step.room):
                log_bound, sensitivity = (
                    min(log_bound, step.log_size + step.room),
                    step.sensitivity(),
                )
                if log_bound - _log_size(problem, best) < settings.tol / 2:
                    status = "optimal"
                    break
            if step.centred:
                gap, waited = max(gap / _GROWTH, min(gap / 2, settings.tol / 4)), 0
                step.aim(gap)
            frame, waited = step.taken(), waited + (gap < _NARROW)
        except ValueError:  # rounding has put the point outside
            waited = _PATIENCE
        if waited >= _PATIENCE or settings.deadline.passed:
            status = "time limit" if settings.deadline.passed else "stalled"
            break
    proven = -math.expm1(_log_size(problem, best) - log_bound)
    return Candidate(best.point, status, proven, sensitivity)


def _log_size(problem: Problem, frame: Frame) -> float:
    if problem.objective == "trace":
        return math.log(np.vdot(frame.G, frame.G))
    if problem.objective == "volume":
        return float(2 * np.log(np.diag(frame.G)).mean())
    return -2 * math.log(la.norm(frame.inverse, 2))


class _Newton:
    """The Newton step toward the point of the central path that has a given relative gap."""

    def __init__(self, problem: Problem, directions: Directions, frame: Frame, gap: float) -> None:
        self._directions, self._frame, self._cones = directions, frame, directions.cones(frame)
        self._degree = sum(cone.change.shape[1] + cone.side.shape[1] for cone in self._cones[1:])
        radius = problem.objective == "radius"
        self.log_size = math.log(frame.least) if radius else _log_size(problem, frame)
        self.aim(gap)

    def aim(self, gap: float) -> None:
        """Find the step, and `room`: a bound on what the log of the size can gain."""
        cones, self._t = self._cones, self._degree / gap
        self._weights = [self._t / cones[0].change.shape[1], *[1.0] * (len(cones) - 1)]
        weighted = list(zip(self._weights, cones, strict=True))
        rows = np.vstack([weight**0.5 * cone.rows() for weight, cone in weighted])
        gradient = np.sum([weight * cone.gradient() for weight, cone in weighted], axis=0)
        self._step = la.cho_solve((np.linalg.qr(rows, mode="r"), False), gradient)
        own, *others = self._spectra = [cone.spectrum(self._step) for cone in cones]
        self.room = math.inf
        if max(spectrum[-1] for spectrum in self._spectra) < 1:
            slack = (1 - np.concatenate(others)).sum() / self._t
            self.room = float(slack - (own + np.log1p(-own)).mean())
        self.centred = self.room < math.inf and self._step @ gradient < 1

    def sensitivity(self) -> float:
        """By the envelope theorem: what the multipliers charge for pi and for the limits."""
        return sum(cone.sensitivity(self._step) for cone in self._cones) / self._t

    def taken(self) -> Frame:
        """The best point along the step."""
        changes = np.concatenate(self._spectra)
        weights = np.repeat(self._weights, [len(spectrum) for spectrum in self._spectra])

        def slope(length: float) -> float:
            return float(weights @ (changes / (1 + length * changes)))

        length = _BOUNDARY_FRACTION / max(-changes.min(), 1e-3)
        if slope(length) < 0:
            length = brentq(slope, 0, length, rtol=1e-3)
        parts = self._directions.E, self._directions.F, self._directions.growth
        E, F, growth = (np.tensordot(length * self._step, part, 1) for part in parts)
        return self._frame.moved(E, F, float(growth))
