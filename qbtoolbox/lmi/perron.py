"""The spectral radius of inv(L) Pi, which maps positive matrices to positive ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._util.arrays import Array, sym
from .._util.errors import SolverError
from ..linalg.entries import Entries
from ..linalg.lyapunov import Lyapunov, solve_triangular
from ..linalg.lyapunov_root import well_conditioned_root
from ..linalg.pi import SparsePi

_DENSE_STATES = 6  # up to here the map is written out
_LARGE = 200  # states; above, each digit takes seconds, and 6 are more than any solve needs
_TOLERANCE, _LARGE_TOLERANCE = 1e-9, 1e-6
_WELL_CONDITIONED = 1e6  # the squared condition number of eigenvectors that leaves 10 digits
_CANCELLED = 1e-14
_BASIS_ENTRIES, _LEAST_BASIS, _MOST_BASIS = 20_000_000, 12, 40  # of Arnoldi's method


def perron_root(lyapunov: Lyapunov, pi: Callable[[Array], Array], n: int) -> float:
    """For the L of `lyapunov`, on n states."""

    def apply(X: Array) -> Array:
        return lyapunov.solve(pi(sym(X.reshape(n, n)))).ravel()

    # A cascade in other coordinates has root 0, which rounding would turn into noise.
    X, full = np.eye(n), np.trace(pi(np.eye(n)))
    for _ in range(min(n, _DENSE_STATES)):
        X = apply(X).reshape(n, n)
        # Each state's own scale bounds what Pi can make of X without cancellation.
        uncancelled = np.trace(pi(np.diag(np.abs(np.diag(X)))))
        if not full or np.trace(pi(X)) <= _CANCELLED * uncancelled:
            return 0.0
        scale = np.trace(X)
        X /= scale
    if n <= _DENSE_STATES:
        return float(np.linalg.eigvals([apply(unit) for unit in np.eye(n * n)]).real.max())
    X += 1e-3 * np.eye(n) / n  # so that no state is missing from the start
    if n <= _LARGE:
        return _largest(apply, X.ravel(), scale, _TOLERANCE)
    if isinstance(pi, SparsePi) and len(start := X[pi.entrywise[0]]) > _MOST_BASIS:
        return _largest(_on_entries(lyapunov, pi), start, scale, _LARGE_TOLERANCE)
    return _largest(apply, X.ravel(), scale, _LARGE_TOLERANCE)


def _on_entries(lyapunov: Lyapunov, pi: SparsePi) -> Callable[[Array], Array]:
    """The same map on the entries of X that pi reads. It needs a third of the products."""
    read, written, core, _ = pi.entrywise
    inward, outward = lyapunov.inward, lyapunov.outward
    if modal := well_conditioned_root(lyapunov.triangle, _WELL_CONDITIONED):
        inward, outward = modal.inverse @ inward, outward @ modal.modes
    reading, writing = Entries(outward, *read), Entries(inward.T, *written)

    def apply(entries: Array) -> Array:
        x = sym(writing.adjoint(-pi.weight * (core @ entries)))
        if modal:
            return reading.read(modal.solve_in_modes(x))
        solve_triangular(lyapunov.triangle, x)
        return reading.read(x)

    return apply


def _largest(apply: Callable[[Array], Array], start: Array, scale: float, tol: float) -> float:
    """The rightmost eigenvalue, which is about `scale`."""
    size = len(start)
    try:
        roots = eigs(
            LinearOperator((size, size), lambda x: apply(x) / scale, dtype=float),
            k=1,
            which="LR",
            v0=start,
            ncv=min(_MOST_BASIS, max(_LEAST_BASIS, _BASIS_ENTRIES // size)),
            tol=tol,
            maxiter=500,
            return_eigenvectors=False,
        )
    except ArpackError as error:
        raise SolverError(f"The range of eps could not be computed: {error}") from error
    return float(roots[0].real * scale)
