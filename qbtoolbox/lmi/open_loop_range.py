"""For which eps the analysis LMI is feasible: below 1 / rho(inv(L) Pi), a Perron root."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._util.arrays import Array
from .._util.errors import InfeasibleError, SolverError
from .._util.messages import Message
from .._util.rounding import down
from ..linalg.lyapunov import Lyapunov
from ..linalg.pi import Pi
from ..linalg.spectra import largest_ratio
from ..systems import stability
from ..systems.system import QBSystem
from .perron import perron_root

_QUICK_STEPS = 4
_SHARP = 1e-7  # relative; an end that is known this well is the edge, to the digits that are shown


def require_stable(system: QBSystem, decay: float) -> None:
    """Refuse a linear part that the paper's LMI cannot serve."""
    cure = Message("Design a feedback with {stabilize()}.")
    if not system.m:
        cure = Message(
            "Shift to a stable equilibrium, or bound the motion with {trapping_region()}."
        )
    marginal = Message(
        "The paper's LMI needs V to decrease in every direction, which such a mode rules out. "
        "{best_region()} finds conservation laws, and takes the constraints of a lifted "
        "model."
    )
    if system.m:
        marginal += Message(" Or design a feedback with {stabilize()}.")
    judge = partial(stability.require_stable, decay=decay, cure=cure, marginal_cure=marginal)
    try:
        judge(system.A, system.discrete)
    except InfeasibleError:
        from ..proof.refusals import refusing  # late, since `info` needs no proof

        refusing([system], lambda moved: judge(moved[0].A, system.discrete))


class OpenLoopRange:
    """The range of eps in analysis. A is stable, and `pi` is what eps multiplies.

    It is the same in any units, so it is computed in the states x / scales.
    """

    def __init__(self, A: Array, pi: Pi, discrete: bool, scales: Array) -> None:
        self._A, self._pi, self._discrete, self._scales = A, pi, discrete, scales
        self._no_gain = np.zeros((0, len(A)))
        self._proven, self._bounds = 0.0, self._power_steps()

    @cached_property
    def lyapunov(self) -> Lyapunov:
        """That of A, in the states x / scales."""
        return Lyapunov(self._A * self._scales / self._scales[:, None], self._discrete)

    @cached_property
    def end(self) -> float:
        """The supremum of the feasible eps."""
        return self._end(adjoint=False)

    @cached_property
    def _doubt(self) -> float:
        """The relative error of `end`: the adjoint has the same root, and rounds differently."""
        return abs(self._end(adjoint=True) / self.end - 1)

    def _end(self, adjoint: bool) -> float:
        # In the order of the graph's strong components the operator is block triangular.
        links = self._pi.links()
        count, labels = connected_components((self._A != 0) | links, connection="strong")
        root = 0.0
        for states in (np.flatnonzero(labels == label) for label in range(count)):
            square = np.ix_(states, states)
            if links[square].any():
                pi = self._pi if count == 1 else self._pi.restricted(states)
                scales = self._scales[states]
                A = self._A[square] * scales / scales[:, None]
                whole = count == 1 and not adjoint
                lyapunov = (
                    self.lyapunov if whole else Lyapunov(A.T if adjoint else A, self._discrete)
                )
                root = max(root, perron_root(lyapunov, _rescaled(pi, scales, adjoint), len(A)))
        return 1 / root if root > 0 else math.inf

    def _lower_bound(self, wanted: float) -> float:
        """A cheap bound on `end`, from a few power steps (Collatz and Wielandt)."""
        while self._proven <= wanted and (bound := next(self._bounds, None)) is not None:
            self._proven = max(self._proven, bound)
        return self._proven

    def _power_steps(self) -> Iterator[float]:
        scales, source = self._scales, np.eye(len(self._A))
        pi = _rescaled(self._pi, scales, adjoint=False)
        for _ in range(_QUICK_STEPS):
            image = pi(self.lyapunov.solve(source))
            if not image.any():
                yield math.inf
                return
            if not np.trace(image) > 0:  # out of precision
                return
            try:
                ratio = largest_ratio(image, source)
            except np.linalg.LinAlgError:  # likewise: the source is no longer definite
                return
            yield 1 / ratio
            source = image / np.trace(image) + 0.1 * source / np.trace(source)

    def search_span(self, thorough: bool) -> tuple[float, float]:
        """A typical eps, and the end of the range."""
        return self.end if math.isfinite(self.end) else self._lower_bound(0) or 1.0, self.end

    def gain_for(self, eps: float) -> Array:
        """The empty gain, once eps is known to be in range."""
        if 1.01 * eps >= self._lower_bound(1.01 * eps) and eps >= self.end:
            if self._doubt > _SHARP and eps < self.end * (1 + 10 * self._doubt):
                raise SolverError(
                    f"Whether the LMI is feasible at eps = {eps:.6g} cannot be decided: rounding "
                    f"error blurs max_eps, which is about {self.end:.3g}. Use a smaller eps."
                )
            raise InfeasibleError(
                Message(
                    "The LMI is infeasible at eps = {:.6g}. It is feasible exactly for 0 < eps < "
                    "max_eps = {}. Leave {eps} out to search that range.",
                    eps,
                    down(self.end),
                )
            )
        return self._no_gain


def _rescaled(pi: Pi, scales: Array, adjoint: bool) -> Callable[[Array], Array]:
    """Pi, or its adjoint, in the states x / scales."""
    apply: Callable[[Array], Array] = pi.adjoint if adjoint else pi
    if not np.ptp(scales):
        return apply
    weights = np.outer(scales, scales) ** (-1.0 if adjoint else 1.0)
    return lambda X: apply(weights * X) / weights
