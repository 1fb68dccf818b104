"""A point well inside the feasible set, found with Lyapunov solves and no SDP solver."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator, gmres

from .._util.arrays import Array, sym
from .._util.errors import SolverError
from ..linalg.lyapunov import Lyapunov
from ..linalg.spectra import largest_ratio
from .problem import Point, Problem

_STIFF = 10
_ACCURACIES = 1e-2, 1e-6, 1e-12  # of the resolvent; the later ones are for an eps near its end


class Interior:
    """Interior points of the problems that share A, B and a stabilising gain K."""

    def __init__(
        self,
        A: Array,
        B: Array,
        K: Array,
        discrete: bool,
        scales: Array,
        lyapunov: Lyapunov | None = None,
    ) -> None:
        """The equations are solved in the states x / scales, by `lyapunov` if it is at hand."""
        closed = (A + B @ K) * scales / scales[:, None]
        self._K, self._lyapunov = K, lyapunov or Lyapunov(closed, discrete)
        self._scales = np.outer(scales, scales) if np.ptp(scales) else 1.0
        # The identity suits the slow modes of a stiff system, and powers of A A' the fast ones.
        self._sources = [np.eye(len(A))]
        if not discrete:
            vectors, rates, _ = np.linalg.svd(closed)
            if rates[0] > _STIFF * rates[-1]:
                self._sources += [vectors * rates**power @ vectors.T for power in (1, 2)]

    def point(self, problem: Problem) -> Point:
        """X solves L(X) - pi(X) = Q, and is scaled until its square takes half of that room."""
        shapes = [self._scaled(problem, source) for source in self._sources]
        found = [X for X in shapes if X is not None]
        if not found:
            raise SolverError(
                "No strictly feasible point could be told apart from rounding error. eps is too "
                "near the end of its range, or the states differ too much in scale: rescale them."
            )
        X = sum(found[1:], found[0]) / len(found)
        return Point(X, self._K @ X)

    def _scaled(self, problem: Problem, source: Array) -> Array | None:
        for accuracy in _ACCURACIES:
            X = self._resolvent(problem, source, accuracy)
            try:
                return X * largest_multiple(problem, X, self._K) / 2
            except ValueError:  # not positive definite, or not finite
                continue
        return None

    def _resolvent(self, problem: Problem, source: Array, accuracy: float) -> Array:
        """GMRES on Q = L(X), so that its residual is the error in the room that X leaves."""
        n, scales = problem.n, self._scales
        rough = accuracy == _ACCURACIES[0] and np.isscalar(scales)
        pi = problem.pi.rough() if rough else problem.pi

        def apply(Q: Array) -> Array:
            return Q - (pi(scales * self._lyapunov.solve(Q.reshape(n, n))) / scales).ravel()

        Q, _ = gmres(
            LinearOperator((n * n, n * n), apply, dtype=float),
            source.ravel(),
            rtol=accuracy / np.sqrt(n),
            restart=min(n * n, max(12, 4_000_000 // n**2), 60),
            maxiter=10,
        )
        return scales * self._lyapunov.solve(Q.reshape(n, n))


def largest_multiple(problem: Problem, X: Array, K: Array) -> float:
    """The supremum of the t for which (t X, t K X) is feasible. `LinAlgError` if there is none."""
    la.cholesky(X)
    Y = K @ X
    drift, square = problem.A @ X + problem.B @ Y, X @ X + Y.T @ Y
    if problem.discrete:
        room = np.block([[X - problem.pi(X), drift], [drift.T, X]])
        square = la.block_diag(np.zeros_like(X), square)
    else:
        room = -2 * drift - problem.pi(X)
    usage = np.einsum("ij,ij->i", Y, K) / problem.limits**2
    return 1 / max(largest_ratio(square, sym(room)), float(usage.max(initial=0)))
