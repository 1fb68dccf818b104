from dataclasses import replace

import numpy as np
import pytest

from qbtoolbox.search.gains import regulators, with_observer
from qbtoolbox.search.loop import feedback
from qbtoolbox.search.problem import Problem
from qbtoolbox.search.sectors import SectorSearch
from qbtoolbox.search.sizes import Slice
from qbtoolbox.search.tensors import Slabs
from tests.nonlinear_models import random_model


def objective_of(kinds, discrete, loop_kind, n=3):
    models = tuple(random_model(kind, 0, 1, discrete, n) for kind in kinds)
    C = np.eye(n)[:2] if loop_kind == "observer" else None
    search = SectorSearch(Problem(models, decay=0.01, control=loop_kind != "open", outputs=C))
    plant = search.plants[0]
    gains = (next(regulators(plant.A, plant.B, discrete, [np.ones(1)])),)
    if loop_kind == "open":
        loop, gains = search.loop(), ()
    elif C is None:
        loop = search.loop([replace(feedback(search.plants, np.array([0.3])))])
    else:
        both, *channels = with_observer(plant, C, None)
        loop, gains = search.loop(channels, [both]), (*gains, 0.1 * C.T)
    objective = search.objective(loop, Slice(np.eye(loop.n, n)), Slabs(loop.n))
    objective.rebase(search.frames(loop, gains, 1)[0], 4)
    return objective


@pytest.mark.parametrize(
    "case",
    [
        (["one form"], False, "open"),
        (["products"], False, "feedback"),
        (["products"], True, "feedback"),
        (["kinks", "polynomial"], True, "open"),
        (["irrational"], False, "observer"),
    ],
    ids=str,
)
def test_the_gradient_is_that_of_differences(case):
    objective, generator = objective_of(*case), np.random.default_rng(0)
    at = 0.02 * generator.standard_normal(objective.steps.size)
    gradient = objective(at)[1]
    for direction in generator.standard_normal((6, len(at))):
        difference = objective(at + 1e-7 * direction)[0] - objective(at - 1e-7 * direction)[0]
        assert gradient @ direction == pytest.approx(difference / 2e-7, rel=2e-5, abs=1e-7)
