"""Models that are held as their equations, and what all kinds of model share."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.dynamics.flow import natural_sizes
from qbtoolbox.systems.nonlinear import NonlinearSystem

REACTOR = """
input w = 300
k = 7.2e10*exp(-8750.3/T)
c' = 1 - c - k*c
T' = 350 - T + 209.205*k*c + 2.09205*(w - T)
guess 0.88, 324
"""
BINDING = "s' = c - s*exp(-c); c' = s*exp(-c) - c; constraint {}"


@pytest.fixture(scope="module")
def reactor():
    return qb.from_equations(REACTOR)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("a' = -sin(a) - a", lambda a: -np.sin(a) - a),
        ("a' = -sin(a) - sin(pi*a)", lambda a: -np.sin(a) - np.sin(np.pi * a)),
        ("a' = -a - sin(a^2)", lambda a: -a - np.sin(a**2)),
        ("x' = 1 - 2^x", lambda x: 1 - 2**x),
        ("x' = -x + (x^20)^20", lambda x: -x + x**400),
        ("x' = -max(-0.5, min(x, 0.5))", lambda x: -0.5),
        ("input u; x' = -x + u^2", lambda x, u: -x + u**2),
        ("input u; x' = -x + sin(u)", lambda x, u: -x + np.sin(u)),
        ("input u; x' = -x/(1 + u)", lambda x, u: -x / (1 + u)),
        ("input u; x' = -x + u*x^2", lambda x, u: -x + u * x**2),
        ("x+ = x^3", lambda x: x**3),
        ("x+ = sin(x)/2", lambda x: np.sin(x) / 2),
    ],
)
def test_what_cannot_be_lifted_is_held_as_it_is(text, rate):
    model = qb.from_equations(text)
    assert isinstance(model, NonlinearSystem) and model.center == 0
    point = [0.99, 0.3][: 1 + model.m]
    assert model.rhs(*point) == pytest.approx(rate(*point), rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "input u = 1; x' = u - x + x*y/4 + u*y; y' = -2*y + x*x/10",
        "input u = 0.1; x+ = x/2 + u*y + u; y+ = y/3 + x*y + 0.2",
        "input u = 0.3; a' = w; w' = u - sin(a) - w",
        "input u = 0.3; a' = w; w' = sinh(u) - a - w",
    ],
)
def test_every_kind_has_formulas_in_the_users_coordinates(text):
    model, moved = qb.from_equations(text), np.array([0.1, -0.2, 0.3])
    rate = model.rhs(moved[:2], moved[2:]) + model.discrete * model.center
    assert model.formulas(model.point + moved) == pytest.approx(rate, rel=1e-10)
    slopes = [(model.change(moved + h) - model.change(moved - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert model.jacobian(moved).T == pytest.approx(np.array(slopes), rel=1e-6, abs=1e-9)


def test_it_is_saved_and_pickled_exactly(reactor, tmp_path):
    assert ("constant", Fraction(209205, 1000), 0) in reactor.formulas.steps
    copies = [pickle.loads(pickle.dumps(reactor))]
    for name in "model.mat", "model.h5":
        qb.save(tmp_path / name, reactor)
        copies.append(qb.load(tmp_path / name))
    for copy in copies:
        assert copy.formulas == reactor.formulas and (copy.point == reactor.point).all()
        assert (copy.names, copy.input_names, copy.discrete) == (("c", "T"), ("w",), False)


def test_natural_sizes_follow_the_units():
    text = "x' = k*y; y' = -y - tanh(x)/k + (k*y)^3/k"
    one, other = (natural_sizes(qb.from_equations(text, k=k)) for k in (1, 1e6))
    assert other == pytest.approx(one * [1, 1e-6], rel=1e-3) and 0.1 < one[0] < 2


def test_simulation_follows_the_equations(reactor):
    run = qb.simulate(qb.from_equations("x' = 1 - exp(x)"), 2.0, 3.0)
    assert run.x[-1] == pytest.approx(-np.log(1 - (1 - np.exp(-2)) * np.exp(-3)), rel=1e-6)
    run = qb.simulate(reactor, [0.8, 330], K=[[0, -2]])
    assert run.outcome == "converged" and run.u[0] == pytest.approx(300 - 2 * (330 - run.x[-1, 1]))
    steps = qb.simulate(qb.from_equations("x+ = sin(x)/2"), 1.0, 2).x[:, 0]
    assert steps == pytest.approx([1, np.sin(1) / 2, np.sin(np.sin(1) / 2) / 2])


@pytest.mark.parametrize(
    ("text", "x0", "outcome"),
    [
        ("x' = exp(x) - 1 - 2*x", 2.0, "blew up"),
        ("x' = 3*sqrt(x) - x - 2; guess 4", 0.9, "left the domain"),
        ("x+ = 1 + log(x)/2; guess 1", 0.1, "left the domain"),
        ("x+ = x*exp(1.5*(1 - x)); guess 1", -0.5, "blew up"),
        ("x' = -100*x - x^1.5", 1.0, "converged"),
    ],
)
def test_simulation_says_how_the_equations_ended_it(text, x0, outcome):
    run = qb.simulate(qb.from_equations(text), x0)
    assert run.outcome == outcome and np.isfinite(run.x).all()


def test_constraints_are_kept_as_formulas():
    model = qb.from_equations(BINDING.format("s + c = 2"))
    assert model.center.sum() == pytest.approx(2) and not model.curved
    assert model.on_surface(np.array([[0.5, -0.5], [0.5, -0.499]])).tolist() == [True, False]
    assert qb.simulate(model, [2, 0]).outcome == "converged"
    with pytest.raises(qb.InputError, match="not invariant"):
        qb.from_equations(BINDING.format("s + 2*c = 2"))


def test_refusals_name_the_cause(reactor):
    with pytest.raises(qb.InputError, match="not Lipschitz"):
        qb.simulate(qb.from_equations("x' = -sign(x)"), 1.0)
    with pytest.raises(qb.InputError, match="best_region"):
        qb.estimate_roa(reactor)
    with pytest.raises(qb.InputError, match="not defined at x0"):
        qb.simulate(qb.from_equations("x' = -log(x); guess 1"), -1.0)
