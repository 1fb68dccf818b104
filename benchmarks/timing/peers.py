"""The analysis LMI, with the trace objective, in the native input of QICS and of SDPA.

Going round PICOS spares them its overhead. Each function builds the input, and returns the
function that solves it and gives X and the gap reached.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from qbtoolbox.solvers.problem import Problem

Solve: TypeAlias = Callable[[], tuple[np.ndarray, float]]


class Sdp:
    """Maximise cost' y subject to constant - matrix @ y >= 0 (2n x 2n), where X = basis @ y."""

    def __init__(self, problem: Problem, unit: float) -> None:
        n = self.n = problem.n
        i, j = np.triu_indices(n)
        count, identity = len(i), sp.identity(n, format="csr")
        half = sp.csr_array((np.ones(count), (i * n + j, np.arange(count))), shape=(n * n, count))
        mirror = sp.csr_array((1.0 * (i != j), (j * n + i, np.arange(count))), shape=half.shape)
        self.basis = unit * (half + mirror)
        A = sp.csr_array(problem.A)
        top = sp.kron(A, identity) + sp.kron(identity, A) + sp.csr_array(problem.pi.matrix())
        first, second = sp.eye(2 * n, n), sp.eye(2 * n, n, k=-n)
        sides = (sp.kron(first, second) + sp.kron(second, first)) / np.sqrt(unit)
        self.matrix = sp.csr_matrix((sp.kron(first, first) @ top / unit + sides) @ self.basis)
        self.constant = np.diag(np.repeat([0.0, 1.0], n)).reshape(-1, 1)
        self.cost = 1.0 * (i == j)[:, None]

    def answer(self, y: np.ndarray, primal: float, dual: float) -> tuple[np.ndarray, float]:
        X = (self.basis @ np.ravel(y)).reshape(self.n, self.n)
        return X, abs(primal - dual) / max(abs(primal), abs(dual))


def qics_input(sdp: Sdp, gap: float, standard: bool) -> Solve:
    """In the standard form the LMI is the dual, and in the other the primal."""
    import qics

    full = sdp.matrix.nnz > 0.05 * np.prod(sdp.matrix.shape)
    matrix = sdp.matrix.toarray() if full else sdp.matrix
    cones = [qics.cones.PosSemidefinite(2 * sdp.n)]
    if standard:
        model = qics.Model(c=sdp.constant, A=matrix.T, b=sdp.cost, cones=cones)
    else:
        model = qics.Model(c=-sdp.cost, G=matrix, h=sdp.constant, cones=cones)

    def solve() -> tuple[np.ndarray, float]:
        result = qics.Solver(model, verbose=0, tol_gap=gap, tol_feas=gap / 100).solve()
        y = -result["y_opt"] if standard else result["x_opt"]
        return sdp.answer(y, result["p_obj"], result["d_obj"])

    return solve


def sdpa_input(sdp: Sdp, gap: float) -> Solve:
    """SDPA solves the primal and dual together, so it has one form."""
    import sdpap

    matrix = sp.csc_matrix(sdp.matrix.T)
    cones = sdpap.SymCone(s=(2 * sdp.n,)), sdpap.SymCone(f=len(sdp.cost))
    options = {"print": "no", "epsilonStar": gap, "epsilonDash": gap / 100, "numThreads": 1}

    def solve() -> tuple[np.ndarray, float]:
        vectors = sp.csc_matrix(sdp.cost), sp.csc_matrix(sdp.constant)
        _, y, result, *_ = sdpap.solve(matrix, *vectors, *cones, options)
        return sdp.answer(y.toarray(), result["primalObj"], result["dualObj"])

    return solve
