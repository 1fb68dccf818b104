"""Solving a request: at one eps or with the search, on one solver or the next."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util import arrays, progress
from .._util.deadline import Deadline
from .._util.errors import InputError, SolverError
from .._util.messages import Message
from .._util.threads import blas_threads_for
from ..linalg import quadratic
from ..proof.statement import GLOBAL, Certificate
from ..proof.verify import verify
from ..results.notes import noted
from ..results.region import Region
from ..solvers import registry
from ..solvers.problem import Settings
from .answers import Answers
from .eps_search import Search, Trial
from .formulation import Formulation, Request, log_size
from .gains import extreme_gain_note

SMALL_SYSTEM = 24  # up to this many states the default gap is 1e-6, and 1e-3 above
# From this many states the structured solver leads a search, since it alone has warm starts.
_WARM_SEARCH = 6
_TIGHTEST = 1e-10
_GUIDES = 1e-3  # a trial with this gap is good enough to steer the search
_MISLED = 1e-2  # a trial that was this far from the checked answer was no guide
_FLAT = 30.0  # by this much a singular X ranks below the start, in log volume
_RISING = 0.01  # in log size against log eps; a search that stops on such a slope is not optimal
_RUNNERS_UP = 8  # trials that are checked when the best one does not hold up


@dataclass(frozen=True)
class Optimiser:
    """A request, with the solvers that will be tried for it and how hard."""

    request: Request
    solvers: tuple[str, ...]
    tol: float
    time_limit: float | None
    options: Mapping[str, Any]
    auto: bool = False

    @classmethod
    def checked(
        cls, request: Request, solver: Any, tol: Any, time_limit: Any, options: Any
    ) -> Optimiser:
        """The optimiser, if some solver supports everything that is asked."""
        system = request.system
        if tol is None:
            tol = 1e-6 if system.n <= SMALL_SYSTEM else 1e-3
        if not _TIGHTEST <= arrays.number("tol", tol) < 1:
            raise InputError(
                Message("{tol} is a relative gap, from {:g} to below 1, not {!r}.", _TIGHTEST, tol)
            )
        if time_limit is not None:
            time_limit = arrays.number("time_limit", time_limit)
        if not isinstance(options, Mapping | None):
            raise InputError(f"solver_options must be a dict, not {type(options).__name__}.")
        options = dict(options or {})
        needs = registry.Needs(system.n, request.objective, system.discrete, time_limit is not None)
        solvers, auto = registry.choose(solver, needs, options), solver == "auto"
        solvers = registry.with_rescue(solvers, needs) if auto else solvers
        return cls(request, tuple(solvers), float(tol), time_limit, options, auto)

    @cached_property
    def formulation(self) -> Formulation:
        return Formulation(self.request)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "formulation"}

    def region(self, eps: float | None) -> Region:
        """The best checked region at this eps, or at the best one."""
        settings = Settings(self.tol, Deadline.after(self.time_limit), self.options)
        registry.load(self.solvers[0])
        with blas_threads_for(self.request.system.n):
            region = self._best(eps, settings)
            note = extreme_gain_note(region)
        return noted(region, note) if note else region

    def _best(self, eps: float | None, settings: Settings) -> Region:
        if eps is not None:
            region = self._at(arrays.number("eps", eps), settings, self._order).region()
            return noted(region, _LINEAR_AT_EPS) if self._linear else region
        if self._linear and self.request.input_limit is None:
            return self._global(settings)
        order = self._order
        if self.request.system.n >= _WARM_SEARCH and registry.is_general(order[0]):
            order = _led_by(registry.STRUCTURED, order)
        return self._searched(settings, order)

    @property
    def _order(self) -> tuple[str, ...]:
        """States in very different units mislead other solvers, even about their own success."""
        if self.request.system.n <= SMALL_SYSTEM and np.ptp(self.formulation.scales):
            return _led_by(registry.BARRIER, self.solvers)
        return self.solvers

    @property
    def _linear(self) -> bool:
        system = self.request.system
        return quadratic.is_zero(system.H) and not (self.request.control and system.D.any())

    def _global(self, settings: Settings) -> Region:
        region = self._at(1 / self.formulation.unit, settings, self._order).region()
        proved = replace(region, eps=None, gap=None, certificate=Certificate(GLOBAL), notes=())
        return noted(proved, _LINEAR) if verify(proved) else noted(region, _LINEAR_AT_EPS)

    def _trial(self, eps: float, solver: str, settings: Settings) -> Trial:
        problem, start = self.formulation.posed(eps)
        candidate = registry.solve(solver, problem, start, settings)
        X, scale = candidate.point.X, math.log(eps * self.formulation.unit)
        value, volume = (
            log_size(X, objective) + scale for objective in (problem.objective, "volume")
        )
        if volume == -math.inf:  # a general solver's X may be a rounding error from positive
            volume = log_size(start.X, "volume") + scale - _FLAT
        result = problem, start, candidate, solver
        return Trial(eps, value, 1 - candidate.sensitivity, volume, result)

    def _at(
        self, eps: float, settings: Settings, solvers: tuple[str, ...], first: Trial | None = None
    ) -> Answers:
        """Try the solvers in turn, until one's answer passes the check and reaches the gap."""
        problem, start = first.result[:2] if first else self.formulation.posed(eps)
        answers, failures = Answers(self.formulation, eps, problem, start, self.tol), []
        for solver in solvers:
            # A general solver is a slow second opinion, and seldom a better one.
            if answers.found and registry.is_general(solver):
                continue
            try:
                known, first = first, None
                found = (
                    known.result[2] if known else registry.solve(solver, problem, start, settings)
                )
                answers.add(found, solver)
                if registry.is_general(solver):
                    polished = answers.prove(found.point, settings)
                    if polished and self.auto and not answers.settled:
                        answers.add(polished, registry.BARRIER)
            except SolverError as error:
                failures.append(Message("{}", error))
            large = problem.n > SMALL_SYSTEM
            if answers.settled or (answers.found and (large or settings.deadline.passed)):
                return answers
        if self.auto:
            with suppress(SolverError):
                answers.add_start()
        if not answers.found:
            raise SolverError(
                Message(" ").join(dict.fromkeys(failures)) + " This is no sign of infeasibility."
            )
        return answers

    def _searched(self, settings: Settings, order: tuple[str, ...]) -> Region:
        n = self.request.system.n
        typical, end = self.formulation.range.search_span(thorough=n <= SMALL_SYSTEM)
        span = (typical if math.isfinite(typical) else 1 / self.formulation.unit), end
        solvers, trials = list(order), dict[float, Trial]()
        with progress.bar("search over eps") as meter:

            def solve(eps: float, gap: float, earlier: Trial | None) -> Trial:
                meter.set_postfix_str(f"eps = {eps:.4g}", refresh=False)
                meter.update()
                trials[eps] = self._search_trial(eps, replace(settings, tol=gap), earlier, solvers)
                return trials[eps]

            search = Search(solve, span, self.tol, settings.deadline)
            try:
                if n <= SMALL_SYSTEM:
                    resolution = 0.15 if n <= SMALL_SYSTEM / 2 else 0.6
                    best = search.thorough(resolution, break_ties=self.request.objective == "trace")
                else:
                    best = search.quick()
                region = self._checked(best, settings)
            except SolverError as error:
                return self._salvaged(None, trials, span[0], settings, error)
        if settings.deadline.passed:
            return noted(replace(region, status="time limit"), _CUT_SHORT)
        if abs(log_size(region.P, self.request.objective) - best.value) > _MISLED + self.tol:
            if n <= SMALL_SYSTEM and registry.BARRIER in order[1:]:
                again = self._searched(settings, _led_by(registry.BARRIER, order))
                region = max(region, again, key=self._size)
                if region is again:
                    return again
            return self._salvaged(region, trials, span[0], settings, SolverError())
        if search.open_ended:
            status = "iteration limit" if best.slope > _RISING else region.status
            return noted(replace(region, status=status), _OPEN_ENDED.format(eps=best.eps))
        return noted(region, _NO_END) if math.isinf(end) and not self.request.control else region

    def _size(self, region: Region) -> float:
        return log_size(region.P, self.request.objective)

    def _checked(self, trial: Trial, settings: Settings) -> Region:
        return self._at(
            trial.eps, settings, _led_by(trial.result[-1], self.solvers), trial
        ).region()

    def _salvaged(
        self,
        region: Region | None,
        trials: dict[float, Trial],
        typical: float,
        settings: Settings,
        failure: SolverError,
    ) -> Region:
        """The best that can be checked, when the search's own best has not held up."""
        regions = [region] if region else []
        ranked = sorted(trials.values(), key=lambda trial: -trial.value)
        # Neighbours tend to fail together, so the runners-up are taken from all over the ranking.
        for trial in ranked[:: max(len(ranked) // _RUNNERS_UP, 1)]:
            if regions and (
                settings.deadline.passed or trial.value < max(map(self._size, regions))
            ):
                break
            with suppress(SolverError):
                regions.append(self._checked(trial, settings))
        for eps in (typical / 2, typical / 1e3) if self.auto and not regions else ():
            with suppress(SolverError):
                regions.append(self._at(eps, settings, ()).region())
        if not regions:
            raise failure
        return noted(replace(max(regions, key=self._size), status="stalled"), _UNRELIABLE)

    def _search_trial(
        self, eps: float, settings: Settings, earlier: Trial | None, solvers: list[str]
    ) -> Trial:
        """A trial from the first solver that converges, or else the last that answers at all.

        One that converges after another has failed moves to the front of `solvers`.
        """
        trial, failure = None, SolverError()
        settings = replace(settings, proven=settings.tol <= self.tol, searching=True)
        for solver in tuple(solvers):
            if trial and registry.is_general(solver):
                continue
            resumable = earlier and earlier.result and earlier.result[-1] == solver
            state = earlier.result[2].state if earlier and resumable else None
            try:
                trial = self._trial(eps, solver, replace(settings, resume=state))
            except SolverError as error:
                failure = error
                continue
            candidate = trial.result[2]
            converged = candidate.status != "stalled" or candidate.gap < _GUIDES
            if converged and self.request.system.n <= SMALL_SYSTEM:
                solvers.insert(0, solvers.pop(solvers.index(solver)))
            if converged or self.request.system.n > SMALL_SYSTEM:
                break
        if trial is None or not math.isfinite(trial.value + trial.slope):
            raise failure
        return trial


def _led_by(first: str, solvers: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(solvers, key=lambda solver: solver != first))


_UNRELIABLE = (
    "Rounding error misled the search over eps, so another eps may give a larger region. "
    "The region is still valid."
)
_LINEAR = (
    "H = 0, so the system is linear and globally stable: every initial state returns. "
    "max_eps is infinite, and P gives only the shape of a Lyapunov function."
)
_LINEAR_AT_EPS = (
    "H = 0, so the system is linear and globally stable. The size of this region reflects only "
    "eps, which has no upper limit, and any input limits."
)
_NO_END = "max_eps is infinite: the quadratic terms form a cascade, so every eps is feasible."
_OPEN_ENDED = (
    "The LMI stayed feasible and the region kept growing as far as eps was searched, so max_eps "
    "may be infinite and the optimum unbounded. The search stopped at eps = {eps:.4g}. "
    "A larger eps can be given."
)
_CUT_SHORT = "The time limit cut the search over eps short. The region is still valid."
