"""Operating points of functions and files."""

import pytest

import qbtoolbox as qb
from tests.helpers import assert_same_system
from tests.io.writers import mat

L, C, R = 1e-4, 2e-4, 10.0
POINT = {"guess": [5, 20], "operating_input": [0.5]}
BOOST = qb.QBSystem(
    [[0, -0.5 / L], [0.5 / C, -1 / (R * C)]],
    B=[24 / L, -4.8 / C],
    D=[[0, 1 / L], [-1 / C, 0]],
    center=[4.8, 24],
    input_center=[0.5],
)


def boost(x, u):
    return [(12 - (1 - u[0]) * x[1]) / L, ((1 - u[0]) * x[0] - x[1] / R) / C]


def test_a_function_with_a_constant_and_an_input():
    with pytest.warns(qb.QBWarning) as told:
        assert_same_system(qb.QBSystem.from_function(boost, 2, 1, **POINT), BOOST)
    assert "[4.8, 24]" in str(told[0].message) and "limits count from it" in str(told[1].message)


def test_a_file_with_a_constant_and_an_input(tmp_path):
    A = [[0, -1 / L], [1 / C, -1 / (R * C)]]
    path = mat(tmp_path, {"A": A, "D": BOOST.D[0], "constant": [12 / L, 0], "duty": 0.5})
    assert_same_system(qb.load(path, operating_input="duty"), BOOST)


def test_a_saved_system_moves_in_the_users_coordinates(tmp_path):
    qb.save(tmp_path / "boost.mat", BOOST)
    moved = qb.load(tmp_path / "boost.mat", guess=[18, 45], operating_input=0.75)
    assert moved.center == pytest.approx([19.2, 48]) and moved.input_center == [0.75]


@pytest.mark.parametrize("unit", [1e-18, 1e-6, 1, 1e9, 1e20])
def test_a_constant_counts_in_any_units(unit):
    def f(x):
        return 0.3 * unit - 0.4 * x + 0.1 * x**2 / unit

    with pytest.warns(qb.QBWarning) as told:
        system = qb.QBSystem.from_function(f, 1)
    assert system.center / unit == pytest.approx([1], rel=1e-13)
    assert (system.A[0, 0], system.H[0, 0] * unit) == pytest.approx((-0.2, 0.1), rel=1e-13)
    assert f"[{3 * unit:g}] (unstable)" in str(told[1].message)


def test_rounding_at_the_origin_is_no_constant():
    def f(z):
        return 0.3 - (z + 0.1 + 0.2)

    assert f(0) != 0 and not qb.QBSystem.from_function(f, 1).center.any()


def test_a_map_with_a_constant():
    system = qb.QBSystem.from_function(lambda x: 0.16 + x**2, 1, discrete=True, guess=[1])
    assert_same_system(system, qb.QBSystem(1.6, 1, discrete=True, center=[0.8]))


def test_an_operating_input_needs_inputs():
    with pytest.raises(qb.InputError, match="no inputs"):
        qb.QBSystem.from_function(lambda x: -x, 1, operating_input=[1])
