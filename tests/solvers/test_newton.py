"""The parts of the structured solver, each against another route to the same matrix."""

from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox._util.deadline import Deadline
from qbtoolbox.linalg.lyapunov_root import ModalRoot, SchurRoot, lyapunov_root
from qbtoolbox.lmi.formulation import Formulation, Request
from qbtoolbox.solvers.structured import explicit, gmres, models
from qbtoolbox.solvers.structured.iterate import Iterate
from qbtoolbox.solvers.structured.linear import Direct, RightSide, dual_residual
from qbtoolbox.solvers.structured.newton import NewtonMatrix
from qbtoolbox.solvers.structured.preconditioners import LocalPi
from tests.helpers import random_system


def first_iterate(system, objective="trace", limit=None):
    request = Request.checked(system, bool(system.m), objective, 0.0, limit)
    problem, start = Formulation(request).posed(0.02)
    return Iterate(replace(problem, floor=100 * problem.floor), start)


def right_side(iterate):
    return RightSide(np.eye(iterate.problem.n), iterate.E, iterate.lmi.target(iterate.mu / 3))


ITERATES = {
    "sparse": lambda: first_iterate(qb.models.lorenz96(7)),
    "volume": lambda: first_iterate(random_system(0, 5), "volume"),
    "limits and floor": lambda: first_iterate(random_system(1, 5, 2, abscissa=0.2), limit=0.3),
}


@pytest.mark.parametrize("clipped", [None, 2])
@pytest.mark.parametrize("name", ITERATES)
def test_the_product_is_that_of_the_matrix_written_out(name, clipped):
    iterate = ITERATES[name]()
    model = models.clipped_model(iterate, clipped) if clipped else models.diagonal_model(iterate)
    matrix = NewtonMatrix(iterate, model)
    every = np.arange(matrix.entries)
    K = np.vstack([explicit.lmi_rows(matrix, every), explicit.limit_rows(matrix)])
    x = np.random.default_rng(0).standard_normal(matrix.size)
    expected = K.T @ (K @ x) + explicit.curvature(matrix) @ x
    size = np.abs(expected).max()
    np.testing.assert_allclose(matrix(x), expected, atol=1e-10 * size)
    np.testing.assert_allclose(NewtonMatrix(iterate, model, True)(x), expected, atol=1e-4 * size)
    np.testing.assert_allclose(matrix.coordinates(*matrix.step(x)), x, atol=1e-9)


@pytest.mark.parametrize("basis", [4, 150])
@pytest.mark.parametrize("name", ITERATES)
def test_gmres_and_the_factorisations_solve_the_same_system(name, basis, monkeypatch):
    monkeypatch.setattr(gmres, "_BASIS_ENTRIES", 0)
    monkeypatch.setattr(gmres, "_LEAST_BASIS", 5 * basis if "limits" in name else basis)
    iterate = ITERATES[name]()
    rhs, matrix = right_side(iterate), NewtonMatrix(iterate, models.lyapunov_model(iterate))
    exact = Direct(iterate, exact=True).solve(rhs, 0, None)
    assert np.abs(dual_residual(matrix, rhs, exact)).max() < 1e-8
    for method in Direct(iterate, exact=False), gmres.Gmres(matrix, 1e12, Deadline()):
        for found, expected in zip(method.solve(rhs, 0, None), exact, strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max(initial=0))


@pytest.mark.parametrize("n", [8, 50])
def test_local_pi_inverts_the_model_plus_pi(n):
    iterate = first_iterate(qb.models.chain(n))
    matrix = NewtonMatrix(iterate, models.diagonal_model(iterate))
    vector = np.random.default_rng(0).standard_normal(matrix.size)
    x, y = matrix.expand(vector)
    rows = matrix.scaled_pi(x)
    rows = (rows + rows.T) / 2
    np.testing.assert_allclose(
        rows, matrix.model.left.T @ matrix.pi(matrix.step(vector)[0]) @ matrix.model.left, atol=1e-9
    )
    added = matrix.compress(matrix.scaled_pi.adjoint(rows), y)
    error = LocalPi(matrix, iterate.problem.pi)(vector + added) - vector
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(added)


@pytest.mark.parametrize("defective", [False, True])
def test_lyapunov_roots(defective):
    rng = np.random.default_rng(0)
    g = (np.eye(9, k=1) if defective else rng.standard_normal((9, 9))) - 4 * np.eye(9)
    root, y = lyapunov_root(g), np.cov(rng.standard_normal((9, 20)))
    assert isinstance(root, SchurRoot if defective else ModalRoot)
    for adjoint, T in (False, root.g), (True, root.g.T):
        x = root.solve(y, adjoint)
        np.testing.assert_allclose(T @ x + x @ T.T, y, atol=1e-12)
