import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qbtoolbox as qb
from qbtoolbox.dynamics import simulation
from qbtoolbox.systems.units import Units

RICCATI = qb.QBSystem(-1, 1)  # x' = -x + x^2, so 1 / x = 1 + (1 / x0 - 1) exp(t)


def test_against_the_closed_form():
    run = qb.simulate(RICCATI, [0.5])
    np.testing.assert_allclose(run.x[:, 0], 1 / (1 + np.exp(run.t)), atol=1e-7)
    assert run.outcome == "converged"
    assert qb.simulate(RICCATI, [0.5], 1.0).outcome == "unsettled"


def test_blow_up_is_an_outcome():
    run = qb.simulate(RICCATI, [2.0], 10.0)
    assert run.outcome == "blew up" and run.t[-1] == pytest.approx(np.log(2), rel=1e-5)
    assert qb.simulate(qb.QBSystem(0.5, 1, discrete=True), [2.0], 1000).outcome == "blew up"


def test_feedback_and_a_given_input_add_up():
    run = qb.simulate(qb.QBSystem(1, B=1), [0.0], 30.0, K=[[-3]], u=lambda t: [4.0])
    assert run.x[-1] == pytest.approx(2) and run.u[-1] == pytest.approx(-2)


def test_states_are_in_the_users_coordinates():
    run = qb.simulate(qb.QBSystem(2, -1).shifted([2]), [0.1])
    assert run.x[0] == pytest.approx(0.1) and run.x[-1] == pytest.approx(2)


def test_discrete_steps():
    run = qb.simulate(qb.QBSystem(0.5, 1, discrete=True), [0.25], 2)
    assert run.x[:, 0].tolist() == [0.25, 0.1875, 0.12890625]
    with pytest.raises(qb.InputError, match="whole number"):
        qb.simulate(qb.QBSystem(0.5, discrete=True), [1], 2.5)


def test_a_marginal_map_runs_to_the_bound_on_the_work(monkeypatch):
    monkeypatch.setattr(simulation, "MAX_STEPS", 50)
    with pytest.warns(qb.QBWarning, match="50 steps"):
        assert qb.simulate(qb.QBSystem(1, discrete=True), [1]).outcome == "unsettled"


def test_light_damping_stops_at_the_bound_on_the_work_and_says_so(monkeypatch):
    monkeypatch.setattr(simulation, "_UNASKED_STEPS", 500)
    with pytest.warns(qb.QBWarning, match="bound on its work, 500 steps"):
        run = qb.simulate(qb.QBSystem([[0, 1], [-1, -2e-5]]), [1e-3, 0])
    assert run.outcome == "unsettled" and len(run.t) == 501


@pytest.mark.parametrize("start", [[1.0, 0], [0, 3.0], [8.0, 8]])
def test_units_change_neither_the_trajectory_nor_its_outcome(start):
    even, scales = qb.models.two_state(), np.array([1e-7, 1e7])
    uneven = Units(1 / scales, np.ones(0), 1.0).scaled(even)
    assert qb.simulate(uneven, scales * start).outcome == qb.simulate(even, start).outcome
    end = qb.simulate(uneven, scales * start, 0.01).x[-1]
    assert end / scales == pytest.approx(qb.simulate(even, start, 0.01).x[-1], rel=1e-6)


def test_a_small_state_beside_a_large_one_keeps_its_digits():
    run = qb.simulate(qb.QBSystem(np.diag([-1e-3, -1])), [1e8, 1e-8], 3.0)
    assert run.x[-1, 1] / 1e-8 == pytest.approx(np.exp(-3), rel=1e-6)


PENDULUM = "input u\na' = w\nw' = -sin(a) - 0.5*w + u"


