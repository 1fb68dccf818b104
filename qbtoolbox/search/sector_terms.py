"""What the terms of a split add to the level bound, with the gradient. docs/sectors.md has it.

In the frame x = G z a term has the column l and the factor q. Its slope and its bend go into A
and H. What is left has the width delta, and with a = delta |l| |q| and unit vectors it costs

    pushed += a l l' / balance,    felt += a balance q q'.

A flow's S loses both. A map's loses `felt`, and its next state is measured by inv(I - pushed).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dtrtri

from .._util.arrays import Array
from ..proof.ranges import by_function
from ..proof.split import NONE, Split
from .bound import Weights
from .sector_tables import Tables

_TINY = 1e-150


@dataclass(frozen=True, kw_only=True)
class SectorWeights(Weights):
    """The sectors hold on the multiple of the ellipsoid whose mean radius is `covered`.

    That the region lies in that multiple is one more demand. So the sectors stay as they are when
    a frame is scaled, and every demand still grows in proportion.
    """

    balances: Array
    leans: Array
    covered: float

    @property
    def size(self) -> int:
        return super().size + 2 * len(self.leans) + 1

    def moved(self, step: Array) -> SectorWeights:
        own, count = step[super().size :], len(self.leans)
        return replace(
            super().moved(step),  # type: ignore[return-value, call-arg]
            balances=self.balances * np.exp(own[:count]),
            leans=self.leans + own[count:-1],
            covered=self.covered * math.exp(own[-1]),
        )


class Terms:
    """One plant's terms, in a loop whose states have these units.

    Call `rebase` for each stage, and then `evaluate` and `pull` in turn. The plant's own A holds
    each psi as it is at the centre, and its H the products of two states.
    """

    def __init__(
        self, split: Split, states: Array, inputs: Array, rates: float, everywhere: bool = False
    ) -> None:
        """`inputs` are the units of those that are fed back, and `rates` multiplies every term."""
        n, forms = len(states), split.forms.mid
        self._of_states = forms[:, :n] * states
        self._of_inputs = forms[:, n : n + len(inputs)] * inputs
        fed = np.count_nonzero(forms[:, n:], axis=1) > 0
        kept = (split.owner != NONE) | fed[split.q] | fed[split.r]
        indices = {name: getattr(split, name)[kept] for name in ("owner", "along", "q", "r")}
        self.split = split = replace(split, columns=split.columns[:, kept], **indices)
        self._columns = split.columns.mid * (rates / states[:, None])
        self._at_center, self._single = at_center(split), split.r == NONE
        own = np.array([function.forms[0] for function in split.functions] + [NONE])
        self._partner = np.where(self._single, own[split.owner], split.r)
        self.share = 1.0  # only a start counts less of each width
        self.tables = Tables(split, everywhere)

    def rebase(
        self, G: Array, seen: Array, gains: tuple[Array, ...], weights: SectorWeights
    ) -> None:
        """Frames will be given relative to G. The first gain acts on `seen` times the state."""
        self._log_size = np.linalg.slogdet(G)[1] / len(G)
        self.columns = np.linalg.solve(G, self._columns)
        self._base, self._seen = self._of_states @ G, seen @ G
        reach = _lengths(self._forms(gains)) * weights.covered * math.exp(-self._log_size)
        self.tables.prepare(reach, weights.leans)
        # Those that add to H.
        self.curved = np.flatnonzero(self.tables.bent | ~self._single)

    def evaluate(
        self,
        U: Array,
        U_inverse: Array,
        weights: SectorWeights,
        gains: tuple[Array, ...],
        power: float,
    ) -> None:
        """It sets `linear`, `pushed`, `felt`, `bends`, `demands`, and the terms of H."""
        q, r, self._frame, self._weights = self.split.q, self.split.r, U, weights
        self._relative = forms = self._forms(gains)
        self._rows, self._l = forms @ U, U_inverse @ self.columns
        self._lengths, pushes = _lengths(self._rows), _lengths(self._l.T)
        self._rows, self._l = self._rows / self._lengths[:, None], self._l / pushes
        cover = weights.covered * math.exp(-self._log_size - np.linalg.slogdet(U)[1] / len(U))
        reach = self._lengths * cover
        slopes, self.bends, self._widths = self.tables.sectors(reach, weights.leans, power)
        self.demands = np.append(self.tables.stretch / self.tables.limits, 1.0) / cover

        self._slopes = (slopes - self._at_center) * self._single
        self.linear = self.columns * self._slopes @ forms[q]
        self.strengths = np.where(self._single, self.bends, slopes)[self.curved]
        self.factors = forms[q[self.curved]], forms[self._partner[self.curved]]
        self._gains = self.share * pushes * self._lengths[q] * np.where(self._single, 1.0, reach[r])
        self._a = a = self._widths * self._gains
        self._q = self._rows[q]
        self.pushed = self._l * (a / weights.balances) @ self._l.T
        self.felt = self._q.T * (a * weights.balances) @ self._q

    def pull(
        self,
        A_bar: Array,
        curved_bar: tuple[Array, Array, Array],
        pushed_bar: Array,
        felt_bar: Array,
        pulls: Array,
    ) -> tuple[Array, Array, Array]:
        """The gradients in X for G -> G (I + X), in the weights' step, and in the first gain.

        `curved_bar` has those in `strengths` and in both `factors`, and `pulls` that in `demands`.
        """
        q, r, a, l, balances = self.split.q, self.split.r, self._a, self._l, self._weights.balances  # noqa: E741
        forms, single, curved = self._relative, self._single, self.curved
        on_l, on_q = pushed_bar @ l, self._q @ felt_bar
        by_l, by_q = (on_l * l).sum(axis=0), (on_q * self._q).sum(axis=1)
        a_bar = by_l / balances + by_q * balances
        frame_bar = -(2 * a / balances * (on_l - by_l * l) + a_bar * a * l) @ l.T
        frame_bar += self._q.T @ (
            turn := (on_q - by_q[:, None] * self._q) * (2 * a * balances)[:, None]
        )

        seen_bar, strengths_bar = self.columns.T @ A_bar, np.zeros(len(q))
        strengths_bar[curved], logs_bar = curved_bar[0], pulls * self.demands
        slopes_bar = np.where(single, (seen_bar * forms[q]).sum(axis=1), strengths_bar)
        reach_bar, leans_bar = self.tables.pull(
            slopes_bar,
            strengths_bar * single,
            a_bar * self._gains,
            logs_bar[:-1] / self.tables.stretch,
        )
        reach_bar += np.bincount(r[~single], (a_bar * a)[~single], len(forms))
        cover_bar = reach_bar.sum() - logs_bar.sum()
        lengths_bar = reach_bar + np.bincount(q, a_bar * a, len(forms))
        frame_bar += self._rows.T * lengths_bar @ self._rows - cover_bar / len(l) * np.eye(len(l))
        weights_bar = np.concatenate(
            [a * (by_q * balances - by_l / balances), leans_bar, [cover_bar]]
        )

        of_inputs, gain_bar = self._of_inputs.T, np.zeros((0, len(self._seen)))
        if len(of_inputs):
            rows_bar = of_inputs * (lengths_bar / self._lengths) @ self._rows
            rows_bar += of_inputs[:, q] / self._lengths[q] @ turn
            gain_bar = rows_bar @ self._frame.T + of_inputs[:, q] * self._slopes @ seen_bar
            gain_bar += of_inputs[:, q[curved]] @ curved_bar[1]
            gain_bar = (
                gain_bar + of_inputs[:, self._partner[curved]] @ curved_bar[2]
            ) @ self._seen.T
        return frame_bar, weights_bar, gain_bar

    @property
    def defined(self) -> bool:
        """Whether the tables go as far as was covered, after `evaluate`."""
        return bool(np.all(self.demands <= self.demands[-1]))

    def even_balances(self, S: Array) -> Array:
        """Those with which each term alone would cost this S least, after `evaluate`."""
        pushes, feels = ((np.linalg.solve(S, v) * v).sum(axis=0) for v in (self._l, self._q.T))
        return np.sqrt(np.where(pushes * feels > 0, pushes / (feels + _TINY), 1.0))

    def _forms(self, gains: tuple[Array, ...]) -> Array:
        if not self._of_inputs.shape[1]:
            return self._base
        return self._base + self._of_inputs @ (gains[0] @ self._seen)


def at_center(split: Split) -> Array:
    """Each term's psi there, and at a kink the mean."""
    psi = np.ones(len(split.owner))
    for function, terms in by_function(split):
        point, formulas = split.center.mid[function.forms + function.fixed], function.formulas
        psi[terms] = np.append(formulas.jacobian(point), formulas(point))[split.along[terms]]
    return psi


def magnifier(pushed: Array) -> Array:
    """R with R' R = inv(I - pushed). `LinAlgError` unless that is positive definite."""
    return dtrtri(np.linalg.cholesky(np.eye(len(pushed)) - pushed), lower=True)[0]


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows)) + _TINY
