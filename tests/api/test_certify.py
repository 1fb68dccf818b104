import numpy as np
import pytest
import scipy.linalg as la

import qbtoolbox as qb
from tests.helpers import assert_sound, euler, worst_change

TWO, THREE = qb.models.two_state(), qb.models.three_state()
RICCATI = la.solve_continuous_are(THREE.A, THREE.B, np.eye(3), np.eye(2))
LQR_GAIN = -THREE.B.T @ RICCATI


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_size_of_the_given_ellipsoid_does_not_matter(scale):
    region = qb.certify(TWO, scale * np.eye(2))
    assert region.radius == pytest.approx(qb.certify(TWO, np.eye(2)).radius, rel=1e-3)
    assert_sound(region)
    assert worst_change(region, widen=1.03) > 0


def test_an_lqr_design():
    P = np.linalg.inv(RICCATI)
    region = qb.certify(THREE, P, LQR_GAIN, input_limit=2.0)
    np.testing.assert_allclose(region.P, P * region.trace / np.trace(P))
    assert_sound(region)


def test_in_discrete_time_the_papers_lmi_proves_it():
    paper = qb.estimate_roa(euler(TWO, 0.01), 30)
    region = qb.certify(paper.system, 7 * paper.P)
    assert region.trace >= 0.999 * paper.trace
    assert_sound(region)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((TWO, np.diag([1, 1e3])), qb.InfeasibleError, "does not decrease"),
        ((THREE, np.eye(3), -LQR_GAIN), qb.InfeasibleError, "negate a gain"),
        ((TWO, np.diag([1, -1])), qb.InputError, "positive definite"),
        ((TWO, [[1, 0.5], [0, 1]]), qb.InputError, "symmetric"),
        ((TWO, np.eye(3)), qb.InputError, "2 x 2"),
        ((THREE, np.eye(3), LQR_GAIN.T), qb.InputError, "2 x 3"),
    ],
)
def test_it_explains_why_there_is_no_multiple(arguments, error, message):
    with pytest.raises(error, match=message):
        qb.certify(*arguments)
