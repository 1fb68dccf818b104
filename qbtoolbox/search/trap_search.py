"""The routes to a trap: by a conserved energy, about a stable point, and by a free descent."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import QBError
from ..proof.statement import LEVEL
from ..results.trap import Trap
from ..systems.system import QBSystem
from . import driver, regions, schedule, starts
from .bound import Weights
from .energy import Energies
from .loop import Loop
from .problem import Problem
from .proving import worth_checking
from .shell import VAST, Shell
from .shell_objective import Freedom, padded_size
from .shell_shaping import FINISHING, SCOUTING, ShellShaper
from .trap_problem import TrapProblem
from .trap_starts import Runs, energies, simulated

_CHEAPER = 8  # a step without the cubic term costs about so many times less
_SPARE = 1 + 1e-5  # on the width that is asked for, since the proof retreats a little
_ASIDE = 0.05  # the share of the push first set aside for moving the centre off an equilibrium
_SMALLEST = 1e-3  # an inner ellipsoid that could be as small as any is this share of its scale
_AMPLE = 1000  # evaluations; with fewer, only the first start that serves is followed
_WIDE = 1e4  # an energy that proves less than this width is only a start for the free descent
_TRIED = 4  # shells that are checked, should the best fail


class TrapSearch:
    """Checked traps. With `amplitude` 0 the forcing is left out until it is raised."""

    def __init__(self, problem: TrapProblem, shaper: ShellShaper, amplitude: float) -> None:
        self._problem, self._shaper, self._amplitude = problem, shaper, amplitude
        self._plant, self.origin = problem.plant, np.zeros(problem.plant.n)
        self._work = schedule.evaluations(Loop((problem.plant.system,)))
        self._collapsed: list[Array] = []
        self.stable = bool(np.linalg.eigvals(problem.plant.system.A).real.max() < 0)

    @cached_property
    def runs(self) -> Runs:
        return simulated(self._plant, self._amplitude)

    @property
    def nearly_conserves(self) -> bool:
        """Whether the quadratic term conserves some energy, at least roughly."""
        return bool(self._energies)

    def resting_point(self) -> Array | None:
        """A stable equilibrium, at which a simulation or a descent has ended."""
        ends = [*(tail[-1] for tail in self.runs.tails), *self._collapsed]
        return next((x for x in map(self._plant.resting_point, ends) if x is not None), None)

    def by_energy(self, centred: bool, width: float) -> Trap | None:
        """A trap in the shape of a conserved energy: unbounded, or as wide as rounding lets it."""
        traps = []
        for family in [None] if self._plant.linear else [f for f in self._energies if f.exact]:
            conserved = True
            for shell in self._in_family(family, centred, FINISHING)[::-1][:_TRIED]:
                with suppress(np.linalg.LinAlgError):
                    shell = self._plant.weighted(shell)
                    inner = shell if self._plant.collapses(shell) else self._tight(shell)
                    outer = shell.scaled(self._plant.terms(shell).edge(1, VAST))
                    trap = self._problem.unbounded(inner) if conserved else None
                    conserved = family is None  # finding that out is slow, and once will do
                    if trap := trap or self._problem.between(inner, outer, max(width, _WIDE)):
                        traps.append(replace(trap, status=self._shaper.schedule.status))
                        break
        traps.sort(key=lambda trap: (math.isfinite(trap.width), trap.mean_radius))
        return traps[0] if traps else None

    def in_basin(self, point: Array, width: float, deadline: Deadline) -> Trap | None:
        """With no forcing: the best region of attraction of a stable point, and a small copy."""
        try:
            local = QBSystem(self._plant.about(point)[0], self._plant.system.H)
            region = driver.best(Problem((local,), deadline=deadline), [regions.LEVEL_BOUND])
            if region is None:
                return None
            outer, data = (
                self._plant.bare(point, np.linalg.cholesky(region.P)),
                region.certificate.data,
            )
            if region.certificate.kind == LEVEL:
                weights = Weights(data["weights"], data["shares"])
                outer = replace(outer, G=region.P @ data["frame"], weights=weights)
            else:
                outer = self._plant.weighted(outer)
        except (QBError, np.linalg.LinAlgError):
            return None
        outer = outer.scaled(self._plant.terms(outer).edge(1 / VAST**0.5, VAST))
        inner = outer.scaled(min(_SMALLEST, 0.99 / width))
        trap = self._problem.between(inner, outer, width)
        return trap and replace(trap, status=region.status)

    def smallest(self, point: Array | None, width: float) -> Trap | None:
        """A descent on the inner ellipsoid, centred on a stable point if one is given."""
        shaper, radii, free = self._shaper, (1.0, width * _SPARE), Freedom(point is None)

        def descend(shell: Shell, powers: Sequence[int], allowed: int) -> list[Shell]:
            found = shaper.small(shell, radii, free, powers, allowed)
            if not self._plant.collapses(found[-1]):
                return found
            # Only a shell that holds some other equilibrium says more than `in_basin` would.
            self._collapsed.append(found[-1].center)
            holding = [s for s in found if np.linalg.norm(np.linalg.solve(s.G, s.center)) < 1]
            return [] if self.stable else holding

        found = self._best_of(point, radii, descend, lambda s: padded_size(self._tight(s).G)[0])
        status = shaper.schedule.status
        for shell in found:
            with suppress(np.linalg.LinAlgError):
                outer = shaper.wide(shell.scaled(radii[1]), self._work // 6)
                if trap := self._problem.between(self._tight(shell), outer, width):
                    return replace(trap, status=status)
        return None

    def sturdiest(self, point: Array | None) -> tuple[Trap, Shell] | None:
        """A descent on the amplitude, centred on a stable point if one is given."""
        shaper, free, best = self._shaper, Freedom(point is None), None

        def descend(shell: Shell, powers: Sequence[int], allowed: int) -> list[Shell]:
            return shaper.sturdy(shell, free, powers, allowed)

        for shell in self._best_of(point, (1.0,), descend, lambda shell: -shell.amplitude):
            floor = best[0].amplitude if best else 0.0
            trap = self._problem.loaded(shell) if shell.amplitude > 1.01 * floor else None
            if trap and trap.amplitude > floor:
                best = replace(trap, status=shaper.schedule.status), shell
        return best

    @cached_property
    def _energies(self) -> list[Energies]:
        return [] if self._plant.linear else energies(self._plant)

    def _in_family(
        self, family: Energies | None, centred: bool, powers: Sequence[int]
    ) -> list[Shell]:
        """Ever smaller shells on which V would fall but for the cubic term. None is any shape."""
        plant, shaper, allowed = self._plant, self._shaper, _CHEAPER * self._work
        free = Freedom(not centred, energies=None if family is None else family.forms)
        with suppress(np.linalg.LinAlgError):
            frames = [family.G] if family else self._frames(self.origin, 1)
            begun = (plant.bare(self.origin, G) for G in frames)
            if shell := next((shaper.feasible(one, (), free, allowed // 4) for one in begun), None):
                shell = plant.bare(shell.center, shell.G)
                if not (plant.forced or shell.center.any()):
                    shaper.schedule.converged = True
                    return [shell.scaled(_SMALLEST / math.exp(shell.log_size))]
                shell = shell.scaled(2 * plant.terms(shell, cubic=False).demand(1))
                return shaper.small(shell, (1.0,), free, powers, allowed // 2)
        return []

    def _frames(self, point: Array, count: int) -> list[Array]:
        loop = Loop((QBSystem(self._plant.about(point)[0], self._plant.system.H),), extent=VAST)
        return [frame.G for frame in starts.frames(loop, (), count)]

    def _starts(self, point: Array | None) -> Iterator[Shell]:
        plant, amplitude = self._plant, self._amplitude
        if point is not None:
            # An energy that is conserved up to rounding bears a vast forcing.
            for family in (one for one in self._energies if one.exact and not point.any()):
                for shell in self._in_family(family, True, SCOUTING)[-1:]:
                    yield replace(shell, amplitude=amplitude)
            for G in self._frames(point, schedule.start_count(Loop((plant.system,)))):
                yield plant.bare(point, G, amplitude)
            return
        for family in self._energies:
            for shell in self._in_family(family, False, FINISHING[:3])[-1:]:
                yield replace(shell, amplitude=amplitude)
        for G in self._frames(self.origin, 1) if self.stable and plant.forced else ():
            shell = plant.bare(self.origin, G, amplitude)
            yield replace(shell, multipliers=shell.multipliers[1] * np.array([_ASIDE, 1]))
        clouds = self.runs.clouds()
        for mean, G in [
            *clouds,
            *((m, one.G) for m, _ in clouds[:1] for one in self._energies[:1]),
        ]:
            yield plant.bare(mean, G, amplitude)

    def _best_of(
        self,
        point: Array | None,
        radii: Sequence[float],
        descend: Callable[[Shell, Sequence[int], int], list[Shell]],
        cost: Callable[[Shell], float],
    ) -> list[Shell]:
        """Scout from the starts and finish the best. The result is worth checking, in its order."""
        plant, shaper, free = self._plant, self._shaper, Freedom(point is None)
        each = min(self._work // 4, 60 * plant.n + 200)
        found: list[Shell] = []
        begun = shaper.schedule.used
        for start in self._starts(point):
            with suppress(np.linalg.LinAlgError):
                start = plant.balanced(plant.weighted(start), radii[-1])
                if shell := shaper.feasible(start, radii, free, 3 * each):
                    found += descend(shell, SCOUTING[self._work < _AMPLE :], each)
            if shaper.given_up or (found and shaper.schedule.status == "time limit"):
                break
            if found and (shaper.schedule.used - begun > self._work // 2 or self._work < _AMPLE):
                break
        with suppress(np.linalg.LinAlgError):
            # A large system has no steps to spare for a soft barrier, which first moves away.
            powers = FINISHING if self._work >= _AMPLE else FINISHING[1:4]
            found += descend(min(found, key=cost), powers, self._work * 2 // 3) if found else []
        return worth_checking(sorted(found, key=cost), _TRIED)

    def _tight(self, shell: Shell) -> Shell:
        """The smallest multiple on which V falls."""
        return shell.scaled(self._plant.terms(shell).edge(1, 1 / VAST))
