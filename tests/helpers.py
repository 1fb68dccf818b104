"""Random systems, and attacks on regions that use nothing of the toolbox's own checks."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

import qbtoolbox as qb
from benchmarks.fields import euler as euler
from qbtoolbox.proof.plants import Plants

ROOT = Path(__file__).parents[1]
SOLVERS = ("cvxopt", "structured")


def random_system(seed, n=3, m=0, abscissa=-0.4):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A += (abscissa - np.linalg.eigvals(A).real.max()) * np.eye(n)
    H = rng.standard_normal((n, n * n)) / n
    if not m:
        return qb.QBSystem(A, H)
    return qb.QBSystem(A, H, rng.standard_normal((n, m)), 0.3 * rng.standard_normal((m, n, n)))


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def assert_same_system(found, expected, rtol=1e-12):
    assert found.discrete == expected.discrete
    for name in ("A", "H", "B", "D", "center", "input_center"):
        one, other = dense(getattr(found, name)), dense(getattr(expected, name))
        assert one.shape == other.shape, name
        scale = np.abs(other).max(initial=0)
        np.testing.assert_allclose(one, other, rtol=0, atol=rtol * scale, err_msg=name)


def loop_terms(region):
    """The closed loop's matrix, and its tensor T[k, i, j]."""
    system, n = region.system, region.system.n
    K = np.zeros((system.m, n)) if region.K is None else region.K
    tensor = dense(system.H).reshape(n, n, n) + np.einsum("uki,uj->kij", system.D, K)
    return system.A + system.B @ K, tensor


def boundary_points(region, count, seed=0):
    """Deviations from the equilibrium with V = 1."""
    z = np.random.default_rng(seed).standard_normal((count, region.system.n))
    return z / np.linalg.norm(z, axis=1, keepdims=True) @ np.linalg.cholesky(region.P).T


def worst_change(region, widen=1.0):
    """The largest dV/dt + decay V, or V+ - V, that gradient ascent finds on the boundary."""
    G = widen * np.linalg.cholesky(region.P)
    A, tensor = loop_terms(region)
    inverse = np.linalg.inv(G)
    F, T = inverse @ A @ G, np.einsum("ak,kij,ib,jc->abc", inverse, tensor, G, G, optimize=True)
    T = (T + T.transpose(0, 2, 1)) / 2

    def value_and_gradient(z):
        half = np.einsum("abc,pc->pab", T, z)
        f, jacobian = np.einsum("pab,pb->pa", F + half, z), F + 2 * half
        if region.system.discrete:
            return (f * f).sum(axis=1) - 1, np.einsum("pa,pab->pb", f, jacobian)
        return 2 * (z * f).sum(axis=1) + region.decay, f + np.einsum("pa,pab->pb", z, jacobian)

    def unit(z):
        return z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-300)

    z = unit(np.random.default_rng(0).standard_normal((200, len(G))))
    step, (value, gradient) = np.full((len(z), 1), 0.3), value_and_gradient(z)
    for _ in range(150):
        trial = unit(z + step * unit(gradient - (gradient * z).sum(axis=1, keepdims=True) * z))
        new_value, new_gradient = value_and_gradient(trial)
        better = (new_value > value)[:, None]
        z, gradient = np.where(better, trial, z), np.where(better, new_gradient, gradient)
        value, step = np.maximum(value, new_value), step * np.where(better, 1.2, 0.5)
    return value.max()


def largest_inputs(region):
    return np.sqrt(np.diag(region.K @ region.P @ region.K.T))


def assert_sound(region):
    assert qb.verify(region, exact=region.system.n <= 10).ok
    assert worst_change(region) < 0
    if region.input_limit is not None:
        assert np.all(largest_inputs(region) <= region.input_limit)


def faults(model, control=False):
    """What fails of all that a claim needs of its model, and whether its matrices are faithful."""
    plants = Plants([model], control)
    failed = [condition.name for condition in plants.conditions() if not condition.ok]
    return failed or ["unfaithful"] * (not plants.faithful())
