"""What the descent asks of a bound, for a flow whose quadratic term is a sparse cubic form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from .._util.arrays import Array
from ..linalg.cubic import CubicForm
from .bound import Weights
from .loop import Frame, Loop
from .sparse_gram import gram_of

_NEGLIGIBLE = 1e-9  # of a row; smaller entries would make slow subnormal numbers in their products


@dataclass(frozen=True)
class BandedWeights(Weights):
    """With the columns at which the separable bound's bands begin; or None, for the full bound."""

    starts: Array | None = None


@dataclass(frozen=True)
class SparseTerm:
    """The loop's quadratic term is left' (H (x kron x) + sum_j D_j x u_j), of the `form`.

    x = right y, and u = inputs * (the first channel's input). None stands for the identity.
    """

    form: CubicForm
    left: Array | None = None
    right: Array | None = None
    inputs: Any = 1.0

    def rows(self, G: Array, inverse: Array, m: int) -> tuple[Array, Array, Array]:
        """What the form uses of w and x, from z; and of u, from the channel's m inputs."""
        count, used = len(G if self.left is None else self.left), self.form.used
        w, x, u = (used[np.minimum(used // count, 2) == part] - part * count for part in range(3))
        inputs = (np.eye(m) * self.inputs)[u] if len(u) else np.zeros((0, m))
        if self.left is None or self.right is None:
            return inverse.T[w], G[x], inputs
        return self.left[w] @ inverse.T, self.right[x] @ G, inputs


class SparseBound:
    """As `PlantBound`. The weights say which bound it is. S is always in double precision."""

    def __init__(self, loop: Loop, plant: int, term: SparseTerm, dtype: Any) -> None:
        self._loop, self._plant, self._term, self._dtype = loop, plant, term, dtype
        self._form = term.form.astype(dtype)

    def rebase(self, base: Frame, inverse: Array) -> None:
        """Frames will be given relative to this one. `inverse` is that of its G."""
        loop, plant, G = self._loop, self._plant, base.G
        self._A = inverse @ loop.plants[plant].A @ G
        self._channels = [(inverse @ c.B[plant], c.C @ G) for c in loop.channels]
        w, x, self._inputs = self._term.rows(G, inverse, len(base.gains[0]) if base.gains else 0)
        self._w, self._x = w.astype(self._dtype), x.astype(self._dtype)

    def gram(self, weights: BandedWeights, gains: tuple[Array, ...]) -> Array:
        """M M' in the base frame."""
        return self._formed(self._w, self._x, self._driven(gains), weights)

    def demands(
        self, U: Array, U_inverse: Array, weights: BandedWeights, gains: tuple[Array, ...]
    ) -> Array:
        """The eigenvalues of N against S, in the frame base.G @ U. `LinAlgError` if V rises."""
        A, dtype = self._A, self._dtype
        for (B, C), X in zip(self._channels, gains, strict=True):
            A = A + B @ X @ C
        self._U, self._U_inverse, self._s, self._F = U, U_inverse, weights.s, U_inverse @ A @ U
        root = np.linalg.cholesky(-(self._F + self._F.T))
        whitening = dtrtri(root.T)[0].astype(dtype)
        w, x = self._w @ U_inverse.T.astype(dtype), self._x @ U.astype(dtype)
        N = self._formed(w, x, self._driven(gains) @ U, weights) + np.diag(weights.s)
        roots, modes = np.linalg.eigh(whitening.T @ N.astype(dtype) @ whitening)
        self._roots, self._modes = np.maximum(roots, 0), whitening @ modes
        return self._roots.astype(float)

    def pull(self, pulls: Array, gains_bar: list[Array]) -> tuple[Array, Array]:
        """From the gradient in the demands, those in X for G -> G (I + X) and in the weights' step.

        The gradients in the gains are added to `gains_bar`.
        """
        dtype, F, count = self._dtype, self._F, len(self._w)
        felt = pulls * self._roots > _NEGLIGIBLE * (pulls @ self._roots)
        weighted = self._modes[:, felt] * np.sqrt(pulls[felt]).astype(dtype)
        N_bar = weighted @ weighted.T
        weighted = weighted * np.sqrt(2.0 * self._roots[felt].astype(float))
        F_bar, (rows_bar, s_bar, t_bar) = weighted @ weighted.T, self._gram.pull(N_bar)
        frame_bar = F.T @ F_bar - F_bar @ F.T
        frame_bar += (
            self._rows[count:].T @ rows_bar[count:] - rows_bar[:count].T @ self._rows[:count]
        )
        for place, ((B, C), X_bar) in enumerate(zip(self._channels, gains_bar, strict=True)):
            if self._loop.channels[place].free:
                input_bar = (self._U_inverse @ B).T @ F_bar
                if not place:
                    input_bar += self._inputs.T @ rows_bar[count + len(self._x) :]
                X_bar += input_bar @ self._U.T @ C.T
        return frame_bar, np.concatenate([s_bar + self._s * N_bar.diagonal(), t_bar, [0.0]])

    def _driven(self, gains: tuple[Array, ...]) -> Array:
        """The form's u, in the base frame."""
        return self._inputs @ gains[0] @ self._channels[0][1] if gains else self._A[:0]

    def _formed(self, w: Array, x: Array, u: Array, weights: BandedWeights) -> Array:
        self._rows = rows = np.vstack([w, x, u.astype(self._dtype)])
        if rows.dtype == np.float32:
            sizes = np.abs(rows)
            rows[sizes < _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)] = 0
        vars(self).pop("_gram", None)  # or two would be held at once
        self._gram = gram_of(self._form, rows, weights.s, weights.t, weights.starts)
        return self._gram.value
