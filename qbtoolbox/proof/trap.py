"""The conditions behind a trap. docs/bounded.md has the proof.

Each of the two ellipsoids has a frame W, weights s and t, and multipliers a and a'. With
x = center + G z and G = P W,

    V = z' Q z,    dV/dt = 2 z' (b + e w) - z' S z + 2 C(z, z, z).

On the sphere |z| = r, the sizes of the odd terms add up to less than z' S z if

    S - r N - (b b' / a + a I + amplitude (e e' / a' + a' I)) / r > 0.

Along a ray, their ratio to z' S z is convex in r. So V falls everywhere between two such spheres.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._util.arrays import Array
from ..systems.system import QBSystem
from .arithmetic import Arithmetic, Number, Rounded
from .claim import Claim, labelled, positive_definite
from .global_stability import conserved_near
from .level import cubic_bound, usable
from .loops import with_gain
from .plants import Plants
from .report import Condition
from .statement import SHELL, TrapStatement


class ShellClaim(Claim):
    """V falls between two ellipsoids."""

    kind, title = SHELL, "inner: where states end up"

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        """The inequalities of the module's docstring."""
        trap = self.statement
        positive = positive_definite("P is symmetric positive definite", trap.P, arithmetic)
        yield positive
        if not positive.ok:
            return
        if fault := _misfit(trap):
            yield Condition(fault, -1.0)
            return
        found = list(self.plants.conditions())
        yield from found
        if all(condition.ok for condition in found):
            possible = Rounded if self.plants.offset.any() else self.plants.arithmetic(arithmetic)
            yield from labelled(self._inequalities(possible), possible)

    def _inequalities(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        trap = self.statement
        n, part = trap.system.n, trap.certificate.part
        frames, slack = part("frame", 2, n, n), float(part("slack", 1)[0])
        s, t, multipliers = part("weights", 2, n), part("shares", 2, n), part("multipliers", 2, 2)
        # Past a finite reach, a conserved energy takes over from V.
        reach = trap.width if math.isfinite(trap.width) else float(part("reach", 1)[0])
        radii = np.array([1 - slack, reach * (1 + slack)])
        if not (usable(s, t, multipliers, radii) and reach >= 1):
            yield Condition("the weights and the radii are positive", -1.0)
            return
        of: Number = arithmetic.of
        field, P, identity = _Field(trap, self.plants, reach, arithmetic), of(trap.P), of(np.eye(n))
        for k, (name, radius) in enumerate(zip(("inner", "outer"), radii.tolist(), strict=True)):
            W = of(frames[k])
            G = P.times(W)
            Q = W.T.times(G)
            if k:
                room = Q * radius * radius - identity * reach * reach
                yield Condition(
                    "the outer ellipsoid lies within its sphere", room.definiteness(), about=name
                )
            else:
                # Q > 0 makes G invertible, so that the sphere meets every ray.
                room = min(Q.definiteness(), (identity - Q * radius * radius).definiteness())
                yield Condition("the inner ellipsoid holds its sphere", room)
            decrease = field.decrease(W, G, identity, multipliers[k], radius)
            decrease = decrease - cubic_bound(field.loop, W, G, s[k], t[k]) * radius
            yield Condition(f"V falls on the {name} sphere", decrease.definiteness(), about=name)
        if math.isinf(trap.width):
            # The energy is near V. It falls wherever it is above the square of this radius.
            radius = (1 + reach) / 2
            energy = conserved_near(part("energy", n, n), [field.loop], trap.K)
            W = energy.times(G)
            metric = W.T.times(G)
            room = metric * reach * reach - Q * radius * radius
            yield Condition(
                "the quadratic part conserves an energy near V exactly",
                room.definiteness(),
                about="energy",
            )
            decrease = field.decrease(W, G, metric, multipliers[1], radius)
            yield Condition(
                "that energy falls outside the outer sphere", decrease.definiteness(), about="outer"
            )


def _misfit(trap: TrapStatement) -> str | None:
    """The first thing that should hold of the trap's parts, and does not."""
    if trap.system.discrete:
        return "a trap is for continuous time"
    if not isinstance(trap.system, QBSystem) or trap.system.restrictions:
        return "a shell certificate is for a quadratic system, with no lifting or constraint"
    if math.isinf(trap.amplitude) and math.isfinite(trap.width):
        return "every amplitude is claimed only where every state is attracted"
    return None


class _Field:
    """The closed loop, expanded about the trap's centre."""

    def __init__(
        self, trap: TrapStatement, plants: Plants, width: float, arithmetic: Arithmetic
    ) -> None:
        n, offset = trap.system.n, plants.offset
        of: Number = arithmetic.of
        c = of(trap.center[:, None]) - of(trap.system.center[:, None])
        if offset.any():
            c = c + Rounded(np.zeros((n, 1)), offset[:, None])
        # The errors cover the outer ellipsoid, and also the true Jacobian at the trap's centre.
        away = np.abs(trap.center - trap.system.center) + offset
        reach = 3 * away + 1.01 * width * np.sqrt(trap.P.diagonal())
        self.loop = with_gain(plants.within(reach, trap.K, arithmetic)[0], trap.K, arithmetic)
        # Half the Jacobian of the quadratic term.
        self._half = self.loop.contractions()[0](c).reshape(n, n)
        for D, gain in self.loop.bilinear:
            scaled = (of(D.reshape(n * n, 1)) @ (of(gain[None]) @ c)).reshape(n, n)
            self._half = self._half + (scaled + of(D) @ c @ of(gain[None])) * 0.5
        self._pushes = [(self.loop.drift(c) + self._half.times(c), 1.0)]
        if trap.forcing is not None:
            amplitude = trap.amplitude if math.isfinite(trap.amplitude) else 1.0
            self._pushes.append((of(trap.forcing), amplitude))

    def decrease(
        self, W: Number, G: Number, metric: Number, multipliers: Array, radius: float
    ) -> Number:
        """S less the pushes, for V = z' W' G z where z' metric z = radius^2."""
        F = W.T.times(self.loop.drift(G) + self._half.times(G) * 2.0)
        decrease = -(F + F.T)
        for (push, amplitude), a in zip(self._pushes, multipliers.tolist(), strict=False):
            seen = W.T.times(push)
            decrease = decrease - (seen @ seen.T / a + metric * a) * amplitude / radius
        return decrease
