from dataclasses import replace

import numpy as np
import pytest

from qbtoolbox.search.shell import Plant
from qbtoolbox.search.shell_objective import Freedom, ShellObjective
from tests.helpers import random_system

FORMS = np.array([np.diag([1.0, 2, 0]), [[0, 1, 0], [1, 0, 0], [0, 0, 3]]])


@pytest.mark.parametrize("free", [Freedom(), Freedom(False, False), Freedom(energies=FORMS)])
@pytest.mark.parametrize(
    ("abscissa", "radii", "shrink"), [(-20, (1, 2), True), (1, (1, 2), False), (1, (), False)]
)
def test_the_gradient_is_that_of_the_value(free, abscissa, radii, shrink):
    rng = np.random.default_rng(0)
    plant = Plant(random_system(1, abscissa=abscissa), rng.standard_normal((3, 2)))
    shell = plant.bare(0.1 * rng.standard_normal(3), np.eye(3) + 0.1 * rng.standard_normal((3, 3)))
    shell = replace(plant.weighted(shell), amplitude=0.7)
    objective = ShellObjective(plant, shell, radii, free, 4, shrink)
    point = 0.02 * rng.standard_normal(objective.size)
    slopes = [
        (objective(point + step)[0] - objective(point - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(objective.size)
    ]
    assert np.abs(slopes).max() > 1e-4 or not (radii or free.shape)
    np.testing.assert_allclose(objective(point)[1], slopes, atol=1e-7)
