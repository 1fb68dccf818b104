"""For which eps the synthesis LMI is feasible, decided by Riccati equations and no SDP solver.

Shrinking (P, Y) removes the LMI's squares and meets any input limit. So it is feasible exactly
when some K makes L_K - eps Pi invertible with a positive inverse, L_K being the closed loop's
Lyapunov operator. Each step below is an LQR design whose state weight is Pi*(Z) of the step
before, with control ever cheaper. Its gain proves a range of eps. In the limit its value matrix Z
is a `witness` that no gain serves a larger eps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array, sym
from .._util.errors import InfeasibleError, SolverError
from .._util.messages import Message
from .._util.silence import silenced
from ..linalg.pi import Pi
from ..linalg.spectra import largest_ratio, least_stable
from ..proof.refusals import refusing
from ..systems.scales import column_scales
from ..systems.stability import require_stabilisable
from ..systems.system import QBSystem
from .witness import is_witness

# The weight of Pi*(Z) against the identity and the control: doubled up to 1e11, then held.
_EMPHASES = np.minimum(2.0 ** np.arange(70), 1e11)
_EARLY = 1e6  # an emphasis at which the identity's share of Z is still far above rounding
_PENCIL_STATES = 40


@dataclass(frozen=True)
class _Design:
    K: Array
    proves: float  # K serves every eps below this
    estimate: float  # of the end of the range


class FeedbackRange:
    """The range of eps in synthesis. `pi` is the system's, divided by the rate `unit`.

    It is the same in any units, so the designs are made in the states x / scales.
    """

    def __init__(self, system: QBSystem, decay: float, pi: Pi, unit: float, scales: Array) -> None:
        A = (system.A + decay / 2 * np.eye(system.n)) * scales / scales[:, None]
        B = system.B / scales[:, None]
        inputs, rate = column_scales(B), unit
        if np.ptp(scales):
            own = la.norm(A - system.discrete * np.eye(system.n)) or la.norm(B) or 1.0
            inputs *= own / (la.norm(B * inputs) or own)
            rate = 1.0 if system.discrete else own / math.sqrt(system.n)
        self._A, self._B, self._discrete = A / rate, B * inputs / rate, system.discrete
        self._pi, self._scales = pi.scaled(unit / rate), np.outer(scales, scales)
        self._gain_units = np.outer(inputs, 1 / scales)
        self._limits: list[Array] = []  # an early Z, and the last
        self._designs: list[_Design] = []
        self._more = self._iterate()
        if next(self._more, None) is None:
            refusing([system], lambda s: require_stabilisable(s[0].A, s[0].B, s[0].discrete, decay))
            raise SolverError(
                "No stabilising gain could be computed, although no uncontrollable mode was found. "
                "(A, B) is nearly unstabilisable: add an input that acts on the unstable modes."
            )

    def search_span(self, thorough: bool) -> tuple[float, float]:
        """A typical eps, and the end of the range if it is worth finding and can be found."""
        typical = max(design.proves for design in islice(self._all(), 4))
        if not thorough or math.isinf(typical):
            return typical, math.inf
        proven = max(design.proves for design in self._all())
        return typical, proven if self._settled() else math.inf

    def gain_for(self, eps: float) -> Array:
        """A gain that serves this eps, and is no larger than that needs."""
        for design in self._all():
            if design.proves > 1.1 * eps:
                return design.K
        best = max(self._designs, key=lambda design: design.proves)
        if best.proves > eps:
            middle = (best.proves + eps) / 2
            return next(design.K for design in self._designs if design.proves >= middle)
        if self.excludes(eps):
            raise InfeasibleError(
                Message(
                    "The LMI is infeasible at eps = {:.6g}, although (A, B) is stabilisable. It "
                    "is feasible for 0 < eps < {:.5g}. Leave {eps} out to search that range.",
                    eps,
                    best.proves,
                )
            )
        raise SolverError(
            f"At eps = {eps:.6g} no gain was found, nor a proof that there is none. The LMI is "
            f"known to be feasible for 0 < eps < {best.proves:.5g}: use such an eps."
        )

    def excludes(self, eps: float) -> bool:
        """Whether no gain serves this eps, by a margin above rounding."""
        if any(design.proves >= eps for design in self._all()):
            return False
        last, earlier = self._limits[-1], self._limits[0]
        # The designs' weight on the identity counts against a witness, so it is extrapolated away.
        trials = (last + share * (last - earlier) for share in (0.0, 1e-2, 1.0))
        return any(
            is_witness(Z, self._A, self._B, lambda W: eps * self._spread(W), self._discrete)
            for Z in trials
        )

    def _spread(self, Z: Array) -> Array:
        return self._scales * self._pi.adjoint(Z / self._scales)

    def _all(self) -> Iterator[_Design]:
        return chain(list(self._designs), self._more)

    def _iterate(self) -> Iterator[_Design]:
        A, B, n = self._A, self._B, len(self._A)
        weight, emphasis, cost = np.zeros((n, n)), 0.0, 1.0
        for following in _EMPHASES:
            Q = (np.eye(n) + emphasis * weight) / (1 + emphasis)
            try:
                with silenced():
                    Z, K = _lqr(A, B, Q, cost / (1 + emphasis), self._discrete)
                closed = A + B @ K
                room = Z - closed.T @ Z @ closed if self._discrete else -2 * sym(Z @ closed)
                spread = self._spread(Z)
                if not self._designs and np.linalg.eigvalsh(sym(room))[0] <= 0:
                    room = Q + K.T @ K  # by Riccati's equation, where a weak input makes Z huge
                ratio = largest_ratio(spread, sym(room))
            except ValueError:  # out of precision, so the earlier designs are all there is
                return
            if not self._designs and least_stable(closed, self._discrete)[1] >= 0:
                return
            size = float(np.linalg.norm(spread))
            self._limits = [Z, Z] if emphasis < _EARLY else [self._limits[0], Z]
            proves, estimate = (1 / part if part > 0 else math.inf for part in (ratio, size))
            self._designs.append(_Design(K * self._gain_units, proves, estimate))
            yield self._designs[-1]
            if not size:
                return
            weight, emphasis, cost = spread / size, following, min(1.0, float(np.vdot(B, B))) or 1.0

    def _settled(self) -> bool:
        """Whether the estimate stood still while control became a hundred times cheaper."""
        last_growth = min(len(self._designs), int(np.argmax(_EMPHASES)) + 2)
        estimates = [design.estimate for design in self._designs[max(last_growth - 8, 0) :]]
        return last_growth > 20 and max(estimates) < 1.02 * min(estimates)


def _lqr(A: Array, B: Array, Q: Array, cost: float, discrete: bool) -> tuple[Array, Array]:
    """The value matrix Z and the gain K, for the input weight cost * I."""
    n, R = len(A), cost * np.eye(B.shape[1])
    if discrete:
        Z = la.solve_discrete_are(A, B, Q, R)
        return Z, -np.linalg.solve(R + B.T @ Z @ B, B.T @ Z @ A)
    if n <= _PENCIL_STATES:
        Z = la.solve_continuous_are(A, B, Q, R)
    else:
        # The Hamiltonian's Schur form is a few digits worse than the pencil, but far faster.
        root = math.sqrt(cost)
        _, U, _ = la.schur(np.block([[A, -B @ B.T / root], [-Q / root, -A.T]]), sort="lhp")
        Z = root * sym(np.linalg.solve(U[:n, :n].T, U[n:, :n].T))
    return Z, -B.T @ Z / cost