def test_a_lifted_model_follows_its_own_equations_under_a_gain_on_the_lifted_states():
    model = qb.from_equations(PENDULUM)
    K = np.arange(1.0, 4.0)[None] / -10

    def rate(t, x):
        return [x[1], -np.sin(x[0]) - 0.5 * x[1] + K[0] @ model.lift(x) + 0.1]

    run = qb.simulate(model, [2.0, 1.0], 5.0, K=K, u=[0.1])
    expected = solve_ivp(rate, (0, 5), [2.0, 1.0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert run.x[-1] == pytest.approx(expected, abs=1e-6)
    assert run.u[0] == pytest.approx(K @ model.lift(run.x[0]) + 0.1)
    assert (run.names, run.input_names, run.estimate) == (("a", "w"), ("u",), None)
    with pytest.raises(qb.InputError, match="lifted states, so it must be 1 x 3"):
        qb.simulate(model, [0, 0], K=[[1, 1]])


def test_an_angle_converges_whole_turns_away():
    run = qb.simulate(qb.from_equations(PENDULUM), [4 * np.pi, 4.0], 90)
    assert run.outcome == "converged" and run.x[[0, -1], 0] == pytest.approx([4 * np.pi, 6 * np.pi])


def test_a_lifted_model_blows_up_at_infinity_or_at_a_pole():
    run = qb.simulate(qb.from_equations("x' = -x + x^3"), [2**0.5])
    assert run.outcome == "blew up" and run.t[-1] == pytest.approx(np.log(2) / 2, rel=1e-5)
    quotient = qb.from_equations("x' = x*(x - 1)/(2 - x)")
    run = qb.simulate(quotient, [1.5])
    assert run.outcome == "blew up" and run.x[-1] == pytest.approx(2, abs=1e-3)
    with pytest.raises(qb.InputError, match="not defined at x0"):
        qb.simulate(quotient, [2.0])


def test_a_conservation_law_does_not_set_the_horizon_but_an_oscillation_needs_one():
    exchange = qb.QBSystem([[-1, 1], [1, -1]])
    run = qb.simulate(exchange, [1, -1])
    assert run.outcome == "converged" and run.t[-1] == pytest.approx(10)
    assert qb.simulate(exchange, [1, 0]).outcome == "unsettled"
    with pytest.raises(qb.InputError, match="give t_final"):
        qb.simulate(qb.QBSystem([[0, 1], [-1, 0]]), [1, 0])


@pytest.mark.parametrize("discrete", [False, True])
def test_an_observers_loop_is_that_of_the_designs_own_controller(discrete):
    H = [[0, 0.3, 0, 0], [0.2, 0, 0, 0]]
    plant = qb.QBSystem([[0.2, 1], [-0.5, 0]], H, [0, 1], np.eye(2) / 5, discrete, center=[3, 4])
    design = qb.Region(plant, np.eye(2), [[-0.1, -0.6]], L=[[0.9], [0.1]], outputs=[[1, 0]])

    def rate(t, both):
        x, estimate = both[:2], both[2:]
        change = plant.rhs(x - plant.center, design.control(estimate)) + discrete * plant.center
        return np.concatenate([change, design.observer(estimate, x[:1])])

    start = np.array([3.2, 3.9, 3, 4])
    end = (
        rate(0, rate(0, start)) if discrete else solve_ivp(rate, (0, 2), start, rtol=1e-10).y[:, -1]
    )
    run = qb.simulate(design, start[:2], 2)
    assert [*run.x[-1], *run.estimate[-1]] == pytest.approx(end, abs=1e-5)
    np.testing.assert_allclose(run.u, design.control(run.estimate), atol=1e-12)
    with pytest.raises(qb.InputError, match="its own K"):
        qb.simulate(design, start[:2], K=design.K)


def test_a_trap_runs_its_closed_loop_under_a_disturbance():
    trap = qb.Trap(qb.QBSystem(1, B=1), [0], [[9]], 2, forcing=[[3]], amplitude=2, K=[[-3]])
    assert qb.simulate(trap, [0], w=lambda t: [2]).x[-1] == pytest.approx(3)
    with pytest.raises(qb.InputError, match="w needs a trap"):
        qb.simulate(RICCATI, [0], w=[1])
