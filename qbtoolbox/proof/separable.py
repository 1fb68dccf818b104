"""The level bound with d and w that separate, so that its check takes O(n^3 + nnz^2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from .arithmetic import Arithmetic, Number, Rounded
from .level import LevelClaim
from .loops import ClosedLoop
from .report import BOUNDED, Condition
from .sparse_bound import SparseBound, bands
from .statement import SEPARABLE, MalformedCertificate


class SeparableClaim(LevelClaim):
    """The certificate also has the `bands`: the columns of the frame at which each begins."""

    kind = SEPARABLE

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        """Its weights are real powers, so it is bounded, whatever the arithmetic."""
        return (replace(one, method=one.method or BOUNDED) for one in super().conditions(Rounded))

    def cubic_bounds(
        self, loop: ClosedLoop, W: Number, G: Number, s: Array, t: Array
    ) -> Iterator[Number]:
        if loop.formed:
            raise MalformedCertificate("a separable bound is for a model's own quadratic term")
        starts = bands(self.statement.certificate, loop.n)
        yield Rounded.of(np.diag(s)) + SparseBound.of(loop, W, G).separable(s, t, starts)
