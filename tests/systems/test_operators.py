import os
import time

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

import qbtoolbox as qb
from qbtoolbox._util import threads
from qbtoolbox._util.files import replacing
from qbtoolbox.linalg import quadratic
from qbtoolbox.linalg.lyapunov import Lyapunov
from qbtoolbox.linalg.pi import DensePi, SparsePi, TermwisePi


@pytest.mark.parametrize("kind", [DensePi, SparsePi, TermwisePi])
def test_every_form_of_pi_is_the_same_operator(kind):
    rng, n = np.random.default_rng(0), 20
    tensor = rng.standard_normal((n, n, n)) * (rng.random((n, n, n)) < 0.05)
    H = sp.csr_array(tensor.reshape(n, -1))
    data = {
        DensePi: [tensor],
        SparsePi: [n, *quadratic.entries(H)],
        TermwisePi: [n, list(quadratic.blocks(H))],
    }
    pi = kind(*data[kind]).scaled(3.0)
    X = np.cov(rng.standard_normal((n, 30)))
    expected = 3 * np.einsum("kij,jl,mil->km", tensor, X, tensor, optimize=True)
    np.testing.assert_allclose(pi(X), expected, atol=1e-12)
    np.testing.assert_allclose(pi.matrix() @ X.ravel(), expected.ravel(), atol=1e-12)
    np.testing.assert_allclose(pi.rough()(X), expected, atol=1e-4)
    np.testing.assert_allclose(pi.rough().adjoint(X), pi.adjoint(X), atol=1e-4)
    u = rng.standard_normal(n)
    assert np.vdot(pi.adjoint(np.outer(u, u)), X) == pytest.approx(u @ expected @ u)
    right = rng.standard_normal((n, 3))
    rows = pi.between(u[:, None], right)[0]
    np.testing.assert_allclose(rows.T @ rows, right.T @ pi.adjoint(np.outer(u, u)) @ right)
    states = np.array([3, 0, 7, 12, 5])
    square, padded = np.ix_(states, states), np.zeros((n, n))
    padded[square] = X[square]
    np.testing.assert_allclose(pi.restricted(states)(X[square]), pi(padded)[square], atol=1e-12)
    assert np.array_equal(pi.links(), tensor.any(axis=1))


def test_a_rough_pi_keeps_six_digits_over_several_slabs_in_any_units():
    rng, n = np.random.default_rng(1), 60
    pi = DensePi(1e30 * rng.standard_normal((n, n + 3, n))).scaled(1e-55)
    X = rng.standard_normal((n, n))
    X += X.T
    for rough, exact in (pi.rough()(X), pi(X)), (pi.rough().adjoint(X), pi.adjoint(X)):
        assert 0 < np.linalg.norm(rough - exact) < 1e-6 * np.linalg.norm(exact)


@pytest.mark.parametrize("n", [1, 5, 101])
@pytest.mark.parametrize("discrete", [False, True])
def test_lyapunov_equations(n, discrete):
    rng = np.random.default_rng(n)
    A = 0.3 * rng.standard_normal((n, n)) / np.sqrt(n) - (not discrete) * np.eye(n)
    Q = np.atleast_2d(np.cov(rng.standard_normal((n, 200))))
    X = Lyapunov(A, discrete).solve(Q)
    np.testing.assert_allclose(X - A @ X @ A.T if discrete else -A @ X - X @ A.T, Q, atol=1e-11)


def test_the_callers_thread_settings_return_even_after_an_error():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info()]

    qb.estimate_roa(qb.models.two_state(), 0.3)
    with threadpool_limits(2):
        before = counts()
        qb.estimate_roa(qb.models.two_state(), 0.3, solver="structured")
        with pytest.raises(qb.InfeasibleError):
            qb.estimate_roa(qb.models.two_state(), 5.0)
        assert counts() == before


def test_the_available_threads_respect_every_limit_of_the_caller(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    if not threadpool_info():
        pytest.skip("threadpoolctl cannot limit this BLAS")
    for limit, expected in (1, 1), (2, 2), (4, 3):
        with threadpool_limits(limit), threads.one_blas_thread():
            assert threads.available_threads() == expected
            with threads.one_core():
                assert threads.available_threads() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "2,1")
    with threadpool_limits(4):
        assert threads.available_threads() == 2


def test_only_a_large_problem_gets_more_threads_and_only_those_allowed(monkeypatch):
    def most():
        return max((pool["num_threads"] for pool in threadpool_info()), default=None)

    if most() is None:
        pytest.skip("threadpoolctl cannot limit this BLAS")
    cases = (2, 2, 100, 1), (2, 2, 1000, 2), (1, 2, 1000, 1), (2, 1.3, 1000, 1)
    monkeypatch.setattr(threads, "_REVIEW_SECONDS", 0)
    for allowed, free, states, expected in cases:
        monkeypatch.setattr(threads, "available_threads", lambda count=allowed: count)
        monkeypatch.setattr(threads, "_cores_at_work", lambda _, count=free: count)
        with threads.one_blas_thread():
            with threads.blas_threads_for(states):
                assert most() == expected
            assert most() == 1
            with threads.blas_threads_for(states):
                time.sleep(0.01)  # as if it had waited for a core
                threads.give_up_busy_cores()
                assert most() == 1


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.mat"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
