"""M M' for a sparse quadratic term, in plain floating point, with errors bounded row by row.

If v_b is row b of U, with column i weighted by sqrt(alpha_i), then row k of M is a sum of terms
C_abc U_ak (v_b kron v_c). So its length is at most |U_k|' |C|(r, r), where r_b = |v_b|. That bounds
what rounding and the errors of U can do to it, for the price of a product with a vector.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.arrays import Array, Matrix
from ..linalg.cubic import Bands, CubicForm, FullSlabs
from .arithmetic import ULP, Rounded
from .loops import ClosedLoop
from .statement import Certificate, MalformedCertificate

_ROUNDINGS = 100  # of the weights, the shares and the form's own entries, and far more
_MOST_BANDS = 16
_FLOOR = 1e-70  # of a length; above it, underflow in a product of four is less than rounding


class SparseBound:
    """For the cubic z' L' (H (x kron x) + sum_j D_j x u_j), with x = G z and u = inputs z."""

    def __init__(
        self, H: Matrix, D: Sequence[Matrix], L: Rounded, G: Rounded, inputs: Sequence[Rounded]
    ) -> None:
        self._form, self._sizes = CubicForm.of(H, D), CubicForm.of(abs(H), [abs(one) for one in D])
        self._U = Rounded.block([[L], [G], *([row] for row in inputs)])[self._form.used]
        longest = np.bincount(self._sizes.fibres.indices).max(initial=0)
        # No sum over one index of U, or over one slice of C, has more terms.
        self._terms = self._form.size + 2 * longest + _ROUNDINGS

    @classmethod
    def of(cls, loop: ClosedLoop, W: Rounded, G: Rounded) -> SparseBound:
        """For a loop whose H is exact data."""
        inputs = [Rounded.of(gain[None]).times(G) for _, gain in loop.bilinear]
        return cls(loop.H, [D for D, _ in loop.bilinear], W, G, inputs)

    def full(self, s: Array, t: Array) -> Rounded:
        """With d_ij = (s_i + s_j) / 2 and the shares w of the level bound, in O(n^4)."""
        gram, everything = FullSlabs(self._form, self._U.value, s, t).gram(), slice(None)
        # w <= 3, and 1 / d_ij <= 1 / sqrt(s_i s_j).
        size, moved = self._lengths((everything, s**-0.5), (everything, s**-0.5))
        moved = (moved + self._terms * ULP * size) / 2 + _FLOOR**2 * (1 + t)
        summing = np.sqrt((2 * len(s) + _ROUNDINGS) * ULP * gram.diagonal())
        return _enclosure(gram, summing, moved)

    def separable(self, s: Array, t: Array, starts: Array) -> Rounded:
        """With the d and w of `Bands`, in O(n^3 + nnz^2) for each pair of bands."""
        U, n = self._U.value, len(s)
        gram, sizes, moves = np.zeros((n, n)), np.zeros(n), np.zeros(n)
        for pair in Bands(starts, s, t):
            # The proof needs alpha_i beta_j (s_i + s_j) / 2 >= 1, whatever the powers came to.
            least = np.min(np.outer(pair.alpha, pair.beta) * (s[pair.first, None] + s[pair.second]))
            factors = pair.factors * np.sqrt(np.maximum(2 / least, 1))
            gram += U.T @ (self._form.crossed(*pair.metrics(U)) @ U) * factors * factors[:, None]
            size, moved = self._lengths((pair.first, pair.alpha), (pair.second, pair.beta))
            sizes, moves = np.hypot(sizes, factors * size), np.hypot(moves, factors * moved)
        terms = 2 * (n + self._terms) + len(starts) ** 2
        return _enclosure(gram, np.sqrt(terms * ULP) * (sizes + _FLOOR**2), moves)

    def _lengths(self, *columns: tuple[slice, Array]) -> tuple[Array, Array]:
        """For the rows of C(U_k, U_i, U_j), weighted: their lengths, and how far U's errors move
        them, at most."""
        size, error = np.abs(self._U.value) + self._U.error, self._U.error
        (r, dr), (q, dq) = (
            (np.sqrt(size[:, part] ** 2 @ by) + _FLOOR, np.sqrt(error[:, part] ** 2 @ by))
            for part, by in columns
        )
        pushed = self._sizes(r, q) + _FLOOR**2
        moved = pushed @ error + (self._sizes(dr, q) + self._sizes(r, dq)) @ size
        return pushed @ size + _FLOOR**2, 2 * moved  # twice, for this bound's own rounding


def bands(certificate: Certificate, n: int) -> Array:
    """The columns of the frame at which the separable bound's bands begin."""
    given = certificate.part("bands", None)
    starts = np.flatnonzero(np.isin(np.arange(n), given))
    if not (0 < len(starts) <= _MOST_BANDS and np.array_equal(starts, given) and starts[0] == 0):
        raise MalformedCertificate("the certificate's bands divide the frame's columns")
    return starts


def _enclosure(gram: Array, rounding: Array, moved: Array) -> Rounded:
    """gram_kl is within rounding_k rounding_l of that of rows which are `moved` from the true."""
    lengths = np.sqrt(np.abs(gram.diagonal())) + rounding
    cross = np.outer(moved, 2 * lengths + moved)
    return Rounded(gram, np.outer(rounding, rounding) + (cross + cross.T) * (0.5 + 8 * ULP))
