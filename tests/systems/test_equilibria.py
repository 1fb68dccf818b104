"""The equilibrium finder, on functions whose equilibria are known."""

import numpy as np
import pytest

from qbtoolbox import InputError
from qbtoolbox.systems.equilibria import find


def lorenz(x):
    return np.array([10 * (x[1] - x[0]), x[0] * (10 - x[2]) - x[1], x[0] * x[1] - 4 * x[2]])


def lorenz_slope(x):
    return np.array([[-10, 10, 0], [10 - x[2], -1, -x[0]], [x[1], x[0], -4]])


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1e6, 1e12]])
@pytest.mark.parametrize("time", [1, 1e-9])
def test_all_three_of_lorenz_in_any_units(units, time):
    s = np.array(units, float)
    found = find(
        lambda x: time * s * lorenz(x / s),
        lambda x: time * lorenz_slope(x / s) * np.outer(s, 1 / s),
        s * [5, 5, 10],
    )
    np.testing.assert_allclose(found.taken.state / s, [6, 6, 9], rtol=1e-15)
    assert [e.stability for e in (found.taken, *found.others)] == ["stable", "stable", "unstable"]
    np.testing.assert_allclose([e.state / s for e in found.others], [[-6, -6, 9], [0, 0, 0]])


def test_a_simulation_settles_where_newton_cannot_start():
    found = find(lambda x: 4 - x**2, lambda x: np.diag(-2 * x), [0.0])
    assert found.simulated and found.taken.state == [2]
    taken, others = found.notes("the origin", ["v"])
    assert "[v = 2], found by a simulation from the origin. It is stable" in taken
    assert "[v = -2] (unstable)" in others


def test_a_linear_conserved_quantity_keeps_its_value():
    change = np.array([-1.0, -1, 1])  # a + b <-> c
    found = find(
        lambda x: change * (x[0] * x[1] - x[2]),
        lambda x: np.outer(change, [x[1], x[0], -1]),
        [2.0, 2, 0],
    )
    np.testing.assert_allclose(found.taken.state, [1, 1, 1], rtol=1e-14)
    assert not found.taken.isolated and not found.others


def test_a_quadratic_conserved_quantity_keeps_its_value():
    found = find(
        lambda x: np.array([x[1] ** 2, -x[0] * x[1]]),
        lambda x: np.array([[0, 2 * x[1]], [-x[1], -x[0]]]),
        [3.0, 4],
    )
    np.testing.assert_allclose(found.taken.state, [5, 0], rtol=1e-4, atol=1e-12)


def test_fixed_points_of_a_map():
    found = find(lambda x: 2.5 * x * (1 - x), lambda x: np.diag(2.5 - 5 * x), [0.5], discrete=True)
    assert found.taken.state == pytest.approx([0.6]) and found.taken.stability == "stable"
    assert [(e.state[0], e.stability) for e in found.others] == [(0, "unstable")]


@pytest.mark.parametrize("guess", [0.0, 1e9])
def test_none_is_invented(guess):
    with pytest.raises(InputError, match="No equilibrium"):
        find(lambda x: 1 + x**2, lambda x: np.diag(2 * x), [guess])
