import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.systems.units import Units, natural_units
from tests.helpers import assert_same_system, euler, random_system


@pytest.mark.parametrize("system", [random_system(1, 4, 2), qb.models.chain(6)])
def test_the_scaled_system_does_not_depend_on_the_units_given(system):
    rng = np.random.default_rng(0)
    given = Units(10 ** rng.uniform(-6, 6, system.n), 10 ** rng.uniform(-6, 6, system.m), 1e5)
    one, other = (natural_units([s], True).scaled(s) for s in (system, given.scaled(system)))
    assert_same_system(one, other, rtol=1e-6)


@pytest.mark.parametrize("level", [1e-17, 1e-9, 1e-7, 1e-5])
def test_noise_does_not_move_the_units(level):
    clean = qb.models.lorenz96(8)
    noise = level * np.random.default_rng(0).standard_normal((8, 72))
    noisy = qb.QBSystem(clean.A + noise[:, :8], clean.H + noise[:, 8:])
    np.testing.assert_allclose(natural_units([noisy]).states, natural_units([clean]).states, 0.02)


def test_a_map_with_a_short_step_gets_the_units_of_its_flow():
    flow = qb.models.two_state()
    units = natural_units([euler(flow, 1e-4)])
    np.testing.assert_allclose(units.states, natural_units([flow]).states, rtol=1e-6)
    assert units.time == 1
