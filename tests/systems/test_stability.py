import numpy as np
import pytest
import scipy.linalg as la

import qbtoolbox as qb
from qbtoolbox.systems.stability import require_detectable, require_stabilisable, require_stable


def rotation(n, seed=0):
    return la.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]


def rotated(A, seed=0):
    return rotation(len(A), seed) @ A @ rotation(len(A), seed).T


def in_units(A, decades=9):
    scales = np.logspace(-decades, decades, len(A))
    return A * scales / scales[:, None]


RING = np.roll(np.eye(60), 1, axis=0) - np.eye(60)


@pytest.mark.parametrize(
    "A",
    [
        np.diag([-1e-8, -1e8]),
        np.array([[-1e8, 1e-3], [1e-3, -1e-8]]),
        in_units(rotated(np.diag([-1e-6, -1.0, -2.0]))),
        np.array([[0, 1], [-1, -1e-12]]),
    ],
)
def test_a_stable_matrix_passes_however_stiff(A):
    assert require_stable(A, False, 0.0, "Cure.") is None


@pytest.mark.parametrize(
    ("A", "discrete", "message"),
    [
        (in_units(rotated(np.diag([1e-9, -1.0, -2.0]))), False, "no negative real part"),
        (np.diag([1e-30, -1e8]), False, "1e-30 has no negative real part"),
        (la.companion(np.poly([1.0] * 4)), False, "no negative real part"),
        (np.array([[-0.3, 0.7], [0.3, -0.7]]), False, "0 is marginal. .*conservation law"),
        (RING, False, "0 is marginal. .*a map read as a flow"),
        (RING / 2 + np.eye(60), True, "1 is marginal"),
        (la.companion([1, 1, 2, 2]), False, r"0 \+/- 1.41421j is marginal"),
        (la.companion([1, -1, 1]), True, "marginal. .*a flow read as a map"),
    ],
)
def test_infeasible_by_a_margin_or_exactly(A, discrete, message):
    with pytest.raises(qb.InfeasibleError, match=f"{message}.*Cure.$"):
        require_stable(A, discrete, 0.0, "Cure")


@pytest.mark.parametrize("seed", range(8))
def test_an_eigenvalue_within_rounding_of_zero_is_undecided(seed):
    with pytest.raises(qb.SolverError, match=r"cannot be decided.*marginal"):
        require_stable(rotated(np.diag([0.0, -1, -2, -3]), seed), False, 0.0, "Cure.")


def test_a_stable_root_that_rounding_scatters_is_undecided():
    with pytest.raises(qb.SolverError, match="cannot be decided"):
        require_stable(la.companion(np.poly([63 / 64] * 8)), True, 0.0, "Cure.")


def test_a_decay_at_the_limit():
    with pytest.raises(qb.InfeasibleError, match="faster than A allows"):
        require_stable(np.array([[-2.0, 1], [1, -2]]), False, 2.0, "")
    with pytest.raises(qb.SolverError, match="decay must be below 2"):
        require_stable(rotated(np.diag([-1.0, -2, -3])), False, 2.0, "")


@pytest.mark.parametrize(
    ("A", "B"),
    [
        ([[0, 1, 0], [0, 0, 1e-12], [1e12, 1e12, 1]], [[0], [0], [1e6]]),
        (np.diag([1.0, -1]), [[1e-20], [1]]),
        (np.eye(2), np.diag([1, 1e-20])),
        (np.diag([1.0, -1]), [[1], [0]]),
        ([[0, 1], [1, 0]], [[1], [1]]),
    ],
)
def test_stabilisable_pairs_pass_in_any_units(A, B):
    assert require_stabilisable(np.array(A, float), np.array(B, float), False, 0.0) is None


@pytest.mark.parametrize(
    ("A", "B", "message"),
    [
        (np.diag([2.0, -1]), [[0], [1]], "unstable eigenvalue 2"),
        (0.3 * np.eye(2), [[0.1], [0.7]], "unstable eigenvalue 0.3"),
        ([[0, 1], [1, 0]], [[1], [-1]], "unstable eigenvalue 1"),
        ([[-1, 1], [1, -1]], [[1], [-1]], "marginal eigenvalue 0.*conservation law"),
        (np.kron(np.eye(2), [[0, 1], [0, 0]]), [[0], [1], [0], [3]], "marginal eigenvalue 0"),
    ],
)
def test_a_mode_that_is_exactly_out_of_reach(A, B, message):
    A, B = np.array(A, float), np.array(B, float)
    with pytest.raises(qb.InfeasibleError, match=f"not stabilisable: no input moves.*{message}"):
        require_stabilisable(A, B, False, 0.0)
    with pytest.raises(qb.InfeasibleError, match=f"not detectable: no output sees.*{message}"):
        require_detectable(A.T, B.T, False, 0.0)


def test_a_mode_that_only_rounding_reaches_is_undecided():
    A, B = rotated(np.diag([2.0, -1, -3])), rotation(3) @ [[0], [1], [1]]
    with pytest.raises(qb.SolverError, match=r"seems not stabilisable.*eigenvalue 2"):
        require_stabilisable(A, B, False, 0.0)


def test_a_deadbeat_map_is_not_called_too_slow():
    nilpotent = np.array([[2, 2, -2], [5, 1, -3], [1, 5, -3]]) / 8  # its eigenvalues round to 2e-6
    with pytest.raises(qb.SolverError, match="within rounding error"):
        require_stable(nilpotent, True, 30.0, "")
    require_stable(np.diag([0.5, 0.1]), True, 1.38, "")
    with pytest.raises(qb.InfeasibleError, match=r"decay must be below 1\.38629"):
        require_stable(np.diag([0.5, 0.1]), True, 1.39, "")
