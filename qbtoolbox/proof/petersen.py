"""The paper's condition, for the region's own P and K on the user's unscaled matrices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic
from .arithmetic import Arithmetic, Number, Rounded
from .claim import PlainClaim
from .loops import ClosedLoop
from .plants import Plant
from .report import Condition
from .statement import PETERSEN

_SMALL, _PAIRS = 16, 2_000_000  # states, and pairs of entries of one H_i, that are summed at once


class PetersenClaim(PlainClaim):
    """The paper's LMI."""

    kind, title, takes_maps = PETERSEN, "paper's LMI", True

    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """R < 0, or its discrete-time form, with Y recomputed as K P."""
        region, arithmetic = self.statement, loops[0].arithmetic
        if region.eps is None:
            yield Condition("the paper's LMI needs an eps", -1.0)
            return
        system, eps, plant = region.system, region.eps, loops[0].plant
        of: Number = arithmetic.of
        drift, square = of(plant.A).times(P), P.times(P)
        if region.K is not None:
            Y = of(region.K).times(P)
            drift, square = drift + of(plant.B) @ Y, square + Y.T @ Y
        spread = _pi(plant, region.K is not None, P, arithmetic) * eps
        if system.discrete:
            # The Schur complement of the -eps I block of the three-block LMI.
            slack = arithmetic.block([[P - spread, drift], [drift.T, P - square / eps]])
        else:
            slack = -(drift + drift.T + P * region.decay + spread + square / eps)
        yield Condition("the Petersen inequality", slack.definiteness())


def _pi(plant: Plant, control: bool, P: Number, arithmetic: Arithmetic) -> Number:
    """sum_i H_i P H_i', and sum_j D_j P D_j' under feedback."""
    bilinear = plant.D if control else ()
    H, n = plant.H, plant.system.n
    total: Number = arithmetic.of(np.zeros((n, n)))
    terms: Iterator[tuple[Array, Array, Array]] = map(quadratic.trimmed, bilinear)
    rounded = isinstance(P, Rounded)
    if rounded and n <= _SMALL:
        dense = Rounded.of(H.toarray() if sp.issparse(H) else H)
        total = (dense.reshape(n * n, n) @ P).reshape(n, n * n) @ dense.T
    elif rounded and sp.issparse(H) and 0 < (np.bincount(H.indices // n) ** 2).sum() < _PAIRS:
        total = _by_pairs(H, P)
    else:
        terms = chain(quadratic.blocks(H), terms)
    for rows, columns, entries in terms:
        block: Number = arithmetic.of(entries)
        total.add_at(np.ix_(rows, rows), block @ P[np.ix_(columns, columns)] @ block.T)
    return total


def _by_pairs(H: Matrix, P: Rounded) -> Rounded:
    """Entries (k, j) and (l, m) of one H_i add their product times P[j, m] to the entry (k, l)."""
    n, (k, i, j, values) = H.shape[0], quadratic.entries(H)
    members = sp.csr_array((np.ones(len(i)), (np.arange(len(i)), i)))
    e, f = (members @ members.T).nonzero()
    places, where = np.unique(k[e] * n + k[f], return_inverse=True)
    summing = sp.csr_array((values[e], (where, np.arange(len(e)))))
    total = Rounded.of(np.zeros(n * n))
    total.add_at(places, Rounded.operator(summing)(P[j[e], j[f]] * values[f]))
    return total.reshape(n, n)
