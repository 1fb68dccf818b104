import pytest

import qbtoolbox as qb
from qbtoolbox.baselines import polytopic, quadratic_constraints
from tests.helpers import assert_sound, euler, random_system

TWO = qb.models.two_state()


@pytest.mark.parametrize(
    ("channels", "radius"),
    [(None, 2.62), ([13.8, 5.5], 2.75), (([13.8, 5.5], [[[0, 1], [0, 0]]]), 2.75)],
)
def test_quadratic_constraints_on_two_states(channels, radius):
    region = quadratic_constraints(TWO, channels=channels)
    assert region.radius == pytest.approx(radius, abs=0.01) and region.eps is None
    assert_sound(region)


def test_quadratic_constraints_on_the_shear_flow():
    region = quadratic_constraints(qb.models.moehlis(120))
    assert region.radius == pytest.approx(6.9e-4, rel=0.02)
    assert_sound(region)


def test_the_lossless_constraint_helps():
    system = qb.QBSystem([[-1, 3], [0, -1]], [[0, 0, 0, 1], [0, -1, 0, 0]])
    region = quadratic_constraints(system)
    assert region.radius > 1.1 * quadratic_constraints(system, lossless=False).radius
    assert_sound(region)


def test_the_shape_iteration_helps():
    system = random_system(1, 3)
    region = quadratic_constraints(system, iterations=3)
    assert region.radius > 1.01 * quadratic_constraints(system).radius
    assert_sound(region)


@pytest.mark.parametrize("gamma", [0.45, 0.65, None])
def test_the_polytopic_ellipsoid_holds_the_box(gamma):
    region = polytopic(TWO, [1, 2], gamma=gamma)
    assert region.contains([[1, 2], [1, -2], [-1, 2], [-1, -2]]).all()
    assert_sound(region)


@pytest.mark.parametrize("gamma", [0.4, 0.7])
def test_a_box_that_the_solver_cannot_prove_is_not_called_infeasible(gamma):
    with pytest.raises(qb.SolverError, match="does not prove that there is none"):
        polytopic(TWO, [1, 2], gamma=gamma)


def test_polytopic_synthesis():
    options = {"control": True, "gamma": 0.5, "smallest": True}
    region = polytopic(qb.models.three_state("equations"), 1, **options)
    assert region.trace == pytest.approx(9, rel=1e-4)
    assert_sound(region)
    assert_sound(polytopic(qb.models.three_state(), 0.9, **options))
    with pytest.raises(qb.SolverError):
        polytopic(qb.models.three_state(), 1, **options)


def test_an_uneven_box():
    region = polytopic(TWO, [[-0.5, 1], [-1, 0.7]], gamma=0.4)
    assert region.contains([[1, -1], [1, 0.7], [-0.5, -1], [-0.5, 0.7]]).all()
    assert_sound(region)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: polytopic(qb.models.chain(30), 1), r"2\^30 vertices"),
        (lambda: polytopic(TWO, [[1, 2], [-1, 1]]), "between them"),
        (lambda: polytopic(TWO, 1, gamma=1), "between 0 and 1"),
        (lambda: polytopic(euler(TWO, 0.01), 1), "continuous time"),
        (lambda: quadratic_constraints(TWO, lossless=True), "not lossless"),
        (lambda: quadratic_constraints(TWO, channels=[1, 0]), "do not add up"),
        (lambda: quadratic_constraints(TWO, solver="structured"), "general SDP solver"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(qb.InputError, match=message):
        call()
