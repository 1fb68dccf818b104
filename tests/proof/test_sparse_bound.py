"""The Gram matrices of a sparse cubic, against their definition on the whole tensor."""

from itertools import permutations

import numpy as np
import pytest
import scipy.sparse as sp

from qbtoolbox.linalg import cubic
from qbtoolbox.proof.arithmetic import Rounded
from qbtoolbox.proof.sparse_bound import SparseBound

N, FREE, RNG = 24, 19, np.random.default_rng(0)
H = sp.random(N, N * N, 0.012, "csr", random_state=0, data_rvs=RNG.standard_normal)
D = sp.random(N, N, 0.05, random_state=1)
L, G = RNG.standard_normal((2, N, FREE))
GAIN, (S, T) = RNG.standard_normal((1, FREE)), np.exp(2 * RNG.standard_normal((2, FREE)))
STARTS = {"full": None, "one band": np.array([0]), "three bands": np.array([0, 5, 12])}


def tensor(L, G):
    """C, with C(z, z, z) = z' L' (H (x kron x) + D x u), in extended precision."""
    L, G = L.astype(np.longdouble), G.astype(np.longdouble)
    terms = np.einsum("abc,ak,bi,cj->kij", H.toarray().reshape(N, N, N), L, G, G, optimize=True)
    terms += np.einsum("ki,j->kij", L.T @ D.toarray() @ G, GAIN[0])
    return sum(terms.transpose(order) for order in permutations(range(3))) / 6


def weights(starts):
    """d and w."""
    if starts is None:
        d = (S[:, None] + S) / 2
        return d, 3 * T[:, None, None] * d / cubic.rotations(T[:, None, None] * d)
    d, w = np.zeros((FREE,) * 2), np.zeros((FREE,) * 3)
    for pair in cubic.Bands(starts, S, T):
        d[pair.first, pair.second] = 1 / np.outer(pair.alpha, pair.beta)
        w[:, pair.first, pair.second] = pair.shares[:, None, None]
    return np.maximum(d, d.T), np.maximum(w, w.transpose(0, 2, 1))


def enclosure(starts, error):
    left, right = (Rounded(part, np.full(part.shape, error)) for part in (L, G))
    bound = SparseBound(H, [D], left, right, [Rounded.of(GAIN)])
    return bound.full(S, T) if starts is None else bound.separable(S, T, starts)


@pytest.mark.parametrize("starts", STARTS.values(), ids=STARTS)
def test_the_weights_are_those_that_the_proof_needs(starts):
    d, w = weights(starts)
    assert np.all(d <= (S[:, None] + S) / 2 * (1 + 1e-14))
    np.testing.assert_allclose(cubic.rotations(w), 3, rtol=1e-14)


@pytest.mark.parametrize("error", [0, 1e-7])
@pytest.mark.parametrize("starts", STARTS.values(), ids=STARTS)
def test_the_enclosure_holds_the_gram_matrix_and_is_narrow(starts, error, monkeypatch):
    monkeypatch.setattr(cubic, "_PAIRS_AT_ONCE", 16)
    monkeypatch.setattr(cubic, "_CACHED", 16 * 64)
    (d, w), found = weights(starts), enclosure(starts, error)
    M = (w * tensor(L + error * np.sign(L), G + error * np.sign(G)) / np.sqrt(d)).reshape(FREE, -1)
    assert np.all(np.abs(M @ M.T - found.value) <= found.error)
    assert found.error.max() < (1e-9 + 1e3 * error) * found.value.max()
    assert not error or np.abs(M @ M.T - found.value).max() > 1e-7 * found.value.max()
