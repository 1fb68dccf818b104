import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import qbtoolbox as qb
from qbtoolbox._util.deadline import Deadline
from qbtoolbox.api.escape_grounds import ground_of
from qbtoolbox.dynamics.outcomes import RETURNS, UNDECIDED, Judge
from qbtoolbox.dynamics.target import target
from qbtoolbox.systems.units import Units
from tests.helpers import euler

TWO = qb.models.two_state()


def test_two_states_against_the_stable_manifold_of_the_saddle():
    saddle = fsolve(TWO.rhs, [1.5, 18], xtol=1e-12)
    values, vectors = np.linalg.eig(TWO.shifted(saddle).A)
    along = vectors[:, np.argmin(values.real)].real
    start = saddle - 1e-5 * along * np.sign(along[1])

    def far(t, x):
        return np.linalg.norm(x) - 30

    far.terminal = True
    options = {"events": far, "rtol": 1e-10, "atol": 1e-12, "dense_output": True}
    edge = solve_ivp(lambda t, x: -TWO.rhs(x), (0, 9), start, "LSODA", **options)
    nearest = np.linalg.norm(edge.sol(np.linspace(0, edge.t[-1], 100_000)), axis=0).min()
    assert nearest == pytest.approx(4.9933, abs=2e-4)

    escape = qb.find_escape(TWO)
    assert nearest < escape.radius < 1.001 * nearest
    assert qb.simulate(TWO, escape.x0).outcome == "blew up"
    assert "not a proof" in repr(escape)


def test_liaos_three_states():
    assert 2.4 < qb.find_escape(qb.models.liao_three_state()).radius < 2.45


def test_a_narrow_way_out_in_ten_states_is_found_by_optimisation():
    v = np.random.default_rng(0).standard_normal(10)
    v /= np.linalg.norm(v)
    escape = qb.find_escape(qb.QBSystem(-np.eye(10), np.outer(v, np.kron(v, v))))
    assert 1 < escape.radius < 1.01


def test_a_shifted_closed_loop_answers_in_the_users_coordinates():
    system = qb.QBSystem(1, 1, 1, center=[10])
    escape = qb.find_escape(system, K=[[-3]])
    assert escape.x0 == pytest.approx([12], abs=0.01) and escape.radius == pytest.approx(
        2, abs=0.01
    )


@pytest.mark.parametrize(
    "system",
    [
        qb.QBSystem(np.diag([-1, -1e-5]), [[0, 0, 0, 0], [1, 0, 0, 0]]),
        qb.QBSystem([[-1e-3, 1], [0, -1e-3]]),
        qb.models.burgers(8),
    ],
)
def test_slow_decay_and_large_transients_are_no_escape(system):
    assert qb.find_escape(system) is None


def test_a_map_with_a_short_step_has_the_edge_of_its_flow():
    system = euler(TWO, 1e-3)
    escape = qb.find_escape(system)
    assert escape.radius == pytest.approx(4.9933, rel=0.02) and escape.outcome == "blows up"
    assert qb.simulate(system, escape.x0).outcome == "blew up"
    assert qb.simulate(system, 0.99 * escape.x0).outcome == "converged"


@pytest.mark.parametrize(("a", "edge"), [(0.5, 0.5), (0.0, 1.0), (-0.5, 1.0)])
def test_a_scalar_map_escapes_beyond_its_other_fixed_point_or_its_preimage(a, edge):
    assert edge < qb.find_escape(qb.QBSystem(a, 1, discrete=True)).radius < 1.001 * edge


def test_a_cascade_of_squares_returns_from_any_size():
    H = np.zeros((7, 49))
    H[np.arange(1, 7), 8 * np.arange(6)] = 1
    assert qb.find_escape(qb.QBSystem(np.zeros((7, 7)), H, discrete=True)) is None


@pytest.mark.parametrize("scales", [[1e-6, 1e6], [1e5, 1e-4]])
def test_states_in_very_different_units(scales):
    """x1 + x2 escapes from 1, which is nearest along the axis of the smaller unit."""
    even = qb.QBSystem(-np.eye(2), np.full((2, 4), 0.5))
    system = Units(1 / np.array(scales), np.ones(0), 1.0).scaled(even)
    escape = qb.find_escape(system)
    assert 1 < escape.radius / min(scales) < 1.01
    assert qb.simulate(system, escape.x0).outcome == "blew up"


def test_running_out_of_time_is_said():
    with pytest.warns(qb.QBWarning, match="ran out of time"):
        assert qb.find_escape(qb.models.moehlis(400), time_limit=1e-9) is None


def test_a_lifted_model_answers_in_its_own_state():
    escape = qb.find_escape(qb.from_equations("guess x = 5\nx' = -(x - 5)*(x - 6)*(x - 8)"))
    assert 6 < escape.x0[0] < 6.01 and escape.outcome == "settles at another equilibrium"


@pytest.mark.parametrize(("speed", "outcome"), [(3.0, "keeps rotating"), (-25.0, RETURNS)])
def test_turns_that_slow_down_return_and_turns_that_last_escape(speed, outcome):
    """Against the torque the rotor stops, at the equilibrium some turns away."""
    model = qb.from_equations("guess a = 0.5\na' = w\nw' = 0.5 - sin(a) - 0.35*w")
    ground = ground_of(model, None)
    run = Judge(ground.flow, ground.safe).run(np.array([0, speed]) / ground.scales)
    assert run.outcome == outcome and abs(run.x[-1, 0] * ground.scales[0]) > 2 * np.pi
    settled = qb.simulate(model, model.center + np.array([0, speed]), 150).outcome == "converged"
    assert settled == (outcome == RETURNS)


