from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qbtoolbox as qb
from benchmarks import fields
from qbtoolbox.systems.limits import limits_about
from qbtoolbox.systems.units import Units
from tests.helpers import assert_sound, euler, largest_inputs

THREE = qb.models.three_state()


def true_loop(design, horizon, count=6):
    """Paths of the plant from the region's edge, and the inputs along them."""
    model, edge = design.system, design.set.edge
    n, C = model.n, design.outputs

    def f(t, both):
        x, known = both[:n], both[-n:]
        change = model.rhs(x - model.center, design.control(known) - model.input_center)
        return change if C is None else np.concatenate([change, design.observer(known, C @ x)])

    for x0 in model.center + edge[:: len(edge) // count]:
        start = x0 if C is None else np.concatenate([x0, model.center])
        path = solve_ivp(f, (0, horizon), start, "LSODA", rtol=1e-7, atol=1e-9).y.T
        yield path[:, :n], design.control(path[:, -n:])


def assert_works(design, horizon):
    for x, u in true_loop(design, horizon):
        assert design.level(x[-1]) < 1e-3
        assert np.all(np.abs(u - design.system.input_center) <= design.input_peak * (1 + 1e-5))
    assert np.all(design.input_peak <= design.input_limit)


def test_the_papers_plant():
    design = qb.best_feedback(THREE, input_limit=[3, 2], decay=0.5)
    assert design.mean_radius > 9 and design.slowest_pole.real < -0.25 and design.L is None
    np.testing.assert_allclose(design.input_peak, largest_inputs(design))
    assert_sound(design)
    assert_works(design, 30)


def test_a_converter_in_si_units_with_bounds_on_its_duty_cycle():
    plant = fields.boost()
    with pytest.warns(qb.QBWarning, match="nearer bound"):
        design = qb.best_feedback(plant, input_limit=[(0.1, 0.95)], decay=2000)
    assert design.mean_radius > 34 and design.control(plant.center) == pytest.approx(0.5)
    for _, u in true_loop(design, 0.01):
        assert 0.1 <= u.min() and u.max() <= 0.95
    units = Units(plant.center, np.array([0.01]), 1e-3)
    per_unit = qb.best_feedback(units.scaled(plant), input_limit=40, decay=2)
    scale = np.sqrt(units.states.prod())
    assert per_unit.mean_radius * scale == pytest.approx(design.mean_radius, rel=0.01)


@pytest.mark.usefixtures("brief")
def test_a_map():
    design = qb.best_feedback(euler(fields.wake(), 0.005), input_limit=1, decay=5e-4)
    assert design.mean_radius > 1.9 and abs(design.slowest_pole) < np.exp(-2.5e-4)
    assert_sound(design)


@pytest.mark.usefixtures("brief")
def test_an_upright_pendulum_under_a_torque_limit():
    pendulum = qb.from_equations("input u\na' = w\nw' = 9.81*sin(a) - 0.1*w + u")
    design = qb.best_feedback(pendulum, input_limit=5, decay=0.5)
    # Past 0.535 gravity alone is more than the motor can hold.
    assert design.contains([0.35, 0]) and not design.contains([0.54, 0])
    assert abs(design.control([1.0, 0])[0] - 2 * design.control([0.5, 0])[0]) > 0.1
    assert_works(design, 30)
    observed = qb.best_feedback(pendulum, input_limit=5, outputs=["a"], effort=0.03)
    assert observed.contains([0.05, 0]) and not observed.contains([0.54, 0])


def test_from_one_output():
    design = qb.best_feedback(fields.lorenz(28, driven=True), input_limit=50, outputs=["x1"])
    assert design.mean_radius > 11 and design.L.shape == (3, 1) and qb.verify(design, exact=True)
    assert_works(design, 15)
    changes = {"P": 1.02 * design.P, "L": design.L / 2, "K": design.K / 2, "outputs": [[0, 0, 1]]}
    for name, value in (changes | {"input_limit": 49}).items():
        assert not qb.verify(replace(design, **{name: value})), name


@pytest.mark.usefixtures("brief")
def test_an_observer_of_a_map_with_a_bilinear_input():
    plant = euler(qb.QBSystem([[0.2, 1], [-1, 0]], np.eye(2, 4), [0, 1], [[0.3, 0], [0, 0]]), 0.1)
    design = qb.best_feedback(plant, input_limit=1, outputs=[1, 0], decay=0.01)
    x = design.set.edge[::40]
    estimate = 0 * x
    for _ in range(1500):
        u = design.control(estimate)
        assert np.abs(u).max() <= 1
        x, estimate = plant.rhs(x, u), design.observer(estimate, x[:, :1])
    assert design.level(x).max() < 1e-3 and qb.verify(design, exact=True)


@pytest.mark.usefixtures("brief")
def test_with_no_limit_the_gain_is_bounded_and_the_user_is_told():
    with pytest.warns(qb.QBWarning, match="kept bounded"):
        design = qb.best_feedback(fields.wake(), decay=0.1)
    assert np.linalg.norm(design.K) < 100 and qb.verify(design)


@pytest.mark.usefixtures("brief")
def test_a_loop_that_is_barely_stable_points_to_decay():
    integrator = qb.QBSystem([[0, 1], [0, 0]], B=[0, 1])
    with pytest.warns(qb.QBWarning, match="barely stable.*decay"):
        qb.best_feedback(integrator, input_limit=1)


def test_a_gain_of_no_use_points_to_decay():
    plant = qb.QBSystem([[-1.0]], [[1.0]], [[1.0]])
    with pytest.warns(qb.QBWarning, match="next to none.*decay"):
        design = qb.best_feedback(plant, input_limit=1e-3)
    assert design.radius >= qb.enlarge(qb.stabilize(plant, input_limit=1e-3)).radius


@pytest.mark.parametrize(
    ("given", "operating", "limits"),
    [
        (3, [1, 1], [3, 3]),
        ([3, 2], [1, 1], [3, 2]),
        ((0, 1), [0.7], [0.3]),
        ((0.1, 0.9), [0.5], [0.4]),
        ((-1, 2), [0, 1.5], [1, 0.5]),
        ([(0, 3), (1, np.inf)], [1, 5], [1, 4]),
        (([0, 0, 0], [2, 3, 4]), [1, 2, 3.5], [1, 1, 0.5]),
    ],
)
def test_forms_of_input_limits(given, operating, limits):
    found, _ = limits_about(given, np.array(operating, float), ("u",) * len(operating))
    np.testing.assert_allclose(found, limits)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"outputs": [0, 1]}, qb.InfeasibleError, "not detectable"),
        ({"outputs": [[1, 0, 0]]}, qb.InputError, "2 columns"),
        ({"outputs": ["speed"]}, qb.InputError, "no state"),
        ({"input_limit": (1, 2)}, qb.InputError, "operating value"),
        ({"input_limit": [1, 2, 3]}, qb.InputError, "lower, upper"),
        ({"decay": 3}, qb.InfeasibleError, "out of reach"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        qb.best_feedback(qb.QBSystem(np.diag([1.0, -1]), np.eye(2, 4), [1, 0]), **options)
