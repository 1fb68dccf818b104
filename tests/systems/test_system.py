import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import qbtoolbox as qb
from tests.helpers import assert_same_system, dense, random_system

STORAGES = (np.asarray, sp.csr_array, sp.coo_matrix, sp.csc_matrix)


@pytest.mark.parametrize("storage", STORAGES)
def test_rhs_is_the_equation_as_given_and_h_is_symmetrised(storage):
    rng = np.random.default_rng(0)
    A, H, B, D = (rng.standard_normal(shape) for shape in ((3, 3), (3, 9), (3, 2), (2, 3, 3)))
    system = qb.QBSystem(A, storage(H), B, D)
    x, u = rng.standard_normal((5, 3)), rng.standard_normal((5, 2))
    expected = [
        A @ y + H @ np.kron(y, y) + v[0] * D[0] @ y + v[1] * D[1] @ y + B @ v
        for y, v in zip(x, u, strict=True)
    ]
    np.testing.assert_allclose(system.rhs(x, u), expected)
    np.testing.assert_allclose(system.rhs(x[0], u[0]), expected[0])
    tensor = dense(system.H).reshape(3, 3, 3)
    np.testing.assert_array_equal(tensor, tensor.transpose(0, 2, 1))
    assert sp.issparse(system.H) == (storage is not np.asarray)


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.float32, bool])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_small_dtypes_do_not_overflow(dtype, storage):
    H = np.array([[0, 127, 127, 0], [0, 127, 0, 0]]).astype(dtype)
    top = float(H.max())
    system = qb.QBSystem(-np.eye(2), storage(H))
    np.testing.assert_array_equal(dense(system.H), [[0, top, top, 0], [0, top / 2, top / 2, 0]])


def test_a_sparse_h_never_becomes_a_cube():
    tracemalloc.start()
    system = qb.models.lorenz96(600)
    system.rhs(np.ones(600))
    driven = qb.QBSystem(system.A, system.H, np.ones(600), [np.eye(600)])
    closed = driven.closed_loop(np.eye(600)[:1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sp.issparse(closed.H)
    assert peak < 600**3 * 8 / 20


def test_a_system_is_immutable_and_owns_its_data():
    A = -np.eye(2)
    system = qb.QBSystem(A)
    A[0, 0] = 5
    assert system.A[0, 0] == -1
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(system)).A[0, 0] = 5
    with pytest.raises(AttributeError):
        system.A = A


def test_closed_loop_substitutes_the_feedback():
    system, rng = random_system(1, 4, 2), np.random.default_rng(1)
    K, x = rng.standard_normal((2, 4)), rng.standard_normal((6, 4))
    np.testing.assert_allclose(system.closed_loop(K).rhs(x), system.rhs(x, x @ K.T))


def test_shifted_regions_answer_in_the_users_coordinates():
    logistic = qb.QBSystem([[2.0]], [[-1.0]])
    region = qb.estimate_roa(logistic.shifted([2.0]))
    assert region.center == [2]
    assert region.radius == pytest.approx(2, rel=1e-4)
    assert region.contains([3.9]) and not region.contains([-0.1])
    with pytest.raises(qb.InputError, match="not an equilibrium: equation 1"):
        logistic.shifted([1.99])


def test_shifting_with_an_input():
    base, rng = random_system(2, 3, 3), np.random.default_rng(2)
    x_e = rng.standard_normal(3)
    u_e = np.linalg.solve(base.B + (base.D @ x_e).T, -base.rhs(x_e))
    x, u = rng.standard_normal((2, 3))
    np.testing.assert_allclose(base.shifted(x_e, u_e).rhs(x, u), base.rhs(x + x_e, u + u_e))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_from_function_recovers_the_matrices(scale):
    base = random_system(3, 4, 2)
    system = qb.QBSystem(base.A, scale * base.H, base.B, base.D)
    assert_same_system(qb.QBSystem.from_function(system.rhs, 4, 2), system, rtol=1e-9)


def test_from_function_takes_a_function_that_adds_its_equilibrium():
    def lorenz96(z):
        x = z + 0.5
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 0.5

    system = qb.QBSystem.from_function(lorenz96, 5)
    np.testing.assert_allclose(system.A, qb.models.lorenz96(5).A, atol=1e-12)
    np.testing.assert_allclose(system.H, dense(qb.models.lorenz96(5).H), atol=1e-12)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, u: -x + 1e-6 * x**3,
        lambda x, u: -np.sin(x),
        lambda x, u: -x + x * np.abs(x),
        lambda x, u: -x + u[0] ** 2,
        lambda x, u: -x + x[0] * x[1] * u[0],
        lambda x, u: x[:1],
    ],
)
def test_from_function_refuses_other_functions(f):
    with pytest.raises(qb.InputError, match="quadratic-bilinear"):
        qb.QBSystem.from_function(f, 2, 1)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be a square"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"A": "text"}, "real numbers"),
        ({"A": [[np.nan]]}, "A contains NaN"),
        ({"A": [[1j]]}, "A has complex"),
        ({"A": sp.eye(20_000)}, "past the limit"),
        ({"H": np.ones((4, 2))}, "2 x 4"),
        ({"H": sp.csr_array([[np.inf, 0, 0, 0], [0, 0, 0, 0]])}, "H contains an infinite"),
        ({"B": np.ones((3, 1))}, "B must be n x m"),
        ({"B": np.ones((2, 2)), "D": [np.eye(2)]}, "one of each per input"),
        ({"D": np.ones((2, 2, 3))}, "D must be m x 2 x 2"),
        ({"discrete": "no"}, "True or False"),
    ],
)
def test_bad_input_names_its_cause(parts, message):
    with pytest.raises(qb.InputError, match=message):
        qb.QBSystem(**{"A": -np.eye(2)} | parts)
