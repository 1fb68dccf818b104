"""What `trapping_region` and `max_forcing` share: their arguments, natural units, and the proof."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arrays import Array, sym
from .._util.errors import InputError
from ..proof.verify import verify
from ..results.region import Certificate, Region
from ..results.trap import SHELL, Trap, checked_forcing
from ..systems.lifted import LiftedSystem
from ..systems.system import QBSystem, require_system
from ..systems.units import Units, natural_units
from .energy import cleaned
from .proving import whitening
from .shell import Plant, Shell

MAX_STATES = 250  # the descent holds some eight tensors in double precision, 1 GB at this size
# Shares of a radius that are given up in turn, until rounding no longer spoils the check.
_RETREATS = (1e-6, 1e-4, 3e-3, 0.1, 0.9, 0.99, 0.9999, 1 - 1e-6)
_ROUNDING = 1e-14  # smaller entries of P are cleared, so that a diagonal one reads as such
_REACH = 2.0  # the width beyond which a conserved energy takes over the proof


@dataclass(frozen=True)
class TrapProblem:
    """A system, its feedback with any input limits, and its forcing."""

    system: QBSystem
    forcing: Array | None
    K: Array | None = None
    input_limit: Array | None = None

    @classmethod
    def checked(cls, model: Any, forcing: Any, default_forcing: bool = False) -> TrapProblem:
        """From the user's arguments."""
        K = limit = None
        if isinstance(model, Region):
            if model.L is not None:
                raise InputError(_OBSERVER)
            K, limit = model.K, model.input_limit
            model = [model.system, *model.others] if model.others else model.system
        system = _supported(model)
        if forcing is None:
            return cls(system, np.eye(system.n) if default_forcing else None, K, limit)
        E = checked_forcing(forcing, system.n)
        if default_forcing and not E.any():
            raise InputError("forcing is zero, so it has no largest amplitude. Give a nonzero E.")
        return cls(system, E, K, limit)

    @cached_property
    def loop(self) -> QBSystem:
        """The closed loop, in the user's units."""
        return self.system if self.K is None else self.system.closed_loop(self.K)

    @cached_property
    def units(self) -> Units:
        """The forcing counts as an input, so it settles the sizes that nothing else does."""
        units = natural_units([self._forced], control=True)
        scaled = units.scaled(self._forced)
        # At size 1 the largest quadratic term should rival a typical rate.
        rate, strength = np.median(np.linalg.svd(scaled.A, compute_uv=False)), abs(scaled.H).max()
        return replace(units, states=units.states * (rate / strength if rate and strength else 1))

    @cached_property
    def plant(self) -> Plant:
        """The closed loop, in natural units."""
        scaled = self.units.scaled(self._forced)
        return Plant(QBSystem(scaled.A, scaled.H), scaled.B / self.units.inputs)

    @cached_property
    def _forced(self) -> QBSystem:
        return QBSystem(self.loop.A, self.loop.H, self.forcing)

    def between(self, inner: Shell, outer: Shell, width: float) -> Trap | None:
        """The checked trap between two shells of one shape, if it is at least so wide."""
        ratio, places = math.exp(outer.log_size - inner.log_size), [0, 0]
        while max(places) < len(_RETREATS):
            grown, kept = 1 + _RETREATS[places[0]], 1 - _RETREATS[places[1]]
            if (reach := ratio * kept / grown) < width:
                return None
            # What rounding adds to M M' is paid for by a larger s.
            eased = replace(outer, weights=replace(outer.weights, s=outer.weights.s / kept**0.5))
            slack = _RETREATS[min(places)] / 16
            trap = self._claim(inner.scaled(grown), eased.scaled(grown / ratio), reach, slack)
            if trap is None or (report := verify(trap)):
                return trap
            outside = ["outer" in part.name for part in report.conditions if not part.ok]
            places = [places[0] + (not all(outside)), places[1] + any(outside)]
        return None

    def unbounded(self, inner: Shell) -> Trap | None:
        """The checked trap that attracts every state, if V is near an energy that is conserved."""
        for retreat in _RETREATS[:3]:
            shell = inner.scaled(1 + retreat)
            trap = self._claim(shell, shell, math.inf, retreat / 16)
            if trap is None or (report := verify(trap)):
                return trap
            if any("conserves" in part.name for part in report.conditions if not part.ok):
                break
        return None

    def loaded(self, shell: Shell) -> Trap | None:
        """The checked trap of a shell that bears its amplitude with nothing to spare."""
        for retreat in _RETREATS:
            kept = 1 - retreat
            eased = replace(shell.scaled(math.sqrt(kept)), amplitude=shell.amplitude * kept)
            trap = self._claim(eased, eased, 1.0, retreat / 64)
            if trap is None or verify(trap):
                return trap
        return None

    def limit_notes(self, trap: Trap) -> list[str]:
        """Which input limits of the design are passed, on which ellipsoid."""
        if self.K is None or self.input_limit is None:
            return []
        offset = np.abs(self.K @ (trap.center - self.system.center))
        spread = np.sqrt(np.einsum("ji,ik,jk->j", self.K, trap.P, self.K))
        notes = []
        for j in np.flatnonzero(spread):
            limit = self.input_limit[j]
            if (room := (limit - offset[j]) / spread[j]) < 1:
                where = f"reaches {offset[j] + spread[j]:.4g} on the inner ellipsoid"
            elif room < trap.width:
                where = f"keeps to it only out to {room:.4g} times the inner ellipsoid"
            else:
                continue
            notes.append(
                f"Input {self.system.input_names[j]} has the limit {limit:.4g}, but {where}. "
                "The proof is for u = K x with no saturation."
            )
        return notes

    def _claim(self, inner: Shell, outer: Shell, width: float, slack: float) -> Trap | None:
        """Both shells have the inner ellipsoid as their unit sphere."""
        states, time, shells = self.units.states, self.units.time, (inner, outer)
        frames = [shell.G * states[:, None] for shell in shells]
        P = cleaned(sym(frames[0] @ frames[0].T), _ROUNDING)
        try:
            data = {
                "frame": np.array([whitening(P, G) for G in frames]),
                "slack": np.array([slack]),
                "weights": np.array([shell.weights.s / time for shell in shells]),
                "shares": np.array([shell.weights.t / shell.weights.t.max() for shell in shells]),
                "multipliers": np.array([shell.multipliers / time for shell in shells]),
            }
        except (np.linalg.LinAlgError, ValueError):
            return None
        if math.isinf(width):
            W = data["frame"][0]
            data |= {"reach": np.array([_REACH]), "energy": cleaned(sym(W @ W.T))}
        if not all(np.isfinite(part).all() for part in (P, *data.values())):
            return None
        center = self.system.center + states * inner.center
        amplitude = 0.0 if self.forcing is None else inner.amplitude
        certificate = Certificate(SHELL, data)
        return Trap(self.system, center, P, width, certificate, self.forcing, amplitude, self.K)


def _supported(model: Any) -> QBSystem:
    """The model, if a trap can be proved for its kind."""
    if isinstance(model, list | tuple):
        raise InputError(
            "A trap is proved for one system, not for a list or a range. Give one of them, "
            "with a design's feedback as system.closed_loop(design.K)."
        )
    if isinstance(model, LiftedSystem):
        raise InputError(
            "Traps and forcing are not supported for lifted models: the equations must be "
            "quadratic in their own states. best_region proves a region of attraction for them."
        )
    system = require_system(model)
    if system.discrete:
        raise InputError(
            "Traps and forcing are not supported for maps, only in continuous time. "
            "best_region proves a region of attraction for a map."
        )
    if len(system.constraints):
        raise InputError(
            "Traps and forcing are not supported under constraints, since a trap attracts states "
            "on every side. Eliminate a state with each constraint, or use best_region."
        )
    if system.n > MAX_STATES:
        raise InputError(
            f"Traps and forcing are limited to {MAX_STATES} states, and the system has "
            f"{system.n}. Reduce the model first."
        )
    return system


_OBSERVER = (
    "Traps and forcing are not supported for a design with an observer. Design a state feedback, "
    "or build the loop of plant and estimate as one system."
)