def test_the_search_keeps_to_a_conservation_law():
    system = qb.QBSystem([[-1, 0], [1, 0]], [[1, 0, 0, 0], [-1, 0, 0, 0]], center=[3, 4])
    escape = qb.find_escape(system)
    assert escape.x0 == pytest.approx([4, 3], abs=2e-3) and escape.x0.sum() == pytest.approx(7)
    assert escape.radius == pytest.approx(2**0.5, rel=2e-3)


def test_a_region_stands_for_its_loops_and_its_claim_is_not_trusted():
    plants = [qb.QBSystem(1, h, 1) for h in (1, 4)]
    oversized = qb.Region(plants[0], [[100.0]], [[-3]], others=plants[1:])
    assert qb.find_escape(oversized).x0 == pytest.approx([0.5], rel=2e-3)


def test_an_observer_escapes_sooner_than_its_state_feedback():
    design = qb.Region(qb.QBSystem(1, 1, 1), [[0.01]], [[-3]], L=[[3]], outputs=[[1]])
    escape = qb.find_escape(design)
    assert escape.radius < 2 and qb.simulate(design, escape.x0, 60).outcome != "converged"
    assert qb.simulate(design, 0.99 * escape.x0, 60).outcome == "converged"


def test_a_trap_is_refused():
    with pytest.raises(qb.InputError, match="no escape to find"):
        qb.find_escape(qb.Trap(TWO, [0, 0], np.eye(2), 2))


@pytest.mark.parametrize(
    ("text", "x0", "outcome"),
    [
        ("x+ = (exp(x) - 1)/2", 1.25643, "blows up"),
        ("x' = 3*sqrt(x) - x - 2; guess 4", 1.0, "leaves the domain of the equations"),
        ("x+ = 1 + log(x)/2; guess 1", 0.20319, "leaves the domain of the equations"),
    ],
)
def test_equations_that_are_not_lifted_escape_beyond_their_other_equilibrium(text, x0, outcome):
    escape = qb.find_escape(qb.from_equations(text))
    assert escape.x0 == pytest.approx([x0], abs=2e-3) and escape.outcome == outcome


def test_an_observer_is_followed_on_equations_that_are_not_lifted():
    model = qb.from_equations("input u; x+ = sinh(x) + u")
    design = qb.Region(model, [[0.01]], [[-1]], L=[[1]], outputs=[[1]])
    escape = qb.find_escape(design)
    assert escape.radius < 2.17  # where sinh(x) = 2 x, the edge under state feedback
    assert qb.simulate(design, escape.x0, 200).outcome == "blew up"
    assert qb.simulate(design, 0.99 * escape.x0, 200).outcome == "converged"


def test_the_nearest_escape_in_a_regions_shape():
    """x + y escapes from 1, and the least x' N x on that line is 1 / sum(inv(N))."""
    model, N = qb.QBSystem(-np.eye(2), np.full((2, 4), 0.5)), np.array([[9, 1], [1, 0.5]])
    escape = qb.find_escape(qb.Region(model, np.eye(2) / 9, shape=N))
    assert escape.level == pytest.approx(escape.x0 @ N @ escape.x0)
    assert 1 < escape.level * np.linalg.inv(N).sum() < 1.005


def test_the_shape_chooses_among_the_ways_out():
    model = qb.from_equations("x' = -x + x^3; y' = 2*tanh(y) - y; guess 0, 2")
    escape = qb.find_escape(model, shape={"x": 0.1, "y": 1})
    assert escape.x0 == pytest.approx([0, 0], abs=0.01)
    assert escape.level == pytest.approx(model.center[1] ** 2, rel=0.005)


def test_the_time_limit_ends_a_run_that_is_under_way():
    ground = ground_of(qb.from_equations("x' = -x + x^3"), None)
    late = Judge(ground.flow, ground.safe, Deadline(0.0)).run(np.array([0.9]) / ground.scales)
    assert late.outcome == UNDECIDED and len(late.t) == 1


def test_the_region_to_aim_for_leaves_out_a_narrow_second_equilibrium():
    model = qb.from_equations("x' = -x + 0.2*exp(-((x - 0.1)/0.0001)^2)")
    R = target(model.formulas, model.center, np.eye(1), np.eye(1), False)
    assert 0.04 < 1 / R[0, 0] < 0.1


def test_an_orbit_that_grows_and_oscillates_ever_faster_escapes():
    ground = ground_of(qb.from_equations("x' = tanh(x)*(x - 1); y' = -y + sin(x^2)"), None)
    run = Judge(ground.flow, ground.safe).run(np.array([1.1, 0]) / ground.scales)
    assert run.outcome.startswith("runs away") and len(run.t) < 2000


def test_a_flow_with_a_pressure_escapes_along_its_plane():
    """On x = y, the sum of the equations is 4 x' = -2 x + x^2."""
    H = [[1, 0, 0, 0], [0, 0, 0, 0]]
    flow = qb.from_matrices(-np.eye(2), H, E=np.diag([1, 3]), J=[[1, -1]])
    escape = qb.find_escape(flow)
    assert escape.x0 == pytest.approx([2, 2], rel=1e-3)
    assert escape.radius == pytest.approx(8**0.5, rel=1e-3)
