"""What `trapping_region` and `max_forcing` share: natural units, and the claims."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.arrays import Array, sym
from ..proof.statement import Certificate
from ..results.trap import SHELL, Trap
from ..systems.system import QBSystem
from ..systems.units import Units, natural_units
from .energy import cleaned
from .proving import COARSE, retreating, whitening
from .shell import Plant, Shell

_ROUNDING = 1e-14  # smaller entries of P are cleared, so that a diagonal one reads as such
_REACH = 2.0  # the width beyond which a conserved energy takes over the proof


@dataclass(frozen=True)
class TrapProblem:
    """A system, its feedback with any input limits, and its forcing."""

    system: QBSystem
    forcing: Array | None
    K: Array | None = None
    input_limit: Array | None = None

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
        ratio = math.exp(outer.log_size - inner.log_size)

        def claim(inward: float, outward: float) -> Trap | None:
            grown, kept = 1 + inward, 1 - outward
            if (reach := ratio * kept / grown) < width:
                return None
            # What rounding adds to M M' is paid for by a larger s.
            eased = replace(outer, weights=replace(outer.weights, s=outer.weights.s / kept**0.5))
            slack = min(inward, outward) / 16
            return self._claim(inner.scaled(grown), eased.scaled(grown / ratio), reach, slack)

        return passed[0] if (passed := retreating(claim, COARSE, ["outer"])) else None

    def unbounded(self, inner: Shell) -> Trap | None:
        """The checked trap that attracts every state, if V is near an energy that is conserved."""

        def claim(retreat: float) -> Trap | None:
            shell = inner.scaled(1 + retreat)
            return self._claim(shell, shell, math.inf, retreat / 16)

        return passed[0] if (passed := retreating(claim, COARSE[:3])) else None

    def loaded(self, shell: Shell) -> Trap | None:
        """The checked trap of a shell that bears its amplitude with nothing to spare."""

        def claim(retreat: float) -> Trap | None:
            kept = 1 - retreat
            eased = replace(shell.scaled(math.sqrt(kept)), amplitude=shell.amplitude * kept)
            return self._claim(eased, eased, 1.0, retreat / 64)

        return passed[0] if (passed := retreating(claim, COARSE)) else None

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
