from fractions import Fraction

import numpy as np
import pytest

from qbtoolbox.proof.arithmetic import Exact, Rounded


def fractions(matrix):
    return np.vectorize(Fraction, otypes=[object])(matrix)


@pytest.mark.parametrize("seed", range(10))
def test_the_error_bound_encloses_the_exact_value(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((2, 6, 6)) * 10.0 ** rng.integers(-8, 8, (2, 6, 6))

    def formula(arithmetic):
        x, y = arithmetic.of(a), arithmetic.of(b)
        cancelling = x.times(arithmetic.of(np.linalg.inv(a)))
        return (x @ y - y.T * 0.1).times(cancelling) / 3.0 + arithmetic.operator(b)(cancelling)

    rounded, exact = formula(Rounded), formula(Exact)
    truth = exact.numerators * Fraction(1, exact.denominator)
    assert np.all(abs(fractions(rounded.value) - truth) <= fractions(rounded.error))
    assert np.any(fractions(rounded.value) != truth)


@pytest.mark.parametrize(
    ("corner", "definite"), [(1 + 2**-52, True), (1, False), (1 - 2**-53, False)]
)
def test_only_exact_arithmetic_decides_a_matrix_on_the_edge(corner, definite):
    matrix = [[1, 1], [1, corner]]
    assert (Exact.of(matrix).definiteness() > 0) == definite
    assert Rounded.of(matrix).definiteness() <= 0


def test_units_do_not_hide_definiteness_and_overflow_is_no_proof():
    assert Rounded.of([[1e20, 0.5], [0.5, 1e-20]]).definiteness() > 0
    assert Rounded(np.eye(2), np.full((2, 2), np.inf)).definiteness() < 0


def test_an_inverse_is_within_its_bound():
    matrix = np.vander(np.linspace(1, 2, 6))
    rounded, exact = Rounded.of(matrix).inverse(), Exact.of(matrix).inverse()
    product = exact @ Exact.of(matrix)
    assert np.array_equal(product.numerators, np.eye(6, dtype=object) * product.denominator)
    miss = Exact.of(rounded.value) - exact
    assert np.all(np.abs(miss.numerators / miss.denominator) <= rounded.error)
    for arithmetic in Rounded, Exact:
        with pytest.raises(np.linalg.LinAlgError):
            arithmetic.of([[1, 2], [2, 4]]).inverse()


@pytest.mark.parametrize("n", [1, 2, 3, 8, 60])
def test_the_margin_is_just_below_the_least_eigenvalue(n):
    rng = np.random.default_rng(n)
    for least in np.geomspace(1e-10, 1, 30):
        root = rng.standard_normal((n, max(n - 1, 1)))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        matrix = root @ root.T * (1 - least) + least * np.eye(n)
        assert 0 < np.linalg.eigvalsh(matrix)[0] - Rounded.of(matrix).definiteness() < 1e-11


def test_wrong_eigenvalues_prove_nothing(monkeypatch):
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda matrix: np.ones(len(matrix)))
    assert Rounded.of([[1, 2], [2, 1]]).definiteness() <= 0
