"""The paper's condition, for the region's own P and K on the user's unscaled matrices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ..linalg import quadratic
from .arithmetic import Arithmetic, Number
from .claim import PlainClaim
from .loops import ClosedLoop
from .report import Condition
from .statement import PETERSEN, Statement


class PetersenClaim(PlainClaim):
    """The paper's LMI."""

    kind, title, takes_maps = PETERSEN, "paper's LMI", True

    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """R < 0, or its discrete-time form, with Y recomputed as K P."""
        region, arithmetic = self.statement, loops[0].arithmetic
        if region.eps is None:
            yield Condition("the paper's LMI needs an eps", -1.0)
            return
        system, eps = region.system, region.eps
        of: Number = arithmetic.of
        drift, square = of(system.A).times(P), P.times(P)
        if region.K is not None:
            Y = of(region.K).times(P)
            drift, square = drift + of(system.B) @ Y, square + Y.T @ Y
        spread = _pi(region, P, arithmetic) * eps
        if system.discrete:
            # The Schur complement of the -eps I block of the three-block LMI.
            slack = arithmetic.block([[P - spread, drift], [drift.T, P - square / eps]])
        else:
            slack = -(drift + drift.T + P * region.decay + spread + square / eps)
        yield Condition("the Petersen inequality", slack.definiteness())


def _pi(region: Statement, P: Number, arithmetic: Arithmetic) -> Number:
    """sum_i H_i P H_i', and sum_j D_j P D_j' under feedback, one term at a time."""
    bilinear = region.system.D if region.K is not None else ()
    terms = chain(quadratic.blocks(region.system.H), map(quadratic.trimmed, bilinear))
    total: Number = arithmetic.of(np.zeros(region.P.shape))
    for rows, columns, entries in terms:
        block: Number = arithmetic.of(entries)
        total.add_at(np.ix_(rows, rows), block @ P[np.ix_(columns, columns)] @ block.T)
    return total
