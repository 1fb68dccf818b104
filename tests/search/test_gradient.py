from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.search import starts
from qbtoolbox.search.descent import minimise
from qbtoolbox.search.gains import regulators, with_observer
from qbtoolbox.search.loop import Loop, feedback
from qbtoolbox.search.objective import Objective
from qbtoolbox.search.problem import Problem
from qbtoolbox.search.scaled import Scaled
from qbtoolbox.search.sizes import Slice
from qbtoolbox.search.tensors import Slabs
from tests.helpers import euler, random_system

PLANT = random_system(0, 3, 2, abscissa=0.2)
LIMITS = np.array([0.3, np.inf])


def lqr(plant):
    return next(regulators(plant.A, plant.B, plant.discrete, [np.ones(plant.m)]))


def with_feedback(*plants):
    channel = replace(feedback(plants, LIMITS), cap=0.1)
    loop = replace(Loop.of(plants, [channel], decay=0.01), extent=0.5)
    return loop, (lqr(plants[0]),), Slice(np.diag([1.0, 2, 3]), radius=True)


def observed(plant):
    C = np.eye(3)[:2]
    both, *channels = with_observer(plant, C, LIMITS)
    L = -lqr(qb.QBSystem(plant.A.T, B=C.T, discrete=plant.discrete)).T
    return Loop.of([both], channels), (lqr(plant), L), Slice(np.eye(6, 3))


def lifted(objective):
    scaled = Scaled(Problem((qb.from_equations("x' = -y\ny' = x + (x^2 - 1)*y"),), objective))
    return scaled.loop(), next(scaled.multipliers()), scaled.size(scaled.loop().n)


def plain(system):
    return Loop.of([system]), (), Slice(np.eye(system.n))


CASES = {
    "flow": lambda: plain(random_system(1)),
    "map": lambda: plain(euler(random_system(1), 0.2)),
    "several slabs": lambda: plain(random_system(1, 36)),
    "feedback": lambda: with_feedback(PLANT),
    "feedback on a map": lambda: with_feedback(euler(PLANT, 0.1)),
    "two plants": lambda: with_feedback(PLANT, qb.QBSystem(PLANT.A, -PLANT.H, 2 * PLANT.B)),
    "observer": lambda: observed(PLANT),
    "observer of a map": lambda: observed(euler(PLANT, 0.1)),
    "lifted volume": lambda: lifted("volume"),
    "lifted radius": lambda: lifted("radius"),
}


def objective_of(case, keep_shape=False, dtype=float, pool=None):
    loop, gains, size = CASES[case]()
    objective = Objective(loop, size, Slabs(loop.n, dtype, pool))
    objective.rebase(starts.frames(loop, gains, 1)[0], 4, keep_shape)
    return objective


@pytest.mark.parametrize(
    ("case", "keep_shape"), [*((case, False) for case in CASES), ("feedback", True)]
)
def test_the_gradient_against_differences(case, keep_shape):
    objective, rng = objective_of(case, keep_shape), np.random.default_rng(0)
    x = 0.003 * rng.standard_normal(objective.steps.size)
    directions = rng.standard_normal((6, len(x)))
    slopes = [(objective(x + 1e-7 * d)[0] - objective(x - 1e-7 * d)[0]) / 2e-7 for d in directions]
    assert np.abs(slopes).max() > 0.01
    np.testing.assert_allclose(directions @ objective(x)[1], slopes, atol=1e-6)


def test_single_precision_is_near_double_and_threads_change_no_bit():
    double, single = (objective_of("several slabs", dtype=dtype) for dtype in (float, np.float32))
    x = 0.003 * np.random.default_rng(0).standard_normal(double.steps.size)
    np.testing.assert_allclose(single(x)[1], double(x)[1], atol=1e-5)
    with ThreadPoolExecutor(2) as pool:
        threaded = objective_of("several slabs", dtype=np.float32, pool=pool)
        np.testing.assert_array_equal(threaded(x)[1], single(x)[1])


@pytest.mark.parametrize("size", [20, 800])
def test_the_descent_finds_a_minimum_beside_a_wall(size):
    curvatures, calls = np.geomspace(1, 100, size), iter(range(600))

    def function(x):
        if x.max() >= 1.5:
            return np.inf, x
        return curvatures @ (x - 1) ** 2 / 2, curvatures * (x - 1)

    x = minimise(function, np.zeros(size), lambda: next(calls, None) is None, 1e-12)
    np.testing.assert_allclose(x, 1, atol=1e-4)
