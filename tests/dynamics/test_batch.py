import numpy as np
import pytest

from qbtoolbox._util.deadline import Deadline
from qbtoolbox.dynamics.batch import orbit_costs


def ended(z):
    size = np.abs(z).max(axis=1)
    return np.where(size < 1e-3, 0.0, np.where(size < 3, np.nan, np.inf))


@pytest.mark.parametrize("fast", [2.0, 1e7])
def test_costs_of_a_stiff_flow_take_few_steps(fast):
    calls = []

    def f(z):
        calls.append(1)
        return z * [-1, -fast]

    starts = np.array([[1.0, 1.0], [0.5, -2.0]])
    costs = orbit_costs(f, starts, ended, 50, False, Deadline())
    assert costs == pytest.approx(starts**2 @ [1 / 2, 1 / (2 * fast)], rel=0.02)
    assert len(calls) < 500


@pytest.mark.parametrize("discrete", [False, True])
def test_an_orbit_that_leaves_or_settles_elsewhere_is_lost(discrete):
    def f(z):  # 0 and 2 attract, and -1 and 1 repel
        return discrete * z - 0.1 * z * (z - 1) * (z - 2) * (z + 1)

    starts = np.array([[-1.01], [-0.99], [0.99], [1.01]])
    costs = orbit_costs(f, starts, ended, 500, discrete, Deadline())
    assert np.isfinite(costs).tolist() == [False, True, True, False]
